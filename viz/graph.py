"""The sensors in their places."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import PowerNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from netsim.results.folder import Result
from viz import style
from viz.routes import Nodes, curves, route_table
from viz.site import MOST_NAMED, ResultLike, Site, opened

_MOST_STAGES = 5  # of a change that spreads, in a legend
_MOST_OUTLINED = 2_000  # sensors
_CROWDED = 0.06  # of the site's extent: about a dot and its name


def proportions(site: Site) -> float:
    """Return a height for a picture of the site, as a share of its width."""
    across, up = np.ptp(site.points, axis=0)
    return float(np.clip(up / (across or 1) + 0.08, 0.3, 0.85))


def draw_pairs(site: Site, ax: Axes, pairs: np.ndarray, **look: Any) -> LineCollection:
    """Draw a line between the sensors of each pair, and return the lines."""
    lines = LineCollection(site.paths(pairs), rasterized=len(pairs) > 5_000, **look)  # type: ignore[arg-type]
    ax.add_collection(lines)
    return lines


def draw_site(site: Site, ax: Axes, scale: float = 1.0, **fill: Any) -> PathCollection:
    """Draw the links and the sensors, and return the sensors' dots.

    `scale` multiplies the dots' area, and `fill` has their colours as `Axes.scatter` takes them.
    """
    links = site.drawn_links
    draw_pairs(site, ax, links, color=style.FAINT, lw=0.8 if len(links) < 500 else 0.25, zorder=1)
    are_specks = site.size > _MOST_OUTLINED
    outline = 0.15 if site.is_crowded else 0.6
    dots = ax.scatter(
        site.points[:, 0],
        site.points[:, 1],
        s=site.dot_area * scale,
        zorder=3,
        rasterized=are_specks,
        edgecolors="#555555",
        linewidths=0 if are_specks else outline,
        **fill,
    )
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.07)
    ax.set_axis_off()
    return dots


def ring(site: Site, ax: Axes, which: Any, colour: str, growth: float, marker: str = "o") -> PathCollection:
    """Draw and return hollow markers on the sensors that `which` selects, `growth` times a dot's area."""
    area = max(site.dot_area, 25) * growth
    return ax.scatter(
        site.points[which, 0],
        site.points[which, 1],
        s=area,
        marker=marker,
        facecolors="none",
        edgecolors=colour,
        lw=1.6,
        zorder=4,
    )


def crowded_from_above(site: Site) -> np.ndarray:
    """Return by sensor whether another is close above it, and none close below."""
    apart = site.points[None, :] - site.points[:, None]
    close = np.hypot(apart[..., 0], apart[..., 1]) < _CROWDED * np.ptp(site.points, axis=0).max()
    rise = apart[..., 1]
    return (close & (rise > 0)).any(axis=1) & ~(close & (rise < 0)).any(axis=1)


def name_sensors(site: Site, ax: Axes, always: np.ndarray, scale: float = 1.0) -> None:
    """Write the names of a few sensors, or of many, only some of those in `always`. `scale` is that of their dots."""
    few = site.size <= MOST_NAMED
    # In points, from a dot's centre to clear of its ring.
    lift = np.sqrt(max(site.dot_area * scale, 25)) * 0.85 + 2
    named = np.arange(site.size) if few else np.flatnonzero(always)[:8]
    lowered = crowded_from_above(site) if few else np.arange(len(named)) % 2 == 1
    for sensor, below in zip(named, lowered):
        place: dict[str, Any] = {
            "xytext": (0, -lift if below else lift),
            "textcoords": "offset points",
            "va": "top" if below else "baseline",
        }
        ax.annotate(
            style.text(site.labels[sensor], 60),
            site.points[sensor],
            ha="center",
            fontsize=7.5,
            zorder=6,
            bbox={"facecolor": "white", "alpha": 0.7, "lw": 0, "pad": 0.6},
            **place,
        )


def draw_scale(site: Site, ax: Axes) -> None:
    """Draw a scale bar below the site's left corner, if the picture is to scale."""
    if bar := site.scale_bar():
        length, words = bar
        left, bottom = site.points.min(axis=0) - [0, 0.06 * site.extent]
        ax.plot([left, left + length], [bottom, bottom], "|-", color=style.INK, lw=1, ms=5)
        ax.annotate(
            words, (left + length, bottom), (5, 0), textcoords="offset points", va="center", fontsize=8
        )


def key(label: str, colour: str, marker: str = "") -> Line2D:
    """Return an entry for a legend: a hollow marker, or with none, a line."""
    return Line2D(
        [],
        [],
        color=colour,
        marker=marker,
        ls="" if marker else "-",
        lw=2.5,
        mfc="none",
        mew=1.5,
        ms=8,
        label=label,
    )


def mark(
    site: Site, ax: Axes, label: str, which: np.ndarray, colour: str, growth: float, marker: str = "o"
) -> list[Line2D]:
    """Draw a `ring` on each sensor for which `which` is true. Return its entry for the legend, if any was drawn."""
    if not which.any():
        return []
    ring(site, ax, which, colour, growth, marker)
    return [key(label, colour, marker)]


