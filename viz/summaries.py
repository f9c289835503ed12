"""Pictures of many runs: an estimate, a sweep and the paper's studies."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from netsim.errors import InputError
from netsim.phrases import with_error
from netsim.values import printed
from viz import style
from viz.labels import in_words, is_quantity
from viz.site import ResultLike, opened

_MOST_LINES = 14


def delays(result: ResultLike, ax: Axes | None = None) -> Axes:
    """The distribution of an estimate's delays, or without a change of its run lengths."""
    found = opened(result, "estimate")
    runs, change_time = found.table("runs"), found["change_time"]
    name, measure = ("run length", found["run_length"]) if change_time is None else ("delay", found["delay"])
    values, alarmed, located = _endings(runs, change_time)
    with style.drawing(ax) as ax:
        width = -(-int(values.max(initial=1)) // 60)
        kinds = [
            (located, "false alarm" if change_time is None else "alarm on an affected unit", style.READ),
            (alarmed & ~located, "alarm elsewhere", style.LOST),
            (~alarmed, "no alarm (censored)", style.DOWN),
        ]
        if shown := [(values[which], label, colour) for which, label, colour in kinds if which.any()]:
            parts, labels, colours = zip(*shown)
            bins = np.arange(0.5, values.max() + width, width).tolist()
            ax.hist(parts, bins, stacked=True, label=labels, color=colours)
        if measure["mean"] is not None:
            least = "at least " if measure["lower_bound_only"] else ""
            label = f"mean: {least}{with_error(measure['mean'], measure['se'])}"
            ax.axvline(measure["mean"], color=style.INK, ls="--", label=label)
        ax.set(xlabel=f"{name} (steps)", ylabel="runs", xlim=(0, None))
        style.whole_numbers(ax.xaxis)
        if shown:
            ax.legend()
    return ax


def _endings(runs: Any, change_time: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Of the runs that count: their lengths or delays, which alarmed, and which on an affected unit."""
    if "delay" in runs:
        runs = runs[runs["delay"] > 0]
        return (
            runs["delay"].to_numpy(),
            runs["ending"].to_numpy() != "censored",
            runs["ending"].to_numpy() == "located",
        )
    runs = runs[runs["steps"] > (change_time or 0)]
    alarmed = runs["alarm"].to_numpy() == 1
    located = alarmed & ((runs["located"].to_numpy() == 1) | (change_time is None))
    return runs["steps"].to_numpy() - (change_time or 0), alarmed, located


def sweep(result: ResultLike, ax: Axes | None = None, *, x: str | None = None, y: str | None = None) -> Axes:
    """The column `y` (default: the delay, else the ARL) against the varied key `x`, a line for each
    combination of the other keys. Bars are 95% intervals; a hollow point is only a lower bound."""
    found = opened(result, "sweep")
    rows, vary = found["rows"], found["vary"]
    numeric = {key: is_quantity(key, values) for key, values in vary.items()}
    x = x or max(vary, key=lambda key: (numeric[key] and len(vary[key]) > 1, len(vary[key])))
    y = y or next((key for key in ("delay_seconds", "delay") if any(row.get(key) for row in rows)), "arl")
    if x not in vary or not any(y in row for row in rows):
        raise InputError(f"{found.folder}: x must be one of {', '.join(vary)}, and y a column of rows.csv.")
    lines: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for row in rows:
        label = ", ".join(f"{key.rpartition('.')[2]} = {printed(row[key])}" for key in vary if key != x)
        lines[label].append(row)
    with style.drawing(ax, (7, 4)) as ax:
        for number, (label, own) in enumerate(list(lines.items())[:_MOST_LINES]):
            points = [
                (
                    row[x] if numeric[x] else vary[x].index(row[x]),
                    row.get(y),
                    row.get(f"{y}_se") or 0,
                    row["censored"] or 0,
                )
                for row in own
            ]
            at, values, errors, censored = np.array(sorted(points, key=lambda point: point[0]), float).T
            look: dict[str, Any] = style.series(number) | {"ls": "-" if numeric[x] else ""}
            ax.errorbar(at, values, 1.96 * errors, label=style.text(label, 50), **look)
            look.update(ls="", ms=7, mfc="white", zorder=3)
            ax.plot(at[censored > 0], values[censored > 0], **look)
        if not numeric[x]:
            ax.set_xticks(range(len(vary[x])), [style.text(_category(value), 18) for value in vary[x]])
            ax.set_xlim(-0.5, len(vary[x]) - 0.5)
        elif min(vary[x]) > 0 and max(vary[x]) >= 50 * min(vary[x]):
            ax.set_xscale("log")
        elif all(isinstance(value, int) for value in vary[x]):
            style.whole_numbers(ax.xaxis, 8)
        known = [row[y] for row in rows if row.get(y)]
        ax.set_yscale("log") if known and max(known) >= 50 * min(known) > 0 else ax.set_ylim(bottom=0)
        ax.set(
            xlabel=style.text(in_words(x), 70),
            ylabel=style.text(in_words(y), 70),
        )
        notes = []
        if len(known) < len(rows):
            notes.append(f"{len(rows) - len(known)} of {len(rows)} points have no value")
        if any(row["censored"] for row in rows):
            notes.append("hollow points count runs with no alarm, and are lower bounds")
        if len(lines) > _MOST_LINES:
            notes.append(f"the first {_MOST_LINES} of {len(lines)} lines")
        ax.set_title("; ".join(notes))
        if len(vary) > 1:
            style.legend_beside(ax)
    return ax


def _category(value: Any) -> str:
    """Without the quotes and brackets that it is typed with."""
    if isinstance(value, list):
        return ", ".join(map(_category, value))
    return value if isinstance(value, str) else printed(value)


def study(result: ResultLike, number: int = 1, ax: Axes | None = None) -> Axes:
    """One of the paper's three figures: simulated delays with 95% intervals, on their exact curves."""
    table = opened(result, "paper").table()
    if number not in set(table["study"]):
        raise InputError(f"there is no study {number}. Choose 1, 2 or 3.")
    table = table[table["study"] == number]
    with style.drawing(ax, (6.4, 4.2)) as ax:
        for place, ((budget, gamma), own) in enumerate(table.groupby(["budget", "gamma"])):
            name, look = f"γ = {gamma:,}" if number == 1 else f"m = {budget}", style.series(place)
            ax.plot(own["pairs"], own["exact"], color=look["color"], label=f"{name}: exact")
            ax.errorbar(
                own["pairs"],
                own["delay"],
                1.96 * own["se"],
                ls="",
                capsize=2,
                label=f"{name}: simulated",
                **look,
            )
            for column, line, label in (
                ("upper_bound", "--", "upper bound"),
                ("lower_bound", ":", "asymptotic lower bound"),
            ):
                if number == 1:
                    ax.plot(
                        own["pairs"], own[column], line, color=look["color"], lw=1, label=f"{name}: {label}"
                    )
        fixed = "m = 2" if number == 1 else "γ = 100"
        ax.set_title(f"Study {number}: K = 10, ρ = {table['rho'].iloc[0]}, {fixed}")
        ax.set(xlabel="correlated pairs", ylabel="mean delay (steps)", ylim=(0, None), xlim=(0, None))
        handles = sorted(zip(*ax.get_legend_handles_labels()), key=lambda entry: entry[1].partition(":")[0])
        ax.legend(*zip(*handles))
    return ax
