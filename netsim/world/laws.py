"""The joint law of a few sensors, in standard units: (reading − baseline mean) / baseline deviation.

Standard units make sensors with different means and deviations alike, so equal laws compare equal
and whatever is computed for one serves the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from netsim.errors import InputError, suggest

_SMALLEST_EIGENVALUE = 1e-10


def positive_definite(matrix: np.ndarray) -> bool:
    """Return whether a symmetric matrix is positive definite, by more than rounding could account for."""
    try:
        np.linalg.cholesky(matrix - _SMALLEST_EIGENVALUE * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return True


@dataclass(frozen=True, order=True)
class Marginal:
    """A scipy.stats distribution, by name and parameters."""

    name: str
    parameters: tuple[tuple[str, float], ...]

    @classmethod
    def checked(cls, table: dict[str, Any], key: str) -> "Marginal":
        """Return the distribution that a table such as {name = "gamma", a = 2} names. An error begins with `key`."""
        from scipy import stats

        kinds = (stats.rv_continuous, stats.rv_discrete)
        known = [name for name in dir(stats) if isinstance(getattr(stats, name), kinds)]
        name = str(table.get("name", "")).lower()
        if name not in known:
            raise InputError(f"{key}.name: scipy.stats has no distribution '{name}'. {suggest(name, known)}")
        marginal = cls(name, tuple(sorted((k, v) for k, v in table.items() if k != "name")))
        family = getattr(stats, name)
        takes = ", ".join(filter(None, [family.shapes, "loc", "scale" if hasattr(family, "pdf") else ""]))
        try:
            valid = bool(np.isfinite(_frozen(marginal).median()))
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(f"{key}: these are not valid parameters of '{name}'. Give numbers for: {takes}.")
        return marginal

    @property
    def discrete(self) -> bool:
        """Return whether it takes only separate values, such as counts."""
        return hasattr(_frozen(self), "pmf")

    @cached_property
    def moments(self) -> tuple[float, float] | None:
        """Return the mean and the standard deviation, or None if they are not finite."""
        mean = float(_frozen(self).mean())
        deviation = float(_frozen(self).std())
        return (mean, deviation) if math.isfinite(mean + deviation) else None

    @property
    def yardstick(self) -> tuple[float, float]:
        """Return the center and the unit that changes are measured by: the moments, or else the median and `scale`."""
        return self.moments or (float(_frozen(self).median()), float(dict(self.parameters).get("scale", 1.0)))

    def correlation(self, rho: float) -> float:
        """Return the correlation of two such readings whose Gaussian copula has the correlation `rho`."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        fine = np.linspace(-8, 8, 2_001)
        value = self.from_normal(fine)
        density = np.exp(-(fine**2) / 2)
        value = value - np.average(value, weights=density)
        partner = np.interp(rho * fine[:, None] + math.sqrt(1 - rho**2) * nodes, fine, value)
        return float(density @ (value * np.average(partner, axis=1, weights=weights)) / (density @ value**2))

    def from_normal(self, normal: np.ndarray) -> np.ndarray:
        """Return the values at the same quantiles as `normal`, taken from the nearer tail to keep precision."""
        from scipy.special import ndtr

        tail = ndtr(-np.abs(normal))
        upper = normal > 0
        values = np.empty(len(normal))
        for side, quantile in ((upper, _frozen(self).isf), (~upper, _frozen(self).ppf)):
            if side.any():
                values[side] = quantile(np.maximum(tail[side], 1e-16))
        return values

    def to_normal(self, values: np.ndarray) -> np.ndarray:
        """Return the standard normal values at the same quantiles as `values`."""
        from scipy.special import ndtri

        below = _frozen(self).cdf(values)
        above = _frozen(self).sf(values)
        return np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -38, 38)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """Return the log of the density at each value, or of its probability if the distribution is discrete."""
        return _frozen(self).logpmf(values.round(6)) if self.discrete else _frozen(self).logpdf(values)


