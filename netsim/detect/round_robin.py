"""Round Robin CUSUM (Chaudhuri, Fellouris and Tajer, arXiv 2403.16297)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from netsim.detect.family import Family
from netsim.detect.policy import Policy, Setting
from netsim.world.topology import Unit


def endless(units: Family) -> Iterator[Unit]:
    """The units over and over. Unlike itertools.cycle, it keeps no copy."""
    while True:
        yield from units


class RoundRobin(Policy):
    """Y ← max(Y, 0) + ξ. Stay with a unit while Y > 0, otherwise take the next one.

    An empty step changes nothing, until `patience` of them in a row end the visit. After an alarm
    the cycle goes on with the next unit, so that one lasting fault does not hide the others.
    """

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self._cycle = endless(setting.units)
        self._score = setting.scorer.score
        super().__init__(setting, rng)

    def reset(self) -> None:
        self.statistic = 0.0
        self._move_on()

    def _move_on(self) -> None:
        self._unit, self._evidence, self._empty_steps = next(self._cycle), 0.0, 0

    def ask(self) -> Unit:
        return self._unit

    def tell(self, readings: Sequence[float]) -> None:
        self.score = score = self._score(self._unit, readings)
        if score is None:
            self._empty_steps += 1
            if self._empty_steps >= self.setting.patience:
                self._move_on()
            self.statistic = self._evidence
            return
        self.statistic = self._evidence = self._evidence + score
        self._empty_steps = 0
        if self._evidence <= 0:
            self._move_on()

    @classmethod
    def safe_threshold(cls, setting: Setting, gamma: float) -> float:
        return math.log(gamma)
