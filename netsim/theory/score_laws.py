"""The distribution of a unit's score ξ under a given truth: in closed form where there is one."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.special import expit, ndtr, ndtri

from netsim.detect.scores import LARGEST_SCORE, Mixture
from netsim.world.laws import Law

_REPLICAS = 4
_BINS = 8192
_REACH = 250.0  # scores beyond ±this end any visit at once


class ScoreLaw(Protocol):
    def tail(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """P(ξ ≥ t) and E[(ξ − t)⁺] at each point t."""


@dataclass(frozen=True)
class Normal:
    mean: float
    deviation: float

    def tail(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (self.mean - points) / self.deviation
        return ndtr(z), self.deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


class Radial:
    """ξ = c + a·Z₁² + b·Z₂². Given the angle of (Z₁, Z₂), ξ − c is exponential; the angle is integrated."""

    def __init__(self, constant: float, a: float, b: float) -> None:
        turn = [math.atan(math.sqrt(-a / b))] if a * b < 0 else []  # where the form changes sign
        cuts = np.array([0, *turn, math.pi / 2])
        nodes, weights = _legendre()
        angles = (cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
        self._constant = constant
        self._weights = (np.diff(cuts)[:, None] * weights / math.pi).ravel()
        self._means = 2 * (a * np.cos(angles) ** 2 + b * np.sin(angles) ** 2)

    def tail(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        gap = points - self._constant
        survival, excess = np.empty(len(gap)), np.empty(len(gap))
        above, rising = gap >= 0, self._means > 0
        means, weights = self._means[rising], self._weights[rising]
        beyond = np.exp(-gap[above, None] / means)
        survival[above], excess[above] = beyond @ weights, beyond @ (weights * means)
        means, weights = self._means[self._means < 0], self._weights[self._means < 0]
        beyond = np.exp(-gap[~above, None] / means)
        survival[~above] = 1 - beyond @ weights
        excess[~above] = self._means @ self._weights - gap[~above] - beyond @ (weights * means)
        return survival, excess


@lru_cache(maxsize=1)
def _legendre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(64)


class Binned:
    """A density that is constant between `edges`."""

    def __init__(self, edges: np.ndarray, masses: np.ndarray) -> None:
        self._edges = edges
        # Summed from the right, so that a far upper tail keeps its relative precision.
        self._survival = np.append(np.cumsum(masses[::-1])[::-1], 0) / masses.sum()
        areas = np.diff(edges) * (self._survival[:-1] + self._survival[1:]) / 2
        self._excess = np.append(np.cumsum(areas[::-1])[::-1], 0)

    def tail(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        survival = np.interp(points, self._edges, self._survival)
        after = np.searchsorted(self._edges, points).clip(max=len(self._edges) - 1)
        return survival, self._excess[after] + (self._edges[after] - points) * (
            survival + self._survival[after]
        ) / 2


@dataclass(frozen=True)
class ScoreModel:
    """`tilted` is the law under the mixture, kept where the truth is the baseline.

    `replicas` are independent rougher copies of a sampled law: their spread is its error.
    """

    law: ScoreLaw
    tilted: ScoreLaw | None
    mean: float
    variance: float
    replicas: tuple[tuple[ScoreLaw, ScoreLaw | None], ...] = ()
    lumpy: bool = False  # some single value of ξ has a chance of its own


def _closed_form(mixture: Mixture, truth: Law) -> tuple[ScoreLaw, float, float] | None:
    if not (mixture.gaussian and truth.gaussian and len(mixture.hypotheses) == 1):
        return None
    form = np.zeros((truth.size + 1,) * 2)
    form[*mixture.terms] = mixture.weights[0] / 2
    form += form.T
    basis = np.eye(truth.size + 1)  # (1, x) = basis · (1, Z) with Z standard normal
    basis[1:, 0], basis[1:, 1:] = truth.shift, np.linalg.cholesky(truth.covariance)
    form = basis.T @ form @ basis
    constant, linear, curved = float(form[0, 0]), 2 * form[0, 1:], np.linalg.eigvalsh(form[1:, 1:])
    curved = curved[np.abs(curved) > 1e-12]
    if not len(curved):
        return Normal(constant, float(np.linalg.norm(linear))), constant, float(linear @ linear)
    if len(curved) <= 2 and np.abs(linear).max() < 1e-12:
        return Radial(constant, *[*curved, 0.0][:2]), constant + curved.sum(), 2 * float(curved @ curved)
    return None


def has_closed_form(mixture: Mixture, truth: Law) -> bool:
    return _closed_form(mixture, truth) is not None


@lru_cache(maxsize=8)
def normal_points(size: int, replica: int, power: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows that integrate against N(0, I), their weights, and a spare uniform coordinate."""
    from scipy.stats import qmc

    if size == 1:
        count = 2**power
        z = (np.arange(count) + (replica + 0.5) / _REPLICAS) / count * 16 - 8
        weights = np.exp(-z * z / 2)
        return z[:, None], weights / weights.sum(), np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    cube = qmc.Sobol(size + 1, rng=replica).random_base2(power) + 2.0**-31
    return ndtri(cube[:, :-1]), np.full(len(cube), 1 / len(cube)), cube[:, -1]


