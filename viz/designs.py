"""The data of the interactive view of a plan, a comparison or a sweep."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.phrases import stated_share
from netsim.results.cells import Section
from netsim.results.folder import Result
from netsim.results.plan_tables import designs
from netsim.results.summary import strict
from netsim.results.tabulate import sections
from viz import graph
from viz.site import Site
from viz.weak_spots import hops_of, measure_of

CHOOSING = ("plan", "compare", "sweep")  # the commands whose results have rows to choose among
_MOST_ROWS, _MOST_LINKS = 500, 20_000
Row = Mapping[str, Any]


def _table_of(result: Result) -> Section:
    return designs(result.summary) if result["command"] == "plan" else sections(result.summary)[0]


def _first(row: Row, *keys: str) -> Any:
    return next((row[key] for key in keys if row.get(key)), None)


def _axes(result: Result, rows: list[Row]) -> dict[str, Any]:
    """Delay against lifetime, or without a network against the budget or the ARL."""
    every = [one for row in rows for one in row.get("requirements", [])]
    checks = {one["name"]: one for one in reversed(every)}  # of several faults, the first is the change
    wanted = checks.get("detect_within", {})
    high, name = "delay_95", "95% delay"
    if result["command"] == "plan":
        high, name = "delay_at_confidence", f"{stated_share(result['require']['confidence'])} delay"
    elif not any(row.get(high) for row in rows):
        high, name = "delay", "mean delay"
    timed = any(row.get(f"{high}_seconds") for row in rows)
    lives = [_first(row, "lifetime_seconds", "projected_lifetime", "first_death") for row in rows]
    other = "budget" if "budget" in rows[0] else "arl"
    across = {
        "name": "lifetime",
        "timed": True,
        "values": lives,
        "limit": checks.get("lifetime", {}).get("required"),
    }
    if not any(lives):
        across = {
            "name": {"arl": "ARL (steps)"}.get(other, other),
            "values": [row.get(other) for row in rows],
        }
    up = {
        "name": name if timed else f"{name} (steps)",
        "timed": timed,
        "values": [row.get(f"{high}_seconds" if timed else high) for row in rows],
        "limit": wanted.get("within"),
        "limitName": wanted and f"{wanted['required']:.0%} within",
    }
    # Those of one design, since each period rounds a deadline in its own way.
    deadlines = {one["within"] for one in result.summary.get("requirements", []) if "within" in one}
    if result["command"] == "plan" and len(deadlines) > 1:
        up = _against_own_deadlines(rows, up)
    return {"x": across, "y": up}


def _against_own_deadlines(rows: list[Row], axis: Row) -> dict[str, Any]:
    """The axis of delays, where deadlines differ. A design shows the fault that is latest for its own."""
    return {
        "name": "latest fault's delay over its deadline",
        "timed": False,
        "values": [delay and delay / row["deadline"] for delay, row in zip(axis["values"], rows)],
        "limit": 1,
        "limitName": f"{axis['limitName']} a ratio of",
    }


def _maps(result: Result) -> dict[str, Any] | None:
    if "maps" not in result.tables:
        return None
    site, each = Site(result, "places"), {}
    for number, own in result.table("maps").query("row <= @_MOST_ROWS").groupby("row"):
        name, values, unit = measure_of(own)
        each[number - 1] = {
            "name": name,
            "timed": unit == "seconds",
            "unit": unit,
            "hops": hops_of(site, own).tolist(),
            "values": values.round(3).tolist(),
            **{key: np.flatnonzero(own[key].fillna(0)).tolist() for key in ("blind", "gateway", "dies")},
        }
    points = (site.points - site.points.min(axis=0)) * 1000 / (np.ptp(site.points, axis=0).max() or 1)
    points[:, 1] = points[:, 1].max() - points[:, 1]
    return {
        "names": site.names,
        "points": points.round(1).tolist(),
        "radius": float(np.sqrt(graph.dot_area(site)) * 1.25),
        "links": site.links[:: len(site.links) // _MOST_LINKS + 1].tolist(),
        "each": each,
    }


def designs_data(result: Result) -> dict[str, Any]:
    rows, (_, header, cells) = result["rows"][:_MOST_ROWS], _table_of(result)
    return strict(
        {
            "header": header,
            "cells": cells[:_MOST_ROWS],
            "more": len(cells[_MOST_ROWS:]),
            "meets": [row.get("meets") for row in rows],
            "chosen": 0 if result.summary.get("feasible") else None,
            **_axes(result, rows),
            "site": _maps(result),
        }
    )
