"""Scoring a cell, and the sums that policies keep of the scores.

Most cells have one score. That case is written out, since to set up a loop would cost more than its one turn.
"""

import math

import numpy as np

from netsim.detect.pooled import MOST_LOG_ODDS, MOST_ODDS
from netsim.engines.compiled.core import EMPTY, SILENT, STEP, Cells, Work
from netsim.engines.compiled.jit import called, inlined, summing
from netsim.engines.compiled.vector import exp

DROPPED = -1e300  # the score that ends all of a cell's evidence
_LARGE = 4  # sensors in a cell, from which its sums are long enough for SIMD


@called
def _log_mean(logs: np.ndarray, count: int) -> float:
    top = logs[0]
    for k in range(1, count):
        top = max(top, logs[k])
    total = 0.0
    for k in range(count):
        total += exp(logs[k] - top)
    return top + math.log(total / count)


@inlined
def log_mean(logs: np.ndarray, count: int) -> float:
    """The log of the mean of `count` numbers, which are given by their logs."""
    return logs[0] if count == 1 else _log_mean(logs, count)


@inlined
def _multiplied(odds: float, score: float, step: int) -> float:
    """The whole odds after a score, from those that are kept less the step."""
    return min((odds + step) * exp(min(score, MOST_LOG_ODDS)), MOST_ODDS)


@inlined
def multiply(odds: np.ndarray, scores: np.ndarray, count: int, step: int) -> float:
    """Multiply a cell's odds by the likelihood ratios of its scores, and return their mean.

    The odds and the mean are kept less the step, since all odds grow by 1 at each.
    """
    if count == 1:
        mean = _multiplied(odds[0], scores[0], step) - step
        odds[0] = mean
        return mean
    total = 0.0
    for k in range(count):
        new = _multiplied(odds[k], scores[k], step)
        odds[k] = new - step
        total += new
    return total / count - step


@summing
def _score_large(weights: np.ndarray, point: np.ndarray, products: np.ndarray, scores: np.ndarray) -> None:
    """Score the point by each row of `weights`, which is a hypothesis. They share the products of the readings."""
    terms = np.uint64(0)
    for i in range(np.uint64(len(point))):
        for j in range(i, np.uint64(len(point))):
            products[terms] = point[i] * point[j]
            terms += np.uint64(1)
    for hypothesis in range(len(weights)):
        own = weights[hypothesis]
        value = 0.0
        for term in range(terms):
            value += own[term] * products[term]
        scores[hypothesis] = value


@inlined
def _pair_score(weights: np.ndarray, x: float, y: float) -> float:
    return weights[0] + x * (weights[1] + weights[3] * x + weights[4] * y) + y * (weights[2] + weights[5] * y)


@inlined
def score_whole(cells: Cells, work: Work, cell: int) -> int:
    """Score the readings in `work.point` for each hypothesis, and return how many those are."""
    size = cells.size[np.uint64(cell)]  # unsigned: no test for a negative index
    kind = np.uint64(cells.kind[np.uint64(cell)])
    first = cells.first[kind]
    count = cells.first[kind + np.uint64(1)] - first
    if size == 2:  # the commonest, written out
        x = work.point[1]
        y = work.point[2]
        if count == 1:
            work.scores[0] = _pair_score(cells.weights[np.uint64(first)], x, y)
            return 1
        for hypothesis in range(count):
            work.scores[hypothesis] = _pair_score(cells.weights[np.uint64(first + hypothesis)], x, y)
        return count
    if size >= _LARGE:
        _score_large(cells.weights[first : first + count], work.point[: size + 1], work.products, work.scores)
        return count
    for hypothesis in range(count):
        value = 0.0
        term = 0
        for i in range(size + 1):
            inner = 0.0
            for j in range(i, size + 1):
                inner += cells.weights[first + hypothesis, term] * work.point[j]
                term += 1
            value += inner * work.point[i]
        work.scores[hypothesis] = value
    return count


@inlined
def mixed(cells: Cells, work: Work, count: int) -> int:
    """Mix the hypotheses' scores as the scenario says, and return how many are left. An empty step's are all alike."""
    if cells.separate or count == 1:
        return count
    if not work.state[EMPTY]:
        work.scores[0] = _log_mean(work.scores, count)
    return 1


@inlined
def score_each(cells: Cells, work: Work, cell: int) -> int:
    """Score the readings in `work.point` for each hypothesis into `work.scores`, and return how many there are.

    An empty step scores 0, and the last of `patience` in a row drops the evidence.
    """
    count = score_whole(cells, work, cell)
    informative = True
    if len(cells.patience):
        some_are_lost = math.isnan(work.scores[0])
        if some_are_lost:
            first_law = cells.first[cells.kind[cell]] + cells.kind[cell]
            informative = work.score_part(first_law, count, cells.size[cell])
        work.state[EMPTY] = not informative
        work.empty[cell] = 0 if informative else work.empty[cell] + 1
    if not informative:
        dropped = work.empty[cell] >= cells.patience[cell]
        for k in range(count):
            work.scores[k] = DROPPED if dropped else 0.0
        if dropped and cells.forgiving:
            work.empty[cell] = 0
        return count
    work.state[SILENT] = 0
    return count


@inlined
def note_odds(work: Work, cell: int, count: int) -> None:
    """In a tilted run, multiply the odds of a cell by the `count` scores of a step, unless that was empty."""
    if len(work.odds) and not work.state[EMPTY]:
        before = 0.0
        for k in range(count):
            before += work.odds[cell, k]
        work.total[0] += multiply(work.odds[cell], work.scores, count, work.state[STEP]) - before / count


@inlined
def score(cells: Cells, work: Work, cell: int) -> int:
    """Score the readings in `work.point` into `work.scores`, mixed as the scenario says. Returns how many there are."""
    count = mixed(cells, work, score_each(cells, work, cell))
    note_odds(work, cell, count)
    return count


@inlined
def point_at_chosen(work: Work, size: int) -> None:
    """Put the first `size` readings in `work.point`, to be scored."""
    for place in range(size):
        work.point[place + 1] = work.readings[place]


@inlined
def climb(sums: np.ndarray, work: Work, count: int) -> float:
    """Add the scores to a cell's CUSUMs, and return its evidence."""
    if count == 1:
        evidence = max(sums[0] + work.scores[0], 0.0)
        sums[0] = evidence
        return evidence
    for k in range(count):
        sums[k] = max(sums[k] + work.scores[k], 0.0)
    return _log_mean(sums, count)


@inlined
def visit(sums: np.ndarray, work: Work, count: int) -> float:
    """Add the scores to a visit's sums, and return its statistic. At 0 or below the sums start again."""
    for k in range(count):
        sums[k] += work.scores[k]
    statistic = log_mean(sums, count)
    if statistic <= 0:
        for k in range(count):
            sums[k] = 0.0
    return statistic
