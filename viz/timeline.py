"""Pictures against time: the schedule, the statistic and a recording's signals."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import PowerNorm, to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from netsim.results.folder import Result
from viz import style
from viz.history import History, Shares, run_history
from viz.site import ResultLike, opened

MOST_BINS = 500  # columns of a schedule, beyond which steps are merged
MOST_ROWS = 200  # and its rows, beyond which sensors are
MOST_NAMED = 60  # sensors, up to which a row is tall enough for its name and its tint
Steps = tuple[int, int] | None  # the first and the last to draw, or None for all
_NAMES_PER_INCH = 9
_ALARM_MARK: dict[str, Any] = {
    "marker": "D",
    "mfc": "white",
    "mec": style.ALARM,
    "mew": 1.3,
    "ms": 5.5,
    "ls": "",
}
_CHANGE_LINE: dict[str, Any] = {"color": style.CHANGE, "ls": "--", "lw": 1.2}


def schedule(result: ResultLike, ax: Axes | None = None, *, steps: Steps = None) -> Axes:
    """Draw which sensors were read at each step, with the losses, the change and the alarms.

    Args:
        result: The `Result` of `run` or `replay`, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        steps: The first and the last step to draw; by default all. Where they are many, a shade is a share of them.

    Returns:
        The axes.
    """
    history = run_history(opened(result, "run", "replay"))
    with style.drawing(ax, (8, 4)) as ax:
        draw_schedule(history, ax, steps)
        ax.legend(handles=legend(history), loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
        ax.set_xlabel("step")
    return ax


def statistic(result: ResultLike, ax: Axes | None = None, *, steps: Steps = None) -> Axes:
    """Draw the detector's statistic at each step, with its threshold, the change and the alarms.

    Args:
        result: The `Result` of `run` or `replay`, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        steps: The first and the last step to draw; by default all.

    Returns:
        The axes.
    """
    history = run_history(opened(result, "run", "replay"))
    with style.drawing(ax, (8, 2.4)) as ax:
        draw_statistic(history, ax, steps)
    return ax


def signals(result: ResultLike, ax: Axes | None = None, *, most: int = 12) -> Axes:
    """Draw a replay's raw readings, each sensor scaled to its own band, with those that alarmed first on top.

    Args:
        result: The `Result` of `replay`, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        most: The most sensors to draw.

    Returns:
        The axes.
    """
    found = opened(result, "replay")
    with style.drawing(ax, (8, 5)) as ax:
        draw_signals(found, run_history(found), ax, most)
    return ax


def _rows(history: History, start: int, stop: int) -> tuple[np.ndarray, list[str]]:
    """Return each sensor's row or −1, and the rows' names. Of many sensors, a close look shows only those involved."""
    site = history.site
    shown = np.arange(site.size)
    if site.size > MOST_NAMED and stop - start < MOST_BINS:
        read = history.sensors[history.rows(start, stop)]
        if len(read):
            shown = np.union1d(read[read >= 0], np.flatnonzero(site.lag == 0)[:20]).astype(int)
    size = math.ceil(len(shown) / MOST_ROWS)  # sensors in a row
    row_of = np.full(site.size, -1)
    row_of[shown] = np.arange(len(shown)) // size
    names = [site.labels[sensor] for sensor in shown[::size]]
    for sensor in shown[site.lag[shown] == 0][::-1]:  # a row of several goes by its affected one
        names[row_of[sensor]] = site.labels[sensor]
    return row_of, names


def draw_schedule(history: History, ax: Axes, steps: Steps = None, scale_bar: bool = True) -> None:
    """Draw the picture of `schedule` without its legend. `scale_bar` explains the shades, where they are shares."""
    start, stop = history.span(steps)
    row_of, names = _rows(history, start, stop)
    shares = history.shares(start, stop, row_of, MOST_BINS)
    # Whether a cell is one sensor at one step.
    is_exact = stop - start < MOST_BINS and len(names) == (row_of >= 0).sum()
    norm = PowerNorm(0.6, 0, 1 if is_exact else _darkest_share(shares), clip=True)
    background = _background(history, shares, row_of)
    image = _painted(background, norm(shares.arrived), style.READ)
    if is_exact:
        image = _painted(image, norm(shares.lost), style.LOST)
    else:  # mixed colours would be mud, so the losses take the foot of each row
        losses = _painted(background, norm(shares.lost), style.LOST)
        foot = np.where(shares.lost[..., None] > 0, losses, image)
        image = np.stack([image, image, foot], axis=1).reshape(-1, image.shape[1], 3)
    ax.imshow(image, aspect="auto", interpolation="nearest", extent=_extent(shares))
    if not is_exact and scale_bar:
        bar = ax.figure.colorbar(ScalarMappable(norm, style.SHARES), cax=ax.inset_axes((1.012, 0, 0.015, 1)))
        bar.set_label("share of steps read")
        bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    affected = np.unique(row_of[(history.site.lag == 0) & (row_of >= 0)])
    _name_rows(ax, names, affected)
    if len(names) > MOST_NAMED:  # a row is too thin to show its tint
        left_edge = ax.get_yaxis_transform()
        ax.plot([0] * len(affected), affected, ">", color=style.CHANGE, transform=left_edge, clip_on=False)
    _mark(history, ax, start, stop, row_of)


def _darkest_share(shares: Shares) -> float:
    """Return the share of the steps that takes the full colour. A few cells above it must not make the rest pale."""
    read = shares.arrived + shares.lost
    return max(float(np.quantile(read[read > 0], 0.995)), 1e-9) if read.any() else 1


def _background(history: History, shares: Shares, row_of: np.ndarray) -> np.ndarray:
    """Return the colour of each cell before its readings: white, or a tint where it has changed, is down or cut off."""
    middles = (shares.edges[:-1] + shares.edges[1:]) / 2
    image = np.ones((*shares.arrived.shape, 3))
    if history.change_time is not None:
        lags = np.full(len(image), np.inf)
        np.minimum.at(lags, row_of[row_of >= 0], history.site.lag[row_of >= 0])
        image[middles > history.change_time + lags[:, None]] = to_rgb(style.AFFECTED)
    for outage in history.outages:
        if not outage.is_of_link and row_of[outage.node] >= 0:
            during = slice(*np.searchsorted(middles, [outage.first - 0.5, outage.last + 0.5]))
            colour = style.CUT_OFF if outage.state == "unreachable" else style.DOWN
            image[row_of[outage.node], during] = to_rgb(colour)
    return image


def _painted(image: np.ndarray, strength: np.ndarray, colour: str) -> np.ndarray:
    """Return the image with each cell moved towards the colour, by a strength from 0 to 1."""
    return image + np.asarray(strength)[..., None] * (np.array(to_rgb(colour)) - image)


def _extent(shares: Shares) -> tuple[float, float, float, float]:
    """Return the left, right, bottom and top of an image of the shares. Its last bin is as wide as the others."""
    rows, bins = shares.arrived.shape
    left = shares.edges[0]
    return left, left + (shares.edges[1] - left) * bins, rows - 0.5, -0.5


def _name_rows(ax: Axes, names: list[str], affected: np.ndarray) -> None:
    """Name as many rows as there is room for, and the affected ones in bold."""
    inches = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    room = max(int(inches * _NAMES_PER_INCH), 4)
    every = math.ceil(len(names) / room) * (1 if len(names) <= MOST_NAMED else 2)
    special = affected[np.diff(affected, prepend=-every) >= every / 2][:room].tolist()
    ticks = [
        row for row in range(0, len(names), every) if all(abs(row - own) >= every * 0.7 for own in special)
    ]
    ticks = sorted({*ticks, *special})
    ax.set_yticks(ticks, [style.text(names[row], 60) for row in ticks], fontsize=7 if len(ticks) > 20 else 8)
    for row, label in zip(ticks, ax.get_yticklabels()):
        if row in special:
            label.set(color=style.CHANGE, fontweight="bold")
    ax.set_ylabel("sensor")


def _mark(history: History, ax: Axes, start: int, stop: int, row_of: np.ndarray | None) -> None:
    """Mark the change, labelled events and the alarms: on the sensors' rows, or else on the statistic."""
    if history.change_time is not None and start - 1 <= history.change_time <= stop:
        ax.axvline(history.change_time + 0.5, clip_on=False, zorder=4, **_CHANGE_LINE)
    for event in history.events[:1_000]:
        ax.axvspan(event["step"] - 0.5, event["last_step"] + 0.5, color=style.CHANGE, alpha=0.13, lw=0)
    inside = [alarm for alarm in history.alarms if start <= alarm["step"] <= stop]
    if row_of is None:
        # Where an earlier netsim saved one threshold for all, a sensor's own may lie below it.
        points = [
            (alarm["step"], min(history.level, history.evidence[alarm["step"] - history.first]))
            for alarm in inside
            if alarm["by_policy"]
        ]
    else:
        points = [(alarm["step"], row_of[k]) for alarm in inside for k in alarm["sensors"] if row_of[k] >= 0]
    if points:
        crowded: dict[str, Any] = {"ms": 2.5, "mew": 0.6} if len(inside) > 60 else {}
        ax.plot(
            *zip(*points), clip_on=False, zorder=5, rasterized=len(points) > 2_000, **_ALARM_MARK | crowded
        )
    ax.set_xlim(start - 0.5, stop + 0.5)
    style.whole_numbers(ax.xaxis, 7 if ax.get_position().width > 0.5 else 3)


