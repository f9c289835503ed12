"""One sensor's readings turned into scores that are nearly independent and N(0, 1) while all is quiet.

An autoregression predicts each reading from the sensor's own earlier ones. Where the noise comes and
goes, the error is divided by its recent size. It is then replaced by the normal score of its rank among
the training errors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from netsim.detect.sensing import GAPS, LONGEST_ORDER, NOISE_MEMORY

_MOST_FITTED = 20_000  # the latest training readings that the filter is fitted to; more would not change it
_READINGS_PER_WEIGHT = 20  # at least, so that a weight is good to about 0.2
_MOST_KNOTS = 2_000  # which leaves the scores good to 0.005
_UNIT_ROOT = -4.0  # about the 0.1% point of the Dickey–Fuller statistic: a wrong "steady" costs more
_LEVEL_MOVED = 0.1  # in deviations of the error: the least bias that would speed up a CUSUM's false alarms
HEAVY_TAILED = 1.0  # an excess kurtosis, which is that of Student's t with 10 degrees
SLOW = 0.5  # a sensor whose errors keep less than this of a lasting shift
_QUIETEST = 0.5  # of the usual roughness, so that a flat spell magnifies the errors by 4 at most
_LOUDER = 1.25  # times the usual roughness, which steady noise seldom reaches
_SIGNIFICANT = 4.0  # standard errors, so that among thousands of sensors chance seldom passes a test


@dataclass(frozen=True)
class Filter:
    """Turns readings into the errors of their prediction: error = weights · (xₜ − centre, xₜ₋₁ − centre, …).

    If the weights sum to 0 it follows a drifting level.
    """

    weights: np.ndarray
    centre: float
    drifting: bool = False

    @property
    def order(self) -> int:
        """Return how many earlier readings a prediction uses."""
        return len(self.weights) - 1

    def errors(self, readings: np.ndarray) -> np.ndarray:
        """Return the error of each reading's prediction. Before the first, the sensor is taken to have stood at it."""
        padded = np.concatenate([np.full(self.order, readings[0]), readings]) - self.centre
        return np.convolve(padded, self.weights, "valid")


def _lags(series: np.ndarray, order: int) -> np.ndarray:
    """Return a table whose columns are the series, and then its lags 1…order."""
    return np.lib.stride_tricks.sliding_window_view(series, order + 1)[:, ::-1]


