"""The map of coverage: how soon a change is found at each sensor, and which batteries die first."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.lines import Line2D

from netsim.errors import InputError
from netsim.phrases import figure, lifetime
from viz import graph, style
from viz.maps import NO_FIGURE, Maps, design_name
from viz.site import ResultLike, opened


def coverage(result: ResultLike, ax: Axes | None = None, *, row: int = 1) -> Axes:
    """Draw the map of weak spots: each sensor in the colour of the slowest placement that holds it.

    Args:
        result: A `Result` whose change is placed at random, or its folder.
        ax: The matplotlib axes to draw on; by default those of a new figure.
        row: Which row of a comparison, a sweep or a plan to map, counted from 1.

    Returns:
        The axes.
    """
    found = opened(result)
    maps = Maps(found) if "maps" in found.tables else None
    if maps is None or row not in maps.tables:
        raise InputError(
            f"{found.folder}: there is no map of row {row}. It needs a change that is placed at random."
        )
    with style.drawing(ax, (7, 5)) as ax:
        draw_coverage(maps, row, design_name(found, row), ax)
    return ax


def draw_coverage(maps: Maps, row: int, title: str, ax: Axes) -> None:
    """Draw the picture of `coverage`, for a caller that has the maps and has set the style."""
    site = maps.site
    table = maps.tables[row]
    values = maps.values(table)
    _draw_sensors(maps, values, ax)
    blind = table["blind"].to_numpy() == 1
    dying = table["dies"].notna().to_numpy()
    life = lifetime(table["lifetime_seconds"].min(), table.iloc[0].to_dict()) if dying.any() else ""
    keys = graph.mark(site, ax, "blind to a change there", blind, style.INK, 0.7, "X")
    keys += graph.mark(site, ax, "gateway", table["gateway"].to_numpy() == 1, style.RADIO, 1.9, "s")
    keys += graph.mark(site, ax, f"first batteries to die (from {life})", dying, style.INK, 1.7, "D")
    keys += graph.draw_radio(maps.nodes, maps.hops(row), maps.gateways(row), ax)
    if len(site.links):
        keys.append(graph.key("sensing link", style.FAINT))
    if (np.isnan(values) & ~blind).any():
        keys.append(Line2D([], [], color=NO_FIGURE, marker="o", ls="", ms=8, label="no change tried there"))
    graph.name_sensors(site, ax, blind | dying)
    graph.draw_scale(site, ax)
    ax.set_title(style.text(title, 70))
    if keys:
        style.legend_below(ax, keys, 3)


def _draw_sensors(maps: Maps, values: np.ndarray, ax: Axes) -> None:
    """Draw the sensors in their classes of colour, with the bar that explains those."""
    edges = maps.edges
    top = 2 * edges[-1]  # stands for all beyond the last edge
    norm = BoundaryNorm(np.r_[0, edges * (1 + 1e-9), top], len(maps.colours))
    colours = ListedColormap(maps.colours).with_extremes(bad=NO_FIGURE)
    shown = np.where(np.isinf(values), top, values)
    dots = graph.draw_site(maps.site, ax, c=shown, cmap=colours, norm=norm, plotnonfinite=True)
    bar = ax.figure.colorbar(dots, ax=ax, shrink=0.7, aspect=28, label=maps.label)
    bar.set_ticks([0, *edges], labels=[figure(edge, 3) for edge in (0, *edges)])
    bar.minorticks_off()
    if maps.target is not None:
        bar.ax.axhline(maps.target, color=style.INK, lw=1.5)
        bar.ax.text(
            -0.3, maps.target, "target", ha="right", va="center", transform=bar.ax.get_yaxis_transform()
        )
