"""One visit to a unit is a sequential test between 0 and A. Its alarm chance p and mean length e solve

    p(x) = s [P(x + ξ ≥ A) + ∫ p(y) g(y − x) dy]        e(x) = s/q + s ∫ e(y) g(y − x) dy        on (0, A),

where a step is informative with the chance q, and one comes within the patience with the chance s.

p and e are taken as piecewise linear and integrated exactly against g, so a singular density does no
harm. The grid is halved, with Richardson extrapolation, until two answers agree.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import toeplitz

from netsim.detect.scores import Mixture
from netsim.engines.exact.losses import NONE, Losses
from netsim.theory.score_laws import Normal, ScoreLaw, ScoreModel, score_model
from netsim.world.laws import Law

_COARSEST = 32  # cells between 0 and the threshold
_FINEST = 2048


@dataclass(frozen=True)
class Visit:
    """The chance that one visit to a unit ends in an alarm, and its mean length in steps."""

    alarm: float
    length: float
    error: float  # relative, in either


def transitions(law: ScoreLaw, threshold: float, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix ∫·g on the grid, and P(x + ξ ≥ A) at its nodes."""
    step = threshold / cells
    survival, excess = law.tail(np.arange(-cells, cells + 1) * step)
    upper = -np.diff(excess) / step - survival[1:]  # the share of each cell's mass due to its upper node
    lower = -np.diff(survival) - upper

    def spread(shares: np.ndarray) -> np.ndarray:
        return toeplitz(shares[cells::-1], shares[cells:])

    matrix = np.zeros((cells + 1, cells + 1))
    matrix[:, :-1] = spread(lower)
    matrix[:, 1:] += spread(upper)
    return matrix, survival[: cells - 1 : -1]


def _solve(law: ScoreLaw, tilted: ScoreLaw | None, threshold: float, cells: int, lasts: float) -> np.ndarray:
    """log p(0) and log e(0) on one grid, without the factors s and s/q."""
    moves, exits = transitions(law, threshold, cells)
    identity = np.eye(cells + 1)
    alarm, length = np.linalg.solve(identity - lasts * moves, np.column_stack([exits, np.ones(cells + 1)]))[0]
    if tilted is not None:
        # Under the baseline p falls like e^(x − A). Divided by that, it solves the same equation under
        # the mixture and is nearly constant, so its relative accuracy holds at any threshold.
        growth = np.exp(np.linspace(threshold, 0, cells + 1))
        alarm = (
            np.linalg.solve(identity - lasts * transitions(tilted, threshold, cells)[0], exits * growth)[0]
            / growth[0]
        )
    return np.log([max(alarm, 1e-300), max(length, 1.0)])


@lru_cache(maxsize=256)
def refined_model(mixture: Mixture, truth: Law) -> ScoreModel:
    """Return the score's law, sampled again at four times the points where that is affordable and would show."""
    model = score_model(mixture, truth)
    is_rough = model.replicas and not model.lumpy and solve_visit(model, 7.0).error > 2e-3
    is_affordable = mixture.gaussian and len(mixture.hypotheses) < 200
    return score_model(mixture, truth, 2) if is_rough and is_affordable else model


def _tolerance(model: ScoreModel, careful: bool) -> float:
    """The relative error at which the grid is fine enough. A normal score allows the least."""
    if isinstance(model.law, Normal):
        return 2e-6
    return 2e-4 if careful else 2e-3


def solve_visit(model: ScoreModel, threshold: float, careful: bool = True, losses: Losses = NONE) -> Visit:
    """Solve the two equations for a visit whose scores have this law."""
    lasts = losses.lasting(losses.patience)
    tolerance = _tolerance(model, careful)
    cells = 2 * _COARSEST
    coarse, fine = (_solve(model.law, model.tilted, threshold, count, lasts) for count in (_COARSEST, cells))
    best = fine + (fine - coarse) / 3
    error = math.inf
    # Coarse grids that all miss a narrow score can agree with each other, so go on until it is resolved.
    while cells < _FINEST and (error > tolerance or threshold / cells > math.sqrt(model.variance)):
        cells *= 2
        coarse = fine
        fine = _solve(model.law, model.tilted, threshold, cells, lasts)
        previous = best
        best = fine + (fine - coarse) / 3
        error = float(np.abs(best - previous).max())
    if model.replicas:
        copies = np.array([_solve(*replica, threshold, 2 * _COARSEST, lasts) for replica in model.replicas])
        error += 3 * float(copies.std(axis=0, ddof=1).max()) / math.sqrt(len(copies))
    best = best.round(10)  # the last bits depend on how many threads the linear algebra had
    return Visit(
        min(lasts * math.exp(best[0]), 1.0), lasts / losses.informative * math.exp(best[1]), round(error, 9)
    )
