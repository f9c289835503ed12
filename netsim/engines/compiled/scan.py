"""Round Robin CUSUM in the paper's own setting: no reading is lost, and any change is whole from the first step.

Where the units are alike, an unaffected unit's score does not depend on which unit it is. So a block
of such scores is computed with SIMD, and the policy is a branch-free scan over it. That is several
times quicker than the shared step loop, which is why this case has a loop of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled import core, scoring
from netsim.engines.compiled.core import BLOCK, Cells, Out, Work
from netsim.engines.compiled.jit import called, inlined, kernel, never_inline
from netsim.engines.compiled.truth import FULL, Truth, affected, place_change
from netsim.engines.compiled.vector import exp, fill_normals, log

MOST_THRESHOLD = 600.0  # for separate scores, which are scanned as likelihood ratios and must not overflow
_MOST_SCORE = 100.0  # of one step, whose likelihood ratio must not overflow either
_MOST_MERGED = 16  # touched sensors. With more, it is quicker to test every unit than to merge their lists
_NEVER = 2**62  # a unit that no scan comes to


class Scan(NamedTuple):
    """The arrays of round robin in this loop."""

    quiet: np.ndarray  # a block of scores of an unaffected unit: one row, or its ratios for each hypothesis
    total: np.ndarray  # two rows in which to work them out
    value: np.ndarray
    sums: np.ndarray  # of each score in this visit
    places: np.ndarray  # the affected units


def start(cells: Cells) -> Scan:
    """The arrays for one block of runs."""
    scores = core.most_scores(cells)
    return Scan(
        # Rows a power of two apart would evict each other from the cache.
        quiet=np.zeros((scores, BLOCK + 8)),
        total=np.zeros(BLOCK),
        value=np.zeros(BLOCK),
        sums=np.zeros(scores),
        places=np.zeros(len(cells.size) + 1, np.int64),
    )


@inlined
def quadratic(weights: np.ndarray, normals: np.ndarray, size: int, into: np.ndarray) -> None:
    """Score a block of steps by one row of `Cells.weights`. Sensor i of step t has the normal at i·BLOCK + t."""
    constant = weights[0]
    term = size + 1
    for t in range(BLOCK):
        into[t] = constant
    for i in range(size):
        x = normals[i * BLOCK : (i + 1) * BLOCK]
        weight = weights[i + 1]
        if weight != 0:
            for t in range(BLOCK):
                into[t] += weight * x[t]
        for j in range(i, size):
            y = normals[j * BLOCK : (j + 1) * BLOCK]
            weight = weights[term]
            term += 1
            if weight != 0:
                for t in range(BLOCK):
                    into[t] += weight * x[t] * y[t]


@called
def _quiet_scores(policy: Scan, cells: Cells, normals: np.ndarray) -> None:
    """Fill `policy.quiet` from a block of normals. The loops select and do not branch, so that they become SIMD."""
    # The mixture of the hypotheses so far is exp(top) · total.
    top = policy.quiet[0]
    total = policy.total
    value = policy.value
    hypotheses = cells.first[1]
    for hypothesis in range(hypotheses):
        into = policy.quiet[hypothesis] if cells.separate or hypothesis == 0 else value
        quadratic(cells.weights[hypothesis], normals, cells.size[0], into)
        if cells.separate:
            for t in range(BLOCK):
                into[t] = exp(into[t] if into[t] < _MOST_SCORE else _MOST_SCORE)
        elif hypothesis == 0:
            for t in range(BLOCK):
                total[t] = 1.0
        else:
            for t in range(BLOCK):
                gap = value[t] - top[t]
                smaller = exp(-abs(gap))
                total[t] = total[t] * smaller + 1.0 if gap > 0 else total[t] + smaller
                top[t] = value[t] if gap > 0 else top[t]
    if hypotheses > 1 and not cells.separate:
        for t in range(BLOCK):
            top[t] += log(total[t] / hypotheses)


@called
def _scan_one(
    quiet: np.ndarray, statistic: float, t: int, end: int, unit: int, ahead: int, bar: float
) -> tuple[int, int, float]:
    """Make steps from the place `t` of the block, until the place `end`, the unit `ahead` or the level `bar`.

    Returns the place, the unit and the statistic. The end of a visit cannot be predicted, so no branch depends on it.
    """
    never_inline()  # inside the kernel its values can lose their registers, which costs a fifth of the speed
    at = np.uint64(t)  # unsigned: no test for a negative index
    stop = np.uint64(end)
    while at < stop:
        statistic = (statistic if statistic > 0 else 0.0) + quiet[at]
        at += np.uint64(1)
        unit += statistic <= 0
        if statistic >= bar or unit == ahead:
            break
    return int(np.int64(at)), unit, statistic


@called
def _scan_each(policy: Scan, t: int, end: int, unit: int, ahead: int, bar: float) -> tuple[int, int, float]:
    """Do as `_scan_one`, for a sum per hypothesis. It holds them as likelihood ratios, so a step takes no log."""
    products = policy.sums
    quiet = policy.quiet
    count = len(policy.sums)
    for k in range(count):
        products[k] = math.exp(products[k])
    at = np.uint64(t)
    high = count * math.exp(bar)
    kept = 1.0  # or 0 after a visit has ended, which starts the products again from 1 without a branch
    total = 0.0
    while at < np.uint64(end):
        total = 0.0
        for k in range(count):
            products[k] = quiet[k, at] * (products[k] * kept + (1.0 - kept))
            total += products[k]
        at += np.uint64(1)
        kept = 1.0 if total > count else 0.0
        unit += total <= count
        if total >= high or unit == ahead:
            break
    for k in range(count):
        products[k] = math.log(max(products[k], 1e-300)) * kept
    return int(np.int64(at)), unit, math.log(total / count)


@inlined
def _first_from(ascending: np.ndarray, count: int, value: int) -> int:
    """The place of the first of `count` numbers that is at least `value`, or `count` if none is."""
    low = 0
    high = count
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _next_holder(cells: Cells, sensors: np.ndarray, first: int) -> int:
    """The first unit from `first` on that may hold one of these sensors, or the number of units if none does."""
    if len(sensors) > _MOST_MERGED:
        return first
    unit = len(cells.size)
    for sensor in sensors:
        if sensor >= 0:
            holders = cells.holders[cells.starts[sensor] : cells.starts[sensor + 1]]
            place = _first_from(holders, len(holders), first)
            if place < len(holders):
                unit = min(unit, holders[place])
    return unit


@called
def list_affected(truth: Truth, cells: Cells, run: int, places: np.ndarray) -> int:
    """Put the units that the run's change affects in `places`, in order, and return how many they are."""
    touched = truth.touched[min(run, len(truth.touched) - 1), :, 0]
    count = 0
    unit = -1
    while True:
        unit = _next_holder(cells, touched, unit + 1)
        if unit == len(cells.size):
            return count
        if affected(truth, cells.sensors[unit], cells.size[unit], FULL):
            places[count] = unit
            count += 1


