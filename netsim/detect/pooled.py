"""The pooled policy: one CUSUM per watched pair (or sensor), and every pair that is read gets scored."""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from netsim.detect import joint
from netsim.detect.bank import CusumBank, Scores
from netsim.detect.family import MAX_LISTED, Family
from netsim.detect.policy import Setting
from netsim.errors import InputError
from netsim.world.topology import Unit

WINDOW = 32  # partners of each chosen sensor that are weighed in one step, whatever K is
MOST_LOG_ODDS = 300.0
MOST_ODDS = math.exp(MOST_LOG_ODDS)
MOST_BOUNDED = MOST_LOG_ODDS - 20  # the highest statistic that is held against odds which stop at their limit
_SPARE_ENTRIES = (
    1000  # that the heap may hold beyond two for each core, before its outdated ones are cleared out
)
CLOSE_SECOND = math.log(100)  # an informant within so much evidence of the suspect is named beside it


@lru_cache(maxsize=2)
def steering(setting: Setting) -> tuple[np.ndarray, np.ndarray]:
    """Return the sensors of each core, and the factor on its odds: the root of their mean weight.

    The factors are rounded by up to 6%, so that they take few values, and a kernel need compare only the best of
    each.
    """
    members = np.array(list(setting.cores))
    roots = np.sqrt(setting.weights[members].mean(axis=1))
    distinct, places = np.unique(roots, return_inverse=True)
    return members, np.array([joint.coarse(root, 4) for root in distinct.tolist()])[places]


def _partners_in(pairs: Iterable[Unit]) -> dict[int, list[int]]:
    """Return, for each sensor, those with which it makes one of these pairs."""
    partners = defaultdict(list)
    for a, b in sorted(pairs):
        partners[a].append(b)
        partners[b].append(a)
    return partners


