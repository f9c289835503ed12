"""What the kernels share: their arrays, drawing readings, and noting alarms. All is in standard units."""

from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.jit import inlined
from netsim.engines.compiled.truth import Truth, correlation, moved
from netsim.engines.compiled.vector import factorise, fill_normals

BLOCK = 512  # steps' worth of normals drawn at once
READINGS, POLICY, CHANNEL = range(3)  # the random streams in `Work.counters`
# In `Work.state`: normals used; sensors coupled; the step; the cell that is read whole, or −1; whether the
# latest score was of an empty step; the steps since the last that was not; the cell with a planted change, or −1.
USED, COUPLED, STEP, CELL, EMPTY, SILENT, TILTED = range(7)


class Cells(NamedTuple):
    """The sets of sensors that are scored: units, pairs or single sensors."""

    sensors: np.ndarray  # a row each, padded with −1
    size: np.ndarray
    kind: np.ndarray
    first: np.ndarray  # kind k has the hypotheses first[k] to first[k + 1]
    weights: np.ndarray  # a row per hypothesis, as in Mixture.weights but for the mixture's own
    separate: bool  # whether each hypothesis gives a score, or only their mixture
    views: int  # 2 if each sensor is also scored given the others that are read, otherwise 1
    laws: np.ndarray  # from first[k] + k on, kind k's baseline and hypotheses: the covariance over the mean
    patience: np.ndarray  # per cell; empty where no reading is lost
    forgiving: bool  # whether a cell that was given up is waited for again
    starts: np.ndarray  # for pairs or single sensors: sensor s has the places starts[s] to starts[s + 1]
    holders: np.ndarray  # in these, which are its cells in order,
    partners: np.ndarray  # and in these: the other sensors, ascending,
    pairs: np.ndarray  # with the cell that it shares with each


class Work(NamedTuple):
    counters: np.ndarray
    stop: np.ndarray  # set from outside to end the kernel
    state: np.ndarray
    normals: np.ndarray
    chosen: np.ndarray  # the sensors being read
    aimed: np.ndarray  # those for which `coupled` and `factor` were last worked out
    readings: np.ndarray
    coupled: np.ndarray  # places in `chosen` that are correlated, and their Cholesky factor
    factor: np.ndarray
    point: np.ndarray  # (1, x₁, …, xₘ) of the cell being scored,
    products: np.ndarray  # those numbers' products in pairs,
    scores: np.ndarray  # and its scores
    spare: np.ndarray  # room for a cell's Cholesky factor and a few vectors
    empty: np.ndarray  # per cell, its empty steps in a row
    odds: np.ndarray  # in planted runs, per cell and score: Shiryaev–Roberts odds less the step
    total: np.ndarray  # and the sum over the cells of their means


class Out(NamedTuple):
    horizon: int
    levels: np.ndarray  # ascending; the last is the threshold
    passage: np.ndarray  # per run and level, the step that first reached it, or 0,
    odds: np.ndarray  # and in planted runs the cells' mean odds at that step
    steps: np.ndarray
    located: np.ndarray
    suspects: np.ndarray  # per run, the sensors that its last step names, padded with −1,
    faulty: np.ndarray  # and the one of them that `blame.py` finds at fault, or −1
    false_alarm: np.ndarray  # per run, the first step at which it had to go back, or 0
    spent: np.ndarray  # all the steps made
    trace: np.ndarray  # for the first steps of the first run: statistic, sensors, readings


@inlined
def aim(truth: Truth, work: Work, count: int, age: int) -> None:
    """Get ready to draw the first `count` sensors of `work.chosen`."""
    size = 0
    for place in range(count):
        if len(truth.baseline) or (age > 0 and truth.groups[work.chosen[place], 0] >= 0):
            work.coupled[size] = place
            size += 1
    work.state[COUPLED] = size
    for i in range(size):
        work.factor[i, i] = 1.0
        for j in range(i):
            work.factor[i, j] = correlation(
                truth, work.chosen[work.coupled[i]], work.chosen[work.coupled[j]], age
            )
    factorise(work.factor, size)


@inlined
def colour(truth: Truth, work: Work, count: int, age: int) -> None:
    """Turn the independent normals in `work.readings` into the readings aimed at."""
    for i in range(work.state[COUPLED] - 1, 0, -1):
        total = 0.0
        for j in range(i + 1):
            total += work.factor[i, j] * work.readings[work.coupled[j]]
        work.readings[work.coupled[i]] = total
    if age > 0 and truth.marginal:
        for place in range(count):
            work.readings[place] = moved(truth, work.chosen[place], age, work.readings[place])


@inlined
def draw(truth: Truth, work: Work, count: int, age: int) -> None:
    for place in range(count):
        if work.state[USED] == len(work.normals):
            fill_normals(work.normals, work.counters)
            work.state[USED] = 0
        work.readings[place] = work.normals[work.state[USED]]
        work.state[USED] += 1
    colour(truth, work, count, age)


@inlined
def choose_cell(cells: Cells, work: Work, cell: int) -> int:
    work.state[CELL] = cell
    for place in range(cells.size[cell]):
        work.chosen[place] = cells.sensors[cell, place]
    return cells.size[cell]


@inlined
def name_cell(sensors: np.ndarray, cell: int, suspects: np.ndarray) -> int:
    """Put the sensors of one cell in `suspects`, and return how many there are."""
    count = 0
    for sensor in sensors[cell]:
        suspects[count] = sensor
        count += sensor >= 0
        if count == len(suspects):
            break
    return count


def most_scores(cells: Cells) -> int:
    return cells.views * (int(np.diff(cells.first).max()) if cells.separate else 1)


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
        if len(out.odds):
            out.odds[run, level] = work.total[0] / len(work.odds) + step
        level += 1
    return level
