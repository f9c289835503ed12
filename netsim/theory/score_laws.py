"""The distribution of a unit's score ξ under a given truth: in closed form where there is one."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import expit, ndtr, ndtri

from netsim.detect.scores import LARGEST_SCORE, Mixture
from netsim.world.laws import Law

_REPLICAS = 4
_BINS = 8192
_LEAST_LUMP = (
    3e-3  # the chance from which one value of a score counts as a lump, and not as a few sampled points
)
_REACH = 250.0  # scores beyond ±this end any visit at once


class ScoreLaw(Protocol):
    """The distribution of one step's score ξ."""

    def tail(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return P(ξ ≥ t) and E[(ξ − t)⁺] at each point t."""


@dataclass(frozen=True)
class Normal(ScoreLaw):
    """The law of a score that is linear in Gaussian readings, as under a shift of the mean."""

    mean: float
    deviation: float

    def tail(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z = (self.mean - points) / self.deviation
        return ndtr(z), self.deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


class Radial(ScoreLaw):
    """The law of ξ = c + a·Z₁² + b·Z₂², with Z₁ and Z₂ independent and standard normal.

    Given the angle of (Z₁, Z₂), ξ − c is exponential. The angle is integrated.
    """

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
        survival = np.empty(len(gap))
        excess = np.empty(len(gap))
        above = gap >= 0
        rising = self._means > 0
        means = self._means[rising]
        weights = self._weights[rising]
        beyond = np.exp(-gap[above, None] / means)
        survival[above] = beyond @ weights
        excess[above] = beyond @ (weights * means)
        falling = self._means < 0
        means = self._means[falling]
        weights = self._weights[falling]
        beyond = np.exp(-gap[~above, None] / means)
        survival[~above] = 1 - beyond @ weights
        excess[~above] = self._means @ self._weights - gap[~above] - beyond @ (weights * means)
        return survival, excess


@lru_cache(maxsize=1)
def _legendre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(64)


class Binned(ScoreLaw):
    """The law of a sampled score, as a density that is constant between `edges`."""

    def __init__(self, edges: np.ndarray, masses: np.ndarray) -> None:
        self._edges = edges
        # Summed from the right, so that a far upper tail keeps its relative precision.
        self._survival = np.append(np.cumsum(masses[::-1])[::-1], 0) / masses.sum()
        areas = np.diff(edges) * (self._survival[:-1] + self._survival[1:]) / 2
        self._excess = np.append(np.cumsum(areas[::-1])[::-1], 0)

    def tail(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        survival = np.interp(points, self._edges, self._survival)
        after = np.searchsorted(self._edges, points).clip(max=len(self._edges) - 1)
        to_next_edge = (self._edges[after] - points) * (survival + self._survival[after]) / 2
        return survival, self._excess[after] + to_next_edge


@dataclass(frozen=True)
class ScoreModel:
    """The `law` of a unit's score under one truth, with its mean and variance.

    `tilted` is the law under the mixture, kept where the truth is the baseline. `replicas` are independent rougher
    copies of a sampled law: their spread is its error.
    """

    law: ScoreLaw
    tilted: ScoreLaw | None
    mean: float
    variance: float
    replicas: tuple[tuple[ScoreLaw, ScoreLaw | None], ...] = ()
    lumpy: bool = False  # some single value of ξ has a chance of its own


class _ClosedForm(NamedTuple):
    law: ScoreLaw
    mean: float
    variance: float


def _closed_form(mixture: Mixture, truth: Law) -> _ClosedForm | None:
    if not (mixture.gaussian and truth.gaussian and len(mixture.hypotheses) == 1):
        return None
    form = np.zeros((truth.size + 1,) * 2)
    form[*mixture.terms] = mixture.weights[0] / 2
    form += form.T
    basis = np.eye(truth.size + 1)  # (1, x) = basis · (1, Z) with Z standard normal
    basis[1:, 0] = truth.shift
    basis[1:, 1:] = np.linalg.cholesky(truth.covariance)
    form = basis.T @ form @ basis
    constant = float(form[0, 0])
    linear = 2 * form[0, 1:]
    curved = np.linalg.eigvalsh(form[1:, 1:])
    curved = curved[np.abs(curved) > 1e-12]
    if not len(curved):
        return _ClosedForm(Normal(constant, float(np.linalg.norm(linear))), constant, float(linear @ linear))
    if len(curved) <= 2 and np.abs(linear).max() < 1e-12:
        second = curved[1] if len(curved) == 2 else 0.0
        law = Radial(constant, curved[0], second)
        return _ClosedForm(law, constant + curved.sum(), 2 * float(curved @ curved))
    return None


def has_closed_form(mixture: Mixture, truth: Law) -> bool:
    """Return whether the law of this mixture's score under `truth` is known exactly, and need not be sampled."""
    return _closed_form(mixture, truth) is not None


@lru_cache(maxsize=8)
def normal_points(size: int, replica: int, power: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return 2^`power` rows that integrate against N(0, I), their weights, and a spare uniform number for each."""
    from scipy.stats import qmc

    if size == 1:
        count = 2**power
        z = (np.arange(count) + (replica + 0.5) / _REPLICAS) / count * 16 - 8
        weights = np.exp(-z * z / 2)
        return z[:, None], weights / weights.sum(), np.arange(count) * (math.sqrt(5) - 1) / 2 % 1
    cube = qmc.Sobol(size + 1, rng=replica).random_base2(power) + 2.0**-31
    return ndtri(cube[:, :-1]), np.full(len(cube), 1 / len(cube)), cube[:, -1]


class _Sample(NamedTuple):
    scores: np.ndarray
    under_truth: np.ndarray  # the weight of each
    under_mixture: np.ndarray


def _sample(mixture: Mixture, truth: Law, replica: int, finer: int) -> _Sample:
    """Return sampled scores, their weights under the truth, and their weights under the mixture.

    Half the points come from each, so both the bulk and the rare path to an alarm are covered.
    """
    count = len(mixture.hypotheses)
    power = 15 if count * truth.size <= 400 else 13  # fewer points where each costs more
    normals, weights, spare = normal_points(truth.size, replica, power + finer)
    mixed = np.empty_like(normals)
    picks = (spare * count).astype(int)
    for number, law in enumerate(mixture.hypotheses):
        mixed[picks == number] = law.from_normals(normals[picks == number])
    rows = np.vstack([truth.from_normals(normals), mixed])
    scores = mixture.of_rows(rows)
    odds = scores  # the log of the mixture's density over the truth's
    if truth != mixture.baseline:
        with np.errstate(invalid="ignore"):
            odds = np.nan_to_num(_log_density(mixture, rows, scores) - truth.log_density(rows))
    weights = np.tile(weights, 2)
    return _Sample(scores, weights * expit(-odds), weights * expit(odds))


def _log_density(mixture: Mixture, rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the mixture's log density at these rows. Gaussian `scores` are never clipped, so they can give it."""
    if mixture.gaussian:
        return scores + mixture.baseline.log_density(rows)
    return mixture.log_density(rows)


@lru_cache(maxsize=256)
def score_model(mixture: Mixture, truth: Law, finer: int = 0) -> ScoreModel:
    """Return the law of this mixture's score when the readings follow `truth`.

    One with no closed form is sampled, at 2^`finer` times the usual number of points.
    """
    if closed := _closed_form(mixture, truth):
        if truth != mixture.baseline:
            return ScoreModel(closed.law, None, closed.mean, closed.variance)
        if tilted := _closed_form(mixture, mixture.hypotheses[0]):
            return ScoreModel(closed.law, tilted.law, closed.mean, closed.variance)
    return _sampled_model(mixture, truth, finer)


def _sampled_model(mixture: Mixture, truth: Law, finer: int) -> ScoreModel:
    samples = [_sample(mixture, truth, replica, finer) for replica in range(_REPLICAS)]
    mean, variance = _moments(samples)
    # The bins are narrowest near 0, and widen smoothly towards ±_REACH.
    width = max(min(math.sqrt(variance), 1.0), 1e-6)
    edges = width * np.sinh(np.linspace(-1, 1, _BINS + 1) * math.asinh(_REACH / width))
    masses = np.zeros((_REPLICAS, 2, _BINS))
    for replica, sample in enumerate(samples):
        bins = (np.searchsorted(edges, sample.scores) - 1).clip(0, _BINS - 1)
        masses[replica, 0] = np.bincount(bins, sample.under_truth, _BINS)
        masses[replica, 1] = np.bincount(bins, sample.under_mixture, _BINS)
    is_quiet = truth == mixture.baseline

    def law_and_tilted(mass: np.ndarray) -> tuple[ScoreLaw, ScoreLaw | None]:
        tilted = Binned(edges, mass[1]) if is_quiet else None
        return Binned(edges, mass[0]), tilted

    is_discrete = truth.marginals[0] is not None and truth.marginals[0].discrete
    lumpy = (is_discrete or not mixture.gaussian) and _has_lumps(samples[0])
    replicas = tuple(map(law_and_tilted, masses))
    return ScoreModel(*law_and_tilted(masses.sum(axis=0)), mean, variance, replicas, lumpy)


def _moments(samples: list[_Sample]) -> tuple[float, float]:
    """Return the score's mean and variance under the truth. They are infinite if the laws differ in support."""
    scores = np.concatenate([sample.scores for sample in samples])
    weights = np.concatenate([sample.under_truth for sample in samples])
    mean = float(np.average(scores, weights=weights))
    if weights[np.abs(scores) >= LARGEST_SCORE].sum() > 1e-9:
        return math.copysign(math.inf, mean), math.inf
    return mean, float(np.average((scores - mean) ** 2, weights=weights))


def _has_lumps(sample: _Sample) -> bool:
    """Return whether some single value of the score has a chance of its own."""
    values, groups = np.unique(sample.scores.round(11), return_inverse=True)
    chances = np.bincount(groups, sample.under_truth)
    return bool((chances[np.abs(values) < _REACH] > _LEAST_LUMP).any())


@lru_cache(maxsize=256)
def drift(mixture: Mixture, truth: Law, by_evidence: bool = False) -> float:
    """Return the mean score E[ξ] of one step when the readings follow `truth`.

    A sampled one is good to about 10⁻⁴. Mixed over the evidence, the best hypothesis sets the pace.
    """
    if by_evidence and len(mixture.hypotheses) > 1:
        return max(drift(Mixture(mixture.baseline, [law]), truth) for law in mixture.hypotheses)
    if closed := _closed_form(mixture, truth):
        return closed.mean
    normals, weights, _ = normal_points(truth.size, 0, 15 if len(mixture.hypotheses) < 100 else 11)
    return float(mixture.of_rows(truth.from_normals(normals)) @ weights)
