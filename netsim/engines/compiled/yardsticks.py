"""Kernels of `cyclic`, `random`, `full` and `tras`."""

from netsim.engines.compiled import core
from netsim.engines.compiled.core import Cells, Out, Truth, Work
from netsim.engines.compiled.vector import inlined, kernel, uniform


@kernel
def one_unit(truth: Truth, cells: Cells, work: Work, out: Out, at_random: bool) -> int:
    units, evidence = len(cells.size), work.reals[0]
    for run in range(len(out.steps)):
        core.place_change(truth, run)
        evidence[:] = 0.0
        unit, step, level = -1, 0, 0
        while step < out.horizon and level < len(out.levels):
            if work.stop[0]:
                return run
            unit = (
                int(uniform(work.counters, 1) * units) if at_random else (unit + 1 if unit + 1 < units else 0)
            )
            count, changed = core.choose_cell(cells, work, unit), step >= truth.change_time
            core.aim(truth, work, count, changed)
            core.draw(truth, work, count, changed)
            evidence[unit] = max(evidence[unit] + core.score_chosen(cells, work, unit), 0.0)
            step += 1
            level = core.note(out, work, run, step, count, evidence[unit], level)
        out.steps[run] = step
        out.located[run] = core.affected(truth, cells.sensors[unit], cells.size[unit])
    return len(out.steps)


@kernel
def full(truth: Truth, cells: Cells, work: Work, out: Out) -> int:
    count, evidence = len(truth.shift), work.reals[0]
    for sensor in range(count):
        work.chosen[sensor] = sensor
    for run in range(len(out.steps)):
        core.place_change(truth, run)
        evidence[:] = 0.0
        best, step, level = 0, 0, 0
        while step < out.horizon and level < len(out.levels):
            if work.stop[0]:
                return run
            if step == 0 or step == truth.change_time:
                core.aim(truth, work, count, step >= truth.change_time)
            core.draw(truth, work, count, step >= truth.change_time)
            highest = -1.0
            for cell in range(len(cells.size)):
                for place in range(cells.size[cell]):
                    work.point[place + 1] = work.readings[cells.sensors[cell, place]]
                evidence[cell] = max(evidence[cell] + core.score(cells, work, cell), 0.0)
                if evidence[cell] > highest:
                    best, highest = cell, evidence[cell]
            step += 1
            level = core.note(out, work, run, step, count, highest, level)
        out.steps[run] = step
        out.located[run] = core.affected(truth, cells.sensors[best], cells.size[best])
    return len(out.steps)


@inlined
def _rank(work: Work, sensors: int, most: int) -> None:
    """The places of the `most` highest statistics into work.integers[0]; the earlier wins a tie."""
    local, order, known = work.reals[0], work.integers[0], 0
    for place in range(sensors):
        if known == most and local[place] <= local[order[most - 1]]:
            continue
        known = min(known + 1, most)
        slot = known - 1
        while slot and local[order[slot - 1]] < local[place]:
            order[slot], slot = order[slot - 1], slot - 1
        order[slot] = place


@kernel
def tras(truth: Truth, cells: Cells, work: Work, out: Out, budget: int, delta: float, top: int) -> int:
    sensors, local, fresh, order = len(cells.size), work.reals[0], work.reals[1], work.integers[0]
    count, top = min(budget, sensors), min(top, sensors)
    for run in range(len(out.steps)):
        core.place_change(truth, run)
        local[:] = 0.0
        _rank(work, sensors, max(count, top))
        step, level = 0, 0
        while step < out.horizon and level < len(out.levels):
            if work.stop[0]:
                return run
            for place in range(count):
                work.chosen[place] = cells.sensors[order[place], 0]
            core.aim(truth, work, count, step >= truth.change_time)
            core.draw(truth, work, count, step >= truth.change_time)
            for place in range(count):
                work.point[1] = work.readings[place]
                fresh[place] = max(local[order[place]] + core.score(cells, work, order[place]), 0.0)
            for place in range(sensors):
                local[place] += delta
            for place in range(count):
                local[order[place]] = fresh[place]
            _rank(work, sensors, max(count, top))
            statistic = 0.0
            for place in range(top):
                statistic += local[order[place]]
            step += 1
            level = core.note(out, work, run, step, count, statistic, level)
        out.steps[run] = step
        for place in range(top):
            out.located[run] |= core.affected(truth, cells.sensors[order[place]], 1)
    return len(out.steps)
