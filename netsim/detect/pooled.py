"""The pooled policy: one CUSUM per watched pair (or sensor), and every pair that is read gets scored."""

import math
from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from netsim.detect.bank import CusumBank
from netsim.detect.family import Family, Subsets
from netsim.detect.policy import Setting
from netsim.world.topology import Unit

WINDOW = 32  # partners of each chosen sensor that are weighed in one step, whatever K is


class Pooled(CusumBank):
    """Fill the budget by three rules, always taking the first that fits the places left.

    1. The pair with the highest positive statistic.
    2. The sensor whose pairs with those already chosen have been unseen for longest, in sum.
    3. The pair unseen for longest.
    """

    reads_whole_units = False

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        super().__init__(setting, rng)
        cores = setting.cores
        self._size = setting.scorer.watch.core_size
        self._seen: OrderedDict[Unit, int] = OrderedDict()  # the step of the last look, oldest first
        self._fresh = 0  # every core before this place in the order has been seen
        self._step = 1
        self._partners: dict[int, list[int]] | None = None  # None: every pair is watched
        self._listed: set[Unit] | None = None
        if not isinstance(cores, Subsets):
            self._listed, self._partners = set(cores), defaultdict(list)
            for core in sorted(cores) if self._size == 2 else []:
                self._partners[core[0]].append(core[1])
                self._partners[core[1]].append(core[0])
        self._chosen: Unit | None = None

    def _watches(self, core: Unit) -> bool:
        return self._listed is None or core in self._listed

    def _by_age(self) -> Iterator[Unit]:
        cores = self.setting.cores
        while self._fresh < cores.count and cores[self._fresh] in self._seen:
            self._fresh += 1
        yield from (
            core for place in range(self._fresh, cores.count) if (core := cores[place]) not in self._seen
        )
        yield from self._seen

    def _window(self, sensor: int) -> list[int]:
        """Up to WINDOW partners of `sensor`; with more than that, a window that moves on each step."""
        count = self.setting.topology.size - 1 if self._partners is None else len(self._partners[sensor])
        places = (
            range(count) if count <= WINDOW else [(self._step * WINDOW + k) % count for k in range(WINDOW)]
        )
        if self._partners is None:
            return [place + (place >= sensor) for place in places]
        return [self._partners[sensor][place] for place in places]

    def _worth(self, sensor: int, chosen: list[int]) -> tuple[int, int]:
        pairs = ((other, sensor) if other < sensor else (sensor, other) for other in chosen)
        return sum(self._step - self._seen.get(pair, 0) for pair in pairs if self._watches(pair)), -sensor

    def _next_sensors(self, chosen: list[int]) -> Sequence[int]:
        room = self.setting.budget - len(chosen)
        for core in sorted(self.positive, key=self.positive.__getitem__, reverse=True):
            if 0 < len(new := [k for k in core if k not in chosen]) <= room:
                return new
        if self._size == 2:
            candidates = {other for sensor in chosen for other in self._window(sensor)}.difference(chosen)
            if candidates:
                return [max(candidates, key=lambda sensor: self._worth(sensor, chosen))]
        if room < self._size:
            return []
        return next((core for core in self._by_age() if not any(k in chosen for k in core)), ())

    def ask(self) -> Unit:
        if self._chosen is None:
            chosen: list[int] = []
            while len(chosen) < self.setting.budget and (more := self._next_sensors(chosen)):
                chosen += more
            self._chosen = tuple(sorted(chosen))
        return self._chosen

    def tell(self, readings: Sequence[float]) -> None:
        scores = []
        for core, values in zip(combinations(self.ask(), self._size), combinations(readings, self._size)):
            if self._watches(core):
                scores.append(self.update(core, values))
                self._seen[core] = self._step
                self._seen.move_to_end(core)
        self.conclude(scores)
        self._step += 1
        self._chosen = None

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        return setting.cores

    @classmethod
    def scored_per_step(cls, setting: Setting) -> int:
        return min(math.comb(setting.budget, setting.scorer.watch.core_size), setting.cores.count)