def _sample(
    mixture: Mixture, truth: Law, replica: int, finer: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Scores, with weights under the truth and under the mixture.

    Half the points come from each, so both the bulk and the rare path to an alarm are covered.
    """
    count = len(mixture.hypotheses)
    normals, weights, spare = normal_points(
        truth.size, replica, (15 if count * truth.size <= 400 else 13) + finer
    )
    mixed, picks = np.empty_like(normals), (spare * count).astype(int)
    for number, law in enumerate(mixture.hypotheses):
        mixed[picks == number] = law.from_normals(normals[picks == number])
    rows = np.vstack([truth.from_normals(normals), mixed])
    scores = odds = mixture.of_rows(rows)  # odds: log of the mixture's density over the truth's
    if truth != mixture.baseline:
        with np.errstate(invalid="ignore"):
            density = (
                scores + mixture.baseline.log_density(rows) if mixture.gaussian else mixture.log_density(rows)
            )
            odds = np.nan_to_num(density - truth.log_density(rows))
    weights = np.tile(weights, 2)
    return scores, weights * expit(-odds), weights * expit(odds)


@lru_cache(maxsize=256)
def score_model(mixture: Mixture, truth: Law, finer: int = 0) -> ScoreModel:
    """A law with no closed form is sampled, at 2^`finer` times the usual number of points."""
    quiet = truth == mixture.baseline
    if closed := _closed_form(mixture, truth):
        tilted = _closed_form(mixture, mixture.hypotheses[0]) if quiet else None
        if tilted or not quiet:
            return ScoreModel(closed[0], tilted and tilted[0], closed[1], closed[2])
    samples = [_sample(mixture, truth, replica, finer) for replica in range(_REPLICAS)]
    scores, weights = (np.concatenate([sample[part] for sample in samples]) for part in (0, 1))
    mean = float(np.average(scores, weights=weights))
    variance = float(np.average((scores - mean) ** 2, weights=weights))
    if weights[np.abs(scores) >= LARGEST_SCORE].sum() > 1e-9:  # the laws differ in support
        mean, variance = math.copysign(math.inf, mean), math.inf
    width = max(min(math.sqrt(variance), 1.0), 1e-6)
    edges = width * np.sinh(np.linspace(-1, 1, _BINS + 1) * math.asinh(_REACH / width))
    masses = np.zeros((_REPLICAS, 2, _BINS))
    for replica, (values, *both) in enumerate(samples):
        bins = (np.searchsorted(edges, values) - 1).clip(0, _BINS - 1)
        masses[replica] = [np.bincount(bins, part, _BINS) for part in both]

    def pair(mass: np.ndarray) -> tuple[ScoreLaw, ScoreLaw | None]:
        return Binned(edges, mass[0]), Binned(edges, mass[1]) if quiet else None

    lumpy = False
    if not mixture.gaussian or (truth.marginals[0] and truth.marginals[0].discrete):
        values, groups = np.unique(samples[0][0].round(11), return_inverse=True)
        lumpy = bool((np.bincount(groups, samples[0][1])[np.abs(values) < _REACH] > 3e-3).any())
    return ScoreModel(*pair(masses.sum(axis=0)), mean, variance, tuple(map(pair, masses)), lumpy)


@lru_cache(maxsize=256)
def drift(mixture: Mixture, truth: Law, by_evidence: bool = False) -> float:
    """E[ξ]. A sampled one is good to about 10⁻⁴. Mixed over the evidence, the best hypothesis sets the pace."""
    if by_evidence and len(mixture.hypotheses) > 1:
        return max(drift(Mixture(mixture.baseline, [law]), truth) for law in mixture.hypotheses)
    if closed := _closed_form(mixture, truth):
        return closed[1]
    normals, weights, _ = normal_points(truth.size, 0, 15 if len(mixture.hypotheses) < 100 else 11)
    return float(mixture.of_rows(truth.from_normals(normals)) @ weights)
