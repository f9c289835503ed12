"""Round Robin CUSUM.

Where the units are alike, an unaffected unit's score does not depend on which unit it is. So a block
of such scores is computed with SIMD, and the policy is a branch-free scan over it.
"""

import numpy as np

from netsim.engines.compiled import core
from netsim.engines.compiled.core import BLOCK, Cells, Out, Truth, Work
from netsim.engines.compiled.vector import exp, fill_normals, inlined, kernel, log


@kernel
def _quiet_scores(cells: Cells, work: Work) -> None:
    """Into work.reals[0]. Sensor i of step t has the normal at i·BLOCK + t."""
    top, total, value = work.reals[0], work.reals[1], work.reals[2]
    size, hypotheses = cells.size[0], cells.first[1]
    for hypothesis in range(hypotheses):
        weights, into = cells.weights[hypothesis], top if hypothesis == 0 else value
        constant, term = weights[0], size + 1
        for t in range(BLOCK):
            into[t] = constant
        for i in range(size):
            x, weight = work.normals[i * BLOCK : (i + 1) * BLOCK], weights[i + 1]
            if weight != 0:
                for t in range(BLOCK):
                    into[t] += weight * x[t]
            for j in range(i, size):
                y, weight = work.normals[j * BLOCK : (j + 1) * BLOCK], weights[term]
                term += 1
                if weight != 0:
                    for t in range(BLOCK):
                        into[t] += weight * x[t] * y[t]
        if hypothesis == 0:
            for t in range(BLOCK):
                total[t] = 1.0
            continue
        for t in range(BLOCK):
            gap = value[t] - top[t]
            smaller = exp(-abs(gap))
            total[t] = total[t] * smaller + 1.0 if gap > 0 else total[t] + smaller
            top[t] = value[t] if gap > 0 else top[t]
    if hypotheses > 1:
        for t in range(BLOCK):
            top[t] += log(total[t])


@kernel
def _list_affected(truth: Truth, cells: Cells, run: int, places: np.ndarray) -> int:
    """The affected units in order. They are merged from each touched sensor's own ascending list."""
    touched, count, last = truth.touched[min(run, len(truth.touched) - 1)], 0, -1
    if len(touched) > 16:
        for unit in range(len(cells.size)):
            if core.affected(truth, cells.sensors[unit], cells.size[unit]):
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
        if core.affected(truth, cells.sensors[unit], cells.size[unit]):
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
def simulate(truth: Truth, cells: Cells, work: Work, out: Out) -> int:
    units, quiet, places = len(cells.size), work.reals[0], work.integers[0]
    alike = len(cells.first) == 2 and len(truth.baseline) == 0
    t, scored, hit = BLOCK, False, 0
    for run in range(len(out.steps)):
        core.place_change(truth, run)
        if run == 0 or len(truth.values):
            hit = _list_affected(truth, cells, run, places)
        unit, statistic, step, level = 0, 0.0, 0, 0
        while step < out.horizon and level < len(out.levels):
            if t == BLOCK:
                if work.stop[0]:
                    return run
                fill_normals(work.normals, work.counters)
                t, scored = 0, False
            changed = step >= truth.change_time
            until = out.horizon if changed else min(out.horizon, truth.change_time)
            begin, end = t, t + (1 if step < len(out.trace) and run == 0 else min(BLOCK - t, until - step))
            ahead = 2**62 if alike else unit  # the next unit that needs a draw of its own
            if alike and changed and hit:
                after = _first_from(places, hit, unit)
                ahead = places[after] if after < hit else places[0] + units
            count, bar = core.choose_cell(cells, work, unit), out.levels[level]
            if unit < ahead:
                if not scored:
                    _quiet_scores(cells, work)
                    scored = True
                at, stop = np.uint64(t), np.uint64(end)  # unsigned: no test for a negative index
                while at < stop:
                    statistic = (statistic if statistic > 0 else 0.0) + quiet[at]
                    at += np.uint64(1)
                    unit += statistic <= 0
                    if statistic >= bar or unit == ahead:
                        break
                t = np.int64(at)  # type: ignore[assignment]
                if len(out.trace):
                    for place in range(count):
                        work.readings[place] = work.normals[place * BLOCK + t - 1]
            else:
                core.aim(truth, work, count, changed)
                while t < end:
                    for place in range(count):
                        work.readings[place] = work.normals[place * BLOCK + t]
                    core.colour(truth, work, count, changed)
                    statistic = max(statistic, 0.0) + core.score_chosen(cells, work, unit)
                    t += 1
                    if statistic <= 0 or statistic >= bar:
                        unit += statistic <= 0
                        break
            step += t - begin
            if unit >= units:
                unit %= units
            level = core.note(out, work, run, step, count, statistic, level)
        out.steps[run] = step
        out.located[run] = core.affected(truth, cells.sensors[unit], cells.size[unit])
    return len(out.steps)
