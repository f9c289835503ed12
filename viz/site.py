"""A result's sensors and links, as arrays ready to draw."""

import math
import os
from functools import cached_property

import numpy as np

from netsim.errors import InputError
from netsim.results.folder import Result, load_result
from viz.names import short_names

ResultLike = Result | str | os.PathLike[str]
MOST_NAMED = 60  # sensors, up to which a picture names them all
_MOST_SPACED = 300  # sensors, up to which their dots have room between them
_MOST_LINKS = 60_000  # that are drawn
_SETTLING_ROUNDS = 20  # in which each sensor with no place moves to the mean of its neighbours
_GOLDEN_ANGLE = 2.4  # radians. Turning by it again and again never repeats a direction


def opened(result: ResultLike, *commands: str) -> Result:
    """Return a result, loaded from its folder if need be. If `commands` are named, refuse that of any other."""
    found = result if isinstance(result, Result) else load_result(result)
    if commands and found["command"] not in commands:
        raise InputError(
            f"{found.folder}: this is the result of `{found['command']}`. "
            f"This picture needs one of `{'` or `'.join(commands)}`."
        )
    return found


class Site:
    """The sensors of a result's `table`, and the links between them. A sensor goes by its place in `names`."""

    def __init__(self, result: Result, table: str = "sensors") -> None:
        self._result = result
        self.table = result.table(table)
        self.names: list[str] = self.table["sensor"].tolist()
        self.place = {name: index for index, name in enumerate(self.names)}
        self.size = len(self.names)
        self.affected = self.flag("affected")
        # The steps by which the change reaches each sensor after the first; infinite where it never does.
        self.lag = np.where(self.affected, self.table.get("affected_after", 0), np.inf)
        self.spreads = "affected_after" in self.table

    @cached_property
    def labels(self) -> list[str]:
        """The names, short enough for a picture."""
        return short_names(self.names)

    @cached_property
    def metres(self) -> float | None:
        """The metres in one unit of `points`, if the picture is to scale."""
        drawn = self.table[["x", "y"]].to_numpy(float)
        if np.isnan(drawn).any() or not np.ptp(drawn, axis=0).any():
            return None
        if "latitude" in self.table:  # drawn in metres, on a flat map
            return 1.0
        if "x_m" not in self.table:
            return None
        real = self.table[["x_m", "y_m"]].to_numpy(float)
        scale = float(np.ptp(real, axis=0).max() / np.ptp(drawn, axis=0).max())
        return scale if scale and np.allclose(real, scale * drawn) else None

    @property
    def extent(self) -> float:
        """The longer side of the picture, in the units of `points`."""
        return float(np.ptp(self.points, axis=0).max() or 1.0)

    @property
    def is_crowded(self) -> bool:
        """Whether the sensors are so many that their dots are specks, which lines must not hide."""
        return self.size > _MOST_SPACED

    @property
    def drawn_links(self) -> np.ndarray:
        """The links to draw: all of them, or of very many, an even sample that shows their spread."""
        return self.links[:: len(self.links) // _MOST_LINKS + 1]

    @property
    def dot_area(self) -> float:
        """The area of a sensor's dot in a picture, in square points."""
        return float(np.clip(9_000 / self.size, 3, 260))

    @property
    def dot_radius(self) -> float:
        """Roughly the radius of a sensor's dot, in the units of `points`."""
        return math.sqrt(self.dot_area) * self.extent / 800

    def scale_bar(self) -> tuple[float, str] | None:
        """Return a round length for a scale bar, in the units of `points` and in words; None if not to scale."""
        if self.metres is None:
            return None
        wanted = self.extent * self.metres / 4
        power = 10.0 ** math.floor(math.log10(wanted))
        length = max(factor * power for factor in (1, 2, 5) if factor * power <= wanted * (1 + 1e-9))
        return length / self.metres, f"{length / 1e3:g} km" if length >= 1e3 else f"{length:g} m"

    def reached(self, age: float) -> np.ndarray:
        """Return by sensor whether it has changed by this many steps after the change time."""
        return self.lag < age

    def flag(self, column: str) -> np.ndarray:
        """Return by sensor whether this column of the table is 1. A column that it lacks is false for all."""
        return self.table[column].to_numpy() == 1 if column in self.table else np.zeros(self.size, bool)

    def places(self, names: list[object] | None) -> list[int]:
        """Return the places of the sensors with these ids."""
        return [self.place[str(name)] for name in names or []]

    @cached_property
    def _pairs(self) -> np.ndarray:
        table = self._result.table("links")
        ends = [table[end].map(self.place).to_numpy(int) for end in ("source", "target")]
        return np.column_stack([*ends, table["linked"].to_numpy(int), table["changed"].to_numpy(int)])

    @property
    def links(self) -> np.ndarray:
        """The pairs of sensors that are neighbours, as a row of two places for each."""
        return self._pairs[self._pairs[:, 2] == 1, :2]

    @property
    def changed(self) -> np.ndarray:
        """The pairs of sensors whose correlation changes, as a row of two places for each."""
        return self._pairs[self._pairs[:, 3] == 1, :2]

    @cached_property
    def points(self) -> np.ndarray:
        """The sensors' own places. One that has none sits among its neighbours."""
        points = self.table[["x", "y"]].to_numpy(float, copy=True)
        unknown = np.isnan(points).any(axis=1)
        if unknown.mean() > 0.5:
            return _laid_out(self.size, self.links)
        if not unknown.any():
            return points
        spread = np.ptp(points[~unknown], axis=0).max() or 1.0
        arcs = np.vstack([self.links, self.links[:, ::-1]])
        degrees = np.bincount(arcs[:, 0], minlength=self.size)
        moving = unknown & (degrees > 0)
        points[unknown] = points[~unknown].mean(axis=0)
        for _ in range(_SETTLING_ROUNDS):
            sums = np.zeros_like(points)
            np.add.at(sums, arcs[:, 0], points[arcs[:, 1]])
            points[moving] = sums[moving] / degrees[moving, None]
        # Each is then nudged in a direction of its own, so that none hides another.
        turns = _GOLDEN_ANGLE * np.arange(unknown.sum())
        points[unknown] += 0.05 * spread * np.column_stack([np.cos(turns), np.sin(turns)])
        return points

    def paths(self, pairs: np.ndarray) -> np.ndarray:
        """Return a line for each pair: straight for a link, and bowed for any other, to pass no third sensor."""
        linked = np.isin(
            np.sort(pairs, axis=1) @ [self.size, 1], np.sort(self.links, axis=1) @ [self.size, 1]
        )
        start = self.points[pairs[:, 0], None]
        end = self.points[pairs[:, 1], None]
        along = np.linspace(0, 1, 2 if linked.all() else 13)[None, :, None]
        aside = (end - start)[..., ::-1] * [-1, 1] * ~linked[:, None, None]
        return start + along * (end - start) + 0.7 * along * (1 - along) * aside


def _laid_out(size: int, links: np.ndarray) -> np.ndarray:
    """Return places for the sensors: by forces where that is quick, or on a lattice with neighbours near."""
    import networkx as nx

    graph = nx.empty_graph(size)
    graph.add_edges_from(links.tolist())
    if len(links) and size <= 1_000:
        tidy = size <= 300 and nx.is_connected(graph)
        layout = nx.kamada_kawai_layout(graph) if tidy else nx.spring_layout(graph, seed=0)
        return np.array([layout[node] for node in range(size)])
    order = np.argsort(list(nx.dfs_preorder_nodes(graph)))
    row, column = np.divmod(order, math.ceil(math.sqrt(1.6 * size)))
    return np.column_stack([column, -row]).astype(float)
