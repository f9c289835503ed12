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
    """The alarms in `steps` quiet steps. `counts` has those in each of several blocks of about equal length."""

    steps: int
    counts: tuple[int, ...]

    @property
    def alarms(self) -> int:
        """The number of alarms in all the blocks."""
        return sum(self.counts)

    @property
    def alarms_se(self) -> float:
        """The standard error of `alarms`: a Poisson count's, or more if the blocks differ by more."""
        scatter = len(self.counts) * float(np.var(self.counts, ddof=1)) if len(self.counts) > 1 else 0.0
        return math.sqrt(max(self.alarms, scatter))

    @property
    def _bunching(self) -> float:
        """How many alarms come as one event, as far as the blocks show."""
        return self.alarms_se**2 / self.alarms if self.alarms else 1.0

    @property
    def most_per_step(self) -> float:
        """The 95% upper bound of the rate of alarms."""
        return self._bunching * _most_expected(self.alarms / self._bunching) / self.steps

    def shows(self, arl: float) -> bool:
        """Whether the steps between false alarms are shown to be `arl` or more."""
        return self.most_per_step * arl <= 1

    def contradicts(self, arl: float) -> bool:
        """Whether so many alarms would be rare if the steps between false alarms were `arl`."""
        from scipy.special import gammaincinv

        return self.alarms > 0 and float(gammaincinv(self.alarms, 1 - _CONFIDENCE)) * arl > self.steps

    def steps_to_show(self, arl: float) -> float | None:
        """Return the quiet steps that would show that ARL if alarms went on at this rate, or None if none would."""
        from scipy.optimize import brentq

        bunching = self._bunching
        if not self.alarms:
            return _most_expected(0) * arl
        share = self.alarms * arl / self.steps  # of the rate allowed

        def room(events: float) -> float:
            return events / share - _most_expected(events)

        if room(_MOST_ALARMS) <= 0:
            return None
        return brentq(room, 0, _MOST_ALARMS) * bunching * arl / share

    def summary(self) -> dict[str, Any]:
        """Return the value of the key `quiet` in a result."""
        return {"steps": self.steps, "alarms": self.alarms, "most_per_step": self.most_per_step}
