"""Quiet runs of Round Robin CUSUM on readings with memory and noise, several side by side.

Noise makes visits short, so `stride.py` loses most of its time to branches that were predicted wrongly. Here no branch
depends on a score. The runs take a step each in turn, so that the processor works on one while another waits.
"""

from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.core import Cells, Out, Work, name_cell
from netsim.engines.compiled.field import CLOCK_START, Decay, Separate, field_at, keep
from netsim.engines.compiled.jit import called, inlined, kernel
from netsim.engines.compiled.stride import pair_score, single_score
from netsim.engines.compiled.vector import fill_normals

FEWEST_RUNS = 4  # with fewer to take turns, `stride.py` is quicker
_LANES = 8  # more gain nothing
_PER_READING = 2  # normals: the field's shock and the noise


class Lanes(NamedTuple):
    """Each lane holds one run at a time."""

    sensors: int
    separate: Separate  # the sensors of the first lane, then those of the second, and so on
    busy: np.ndarray  # the lanes, those with a run first
    run: np.ndarray
    began: np.ndarray  # the clock before the run's first step
    unit: np.ndarray
    statistic: np.ndarray
    level: np.ndarray  # how many levels the run has reached
    bar: np.ndarray  # the next level


def start(sensors: int) -> Lanes:
    """Empty lanes for a network of so many sensors."""
    return Lanes(
        sensors=sensors,
        separate=Separate(np.zeros(_LANES * sensors), np.zeros(_LANES * sensors, np.int64)),
        busy=np.arange(_LANES),
        run=np.zeros(_LANES, np.int64),
        began=np.zeros(_LANES, np.int64),
        unit=np.zeros(_LANES, np.int64),
        statistic=np.zeros(_LANES),
        level=np.zeros(_LANES, np.int64),
        bar=np.zeros(_LANES),
    )


@inlined
def _begin(lanes: Lanes, out: Out, lane: int, run: int, clock: int) -> None:
    """Put a new run in a lane."""
    lanes.separate.clocks[lane * lanes.sensors : (lane + 1) * lanes.sensors] = 0
    lanes.run[lane] = run
    lanes.began[lane] = clock
    lanes.unit[lane] = 0
    lanes.statistic[lane] = 0.0
    lanes.level[lane] = 0
    lanes.bar[lane] = out.levels[0]


@inlined
def _read(lanes: Lanes, decay: Decay, sensor: int, clock: int, normals: np.ndarray, used: int) -> float:
    """The reading of one of `lanes.separate`, from the normals after the first `used`."""
    value = field_at(decay, lanes.separate, sensor, clock, normals[np.uint64(used)])
    keep(lanes.separate, sensor, clock, value)
    return decay.signal * value + decay.noise * normals[np.uint64(used + 1)]


@called
def _take_turns(
    lanes: Lanes,
    count: int,
    decay: Decay,
    sensors: np.ndarray,
    weights: np.ndarray,
    normals: np.ndarray,
    clock: int,
    end: int,
) -> int:
    """Step the `count` busy lanes until the clock is at `end` or one is at its bar. Returns the clock."""
    units, size = sensors.shape
    used = 0
    reached = False
    while clock < end and not reached:
        clock += 1
        for place in range(count):
            lane = np.uint64(lanes.busy[place])
            unit = lanes.unit[lane]
            offset = np.int64(lane) * lanes.sensors
            x = _read(lanes, decay, offset + sensors[np.uint64(unit), 0], clock, normals, used)
            if size == 2:
                second = offset + sensors[np.uint64(unit), 1]
                score = pair_score(
                    weights, x, _read(lanes, decay, second, clock, normals, used + _PER_READING)
                )
            else:
                score = single_score(weights, x)
            used += size * _PER_READING
            statistic = max(lanes.statistic[lane], 0.0) + score
            lanes.statistic[lane] = statistic
            unit += statistic <= 0  # the next unit, without a branch
            lanes.unit[lane] = unit if unit < units else 0
            reached |= statistic >= lanes.bar[lane]
    return clock


@inlined
def _note(lanes: Lanes, out: Out, lane: int, clock: int) -> bool:
    """Record the levels that a lane's run has reached, and return whether it is over."""
    run = lanes.run[lane]
    step = clock - lanes.began[lane]
    out.steps[run] = step
    while lanes.statistic[lane] >= lanes.bar[lane]:
        out.passage[run, lanes.level[lane]] = step
        lanes.level[lane] += 1
        if lanes.level[lane] == len(out.levels):
            return True
        lanes.bar[lane] = out.levels[lanes.level[lane]]
    return step == out.horizon


@kernel
def simulate(lanes: Lanes, decay: Decay, cells: Cells, work: Work, out: Out) -> int:
    """Make `len(out.steps)` runs, and return how many of the first were finished."""
    sensors = cells.sensors
    weights = cells.weights[0]
    clock = CLOCK_START
    count = min(_LANES, len(out.steps))
    for lane in range(count):
        _begin(lanes, out, lane, lane, clock)
    started = count
    used = len(work.normals)
    while count:
        oldest = lanes.busy[0]
        for lane in lanes.busy[:count]:
            if lanes.run[lane] < lanes.run[oldest]:
                oldest = lane
        if work.stop[0]:
            return lanes.run[oldest]
        per_turn = count * sensors.shape[1] * _PER_READING
        if used + per_turn > len(work.normals):
            fill_normals(work.normals, work.counters)
            used = 0
        before = clock
        end = clock + min((len(work.normals) - used) // per_turn, out.horizon - (clock - lanes.began[oldest]))
        clock = _take_turns(lanes, count, decay, sensors, weights, work.normals[used:], clock, end)
        used += (clock - before) * per_turn
        for place in range(count - 1, -1, -1):
            lane = lanes.busy[place]
            if not _note(lanes, out, lane, clock):
                continue
            name_cell(sensors, lanes.unit[lane], out.suspects[lanes.run[lane]])
            if started < len(out.steps):
                _begin(lanes, out, lane, started, clock)
                started += 1
            else:
                count -= 1
                lanes.busy[place] = lanes.busy[count]
    return len(out.steps)
