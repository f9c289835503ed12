"""Pictures against time: the schedule, the statistic and a recording's signals."""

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
from viz.history import History, run_history
from viz.site import ResultLike, opened

MOST_BINS, MOST_ROWS, MOST_NAMED = 500, 200, 60
Steps = tuple[int, int] | None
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
    """Sensors against time for a run or a replay, or for the `steps` (first, last) of it."""
    history = run_history(opened(result, "run", "replay"))
    with style.drawing(ax, (8, 4)) as ax:
        draw_schedule(history, ax, steps)
        ax.legend(handles=legend(history), loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
        ax.set_xlabel("step")
    return ax


def statistic(result: ResultLike, ax: Axes | None = None, *, steps: Steps = None) -> Axes:
    """The statistic and its threshold."""
    history = run_history(opened(result, "run", "replay"))
    with style.drawing(ax, (8, 2.4)) as ax:
        draw_statistic(history, ax, steps)
    return ax


def signals(result: ResultLike, ax: Axes | None = None, *, most: int = 12) -> Axes:
    """A replay's raw readings, each scaled to its own band, the sensors that alarmed first on top."""
    found = opened(result, "replay")
    with style.drawing(ax, (8, 5)) as ax:
        draw_signals(found, run_history(found), ax, most)
    return ax


def _rows(history: History, start: int, stop: int) -> tuple[np.ndarray, list[str]]:
    """Each sensor's row, and the rows' names. Of many sensors, a close look shows only those involved."""
    site = history.site
    shown = np.arange(site.size)
    if site.size > MOST_NAMED and stop - start < MOST_BINS:
        read = history.sensors[history.rows(start, stop)]
        shown = (
            np.union1d(read[read >= 0], np.flatnonzero(site.lag == 0)[:20]).astype(int)
            if len(read)
            else shown
        )
    size = -(-len(shown) // MOST_ROWS)
    row_of = np.full(site.size, -1)
    row_of[shown] = np.arange(len(shown)) // size
    names = [site.labels[sensor] for sensor in shown[::size]]
    for sensor in shown[site.lag[shown] == 0][::-1]:  # a row of several goes by its affected one
        names[row_of[sensor]] = site.labels[sensor]
    return row_of, names


def draw_schedule(history: History, ax: Axes, steps: Steps = None, scale_bar: bool = True) -> None:
    start, stop = history.span(steps)
    row_of, names = _rows(history, start, stop)
    shares = history.shares(start, stop, row_of, MOST_BINS)
    middles = (shares.edges[:-1] + shares.edges[1:]) / 2
    image = np.ones((*shares.arrived.shape, 3))
    affected = np.unique(row_of[(history.site.lag == 0) & (row_of >= 0)])
    if history.change_time is not None:
        lags = np.full(len(names), np.inf)
        np.minimum.at(lags, row_of[row_of >= 0], history.site.lag[row_of >= 0])
        image[middles > history.change_time + lags[:, None]] = to_rgb(style.AFFECTED)
    for sensor, other, first, last, state in history.outages:
        if other < 0 and row_of[sensor] >= 0:
            during = slice(*np.searchsorted(middles, [first - 0.5, last + 0.5]))
            image[row_of[sensor], during] = to_rgb(style.CUT_OFF if state == "unreachable" else style.DOWN)
    exact = stop - start < MOST_BINS and len(names) == (row_of >= 0).sum()
    read = shares.arrived + shares.lost
    norm = PowerNorm(
        0.6, 0, 1 if exact else max(np.quantile(read[read > 0], 0.995), 1e-9) if read.any() else 1, clip=True
    )

    def painted(base: np.ndarray, share: np.ndarray, colour: str) -> np.ndarray:
        return base + np.asarray(norm(share))[..., None] * (np.array(to_rgb(colour)) - base)

    upper = painted(image, shares.arrived, style.READ)
    if exact:
        image = painted(upper, shares.lost, style.LOST)
    else:  # mixed colours would be mud, so the losses take the foot of each row
        foot = np.where(shares.lost[..., None] > 0, painted(image, shares.lost, style.LOST), upper)
        image = np.stack([upper, upper, foot], axis=1).reshape(-1, len(middles), 3)
    right = shares.edges[0] + (shares.edges[1] - shares.edges[0]) * len(middles)
    ax.imshow(
        image, aspect="auto", interpolation="nearest", extent=(shares.edges[0], right, len(names) - 0.5, -0.5)
    )
    if not exact and scale_bar:
        bar = ax.figure.colorbar(ScalarMappable(norm, style.SHARES), cax=ax.inset_axes((1.012, 0, 0.015, 1)))
        bar.set_label("share of steps read")
        bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    _name_rows(ax, names, affected)
    if len(names) > MOST_NAMED:  # a row is too thin to show its tint
        ax.plot(
            [0] * len(affected),
            affected,
            ">",
            color=style.CHANGE,
            transform=ax.get_yaxis_transform(),
            clip_on=False,
        )
    _mark(history, ax, start, stop, row_of)


def _name_rows(ax: Axes, names: list[str], affected: np.ndarray) -> None:
    room = max(int(ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi * 9), 4)
    every = -(-len(names) // room) * (1 if len(names) <= MOST_NAMED else 2)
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
    """The change, labelled events and the alarms: on the sensors' rows, or else on the statistic."""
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
    """Over many steps it is the band between the lowest and highest value of each bin."""
    start, stop = history.span(steps)
    values, width = history.evidence[history.rows(start, stop)], -(-(stop - start + 1) // (3 * MOST_BINS))
    if width == 1:
        ax.plot(np.arange(start, start + len(values)), values, color=style.READ, lw=0.9)
    else:
        starts = np.arange(0, len(values), width)
        low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
        ax.fill_between(start + starts + (width - 1) / 2, low, high, color=style.READ, lw=0.3)
    level = history.level
    name, label = f"{history.threshold_name} {level:.3g}", "statistic"
    if history.thresholds is not None:
        name, label = "threshold of the sensor suspected", "statistic ÷\nthreshold"
        if steps is None:
            name += "; to reach it again within an incident is no new alarm"
    ax.axhline(level, color=style.INK, lw=0.9, ls=":")
    where: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
    ax.annotate(name, (0, level), (4, 4), fontsize=8, **where)
    ax.set_ylim(max(values.min(initial=0), -0.5 * level) - 0.05 * level, 1.4 * level)
    ax.set(xlabel="step", ylabel=label)
    _mark(history, ax, start, stop, None)


def draw_signals(result: Result, history: History, ax: Axes, most: int) -> None:
    """Behind each signal, the steps at which it was read."""
    table = result.table("signals")
    names = list(dict.fromkeys(table["sensor"]))[:most]
    row_of = np.full(history.site.size, -1)
    row_of[history.site.places(list(names))] = range(len(names))
    shares = history.shares(history.first, history.last, row_of, MOST_BINS)
    extent = (
        shares.edges[0],
        shares.edges[0] + np.diff(shares.edges)[0] * shares.arrived.shape[1],
        len(names) - 0.5,
        -0.5,
    )
    ax.imshow(
        shares.arrived,
        cmap=style.SHARES,
        vmin=0,
        vmax=1.7,
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )
    for row, name in enumerate(names):
        own = table[table["sensor"] == name]
        both = own[["low", "high"]].to_numpy(float)
        if not np.isnan(both).all():
            low, high = np.nanmin(both), np.nanmax(both)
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
    states = {state for _, other, _, _, state in history.outages if other < 0}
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
