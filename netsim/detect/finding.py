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
_READINGS_KEPT, _FEWEST_STEPS = 40_000, 200
COMPANIONS = 4  # of the sensors read beside a suspect, those that predict it best

Rows = dict[Unit, tuple[list[int], list[Sequence[float]]]]  # by the sensors that replied: steps and readings


def must_look_back(policy: type[Policy], setting: Setting) -> bool:
    """Whether an alarm can suspect several sensors, of which only the readings before it could name one."""
    return setting.scorer.watch.blames_sensors and policy.most_suspects(setting) > 1


class _Candidates(NamedTuple):
    kind: type[Change]
    sensors: Unit
    sizes: tuple[Any, ...]


def steps_kept(most_read: int) -> int:
    """How far an alarm looks back."""
    return max(_READINGS_KEPT // most_read, _FEWEST_STEPS)


class Witness:
    """Keeps the latest readings, in constant memory."""

    def __init__(self, setting: Setting, most_read: int) -> None:
        self._setting = setting
        self.seen: deque[tuple[int, Unit, Sequence[float]]]  # steps, units and readings
        self.seen = deque(maxlen=steps_kept(most_read))

    def finding(self, suspects: Unit) -> dict[str, Any]:
        """Under the keys of `FINDING`. What the readings cannot tell is None."""
        found = dict.fromkeys(FINDING)
        rows, candidates = self._rows(suspects), list(self._candidates(suspects))
        if not (rows and candidates):
            return found
        steps = np.sort(np.concatenate([own for own, _ in rows.values()]))
        ratios = np.vstack([self._ratios(one, rows, steps) for one in candidates])
        # A change that first shows at one of these steps began at any step after the one before.
        gaps = np.diff(steps, prepend=self.seen[0][0] - 1)
        logs = np.cumsum(ratios[:, ::-1], axis=1)[:, ::-1] + np.log(gaps)
        chances = np.exp(logs - logs.max())
        chances /= chances.sum()
        kinds: Counter[type[Change]] = Counter()
        sizes: Counter[tuple[type[Change], Any]] = Counter()
        sensors: Counter[Unit] = Counter()
        each = ((one, size) for one in candidates for size in one.sizes)
        for (one, size), chance in zip(each, chances.sum(axis=1).tolist()):
            kinds.update({one.kind: chance})
            sizes.update({(one.kind, size): chance})
            sensors.update({one.sensors: chance})
        kind, (blamed, chance) = kinds.most_common(1)[0][0], sensors.most_common(1)[0]
        size = next(size for (own, size), _ in sizes.most_common() if own is kind)
        found["kind"] = kind.name
        for key, share in _ONSETS.items():
            found[key] = _quantile(steps, gaps, chances.sum(axis=0), share)
        found["size"] = kind.shown_size(size)
        if len(blamed) == 1 and chance >= SURE:
            found["faulty"] = self._setting.topology.names[blamed[0]]
        return found

    def faulty(self, suspects: Unit) -> int:
        """The position of the sensor that `finding` would name, or −1. It looks back only if there is a choice."""
        if not self._setting.scorer.watch.blames_sensors:
            return -1
        if len(suspects) == 1:
            return suspects[0]
        name = self.finding(suspects)["faulty"]
        return -1 if name is None else self._setting.topology.position_of[str(name)]

    def _rows(self, suspects: Unit) -> Rows:
        rows: Rows = defaultdict(lambda: ([], []))
        wanted, standardised = set(suspects), self._setting.scorer.standardised
        for step, unit, readings in self.seen:
            if wanted.isdisjoint(unit):
                continue
            values = standardised(unit, readings)
            if any(map(math.isnan, values)):
                unit = tuple(k for k, value in zip(unit, values) if value == value)
                values = [value for value in values if value == value]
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
        """A row per size, with the log-likelihood ratio of each step."""
        ratios = np.zeros((len(one.sizes), len(steps)))
        for unit, (own, readings) in rows.items():
            if all(sensor in unit for sensor in one.sensors):
                read = (*one.sensors, *self._companions(one.sensors, unit))
                mixture = _mixture(one.kind.name, one.sizes, self._setting.scorer.baseline.law(read))
                values = np.array(readings)[:, [unit.index(sensor) for sensor in read]]
                ratios[:, np.searchsorted(steps, own)] = mixture.each_of_rows(values)
        return ratios

    def _companions(self, sensors: Unit, unit: Unit) -> list[int]:
        """A pair has none: its new correlation need not fit with theirs."""
        baseline = self._setting.scorer.baseline
        if (
            baseline.dependence is None
            or len(sensors) > 1
            or (baseline.marginal and baseline.marginal.discrete)
        ):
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


def _quantile(steps: np.ndarray, gaps: np.ndarray, chances: np.ndarray, share: float) -> int:
    reached = np.cumsum(chances)
    place = int(np.searchsorted(reached, share))
    beyond = (reached[place] - share) / chances[place]
    return int(steps[place] - min(int(beyond * gaps[place]), gaps[place] - 1))
