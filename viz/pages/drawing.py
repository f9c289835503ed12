"""The site as SVG, for a page to colour and to mark."""

from collections.abc import Iterable, Mapping
from html import escape

import numpy as np

from viz.graph import crowded_from_above
from viz.pages.markup import tag, text
from viz.routes import Nodes
from viz.site import MOST_NAMED

_SIDE = 1_000  # of the drawing's longer side
_MARGIN = 70
_LETTER = 21  # the width of one in a name, roughly


class Drawing:
    """A site in the units of an SVG, whose y runs downwards. `points` and `radius` are those of its nodes."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes = nodes
        self._corner = np.array([nodes.points[:, 0].min(), nodes.points[:, 1].max()])
        self._scale = _SIDE / (np.ptp(nodes.points, axis=0).max() or 1.0)
        self.points = self._placed(nodes.points)
        self.radius = round(nodes.site.dot_radius * _SIDE / nodes.site.extent, 1)
        if nodes.site.is_crowded:  # or its colour would not show
            self.radius *= 2

    def _placed(self, points: np.ndarray) -> np.ndarray:
        return ((points - self._corner) * [self._scale, -self._scale]).round(1) + 0.0

    def arrows(self, pairs: np.ndarray) -> list[str]:
        """Return the SVG path of each hop's arrow."""
        form = "M{0:g} {1:g}Q{2:g} {3:g} {4:g} {5:g}M{6:g} {7:g}L{4:g} {5:g} {8:g} {9:g}"
        return [form.format(*one) for one in self._placed(self.nodes.arrows(pairs)).reshape(-1, 10).tolist()]

    def _links(self) -> str:
        ends = self.points[self.nodes.site.drawn_links].reshape(-1, 4).tolist()
        return "".join("M{:g} {:g}L{:g} {:g}".format(*one) for one in ends)

    def _scale_bar(self, bottom: float) -> str:
        bar = self.nodes.site.scale_bar()
        if bar is None:
            return text("text", "not to scale", x=0, y=bottom, class_="scale")
        length = round(bar[0] * self._scale, 1)
        line = tag("path", d=f"M0 {bottom - 16:g}v10h{length:g}v-10", class_="scale", data_length=length)
        return line + text("text", bar[1], x=length + 12, y=bottom, class_="scale")

    def _names(self, always: Iterable[int]) -> str:
        site = self.nodes.site
        labels = self.nodes.labels
        named = [*always, *range(site.size, len(labels))][:MOST_NAMED]
        lowered = np.zeros(len(labels), bool)
        if site.size <= MOST_NAMED:
            named = [*range(site.size), *named]
            lowered[: site.size] = crowded_from_above(site)
        parts = []
        for node in dict.fromkeys(named):
            x, y = self.points[node]
            y += self.radius + 30 if lowered[node] else -self.radius - 12
            parts.append(text("text", labels[node], x=x, y=round(y, 1), class_="name"))
        return "".join(parts)

    def svg(
        self, title: str, layers: str, dots: Mapping[int, Mapping[str, object]], named: Iterable[int] = ()
    ) -> str:
        """Return an SVG of the sensing links, the markup `layers`, and a circle with its attributes for each of `dots`.

        Of a large site, only the relays and the sensors that are `named` show their names.
        """
        site = self.nodes.site
        right, bottom = self.points.max(axis=0)
        side: float = _MARGIN
        if site.size <= MOST_NAMED:
            side = max(_MARGIN, _LETTER * max(map(len, site.labels)) // 2)
        side += max(_SIDE / 2 - right, 0) / 2
        circles = []
        for node, own in dots.items():
            x, y = self.points[node]
            attributes = {
                "cx": x,
                "cy": y,
                "r": self.radius,
                "data_node": node,
                "data_sensor": self.nodes.names[node],
            }
            words = str(own.get("title", self.nodes.names[node]))
            attributes |= {key: value for key, value in own.items() if key != "title"}
            circles.append(tag("circle", tag("title", escape(words)), **attributes))
        nodes = tag("g", "".join(circles), class_="nodes")
        parts = [
            tag("path", d=self._links(), class_="links"),
            # Lines go over the dots where there is room, so that one which crosses a dot is seen to go on.
            *([layers, nodes] if site.is_crowded else [nodes, layers]),
            self._names(named),
            self._scale_bar(bottom + _MARGIN + 25),
        ]
        box = f"{-side:g} {-_MARGIN} {right + 2 * side:g} {bottom + 2 * _MARGIN + 40:g}"
        kind = "site crowded" if site.is_crowded else "site"
        return tag("svg", "".join(parts), viewBox=box, class_=kind, role="img", aria_label=title)
