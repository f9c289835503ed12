"""Pictures of many runs: an estimate, a sweep and the paper's studies."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from netsim.errors import InputError
from netsim.phrases import with_error
from netsim.results.cells import Row
from netsim.values import printed
from viz import style
from viz.labels import in_words, is_quantity
from viz.site import ResultLike, opened

_MOST_BINS = 60  # of a histogram
_MOST_LINES = 14  # of a sweep
_LOGARITHMIC = 50  # the ratio of an axis's greatest value to its least, from which its scale is logarithmic


def delays(result: ResultLike, ax: Axes | None = None) -> Axes:
    """Draw the histogram of an estimate's delays, or with no change, of its run lengths.

    Args:
        result: The `Result` of `estimate`, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    found = opened(result, "estimate")
    change_time = found["change_time"]
    name = "run length" if change_time is None else "delay"
    measure = found["run_length" if change_time is None else "delay"]
    values, alarmed, located = _endings(found.table("runs"), change_time)
    with style.drawing(ax) as ax:
        width = math.ceil(values.max(initial=1) / _MOST_BINS)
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


def _endings(runs: pd.DataFrame, change_time: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the lengths or delays of the runs that count, which of them alarmed, and which on an affected unit."""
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
    """Draw one figure of a sweep against one varied key, with a line for each combination of the other keys.

    Bars are 95% intervals. A hollow point is only a lower bound.

    Args:
        result: The `Result` of `sweep`, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        x: The varied key to put across; by default the numeric one with the most values.
        y: The column of the rows to draw; by default the delay, or with no change the ARL.

    Returns:
        The axes.
    """
    found = opened(result, "sweep")
    rows = found["rows"]
    vary = found["vary"]
    x = x or _usual_key(vary)
    y = y or _usual_column(rows)
    if x not in vary or not any(y in row for row in rows):
        raise InputError(f"{found.folder}: x must be one of {', '.join(vary)}, and y a column of rows.csv.")
    categories = None if is_quantity(x, vary[x]) else vary[x]
    lines = _lines(rows, [key for key in vary if key != x])
    known = [row[y] for row in rows if row.get(y)]
    with style.drawing(ax, (7, 4)) as ax:
        for number, label in enumerate(list(lines)[:_MOST_LINES]):
            _draw_line(ax, _points(lines[label], x, y, categories), label, number, joined=not categories)
        _scale_across(ax, vary[x], are_categories=bool(categories))
        if _are_far_apart(known):
            ax.set_yscale("log")
        else:
            ax.set_ylim(bottom=0)
        ax.set(xlabel=style.text(in_words(x), 70), ylabel=style.text(in_words(y), 70))
        ax.set_title(_reservations(rows, len(known), len(lines)))
        if len(vary) > 1:
            style.legend_beside(ax)
    return ax


def _usual_key(vary: dict[str, list[Any]]) -> str:
    """Return the varied key with the most values, and a quantity rather than a category."""

    def merit(key: str) -> tuple[bool, int]:
        values = vary[key]
        return is_quantity(key, values) and len(values) > 1, len(values)

    return max(vary, key=merit)


def _usual_column(rows: list[Row]) -> str:
    for column in ("delay_seconds", "delay"):
        if any(row.get(column) for row in rows):
            return column
    return "arl"


def _lines(rows: list[Row], keys: list[str]) -> dict[str, list[Row]]:
    """Return the rows of each combination of these keys, under its label."""
    lines = defaultdict(list)
    for row in rows:
        label = ", ".join(f"{key.rpartition('.')[2]} = {printed(row[key])}" for key in keys)
        lines[label].append(row)
    return lines


def _points(rows: list[Row], x: str, y: str, categories: list[Any] | None) -> np.ndarray:
    """Return a line's points from left to right, each as its place, value, standard error and censored runs."""
    points = []
    for row in rows:
        place = categories.index(row[x]) if categories else row[x]
        points.append((place, row.get(y), row.get(f"{y}_se") or 0, row["censored"] or 0))
    return np.array(sorted(points, key=lambda point: point[0]), float)


def _draw_line(ax: Axes, points: np.ndarray, label: str, number: int, joined: bool) -> None:
    places, values, errors, censored = points.T
    look = style.series(number)
    bars = style.ERRORS_IN_95 * errors
    ax.errorbar(places, values, bars, label=style.text(label, 50), ls="-" if joined else "", **look)
    is_hollow = censored > 0
    ax.plot(places[is_hollow], values[is_hollow], ls="", ms=7, mfc="white", zorder=3, **look)


def _are_far_apart(values: list[float]) -> bool:
    """Whether these values are all above 0, and far enough apart for a logarithmic scale."""
    return bool(values) and min(values) > 0 and max(values) >= _LOGARITHMIC * min(values)


def _scale_across(ax: Axes, values: list[Any], are_categories: bool) -> None:
    if are_categories:
        ax.set_xticks(range(len(values)), [style.text(_category(value), 18) for value in values])
        ax.set_xlim(-0.5, len(values) - 0.5)
    elif _are_far_apart(values):
        ax.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        style.whole_numbers(ax.xaxis, 8)


def _reservations(rows: list[Row], points: int, lines: int) -> str:
    """Return a title that says what the picture leaves out or only bounds, given how many points have a value."""
    notes = []
    if points < len(rows):
        notes.append(f"{len(rows) - points} of {len(rows)} points have no value")
    if any(row["censored"] for row in rows):
        notes.append("hollow points count runs with no alarm, and are lower bounds")
    if lines > _MOST_LINES:
        notes.append(f"the first {_MOST_LINES} of {lines} lines")
    return "; ".join(notes)


def _category(value: Any) -> str:
    """Word a value without the quotes and brackets that it is typed with."""
    if isinstance(value, list):
        return ", ".join(map(_category, value))
    return value if isinstance(value, str) else printed(value)


def study(result: ResultLike, number: int = 1, ax: Axes | None = None) -> Axes:
    """Draw one of the paper's three figures: simulated delays with 95% intervals, on their exact curves.

    Args:
        result: The `Result` of `paper`, or its folder.
        number: The study, from 1 to 3.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    table = opened(result, "paper").table()
    if number not in set(table["study"]):
        raise InputError(f"there is no study {number}. Choose 1, 2 or 3.")
    table = table[table["study"] == number]
    with style.drawing(ax, (6.4, 4.2)) as ax:
        for place, ((budget, gamma), own) in enumerate(table.groupby(["budget", "gamma"])):
            name = f"γ = {gamma:,}" if number == 1 else f"m = {budget}"
            look = style.series(place)
            ax.plot(own["pairs"], own["exact"], color=look["color"], label=f"{name}: exact")
            ax.errorbar(
                own["pairs"],
                own["delay"],
                style.ERRORS_IN_95 * own["se"],
                ls="",
                capsize=2,
                label=f"{name}: simulated",
                **look,
            )
            if number == 1:
                thin = {"color": look["color"], "lw": 1}
                ax.plot(own["pairs"], own["upper_bound"], "--", label=f"{name}: upper bound", **thin)
                ax.plot(
                    own["pairs"], own["lower_bound"], ":", label=f"{name}: asymptotic lower bound", **thin
                )
        fixed = "m = 2" if number == 1 else "γ = 100"
        ax.set_title(f"Study {number}: K = 10, ρ = {table['rho'].iloc[0]}, {fixed}")
        ax.set(xlabel="correlated pairs", ylabel="mean delay (steps)", ylim=(0, None), xlim=(0, None))
        handles = sorted(zip(*ax.get_legend_handles_labels()), key=lambda entry: entry[1].partition(":")[0])
        ax.legend(*zip(*handles))
    return ax
