"""report.html: one page that needs no network. Whatever came from a user goes in escaped."""

import base64
import gzip
import io
import json
import os
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from netsim.results.exports import as_html
from netsim.results.folder import Result
from netsim.results.tabulate import sections
from viz import graph, style
from viz.designs import CHOOSING, designs_data
from viz.figures import TRACED, destination, figures, save, signals_figure
from viz.history import History, run_history
from viz.site import ResultLike, opened

_MOST_READINGS, _MOST_LINKS = 200_000, 60_000
_CAPTIONS = {
    "ranking": "Ranking",
    "curves": "Delay against the time to a false alarm",
    "energy": "Delay against energy",
    "families": "The families on the graph",
    "schedules": "The schedules on one change",
    "signals": "The signals, and when each was read",
    "delays": "The spread over the runs",
    "sweep": "The sweep",
    "coverage": "Where the site is weak",
}


def report(result: ResultLike, *, out: str | os.PathLike[str] | None = None) -> Path:
    """Write report.html in the folder `out`, by default the result's own, and return its path."""
    found = opened(result)
    path = destination(found, out) / "report.html"
    title = f"netsim {found['command']}" + (f": {found['scenario']}" if "scenario" in found.summary else "")
    history = run_history(found) if found["command"] in TRACED and found["steps"] else None
    choosing = found["command"] in CHOOSING  # then the first table is the interactive one
    parts = [
        f'<h1>{escape(title)}</h1><p id="verdict">{escape(found["verdict"])}</p>',
        _list(found["warnings"], "warnings"),
        _asset("explorer.html") if history else "",
        _asset("designs.html") if choosing else "",
        *_pictures(found, history),
        *(as_html(section, "h2") for section in sections(found.summary)[choosing:]),
        _list(found.summary.get("notes", []), "notes"),
        _reproduction(found),
    ]
    scripts = _trace_scripts(found, history) if history else ""
    if choosing:
        scripts = _scripts(designs_data(found), _asset("designs.js"))
    page = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{_asset('report.css')}</style></head>\n"
        f"<body><main>{''.join(parts)}</main>{scripts}</body></html>\n"
    )
    path.write_text(page, encoding="utf-8")
    return path


def _asset(name: str) -> str:
    return (files("viz") / "assets" / name).read_text(encoding="utf-8")


def _list(items: Iterable[str], kind: str) -> str:
    entries = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<ul class="{kind}">{entries}</ul>' if entries else ""


def _pictures(result: Result, history: History | None) -> list[str]:
    """The explorer stands for a trace's schedule and topology."""
    parts = []
    with style.styled():
        drawn = figures(result)
        if history and "signals" in result.tables:
            drawn = iter([("signals", signals_figure(result, history))])
        for name, figure in drawn:
            save(figure, image := io.BytesIO(), "png", 130)
            caption = _CAPTIONS.get(name, name.replace("-", " ").capitalize())
            source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
            parts.append(f'<h2>{caption}</h2><img alt="{caption}" src="{source}">')
    return parts


def _reproduction(result: Result) -> str:
    path = result.folder / "scenario.toml"
    scenario = (
        f'<h2>Scenario</h2><pre id="scenario">{escape(path.read_text(encoding="utf-8"))}</pre>'
        if path.exists()
        else ""
    )
    return (
        f"{scenario}<h2>To reproduce</h2><p>With netsim {escape(result['version'])}, in the result's folder:</p>"
        f'<pre id="command">{escape(result["reproduce"])}</pre>'
    )


def _packed(values: np.ndarray, kind: str) -> str:
    """Four-byte values, their bytes sorted into planes, which compress far better."""
    planes = np.ascontiguousarray(values, kind).reshape(-1).view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(gzip.compress(planes.tobytes(), 4, mtime=0)).decode()


def _data(history: History) -> Mapping[str, Any]:
    """Every step goes in. The statistic keeps five digits, and only a short run keeps its readings."""
    site, readings = history.site, history.readings
    statistic = history.statistic.clip(-1e30, 1e30).astype("<f4").view("<u4") + 0x80 & 0xFFFFFF00
    points = (
        (site.points - site.points.min(axis=0)) * [1, -1] * 1000 / (np.ptp(site.points, axis=0).max() or 1)
    )
    return {
        "names": site.names,
        "points": points.round(1).tolist(),
        "radius": float(np.sqrt(graph.dot_area(site)) * 1.25),
        "links": site.links[:: len(site.links) // _MOST_LINKS + 1].tolist(),
        "changed": site.changed[:_MOST_LINKS].tolist(),
        "affected": np.flatnonzero(site.affected).tolist(),
        "lags": site.lag[site.affected].tolist(),
        "gateways": np.flatnonzero(site.flag("gateway")).tolist(),
        "first": history.first,
        "last": history.last,
        "width": history.sensors.shape[1],
        "threshold": history.threshold,
        "thresholdName": history.threshold_name,
        "changeTime": history.change_time,
        "alarms": [[alarm["step"], alarm["sensors"]] for alarm in history.alarms],
        "kinds": [
            [alarm["step"], alarm["kind"]] for alarm in history.alarms if isinstance(alarm.get("kind"), str)
        ],
        "digits": 4,
        "times": None,
        "outages": history.outages,
        "events": [[event["step"], event["last_step"]] for event in history.events],
        "reads": _packed((history.sensors + 1) * 2 + history.lost, "<u4"),
        "statistic": _packed(statistic, "<u4"),
        "readings": _packed(readings.clip(-1e30, 1e30), "<f4")
        if readings is not None and readings.size <= _MOST_READINGS
        else None,
    }


def _recorded(result: Result) -> Mapping[str, Any]:
    """A replay's own times and raw readings, which then stand in place of the scores."""
    if "raw" not in result.tables:
        return {}
    raw = result.table("raw")
    return {
        "readings": _packed(raw.filter(like="raw_").to_numpy(float).clip(-1e30, 1e30), "<f4"),
        "digits": 7,
        "times": None if raw["time"].isna().all() else raw["time"].tolist(),
    }


def _trace_scripts(result: Result, history: History) -> str:
    from plotly.offline import get_plotlyjs

    code = "\n".join(_asset(f"{name}.js") for name in ("trace", "map", "timeline", "controls"))
    return _scripts({**_data(history), **_recorded(result)}, get_plotlyjs(), code)


def _scripts(data: Mapping[str, Any], *codes: str) -> str:
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return f'<script type="application/json" id="data">{text}</script>' + "".join(
        f"<script>{code}</script>" for code in codes
    )