@lru_cache(maxsize=256)
def _frozen(marginal: Marginal) -> Any:
    from scipy import stats

    return getattr(stats, marginal.name)(**dict(marginal.parameters))


@dataclass(frozen=True)
class Law:
    """The joint law of a few sensors at one step, in standard units.

    Sensor i reads shift[i] + scale[i]·Xᵢ, where Xᵢ has marginals[i] (None is N(0, 1)).

    The Xᵢ are joined by a Gaussian copula; `pairs` holds its non-zero correlations as (i, j, ρ), i < j.
    """

    shift: tuple[float, ...]
    scale: tuple[float, ...]
    marginals: tuple[Marginal | None, ...]
    pairs: tuple[tuple[int, int, float], ...] = ()

    @property
    def size(self) -> int:
        """Return the number of sensors."""
        return len(self.shift)

    @property
    def gaussian(self) -> bool:
        """Return whether every sensor's reading is normal."""
        return not any(self.marginals)

    @property
    def correlation(self) -> np.ndarray:
        """Return the correlation matrix of the copula. For a Gaussian law it is that of the readings."""
        matrix = np.eye(self.size)
        for i, j, rho in self.pairs:
            matrix[i, j] = matrix[j, i] = rho
        return matrix

    @property
    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of the readings. It is true only of a Gaussian law."""
        return self.correlation * np.outer(self.scale, self.scale)

    @cached_property
    def coupling(self) -> tuple[list[int], np.ndarray]:
        """Return the sensors correlated with any other, and the Cholesky factor of their correlations."""
        coupled = sorted({sensor for i, j, _ in self.pairs for sensor in (i, j)})
        return coupled, np.linalg.cholesky(self.of(coupled).correlation)

    def of(self, keep: Sequence[int]) -> "Law":
        """Return the joint marginal of the sensors at the places `keep`, in that order."""
        place = {old: new for new, old in enumerate(keep)}
        pairs = [
            (min(place[i], place[j]), max(place[i], place[j]), rho)
            for i, j, rho in self.pairs
            if i in place and j in place
        ]
        return Law(
            tuple(self.shift[i] for i in keep),
            tuple(self.scale[i] for i in keep),
            tuple(self.marginals[i] for i in keep),
            tuple(sorted(pairs)),
        )

    def yardstick(self, place: int) -> tuple[float, float]:
        """Return the center and the deviation of the unshifted, unscaled reading at this place."""
        marginal = self.marginals[place]
        return marginal.yardstick if marginal else (0.0, 1.0)

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        """Turn rows of independent N(0, 1) draws into rows drawn from this law."""
        values = np.array(normals, dtype=float)
        if self.pairs:
            coupled, factor = self.coupling
            values[:, coupled] = values[:, coupled] @ factor.T
        for i, marginal in enumerate(self.marginals):
            if marginal:
                values[:, i] = marginal.from_normal(values[:, i])
        return values * self.scale + self.shift

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """Return the log of the joint density at each row of readings, which is −inf outside the support."""
        normals = (rows - self.shift) / self.scale
        total = np.full(len(rows), -sum(map(math.log, self.scale)))
        with np.errstate(all="ignore"):
            for i, marginal in enumerate(self.marginals):
                if marginal is None:
                    total -= 0.5 * (normals[:, i] ** 2 + math.log(2 * math.pi))
                    continue
                total += marginal.log_density(normals[:, i])
                if self.pairs:
                    normals[:, i] = marginal.to_normal(normals[:, i])
        if self.pairs:
            coupled, factor = self.coupling
            joined = normals[:, coupled]
            white = joined @ np.linalg.inv(factor).T
            total += 0.5 * (joined**2 - white**2).sum(axis=1) - np.log(np.diag(factor)).sum()
        return total


@lru_cache(maxsize=256)
def independent(size: int, marginal: Marginal | None = None) -> Law:
    """Return the law of so many independent sensors, each with this marginal or else N(0, 1)."""
    return Law((0.0,) * size, (1.0,) * size, (marginal,) * size)