def draw_statistic(history: History, ax: Axes, steps: Steps = None) -> None:
    """Draw the picture of `statistic`. Over many steps it is the band from the lowest to the highest of each bin."""
    start, stop = history.span(steps)
    values = history.evidence[history.rows(start, stop)]
    width = math.ceil((stop - start + 1) / (3 * MOST_BINS))  # steps in a bin
    if width == 1:
        ax.plot(np.arange(start, start + len(values)), values, color=style.READ, lw=0.9)
    else:
        starts = np.arange(0, len(values), width)
        low = np.minimum.reduceat(values, starts)
        high = np.maximum.reduceat(values, starts)
        ax.fill_between(start + starts + (width - 1) / 2, low, high, color=style.READ, lw=0.3)
    level = history.level
    name = f"{history.threshold_name} {level:.3g}"
    label = "statistic"
    if history.thresholds is not None:
        name = "threshold of the sensor suspected"
        label = "statistic ÷\nthreshold"
        if steps is None:
            name += "; to reach it again within an incident is no new alarm"
    ax.axhline(level, color=style.INK, lw=0.9, ls=":")
    where: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
    ax.annotate(name, (0, level), (4, 4), fontsize=8, **where)
    ax.set_ylim(max(values.min(initial=0), -0.5 * level) - 0.05 * level, 1.4 * level)
    ax.set(xlabel="step", ylabel=label)
    _mark(history, ax, start, stop, None)


