"""Round Robin CUSUM in the paper's own setting: no reading is lost, and any change is whole from the first step.

Where the units are alike, an unaffected unit's score does not depend on which unit it is. So a block
of such scores is computed with SIMD, and the policy is a branch-free scan over it. That is several
times quicker than the shared step loop, which is why this case has a loop of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.detect.policy import Setting
from netsim.engines.compiled import core, scoring
from netsim.engines.compiled.core import BLOCK, Cells, Out, Work
from netsim.engines.compiled.jit import called, inlined, kernel, never_inline
from netsim.engines.compiled.truth import FULL, Truth, affected, place_change
from netsim.engines.compiled.vector import exp, fill_normals, log

MOST_THRESHOLD = 600.0  # for separate scores, which are scanned as likelihood ratios and must not overflow


class Scan(NamedTuple):
    quiet: np.ndarray  # a block of scores of an unaffected unit: one row, or its ratios for each hypothesis
    total: np.ndarray  # two rows in which to work them out
    value: np.ndarray
    sums: np.ndarray  # of each score in this visit
    places: np.ndarray  # the affected units


def start(setting: Setting, cells: Cells) -> Scan:
    scores, (total, value) = core.most_scores(cells), np.zeros((2, BLOCK))
    quiet = np.zeros((scores, BLOCK + 8))  # rows a power of two apart would evict each other from the cache
    return Scan(quiet, total, value, np.zeros(scores), np.zeros(len(cells.size) + 1, np.int64))


@inlined
def quadratic(weights: np.ndarray, normals: np.ndarray, size: int, into: np.ndarray) -> None:
    """Sensor i of step t has the normal at i·BLOCK + t."""
    constant, term = weights[0], size + 1
    for t in range(BLOCK):
        into[t] = constant
    for i in range(size):
        x, weight = normals[i * BLOCK : (i + 1) * BLOCK], weights[i + 1]
        if weight != 0:
            for t in range(BLOCK):
                into[t] += weight * x[t]
        for j in range(i, size):
            y, weight = normals[j * BLOCK : (j + 1) * BLOCK], weights[term]
            term += 1
            if weight != 0:
                for t in range(BLOCK):
                    into[t] += weight * x[t] * y[t]


@called
def _quiet_scores(policy: Scan, cells: Cells, normals: np.ndarray) -> None:
    top, total, value, hypotheses = policy.quiet[0], policy.total, policy.value, cells.first[1]
    for hypothesis in range(hypotheses):
        into = policy.quiet[hypothesis] if cells.separate or hypothesis == 0 else value
        quadratic(cells.weights[hypothesis], normals, cells.size[0], into)
        if cells.separate:
            for t in range(BLOCK):
                into[t] = exp(into[t] if into[t] < 100.0 else 100.0)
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
    """Until the place `end` in the block, the unit `ahead` or the level `bar`. Returns where it got to."""
    never_inline()  # inside the kernel its values can lose their registers, which costs a fifth of the speed
    at, stop = np.uint64(t), np.uint64(end)  # unsigned: no test for a negative index
    while at < stop:
        statistic = (statistic if statistic > 0 else 0.0) + quiet[at]
        at += np.uint64(1)
        unit += statistic <= 0
        if statistic >= bar or unit == ahead:
            break
    return int(np.int64(at)), unit, statistic


@called
def _scan_each(policy: Scan, t: int, end: int, unit: int, ahead: int, bar: float) -> tuple[int, int, float]:
    """Likewise, with products in place of the sums for as long as it lasts."""
    products, quiet, count = policy.sums, policy.quiet, len(policy.sums)
    for k in range(count):
        products[k] = math.exp(products[k])
    at, high, kept, total = np.uint64(t), count * math.exp(bar), 1.0, 0.0
    while at < np.uint64(end):
        total = 0.0
        for k in range(count):
            products[k] = quiet[k, at] * (products[k] * kept + (1.0 - kept))
            total += products[k]
        at += np.uint64(1)
        kept, unit = (1.0 if total > count else 0.0), unit + (total <= count)
        if total >= high or unit == ahead:
            break
    for k in range(count):
        products[k] = math.log(max(products[k], 1e-300)) * kept
    return int(np.int64(at)), unit, math.log(total / count)


@called
def list_affected(truth: Truth, cells: Cells, run: int, places: np.ndarray) -> int:
    """The affected units in order. They are merged from each touched sensor's own ascending list."""
    touched, count, last = truth.touched[min(run, len(truth.touched) - 1), :, 0], 0, -1
    if len(touched) > 16:
        for unit in range(len(cells.size)):
            if affected(truth, cells.sensors[unit], cells.size[unit], FULL):
                places[count], count = unit, count + 1
        return count
    while True:
        unit = len(cells.size)
        for sensor in touched:
            if sensor >= 0:
                held = cells.holders[cells.starts[sensor] : cells.starts[sensor + 1]]
                after = _first_from(held, len(held), last + 1)
                unit = min(unit, held[after]) if after < len(held) else unit
        if unit == len(cells.size):
            return count
        if affected(truth, cells.sensors[unit], cells.size[unit], FULL):
            places[count], count = unit, count + 1
        last = unit


