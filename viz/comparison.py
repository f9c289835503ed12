"""Pictures of a comparison."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Rectangle

from netsim.errors import InputError, suggest
from netsim.phrases import counted, duration, figure, lifetime, with_error
from netsim.results.folder import Result
from viz import graph, style
from viz.site import ResultLike, Site, opened

_MOST_CURVES, _MOST_PAIRS, _MOST_PATCHES = 12, 20_000, 400
_DOTS = 0.3  # of a family, as a share of their usual area


def _time_unit(found: Result) -> tuple[str, dict[str, float]]:
    """The unit in which the rows' delays can be compared, and by label, the length of each row's step in it."""
    rows = found["rows"]
    if not found.summary.get("equal_lifetime"):
        return "steps", {row["label"]: 1.0 for row in rows}
    size, unit = style.time_unit(max(row["delay_seconds"] or 0 for row in rows))
    return unit, {row["label"]: row["period"] / size for row in rows}


def ranking(result: ResultLike, ax: Axes | None = None) -> Axes:
    """Mean delays, best on top, with 95% intervals and the worst placement. A blind row has no bar."""
    found = opened(result, "compare")
    unit, scales = _time_unit(found)
    rows = [row | {"delay_worst": row["delay_worst"] or row["delay"]} for row in found["rows"]]
    for row in rows:
        row |= {
            key: row[key] and row[key] * scales[row["label"]] for key in ("delay", "delay_se", "delay_worst")
        }
    with style.drawing(ax, (7, 1.4 + 0.3 * len(rows))) as ax:
        ends = [max(row["delay_worst"], row["delay"] + 2 * row["delay_se"]) for row in rows if row["delay"]]
        for place, row in enumerate(rows):
            if row["delay"] is None:
                why = (
                    f"blind to {figure(100 * row['blind'], 3)}% of the placements"
                    if row["blind"]
                    else "runs without an alarm"
                )
                ax.text(0.01, place, why, transform=ax.get_yaxis_transform(), va="center", color=style.CHANGE)
                continue
            colour = style.FAINT if row["rank"] is None else style.READ if row["rank"] == 1 else "#56B4E9"
            ax.barh(
                place, row["delay"], 0.62, color=colour, xerr=1.96 * row["delay_se"] or None, ecolor=style.INK
            )
            if row["delay_worst"] > row["delay"]:
                ax.plot(row["delay_worst"], place, "|", color=style.INK, ms=10, mew=1.5)
            end = max(row["delay_worst"], row["delay"] + 2 * row["delay_se"])
            label = with_error(row["delay"], row["delay_se"])
            if row["rank"] is None and row["within_budget"]:
                label += f", {1 - row['located']:.0%} by chance"
            if row["delay_worst"] > row["delay"]:
                label += f", worst {figure(row['delay_worst'], 3)}"
            if row.get("found_share") is not None:
                label += f", {row['found_share']:.1%} found"
            if row.get("quiet"):
                label += f", {counted(row['quiet']['alarms'], 'false alarm')}"
            ax.annotate(label, (end, place), (5, 0), textcoords="offset points", va="center", fontsize=8)
        ax.set_yticks(range(len(rows)), [style.text(row["label"], 44) for row in rows])
        ax.set(
            ylim=(len(rows) - 0.4, -0.6),
            xlim=(0, (2.0 if rows[0].get("quiet") else 1.45) * max(ends, default=1)),
        )
        spread = any(row["delay"] and row["delay_worst"] > row["delay"] for row in rows)
        ax.set_xlabel(f"mean delay ({unit})" + ("; the mark | is the worst placement" if spread else ""))
        title = "At equal thresholds" if found["equal_thresholds"] else f"At an ARL of {figure(found['arl'])}"
        if found.summary.get("equal_lifetime") and rows[0]["arl_seconds"]:
            life = lifetime(found["equal_lifetime"], rows[0])
            title = f"At a false alarm in {duration(rows[0]['arl_seconds'])}, and {life}"
        ax.set_title("At one dial" if rows[0].get("quiet") else title)
    return ax


def curves(result: ResultLike, ax: Axes | None = None) -> Axes:
    """Mean delay against the ARL, with 95% intervals, for the best rows that have a delay."""
    found = opened(result, "compare")
    table = found.table("curves")
    unit, scales = _time_unit(found)
    with style.drawing(ax, (7, 4)) as ax:
        for number, (label, own) in enumerate(list(table.groupby("label", sort=False))[:_MOST_CURVES]):
            ax.errorbar(
                own["arl"] * scales.get(label, 1.0),
                own["delay"] * scales.get(label, 1.0),
                1.96 * own.get("delay_se", 0) * scales.get(label, 1.0),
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
    """Mean delay against the energy per step, for a comparison over a network."""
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
            lasts = (
                f" (projected to last {lifetime(row['projected_lifetime'], row)})"
                if row["projected_lifetime"]
                else ""
            )
            point = 1e3 * row["energy_per_step"], row["delay"], 1.96 * row["delay_se"]
            ax.errorbar(
                *point, ls="", ms=7, label=style.text(row["label"], 40) + lasts, **style.series(number)
            )
        ax.set(
            xlabel="energy per step, all batteries together (mJ)", ylabel="mean delay (steps)", ylim=(0, None)
        )
        ax.ticklabel_format(useOffset=False)
        if joules := [1e3 * row["energy_per_step"] for row in rows]:  # never magnify a trifling difference
            margin = max(0.15 * (max(joules) - min(joules)), 0.05 * max(joules), 1e-9)
            ax.set_xlim(max(min(joules) - margin, 0), max(joules) + margin)
        if rows:
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=1 + (len(rows) > 6))
    return ax


def family(result: ResultLike, name: str | None = None, ax: Axes | None = None) -> Axes:
    """One family of a comparison, or the one that a search found, on the graph. Default: the best."""
    found = opened(result, "compare", "run", "estimate", "analyze", "plan")
    if "units" not in found.tables:
        raise InputError(f"{found.folder}: it holds no family. Compare some, or search with units = 'best'.")
    site, table = Site(found, "places" if "places" in found.tables else "sensors"), found.table("units")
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
    """`rows` are the family's own in the table of units."""
    units, count = [site.places(unit) for unit in rows["unit"]], int(rows["unit_count"].iloc[0])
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
    """A patch through the sensors of each unit, in a colour that the units which share them lack, if one is left."""
    used: dict[int, list[int]] = defaultdict(list)  # by sensor, the colours of its units
    outlines, colours = [], []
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
    """A line for each pair that is read together."""
    pairs = np.array(list({pair for unit in units for pair in combinations(unit, 2)})[:_MOST_PAIRS], int)
    faint = float(np.clip(60 / max(len(pairs), 1), 0.06, 1) if len(pairs) > 3 * site.size else 1)
    weight = 1.6 if len(pairs) < 100 else 0.6
    graph.draw_pairs(site, ax, pairs.reshape(-1, 2), color=style.READ, lw=weight, alpha=faint, zorder=2)