def draw_signals(result: Result, history: History, ax: Axes, most: int) -> None:
    """Draw the picture of `signals`. Behind each signal are the steps at which it was read."""
    table = result.table("signals")
    names = list(dict.fromkeys(table["sensor"]))[:most]
    row_of = np.full(history.site.size, -1)
    row_of[history.site.places(list(names))] = range(len(names))
    shares = history.shares(history.first, history.last, row_of, MOST_BINS)
    ax.imshow(
        shares.arrived,
        cmap=style.SHARES,
        vmin=0,
        vmax=1.7,
        aspect="auto",
        interpolation="nearest",
        extent=_extent(shares),
    )
    for row, name in enumerate(names):
        own = table[table["sensor"] == name]
        both = own[["low", "high"]].to_numpy(float)
        if not np.isnan(both).all():
            low = np.nanmin(both)
            high = np.nanmax(both)
            heights = row + 0.42 - 0.84 * (both.ravel() - low) / (high - low or 1)
            ax.plot(own["step"].to_numpy().repeat(2), heights, color=style.INK, lw=0.45)
    _name_rows(ax, [history.site.labels[history.site.place[name]] for name in names], np.zeros(0, int))
    _mark(history, ax, history.first, history.last, row_of)
    part = f"; {len(names)} of the {history.site.size:,} sensors" if len(names) < history.site.size else ""
    ax.set_xlabel(f"step (row of the data){part}")
    if "time" in table and table["time"].notna().any():
        times = table.drop_duplicates("step")
        ticks = times.iloc[np.unique(np.linspace(0, len(times) - 1, 11).astype(int)[1::2])]
        labels = [f"{step:,}\n{style.text(time, 25)}" for step, time in zip(ticks["step"], ticks["time"])]
        ax.set_xticks(ticks["step"], labels, fontsize=8)


def legend(history: History, shows_losses: bool = True) -> list[Any]:
    """Return the legend's entries for whatever a schedule of this history shows."""
    states = {outage.state for outage in history.outages if not outage.is_of_link}
    entries = [
        (True, Patch(color=style.READ, label="read")),
        (shows_losses and history.lost.any(), Patch(color=style.LOST, label="lost or missing")),
        (states - {"unreachable"}, Patch(color=style.DOWN, label="dead or failed")),
        ("unreachable" in states, Patch(color=style.CUT_OFF, label="unreachable")),
        (
            history.change_time is not None and history.change_time <= history.last,
            Line2D([], [], label="change", **_CHANGE_LINE),
        ),
        (history.has_changed, Patch(color=style.AFFECTED, label="affected sensor")),
        (history.events, Patch(color=style.CHANGE, alpha=0.2, label="labelled event")),
        (history.alarms, Line2D([], [], label="alarm", **_ALARM_MARK)),
    ]
    return [handle for shown, handle in entries if shown]
