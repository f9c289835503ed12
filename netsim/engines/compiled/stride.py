"""Round Robin CUSUM on readings with memory, over the steps that need little of the shared loop.

Those read one or two independent sensors that no change touches, over ideal links, and score one hypothesis. A
reading depends on when its sensor was last read, so scores cannot be made in blocks as in `scan.py`. This loop takes
the same normals as the shared one, in the same order, and so makes the same runs several times quicker.
"""

from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.core import Cells
from netsim.engines.compiled.field import Decay, Separate, field_at, keep, weights_after
from netsim.engines.compiled.jit import called, inlined
from netsim.engines.compiled.truth import Truth, touches


class Progress(NamedTuple):
    """Where a run stands."""

    clock: int
    used: int  # of the normals
    unit: int
    statistic: float  # of the visit, or 0 between two


def suits(cells: Cells) -> bool:
    """Whether the cells are all pairs or all single sensors, with one hypothesis for them all."""
    return len(cells.weights) == 1 and cells.sensors.shape[1] <= 2 and bool((cells.sensors >= 0).all())


@inlined
def single_score(weights: np.ndarray, x: float) -> float:
    """The score of one reading, by a row of `Cells.weights`."""
    return weights[0] + x * (weights[1] + weights[2] * x)


@inlined
def pair_score(weights: np.ndarray, x: float, y: float) -> float:
    """The score of two readings, by a row of `Cells.weights`."""
    of_x = weights[0] + x * (weights[1] + weights[3] * x)
    return of_x + y * (weights[2] + weights[4] * x + weights[5] * y)


@inlined
def _sensors_of(sensors: np.ndarray, unit: int) -> tuple[int, int]:
    """The first and the last sensor of a unit."""
    row = sensors[np.uint64(unit)]
    return row[0], row[np.uint64(len(row) - 1)]


@inlined
def _reading(decay: Decay, value: float, normals: np.ndarray, used: int) -> float:
    """The reading of a field whose shock was the normal at `used`. Its noise is the next."""
    if decay.noise:
        return decay.signal * value + decay.noise * normals[np.uint64(used + 1)]
    return value


@called
def stride(
    decay: Decay,
    separate: Separate,
    truth: Truth,
    changed: bool,
    sensors: np.ndarray,
    weights: np.ndarray,
    normals: np.ndarray,
    start: Progress,
    most: int,
    bar: float,
) -> Progress:
    """Make `most` steps. Stop sooner at the level `bar`, where the normals end, or at a unit that is `changed`.

    The end of a visit is a branch, though it is hard to predict. Without one, each step would have to wait for the
    last one's score before it could look up its sensors, which takes twice as long.
    """
    clock, used, unit, statistic = start
    units, size = sensors.shape
    per_reading = 2 if decay.noise else 1
    end = clock + min(most, (len(normals) - used) // (size * per_reading))
    kept, fresh = weights_after(decay, 1)
    first, second = _sensors_of(sensors, unit)
    while clock < end and not (changed and (touches(truth, first) or touches(truth, second))):
        following = unit + 1 if unit + 1 < units else 0
        ahead = _sensors_of(sensors, following)
        clock += 1
        first_field = field_at(decay, separate, first, clock, normals[np.uint64(used)])
        second_field = 0.0
        if size == 2:
            second_field = field_at(decay, separate, second, clock, normals[np.uint64(used + per_reading)])
        while True:
            x = _reading(decay, first_field, normals, used)
            if size == 2:
                y = _reading(decay, second_field, normals, used + per_reading)
                statistic += pair_score(weights, x, y)
            else:
                statistic += single_score(weights, x)
            used += size * per_reading
            if statistic <= 0 or statistic >= bar or clock == end:
                break
            clock += 1
            first_field = kept * first_field + fresh * normals[np.uint64(used)]
            if size == 2:
                second_field = kept * second_field + fresh * normals[np.uint64(used + per_reading)]
        keep(separate, first, clock, first_field)
        if size == 2:
            keep(separate, second, clock, second_field)
        if statistic > 0:
            break
        statistic = 0.0
        unit = following
        first, second = ahead
    return Progress(clock, used, unit, statistic)
