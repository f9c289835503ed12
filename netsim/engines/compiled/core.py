"""What the kernels share: their arrays, drawing readings, and noting alarms. All is in standard units."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.jit import inlined
from netsim.engines.compiled.truth import Truth, correlation, moved
from netsim.engines.compiled.vector import factorise, fill_normals

BLOCK = 512  # steps' worth of normals drawn at once
STREAMS = 3  # of random numbers
READINGS, POLICY, CHANNEL = range(STREAMS)  # their places in `Work.counters`

# The places in `Work.state`.
USED = 0  # how many of the normals are used
COUPLED = 1  # how many of the sensors being read are correlated
STEP = 2
CELL = 3  # the cell that is read whole, or −1
EMPTY = 4  # whether the latest score was of an empty step,
SILENT = 5  # and the steps since the last that was not
TILTED = 6  # the cell whose readings are tilted, or −1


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
    """The arrays in which a step is made."""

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
    odds: np.ndarray  # in tilted runs, per cell and score: Shiryaev–Roberts odds less the step
    total: np.ndarray  # and the sum over the cells of their means
    score_part: Callable[[int, int, int], bool]  # from `laws.part_scorer`


class Out(NamedTuple):
    """What a block of runs is asked for, and where it writes what it finds."""

    horizon: int
    levels: np.ndarray  # ascending; the last is the threshold
    passage: np.ndarray  # per run and level, the step that first reached it, or 0,
    odds: np.ndarray  # and in tilted runs the cells' mean odds at that step
    steps: np.ndarray
    located: np.ndarray
    suspects: np.ndarray  # per run, the sensors that its last step names, padded with −1,
    faulty: np.ndarray  # and the one of them that `blame.py` finds at fault, or −1
    false_alarm: np.ndarray  # per run, the first step at which it had to go back, or 0
    spent: np.ndarray  # all the steps made
    trace: np.ndarray  # for the first steps of the first run: statistic, sensors, readings


def first_state(normals: int) -> np.ndarray:
    """`Work.state` before the first step. All the `normals` count as used, so that step draws a block of them."""
    state = np.zeros(TILTED + 1, np.int64)
    state[USED] = normals
    state[CELL] = -1
    state[TILTED] = -1
    return state


def most_scores(cells: Cells) -> int:
    """The most scores that one cell gives a policy at a step."""
    if cells.separate:
        return cells.views * int(np.diff(cells.first).max())
    return cells.views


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
def refill(work: Work) -> None:
    """Draw a new block of normals if the last is used up."""
    if work.state[USED] == len(work.normals):
        fill_normals(work.normals, work.counters)
        work.state[USED] = 0


@inlined
def next_normal(work: Work) -> float:
    """Take one standard normal."""
    refill(work)
    normal = work.normals[work.state[USED]]
    work.state[USED] += 1
    return normal


@inlined
def draw(truth: Truth, work: Work, count: int, age: int) -> None:
    """Put new readings of the `count` sensors aimed at in `work.readings`."""
    for place in range(count):
        work.readings[place] = next_normal(work)
    colour(truth, work, count, age)


@inlined
def choose_cell(cells: Cells, work: Work, cell: int) -> int:
    """Put the sensors of one cell in `work.chosen`, and return how many there are."""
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
        if sensor >= 0:
            count += 1
        if count == len(suspects):
            break
    return count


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
