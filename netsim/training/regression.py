"""Learn how the sensors predict each other, and how far a sound one strays from that prediction."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from netsim.detect.peers import MISS_MEMORY, OFFSET_MEMORY, Regression
from netsim.detect.rota import SNAPSHOTS
from netsim.training.limits import block_maxima, extrapolated

LARGEST_GROUP = 2_000  # sensors in one regression, whose weights then take 32 MB
_FOLDS = 4  # stretches of time, each held out in turn: residuals on the fitted rows would be too small
_LEAST_RIDGE = 1e-3  # of a sensor's variance: real drift would undo any tighter relation
_UNEXPLAINED = 0.5  # of its variance, at most, for a sensor to count as predicted


def groups(watched: np.ndarray) -> list[np.ndarray]:
    """Return the sensors that are regressed on each other: all of them, or runs of neighbouring columns."""
    return np.array_split(watched, math.ceil(len(watched) / LARGEST_GROUP))


def fit_regressions(
    snapshots: np.ndarray, watched: np.ndarray, resolutions: np.ndarray, rows: int, rarity: float
) -> Iterator[Regression]:
    """Yield the regressions of levels and of moves that predict any sensor, each with its limits.

    `snapshots` goes by time, pass and sensor, and was taken from this many `rows`. NaN is a missing reading.
    """
    if len(watched) < 2:
        return
    for sensors in groups(watched):
        levels = snapshots[:, :, sensors]
        ridge = max(_LEAST_RIDGE, len(sensors) / rows)
        moves = levels[SNAPSHOTS:] - levels[:-SNAPSHOTS]
        for kind, values in (("offset", levels), ("decouple", moves)):
            if len(values) < _FOLDS:
                continue
            regression = _validated(kind, sensors, values, ridge, resolutions[sensors], rarity)
            if regression.predicted.any():
                yield regression


def _validated(
    kind: str, sensors: np.ndarray, values: np.ndarray, ridge: float, resolutions: np.ndarray, rarity: float
) -> Regression:
    """Return the regression on all the values, with limits from each fold's residuals under a fit to the others."""
    size = len(sensors)
    present = ~np.isnan(values)
    centre = np.nansum(values, axis=(0, 1)) / np.maximum(present.sum(axis=(0, 1)), 1)
    centred = values - centre
    fitted = _averaged(_held(centred), OFFSET_MEMORY) if kind == "offset" else np.nan_to_num(centred)
    folds = [fold.reshape(-1, size) for fold in np.array_split(fitted, _FOLDS)]
    count = sum(map(len, folds))
    squares = sum((fold.T @ fold for fold in folds), np.zeros((size, size)))
    sums = sum(fold.sum(axis=0) for fold in folds)
    # Each fold's residuals, under the fit to all the rows less its own.
    parts = []
    for fold, held_out in zip(folds, np.array_split(centred, _FOLDS)):
        others = count - len(fold)
        mean = (sums - fold.sum(axis=0)) / others
        covariance = (squares - fold.T @ fold) / others - np.outer(mean, mean)
        parts.append(_residuals(_fit(kind, sensors, mean, covariance, ridge), held_out))
    residuals = np.concatenate(parts)
    if kind == "offset":
        measures = _averaged(residuals, OFFSET_MEMORY)
        sides = [measures.max(axis=1), -measures.min(axis=1)]
        unexplained = np.square(measures).sum(axis=(0, 1))
    else:
        sides = [_averaged(np.abs(residuals), MISS_MEMORY).max(axis=1)] * 2
        unexplained = np.square(residuals).sum(axis=(0, 1))
    # A residual that kept to one side in training is given as much room on the other as it usually took.
    least = np.maximum(np.sqrt(unexplained / count), resolutions)
    return replace(
        _fit(kind, sensors, centre, squares / count, ridge),
        limits=np.array([extrapolated(block_maxima(side), rarity, least) for side in sides]),
        predicted=unexplained < _UNEXPLAINED * np.diag(squares),
    )


def _fit(
    kind: str, sensors: np.ndarray, centre: np.ndarray, covariance: np.ndarray, ridge: float
) -> Regression:
    """Return a ridge regression of each sensor on the others, as yet with no limits."""
    size = len(sensors)
    variances = np.diag(covariance)
    deviations = np.sqrt(np.where(variances > 0, variances, 1))
    scales = np.outer(deviations, deviations)
    inverse = np.linalg.inv(covariance / scales + ridge * np.eye(size)) / scales
    precision = np.diag(inverse).copy()
    limits = np.full((2, size), math.inf)
    return Regression(
        kind, sensors, centre, inverse / precision[:, None], precision, limits, np.zeros(size, bool)
    )


def _residuals(regression: Regression, values: np.ndarray) -> np.ndarray:
    """Return the residuals by time, pass and sensor.

    A missing value is filled in as it would be live, so its own is 0.
    """
    rows = (values - regression.centre).reshape(-1, values.shape[2])
    for row in np.flatnonzero(np.isnan(rows).any(axis=1)):
        rows[row] = regression.filled(rows[row], np.flatnonzero(np.isnan(rows[row])).tolist())
    return (rows @ regression.weights.T).reshape(values.shape)


def _held(centred: np.ndarray) -> np.ndarray:
    """Return the values with each missing one replaced by the last before it, or by the centre."""
    frame = pd.DataFrame(centred.reshape(len(centred), -1))
    return frame.ffill().fillna(0).to_numpy().reshape(centred.shape)


def _averaged(values: np.ndarray, memory: int) -> np.ndarray:
    """Return the running average along the first axis, from 0, as a `Comparison` keeps it."""
    averages = np.empty_like(values)
    average = np.zeros(values.shape[1:])
    for time, now in enumerate(values):
        average = average + (now - average) / memory
        averages[time] = average
    return averages
