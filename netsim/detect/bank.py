"""Policies that keep one CUSUM per watched set of sensors, and alarm when any reaches the threshold."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from netsim.detect.policy import Policy, Setting
from netsim.detect.scores import log_mean
from netsim.world.topology import Unit

Scores = float | np.ndarray  # one, or one for each hypothesis


class CusumBank(Policy):
    """A policy with one CUSUM for each watched set. Its `statistic` is the highest of those just scored, since no
    other can have crossed.

    With c sets scored per step, their summed Shiryaev–Roberts statistics minus c·n form a supermartingale that
    bounds every exp(CUSUM). So A = log(cγ) keeps the ARL at γ or more.

    Mixed over the evidence, a set has a CUSUM for each hypothesis, and stands at the log of the mean of their
    exponentials. The same bound holds for that.
    """

    weighs_evidence = True

    def reset(self) -> None:
        self.positive: dict[Unit, float] = {}  # the evidence of each set that has any
        self._sums: dict[Unit, np.ndarray] = {}  # the CUSUMs of the hypotheses
        self._empty_steps: dict[Unit, int] = {}
        self.statistic = 0.0
        self.suspect = ()

    def forget(self, cell: Unit) -> None:
        """Drop the evidence of one set."""
        self.positive.pop(cell, None)
        self._sums.pop(cell, None)

    def update(self, scored: Iterable[tuple[Unit, Sequence[float]]]) -> list[Scores]:
        """Score one step's sets on their readings, add that to their evidence, and return the scores."""
        scorer = self.setting.scorer
        weigh = scorer.each if scorer.by_evidence else scorer.score
        return self.add((cell, weigh(cell, readings)) for cell, readings in scored)

    def add(self, scored: Iterable[tuple[Unit, Scores | None]]) -> list[Scores]:
        """Add one step's scores to their sets' evidence, and return them. None is an empty step, and scores 0. The
        last of `patience` of them in a row scores −∞, which drops the set's evidence."""
        self.statistic = 0.0
        self.suspect = ()
        self.score = None
        found = []
        for cell, scores in scored:
            before = self.positive.pop(cell, 0.0)
            empty = self._empty_steps.pop(cell, 0) + 1
            if scores is not None:
                evidence = self._climb(cell, scores) if isinstance(scores, np.ndarray) else before + scores
                rise = evidence - before
                self.score = rise if self.score is None else max(self.score, rise)
            elif empty < self.setting.patience_of(cell):
                self._empty_steps[cell] = empty
                scores = 0.0
                evidence = before
            else:
                scores = -math.inf
                evidence = 0.0
                self._sums.pop(cell, None)
            if evidence > 0:
                self.positive[cell] = evidence
            if evidence > self.statistic:
                self.statistic = evidence
                self.suspect = cell
            found.append(scores)
        return found

    def _climb(self, cell: Unit, scores: np.ndarray) -> float:
        """Add each hypothesis's score to its own CUSUM, and return the set's evidence."""
        self._sums[cell] = sums = np.maximum(scores + self._sums.get(cell, 0.0), 0.0)
        return log_mean(sums)

    @classmethod
    def most_suspects(cls, setting: Setting) -> int:
        if cls.scores_jointly(setting):
            return setting.budget
        return max(cls.watched(setting).sizes)

    @classmethod
    def safe_threshold(cls, setting: Setting, gamma: float) -> float:
        return math.log(cls.scored_per_step(setting) * gamma)
