"""A cell's Gaussian laws, worked on as they are met, and the score of a cell that has lost some readings.

A law is a covariance with the mean as its last row. Where wide cells can lose readings, the covariance's inverse
comes between them, and then a row that starts with the log of its determinant. In `spare`, the rows after a Cholesky
factor hold vectors.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.jit import called, inlined, routine
from netsim.engines.compiled.packing import link
from netsim.engines.compiled.vector import dot, factorise

SPARE_ROWS = 4
PLACES, VALUES, WHITE, CENTRED = -1, -2, -3, -4
LOG_DETERMINANT = -2  # the row of a law
WIDE = 10  # sensors in a cell, from which it is quicker to take a few lost ones out than to factor the rest
_TINY = 1e-100  # a product that is taken into its log before it could underflow


class Scoring(NamedTuple):
    """The arrays of `Cells` and `Work` that a `part_scorer` works on."""

    laws: np.ndarray
    point: np.ndarray
    scores: np.ndarray
    spare: np.ndarray


@called
def whiten(law: np.ndarray, count: int, spare: np.ndarray) -> float:
    """Factor the law at the `count` PLACES, turn the VALUES there into independent normals, and return their
    log density, up to the constant that all laws share."""
    places = spare[PLACES]
    white = spare[WHITE]
    for i in range(np.uint64(count)):
        row = law[np.uint64(places[i])]
        for j in range(i + np.uint64(1)):
            spare[i, j] = row[np.uint64(places[j])]
    factorise(spare, count)
    squares = 0.0
    determinant = 1.0
    for i in range(np.uint64(count)):
        rest = spare[VALUES, i] - law[-1, np.uint64(places[i])]
        for j in range(i):
            rest -= spare[i, j] * white[j]
        white[i] = rest / spare[i, i]
        squares += white[i] ** 2
        determinant *= spare[i, i]
        if not _TINY < determinant < 1 / _TINY:
            squares += 2 * math.log(determinant)
            determinant = 1.0
    return -0.5 * squares - math.log(determinant)


@called
def _density_without_lost(law: np.ndarray, point: np.ndarray, size: int, spare: np.ndarray) -> float:
    """The log density of the readings in `point` that are not NaN, up to the constant that all laws share.

    With P the inverse covariance, d the centred readings with 0 for each that is lost, and b the lost places of Pd,
    it is −½ (dᵀPd − bᵀP_LL⁻¹b + log det Σ + log det P_LL). So only the lost places, L, are factored.
    """
    inverse = law[law.shape[1] :]
    mean = law[-1]
    centred = spare[CENTRED]
    for place in range(size):
        centred[place] = 0.0 if math.isnan(point[place + 1]) else point[place + 1] - mean[place]
    squares = 0.0
    lost = 0
    for place in range(size):
        product = dot(inverse[place], centred, size)
        squares += centred[place] * product
        if math.isnan(point[place + 1]):
            spare[PLACES, lost] = place
            spare[VALUES, lost] = product + mean[place]  # which whitening takes off again
            lost += 1
    of_the_lost = whiten(inverse, lost, spare) + dot(spare[WHITE], spare[WHITE], lost)
    return of_the_lost - 0.5 * (squares + law[LOG_DETERMINANT, 0])


@inlined
def _is_informative(laws: np.ndarray, count: int, spare: np.ndarray) -> bool:
    """Whether any hypothesis differs from the baseline, which is the first of `laws`, at the `count` PLACES."""
    for law in range(1, len(laws)):
        for i in range(count):
            row = int(spare[PLACES, i])
            if laws[law, -1, row] != laws[0, -1, row]:
                return True
            for j in range(i + 1):
                column = int(spare[PLACES, j])
                if laws[law, row, column] != laws[0, row, column]:
                    return True
    return False


@inlined
def _score_one(laws: np.ndarray, row: int, value: float, scores: np.ndarray) -> None:
    """Score the one reading that arrived. That needs no factor."""
    before = (value - laws[0, -1, row]) ** 2 / laws[0, row, row]
    for law in range(1, len(laws)):
        variance = laws[law, row, row]
        spread = 0.0 if variance == laws[0, row, row] else math.log(variance / laws[0, row, row])
        scores[law - 1] = 0.5 * (before - (value - laws[law, -1, row]) ** 2 / variance - spread)


@inlined
def _list_arrivals(scoring: Scoring, size: int) -> int:
    """Put the readings of `point` that are not NaN in PLACES and VALUES, and return how many they are."""
    count = 0
    for place in range(size):
        if not math.isnan(scoring.point[place + 1]):
            scoring.spare[PLACES, count] = place
            scoring.spare[VALUES, count] = scoring.point[place + 1]
            count += 1
    return count


@routine
def _score_part_of_pair(scoring: Scoring, first: int, hypotheses: int, size: int) -> bool:
    """Do as `_score_part`, where at most one reading can be left. It is far quicker to compile."""
    laws = scoring.laws[first : first + hypotheses + 1]
    spare = scoring.spare
    if not _is_informative(laws, _list_arrivals(scoring, size), spare):
        return False
    _score_one(laws, int(spare[PLACES, 0]), spare[VALUES, 0], scoring.scores)
    return True


@routine
def _score_part(scoring: Scoring, first: int, hypotheses: int, size: int) -> bool:
    """The routine of a `part_scorer`, for cells of any size."""
    laws = scoring.laws[first : first + hypotheses + 1]
    point = scoring.point
    spare = scoring.spare
    count = _list_arrivals(scoring, size)
    if not _is_informative(laws, count, spare):
        return False
    if count == 1:
        _score_one(laws, int(spare[PLACES, 0]), spare[VALUES, 0], scoring.scores)
        return True
    few_are_lost = size >= WIDE and 3 * count > 2 * size
    before = 0.0
    for law in range(len(laws)):
        if few_are_lost:
            density = _density_without_lost(laws[law], point, size, spare)
        else:
            density = whiten(laws[law], count, spare)
        if law == 0:
            before = density
        else:
            scoring.scores[law - 1] = density - before
    return True


def part_scorer(scoring: Scoring, needed: bool) -> Callable[[int, int, int], bool]:
    """A link that scores the readings in `point` by their marginal laws, when some of them are NaN.

    It takes the place of the cell's baseline in `laws`, the number of hypotheses after that, and the cell's size. It
    returns False, and scores nothing, if no hypothesis changes what arrived.
    """
    widest = len(scoring.point) - 1
    return link(_score_part if widest > 2 else _score_part_of_pair, scoring, needed=needed)
