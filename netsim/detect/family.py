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
    """The sets of sensors that a policy may read, in order. It can be iterated and indexed.

    `count` is their number, which may be too large for `len`, and `sizes` has the sizes that they come in.
    """

    count: int
    sizes: frozenset[int]
    has_every_subset = False  # whether it is known to hold every set of its size, without being listed
    may_repeat = False  # whether one unit can stand at several places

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
        """Yield the units that hold every sensor of `core`, each after its place in the order."""

    @abstractmethod
    def shuffled(self, rng: np.random.Generator) -> "Family":
        """Return the same units in a random order."""

    def cores(self, size: int) -> "Family":
        """Return the sets of `size` sensors that lie inside some unit, in the order first met."""
        inside = (core for unit in self for core in combinations(sorted(unit), size))
        return Listed(list(dict.fromkeys(inside)))

    def count_with(self, least: int, flags: np.ndarray) -> int:
        """Return how many units hold at least `least` of the sensors that are true in `flags`."""
        is_flagged = flags.tolist().__getitem__
        return sum(sum(map(is_flagged, unit)) >= least for unit in self)

    def any_with(self, least: int, flags: np.ndarray) -> bool:
        """Return whether some unit holds at least `least` of the sensors that are true in `flags`."""
        return any(sum(flags[sensor] for sensor in unit) >= least for unit in self)


class Listed(Family):
    """A family that is given as a list of its units."""

    may_repeat = True

    def __init__(self, units: Sequence[Unit]) -> None:
        self._units = units
        self.count = len(units)
        self.sizes = frozenset(map(len, units))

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

    has_every_subset = True

    def __init__(self, sensors: int, size: int, keys: Sequence[int] = ()) -> None:
        self.sensors = sensors
        self.size = size
        self.keys = list(keys)
        self.count = math.comb(sensors, size)
        self.sizes = frozenset([size])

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

    def cores(self, size: int) -> Family:
        return Subsets(self.sensors, size, self.keys)

    def count_with(self, least: int, flags: np.ndarray) -> int:
        flagged = int(flags.sum())
        others = len(flags) - flagged
        held = range(least, self.size + 1)
        return sum(math.comb(flagged, k) * math.comb(others, self.size - k) for k in held)

    def any_with(self, least: int, flags: np.ndarray) -> bool:
        return bool(flags.sum() >= least)

    def _scramble(self, index: int, keys: list[int]) -> int:
        """Return the image of `index` under a Feistel permutation, walked until it lands in 0…count−1.

        Reversed keys undo it.
        """
        half = (self.count.bit_length() + 1) // 2
        mask = (1 << half) - 1
        while keys:
            left = index >> half
            right = index & mask
            for key in keys:
                # The multipliers are those of SplitMix64. Any that stir the bits well would do.
                mixed = (right ^ key) * 0x9E3779B97F4A7C15
                mixed = ((mixed ^ (mixed >> 41)) * 0xBF58476D1CE4E5B9) >> 61
                left, right = right, left ^ (mixed & mask)
            index = (right << half) | left
            if index < self.count:
                break
        return index
