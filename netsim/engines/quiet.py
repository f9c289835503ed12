"""The alarms that a trained detector raised with nothing planted, and what they show of their rate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

_CONFIDENCE = 0.95
_MOST_ALARMS = 10_000  # in a log that is long enough; a rate that needs more is as good as the one required


def _most_expected(alarms: float) -> float:
    """The upper bound of a Poisson mean, from this count."""
    from scipy.special import gammaincinv

    return float(gammaincinv(alarms + 1, _CONFIDENCE))


@dataclass(frozen=True)
class Quiet:
    """`counts` has the alarms in each of several blocks of about equal length, which make up `steps`."""

    steps: int
    counts: tuple[int, ...]

    @property
    def alarms(self) -> int:
        return sum(self.counts)

    @property
    def alarms_se(self) -> float:
        """The standard error of that count: a Poisson count's, or more if the blocks differ by more."""
        scatter = len(self.counts) * float(np.var(self.counts, ddof=1)) if len(self.counts) > 1 else 0.0
        return math.sqrt(max(self.alarms, scatter))

    @property
    def _bunching(self) -> float:
        """How many alarms come as one event, as far as the blocks show."""
        return self.alarms_se**2 / self.alarms if self.alarms else 1.0

    @property
    def most_per_step(self) -> float:
        """The 95% upper bound of the rate."""
        return self._bunching * _most_expected(self.alarms / self._bunching) / self.steps

    def shows(self, arl: float) -> bool:
        """Whether the steps between false alarms are shown to be `arl` or more."""
        return self.most_per_step * arl <= 1

    def contradicts(self, arl: float) -> bool:
        """Whether so many alarms would be rare at that rate."""
        from scipy.special import gammaincinv

        return self.alarms > 0 and float(gammaincinv(self.alarms, 1 - _CONFIDENCE)) * arl > self.steps

    def steps_to_show(self, arl: float) -> float | None:
        """The quiet steps that would show that ARL if alarms went on at this rate. None if no number would."""
        from scipy.optimize import brentq

        bunching = self._bunching
        if not self.alarms:
            return _most_expected(0) * arl
        share = self.alarms * arl / self.steps  # of the rate allowed

        def room(events: float) -> float:
            return events / share - _most_expected(events)

        return brentq(room, 0, _MOST_ALARMS) * bunching * arl / share if room(_MOST_ALARMS) > 0 else None

    def summary(self) -> dict[str, Any]:
        return {"steps": self.steps, "alarms": self.alarms, "most_per_step": self.most_per_step}
