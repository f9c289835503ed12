"""Pictures of a comparison."""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Rectangle

from netsim.errors import InputError, suggest
from netsim.phrases import counted, duration, figure, lifetime, with_error
from netsim.results.cells import Row
from netsim.results.folder import Result
from viz import graph, style
from viz.site import ResultLike, Site, opened

_MOST_CURVES = 12
_MOST_PAIRS = 20_000  # of a family, that are drawn as lines
_MOST_PATCHES = 400  # and its units that are drawn as patches
_DOTS = 0.3  # of a family, as a share of their usual area


def _time_unit(found: Result) -> tuple[str, dict[str, float]]:
    """Return the unit in which the rows' delays can be compared, and by label, the length of each row's step in it."""
    rows = found["rows"]
    if not found.summary.get("equal_lifetime"):
        return "steps", {row["label"]: 1.0 for row in rows}
    size, unit = style.time_unit(max(row["delay_seconds"] or 0 for row in rows))
    return unit, {row["label"]: row["period"] / size for row in rows}


class _Bar(NamedTuple):
    """A row's mean delay, its standard error, and the mean at its worst placement, in the unit of the picture."""

    delay: float
    error: float
    worst: float

    @property
    def end(self) -> float:
        """The place at which its label starts."""
        return max(self.worst, self.delay + 2 * self.error)

    @property
    def has_worst(self) -> bool:
        """Whether some placement is slower than the mean."""
        return self.worst > self.delay


def ranking(result: ResultLike, ax: Axes | None = None) -> Axes:
    """Draw a comparison's mean delays as bars, best on top, with 95% intervals and the worst placement.

    A row that misses some changes has the reason in place of a bar.

    Args:
        result: The `Result` of `compare`, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    found = opened(result, "compare")
    rows = found["rows"]
    unit, scales = _time_unit(found)
    bars = []
    with style.drawing(ax, (7, 1.4 + 0.3 * len(rows))) as ax:
        for place, row in enumerate(rows):
            if row["delay"] is None:
                _draw_reason(ax, place, row)
            else:
                bars.append(_bar(row, scales[row["label"]]))
                _draw_bar(ax, place, row, bars[-1])
        ax.set_yticks(range(len(rows)), [style.text(row["label"], 44) for row in rows])
        room_for_labels = 2.0 if rows[0].get("quiet") else 1.45  # a count of false alarms makes them longer
        longest = max((bar.end for bar in bars), default=1)
        ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, room_for_labels * longest))
        label = f"mean delay ({unit})"
        if any(bar.has_worst for bar in bars):
            label += "; the mark | is the worst placement"
        ax.set_xlabel(label)
        ax.set_title(_terms(found))
    return ax


def _bar(row: Row, step_length: float) -> _Bar:
    worst = row["delay_worst"] or row["delay"]
    return _Bar(row["delay"] * step_length, row["delay_se"] * step_length, worst * step_length)


def _draw_reason(ax: Axes, place: int, row: Row) -> None:
    """Write why a row has no delay, where its bar would be."""
    why = "runs without an alarm"
    if row["blind"]:
        why = f"blind to {figure(100 * row['blind'], 3)}% of the placements"
    ax.text(0.01, place, why, transform=ax.get_yaxis_transform(), va="center", color=style.CHANGE)


def _draw_bar(ax: Axes, place: int, row: Row, bar: _Bar) -> None:
    colour = {None: style.FAINT, 1: style.READ}.get(row["rank"], style.RUNNER_UP)
    interval = style.ERRORS_IN_95 * bar.error
    ax.barh(place, bar.delay, 0.62, color=colour, xerr=interval or None, ecolor=style.INK)
    label = with_error(bar.delay, bar.error)
    if row["rank"] is None and row["within_budget"]:
        label += f", {1 - row['located']:.0%} by chance"
    if bar.has_worst:
        ax.plot(bar.worst, place, "|", color=style.INK, ms=10, mew=1.5)
        label += f", worst {figure(bar.worst, 3)}"
    if row.get("found_share") is not None:
        label += f", {row['found_share']:.1%} found"
    if row.get("quiet"):
        label += f", {counted(row['quiet']['alarms'], 'false alarm')}"
    ax.annotate(label, (bar.end, place), (5, 0), textcoords="offset points", va="center", fontsize=8)


def _terms(found: Result) -> str:
    """Return a title that says what the rows have in common."""
    best = found["rows"][0]
    if best.get("quiet"):
        return "At one dial"
    if found.summary.get("equal_lifetime") and best["arl_seconds"]:
        life = lifetime(found["equal_lifetime"], best)
        return f"At a false alarm in {duration(best['arl_seconds'])}, and {life}"
    if found["equal_thresholds"]:
        return "At equal thresholds"
    return f"At an ARL of {figure(found['arl'])}"


def curves(result: ResultLike, ax: Axes | None = None) -> Axes:
    """Draw the mean delay against the ARL, with 95% intervals, for the best rows of a comparison that have a delay.

    Args:
        result: The `Result` of `compare`, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    found = opened(result, "compare")
    table = found.table("curves")
    unit, scales = _time_unit(found)
    with style.drawing(ax, (7, 4)) as ax:
        for number, (label, own) in enumerate(list(table.groupby("label", sort=False))[:_MOST_CURVES]):
            step_length = scales.get(label, 1.0)
            ax.errorbar(
                own["arl"] * step_length,
                own["delay"] * step_length,
                style.ERRORS_IN_95 * own.get("delay_se", 0) * step_length,
                label=style.text(label, 44),
                **style.series(number),
            )
        ax.set(
            xscale="log",
            xlabel=f"mean {unit} to a false alarm (ARL)",
            ylabel=f"mean delay ({unit})",
            ylim=(0, None),
        )
        if len(table):
            style.legend_beside(ax)
    return ax


