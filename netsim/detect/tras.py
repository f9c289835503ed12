"""Top-r adaptive sampling (Liu, Mei and Shi, 2015)."""

from collections.abc import Sequence

import numpy as np

from netsim.detect.family import Family
from netsim.detect.policy import Policy, Setting
from netsim.errors import InputError
from netsim.world.topology import Unit


class Tras(Policy):
    """One CUSUM per sensor. Read the m highest, add Δ to the others, alarm on the sum of the r highest.

    Ties go to the earlier sensor. Δ is no likelihood ratio, so only simulation gives a threshold.
    """

    reads_whole_units = False

    def reset(self) -> None:
        self._sensors = [sensor for (sensor,) in self.watched(self.setting)]
        self._local = np.zeros(len(self._sensors))
        self._empty_steps = [0] * len(self._sensors)
        self._rank()

    def _rank(self) -> None:
        order = np.argsort(-self._local, kind="stable")
        self._chosen = sorted(order[: self.setting.budget].tolist())
        top = order[: self.setting.top].tolist()
        self.statistic = float(self._local[top].sum())
        self.suspect = tuple(sorted(self._sensors[place] for place in top))

    def ask(self) -> Unit:
        return tuple(self._sensors[place] for place in self._chosen)

    def tell(self, readings: Sequence[float]) -> None:
        before = self._local[self._chosen].tolist()
        self._local += self.setting.delta
        scores = [self.setting.score((sensor,), [value]) for sensor, value in zip(self.ask(), readings)]
        for place, evidence, score in zip(self._chosen, before, scores):
            self._empty_steps[place] = self._empty_steps[place] + 1 if score is None else 0
            given_up = self._empty_steps[place] >= self.setting.patience
            self._local[place] = 0.0 if given_up else max(evidence + (score or 0.0), 0.0)
        self.score = max((score for score in scores if score is not None), default=None)
        self._rank()

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        if setting.scorer.watch.core_size > 1:
            raise InputError(
                "detector.policy: 'tras' scores single sensors, so it cannot see a correlation. Use 'pooled'."
            )
        return setting.cores
