"""Readings drawn from the baseline, with or without memory."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.dependence import MAX_DENSE
from netsim.world.sources.source import Onset, Source, block_lengths, with_change
from netsim.world.topology import Unit


@dataclass(frozen=True)
class Autoregressive(Source):
    """A source whose readings remember their past, or carry noise of their own, or both.

    A standard reading is √(1 − noise)·f + √noise·e, where e is new for each sensor and step.

    The field follows f(t) = φ·f(t − 1) + √(1 − φ²)·w(t), with φ = exp(−1 / memory). The shocks w and f(0) have the
    baseline's correlations. A change of dependence acts on the shocks, and any other change on the reading.
    """

    name = "readings with memory or noise"
    kinds = ("correlation", "mean", "variance", "distribution", "decouple", "frozen")
    memory: float = 0.0
    noise: float = 0.0

    @property
    def persistence(self) -> float:
        """Return the correlation of the field from one step to the next, φ."""
        return math.exp(-1 / self.memory) if self.memory else 0.0

    def rows(self, baseline: Baseline, onset: Onset, rng: np.random.Generator) -> Iterator[np.ndarray]:
        return with_change(self._readings(baseline, onset, rng), baseline, onset)

    def _readings(self, baseline: Baseline, onset: Onset, rng: np.random.Generator) -> Iterator[np.ndarray]:
        size = len(baseline.mean)
        mean = np.array(baseline.mean)
        deviation = np.array(baseline.deviation)
        field = _correlated(rng.standard_normal((1, size)), baseline, onset, 0)
        done = 0
        for length in block_lengths(size):
            field = self._following(field[-1], _shocks(baseline, onset, done, length, rng))
            normals = field
            if self.noise:
                own = rng.standard_normal(field.shape)
                normals = math.sqrt(1 - self.noise) * field + math.sqrt(self.noise) * own
            yield mean + deviation * _with_marginals(normals, baseline, onset, done)
            done += length

    def _following(self, last: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """Return the field at the steps of these shocks, which follow the step at which it was `last`."""
        if not self.memory:
            return shocks
        from scipy.signal import lfilter

        kept = self.persistence
        return lfilter([math.sqrt(1 - kept**2)], [1, -kept], shocks, axis=0, zi=kept * last[None])[0]


class Independent(Autoregressive):
    """The paper's readings, which are new at every step. A run need draw only those that are polled."""

    name = "independent readings"


def _shocks(baseline: Baseline, onset: Onset, done: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the shocks of the `count` steps after `done`, with the correlations that the change leaves at each."""
    normals = rng.standard_normal((count, len(baseline.mean)))
    change = onset.change
    if not (change.correlations() or change.separations()):
        return _correlated(normals, baseline, onset, 0)
    ages = np.arange(done + 1, done + count + 1) - onset.time
    stages = np.where(ages <= onset.course.lasts, ages.clip(0, onset.course.settled(change)), 0)
    for age in np.unique(stages).tolist():
        normals[stages == age] = _correlated(normals[stages == age], baseline, onset, age)
    return normals


def _correlated(normals: np.ndarray, baseline: Baseline, onset: Onset, age: int) -> np.ndarray:
    """Give rows of independent normals the correlations at this age of the change, in place, and return them."""
    if baseline.dependence is not None:
        sets: list[Unit] = [tuple(range(normals.shape[1]))]
    else:
        sets = onset.change.clusters() if age else []
    for sensors in sets:
        factor = _changed_factor(baseline, onset, sensors, age) if age else _quiet_factor(baseline)
        normals[:, sensors] = normals[:, sensors] @ factor.T
    return normals


@lru_cache(maxsize=2)
def _quiet_factor(baseline: Baseline) -> np.ndarray:
    assert baseline.dependence is not None
    if len(baseline.mean) > MAX_DENSE:
        raise InputError(
            f"baseline: this scenario draws every sensor at every step, and the limit for that is {MAX_DENSE:,} "
            "dependent sensors. Use fewer, or independent ones."
        )
    return np.linalg.cholesky(baseline.dependence.correlation(range(len(baseline.mean))))


@lru_cache(maxsize=8)
def _changed_factor(baseline: Baseline, onset: Onset, sensors: Unit, age: int) -> np.ndarray:
    return np.linalg.cholesky(onset.course.law(onset.change, baseline, sensors, age).correlation)


def _with_marginals(normals: np.ndarray, baseline: Baseline, onset: Onset, done: int) -> np.ndarray:
    """Return each normal as the value at its quantile, in the distribution that its sensor has at that step."""
    change = onset.change
    if baseline.marginal is None and change.gaussian:
        return normals
    values = normals.copy()
    if baseline.marginal:
        values = baseline.marginal.from_normal(normals.ravel()).reshape(normals.shape)
    if not change.gaussian:
        for sensor in change.sensors:
            changed = onset.shares(sensor, done, len(normals)) > 0
            law = change.law(baseline, (sensor,))
            values[changed, sensor] = law.from_normals(normals[changed, sensor, None])[:, 0]
    return values


INDEPENDENT = Independent()
