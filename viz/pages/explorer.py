"""A run or a replay step by step: who was read, by which way, and with what evidence."""

from typing import Any

import numpy as np
import pandas as pd

from netsim.results.folder import Result
from netsim.results.incident_words import reason
from viz.history import History, outages
from viz.pages.drawing import Drawing
from viz.pages.markup import buttons, hint, keys, tag
from viz.pages.packing import packed, packed_roughly
from viz.routes import Nodes, route_table

SCRIPTS = ("uplot/uPlot.iife.min.js", "charts.js", "trace.js", "map.js", "timeline.js", "controls.js")
_MOST_READINGS = 200_000  # of a run, up to which the page holds them
_MOST_CHANGED = 60_000  # pairs that it draws
_MOST_CIRCLES = 2_000  # nodes, beyond which the sensors are the dots of one path
_LAYERS = ("routes", "changed", "broken", "together", "ways")


def explorer(result: Result, history: History) -> tuple[str, dict[str, Any]]:
    """Return the explorer's markup, and the data for its `SCRIPTS`."""
    routes = route_table(result)
    drawing = Drawing(Nodes(result, history.site, routes))
    nodes = drawing.nodes
    gateways = [*np.flatnonzero(history.site.flag("gateway")).tolist(), *nodes.collectors]
    data = _trace(result, history) | _readings(result, history) | _routes(drawing, routes)
    data |= {
        "names": nodes.names,
        "points": drawing.points.tolist(),
        "radius": drawing.radius,
        "gateways": gateways,
        "outages": outages(result, nodes.place, history.last),
    }
    return _markup(history, drawing, gateways, data), {"run": data}


def _trace(result: Result, history: History) -> dict[str, Any]:
    """Return the data of every step, for trace.js. The statistic keeps five digits."""
    site = history.site
    network = result.summary.get("network", {})
    data = {
        "labels": site.labels,
        "changed": site.changed[:_MOST_CHANGED].tolist(),
        "affected": np.flatnonzero(site.affected).tolist(),
        "lags": site.lag[site.affected].tolist(),
        "stepName": "Row" if result["command"] == "replay" else "Step",
        "period": network.get("period"),
        "sendsReadings": network.get("reporting") != "alarm",
        "first": history.first,
        "last": history.last,
        "width": history.sensors.shape[1],
        "threshold": history.threshold,
        "thresholdName": history.threshold_name,
        "changeTime": history.change_time,
        "alarms": [[alarm["step"], alarm["sensors"]] for alarm in history.alarms],
        "reasons": [[alarm["step"], reason(alarm)] for alarm in history.alarms if _is_trained(result, alarm)],
        "events": [[event["step"], event["last_step"]] for event in history.events],
        # Each poll is one number: its sensor counted from 1, and in the lowest bit whether its reading was lost.
        "reads": packed((history.sensors + 1) * 2 + history.lost, "<u4"),
        "statistic": packed_roughly(history.statistic),
    }
    if history.suspects is not None and history.thresholds is not None:
        data["suspects"] = packed(history.suspects + 1, "<u4")
        data["thresholds"] = packed_roughly(np.nan_to_num(history.thresholds))
    return data


def _is_trained(result: Result, alarm: dict[str, Any]) -> bool:
    return result["command"] == "replay" or "excess" in alarm


def _readings(result: Result, history: History) -> dict[str, Any]:
    """Return the readings of a short run; or a replay's raw ones, at the steps that it kept."""
    if result["command"] == "replay":
        if "raw" not in result.tables:
            return {}
        raw = result.table("raw")
        readings = raw.filter(like="raw_").to_numpy(float)
        return {
            "readings": packed(readings.clip(-1e30, 1e30), "<f4"),
            "kept": packed(raw["step"], "<u4"),
            "digits": 7,
        }
    if history.readings is None or history.readings.size > _MOST_READINGS:
        return {}
    return {"readings": packed(history.readings.clip(-1e30, 1e30), "<f4"), "digits": 4}


def _routes(drawing: Drawing, routes: pd.DataFrame) -> dict[str, Any]:
    """Return each change of a next hop as its step, node, next node or −1, and the place of its arrow."""
    place = drawing.nodes.place
    changes = [(step, place[node], place.get(hop, -1)) for step, node, hop in routes.to_numpy().tolist()]
    hops = {hop: k for k, hop in enumerate({(node, hop) for _, node, hop in changes if hop >= 0})}
    return {
        "routes": [[step, node, hop, hops.get((node, hop), -1)] for step, node, hop in changes],
        "arrows": drawing.arrows(np.array(list(hops), int).reshape(-1, 2)),
    }