@inlined
def _first_from(ascending: np.ndarray, count: int, value: int) -> int:
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ascending[middle] < value else (low, middle)
    return low


@kernel
def simulate(policy: Scan, truth: Truth, cells: Cells, work: Work, out: Out) -> int:
    units, places = len(cells.size), policy.places
    alike = len(cells.first) == 2 and len(truth.baseline) == 0
    alike &= not cells.separate or out.levels[-1] < MOST_THRESHOLD
    t, scored, hit = BLOCK, False, 0
    for run in range(len(out.steps)):
        place_change(truth, run)
        if run == 0 or len(truth.values):
            hit = list_affected(truth, cells, run, places)
        unit, statistic, step, level = 0, 0.0, 0, 0
        policy.sums[:] = 0.0
        while step < out.horizon and level < len(out.levels):
            if t == BLOCK:
                if work.stop[0]:
                    return run
                fill_normals(work.normals, work.counters)
                t, scored = 0, False
            begin, end = (
                t,
                t + (1 if step < len(out.trace) and run == 0 else min(BLOCK - t, out.horizon - step)),
            )
            ahead = 2**62 if alike else unit  # the next unit that needs a draw of its own
            if alike and hit:
                after = _first_from(places, hit, unit)
                ahead = places[after] if after < hit else places[0] + units
            count, bar = core.choose_cell(cells, work, unit), out.levels[level]
            if unit < ahead:
                if not scored:
                    _quiet_scores(policy, cells, work.normals)
                    scored = True
                if cells.separate:
                    t, unit, statistic = _scan_each(policy, t, end, unit, ahead, bar)
                else:
                    t, unit, statistic = _scan_one(policy.quiet[0], policy.sums[0], t, end, unit, ahead, bar)
                    policy.sums[0] = max(statistic, 0.0)
                if len(out.trace):
                    for place in range(count):
                        work.readings[place] = work.normals[place * BLOCK + t - 1]
            else:
                core.aim(truth, work, count, FULL)
                while t < end:
                    for place in range(count):
                        work.readings[place] = work.normals[place * BLOCK + t]
                    core.colour(truth, work, count, FULL)
                    scoring.point_at_chosen(work, count)
                    scores = scoring.mixed(cells, work, scoring.score_whole(cells, work, unit))
                    statistic = scoring.visit(policy.sums, work, scores)
                    t += 1
                    if statistic <= 0 or statistic >= bar:
                        unit += statistic <= 0
                        break
            step += t - begin
            if unit >= units:
                unit %= units
            level = core.note(out, work, run, step, count, statistic, level)
        out.steps[run], out.spent[0] = step, out.spent[0] + step
        named = core.name_cell(cells.sensors, unit, out.suspects[run])
        out.located[run] = affected(truth, cells.sensors[unit], named, FULL)
    return len(out.steps)
