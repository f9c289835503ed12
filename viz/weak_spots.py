"""The map of coverage: how soon a change is found at each sensor, and which batteries die first."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.ticker import FuncFormatter, NullFormatter

from netsim.errors import InputError
from netsim.phrases import figure, lifetime
from netsim.results.folder import Result
from viz import graph, style
from viz.site import ResultLike, Site, opened

SLOWNESS = LinearSegmentedColormap.from_list("slowness", ["#DCEEF8", "#FBE3D3", style.CHANGE, "#6B2F00"])
_RADIO = "#009E73"


def coverage(result: ResultLike, ax: Axes | None = None, *, row: int = 1) -> Axes:
    """Each sensor in the colour of the slowest placement that holds it. `row` counts the result's rows from 1."""
    found = opened(result)
    own = found.table("maps").query("row == @row") if "maps" in found.tables else []
    if not len(own):
        raise InputError(
            f"{found.folder}: there is no map of row {row}. It needs a change that is placed at random."
        )
    with style.drawing(ax, (7, 5)) as ax:
        draw_coverage(Site(found, "places"), own, deadline_of(found), ax)
    return ax


class Measure(NamedTuple):
    """What a map shows of each sensor."""

    name: str
    values: np.ndarray
    unit: str  # seconds, steps or %


def measure_of(table: pd.DataFrame) -> Measure:
    """Few runs on a placement give a mean, but no quantile. A change that may be missed has only its share."""
    if table["detected_share"].count() and not table["delay"].count():
        return Measure("share missed", 100 * (1 - table["detected_share"].to_numpy(float)), "%")
    column, name = "delay", "mean delay"
    if table["delay_95"].count() >= table["delay"].count():
        column, name = "delay_95", "95% delay"
    if table["period"].notna().any():
        return Measure(name, (table[column] * table["period"]).to_numpy(float), "seconds")
    return Measure(name, table[column].to_numpy(float), "steps")


def first_map(result: Result) -> pd.DataFrame:
    table = result.table("maps")
    return table[table["row"] == table["row"].min()]


def deadline_of(result: Result) -> float | None:
    """In seconds over a network, and otherwise in steps."""
    return next((one["within"] for one in result.summary.get("requirements", []) if "within" in one), None)


def hops_of(site: Site, table: pd.DataFrame) -> np.ndarray:
    """Each sensor with the next on its route. A node that only relays or collects has no place to be drawn at."""
    hops = [(sensor, site.place[name]) for sensor, name in enumerate(table["next_hop"]) if name in site.place]
    return np.array(hops, int).reshape(-1, 2)


def draw_coverage(site: Site, table: pd.DataFrame, deadline: float | None, ax: Axes) -> None:
    name, values, unit = measure_of(table)
    blind = table["blind"].to_numpy() == 1
    known = np.isfinite(values) & ~blind
    if unit == "seconds" and known.any():
        size, unit = style.time_unit(float(np.median(values[known])))
        values, deadline = values / size, deadline and deadline / size
    low, high = (values[known].min(), values[known].max()) if known.any() else (1.0, 1.0)
    # Room above the usual delay keeps the dark colours for the sensors that stand out.
    top = max(high, 2 * np.median(values[known]) if known.any() else 0)
    norm = LogNorm(low, high) if high > 20 * low else Normalize(0, top)
    label = f"{name} of a change there ({unit})"
    if unit == "%":
        norm = Normalize(0, 100)
        label = f"{'not found in time' if deadline else 'not found'} (%)"
        deadline = None
    colours = SLOWNESS.with_extremes(bad="#FFFFFF")
    dots = graph.draw_site(
        site, ax, c=np.where(known, values, np.nan), cmap=colours, norm=norm, plotnonfinite=True
    )
    bar = ax.figure.colorbar(dots, ax=ax, shrink=0.7, aspect=28, label=label)
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: figure(value, 3)))
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    if deadline and 0 <= norm(deadline) <= 1:
        bar.ax.axhline(deadline, color=style.INK, lw=1.5)
        bar.ax.text(
            -0.3, deadline, "deadline", ha="right", va="center", transform=bar.ax.get_yaxis_transform()
        )
    dying, keys = table["dies"].notna().to_numpy(), []
    life = lifetime(table["lifetime_seconds"].min(), table.iloc[0].to_dict()) if dying.any() else ""
    for label, which, colour, growth, marker in (
        ("blind to a change there", blind, style.INK, 0.7, "X"),
        ("gateway", table["gateway"].to_numpy() == 1, _RADIO, 1.9, "s"),
        (
            f"first batteries to die (from {life})",
            dying,
            style.READ,
            1.7,
            "D",
        ),
    ):
        if which.any():
            graph.ring(site, ax, which, colour, growth, marker)
            keys.append(graph.key(label, colour, marker))
    if len(hops := hops_of(site, table)):
        ax.add_collection(
            LineCollection(
                list(site.points[hops]), color=_RADIO, lw=1.3 if site.size <= 300 else 0.4, zorder=2
            )
        )
        keys += [graph.key("radio route", _RADIO), graph.key("neighbours", style.FAINT)]
    if (~known & ~blind).any():
        keys.append(graph.key("no figure: too few runs, or too slow", "#555555", "o"))
    graph.name_sensors(site, ax, blind | dying)
    if keys:
        style.legend_below(ax, keys, 3)
