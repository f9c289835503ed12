"""From the worst that a measure did in training to the limit that it will seldom pass.

A measure that passes x once in n rows is taken to pass x·c^ξ once in c·n, as Weissman's estimator of a far quantile
has it. The tail index ξ is Hill's estimate from the highest maxima of blocks of rows. Blocks, and not single rows,
because the rows of one excursion are one event.
"""

import math

import numpy as np

from netsim.detect.sensing import GAPS

BLOCKS = 16  # of the training rows; fewer would leave too few maxima, and more would split a day's events
_TAIL = 5  # of the blocks, whose maxima count as the tail
_LIGHTEST = 0.03  # tail index: even a bounded measure is given more room as the dial is turned up
_HEAVIEST = 0.2  # a higher estimate comes of a few events, and would blind the check
_MEASURES = 8  # that share a sensor's false alarms: its own five, two offsets and its missed moves
# The room for that sharing goes by the heaviest tail, whatever the estimate. Real rows stray further than the training
# shows, and a measure that looked bounded would otherwise have no margin at all.
_MARGIN = _MEASURES**_HEAVIEST
_USUAL_DROPOUT = 5  # rows for which any logger may stop, even if it never did in training
_MOST_COMPARED = 20_000  # the latest training rows, in which ties are counted; more would change little
_FEWEST_POLLS = 2  # unanswered, since one lost reply says nothing of its sensor


def rarity(arl: float, sensors: int, rows: int) -> float:
    """Return for how many times the training's length a measure must keep its limit, for the site to reach `arl`."""
    return _MEASURES * sensors * arl / rows


def block_maxima(measures: np.ndarray) -> np.ndarray:
    """Return the greatest value in each block of time, of an array by time and sensor. NaN is passed over."""
    blocks = np.array_split(measures, BLOCKS)
    return np.array([np.fmax.reduce(block, axis=0, initial=0.0) for block in blocks])


def extrapolated(maxima: np.ndarray, rarity: float, least: np.ndarray | float = 0.0) -> np.ndarray:
    """Return each sensor's limit, from its block maxima, by block and sensor. Its worst is taken to be `least` or more.

    So few maxima give a rough index, so each sensor's is averaged with the median of them all.
    """
    highest = np.sort(maxima, axis=0)[::-1][:_TAIL]
    worst = np.maximum(highest[0], least)
    logs = np.log(np.maximum(highest, np.finfo(float).tiny))
    own = (logs[:-1] - logs[-1]).mean(axis=0).clip(max=2 * _HEAVIEST)
    measured = highest[0] > 0
    if not measured.any():
        return np.where(worst > 0, worst, math.inf)
    index = ((own + np.median(own[measured])) / 2).clip(_LIGHTEST, _HEAVIEST)
    # The second term holds a limit near the worst of a long training, since the estimate says nothing far below it.
    limits = worst * np.maximum(_MARGIN * (rarity / _MEASURES) ** index, rarity**_LIGHTEST)
    return np.where(worst > 0, limits, math.inf)


def _run_limit(holds: np.ndarray, least: int, rarity: float) -> float:
    """Return the limit of a run of rows in which something holds.

    Lengths tie too often to show their tail, so it is heavy.
    """
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    longest = (edges[1::2] - edges[::2]).max(initial=0)
    return max(longest + 1, least) * max(rarity, 1) ** _HEAVIEST


def flat_limits(rows: np.ndarray, rarity: float) -> np.ndarray:
    """Return, for each sensor, the rows for which its reading may stay the same."""
    return np.array([_run_limit(np.diff(column[~np.isnan(column)]) == 0, 1, rarity) for column in rows.T])


def tie_weights(rows: np.ndarray, polls: float) -> np.ndarray:
    """Return, by sensor and class of gap, what a repeated reading counts for when only polled readings are seen.

    Those may be equal by coincidence. Ties whose weights sum to 1 are that once in so many `polls`.
    """
    rows = rows[-_MOST_COMPARED:]
    present = ~np.isnan(rows)
    chances = np.empty((rows.shape[1], GAPS))
    for place in range(GAPS):
        gap = min(2**place, len(rows) // 2)
        ties = (rows[gap:] == rows[:-gap]).sum(axis=0)
        chances[:, place] = (ties + 1) / ((present[gap:] & present[:-gap]).sum(axis=0) + 1)
    return -np.log(chances) / math.log(max(polls, math.e))


def silence_limits(rows: np.ndarray, rarity: float, radio_losses: np.ndarray | None) -> np.ndarray:
    """Return two limits for each sensor's silence: in unanswered polls in a row, and in rows.

    The first is more than its gaps and any radio explain, and the second is longer than any gap yet.
    """
    limits = np.empty((rows.shape[1], 2))
    for k, absent in enumerate(np.isnan(rows).T):
        loss = (absent.sum() + 1) / (len(rows) + 2)
        if radio_losses is not None:
            loss += (1 - loss) * radio_losses[k]
        polls = math.log(rarity * len(rows)) / -math.log(loss)
        limits[k] = max(polls, _FEWEST_POLLS), _run_limit(absent, _USUAL_DROPOUT, rarity)
    return limits