def _markup(history: History, drawing: Drawing, gateways: list[int], data: dict[str, Any]) -> str:
    left = _map(history, drawing, gateways, data)
    left += tag("div", id="status", aria_live="polite") + _keys(history, data, drawing.nodes)
    right = tag("div", id="schedule") + tag("div", id="statistic") + hint(_how_to_read(history))
    parts = [
        tag("div", _controls(history, data), class_="controls scripted"),
        tag("div", tag("div", left) + tag("div", right, class_="charts"), id="views"),
        hint(_how_to_move(history), class_="help scripted"),
    ]
    return tag("section", "".join(parts), id="explorer", tabindex=0, aria_label="Step by step")


def _map(history: History, drawing: Drawing, gateways: list[int], data: dict[str, Any]) -> str:
    """Return markup of the site with its first routes, and the empty layers that map.js fills."""
    sensors = history.site.size
    nodes = len(drawing.nodes.names)
    paths = dict.fromkeys(_LAYERS, "")
    circled = list(range(nodes))
    if nodes > _MOST_CIRCLES:
        circled = sorted({*gateways, *range(sensors, nodes)})
        paths["dots"] = "".join(f"M{x:g} {y:g}h0" for x, y in drawing.points.tolist())
    dots = {}
    for node in circled:
        gateway = "gateway" if node in gateways else ""
        relay = "relay" if node >= sensors else ""
        dots[node] = {"class_": f"{gateway} {relay}"}
    first_hops = (arrow for step, _, hop, arrow in data["routes"] if step == history.first and hop >= 0)
    paths["routes"] = "".join(data["arrows"][arrow] for arrow in first_hops)
    layers = "".join(tag("path", d=path, class_=name, id=name) for name, path in paths.items())
    return tag("div", drawing.svg("The sensors at the cursor", layers, dots, gateways), id="map")


def _controls(history: History, data: dict[str, Any]) -> str:
    jumps = {"previous-alarm": "Previous alarm", "next-alarm": "Next alarm"} if history.alarms else {}
    if history.has_changed:
        jumps["to-change"] = "To the change"
    if any(step > history.first for step, *_ in data["routes"]):
        jumps["next-routes"] = "Next change of routes"
    return (
        buttons({"play": "Play", "back": "◀", "forward": "▶"})
        + f'<label>{data["stepName"]} <input id="step" type="number"></label>'
        + '<select id="speed" aria-label="Speed"></select>'
        + buttons(jumps | {"zoom-in": "Zoom in", "zoom-out": "Zoom out", "zoom-all": "Show all"})
        + '<input id="cursor" type="range" aria-label="Time cursor">'
    )


def _how_to_move(history: History) -> str:
    words = "Click a chart to move the cursor, and drag to zoom. Keys: ← and → step (with Shift, ten steps), "
    if history.has_changed:
        words += "C goes to the change, "
    if history.alarms:
        words += "N and P go to the next and previous alarm, "
    return words + "+ and − zoom. Once you have clicked here, space plays."


def _how_to_read(history: History) -> str:
    words = "The upper chart shows who was read at each step; where steps are merged, darker is more often. "
    words += "The lower one is the statistic: the evidence of a change that has been gathered. "
    if history.thresholds is not None:
        return words + (
            "Each sensor has its own threshold, so the evidence is drawn as a multiple of the one that applied. "
            "To reach it again within an incident raises no new alarm, and the checks do not wait for it."
        )
    if history.threshold_name != "threshold":
        return (
            words
            + f"The line is the {history.threshold_name}: an earlier netsim did not save the one that applied."
        )
    return words + "The alarm is raised when it reaches the threshold."


def _keys(history: History, data: dict[str, Any], nodes: Nodes) -> str:
    states = {outage.state for outage in data["outages"] if not outage.is_of_link}
    return keys(
        [
            (True, "reading", "read"),
            (history.lost.any(), "lost", "lost or missing"),
            (states - {"unreachable"}, "dead", "dead or failed"),
            ("unreachable" in states, "unreachable", "unreachable"),
            (history.has_changed, "affected", "changed"),
            (history.alarms, "alarm", "alarm"),
            (data["gateways"], "gateway", "gateway"),
            (len(nodes.names) > history.site.size, "relay", nodes.relay_words),
            (data["arrows"], "line way", "this step's way by radio"),
            (data["arrows"], "line route", "other radio hops in use"),
            (any(outage.is_of_link for outage in data["outages"]), "line broken", "failed radio link"),
            (len(history.site.links), "line link", "sensing link: neighbours"),
            (history.events, "event", "labelled event"),
        ]
    )
