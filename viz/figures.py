"""The figures of each kind of result, and saving them."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.figure import Figure

from netsim.errors import InputError, listing
from netsim.phrases import duration
from netsim.results.folder import Result
from viz import comparison, graph, style, summaries, timeline, weak_spots
from viz.history import CLOSE_UP, History, compared_histories, run_history
from viz.maps import Maps, design_name
from viz.site import ResultLike, Site, opened

FORMATS = ("png", "svg", "pdf")
TRACED = ("run", "replay")  # the commands whose results hold a trace
_MOST_FAMILIES = 12
_MOST_SIGNALS = 16
Figures = Iterator[tuple[str, Figure]]  # each with the name of its file


def plot(
    result: ResultLike,
    *,
    out: str | os.PathLike[str] | None = None,
    formats: str | Sequence[str] = "png",
    animate: bool = False,
) -> list[Path]:
    """Save every picture that suits a result.

    Args:
        result: A `Result` of any command, or its folder.
        out: The folder to write in; by default the result's own. A result that was not saved needs one.
        formats: Any of "png", "svg" and "pdf", as a list or between commas.
        animate: Whether to make a GIF of the sampling too. Only a run or a replay has one.

    Returns:
        The paths of the files.
    """
    if isinstance(formats, str):
        formats = formats.split(",")
    formats = [one.strip().lower().lstrip(".") for one in formats]
    if not formats or not set(formats) <= set(FORMATS):
        raise InputError(f"--format: '{','.join(formats)}' is not known. Choose from: {listing(FORMATS)}.")
    found = opened(result, *TRACED) if animate else opened(result, *TRACED, *_FIGURES)
    folder = destination(found, out)
    files = []
    history = run_history(found) if found["command"] in TRACED else None
    with style.styled():
        for name, figure in _run(found, history) if history else figures(found):
            for suffix in dict.fromkeys(formats):
                files.append(folder / f"{name}.{suffix}")
                save(figure, files[-1], suffix)
        if history and animate:
            from viz.animation import save_animation

            files.append(save_animation(history, folder / "sampling.gif"))
    return files


def destination(result: Result, out: str | os.PathLike[str] | None) -> Path:
    """Return the folder to write in, which is made if need be: `out`, or else the result's own."""
    if out is None and result.temporary:
        raise InputError(
            "this result was not saved, so its folder will vanish. Say where to write with out=."
        )
    folder = result.folder if out is None else Path(out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Choose another --out.") from None
    return folder


def save(figure: Figure, target: Path | IO[bytes], suffix: str, dpi: int = 170) -> None:
    """Write a figure in the format `suffix`. It holds no date, so the same result gives the same bytes."""
    undated: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(suffix)
    with style.rendering():
        figure.savefig(target, format=suffix, dpi=dpi, metadata=undated)


def figures(result: Result) -> Figures:
    """Return the figures of a result that has no trace. Call it within `style.styled()`."""
    return _FIGURES[result["command"]](result) if result["command"] in _FIGURES else iter(())


def _figure(width: float, height: float) -> Figure:
    return Figure((width, height), layout="constrained")


def _single(draw: Callable[..., object], *arguments: object, size: tuple[float, float] = (7, 4.2)) -> Figure:
    figure = _figure(*size)
    draw(*arguments, ax=figure.subplots())
    return figure


def schedule_figure(history: History) -> Figure:
    """Return a figure of the whole run, and if that merges steps or sensors, close looks at its main moments."""
    long = len(history.sensors) > timeline.MOST_BINS or history.site.size > timeline.MOST_ROWS
    moments = history.moments() if long and len(history.sensors) > CLOSE_UP else []
    tallest = 7.0 if history.site.size <= timeline.MOST_NAMED else 4.0
    tall = float(np.clip(0.125 * history.site.size + 0.6, 2.0, tallest))  # inches
    figure = _figure(9, tall + 2.3 + (4.2 if moments else 0))
    panels: Any = figure.subfigures(2, 1, height_ratios=[tall + 2.3, 4.2]) if moments else [figure]
    upper, lower = panels[0].subplots(2, 1, sharex=True, height_ratios=[tall, 1.4])
    timeline.draw_schedule(history, upper)
    timeline.draw_statistic(history, lower)
    upper.legend(
        handles=timeline.legend(history), loc="lower left", bbox_to_anchor=(0, 1), ncols=7, columnspacing=1.2
    )
    if moments:
        grid = panels[1].subplots(2, len(moments), sharex="col", height_ratios=[2.6, 1], squeeze=False)
        for (name, step), (upper, lower) in zip(moments, grid.T):
            steps_after = CLOSE_UP // (2 if name == "the change" else 8)
            stop = min(max(step + steps_after, history.first + CLOSE_UP), history.last)
            timeline.draw_schedule(history, upper, (stop - CLOSE_UP, stop), scale_bar=False)
            timeline.draw_statistic(history, lower, (stop - CLOSE_UP, stop))
            upper.set_title(f"Around {name}", fontsize=9)
            if upper is not grid[0, 0]:
                upper.set_ylabel("")
                lower.set_ylabel("")
                upper.tick_params(labelleft=history.site.size > timeline.MOST_NAMED)  # else the same rows
    return figure


def signals_figure(result: Result, history: History) -> Figure:
    """Return the figure of a replay's raw readings, with its legend."""
    figure = _figure(9, 1.2 + 0.45 * min(history.site.size, _MOST_SIGNALS))
    ax = figure.subplots()
    timeline.draw_signals(result, history, ax, _MOST_SIGNALS)
    keys = timeline.legend(history, shows_losses=False)
    ax.legend(handles=keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=7)
    return figure


def _run(result: Result, history: History) -> Figures:
    site = history.site
    yield "schedule", schedule_figure(history)
    yield from family_figures(result)
    if "signals" in result.tables:
        yield "signals", signals_figure(result, history)
    if result["command"] == "run" or len(site.links):
        size = 8, 0.8 + 7 * graph.proportions(site)
        yield "topology", _single(graph.draw_topology, result, site, size=size)


def family_figures(result: Result) -> Figures:
    """Yield the figure of the family that a search found, if there was a search."""
    if "units" in result.tables:
        size = 7, 0.6 + 6.4 * graph.proportions(Site(result, "places"))
        yield "family", _single(comparison.family, result, size=size)


def _coverage(result: Result) -> Figures:
    yield from family_figures(result)
    if "maps" in result.tables:
        maps = Maps(result)
        row = min(maps.tables)
        size = 8, 1.1 + 7 * graph.proportions(maps.site)
        yield "coverage", _single(weak_spots.draw_coverage, maps, row, design_name(result, row), size=size)


def _estimate(result: Result) -> Figures:
    yield "delays", _single(summaries.delays, result)
    yield from _coverage(result)


def _compare(result: Result) -> Figures:
    rows = result["rows"]
    yield "ranking", _single(comparison.ranking, result, size=(7.5, 1.3 + 0.3 * len(rows)))
    if len(result.table("curves")):
        yield "curves", _single(comparison.curves, result, size=(7.5, 4))
    differ_in_energy = "energy_per_step" in rows[0] and not result.summary.get("equal_lifetime")
    if differ_in_energy and sum(bool(row["delay"]) for row in rows) > 1:
        yield "energy", _single(comparison.energy, result)
    yield "families", _families_figure(result)
    if histories := compared_histories(result):
        yield "schedules", _schedules_figure(result, histories)


def _families_figure(result: Result) -> Figure:
    site = Site(result)
    families = list(result.table("units").groupby("family", sort=False))[:_MOST_FAMILIES]
    columns = 2 if len(families) == 4 else min(len(families), 3)
    lines = math.ceil(len(families) / columns)
    figure = _figure(3.6 * columns, lines * (0.4 + 3.4 * graph.proportions(site)))
    for place, (name, own) in enumerate(families, 1):
        comparison.draw_family(site, figure.add_subplot(lines, columns, place), name, own)
    return figure


def _schedules_figure(result: Result, histories: dict[str, History]) -> Figure:
    """Return a figure with one run of each row, on one axis of steps."""
    runs = {run["label"]: run for run in result["schedules"]}
    stop = _last_step_shown(result)
    tall = float(np.clip(0.11 * result["sensors"] + 0.5, 1.5, 2.6))
    figure = _figure(9, 0.8 + tall * len(runs))
    axes = figure.subplots(len(runs), 1, sharex=True, squeeze=False)[:, 0]
    periods = {row["label"]: row.get("period") for row in result["rows"]}
    for ax, (label, history) in zip(axes, histories.items()):
        timeline.draw_schedule(history, ax, (1, stop))
        run = runs[label]
        end = f"no alarm in {run['steps']:,} steps"
        if run["alarm_time"]:
            end = f"{'alarm' if run['located'] else 'alarm by chance'} at step {run['alarm_time']:,}"
        if len(set(periods.values())) > 1:
            end += f", with a step every {duration(periods[label])}"
        ax.set(xlim=(0.5, stop + 0.5), title=f"{style.text(label, 50)}: {end}")
    axes[-1].set_xlabel(f"step (one run of each, on the same change{_moved_change(result)})")
    figure.legend(handles=timeline.legend(next(iter(histories.values()))), loc="outside upper right", ncols=5)
    return figure


def _last_step_shown(result: Result) -> int:
    """Return a step a while after the last true alarm, so that a blind row's long run does not squeeze the others."""
    runs = result["schedules"]
    if detections := [run["steps"] for run in runs if run.get("located")]:
        stop = int(1.08 * max(detections))
    else:
        stop = min(max(run["steps"] for run in runs), result["schedule_change_time"] + 500)
    return max(stop, 10)


def _moved_change(result: Result) -> str:
    """Return a clause on when the change of the schedules comes, if that is not when the scenario says."""
    shown = result["schedule_change_time"]
    stated = result.summary.get("change_time", shown)
    if shown == stated:
        return ""
    if stated == "steady":
        return f"; here it comes after step {shown:,}"
    return f"; here it comes after step {shown:,}, not at the scenario's time, {stated}"


_FIGURES: dict[str, Callable[[Result], Figures]] = {
    "compare": _compare,
    "estimate": _estimate,
    "analyze": _coverage,
    "plan": _coverage,
    "sweep": lambda result: iter([("sweep", _single(summaries.sweep, result))]),
    "paper": lambda result: ((f"study-{n}", _single(summaries.study, result, n)) for n in (1, 2, 3)),
}
