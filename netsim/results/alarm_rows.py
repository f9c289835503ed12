"""A trained detector's alarms and incidents, as results and `watch` give them."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

from netsim.detect.incidents import Alarm, Finding, Incident
from netsim.world.topology import SensorId

Row = dict[str, Any]
MEASURED = ("reading", "expected", "limit", "excess")
ALARM_COLUMNS = (*MEASURED, "age", "site")  # beside those that say when, where and which kind
WORST_COLUMNS = ("step", "time", "unit", "kind", *MEASURED)
PEERS_SHOWN = 3  # whose readings are kept beside those of a sensor that alarmed


def measured(finding: Finding) -> Row:
    """Return the keys `MEASURED` of a finding. The reading is as it came, and what was worked out keeps nine digits."""
    worked_out = {"expected": finding.expected, "limit": finding.limit, "excess": finding.excess}
    return {"reading": finding.reading} | {
        key: None if value is None else float(f"{value:.9g}") for key, value in worked_out.items()
    }


def alarm_row(alarm: Alarm, ids: Sequence[SensorId], skipped: int, time: Any) -> Row:
    """Return an alarm as a result has it. `skipped` counts the rows that came before the detector's first step."""
    finding = alarm.finding
    return {
        "step": skipped + alarm.step,
        "time": time,
        "unit": [ids[k] for k in finding.unit],
        "kind": finding.kind,
        "statistic": round(finding.statistic, 6),
        "episode": alarm.incident,
        **measured(finding),
        "age": alarm.step - finding.read_at,
        "site": alarm.site,
        "id": _identity(alarm, ids),
    }


def _identity(alarm: Alarm, ids: Sequence[SensorId]) -> str:
    """Return an id that is the same whenever the same readings raise this alarm, whatever the clock says."""
    finding = alarm.finding
    reading = "" if finding.reading is None else f"{finding.reading:.9g}"
    facts = [
        alarm.step,
        alarm.incident,
        finding.kind,
        finding.by_policy,
        reading,
        *(ids[k] for k in finding.unit),
    ]
    return hashlib.sha256("\n".join(map(str, facts)).encode()).hexdigest()[:16]


def incident_row(
    incident: Incident, is_open: bool, ids: Sequence[SensorId], skipped: int, time_of: Callable[[int], Any]
) -> Row:
    """Return an incident as a result has it. One that is still open has no end.

    `skipped` counts the rows that came before the detector's first step, and `time_of` gives the time of a row.
    """
    worst = incident.worst
    start = skipped + incident.start
    end = None if is_open else skipped + incident.end
    return {
        "episode": incident.number,
        "step": start,
        "time": time_of(start),
        "unit": [ids[k] for k in incident.sensors],
        "kinds": incident.kinds,
        "alarms": incident.alarms,
        "last_step": skipped + incident.last_alarm,
        "end_step": end,
        "end_time": end and time_of(end),
        "site": incident.site,
        "worst": {
            "step": skipped + worst.read_at,
            "time": time_of(skipped + worst.read_at),
            "unit": [ids[k] for k in worst.unit],
            "kind": worst.kind,
            **measured(worst),
        },
    }


def expected_column(kind: str, by_policy: bool) -> str | None:
    """Return the column of `closeups` with what such an alarm expected; None for a constant or the last reading."""
    if by_policy:
        return "from_past"
    return {"offset": "from_peers", "decouple": "from_moves"}.get(kind)
