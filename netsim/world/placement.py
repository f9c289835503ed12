"""Where a change falls: on named groups, or drawn afresh for each run."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, islice
from typing import Any

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.changes.change import Change
from netsim.world.course import Course
from netsim.world.topology import Topology, Unit

_KEPT = 5_000  # spreading changes, each of which costs a search of the graph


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
        kind: type[Change],
        values: Sequence[Any],
        place: str,
        size: int | None,
        course: Course,
    ) -> None:
        self._baseline, self._kind = baseline, kind
        self._extended = lru_cache(_KEPT)(
            lambda group, value: course.extended(kind([group], [[value]]), topology.graph, baseline)
        )
        self._spreads = bool(course.spread)
        self._values = sorted(values, reverse=True)  # so the order in which they were listed decides nothing
        self._sensors = topology.size
        smallest = kind.slot_size
        self._size = size or smallest
        if not smallest <= self._size <= topology.size:
            raise InputError(
                f"change.size: a {kind.name} change here needs a size from {smallest} to {topology.size}."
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
        change = self._kind([group], [[value]])
        shape = (value, len(group) if self._baseline.dependence is None else group)
        if shape not in self._checked:
            change.check(self._baseline)
            self._checked.add(shape)
        return self._extended(group, value) if self._spreads else change

    def _group(self, rng: np.random.Generator) -> Unit:
        if self._groups is None:
            return tuple(sorted(rng.choice(self._sensors, self._size, replace=False).tolist()))
        return self._groups[rng.integers(len(self._groups))]

    def draw(self, rng: np.random.Generator) -> Change:
        return self._change(self._group(rng), self._values[rng.integers(len(self._values))])

    def survey(self, most: int, rng: np.random.Generator) -> list[Change]:
        """Every placement, or if there are more than `most` a sample, with as many of each value."""
        if self.count > most:
            each = max(most // len(self._values), 1)
            return [self._change(self._group(rng), value) for value in self._values for _ in range(each)]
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
