"""What an alarm found: the likeliest kind and size of change, when it began, and which sensor is at fault.

It looks back over the readings since the last alarm, whatever the policy made of them. The candidates are the
watched changes of one suspected sensor or pair, with any of those steps as their first, all alike beforehand.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from netsim.detect.policy import Policy, Setting
from netsim.detect.scores import Mixture
from netsim.world.changes.change import Change
from netsim.world.changes.kinds import KINDS
from netsim.world.laws import Law
from netsim.world.topology import Unit

FINDING = ("kind", "size", "onset", "onset_earliest", "onset_latest", "faulty")
SURE = 0.9  # the chance at which a sensor is named
_ONSETS = {"onset": 0.5, "onset_earliest": 0.05, "onset_latest": 0.95}  # quantiles of the first changed step
_READINGS_KEPT = 40_000
_FEWEST_STEPS = 200  # that are kept, however many sensors a step reads
COMPANIONS = 4  # of the sensors read beside a suspect, those that predict it best

Rows = dict[Unit, tuple[list[int], list[Sequence[float]]]]  # by the sensors that replied: steps and readings


def must_look_back(policy: type[Policy], setting: Setting) -> bool:
    """Return whether an alarm can suspect several sensors, of which only the readings before it could name one."""
    return setting.scorer.watch.blames_sensors and policy.most_suspects(setting) > 1


class _Candidates(NamedTuple):
    """The changes of one kind on one sensor or pair that could be behind an alarm."""

    kind: type[Change]
    sensors: Unit
    sizes: tuple[Any, ...]


class _Likeliest(NamedTuple):
    kind: type[Change]
    size: Any  # the likeliest of that kind
    sensors: Unit
    chance_of_sensors: float


def steps_kept(most_read: int) -> int:
    """Return how many steps an alarm looks back over, if a step reads at most so many sensors."""
    return max(_READINGS_KEPT // most_read, _FEWEST_STEPS)


class LookBack:
    """The latest readings, from which to work out what an alarm found.

    Append each step to `seen`, which keeps only so many.
    """

    def __init__(self, setting: Setting, most_read: int) -> None:
        self._setting = setting
        self.seen: deque[tuple[int, Unit, Sequence[float]]]  # steps, units and readings
        self.seen = deque(maxlen=steps_kept(most_read))

    def finding(self, suspects: Unit) -> dict[str, Any]:
        """Return what an alarm on these sensors found, under the keys of `FINDING`. What cannot be told is None."""
        found = dict.fromkeys(FINDING)
        rows = self._rows(suspects)
        candidates = list(self._candidates(suspects))
        if not (rows and candidates):
            return found
        steps = np.sort(np.concatenate([own for own, _ in rows.values()]))
        # A change that first shows at one of these steps began at any step after the one before.
        first_step = self.seen[0][0]
        gaps = np.diff(steps, prepend=first_step - 1)
        chances = _posterior(np.vstack([self._ratios(one, rows, steps) for one in candidates]), gaps)
        likeliest = _likeliest(candidates, chances.sum(axis=1).tolist())
        found["kind"] = likeliest.kind.name
        found["size"] = likeliest.kind.shown_size(likeliest.size)
        for key, share in _ONSETS.items():
            found[key] = _quantile(steps, gaps, chances.sum(axis=0), share)
        if len(likeliest.sensors) == 1 and likeliest.chance_of_sensors >= SURE:
            found["faulty"] = self._setting.topology.names[likeliest.sensors[0]]
        return found

    def faulty(self, suspects: Unit) -> int:
        """Return the position of the sensor that `finding` would name, or −1.

        It looks back only if there is a choice.
        """
        if not self._setting.scorer.watch.blames_sensors:
            return -1
        if len(suspects) == 1:
            return suspects[0]
        name = self.finding(suspects)["faulty"]
        return -1 if name is None else self._setting.topology.position_of[str(name)]

    def _rows(self, suspects: Unit) -> Rows:
        """Return the steps that read any of the suspects, with their readings in standard units."""
        rows: Rows = defaultdict(lambda: ([], []))
        wanted = set(suspects)
        standardised = self._setting.scorer.standardised
        for step, unit, readings in self.seen:
            if wanted.isdisjoint(unit):
                continue
            values = standardised(unit, readings)
            if any(map(math.isnan, values)):
                unit = tuple(k for k, value in zip(unit, values) if not math.isnan(value))
                values = [value for value in values if not math.isnan(value)]
            rows[unit][0].append(step)
            rows[unit][1].append(values)
        return rows

    def _candidates(self, suspects: Unit) -> Iterator[_Candidates]:
        scorer = self._setting.scorer
        baseline = scorer.baseline.law(suspects)
        for one in scorer.watch.suspicions:
            for slot, sizes in one.options(baseline, one.listed(suspects)).items():
                yield _Candidates(one.kind, tuple(suspects[place] for place in slot), sizes)

    def _ratios(self, one: _Candidates, rows: Rows, steps: np.ndarray) -> np.ndarray:
        """Return a row per size, with the log-likelihood ratio of each step."""
        ratios = np.zeros((len(one.sizes), len(steps)))
        for unit, (own, readings) in rows.items():
            if all(sensor in unit for sensor in one.sensors):
                read = (*one.sensors, *self._companions(one.sensors, unit))
                mixture = _mixture(one.kind.name, one.sizes, self._setting.scorer.baseline.law(read))
                values = np.array(readings)[:, [unit.index(sensor) for sensor in read]]
                ratios[:, np.searchsorted(steps, own)] = mixture.each_of_rows(values)
        return ratios

    def _companions(self, sensors: Unit, unit: Unit) -> list[int]:
        """Return the other sensors of `unit` that best predict a suspect, to be scored beside it."""
        baseline = self._setting.scorer.baseline
        is_pair = len(sensors) > 1  # its new correlation need not fit with theirs
        is_discrete = baseline.marginal is not None and baseline.marginal.discrete
        if baseline.dependence is None or is_pair or is_discrete:
            return []
        others = [sensor for sensor in unit if sensor != sensors[0]]
        if len(others) > COMPANIONS:
            others.sort(key=lambda other: -abs(baseline.law((*sensors, other)).correlation[0, 1]))
        return others[:COMPANIONS]


@lru_cache(maxsize=4096)
def _mixture(name: str, sizes: tuple[Any, ...], before: Law) -> Mixture:
    kind = KINDS[name]
    slot = tuple(range(kind.slot_size))
    return Mixture(before, [kind.edited(before, {slot: size}) for size in sizes])


def _posterior(ratios: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Return the chance of each candidate (a row) to have first shown at each step (a column). They sum to 1.

    `ratios` has their log-likelihood ratios at those steps, and `gaps` the steps since the one before.
    """
    from_then_on = np.cumsum(ratios[:, ::-1], axis=1)[:, ::-1]
    logs = from_then_on + np.log(gaps)
    chances = np.exp(logs - logs.max())
    return chances / chances.sum()


def _likeliest(candidates: list[_Candidates], chances: list[float]) -> _Likeliest:
    """Return the likeliest kind, size and sensors, given a chance for each size of each candidate in turn."""
    kinds: Counter[type[Change]] = Counter()
    sizes: Counter[tuple[type[Change], Any]] = Counter()
    sensors: Counter[Unit] = Counter()
    each = ((one, size) for one in candidates for size in one.sizes)
    for (one, size), chance in zip(each, chances):
        kinds.update({one.kind: chance})
        sizes.update({(one.kind, size): chance})
        sensors.update({one.sensors: chance})
    kind, _ = kinds.most_common(1)[0]
    size = next(size for (own, size), _ in sizes.most_common() if own is kind)
    return _Likeliest(kind, size, *sensors.most_common(1)[0])


def _quantile(steps: np.ndarray, gaps: np.ndarray, chances: np.ndarray, share: float) -> int:
    """Return the step by which the change had begun with the chance `share`. Within a gap, all steps are alike."""
    reached = np.cumsum(chances)
    place = int(np.searchsorted(reached, share))
    beyond = (reached[place] - share) / chances[place]
    return int(steps[place] - min(int(beyond * gaps[place]), gaps[place] - 1))
