"""What a fitted detector expected of one sensor over a stretch of a log. Rows count from the first that it watched."""

import numpy as np

from netsim.detect.belief import Training
from netsim.detect.peers import Regression
from netsim.detect.rota import SNAPSHOTS
from netsim.detect.sensing import KINDS, STATE, catch_up_all, rehearse

_LEAD = SNAPSHOTS + 2  # comparisons before a stretch: those over which a move is taken, and two to settle


def from_its_past(training: Training, sensor: int, seen: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the prediction of the sensor's reading at each of `rows`, or NaN if it has none there.

    `seen` has its readings from the first row on, with NaN for those that the detector was not given.
    """
    constants = training.sensors[sensor : sensor + 1]
    states = np.zeros(1, STATE)
    column = np.array(seen).reshape(-1, 1)
    predicted = states["predicted"]
    expected = np.full(len(rows), np.nan)
    for place in np.flatnonzero(~np.isnan(seen[rows])).tolist():
        catch_up_all(constants, states, column, 0, rows.item(place) + 1)
        expected[place] = predicted[0]
    return expected


def lead_in(training: Training, start: int) -> int:
    """Return the row from which `snapshots` must be given the readings, to be right from the row `start` on."""
    stride = training.rota.stride
    return max(start // stride - _LEAD, 0) * stride


def snapshots(training: Training, seen: np.ndarray) -> np.ndarray:
    """Return the reading of each sensor at each comparison within these rows, which must start at a `lead_in`."""
    unused = np.zeros((len(KINDS), 1, seen.shape[1]))
    rows = np.require(seen, float, ["C", "W"])
    return rehearse(training.sensors, rows, training.rota.stride, np.zeros(len(rows), int), unused)


def from_its_peers(
    regression: Regression, sensor: int, readings: np.ndarray, blamed: np.ndarray
) -> np.ndarray:
    """Return what the other sensors give for this one at each of the `snapshots`, without those `blamed` there.

    A regression of moves adds the move that they give to the sensor's own reading of a round before.
    """
    before = np.zeros_like(readings)
    if regression.kind == "decouple":
        before = np.vstack([np.full((SNAPSHOTS, readings.shape[1]), np.nan), readings])[: len(readings)]
    place = regression.sensors.tolist().index(sensor)
    centred = (readings - before)[:, regression.sensors] - regression.centre
    is_unknown = np.isnan(centred) | blamed[:, regression.sensors]
    is_unknown[:, place] = True
    given = np.full(len(readings), np.nan)
    patterns, pattern_of = np.unique(is_unknown, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if not pattern.all():
            alike = pattern_of.ravel() == number
            given[alike] = regression.filled(centred[alike].T, np.flatnonzero(pattern).tolist())[place]
    return before[:, sensor] + regression.centre[place] + given
