"""Top-r adaptive sampling (Liu, Mei and Shi, 2015)."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from netsim.detect.family import Family
from netsim.detect.policy import Policy, Setting
from netsim.detect.scores import Mixture, log_mean
from netsim.errors import InputError
from netsim.world.topology import Unit


@lru_cache(maxsize=4096)
def sides(mixture: Mixture, by_evidence: bool) -> np.ndarray:
    """Return, for each hypothesis of a sensor, the number of the CUSUM that it feeds.

    That is the CUSUM of its direction or, mixed over the evidence, one of its own.
    """
    if by_evidence:
        return np.arange(len(mixture.hypotheses))
    numbers: dict[tuple[bool, bool], int] = {}  # of the directions, in the order first met
    found = []
    for law in mixture.hypotheses:
        is_shift = law.scale[0] == 1
        is_rise = law.shift[0] > 0 if is_shift else law.scale[0] > 1
        found.append(numbers.setdefault((is_shift, is_rise), len(numbers)))
    return np.array(found)


class Tras(Policy):
    """A policy that reads the m sensors with the most evidence, and alarms on the sum of the r highest.

    A sensor has a CUSUM for each direction, and stands at the highest. Those of the sensors not read gain Δ. Ties
    go to the earlier sensor. Δ is no likelihood ratio, so only simulation gives a threshold.
    """

    keeps_directions_apart = True
    reads_whole_units = False
    weighs_evidence = True

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self._sensors = [sensor for (sensor,) in self.watched(setting)]
        scorer = setting.scorer
        self._sides = [sides(scorer.mixture((sensor,)), scorer.by_evidence) for sensor in self._sensors]
        super().__init__(setting, rng)

    def reset(self) -> None:
        """Set every CUSUM to 0. A sensor with fewer CUSUMs than another has −∞ for the rest."""
        counts = np.array([own.max() + 1 for own in self._sides])
        self._local = np.where(np.arange(counts.max()) < counts[:, None], 0.0, -np.inf)
        self._empty_steps = [0] * len(self._sensors)
        self._rank()

    def _rank(self) -> None:
        highest = self._local.max(axis=1)
        order = np.argsort(-highest, kind="stable")
        self._chosen = sorted(order[: self.setting.budget].tolist())
        top = order[: self.setting.top].tolist()
        self.statistic = float(highest[top].sum())
        self.suspect = tuple(sorted(self._sensors[place] for place in top))

    def ask(self) -> Unit:
        return tuple(self._sensors[place] for place in self._chosen)

    def _scores(self, place: int, reading: float) -> list[float] | None:
        """Return a score for each of one sensor's CUSUMs, or None if its reading is missing."""
        each = self.setting.scorer.each((self._sensors[place],), [reading])
        if each is None:
            return None
        own = self._sides[place]
        has_one_per_hypothesis = own[-1] == len(own) - 1
        if has_one_per_hypothesis:
            return each.tolist()
        return [log_mean(each[own == side]) for side in range(own.max() + 1)]

    def tell(self, readings: Sequence[float]) -> None:
        before = self._local[self._chosen].tolist()
        highest = []
        self._local += self.setting.delta
        for place, evidence, reading in zip(self._chosen, before, readings):
            scores = self._scores(place, reading)
            if scores is None:
                self._empty_steps[place] += 1
                if self._empty_steps[place] >= self.setting.patience_of((self._sensors[place],)):
                    evidence = [min(old, 0.0) for old in evidence]  # to 0, and −∞ stays
            else:
                self._empty_steps[place] = 0
                highest.append(max(scores))
                evidence[: len(scores)] = [max(old + score, 0.0) for old, score in zip(evidence, scores)]
            self._local[place] = evidence
        self.score = max(highest, default=None)
        self._rank()

    @staticmethod
    def _mixes(mixture: Mixture) -> bool:
        return bool(sides(mixture, False).max() + 1 < len(mixture.hypotheses))

    @classmethod
    def most_suspects(cls, setting: Setting) -> int:
        return min(setting.top, cls.watched(setting).count)

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        if setting.scorer.watch.core_size > 1:
            raise InputError(
                "detector.policy: 'tras' scores single sensors, so it cannot see a correlation. Use 'pooled'."
            )
        return setting.cores
