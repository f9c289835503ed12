"""A family of units in its visiting order. Families too large to list generate units on demand."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from netsim.world.topology import Unit

MAX_LISTED = 2_000_000


class Family(ABC):
    """Iterable and indexable. `count` may be too large for `len`."""

    count: int
    sizes: frozenset[int]

    @abstractmethod
    def __getitem__(self, index: int) -> Unit: ...

    def __len__(self) -> int:
        return self.count

    def __bool__(self) -> bool:
        return self.count > 0

    def __iter__(self) -> Iterator[Unit]:
        return map(self.__getitem__, range(self.count))

    @abstractmethod
    def containing(self, core: Unit) -> Iterator[tuple[int, Unit]]:
        """The units that hold every sensor of `core`, each with its place in the order."""

    @abstractmethod
    def shuffled(self, rng: np.random.Generator) -> "Family": ...


class Listed(Family):
    def __init__(self, units: Sequence[Unit]) -> None:
        self._units = units
        self.count, self.sizes = len(units), frozenset(map(len, units))

    def __getitem__(self, index: int) -> Unit:
        return self._units[index]

    def __iter__(self) -> Iterator[Unit]:
        return iter(self._units)

    @cached_property
    def _places(self) -> dict[int, list[int]]:
        places = defaultdict(list)
        for index, unit in enumerate(self._units):
            for sensor in unit:
                places[sensor].append(index)
        return places

    def containing(self, core: Unit) -> Iterator[tuple[int, Unit]]:
        for index in min((self._places.get(sensor, []) for sensor in core), key=len):
            if all(sensor in self._units[index] for sensor in core):
                yield index, self._units[index]

    def shuffled(self, rng: np.random.Generator) -> Family:
        return Listed([self._units[index] for index in rng.permutation(self.count)])


class Subsets(Family):
    """All C(K, m) subsets, in lexicographic order or scrambled by `keys`, in constant memory."""

    def __init__(self, sensors: int, size: int, keys: Sequence[int] = ()) -> None:
        self.sensors, self.size, self.keys = sensors, size, list(keys)
        self.count, self.sizes = math.comb(sensors, size), frozenset([size])

    def __iter__(self) -> Iterator[Unit]:
        return super().__iter__() if self.keys else combinations(range(self.sensors), self.size)

    def __getitem__(self, index: int) -> Unit:
        if not 0 <= index < self.count:
            raise IndexError(index)
        # The combinatorial number system, counted from the last subset.
        rest = self.count - 1 - self._scramble(index, self.keys)
        unit = []
        for size in range(self.size, 0, -1):
            after = bisect_left(range(self.sensors), rest + 1, key=lambda n: math.comb(n, size)) - 1
            rest -= math.comb(after, size)
            unit.append(self.sensors - 1 - after)
        return tuple(unit)

    def containing(self, core: Unit) -> Iterator[tuple[int, Unit]]:
        if len(core) > self.size:
            return
        others = [k for k in range(self.sensors) if k not in core] if len(core) < self.size else []
        for extra in combinations(others, self.size - len(core)):
            unit = tuple(sorted(core + extra))
            later = sum(math.comb(self.sensors - 1 - k, self.size - place) for place, k in enumerate(unit))
            yield self._scramble(self.count - 1 - later, self.keys[::-1]), unit

    def shuffled(self, rng: np.random.Generator) -> Family:
        return Subsets(self.sensors, self.size, rng.integers(2**62, size=8).tolist())

    def _scramble(self, index: int, keys: list[int]) -> int:
        """A Feistel permutation of 0…count−1, walked until it lands in range. Reversed keys undo it."""
        half = (self.count.bit_length() + 1) // 2
        mask = (1 << half) - 1
        while keys:
            left, right = index >> half, index & mask
            for key in keys:
                mixed = (right ^ key) * 0x9E3779B97F4A7C15
                left, right = right, left ^ ((mixed ^ mixed >> 41) * 0xBF58476D1CE4E5B9 >> 61) & mask
            index = right << half | left
            if index < self.count:
                break
        return index
