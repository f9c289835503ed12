"""The data from which a replay's page draws each alarm beside its sensor's readings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from netsim.results.alarm_rows import PEERS_SHOWN, expected_column
from netsim.results.cells import Row
from netsim.results.folder import Result
from netsim.results.incident_words import account, gravity, is_by_policy, reason, when
from viz.history import History
from viz.pages.packing import listed


def closeups_data(result: Result, history: History, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Return the data for incidents.js.

    Its `moments` are the alarms in their order, and then each incident's worst reading if that raised none.
    """
    incidents = result["episodes"]
    moments = [_moment(alarm, alarm["episode"]) for alarm in result["alarms"]]
    told = {(moment["sensor"], moment["readAt"], moment["excess"]) for moment in moments}
    for incident in incidents:
        worst = incident.get("worst")
        if worst and (str(worst["unit"][0]), worst["step"], worst["excess"]) not in told:
            moments.append(_moment(worst, incident["episode"]) | {"isAlarm": False})
    peers = result.table("diagnosis").set_index("sensor").get("peers", {})
    for moment in moments:
        candidates = [*moment["peers"], *peers.get(moment["sensor"], [])]
        moment["peers"] = list(dict.fromkeys(candidates))[:PEERS_SHOWN]
    shown = {name for moment in moments for name in (moment["sensor"], *moment["peers"])}
    readings = _by_sensor(tables.get("closeups"), shown)
    return {
        "gravest": max(incidents, key=gravity)["episode"],
        "incidents": {one["episode"]: _incident(one, history.last) for one in incidents},
        "moments": moments,
        "readings": list(readings.items()),
        "outlines": list(_by_sensor(tables.get("signals"), shown).items()),
        "measures": _measures(result, history, moments, readings),
    }


def _incident(incident: Row, last: int) -> dict[str, Any]:
    end = incident.get("end_step", incident["last_step"]) or last
    return {
        "title": f"Incident {incident['episode']}: {account(incident)}",
        "first": incident["step"],
        "last": end,
    }


def _moment(alarm: Row, incident: int) -> dict[str, Any]:
    """Return what the page shows of one alarm. An earlier netsim saved none of its figures."""
    kind, by_policy = alarm.get("kind") or "", is_by_policy(alarm)
    return {
        "incident": incident,
        "when": when(alarm["step"], alarm["time"]),
        "isAlarm": True,
        "step": alarm["step"],
        "readAt": alarm["step"] - alarm.get("age", 0),
        "sensor": str(alarm["unit"][0]),
        "peers": [str(name) for name in alarm["unit"][1:][:PEERS_SHOWN]],
        "kind": "policy" if by_policy else kind,
        "column": expected_column(kind, by_policy),
        "why": reason(alarm),
        **{key: alarm.get(key) for key in ("reading", "expected", "limit", "excess")},
    }


def _by_sensor(table: pd.DataFrame | None, sensors: set[str]) -> dict[str, dict[str, Any]]:
    """Return the table's columns of numbers, for each of these sensors that it has."""
    if table is None:
        return {}
    found = {}
    for name, own in table[table["sensor"].isin(sensors)].groupby("sensor"):
        numbers = own.drop(columns=["sensor", "step", "time"], errors="ignore")
        found[str(name)] = {"step": own["step"].tolist()} | {
            column: listed(values)
            for column, values in numbers.items()
            if values.count() or column == "reading"
        }
    return found


def _measures(
    result: Result, history: History, moments: list[dict[str, Any]], readings: Mapping[str, Any]
) -> list[tuple[str, dict[str, Any]]]:
    """Return for each kind and sensor that alarmed: the steps, its measure over the limit, and what an alarm needed."""
    if history.suspects is None:
        return []
    findings = result.table("findings").groupby(["kind", "sensor", "step"], as_index=False).max()
    of_checks = dict(iter(findings.groupby(["kind", "sensor"])))
    found = []
    for kind, name in dict.fromkeys((moment["kind"], moment["sensor"]) for moment in moments):
        if kind == "policy" and name in readings:
            rows = np.array(readings[name]["step"]) - history.first
            rows = rows[history.suspects[rows] == history.site.place[name]]
            own = pd.DataFrame(
                {"step": rows + history.first, "excess": history.evidence[rows].round(4), "bar": 1.0}
            )
        elif (kind, name) in of_checks:
            own = of_checks[kind, name]
        else:
            continue
        found.append(
            (f"{kind} {name}", {column: listed(own[column]) for column in ("step", "excess", "bar")})
        )
    return found