def draw_radio(nodes: Nodes, hops: np.ndarray, gateways: list[int], ax: Axes) -> list[Line2D]:
    """Draw the routes, and the nodes that are no sensors. Return their entries for the legend."""
    site = nodes.site
    keys = []
    if len(hops):
        start, middle, tip, left, right = nodes.arrows(hops).transpose(1, 0, 2)
        # Over the dots, where there is room, so that a hop which must cross one is seen to go on.
        weight, layer = (0.4, 2) if site.is_crowded else (1.3, 3.5)
        for lines in (curves(start, middle, tip), np.stack([left, tip, right], axis=1)):
            ax.add_collection(LineCollection(list(lines), color=style.RADIO, lw=weight, zorder=layer))
        keys.append(key("radio hop, towards the gateway", style.RADIO))
    for node in range(site.size, len(nodes.names)):
        ax.plot(*nodes.points[node], "s" if node in gateways else "o", color=style.RADIO, ms=8, zorder=4)
        name = style.text(nodes.labels[node], 16)
        ax.annotate(name, nodes.points[node], (0, 8), textcoords="offset points", ha="center", fontsize=7.5)
    if len(nodes.names) > site.size:
        keys.append(Line2D([], [], color=style.RADIO, marker="o", ls="", label=nodes.relay_words))
    return keys


def topology(result: ResultLike, ax: Axes | None = None) -> Axes:
    """Draw the site with each sensor's share of the polls, the change, the routes and the unit that alarmed.

    Args:
        result: The `Result` of `run` or `replay`, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    found = opened(result, "run", "replay")
    with style.drawing(ax, (7, 5)) as ax:
        draw_topology(found, Site(found), ax)
    return ax


def _draw_spread(site: Site, ax: Axes, reached: np.ndarray, change_time: int) -> list[Line2D]:
    """Draw a halo round each sensor that the change reached in the run, paler for each hop. Return legend entries."""
    lags = np.unique(site.lag[reached])
    keys = []
    for number, lag in enumerate(lags):
        colour = style.SPREAD(1 - number / len(lags))
        area = max(site.dot_area, 12) * 3.2
        x, y = site.points[site.lag == lag].T
        ax.scatter(x, y, s=area, color=colour, lw=0, zorder=2)
        if number % math.ceil(len(lags) / _MOST_STAGES) == 0:
            label = f"changed from step {change_time + lag + 1:,.0f}"
            keys.append(Line2D([], [], color=colour, marker="o", ls="", ms=10, label=label))
    return keys


def draw_topology(result: Result, site: Site, ax: Axes) -> None:
    """Draw the picture of `topology`, for a caller that has the site and has set the style."""
    share = site.table["share"].to_numpy(float)
    dots = draw_site(site, ax, c=share, cmap=style.SHARES, norm=PowerNorm(0.6, 0, share.max() or 1))
    bar = ax.figure.colorbar(dots, ax=ax, shrink=0.7, aspect=28, label="share of steps read")
    bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
    keys = [key("sensing link", style.FAINT)] if len(site.links) else []
    keys += _draw_change(result, site, ax)
    alarm_label, alarmed = _alarm_to_show(result, site)
    keys += mark(site, ax, alarm_label, alarmed, style.ALARM, 2.0)
    keys += mark(site, ax, "gateway", site.flag("gateway"), style.RADIO, 1.7, "s")
    keys += mark(site, ax, "dead or failed", _in_state(result, site, "down"), style.INK, 0.7, "X")
    keys += mark(site, ax, "unreachable", _in_state(result, site, "unreachable"), style.LOST, 0.5, "v")
    keys += _draw_last_routes(result, site, ax)
    name_sensors(site, ax, alarmed | (site.lag == 0))
    draw_scale(site, ax)
    style.legend_below(ax, keys)


def _draw_change(result: Result, site: Site, ax: Axes) -> list[Line2D]:
    """Draw the pairs and the sensors that the change reached within the run, and return their legend entries."""
    age = result["steps"] - (result.summary.get("change_time") or 0)
    reached = site.reached(max(age, 1))
    changed = site.changed[reached[site.changed].all(axis=1)]
    keys = []
    if len(changed):
        draw_pairs(site, ax, changed, color=style.CHANGE, lw=2.5 if len(changed) < 100 else 0.6, zorder=2)
        keys.append(key("changed pair", style.CHANGE))
    if site.spreads:
        keys += _draw_spread(site, ax, reached, result["change_time"])
        return keys + mark(site, ax, "where it began", site.lag == 0, style.CHANGE, 4.4)
    label = "faulty sensor" if result.summary.get("change") == "decouple" else "affected sensor"
    return keys + mark(site, ax, label, site.lag == 0, style.CHANGE, 1.0)


def _alarm_to_show(result: Result, site: Site) -> tuple[str, np.ndarray]:
    """Return a label for the first true alarm, or else for the first alarm, and by sensor whether it is named."""
    alarms = result["alarms"]
    true = [alarm for alarm in alarms if not alarm.get("false_alarm")]
    named = np.zeros(site.size, bool)
    if alarms:
        named[site.places((true or alarms)[0]["unit"])] = True
    return "alarming unit" if true else "false alarm", named


def _in_state(result: Result, site: Site, state: str) -> np.ndarray:
    """Return by sensor whether the network's summary lists it under `state`."""
    names = result.summary.get("network", {}).get(state, [])
    return np.isin(site.names, [str(name) for name in names])


def _draw_last_routes(result: Result, site: Site, ax: Axes) -> list[Line2D]:
    routes = route_table(result)
    if routes.empty:
        return []
    if routes["step"].max() > 1:
        ax.set_title("The routes are those at the end of the run")
    nodes = Nodes(result, site, routes)
    last = routes.drop_duplicates("node", keep="last")
    return draw_radio(nodes, nodes.pairs(last["node"], last["next_hop"]), nodes.collectors, ax)
