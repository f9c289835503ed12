"""What is worked out from one sensor's own readings: a score for the policy, and the measures of its own checks.

The same code runs in two places. On board, it is given every reading of its sensor. For a plain sensor it runs at
the fusion center, and is given only the readings that were polled. It goes reading by reading, so the answers do
not depend on how the rows are cut into batches.
"""

import math
from typing import Any

import numpy as np

from netsim.compiling import compiled

LONGEST_ORDER = 30  # of an autoregression: more than a daily cycle of hourly readings
NOISE_MEMORY = 25  # readings over which the recent noise is averaged, which then has an error of about 10%
LEVEL_MEMORY = 12  # rows over which a level is averaged: its noise falls fivefold, yet a shift shows soon
NEAR = 0.7  # of a limit. A measure above this raises no alarm, but it is reported, and keeps an incident open
LARGEST_READING = 1e100  # a larger one is taken as this, so that no sum or square overflows
GAPS = 16  # classes of the gap between two readings: about 1, 2, 4, … rows

# The measures, by their places in a sensor's limits.
SPIKE = 0  # the move since the last reading
STEP = 1  # the move of the median of three readings, which a glitch in the training rows does not blunt
HIGH = 2  # the level's distance above the training mean
LOW = 3  # and below it
FLAT = 4  # the rows for which the reading has not changed
KINDS = ("jump", "jump", "range", "range", "frozen")  # of the alarm that each measure raises
_MEASURES = len(KINDS)
_TAPS = LONGEST_ORDER + 2  # the reading itself, and one more for an autoregression of differences

# What training gives a sensor. One that is not watched has no knots, and a limit that is off is infinite.
SENSOR = np.dtype(
    [
        ("limits", float, _MEASURES),
        ("centre", float),  # the training mean
        ("usual_gap", np.int64),  # rows between the readings that it is given
        ("order", np.int64),
        ("roughness", float),  # 0 where the noise is not tracked
        ("quietest", float),  # the least share of that roughness that the noise is taken to have
        ("by_gap", np.bool_),  # whether `slopes` and `spreads` predict a reading, in place of `weights`
        ("first_knot", np.int64),
        ("end_knot", np.int64),
        ("error_deviation", float),  # of a prediction, in the readings' units
        ("weights", float, _TAPS),
        ("slopes", float, GAPS),
        ("spreads", float, GAPS),
        ("ties", float, GAPS),  # what a repeated reading counts for. A sum of 1 rules out coincidence
    ],
    align=True,
)
# The worst of one measure since the sensor last replied. Its excess is 0 if the measure was not near its limit.
NOTICE = np.dtype([("excess", float), ("step", np.int64), ("reading", float), ("expected", float)])
# What it remembers.
STATE = np.dtype(
    [
        ("step", np.int64),  # the last that it has gone through
        ("read_at", np.int64),  # the step of its last reading; 0 before the first
        ("last", float),
        ("before_last", float),
        ("median", float),
        ("level", float),  # less the training mean
        ("flat", np.int64),
        ("ties", float),  # summed over that flat run
        ("predicted", float),  # of the last reading
        ("error", float),  # of that prediction
        ("noise", float),  # recent roughness over the usual, less 1
        ("scaled_error", float),
        ("is_wild", np.bool_),  # the last reading jumped; in an average it would long hide other faults
        ("noticed", np.bool_),
        ("past", float, _TAPS),
        ("notices", NOTICE, _MEASURES),
    ],
    align=True,
)


def _inlined(function: Any) -> Any:
    return compiled(function, inline="always", error_model="numpy")


@_inlined
def _class_of(gap: int) -> int:
    """Return which of the `GAPS` classes a gap of so many rows is in: that of the nearest power of 2."""
    if gap <= 1:
        return 0
    return min(int(math.log2(gap) + 0.5), GAPS - 1)


@_inlined
def _median_of(a: float, b: float, c: float) -> float:
    return max(min(a, b), min(max(a, b), c))


@_inlined
def _predict(own: Any, state: Any, reading: float, gap: int) -> None:
    """Set the error of the reading's prediction, as `SensorModel` does for many readings at once."""
    started = state.read_at > 0
    if own.by_gap:
        place = _class_of(gap) if started else GAPS - 1
        state.predicted = own.centre + own.slopes[place] * (state.last - own.centre)
        state.scaled_error = (reading - state.predicted) / own.spreads[place]
        return
    error = 0.0
    for lag in range(own.order, -1, -1):
        if lag > 0 and started:
            state.past[lag] = state.past[lag - 1]
        else:  # before its first reading, a sensor is taken to have stood at that
            state.past[lag] = reading - own.centre
        error += own.weights[lag] * state.past[lag]
    state.predicted = reading - error
    state.scaled_error = error
    if own.roughness:
        roughness = math.sqrt(abs(error - state.error)) if started else 0.0
        state.error = error
        state.scaled_error = error / max(state.noise + 1, own.quietest) ** 2
        state.noise += (roughness / own.roughness - 1 - state.noise) / NOISE_MEMORY