def _autoregression(series: np.ndarray) -> np.ndarray:
    """Return the weights of the error, by least squares, at the order with the lowest BIC."""
    table = _lags(series, min(LONGEST_ORDER, len(series) // _READINGS_PER_WEIGHT))
    gram = table.T @ table
    count = len(table)
    gram += (1e-10 * gram[0, 0] + 1e-300) * np.eye(len(gram))  # so that even a flat series can be solved
    fits = [np.append(1, -np.linalg.solve(gram[1:n, 1:n], gram[1:n, 0])) for n in range(1, len(gram) + 1)]

    def bic(weights: np.ndarray) -> float:
        squared_errors = max(weights @ gram[: len(weights), 0], 1e-300)
        return count * math.log(squared_errors) + len(weights) * math.log(count)

    return min(fits, key=bic)


def _tamed(series: np.ndarray) -> np.ndarray:
    """Return the series with its wild values pulled in, so that one glitch does not decide a fit."""
    low, high = np.quantile(series, [0.01, 0.99])
    return series.clip(1.5 * low - high / 2, 1.5 * high - low / 2) if high > low else series


def _drifts(series: np.ndarray, weights: np.ndarray) -> bool:
    """Return whether it cannot be shown to return to one level, or its errors show that the level moved."""
    if len(weights) == 1:
        return False
    table = _lags(series, len(weights) - 1)
    errors = table @ weights
    lags = table[:, 1:]
    pull = weights.sum()  # 1 − Σφ
    spread = errors.std() * math.sqrt(max(np.linalg.pinv(lags.T @ lags).sum(), 1e-300))
    thirds = np.array([part.mean() for part in np.array_split(errors, 3)])
    moved = np.abs(thirds).max() > errors.std() * max(_LEVEL_MOVED, 3 * math.sqrt(2 / len(errors)))
    return bool(-pull > _UNIT_ROOT * spread or moved)


def fit_filter(readings: np.ndarray, whiten: bool) -> Filter:
    """Return the autoregression that best predicts these readings: of their moves, if their level drifts.

    Without `whiten`, the filter only takes off their mean.
    """
    series = _tamed(readings[-_MOST_FITTED:])
    centre = float(series.mean())
    if not whiten:
        return Filter(np.ones(1), centre)
    weights = _autoregression(series - centre)
    if not _drifts(series - centre, weights):
        return Filter(weights, centre)
    return Filter(np.convolve(_autoregression(_tamed(np.diff(series))), [1, -1]), centre, drifting=True)


def _roughness(errors: np.ndarray) -> np.ndarray:
    """Return the root of each step between errors. A lasting shift leaves those alone, and the root tames wild ones."""
    return np.sqrt(np.abs(np.diff(errors, prepend=errors[0])))


def _noise_varies(errors: np.ndarray) -> bool:
    """Return whether stretches differ in roughness by far more than chance allows."""
    blocks = len(errors) // NOISE_MEMORY
    if blocks < _SIGNIFICANT:
        return False
    stretches = _roughness(errors)[: blocks * NOISE_MEMORY].reshape(blocks, NOISE_MEMORY)
    table = stretches[:, ::2]  # so that no two share an error
    between = table.mean(axis=1).var(ddof=1) * table.shape[1]
    within = table.var(axis=1, ddof=1).mean()
    return bool(between > within * (1 + _SIGNIFICANT * math.sqrt(2 / (blocks - 1))))


def _steadied(errors: np.ndarray, usual: float, quietest: float) -> np.ndarray:
    """Return each error over the noise before it, as a multiple of its `usual` size."""
    before = pd.Series(np.append(1, _roughness(errors)[:-1] / usual))
    recent = before.ewm(alpha=1 / NOISE_MEMORY, adjust=False).mean().to_numpy()
    return errors / np.maximum(recent, quietest) ** 2


class ByGap(NamedTuple):
    """For gaps of 1, 2, 4, … rows: a reading's regression on the one before the gap, and the deviation of its error."""

    slopes: np.ndarray
    spreads: np.ndarray


def _fit_by_gap(centred: np.ndarray) -> ByGap:
    """Return the regression over each gap. Over one that the training is too short to show, the slope is 0."""
    fitted = ByGap(np.zeros(GAPS), np.full(GAPS, np.nanstd(centred) or 1.0))
    for place in range(GAPS - 1):
        gap = 2**place
        both = ~np.isnan(centred[gap:] + centred[:-gap])
        later = centred[gap:][both]
        earlier = centred[:-gap][both]
        if len(later) >= max(gap, _READINGS_PER_WEIGHT) and earlier.any():
            fitted.slopes[place] = later @ earlier / (earlier @ earlier)
            fitted.spreads[place] = _tamed(later - fitted.slopes[place] * earlier).std() or fitted.spreads[-1]
    return fitted


def normal_scores(errors: np.ndarray) -> np.ndarray:
    """Return two rows, of errors and their normal scores, to interpolate between.

    A value that fills the ranks from a to b gets the mean of N(0, 1) between those quantiles.

    By Jensen's inequality ties then make a watch for a shift more cautious, never less. Beyond the training range
    the score soon levels off, so one wild reading cannot raise an alarm alone.
    """
    scale = float(np.std(_tamed(errors))) or 1.0
    values, counts = np.unique(np.round(errors / scale, 9) * scale, return_counts=True)
    edges = np.concatenate([[0], np.cumsum(counts)]) / len(errors)
    scores = -np.diff(_density(ndtri(edges))) / np.diff(edges)
    if len(values) > _MOST_KNOTS:
        wanted = np.linspace(scores[0], scores[-1], _MOST_KNOTS)
        kept = np.unique(np.searchsorted(scores, wanted).clip(max=len(scores) - 1))
        values = values[kept]
        scores = scores[kept]
    highest = len(errors) * _density(ndtri(1 / len(errors))) + 0.5
    return np.array([[values[0] - scale, *values, values[-1] + scale], [-highest, *scores, highest]])


def _density(points: np.ndarray) -> np.ndarray:
    return np.exp(-(points**2) / 2) / math.sqrt(2 * math.pi)


class SensorModel:
    """Turns one sensor's readings into normal scores, as fitted to its training. Missing readings are passed over.

    `steady` allows the noise to be tracked, which would hide a watched change of spread. A sensor that is not
    `onboard` is predicted from its last polled reading alone, by how long ago that was.
    """

    def __init__(self, training: np.ndarray, whiten: bool, steady: bool, onboard: bool = True) -> None:
        self.readings = training[~np.isnan(training)]
        self.filter = fit_filter(self.readings, whiten and onboard)
        self.by_gap: ByGap | None = None
        if whiten and not onboard:
            self.by_gap = _fit_by_gap(training[-_MOST_FITTED:] - self.filter.centre)
            self.filter = Filter(np.array([1, -self.by_gap.slopes[0]]), self.filter.centre)
        self.errors = self.filter.errors(self.readings)[self.filter.order :]
        self.roughness = float(_roughness(self.errors).mean())
        uneven = self.filter.drifting or _noise_varies(self.errors)
        may_track = whiten and steady and onboard and self.roughness > 0
        self.tracks_noise = may_track and uneven
        self.quietest: float | None = None
        if self.tracks_noise:
            self.quietest = _QUIETEST
        elif may_track and self.shift_kept < SLOW:
            # Its errors would come in streaks if it grew livelier, so its noise is followed, though only upward.
            self.quietest = _LOUDER
        self.knots = normal_scores(self._errors(self.readings)[self.filter.order :])

    @property
    def resolution(self) -> float:
        """Return the least move that the sensor made in training, in its own units."""
        moves = np.abs(np.diff(self.readings))
        return float(moves[moves > 0].min()) if moves.any() else 0.0

    @property
    def excess_kurtosis(self) -> float:
        """Return the excess kurtosis of the errors, which is 0 if they are Gaussian."""
        spread = float(self.errors.std()) or math.inf
        return float(np.mean(((self.errors - self.errors.mean()) / spread) ** 4) - 3)

    @property
    def may_streak(self) -> bool:
        """Return whether its scores may run in streaks that the training rows were too few to show.

        With memory and heavy tails, large errors come together. On a slow sensor, a slight trend biases them all.
        """
        return self.filter.order > 0 and (self.excess_kurtosis > HEAVY_TAILED or self.shift_kept < SLOW)

    @property
    def shift_kept(self) -> float:
        """Return what remains in the errors, in their deviations, of a lasting shift of one deviation."""
        if self.filter.drifting:
            return 0.0
        return float(self.filter.weights.sum() * self.readings.std() / (self.errors.std() or math.inf))

    def _errors(self, readings: np.ndarray) -> np.ndarray:
        errors = self.filter.errors(readings)
        if self.by_gap:
            return errors / self.by_gap.spreads[0]
        return _steadied(errors, self.roughness, self.quietest) if self.quietest else errors

    def scores(self, readings: np.ndarray) -> np.ndarray:
        """Return the score of each reading, if all are seen. Each rests on that reading and earlier ones only."""
        present = ~np.isnan(readings)
        scores = np.full(len(readings), np.nan)
        if present.any():
            scores[present] = np.interp(self._errors(readings[present]), *self.knots)
        return scores


def scores_of(models: Sequence[SensorModel | None], rows: np.ndarray) -> np.ndarray:
    """Return the normal scores of these rows, with NaN for a sensor that has no model."""
    scores = np.full(rows.shape, np.nan, np.float32, order="F")
    for k, model in enumerate(models):
        if model:
            scores[:, k] = model.scores(rows[:, k])
    return scores
