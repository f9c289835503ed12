"""A GIF of the sampling moving over the graph."""

from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from PIL import Image

from viz import graph, style, timeline
from viz.history import History

_MOST_FRAMES, _CLOSE_UP, _OVERVIEW_FRAMES = 160, 14, 60


def frames(history: History) -> list[tuple[int, int]]:
    """First and last step of each frame: single steps near the change and the alarms, stretches elsewhere."""
    starts = set(
        range(
            history.first,
            history.last + 1,
            1 if len(history.sensors) <= _MOST_FRAMES else -(-len(history.sensors) // _OVERVIEW_FRAMES),
        )
    )
    for _, step in history.moments():
        starts.update(range(max(step - _CLOSE_UP, history.first), min(step + _CLOSE_UP, history.last) + 1))
    ordered = sorted(starts) or [history.first]
    return [(start, max(after - 1, start)) for start, after in zip(ordered, [*ordered[1:], history.last + 1])]


def save_animation(history: History, path: Path) -> Path:
    """What stays the same is drawn once, and each frame is drawn over a copy of it."""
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
    down, alarmed = (
        graph.ring(site, above, [], style.INK, 0.7, "X"),
        graph.ring(site, above, [], style.ALARM, 2.0),
    )
    cursor = below.axvline(history.first, color=style.INK, lw=1.5)
    images, pauses = [], []
    for start, stop in frames(history):
        read, lost = history.sensors[history.rows(start, stop)], history.lost[history.rows(start, stop)]
        counts = np.bincount(read[read >= 0], minlength=site.size)
        colours = style.SHARES((counts / max(counts.max(), 1)) ** 0.6)
        if start == stop:
            colours[read[lost]] = to_rgba(style.LOST)
        lit.set(offsets=site.points[counts > 0], facecolor=colours[counts > 0])
        out = [
            k
            for k, other, first, last, state in history.outages
            if other < 0 and first <= stop <= last and state != "unreachable"
        ]
        alarms = [k for alarm in history.alarms if start <= alarm["step"] <= stop for k in alarm["sensors"]]
        down.set_offsets(site.points[out])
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
        pauses.append(900 if alarms and start == stop else 160)
    images[0].save(path, save_all=True, append_images=images[1:], duration=[*pauses[:-1], 2_000], loop=0)
    return path
