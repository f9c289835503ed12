"""What each sensor computes at every row, from its own readings alone, whether or not it is polled.

The loop goes reading by reading, so the answers are the same however the rows are cut into batches.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from netsim.compiling import compiled

LONGEST_ORDER = 30
NOTICED = ("jump", "range", "frozen")  # a notice is a place in this, from 1
_JUMP, _RANGE, _FROZEN = 1, 2, 3
_SETTLING = 3  # readings after a jump in which its echo, in the level or on the way back, is not news
_TAPS = LONGEST_ORDER + 2
LIMITS = ("spike", "jump", "low", "high", "frozen", "silent_rows", "silent_polls")


def _fields(kind: type, *names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names]


# What a sensor is given. `roughness` is 0 where the noise is not tracked, and a limit that is off is infinite.
SENSOR = np.dtype(
    [
        ("weights", float, _TAPS),
        *_fields(float, "centre", "roughness", "memory", "quietest", *LIMITS),
        *_fields(np.int64, "order", "first_knot", "end_knot"),
    ]
)
# What it remembers.
STATE = np.dtype(
    [
        ("past", float, _TAPS),
        *_fields(float, "error", "noise", "last", "before_last", "level", "beyond"),
        *_fields(np.int64, "count", "repeats", "missed", "jumped_at"),
    ]
)


class Sensed(NamedTuple):
    """Each has a row per step and a column per sensor."""

    scores: np.ndarray  # nearly N(0, 1) while all is quiet; NaN where there is no reading
    levels: np.ndarray
    notices: np.ndarray  # 0 for none
    excess: np.ndarray  # of a notice: what was measured, as a multiple of its limit


def sense(sensors: np.ndarray, knots: np.ndarray, states: np.ndarray, rows: np.ndarray) -> Sensed:
    """`states` moves on. A sensor with no model gives no score."""
    scores, levels = np.full(rows.shape, np.nan), np.full(rows.shape, np.nan)
    sensed = Sensed(scores, levels, np.zeros(rows.shape, np.int8), np.zeros(rows.shape))
    _sense(sensors, knots, states, np.require(rows, float, ["C", "W"]), *sensed)
    return sensed


@compiled
def _score(own: Any, knots: np.ndarray, state: Any, reading: float) -> float:
    """As `SensorModel.scores`, one reading at a time."""
    error = 0.0
    for lag in range(own.order, -1, -1):
        state.past[lag] = state.past[lag - 1] if lag and state.count else reading - own.centre
        error += own.weights[lag] * state.past[lag]
    if own.roughness:
        roughness = math.sqrt(abs(error - state.error)) if state.count else 0.0
        state.error = error
        error /= max(state.noise + 1, own.quietest) ** 2
        state.noise += (roughness / own.roughness - 1 - state.noise) / own.memory
    low, high = own.first_knot, own.end_knot - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[0, middle] <= error else (low, middle)
    share = min(max((error - knots[0, low]) / (knots[0, high] - knots[0, low]), 0.0), 1.0)
    return knots[1, low] + share * (knots[1, high] - knots[1, low])


@compiled
def _notice(own: Any, state: Any, reading: float) -> tuple[int, float]:
    """A fault that lasts is noticed when it begins, and again when it has tripled."""
    if not state.count:
        state.last = state.before_last = state.level = reading
        state.jumped_at = -_SETTLING
    last, before = state.last, state.before_last
    level = max(min(reading, last), min(max(reading, last), before))
    jump = max(abs(reading - last) / own.spike, abs(level - state.level) / own.jump)
    jump /= math.sqrt(state.missed + 1)  # over a gap it may have wandered, as far as a random walk would
    state.last, state.before_last, state.level, state.missed = reading, last, level, 0
    state.repeats = state.repeats + 1 if reading == last else 1
    outside = abs(2 * level - own.low - own.high) / (own.high - own.low) if own.high < math.inf else 0.0
    further = outside > max(3 * state.beyond, 1)
    if further or outside < 0.5:
        state.beyond = outside if further else 0.0
    if jump > 1 and state.count - state.jumped_at >= _SETTLING:
        state.jumped_at = state.count
        return _JUMP, jump
    if further:
        return _RANGE, outside
    if state.repeats - 1 < own.frozen <= state.repeats:
        return _FROZEN, state.repeats / own.frozen
    return 0, 0.0


@compiled
def _sense(
    sensors: np.ndarray,
    knots: np.ndarray,
    states: np.ndarray,
    rows: np.ndarray,
    scores: np.ndarray,
    levels: np.ndarray,
    notices: np.ndarray,
    excess: np.ndarray,
) -> None:
    for k in range(len(sensors)):
        own, state = sensors[k], states[k]
        for row in range(len(rows) if own.end_knot else 0):
            if math.isnan(rows[row, k]):
                state.missed += 1
                continue
            scores[row, k] = _score(own, knots, state, rows[row, k])
            notices[row, k], excess[row, k] = _notice(own, state, rows[row, k])
            levels[row, k] = state.level
            state.count += 1
