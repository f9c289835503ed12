"""Round Robin CUSUM (Chaudhuri, Fellouris and Tajer, arXiv 2403.16297)."""

import math
from collections.abc import Sequence

import numpy as np

from netsim.detect.cycle import Cycle
from netsim.detect.policy import Policy, Setting
from netsim.detect.scores import log_mean
from netsim.world.topology import Unit


class RoundRobin(Policy):
    """A policy that stays with a unit while its evidence Y is above 0, and otherwise takes the next one.

    Each step's score ξ gives Y ← max(Y, 0) + ξ. An empty step changes nothing, until `patience` of them in a row
    end the visit. After an alarm the cycle goes on with the next unit, so that one lasting fault does not hide the
    others.

    Mixed over the evidence, Y is the log of the mean over the hypotheses of the visit's likelihood ratio.
    """

    weighs_evidence = True
    kept_on_reset = ("_cycle",)

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self._cycle = Cycle()
        super().__init__(setting, rng)

    def reset(self) -> None:
        self.statistic = 0.0
        self._move_on()

    def _move_on(self) -> None:
        self._unit = self._cycle.next(self.setting.units)
        self._evidence = 0.0
        self._empty_steps = 0
        self._sums: np.ndarray | float = 0.0  # of each hypothesis's scores in this visit

    def _rise(self, unit: Unit, readings: Sequence[float]) -> float | None:
        """Add the readings to each hypothesis's sum, and return by how much that raises Y; None for an empty step."""
        if (scores := self.setting.scorer.each(unit, readings)) is None:
            return None
        self._sums = sums = scores + self._sums
        return log_mean(sums) - self._evidence

    def ask(self) -> Unit:
        return self._unit

    def tell(self, readings: Sequence[float]) -> None:
        scorer = self.setting.scorer
        scored = self._rise if scorer.by_evidence else scorer.score
        score = scored(self._unit, readings)
        self.score = score
        if score is None:
            self._empty_steps += 1
            if self._empty_steps >= self.setting.patience_of(self._unit):
                self._move_on()
            self.statistic = self._evidence
            return
        self._evidence += score
        self.statistic = self._evidence
        self._empty_steps = 0
        if self._evidence <= 0:
            self._move_on()

    @classmethod
    def safe_threshold(cls, setting: Setting, gamma: float) -> float:
        return math.log(gamma)