@inlined
def _next_affected(places: np.ndarray, count: int, unit: int, units: int) -> int:
    """The first of the `count` affected units from `unit` on. One of the next cycle is `units` higher."""
    if count == 0:
        return _NEVER
    place = _first_from(places, count, unit)
    if place < count:
        return places[place]
    return places[0] + units


@inlined
def _take_normals(work: Work, count: int, t: int) -> None:
    """Put the normals of the block's place `t` in the first `count` readings."""
    for place in range(count):
        work.readings[place] = work.normals[place * BLOCK + t]


@inlined
def _scan(
    policy: Scan, cells: Cells, t: int, end: int, unit: int, ahead: int, bar: float
) -> tuple[int, int, float]:
    """Scan the quiet scores by `_scan_one` or `_scan_each`, and keep the visit's sums."""
    if cells.separate:
        return _scan_each(policy, t, end, unit, ahead, bar)
    t, unit, statistic = _scan_one(policy.quiet[0], policy.sums[0], t, end, unit, ahead, bar)
    policy.sums[0] = max(statistic, 0.0)
    return t, unit, statistic


@inlined
def _visit(
    policy: Scan, truth: Truth, cells: Cells, work: Work, t: int, end: int, unit: int, bar: float
) -> tuple[int, int, float]:
    """Read the chosen unit step by step, until the place `end`, the visit's end or the level `bar`.

    Returns the place, the unit and the statistic.
    """
    count = cells.size[unit]
    core.aim(truth, work, count, FULL)
    statistic = 0.0
    while t < end:
        _take_normals(work, count, t)
        core.colour(truth, work, count, FULL)
        scoring.point_at_chosen(work, count)
        scores = scoring.mixed(cells, work, scoring.score_whole(cells, work, unit))
        statistic = scoring.visit(policy.sums, work, scores)
        t += 1
        if statistic <= 0:
            return t, unit + 1, statistic
        if statistic >= bar:
            break
    return t, unit, statistic


@kernel
def simulate(policy: Scan, truth: Truth, cells: Cells, work: Work, out: Out) -> int:
    """Make `len(out.steps)` runs, and return how many were finished."""
    units = len(cells.size)
    units_are_alike = len(cells.first) == 2 and len(truth.baseline) == 0
    may_overflow = cells.separate and out.levels[-1] >= MOST_THRESHOLD
    scans = units_are_alike and not may_overflow
    t = BLOCK  # the next place in the block of normals
    is_scored = False  # whether `policy.quiet` is of that block
    affected_units = 0
    for run in range(len(out.steps)):
        place_change(truth, run)
        if run == 0 or len(truth.values):
            affected_units = list_affected(truth, cells, run, policy.places)
        unit = 0
        step = 0
        level = 0
        policy.sums[:] = 0.0
        while step < out.horizon and level < len(out.levels):
            if t == BLOCK:
                if work.stop[0]:
                    return run
                fill_normals(work.normals, work.counters)
                t = 0
                is_scored = False
            begin = t
            end = t + min(BLOCK - t, out.horizon - step)
            if run == 0 and step < len(out.trace):  # a traced step is made by itself
                end = t + 1
            ahead = unit  # the next unit that must be read step by step
            if scans:
                ahead = _next_affected(policy.places, affected_units, unit, units)
            count = core.choose_cell(cells, work, unit)
            bar = out.levels[level]
            if unit < ahead:
                if not is_scored:
                    _quiet_scores(policy, cells, work.normals)
                    is_scored = True
                t, unit, statistic = _scan(policy, cells, t, end, unit, ahead, bar)
                if len(out.trace):
                    _take_normals(work, count, t - 1)
            else:
                t, unit, statistic = _visit(policy, truth, cells, work, t, end, unit, bar)
            step += t - begin
            if unit >= units:
                unit %= units
            level = core.note(out, work, run, step, count, statistic, level)
        out.steps[run] = step
        out.spent[0] += step
        named = core.name_cell(cells.sensors, unit, out.suspects[run])
        out.located[run] = affected(truth, cells.sensors[unit], named, FULL)
    return len(out.steps)
