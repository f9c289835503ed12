"""Policies that keep one CUSUM per watched set of sensors, and alarm when any reaches the threshold."""

import math
from collections.abc import Iterable, Sequence

from netsim.detect.policy import Policy, Setting
from netsim.world.topology import Unit


class CusumBank(Policy):
    """Only a CUSUM that was just scored can have crossed, so `statistic` is the highest of those.

    With c sets scored per step, their summed Shiryaev–Roberts statistics minus c·n form a
    supermartingale that bounds every exp(CUSUM). So A = log(cγ) keeps the ARL at γ or more.
    """

    def reset(self) -> None:
        self.positive: dict[Unit, float] = {}
        self._empty_steps: dict[Unit, int] = {}
        self.statistic, self.suspect = 0.0, ()

    def update(self, scored: Iterable[tuple[Unit, Sequence[float]]]) -> list[float | None]:
        """Score one step's sets. Each gives its score, None for an empty step, or −∞ for the last of
        `patience` empty steps in a row, at which its evidence is dropped."""
        self.statistic, self.suspect, self.score = 0.0, (), None
        scores = []
        for cell, readings in scored:
            score = self.setting.score(cell, readings)
            empty = self._empty_steps.pop(cell, 0) + 1
            if score is not None:
                self.score = score if self.score is None else max(self.score, score)
            elif empty < self.setting.patience:
                self._empty_steps[cell] = empty
            else:
                score = -math.inf
            evidence = self.positive.pop(cell, 0.0) + (score or 0.0)
            if evidence > 0:
                self.positive[cell] = evidence
            if evidence > self.statistic:
                self.statistic, self.suspect = evidence, cell
            scores.append(score)
        return scores

    @classmethod
    def safe_threshold(cls, setting: Setting, gamma: float) -> float:
        return math.log(cls.scored_per_step(setting) * gamma)