class Pooled(CusumBank):
    """Read the pair most likely to have changed, then add the sensors that bring in the most likelihood.

    A pair's odds are its Shiryaev–Roberts statistic: they grow by 1 at every step, and are multiplied
    by e^ξ when it is read. So one number weighs fresh evidence against time unseen. All pairs grow
    alike, so each is filed under its odds less the step, and a step costs a few heap operations.

    Mixed over the evidence, a pair has odds for each hypothesis, and is filed under their mean.

    Where some sensors are believed to fail more often, it steers by the odds times the root of the weight. Where
    sensors depend on each other and are watched singly, it reads them beside their informants (see `joint.py`).
    """

    cost_of_choosing = 1
    reads_whole_units = False
    kept_on_reset = ("_filed", "_filed_each", "_filed_by_place", "_heap", "_queued", "_step", "_missed")

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self._size = setting.scorer.watch.core_size
        self._partners: dict[int, list[int]] | None = None  # None: every pair is watched
        self._places: dict[Unit, int] = {}  # in the order of the cores, which breaks ties
        if not setting.cores.has_every_subset:
            self._places = {core: k for k, core in enumerate(setting.cores)}
            self._partners = _partners_in(self._places if self._size == 2 else ())
        self._filed: dict[Unit, float] = {}  # each core's odds less the step; one never read is at 0
        self._filed_each: dict[Unit, np.ndarray] = {}  # the same, for each hypothesis
        # Entries of (−filed, place, core). Outdated ones are skipped when met.
        self._heap: list[tuple[float, int, Unit]] = []
        self._queued = 0  # the cores from this place on have not been put in the heap yet
        self._step = 1
        self._filed_by_place = np.zeros(setting.cores.count) if setting.likelihoods else None
        self._jointly = self.scores_jointly(setting)
        self._missed: set[int] = set()  # the sensors whose last reading was missing, which inform on nothing
        self.positive = {}
        super().__init__(setting, rng)

    def _restore(self, evidence: dict[str, Any]) -> None:
        """Take up saved attributes. A state without joint scores stays so, as its threshold was set that way."""
        super()._restore({"_jointly": False} | evidence)

    def reset(self) -> None:
        """Forget the evidence, and send what was suspected to the back of the queue, lest it hide other faults."""
        for core, evidence in self.positive.items():
            each = self._filed_each.get(core)  # of many hypotheses, some always have a little evidence
            if each is None or evidence > math.log(len(each)):
                self._file(core, self._multiplied(core, -math.inf))
        self._chosen: Unit | None = None
        super().reset()

    def _watches(self, core: Unit) -> bool:
        return self._partners is None or core in self._places

    def _place(self, core: Unit) -> int:
        if core not in self._places:
            self._places[core] = next(self.setting.cores.containing(core))[0]
        return self._places[core]

    def _file(self, core: Unit, odds: float) -> None:
        """Record the odds that a core has now, where the choice of the likeliest will find them."""
        place = self._place(core)
        self._filed[core] = odds - self._step
        if self._filed_by_place is None:
            heapq.heappush(self._heap, (self._step - odds, place, core))
        else:
            self._filed_by_place[place] = self._filed[core]

    def _priority(self, core: Unit) -> float:
        """Return a core's odds, times the factor for its weight."""
        odds = self._filed.get(core, 0.0) + self._step
        if self._filed_by_place is None:
            return odds
        return odds * steering(self.setting)[1].item(self._place(core))

    def _likeliest_by_weight(self, filed: np.ndarray, chosen: list[int]) -> Unit:
        """Return the core that `_likeliest` does, by looking at them all.

        Cores of unlike weights overtake each other as their odds grow, so no heap can keep them in order.
        """
        members, factors = steering(self.setting)
        priorities = factors * (filed + self._step)
        if chosen:
            priorities[np.isin(members, chosen).any(axis=1)] = -1.0
        place = int(priorities.argmax())
        return self.setting.cores[place] if priorities[place] >= 0 else ()

    def _likeliest(self, chosen: list[int]) -> Unit:
        """Return the core with the highest priority that shares no sensor with `chosen`."""
        if self._filed_by_place is not None:
            return self._likeliest_by_weight(self._filed_by_place, chosen)
        heap = self._heap
        cores = self.setting.cores
        passed = []
        found: Unit = ()
        while not found and (heap or self._queued < cores.count):
            # A core that was never read enters the heap only once it could be at the top.
            if self._queued < cores.count and (not heap or heap[0][:2] >= (0.0, self._queued)):
                heapq.heappush(heap, (0.0, self._queued, cores[self._queued]))
                self._queued += 1
            negated, _, core = heap[0]
            is_outdated = -negated != self._filed.get(core, 0.0)
            if is_outdated:
                heapq.heappop(heap)
            elif any(sensor in chosen for sensor in core):
                passed.append(heapq.heappop(heap))
            else:
                found = core
        for entry in passed:
            heapq.heappush(heap, entry)
        return found

    def _window(self, sensor: int) -> list[int]:
        """Return up to WINDOW partners of `sensor`. If it has more, the window moves on at each step."""
        count = self.setting.topology.size - 1 if self._partners is None else len(self._partners[sensor])
        places: Sequence[int] = range(count)
        if count > WINDOW:
            places = [(self._step * WINDOW + k) % count for k in range(WINDOW)]
        if self._partners is None:  # its partners are all the sensors but itself
            return [place if place < sensor else place + 1 for place in places]
        return [self._partners[sensor][place] for place in places]

    def _worth(self, sensor: int, chosen: list[int]) -> tuple[float, int]:
        """Return the summed priority of the pairs that `sensor` would add, and then what breaks a tie."""
        total = 0.0
        for other in chosen:
            pair = (other, sensor) if other < sensor else (sensor, other)
            if self._watches(pair):
                total += self._priority(pair)
        return total, -sensor

    def _companion(self, chosen: list[int]) -> Sequence[int]:
        """Return the sensor that adds most: its own priority, and what it and those chosen gain from each other."""
        worth = {sensor: self._priority((sensor,)) for sensor in self._likeliest(chosen)}
        for sensor in (k for k in chosen if k not in self._missed):
            heard = [pair for pair in joint.informants(self.setting, sensor) if pair[0] not in self._missed]
            gained = max((gain for other, gain in heard if other in chosen), default=0.0)
            for other, gain in heard:
                if other not in chosen:
                    own = self._priority((other,))
                    added = own * gain + self._priority((sensor,)) * max(gain - gained, 0.0)
                    worth[other] = worth.get(other, own) + added
        if not worth:
            return ()
        return [max(worth, key=lambda sensor: (worth[sensor], -sensor))]

    def _next_sensors(self, chosen: list[int]) -> Sequence[int]:
        """Return the sensor or the core to read beside those `chosen`, or nothing if no more will fit."""
        if self._jointly:
            return self._companion(chosen)
        if self._size == 2:
            candidates = {other for sensor in chosen for other in self._window(sensor)}.difference(chosen)
            if candidates:
                return [max(candidates, key=lambda sensor: self._worth(sensor, chosen))]
        has_room = len(chosen) + self._size <= self.setting.budget
        return self._likeliest(chosen) if has_room else ()

    def ask(self) -> Unit:
        if self._chosen is None:
            chosen: list[int] = []
            while len(chosen) < self.setting.budget and (more := self._next_sensors(chosen)):
                chosen = sorted([*chosen, *more])
            self._chosen = tuple(chosen)
        return self._chosen

    def _multiplied(self, core: Unit, scores: Scores) -> float:
        """Return the odds of `core` after these scores."""
        if not (self.setting.scorer.by_evidence or self._jointly):
            odds = (self._filed.get(core, 0.0) + self._step) * math.exp(min(float(scores), MOST_LOG_ODDS))
            return min(odds, MOST_ODDS)
        if (filed := self._filed_each.get(core)) is None:
            scorer = self.setting.scorer
            count = len(scorer.mixture(core).hypotheses) if scorer.by_evidence else 1
            filed = np.zeros(2 * count if self._jointly else count)
        each = np.minimum((filed + self._step) * np.exp(np.minimum(scores, MOST_LOG_ODDS)), MOST_ODDS)
        self._filed_each[core] = each - self._step
        return sum(each.tolist()) / len(each)

    def _score_apart(self, unit: Unit, readings: Sequence[float]) -> Iterable[tuple[Unit, Scores]]:
        """Score each watched core that was read by its own readings, and return each with its scores."""
        read = zip(combinations(unit, self._size), combinations(readings, self._size))
        scored = [(core, values) for core, values in read if self._watches(core)]
        return zip((core for core, _ in scored), self.update(scored))

    def _score_jointly(self, unit: Unit, readings: Sequence[float]) -> Iterable[tuple[Unit, Scores]]:
        """Score each sensor beside the others that were read, and return each with its scores.

        One sensor's rise looks much like its informant's fall, so a close second is suspected too.
        """
        cores = [(sensor,) for sensor in unit]
        scores = self.add(zip(cores, joint.views(self.setting.scorer, unit, readings)))
        self._missed.difference_update(unit)
        self._missed.update(sensor for sensor, reading in zip(unit, readings) if math.isnan(reading))
        if self.suspect:
            least = max(self.statistic - CLOSE_SECOND, self.statistic / 2)
            others = (other for other, _ in joint.informants(self.setting, self.suspect[0]) if other in unit)
            close = (other for other in others if self.positive.get((other,), 0.0) > least)
            self.suspect = tuple(sorted([*self.suspect, *close]))
        return zip(cores, scores)

    def tell(self, readings: Sequence[float]) -> None:
        score = self._score_jointly if self._jointly else self._score_apart
        for core, scores in score(self.ask(), readings):
            self._file(core, self._multiplied(core, scores))
        if len(self._heap) > 2 * len(self._filed) + _SPARE_ENTRIES:
            current = {entry for entry in self._heap if -entry[0] == self._filed.get(entry[2], 0.0)}
            self._heap = sorted(current)  # a sorted list is a heap
        self._step += 1
        self._chosen = None

    @classmethod
    def scores_jointly(cls, setting: Setting) -> bool:
        return joint.applies(setting)

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        if setting.likelihoods and setting.cores.count > MAX_LISTED:
            raise InputError(
                f"detector.weights: 'pooled' can weigh at most {MAX_LISTED:,} pairs. Use units = 'edges', or set "
                "detector.weights = { default = 1 }."
            )
        return setting.cores

    @classmethod
    def scored_per_step(cls, setting: Setting) -> int:
        return min(math.comb(setting.budget, setting.scorer.watch.core_size), setting.cores.count)
