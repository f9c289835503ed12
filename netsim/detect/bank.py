"""Policies that keep one CUSUM per watched set of sensors and alarm on the highest."""

import math
from collections.abc import Sequence

from netsim.detect.policy import Policy, Setting
from netsim.world.topology import Unit


class CusumBank(Policy):
    """Only positive statistics are stored, so memory and time do not depend on the number watched.

    With c sets scored per step, their summed Shiryaev–Roberts statistics minus c·n form a
    supermartingale that bounds every exp(CUSUM). So A = log(cγ) keeps the ARL at γ or more.
    """

    def reset(self) -> None:
        self.positive: dict[Unit, float] = {}
        self._empty_steps: dict[Unit, int] = {}
        self.statistic, self.suspect = 0.0, ()

    def update(self, cell: Unit, readings: Sequence[float]) -> float | None:
        """Score one watched set. After `patience` empty steps in a row its evidence is dropped."""
        score = self.setting.score(cell, readings)
        evidence = self.positive.pop(cell, 0.0) + (score or 0.0)
        empty = self._empty_steps.pop(cell, 0) + 1 if score is None else 0
        if evidence > 0 and empty < self.setting.patience:
            self.positive[cell], self._empty_steps[cell] = evidence, empty
        return score

    def conclude(self, scores: Sequence[float | None]) -> None:
        """End the step: find the highest statistic."""
        self.score = max((score for score in scores if score is not None), default=None)
        self.suspect = max(self.positive, key=self.positive.__getitem__, default=())
        self.statistic = self.positive.get(self.suspect, 0.0)

    @classmethod
    def scored_per_step(cls, setting: Setting) -> int:
        return 1

    @classmethod
    def safe_threshold(cls, setting: Setting, gamma: float) -> float:
        return math.log(cls.scored_per_step(setting) * gamma)
