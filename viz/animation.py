"""A GIF of the sampling moving over the graph."""

import math
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from PIL import Image

from viz import graph, style, timeline
from viz.history import History

_MOST_FRAMES = 160  # steps, up to which each has a frame of its own
_OVERVIEW_FRAMES = 60  # into which a longer run is divided
_CLOSE_UP = 14  # steps on either side of the change or an alarm, which have their own frames even then
# Milliseconds for which a frame is shown.
_PAUSE = 160
_PAUSE_AT_ALARM = 900
_PAUSE_AT_END = 2_000


def frames(history: History) -> list[tuple[int, int]]:
    """Return each frame's first and last step: single steps near the change and the alarms, stretches elsewhere."""
    steps = len(history.sensors)
    stride = 1 if steps <= _MOST_FRAMES else math.ceil(steps / _OVERVIEW_FRAMES)
    starts = set(range(history.first, history.last + 1, stride))
    for _, step in history.moments():
        starts.update(range(max(step - _CLOSE_UP, history.first), min(step + _CLOSE_UP, history.last) + 1))
    ordered = sorted(starts) or [history.first]
    return [(start, max(after - 1, start)) for start, after in zip(ordered, [*ordered[1:], history.last + 1])]


def save_animation(history: History, path: Path) -> Path:
    """Save the GIF at `path`, and return that. Each frame is drawn over a copy of what stays the same."""
    site = history.site
    tall = 0.6 + 5.6 * graph.proportions(site)
    figure = Figure((6.4, tall + 1.7), dpi=100, layout="constrained")
    canvas = FigureCanvasAgg(figure)
    above, below = figure.subplots(2, 1, height_ratios=[tall, 1.2])
    graph.draw_site(site, above, c="#FFFFFF")
    graph.name_sensors(site, above, site.lag == 0)
    timeline.draw_statistic(history, below)
    title = above.set_title(" ")
    with style.rendering():
        canvas.draw()
    figure.set_layout_engine("none")
    background = canvas.copy_from_bbox(figure.bbox)
    above.set_autoscale_on(False)
    changed = graph.draw_pairs(site, above, site.changed, color=style.CHANGE, lw=2.5)
    affected = graph.ring(site, above, site.affected, style.CHANGE, 1.0)
    lit = above.scatter([], [], s=max(site.dot_area, 12), lw=0)
    down = graph.ring(site, above, [], style.INK, 0.7, "X")
    alarmed = graph.ring(site, above, [], style.ALARM, 2.0)
    cursor = below.axvline(history.first, color=style.INK, lw=1.5)
    images = []
    pauses = []
    for start, stop in frames(history):
        read = history.sensors[history.rows(start, stop)]
        lost = history.lost[history.rows(start, stop)]
        counts = np.bincount(read[read >= 0], minlength=site.size)
        colours = style.SHARES((counts / max(counts.max(), 1)) ** 0.6)
        if start == stop:
            colours[read[lost]] = to_rgba(style.LOST)
        lit.set(offsets=site.points[counts > 0], facecolor=colours[counts > 0])
        alarms = _named_by_alarms(history, start, stop)
        down.set_offsets(site.points[_down_at(history, stop)])
        alarmed.set_offsets(site.points[alarms])
        cursor.set_xdata([stop, stop])
        when = f"Step {start:,}" if start == stop else f"Steps {start:,} to {stop:,}, as sampling shares"
        title.set_text(when + (": alarm" if alarms else ""))
        reached = site.reached(0 if history.change_time is None else stop - history.change_time)
        affected.set_offsets(site.points[reached])
        changed.set_segments(list(site.paths(site.changed[reached[site.changed].all(axis=1)])))
        canvas.restore_region(background)
        for artist in [changed, lit, affected, down, alarmed, cursor, title]:
            figure.draw_artist(artist)
        images.append(
            Image.fromarray(np.array(canvas.buffer_rgba()))
            .convert("RGB")
            .quantize(128, Image.Quantize.FASTOCTREE)
        )
        pauses.append(_PAUSE_AT_ALARM if alarms and start == stop else _PAUSE)
    images[0].save(
        path, save_all=True, append_images=images[1:], duration=[*pauses[:-1], _PAUSE_AT_END], loop=0
    )
    return path


def _down_at(history: History, step: int) -> list[int]:
    """Return the sensors that are dead or have failed at this step."""
    now = [outage for outage in history.outages if outage.first <= step <= outage.last]
    return [outage.node for outage in now if not outage.is_of_link and outage.state != "unreachable"]


def _named_by_alarms(history: History, start: int, stop: int) -> list[int]:
    alarms = [alarm for alarm in history.alarms if start <= alarm["step"] <= stop]
    return [sensor for alarm in alarms for sensor in alarm["sensors"]]
