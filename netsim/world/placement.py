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
        """Return the change of one run, which is always the same."""
        return self._change

    def survey(self, most: int, rng: np.random.Generator) -> list[Change]:
        """Return the one placement that there is, in a list."""
        return [self._change]


class RandomPlacement:
    """A change that is drawn for each run: one of `values`, each as likely, on one group.

    The groups are as likely too, unless the sensors have `weights`. Then a group's chance is in proportion to the
    mean of its sensors'.
    """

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
        weights: np.ndarray | None = None,
    ) -> None:
        self._baseline = baseline
        self._kind = kind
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
        self._weights = weights
        self._shares: np.ndarray | None = None  # cumulative: of the groups, or without those of the sensors
        places = math.comb(self._sensors, self._size) if self._groups is None else len(self._groups)
        if weights is not None:
            places = self._weigh(weights, place)
        self.count = places * len(self._values)
        self._checked: set[object] = set()
        largest = max(self._groups, key=len) if self._groups else tuple(range(self._size))
        for value in self._values:
            self._change(largest, value)

    def _weigh(self, weights: np.ndarray, place: str) -> int:
        """Prepare to draw by these weights, and return the number of groups that have a chance."""
        if self._groups is None:
            self._shares = np.cumsum(weights) / weights.sum()
            return math.comb(self._sensors, self._size) - math.comb(int((weights == 0).sum()), self._size)
        self._groups = [group for group in self._groups if self._weight(group)]
        if not self._groups:
            raise InputError(
                f"change.weights: every {place} has the weight 0. Give one of their sensors more."
            )
        totals = np.cumsum([self._weight(group) for group in self._groups])
        self._shares = totals / totals[-1]
        return len(self._groups)

    def _weight(self, group: Unit) -> float:
        return 1.0 if self._weights is None else float(self._weights[list(group)].mean())

    def _change(self, group: Unit, value: Any) -> Change:
        change = self._kind([group], [[value]])
        # Among independent sensors, whether a change is valid turns only on how many it falls on.
        shape = (value, len(group) if self._baseline.dependence is None else group)
        if shape not in self._checked:
            change.check(self._baseline)
            self._checked.add(shape)
        return self._extended(group, value) if self._spreads else change

    def _group(self, rng: np.random.Generator) -> Unit:
        if self._shares is not None:
            drawn = pick(self._shares, rng.random()).item()
            if self._groups is not None:
                return self._groups[drawn]
            # One sensor by its weight and the rest evenly give each group a chance in proportion to its sum.
            others = rng.choice(self._sensors - 1, self._size - 1, replace=False)
            others[others >= drawn] += 1  # they are numbered without the one drawn
            return tuple(sorted([drawn, *others.tolist()]))
        if self._groups is None:
            return tuple(sorted(rng.choice(self._sensors, self._size, replace=False).tolist()))
        return self._groups[rng.integers(len(self._groups))]

    def draw(self, rng: np.random.Generator) -> Change:
        """Draw the change of one run."""
        return self._change(self._group(rng), self._values[rng.integers(len(self._values))])

    def survey(self, most: int, rng: np.random.Generator) -> list[Change]:
        """Return every placement with its weight or, if there are more than `most`, a sample with as many of each
        value.
        """
        if self.count > most:
            each = max(most // len(self._values), 1)
            return [self._change(self._group(rng), value) for value in self._values for _ in range(each)]
        groups = combinations(range(self._sensors), self._size) if self._groups is None else self._groups
        changes = []
        for group in filter(self._weight, groups):
            for value in self._values:
                changes.append(self._change(group, value))
                changes[-1].weight = self._weight(group)
        return changes


def pick(cumulative: np.ndarray, shares: float | np.ndarray) -> np.ndarray:
    """Return the places that these shares from 0 to 1 fall on, among chances whose running sums are `cumulative`."""
    return np.minimum(np.searchsorted(cumulative, shares, "right"), len(cumulative) - 1)


def _groups(topology: Topology, place: str, size: int | None) -> list[Unit]:
    """Return the edges, the blocks or the neighborhoods of a topology, as `place` says, each of `size` if given."""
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
