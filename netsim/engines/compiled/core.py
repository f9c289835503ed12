"""What the kernels share: their arrays, drawing readings, scoring, and noting alarms.

Everything is in standard units. A kernel makes `len(out.steps)` runs and returns how many it finished.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.vector import fill_normals, inlined, kernel

BLOCK = 512  # steps' worth of normals drawn at once
CORRELATION, MEAN, VARIANCE = 0, 1, 2


class Truth(NamedTuple):
    change_time: int
    kind: int
    baseline: np.ndarray  # K × K correlations, or 0 × 0 for independent sensors
    groups: np.ndarray  # the groups of each sensor, padded with −1
    rho: np.ndarray  # per group
    shift: np.ndarray  # per sensor
    scale: np.ndarray
    touched: np.ndarray  # per run, the sensors of its change, padded with −1
    values: np.ndarray  # per run, the size of a change that moves between runs; empty for a fixed one


class Cells(NamedTuple):
    """The sets of sensors that are scored: units, pairs or single sensors."""

    sensors: np.ndarray  # a row each, padded with −1
    size: np.ndarray
    kind: np.ndarray
    first: np.ndarray  # kind k has the hypotheses first[k] to first[k + 1]
    weights: np.ndarray  # a row per hypothesis, as in Mixture.weights
    starts: np.ndarray  # sensor s is in the cells holders[starts[s] : starts[s + 1]]
    holders: np.ndarray
    partners: np.ndarray  # for pairs, over the same ranges: the other sensors, ascending,
    pairs: np.ndarray  # and the cell shared with each


class Work(NamedTuple):
    counters: np.ndarray  # random streams: readings, policy
    stop: np.ndarray  # set from outside to end the kernel
    state: np.ndarray  # normals used; sensors coupled
    normals: np.ndarray
    chosen: np.ndarray  # the sensors being read
    readings: np.ndarray
    coupled: np.ndarray  # places in `chosen` that are correlated, and their Cholesky factor
    factor: np.ndarray
    point: np.ndarray  # (1, x₁, …, xₘ) of the cell being scored
    reals: np.ndarray  # scratch rows for the policy
    integers: np.ndarray


class Out(NamedTuple):
    horizon: int
    levels: np.ndarray  # ascending; the last is the threshold
    passage: np.ndarray  # per run and level, the step that first reached it, or 0
    steps: np.ndarray
    located: np.ndarray
    trace: np.ndarray  # for the first steps of the first run: statistic, sensors, readings


@kernel
def place_change(truth: Truth, run: int) -> None:
    """Move a randomly placed change to where it falls in this run."""
    if len(truth.values) == 0:
        return
    for sensor in truth.touched[max(run - 1, 0)]:
        if sensor >= 0:
            truth.groups[sensor, 0], truth.shift[sensor], truth.scale[sensor] = -1, 0.0, 1.0
    truth.rho[0] = truth.values[run]
    for sensor in truth.touched[run]:
        if sensor < 0:
            break
        if truth.kind == CORRELATION:
            truth.groups[sensor, 0] = 0
        elif truth.kind == MEAN:
            truth.shift[sensor] = truth.values[run]
        else:
            truth.scale[sensor] = truth.values[run]


@inlined
def _correlation(truth: Truth, a: int, b: int, changed: bool) -> float:
    if changed:
        for i in range(truth.groups.shape[1]):
            group = truth.groups[a, i]
            if group < 0:
                break
            for j in range(truth.groups.shape[1]):
                if truth.groups[b, j] == group:
                    return truth.rho[group]
    return truth.baseline[a, b] if len(truth.baseline) else 0.0


@kernel
def affected(truth: Truth, sensors: np.ndarray, count: int) -> bool:
    for i in range(count):
        a = sensors[i]
        if truth.shift[a] != 0 or truth.scale[a] != 1:
            return True
        for j in range(i):
            if (
                abs(_correlation(truth, a, sensors[j], True) - _correlation(truth, a, sensors[j], False))
                > 1e-10
            ):
                return True
    return False


@inlined
def aim(truth: Truth, work: Work, count: int, changed: bool) -> None:
    """Get ready to draw the first `count` sensors of `work.chosen`."""
    size = 0
    for place in range(count):
        if len(truth.baseline) or (changed and truth.groups[work.chosen[place], 0] >= 0):
            work.coupled[size] = place
            size += 1
    work.state[1] = size
    for i in range(size):
        for j in range(i + 1):
            a, b = work.chosen[work.coupled[i]], work.chosen[work.coupled[j]]
            rest = 1.0 if i == j else _correlation(truth, a, b, changed)
            for k in range(j):
                rest -= work.factor[i, k] * work.factor[j, k]
            work.factor[i, j] = math.sqrt(rest) if i == j else rest / work.factor[j, j]


@inlined
def colour(truth: Truth, work: Work, count: int, changed: bool) -> None:
    """Turn the independent normals in `work.readings` into the readings aimed at."""
    for i in range(work.state[1] - 1, 0, -1):
        total = 0.0
        for j in range(i + 1):
            total += work.factor[i, j] * work.readings[work.coupled[j]]
        work.readings[work.coupled[i]] = total
    if changed and truth.kind != CORRELATION:
        for place in range(count):
            sensor = work.chosen[place]
            work.readings[place] = truth.shift[sensor] + truth.scale[sensor] * work.readings[place]


@inlined
def draw(truth: Truth, work: Work, count: int, changed: bool) -> None:
    for place in range(count):
        if work.state[0] == len(work.normals):
            fill_normals(work.normals, work.counters)
            work.state[0] = 0
        work.readings[place] = work.normals[work.state[0]]
        work.state[0] += 1
    colour(truth, work, count, changed)


@inlined
def choose_cell(cells: Cells, work: Work, cell: int) -> int:
    for place in range(cells.size[cell]):
        work.chosen[place] = cells.sensors[cell, place]
    return cells.size[cell]


@inlined
def score(cells: Cells, work: Work, cell: int) -> float:
    """ξ of the readings in `work.point`."""
    size, kind = cells.size[cell], cells.kind[cell]
    top, total = 0.0, 1.0
    for hypothesis in range(cells.first[kind], cells.first[kind + 1]):
        value, term = 0.0, 0
        for i in range(size + 1):
            inner = 0.0
            for j in range(i, size + 1):
                inner += cells.weights[hypothesis, term] * work.point[j]
                term += 1
            value += inner * work.point[i]
        if hypothesis == cells.first[kind]:
            top = value
        elif value > top:
            top, total = value, total * math.exp(top - value) + 1
        else:
            total += math.exp(value - top)
    return top if total == 1 else top + math.log(total)


@inlined
def score_chosen(cells: Cells, work: Work, cell: int) -> float:
    """ξ of a cell that is the whole of what was read."""
    for place in range(cells.size[cell]):
        work.point[place + 1] = work.readings[place]
    return score(cells, work, cell)


@inlined
def note(out: Out, work: Work, run: int, step: int, count: int, statistic: float, level: int) -> int:
    """Record a step, and return how many levels have been reached."""
    if step <= len(out.trace) and run == 0:
        width = out.trace.shape[1] // 2
        out.trace[step - 1, 0] = statistic
        for place in range(count):
            out.trace[step - 1, 1 + place] = work.chosen[place]
            out.trace[step - 1, 1 + width + place] = work.readings[place]
    while level < len(out.levels) and statistic >= out.levels[level]:
        out.passage[run, level] = step
        level += 1
    return level
