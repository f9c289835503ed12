"""The map of each design on a page: one drawn whole, and for the others what a script must change in it."""

from typing import Any

import numpy as np

from netsim.phrases import counted, figure
from netsim.results.folder import Result
from viz.maps import BLIND, NO_FIGURE, Maps, design_name, faults_mapped
from viz.pages.drawing import Drawing
from viz.pages.markup import hint, keys, tag, text

_RELAY = "#FFFFFF"
_FEW_RUNS = 100  # on a sensor, below which its colour owes much to chance


class DesignMaps:
    """The maps of a result's designs, as markup and as data. A design goes by its row, counted from 1."""

    def __init__(self, result: Result) -> None:
        self._result = result
        self.maps = maps = Maps(result)
        self._drawing = Drawing(maps.nodes)
        self._hops = {row: list(map(tuple, maps.hops(row).tolist())) for row in maps.tables}
        self._number = {hop: k for k, hop in enumerate({hop for own in self._hops.values() for hop in own})}
        self.arrows = self._drawing.arrows(np.array(list(self._number), int).reshape(-1, 2))

    def look(self, row: int) -> dict[str, Any]:
        """Return all that differs between designs. `hops` are places in `arrows`, and the other lists go by node."""
        maps = self.maps
        table = maps.tables[row]
        relays = len(maps.nodes.names) - maps.site.size
        blind = table["blind"].to_numpy() == 1
        fills = np.where(blind, BLIND, np.array([*maps.colours, NO_FIGURE])[maps.classes(table)]).tolist()
        words = [
            "blind" if is_blind else self._worded(value) for is_blind, value in zip(blind, maps.values(table))
        ]
        marks = ["dies" if dies else "" for dies in table["dies"].notna()] + ["relay"] * relays
        for node in maps.gateways(row):
            marks[node] += " gateway"
        return {
            "title": design_name(self._result, row),
            "fills": fills + [_RELAY] * relays,
            "words": words + ["no sensor"] * relays,
            "marks": marks,
            "hops": [self._number[hop] for hop in self._hops[row]],
            "key": self._key(row, fills, marks),
        }

    def _worded(self, value: float) -> str:
        if np.isnan(value):
            return "no change tried there"
        return "some changes never found" if np.isinf(value) else f"{figure(value, 3)} {self.maps.unit}"

    def _key(self, row: int, fills: list[str], marks: list[str]) -> str:
        """Return markup of the scale that all designs share, and then of what this one shows besides."""
        maps = self.maps
        table = maps.tables[row]
        edges = [figure(edge, 3) for edge in maps.edges]
        ranges = [f"≤ {edge}" for edge in edges] + [f"> {edges[-1]}"]
        steps = (
            tag("span", tag("i", style=f"background: {fill}") + text("b", words))
            for fill, words in zip(maps.colours, ranges)
        )
        runs = table["runs"].median() if "runs" in table and table["runs"].count() else np.nan
        luck = ""
        if runs < _FEW_RUNS:
            luck = (
                f" There were about {counted(round(runs), 'run')} on each sensor, so colours vary by chance."
            )
        present = " ".join(marks).split()
        return (
            tag("p", "".join(steps), class_="help ramp")
            + hint(
                f"{maps.label[0].upper()}{maps.label[1:]}. {maps.target_words}{luck} {faults_mapped(self._result)}"
            )
            + keys(
                [
                    (BLIND in fills, "blind", "blind: a change there is never seen"),
                    (NO_FIGURE in fills, "untried", "no change tried there"),
                    ("gateway" in present, "gateway", "gateway"),
                    ("relay" in present, "relay", maps.nodes.relay_words),
                    ("dies" in present, "dies", "first batteries to run out"),
                    (self._hops[row], "line route", "radio hop, towards the gateway"),
                    (len(maps.site.links), "line link", "sensing link: neighbours"),
                ]
            )
        )

    def figure(self, row: int, name: str) -> str:
        """Return markup of this design's map with its title and key, under the id `name`."""
        look = self.look(row)
        names = self.maps.nodes.names
        dots = {
            node: {"fill": fill, "class_": mark, "title": f"{names[node]}: {words}"}
            for node, (fill, mark, words) in enumerate(zip(look["fills"], look["marks"], look["words"]))
        }
        routes = tag("path", d="".join(self.arrows[hop] for hop in look["hops"]), class_="routes")
        drawing = self._drawing.svg(f"The site under {look['title']}", routes, dots, self.maps.gateways(row))
        parts = text("figcaption", look["title"]) + drawing + tag("div", look["key"], class_="key")
        return tag("figure", parts, id=name, class_="map")
