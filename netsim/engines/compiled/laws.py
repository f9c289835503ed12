"""A cell's Gaussian laws, worked on as they are met: the score of part of it, and a planted change.

A law is a covariance with the mean as its last row. Where wide cells can lose readings, the covariance's inverse
comes between them, and then a row that starts with the log of its determinant. In `spare`, the rows after a Cholesky
factor hold vectors.
"""

import math

import numpy as np

from netsim.engines.compiled.jit import shared, summing
from netsim.engines.compiled.vector import factorise

SPARE_ROWS = 4
PLACES, VALUES, WHITE, CENTRED = -1, -2, -3, -4
LOG_DETERMINANT = -2  # the row of a law
WIDE = 10  # sensors in a cell, from which it is quicker to take a few lost ones out than to factor the rest
_TINY = 1e-100  # a product that is taken into its log before it could underflow


@shared
def _whiten(law: np.ndarray, count: int, spare: np.ndarray) -> float:
    """Factor the law at the `count` PLACES, turn the VALUES there into independent normals, and return their
    log density, up to the constant that all laws share."""
    places, white = spare[PLACES], spare[WHITE]
    for i in range(np.uint64(count)):
        row = law[np.uint64(places[i])]
        for j in range(i + np.uint64(1)):
            spare[i, j] = row[np.uint64(places[j])]
    factorise(spare, count)
    squares, determinant = 0.0, 1.0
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


@summing
def _dot(left: np.ndarray, right: np.ndarray, size: int) -> float:
    total = 0.0
    for k in range(np.uint64(size)):
        total += left[k] * right[k]
    return total


@shared
def _density_without_lost(law: np.ndarray, point: np.ndarray, size: int, spare: np.ndarray) -> float:
    """The log density of the readings in `point` that are not NaN, up to the constant that all laws share.

    With P the inverse covariance, d the centred readings with 0 for each that is lost, and b the lost places of Pd,
    it is −½ (dᵀPd − bᵀP_LL⁻¹b + log det Σ + log det P_LL). So only the lost places, L, are factored.
    """
    inverse, mean, centred = law[law.shape[1] :], law[-1], spare[CENTRED]
    for place in range(size):
        centred[place] = 0.0 if math.isnan(point[place + 1]) else point[place + 1] - mean[place]
    squares, lost = 0.0, 0
    for place in range(size):
        product = _dot(inverse[place], centred, size)
        squares += centred[place] * product
        if math.isnan(point[place + 1]):
            spare[PLACES, lost] = place
            spare[VALUES, lost] = product + mean[place]  # which whitening takes off again
            lost += 1
    of_the_lost = _whiten(inverse, lost, spare) + _dot(spare[WHITE], spare[WHITE], lost)
    return of_the_lost - 0.5 * (squares + law[LOG_DETERMINANT, 0])


@shared
def score_part(laws: np.ndarray, point: np.ndarray, size: int, scores: np.ndarray, spare: np.ndarray) -> bool:
    """Score the readings in `point` that are not NaN by their marginal laws, unless no hypothesis changes those.

    `laws` are the baseline and then the hypotheses.
    """
    count = 0
    for place in range(size):
        if not math.isnan(point[place + 1]):
            spare[PLACES, count], spare[VALUES, count], count = place, point[place + 1], count + 1
    informative = False
    for law in range(1, len(laws)):
        if informative:
            break
        for i in range(count):
            row = int(spare[PLACES, i])
            informative |= laws[law, -1, row] != laws[0, -1, row]
            for j in range(i + 1):
                informative |= laws[law, row, int(spare[PLACES, j])] != laws[0, row, int(spare[PLACES, j])]
    if informative and count == 1:  # the commonest, written out
        row, value = int(spare[PLACES, 0]), spare[VALUES, 0]
        before = (value - laws[0, -1, row]) ** 2 / laws[0, row, row]
        for law in range(1, len(laws)):
            variance = laws[law, row, row]
            spread = 0.0 if variance == laws[0, row, row] else math.log(variance / laws[0, row, row])
            scores[law - 1] = 0.5 * (before - (value - laws[law, -1, row]) ** 2 / variance - spread)
    elif informative and size >= WIDE and 3 * count > 2 * size:
        before = _density_without_lost(laws[0], point, size, spare)
        for law in range(1, len(laws)):
            scores[law - 1] = _density_without_lost(laws[law], point, size, spare) - before
    elif informative:
        before = _whiten(laws[0], count, spare)
        for law in range(1, len(laws)):
            scores[law - 1] = _whiten(laws[law], count, spare) - before
    return informative


@shared
def _place_of(sensor: int, chosen: np.ndarray) -> int:
    for place in range(len(chosen)):
        if chosen[place] == sensor:
            return place
    return -1


@shared
def tilt(
    before: np.ndarray,
    after: np.ndarray,
    sensors: np.ndarray,
    baseline: np.ndarray,
    chosen: np.ndarray,
    readings: np.ndarray,
    spare: np.ndarray,
) -> None:
    """If all of `sensors` are chosen, move their readings from the law `before` to the law `after`. The other
    readings move with them, so that given these they still follow the baseline."""
    size = len(sensors)
    for i in range(size):
        place = _place_of(sensors[i], chosen)
        if place < 0:
            return
        spare[PLACES, i], spare[VALUES, i] = i, readings[place]
    _whiten(before, size, spare)
    for i in range(size):
        spare[VALUES, i] = spare[WHITE, i]
    _whiten(after, size, spare)  # for its factor
    for i in range(size - 1, -1, -1):  # VALUES become the moves
        new = after[-1, i]
        for j in range(i + 1):
            new += spare[i, j] * spare[VALUES, j]
        place = _place_of(sensors[i], chosen)
        spare[VALUES, i], readings[place] = new - readings[place], new
    if len(baseline) == 0 or size == len(chosen):
        return
    _whiten(before, size, spare)
    for i in range(size - 1, -1, -1):  # WHITE becomes the inverse covariance times the moves
        for j in range(i + 1, size):
            spare[WHITE, i] -= spare[j, i] * spare[WHITE, j]
        spare[WHITE, i] /= spare[i, i]
    for place in range(len(chosen)):
        if _place_of(chosen[place], sensors) < 0:
            for i in range(size):
                readings[place] += baseline[chosen[place], sensors[i]] * spare[WHITE, i]