@_inlined
def _measure(own: Any, state: Any, reading: float, step: int) -> tuple[float, float, float, float, float]:
    """Take in a reading, and return the measures in the order of `KINDS`."""
    gap = step - state.read_at
    if not state.read_at:
        state.last = reading
        state.before_last = reading
        state.median = reading
        gap = 1
    median = _median_of(reading, state.last, state.before_last)
    spike = abs(reading - state.last)
    move = abs(median - state.median)
    if gap > own.usual_gap:  # meanwhile it may have wandered, as far as a random walk would
        wander = math.sqrt(gap / own.usual_gap)
        spike /= wander
        move /= wander
    rows = min(gap, own.usual_gap)
    state.is_wild = spike > own.limits[SPIKE]
    if not state.is_wild:
        state.level += (reading - own.centre - state.level) * rows / (rows + LEVEL_MEMORY)
    if reading == state.last and state.read_at:
        state.flat += rows
        state.ties += own.ties[_class_of(gap)]
    else:
        state.flat = 0
        state.ties = 0.0
    state.before_last = state.last
    state.last = reading
    state.median = median
    state.read_at = step
    is_no_coincidence = state.ties >= 1
    flat = float(state.flat) if is_no_coincidence else 0.0
    return spike, move, state.level, -state.level, flat


@_inlined
def _take(own: Any, state: Any, reading: float, step: int) -> None:
    """Go through one reading, and keep a notice of each measure that is near its limit."""
    reading = min(max(reading, -LARGEST_READING), LARGEST_READING)
    _predict(own, state, reading, step - state.read_at)
    expected = (state.last, state.median, own.centre, own.centre, own.centre)  # by each measure
    was_wild = state.is_wild
    measures = _measure(own, state, reading, step)
    for place in range(_MEASURES):
        if measures[place] > NEAR * own.limits[place]:
            notice = state.notices[place]
            is_return = place == SPIKE and was_wild and notice.excess > 0  # the wild one is what to report
            excess = measures[place] / own.limits[place]
            if excess > notice.excess and not is_return:
                notice.excess = excess
                notice.step = step
                notice.reading = reading
                notice.expected = expected[place]
                state.noticed = True


@_inlined
def _score(own: Any, knots: np.ndarray, error: float) -> float:
    """Return the normal score of an error, by interpolation between the sensor's knots."""
    low = own.first_knot
    high = own.end_knot - 1
    while high - low > 1:
        middle = (low + high) // 2
        if knots[0, middle] <= error:
            low = middle
        else:
            high = middle
    share = min(max((error - knots[0, low]) / (knots[0, high] - knots[0, low]), 0.0), 1.0)
    return knots[1, low] + share * (knots[1, high] - knots[1, low])


@compiled
def _catch_up(own: Any, state: Any, rows: np.ndarray, start: int, k: int, step: int) -> None:
    """Go through sensor k's readings up to `step`. The first of `rows` is that of the step after `start`."""
    for row in range(state.step - start, step - start):
        if not math.isnan(rows[row, k]):
            _take(own, state, rows[row, k], start + row + 1)
    state.step = step


@compiled
def catch_up_all(sensors: np.ndarray, states: np.ndarray, rows: np.ndarray, start: int, step: int) -> None:
    """Take every sensor up to `step`. The first of `rows` is that of the step after `start`."""
    for k in range(len(sensors)):
        _catch_up(sensors[k], states[k], rows, start, k, step)


@_inlined
def _fresh(own: Any, state: Any, step: int) -> float:
    """Return the reading that stands for this step when the sensors are compared; NaN if there is none."""
    is_fresh = state.read_at > 0 and step - state.read_at < own.usual_gap
    return state.last if is_fresh and not state.is_wild else math.nan


@compiled
def snapshot_of(sensors: np.ndarray, states: np.ndarray, step: int) -> np.ndarray:
    """Return each sensor's reading for the comparison at this step, up to which the `states` have been taken."""
    return np.array([_fresh(sensors[k], states[k], step) for k in range(len(sensors))])


@compiled
def reply_from_board(
    sensors: np.ndarray,
    knots: np.ndarray,
    states: np.ndarray,
    rows: np.ndarray,
    start: int,
    k: int,
    step: int,
) -> tuple[float, bool]:
    """Return sensor k's score at `step`, with all its readings up to then in view, and whether it has notices."""
    _catch_up(sensors[k], states[k], rows, start, k, step)
    return _score(sensors[k], knots, states[k].scaled_error), states[k].noticed


@compiled
def reply_from_reading(
    sensors: np.ndarray, knots: np.ndarray, states: np.ndarray, reading: float, k: int, step: int
) -> tuple[float, bool]:
    """Return the score of a plain sensor's polled reading, and whether it gave rise to notices."""
    _take(sensors[k], states[k], reading, step)
    return _score(sensors[k], knots, states[k].scaled_error), states[k].noticed


@compiled
def rehearse(
    sensors: np.ndarray, rows: np.ndarray, stride: int, blocks: np.ndarray, worst: np.ndarray
) -> np.ndarray:
    """Go through training rows, with NaN for a reading that is not seen.

    `worst[measure, block, sensor]` is raised to the greatest value in each of the rows' `blocks`. Returns each
    sensor's fresh reading at every `stride`-th row, as the comparisons with its peers would have it.
    """
    states = np.zeros(len(sensors), STATE)
    snapshots = np.full((len(rows) // stride, len(sensors)), np.nan)
    for k in range(len(sensors)):
        own = sensors[k]
        state = states[k]
        for row in range(len(rows)):
            step = row + 1
            if not math.isnan(rows[row, k]):
                measures = _measure(own, state, rows[row, k], step)
                block = blocks[row]
                for place in range(_MEASURES):
                    worst[place, block, k] = max(worst[place, block, k], measures[place])
            if step % stride == 0:
                snapshots[step // stride - 1, k] = _fresh(own, state, step)
    return snapshots
