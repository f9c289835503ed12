"""Where a change falls: on named groups, or drawn afresh for each run."""

import math
from collections.abc import Sequence
from itertools import combinations, islice
from typing import Any

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.change import Change
from netsim.world.topology import Topology, Unit


class FixedPlacement:
    """The same change in every run."""

    random = False
    count = 1

    def __init__(self, change: Change) -> None:
        self._change = change

    def draw(self, rng: np.random.Generator) -> Change:
        return self._change

    def survey(self, most: int, rng: np.random.Generator) -> list[Change]:
        return [self._change]


class RandomPlacement:
    """One group and one of `values`, both uniformly at random."""

    random = True

    def __init__(
        self,
        topology: Topology,
        baseline: Baseline,
        kind: str,
        values: Sequence[Any],
        place: str,
        size: int | None,
    ) -> None:
        self._baseline, self._kind, self._values = baseline, kind, list(values)
        self._sensors = topology.size
        smallest = 2 if kind == "correlation" else 1
        self._size = size or smallest
        if not smallest <= self._size <= topology.size:
            raise InputError(
                f"change.size: a {kind} change here needs a size from {smallest} to {topology.size}."
            )
        self._groups: list[Unit] | None = None  # None: any `size` sensors
        if place != "anywhere":
            self._groups = [group for group in _groups(topology, place, size) if len(group) >= smallest]
            if not self._groups:
                raise InputError(f"change.place: this topology has no {place}. Use place = 'anywhere'.")
        places = math.comb(self._sensors, self._size) if self._groups is None else len(self._groups)
        self.count = places * len(self._values)
        self._checked: set[object] = set()
        largest = max(self._groups, key=len) if self._groups else tuple(range(self._size))
        for value in self._values:
            self._change(largest, value)

    def _change(self, group: Unit, value: Any) -> Change:
        change = Change(self._kind, [group], [value if self._kind == "correlation" else [value] * len(group)])
        shape = (value, len(group) if self._baseline.dependence is None else group)
        if self._kind == "correlation" and shape not in self._checked:
            change.check(self._baseline)
            self._checked.add(shape)
        return change

    def draw(self, rng: np.random.Generator) -> Change:
        if self._groups is None:
            group = tuple(sorted(rng.choice(self._sensors, self._size, replace=False).tolist()))
        else:
            group = self._groups[rng.integers(len(self._groups))]
        return self._change(group, self._values[rng.integers(len(self._values))])

    def survey(self, most: int, rng: np.random.Generator) -> list[Change]:
        """Every placement, or a sample of `most` if there are more."""
        if self.count > most:
            return [self.draw(rng) for _ in range(most)]
        groups = combinations(range(self._sensors), self._size) if self._groups is None else self._groups
        return [self._change(group, value) for group in groups for value in self._values]


def _groups(topology: Topology, place: str, size: int | None) -> list[Unit]:
    if place == "edge":
        return topology.edges
    if place == "block":
        if topology.blocks is None and size is None:
            raise InputError(
                "change.place: this topology has no blocks. Add change.size to cut it into some."
            )
        return topology.blocks_of(size or 1)
    graph = topology.graph
    if size is None:
        return [tuple(sorted([center, *graph[center]])) for center in graph]
    nearest = (
        (center, *(found for _, found in islice(nx.bfs_edges(graph, center), size - 1))) for center in graph
    )
    return [tuple(sorted(group)) for group in nearest if len(group) == size]
