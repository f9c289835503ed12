"""The law of the readings before the change. The fusion center knows it."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from netsim.errors import InputError
from netsim.world.dependence import MAX_DENSE, Dependence, pairs_of
from netsim.world.laws import Law, Marginal, independent
from netsim.world.topology import Unit


class Baseline:
    """The joint law of all the sensors' quiet readings at one step.

    Sensor k reads mean[k] + deviation[k]·Xₖ, with X standard normal unless `marginal` says otherwise.
    """

    def __init__(
        self,
        mean: Sequence[float],
        deviation: Sequence[float],
        dependence: Dependence | None = None,
        marginal: Marginal | None = None,
    ) -> None:
        self.mean = list(mean)
        self.deviation = list(deviation)
        self.dependence = dependence
        self.marginal = marginal
        self.standard = not any(self.mean) and all(value == 1 for value in self.deviation)
        self._dependent_law = lru_cache(50_000)(self._look_up)

    @cached_property
    def correlations(self) -> np.ndarray:
        """Return the whole K × K matrix, or one of 0 × 0 for independent sensors. Ask only where K² is affordable."""
        if self.dependence is None:
            return np.eye(0)
        return np.ascontiguousarray(self.dependence.correlation(range(len(self.mean))))

    def shift_of(self, offset: float, sensor: int) -> float:
        """Return the shift that moves this sensor's readings by `offset`, in their own units."""
        spread = self.marginal.yardstick[1] if self.marginal else 1.0
        return offset / (self.deviation[sensor] * spread)

    def law(self, sensors: Unit) -> Law:
        """Return the joint law of these sensors, in standard units."""
        if self.dependence is None or len(sensors) == 1:
            return independent(len(sensors), self.marginal)
        return self._dependent_law(sensors)

    def _look_up(self, sensors: Unit) -> Law:
        assert self.dependence is not None
        if len(sensors) > MAX_DENSE:
            raise InputError(
                f"detector.policy: at most {MAX_DENSE:,} dependent sensors can be read in one step. "
                "Use a policy with a budget."
            )
        plain = independent(len(sensors), self.marginal)
        return Law(plain.shift, plain.scale, plain.marginals, pairs_of(self.dependence.correlation(sensors)))
