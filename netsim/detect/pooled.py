"""The pooled policy: one CUSUM per watched pair (or sensor), and every pair that is read gets scored."""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from netsim.detect.bank import CusumBank, Scores
from netsim.detect.family import Family, Subsets
from netsim.detect.policy import Setting
from netsim.world.topology import Unit

WINDOW = 32  # partners of each chosen sensor that are weighed in one step, whatever K is
MOST_LOG_ODDS = 300.0
MOST_ODDS = math.exp(MOST_LOG_ODDS)


class Pooled(CusumBank):
    """Read the pair most likely to have changed, then add the sensors that bring in the most likelihood.

    A pair's odds are its Shiryaev–Roberts statistic: they grow by 1 at every step, and are multiplied
    by e^ξ when it is read. So one number weighs fresh evidence against time unseen. All pairs grow
    alike, so each is filed under its odds less the step, and a step costs a few heap operations.

    Mixed over the evidence, a pair has odds for each hypothesis, and is filed under their mean.
    """

    reads_whole_units = False

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self._size = setting.scorer.watch.core_size
        self._partners: dict[int, list[int]] | None = None  # None: every pair is watched
        self._places: dict[Unit, int] = {}  # in the order of the cores, which breaks ties
        if not isinstance(setting.cores, Subsets):
            self._places, self._partners = (
                {core: k for k, core in enumerate(setting.cores)},
                defaultdict(list),
            )
            for core in sorted(self._places) if self._size == 2 else []:
                self._partners[core[0]].append(core[1])
                self._partners[core[1]].append(core[0])
        self._filed: dict[Unit, float] = {}  # a core never read is at 0
        self._filed_each: dict[Unit, np.ndarray] = {}  # likewise for each hypothesis
        self._heap: list[tuple[float, int, Unit]] = []  # outdated entries are skipped when met
        self._queued = 0  # the cores from this place on have not been put in the heap yet
        self._step = 1
        self.positive = {}
        super().__init__(setting, rng)

    def reset(self) -> None:
        """What was suspected goes to the back of the queue, so that one lasting fault does not hide others."""
        for core, evidence in self.positive.items():
            each = self._filed_each.get(core)  # of many hypotheses, some always have a little evidence
            if each is None or evidence > math.log(len(each)):
                self._file(core, self._multiplied(core, -math.inf))
        self._chosen: Unit | None = None
        super().reset()

    def _watches(self, core: Unit) -> bool:
        return self._partners is None or core in self._places

    def _file(self, core: Unit, odds: float) -> None:
        if core not in self._places:
            self._places[core] = next(self.setting.cores.containing(core))[0]
        self._filed[core] = odds - self._step
        heapq.heappush(self._heap, (self._step - odds, self._places[core], core))

    def _likeliest(self, chosen: list[int]) -> Unit:
        """The core with the highest odds that shares no sensor with `chosen`."""
        heap, cores, passed = self._heap, self.setting.cores, []
        found: Unit = ()
        while not found and (heap or self._queued < cores.count):
            if self._queued < cores.count and (not heap or heap[0][:2] >= (0.0, self._queued)):
                heapq.heappush(heap, (0.0, self._queued, cores[self._queued]))
                self._queued += 1
            negated, _, core = heap[0]
            if -negated != self._filed.get(core, 0.0):
                heapq.heappop(heap)
            elif any(sensor in chosen for sensor in core):
                passed.append(heapq.heappop(heap))
            else:
                found = core
        for entry in passed:
            heapq.heappush(heap, entry)
        return found

    def _window(self, sensor: int) -> list[int]:
        """Up to WINDOW partners of `sensor`; with more than that, a window that moves on each step."""
        count = self.setting.topology.size - 1 if self._partners is None else len(self._partners[sensor])
        places = (
            range(count) if count <= WINDOW else [(self._step * WINDOW + k) % count for k in range(WINDOW)]
        )
        if self._partners is None:
            return [place + (place >= sensor) for place in places]
        return [self._partners[sensor][place] for place in places]

    def _worth(self, sensor: int, chosen: list[int]) -> tuple[float, int]:
        total = 0.0
        for other in chosen:
            if self._watches(pair := (other, sensor) if other < sensor else (sensor, other)):
                total += self._filed.get(pair, 0.0) + self._step
        return total, -sensor

    def _next_sensors(self, chosen: list[int]) -> Sequence[int]:
        if self._size == 2:
            candidates = {other for sensor in chosen for other in self._window(sensor)}.difference(chosen)
            if candidates:
                return [max(candidates, key=lambda sensor: self._worth(sensor, chosen))]
        return self._likeliest(chosen) if len(chosen) + self._size <= self.setting.budget else ()

    def ask(self) -> Unit:
        if self._chosen is None:
            chosen: list[int] = []
            while len(chosen) < self.setting.budget and (more := self._next_sensors(chosen)):
                chosen = sorted([*chosen, *more])
            self._chosen = tuple(chosen)
        return self._chosen

    def _multiplied(self, core: Unit, scores: Scores) -> float:
        """The odds of `core` after these scores."""
        if not self.setting.scorer.by_evidence:
            odds = (self._filed.get(core, 0.0) + self._step) * math.exp(min(float(scores), MOST_LOG_ODDS))
            return min(odds, MOST_ODDS)
        if (filed := self._filed_each.get(core)) is None:
            filed = np.zeros(len(self.setting.scorer.mixture(core).hypotheses))
        each = np.minimum((filed + self._step) * np.exp(np.minimum(scores, MOST_LOG_ODDS)), MOST_ODDS)
        self._filed_each[core] = each - self._step
        return sum(each.tolist()) / len(each)

    def tell(self, readings: Sequence[float]) -> None:
        read = zip(combinations(self.ask(), self._size), combinations(readings, self._size))
        scored = [(core, values) for core, values in read if self._watches(core)]
        for (core, _), scores in zip(scored, self.update(scored)):
            self._file(core, self._multiplied(core, scores))
        if len(self._heap) > 2 * len(self._filed) + 1000:
            self._heap = sorted(
                {entry for entry in self._heap if -entry[0] == self._filed.get(entry[2], 0.0)}
            )
        self._step += 1
        self._chosen = None

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        return setting.cores

    @classmethod
    def scored_per_step(cls, setting: Setting) -> int:
        return min(math.comb(setting.budget, setting.scorer.watch.core_size), setting.cores.count)
