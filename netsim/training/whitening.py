"""One sensor's readings turned into scores that are nearly independent and N(0, 1) while all is quiet.

An autoregression predicts each reading from the sensor's own earlier ones. Where the noise comes and
goes, the error is divided by its recent size. It is then replaced by the normal score of its rank among
the training errors.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from netsim.detect.onboard import LONGEST_ORDER

_MOST_FITTED = 20_000  # the latest training readings that the filter is fitted to
_MOST_KNOTS = 2_000
MEMORY = 25  # readings, of the noise tracker
QUIETEST = 0.5  # of the usual roughness: a flat spell magnifies the errors by 4 at most
_UNIT_ROOT = -4.0  # about the 0.1% point of the Dickey–Fuller statistic: a wrong "steady" costs more
_LEVEL_MOVED = 0.1  # in deviations of the error


@dataclass(frozen=True)
class Filter:
    """error = weights · (xₜ − centre, xₜ₋₁ − centre, …). If they sum to 0 it follows a drifting level."""

    weights: np.ndarray
    centre: float
    drifting: bool = False

    @property
    def order(self) -> int:
        return len(self.weights) - 1

    def errors(self, readings: np.ndarray) -> np.ndarray:
        """Before the first reading the sensor is taken to have stood at it."""
        padded = np.concatenate([np.full(self.order, readings[0]), readings]) - self.centre
        return np.convolve(padded, self.weights, "valid")


def _lags(series: np.ndarray, order: int) -> np.ndarray:
    """Columns: the series, then its lags 1…order."""
    return np.lib.stride_tricks.sliding_window_view(series, order + 1)[:, ::-1]


def _autoregression(series: np.ndarray) -> np.ndarray:
    """The weights of the error, by least squares, at the order with the lowest BIC."""
    table = _lags(series, min(LONGEST_ORDER, len(series) // 20))
    gram, count = table.T @ table, len(table)
    gram += (1e-10 * gram[0, 0] + 1e-300) * np.eye(len(gram))
    fits = [np.append(1, -np.linalg.solve(gram[1:n, 1:n], gram[1:n, 0])) for n in range(1, len(gram) + 1)]
    return min(
        fits, key=lambda w: count * math.log(max(w @ gram[: len(w), 0], 1e-300)) + len(w) * math.log(count)
    )


def _tamed(series: np.ndarray) -> np.ndarray:
    """With wild values pulled in, so that one glitch does not decide the fit."""
    low, high = np.quantile(series, [0.01, 0.99])
    return series.clip(1.5 * low - high / 2, 1.5 * high - low / 2) if high > low else series


def _drifts(series: np.ndarray, weights: np.ndarray) -> bool:
    """Whether it cannot be shown to return to one level, or its errors show that the level moved."""
    if len(weights) == 1:
        return False
    table = _lags(series, len(weights) - 1)
    errors, lags = table @ weights, table[:, 1:]
    pull = weights.sum()  # 1 − Σφ
    spread = errors.std() * math.sqrt(max(np.linalg.pinv(lags.T @ lags).sum(), 1e-300))
    thirds = np.array([part.mean() for part in np.array_split(errors, 3)])
    moved = np.abs(thirds).max() > errors.std() * max(_LEVEL_MOVED, 3 * math.sqrt(2 / len(errors)))
    return bool(-pull > _UNIT_ROOT * spread or moved)


def wanders(series: np.ndarray) -> bool:
    centred = _tamed(series[-_MOST_FITTED:])
    centred = centred - centred.mean()
    return _drifts(centred, _autoregression(centred))


def fit_filter(readings: np.ndarray, whiten: bool) -> Filter:
    series = _tamed(readings[-_MOST_FITTED:])
    centre = float(series.mean())
    if not whiten:
        return Filter(np.ones(1), centre)
    weights = _autoregression(series - centre)
    if not _drifts(series - centre, weights):
        return Filter(weights, centre)
    return Filter(np.convolve(_autoregression(_tamed(np.diff(series))), [1, -1]), centre, drifting=True)


def _roughness(errors: np.ndarray) -> np.ndarray:
    """Of the steps between errors, which a lasting shift leaves alone. The root tames wild ones."""
    return np.sqrt(np.abs(np.diff(errors, prepend=errors[0])))


def _noise_varies(errors: np.ndarray) -> bool:
    """Whether stretches differ in roughness by far more than chance allows."""
    blocks = len(errors) // MEMORY
    if blocks < 4:
        return False
    table = _roughness(errors)[: blocks * MEMORY].reshape(blocks, MEMORY)[:, ::2]  # no shared errors
    between, within = table.mean(axis=1).var(ddof=1) * table.shape[1], table.var(axis=1, ddof=1).mean()
    return bool(between > within * (1 + 4 * math.sqrt(2 / (blocks - 1))))


def _steadied(errors: np.ndarray, usual: float) -> np.ndarray:
    """Each error over the recent noise, as a multiple of its `usual` size."""
    weight = 1 / MEMORY
    recent = lfilter([0, weight], [1, weight - 1], _roughness(errors) / usual - 1) + 1
    return errors / np.maximum(recent, QUIETEST) ** 2


def normal_scores(errors: np.ndarray) -> np.ndarray:
    """Two rows, of errors and their scores, to interpolate between.

    A value that fills the ranks from a to b gets the mean of N(0, 1) between those quantiles.

    By Jensen's inequality ties then make a watch for a shift more cautious, never less. Beyond the
    training range the score soon levels off, so one wild reading cannot raise an alarm alone.
    """
    scale = float(np.std(_tamed(errors))) or 1.0
    values, counts = np.unique(np.round(errors / scale, 9) * scale, return_counts=True)
    edges = np.concatenate([[0], np.cumsum(counts)]) / len(errors)
    scores = -np.diff(_density(ndtri(edges))) / np.diff(edges)
    if len(values) > _MOST_KNOTS:
        wanted = np.linspace(scores[0], scores[-1], _MOST_KNOTS)
        kept = np.unique(np.searchsorted(scores, wanted).clip(max=len(scores) - 1))
        values, scores = values[kept], scores[kept]
    highest = len(errors) * _density(ndtri(1 / len(errors))) + 0.5
    return np.array([[values[0] - scale, *values, values[-1] + scale], [-highest, *scores, highest]])


def _density(points: np.ndarray) -> np.ndarray:
    return np.exp(-(points**2) / 2) / math.sqrt(2 * math.pi)


class SensorModel:
    """Fitted to one sensor's training readings. Missing ones are passed over, here and later.

    `steady` allows the noise to be tracked, which would hide a watched change of spread.
    """

    def __init__(self, training: np.ndarray, whiten: bool, steady: bool) -> None:
        self.readings = training[~np.isnan(training)]
        self.filter = fit_filter(self.readings, whiten)
        self.errors = self.filter.errors(self.readings)[self.filter.order :]
        self.roughness = float(_roughness(self.errors).mean())
        uneven = self.filter.drifting or _noise_varies(self.errors)
        self.tracks_noise = whiten and steady and uneven and self.roughness > 0
        self.knots = normal_scores(self._errors(self.readings)[self.filter.order :])

    @property
    def shift_kept(self) -> float:
        """What remains in the errors, in their deviations, of a lasting shift of one deviation."""
        if self.filter.drifting:
            return 0.0
        return float(self.filter.weights.sum() * self.readings.std() / (self.errors.std() or math.inf))

    def _errors(self, readings: np.ndarray) -> np.ndarray:
        errors = self.filter.errors(readings)
        return _steadied(errors, self.roughness) if self.tracks_noise else errors

    def scores(self, readings: np.ndarray) -> np.ndarray:
        """Each rests on that reading and earlier ones only."""
        present, scores = ~np.isnan(readings), np.full(len(readings), np.nan)
        if present.any():
            scores[present] = np.interp(self._errors(readings[present]), *self.knots)
        return scores