def energy(result: ResultLike, ax: Axes | None = None) -> Axes:
    """Draw each row's mean delay against its energy per step.

    Args:
        result: The `Result` of `compare`, or its folder. It must be over a network, and not at equal lifetimes.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    found = opened(result, "compare")
    if "energy_per_step" not in found["rows"][0]:
        raise InputError(f"{found.folder}: this comparison has no energy. Add a [network] to the scenario.")
    if found.summary.get("equal_lifetime"):
        raise InputError(
            f"{found.folder}: its rows last equally long, and their steps differ. Draw its ranking."
        )
    with style.drawing(ax, (7, 4)) as ax:
        rows = [row for row in found["rows"] if row["delay"]][:_MOST_CURVES]
        for number, row in enumerate(rows):
            label = style.text(row["label"], 40)
            if row["projected_lifetime"]:
                label += f" (projected to last {lifetime(row['projected_lifetime'], row)})"
            point = 1e3 * row["energy_per_step"], row["delay"], style.ERRORS_IN_95 * row["delay_se"]
            ax.errorbar(*point, ls="", ms=7, label=label, **style.series(number))
        ax.set(
            xlabel="energy per step, all batteries together (mJ)", ylabel="mean delay (steps)", ylim=(0, None)
        )
        ax.ticklabel_format(useOffset=False)
        if millijoules := [
            1e3 * row["energy_per_step"] for row in rows
        ]:  # never magnify a trifling difference
            margin = max(0.15 * (max(millijoules) - min(millijoules)), 0.05 * max(millijoules), 1e-9)
            ax.set_xlim(max(min(millijoules) - margin, 0), max(millijoules) + margin)
        if rows:
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2 if len(rows) > 6 else 1)
    return ax


def family(result: ResultLike, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw a family on the site, with a line or a patch for each unit.

    Args:
        result: The `Result` of `compare`, or of a command that searched with units = "best"; or its folder.
        name: The family, as in "edges" or "edges, m = 2"; by default the best.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    found = opened(result, "compare", "run", "estimate", "analyze", "plan")
    if "units" not in found.tables:
        raise InputError(f"{found.folder}: it holds no family. Compare some, or search with units = 'best'.")
    site = Site(found, "places" if "places" in found.tables else "sensors")
    table = found.table("units")
    name = getattr(name, "__name__", name)
    known = list(dict.fromkeys(table["family"]))
    chosen = next((one for one in known if name in (None, one, one.rpartition(",")[0])), None)
    if chosen is None:
        raise InputError(f"{found.folder}: there is no family '{name}'. {suggest(name, known)}")
    with style.drawing(ax, (5, 4)) as ax:
        draw_family(site, ax, chosen, table[table["family"] == chosen])
        graph.name_sensors(site, ax, np.zeros(site.size, bool), _DOTS / 3)
        graph.draw_scale(site, ax)
    return ax


def draw_family(site: Site, ax: Axes, name: str, rows: pd.DataFrame) -> None:
    """Draw a family on its site, from its own `rows` of the table `units`."""
    units = [site.places(unit) for unit in rows["unit"]]
    count = int(rows["unit_count"].iloc[0])
    held = np.isin(np.arange(site.size), [sensor for unit in units for sensor in unit]) | (count > len(units))
    graph.draw_site(site, ax, _DOTS, c=np.where(held, style.READ, "#FFFFFF"))
    distinct = list(dict.fromkeys(tuple(sorted(unit)) for unit in units))
    is_flat = np.linalg.matrix_rank(site.points - site.points[0]) < 2  # a patch then has no area
    is_sparse = len(distinct) <= min(site.size, _MOST_PATCHES)
    if max(map(len, distinct)) > 2 and is_sparse and not is_flat:
        _draw_patches(site, ax, distinct)
    else:
        _draw_pairs_within(site, ax, distinct)
    ax.add_patch(Rectangle((0, 0), 1, 1, transform=ax.transAxes, fill=False, ec=style.CUT_OFF, clip_on=False))
    part = f" (the first {len(units):,} drawn)" if count > len(units) else ""
    ax.set_title(f"{style.text(name, 36)}: {count:,} units{part}", fontsize=9)


def _draw_patches(site: Site, ax: Axes, units: list[tuple[int, ...]]) -> None:
    """Draw a patch through the sensors of each unit, in the colour that the units which share them use least."""
    used: dict[int, list[int]] = defaultdict(list)  # by sensor, the colours of its units
    outlines = []
    colours = []
    for number, unit in enumerate(units):
        near = [colour for sensor in unit for colour in used[sensor]]
        turn = [(number + step) % len(style.PATCHES) for step in range(len(style.PATCHES))]
        colour = min(turn, key=near.count)
        for sensor in unit:
            used[sensor].append(colour)
        points = site.points[list(unit)]
        outlines.append(points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T))])
        colours.append(style.PATCHES[colour])
    fills = to_rgba_array(colours, 0.3)
    ax.add_collection(PolyCollection(outlines, facecolors=fills, edgecolors=colours, lw=1.6, zorder=2))


def _draw_pairs_within(site: Site, ax: Axes, units: list[tuple[int, ...]]) -> None:
    """Draw a line for each pair that is read together."""
    pairs = np.array(list({pair for unit in units for pair in combinations(unit, 2)})[:_MOST_PAIRS], int)
    faint = float(np.clip(60 / max(len(pairs), 1), 0.06, 1) if len(pairs) > 3 * site.size else 1)
    weight = 1.6 if len(pairs) < 100 else 0.6
    graph.draw_pairs(site, ax, pairs.reshape(-1, 2), color=style.READ, lw=weight, alpha=faint, zorder=2)
