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
    """For each hypothesis of a sensor, the number of the CUSUM that it feeds: that of its direction or,
    mixed over the evidence, its own."""
    if by_evidence:
        return np.arange(len(mixture.hypotheses))
    numbers: dict[tuple[bool, bool], int] = {}
    ways = (
        (law.scale[0] == 1, law.shift[0] > 0 if law.scale[0] == 1 else law.scale[0] > 1)
        for law in mixture.hypotheses
    )
    return np.array([numbers.setdefault(way, len(numbers)) for way in ways])


class Tras(Policy):
    """A sensor has a CUSUM for each direction, and stands at the highest. Read the m highest sensors, add Δ
    to the CUSUMs of the others, and alarm on the sum of the r highest.

    Ties go to the earlier sensor. Δ is no likelihood ratio, so only simulation gives a threshold.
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
        """A sensor with fewer CUSUMs than another has −∞ for the rest."""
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
        each, own = self.setting.scorer.each((self._sensors[place],), [reading]), self._sides[place]
        if each is None or own[-1] == len(own) - 1:
            return None if each is None else each.tolist()
        return [log_mean(each[own == side]) for side in range(own.max() + 1)]

    def tell(self, readings: Sequence[float]) -> None:
        before, highest = self._local[self._chosen].tolist(), []
        self._local += self.setting.delta
        for place, evidence, reading in zip(self._chosen, before, readings):
            scores = self._scores(place, reading)
            self._empty_steps[place] = self._empty_steps[place] + 1 if scores is None else 0
            if scores is not None:
                highest.append(max(scores))
                evidence[: len(scores)] = [max(old + score, 0.0) for old, score in zip(evidence, scores)]
            elif self._empty_steps[place] >= self.setting.patience_of((self._sensors[place],)):
                evidence = [min(old, 0.0) for old in evidence]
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
