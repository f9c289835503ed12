"""Learn from the training rows which sensors predict which, and how far a sound one strays from its peers."""

import math
from collections.abc import Callable

import numpy as np

from netsim.detect.peers import PEERS, RELATION, Peers, departures, misses
from netsim.training.limits import levels_of, margin
from netsim.training.whitening import wanders

_LEAST_CORRELATION = 0.6
_CANDIDATES = 2 * PEERS
_FEWEST_SHARED = 50  # rows in which both of a pair have a reading
_MOST_CELLS, _FEWEST_ROWS = 5_000_000, 2_000  # of the latest training rows
# Over so many, two wandering sensors must move together: chance then gives a correlation of ±0.13.
_STRETCHES = 60
_LEAST_MISS_LIMIT = 40.0
_PHASES = 4  # of the rounds, at which the training rows are gone through


def no_peers(size: int) -> Peers:
    nobody = np.zeros((size, PEERS), RELATION)
    nobody["peer"] = -1
    return Peers(nobody, nobody.copy(), np.full(size, math.inf), np.ones(size), np.full(size, math.inf))


def fit_peers(training: np.ndarray, round_length: int) -> Peers:
    """`training` has a column per sensor, all NaN for one that is not watched."""
    size = training.shape[1]
    recent = training[-max(_MOST_CELLS // size, _FEWEST_ROWS) :]
    levels, peers = np.column_stack([levels_of(column) for column in recent.T]), no_peers(size)
    _fit_levels(peers, levels)
    if len(levels) >= 20 * round_length:
        _fit_moves(peers, levels[round_length:] - levels[:-round_length], round_length)
    return peers


def _correlation(own: np.ndarray, other: np.ndarray) -> float:
    both = ~np.isnan(own + other)
    if both.sum() < _FEWEST_SHARED or not (np.ptp(own[both]) and np.ptp(other[both])):
        return 0.0
    return float(np.corrcoef(own[both], other[both])[0, 1])


def _relate(
    values: np.ndarray, relations: np.ndarray, trusted: Callable[[int, int, np.ndarray], bool]
) -> None:
    """Fill `relations` with each column's best predictors. `trusted` judges a pair, given its residuals."""
    present = ~np.isnan(values)
    centred = np.where(present, values - np.nansum(values, axis=0) / np.maximum(present.sum(axis=0), 1), 0)
    scaled = (centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-300)).astype(np.float32)
    for start in range(0, len(relations), 500):  # so that no K × K matrix is held
        for k, rough in enumerate(np.abs(scaled[:, start : start + 500].T @ scaled), start):
            best = [j for j in np.argsort(-rough)[: _CANDIDATES + 1].tolist() if j != k and rough[j] > 0.3]
            strengths = {j: abs(_correlation(values[:, k], values[:, j])) for j in best}
            chosen = 0
            for j in sorted(best, key=lambda j: -strengths[j]):
                if chosen == PEERS or strengths[j] < _LEAST_CORRELATION:
                    break
                own, other = values[present[:, k] & present[:, j]][:, [k, j]].T
                slope = float(np.cov(own, other)[0, 1] / other.var(ddof=1))
                intercept = own.mean() - slope * other.mean()
                if trusted(k, j, own - intercept - slope * other):
                    relations[k, chosen], chosen = (j, intercept, slope), chosen + 1


def _fit_levels(peers: Peers, levels: np.ndarray) -> None:
    lag = max(len(levels) // _STRETCHES, 1)

    def trusted(k: int, j: int, residuals: np.ndarray) -> bool:
        """Two unrelated random walks often correlate. But they neither move together nor stay together."""
        moves = levels[lag:, [k, j]] - levels[:-lag, [k, j]]
        return abs(_correlation(*moves.T)) > 0.5 or not wanders(residuals)

    _relate(levels, peers.in_level, trusted)
    for k, offsets in enumerate(departures(levels, peers.in_level).T):
        if len(offsets := offsets[~np.isnan(offsets)]) >= _FEWEST_SHARED:
            # An offset that wanders will pass any worst case in time, so it is given the sensor's whole deviation.
            least = np.nanstd(levels[:, k]) * (1 if wanders(offsets) else 0.1)
            worst = margin(len(offsets)) * np.abs(offsets).max()
            peers.offset_limit[k] = max(worst, least, 2 * _finest(levels[:, k]))


def _finest(values: np.ndarray) -> float:
    """The resolution of coarse readings, and next to nothing for others."""
    gaps = np.diff(np.unique(values[~np.isnan(values)].round(9)))
    return float(np.median(gaps)) if len(gaps) else 1.0


def _fit_moves(peers: Peers, moves: np.ndarray, round_length: int) -> None:
    _relate(moves, peers.in_moves, lambda *_: True)
    missed = departures(moves, peers.in_moves)
    known = np.flatnonzero((~np.isnan(missed)).sum(axis=0) >= _FEWEST_SHARED)
    if not len(known):
        return
    for k in known:
        peers.usual_miss[k] = max(math.sqrt(np.nanmean(missed[:, k] ** 2)), _finest(moves[:, k]) / 2)
    rises, peaks = misses(moves, peers.in_moves, peers.usual_miss), np.zeros(moves.shape[1])
    for phase in range(0, round_length, -(-round_length // _PHASES)):
        sums = np.cumsum(rises[phase::round_length], axis=0)
        peaks = np.maximum(peaks, (sums - np.minimum.accumulate(np.minimum(sums, 0))).max(axis=0))
    peers.miss_limit[known] = np.maximum(margin(len(moves) // round_length) * peaks[known], _LEAST_MISS_LIMIT)
