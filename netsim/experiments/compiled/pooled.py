"""The kernel of `pooled`. Rows of work.integers: a list of the cells by age, linked both ways through
the spare place after the last cell; the step each was last seen; the positive cells; the chosen flags."""

from netsim.detect.pooled import WINDOW
from netsim.experiments.compiled import core
from netsim.experiments.compiled.core import Cells, Out, Truth, Work
from netsim.experiments.compiled.vector import inlined, kernel

_NEWER, _OLDER, _SEEN, _POSITIVE, _TAKEN = range(5)


@inlined
def _pair(cells: Cells, a: int, b: int) -> int:
    """The cell of two sensors, or −1 if it is not watched."""
    low, high = cells.starts[a], cells.starts[a + 1]
    if high - low == len(cells.starts) - 2:  # paired with every other sensor
        return cells.pairs[low + b - (b > a)]
    while low < high:
        middle = (low + high) // 2
        if cells.partners[middle] == b:
            return cells.pairs[middle]
        low, high = (middle + 1, high) if cells.partners[middle] < b else (low, middle)
    return -1


@inlined
def _untaken(cells: Cells, work: Work, cell: int) -> int:
    count = 0
    for place in range(cells.size[cell]):
        count += 1 - work.integers[_TAKEN, cells.sensors[cell, place]]
    return count


@inlined
def _take(work: Work, sensor: int, count: int) -> int:
    """Add a sensor to the chosen ones, keeping them in order."""
    if work.integers[_TAKEN, sensor]:
        return count
    work.integers[_TAKEN, sensor], slot = 1, count
    while slot and work.chosen[slot - 1] > sensor:
        work.chosen[slot], slot = work.chosen[slot - 1], slot - 1
    work.chosen[slot] = sensor
    return count + 1


@inlined
def _stalest_partner(cells: Cells, work: Work, count: int, step: int) -> int:
    best, best_age = -1, -1
    for place in range(count):
        start = cells.starts[work.chosen[place]]
        degree = cells.starts[work.chosen[place] + 1] - start
        for k in range(min(degree, WINDOW)):
            sensor = cells.partners[start + (k if degree <= WINDOW else (step * WINDOW + k) % degree)]
            if work.integers[_TAKEN, sensor]:
                continue
            age = 0
            for other in range(count):
                cell = _pair(cells, work.chosen[other], sensor)
                age += step - work.integers[_SEEN, cell] if cell >= 0 else 0
            if age > best_age or (age == best_age and sensor < best):
                best, best_age = sensor, age
        if degree == len(cells.starts) - 2 and degree <= WINDOW:
            break  # every sensor has been weighed
    return best


@inlined
def _choose(cells: Cells, work: Work, budget: int, positives: int, step: int) -> int:
    size, end, evidence, count = cells.size[0], len(cells.size), work.reals[0], 0
    while count < budget:
        best = -1
        for k in range(positives):
            cell = work.integers[_POSITIVE, k]
            if 0 < _untaken(cells, work, cell) <= budget - count and (
                best < 0 or evidence[cell] > evidence[best]
            ):
                best = cell
        if best < 0:
            sensor = _stalest_partner(cells, work, count, step) if size == 2 else -1
            if sensor >= 0:
                count = _take(work, sensor, count)
                continue
            best = work.integers[_NEWER, end] if budget - count >= size else end
            while best != end and _untaken(cells, work, best) < size:
                best = work.integers[_NEWER, best]
            if best == end:
                break
        for place in range(size):
            count = _take(work, cells.sensors[best, place], count)
    for place in range(count):
        work.integers[_TAKEN, work.chosen[place]] = 0
    return count


@inlined
def _update(cells: Cells, work: Work, cell: int, positives: int, step: int) -> int:
    """Score a cell and move it to the young end of the list. Returns the new count of positive cells."""
    links, evidence, end = work.integers, work.reals[0], len(cells.size)
    before = evidence[cell]
    evidence[cell] = max(before + core.score(cells, work, cell), 0.0)
    if before == 0 and evidence[cell] > 0:
        links[_POSITIVE, positives], positives = cell, positives + 1
    newer, older = links[_NEWER, cell], links[_OLDER, cell]
    links[_NEWER, older], links[_OLDER, newer] = newer, older
    youngest = links[_OLDER, end]
    links[_NEWER, youngest], links[_OLDER, cell], links[_NEWER, cell], links[_OLDER, end] = (
        cell,
        youngest,
        end,
        cell,
    )
    links[_SEEN, cell] = step
    return positives


@kernel
def simulate(truth: Truth, cells: Cells, work: Work, out: Out, budget: int) -> int:
    links, evidence, end = work.integers, work.reals[0], len(cells.size)
    for run in range(len(out.steps)):
        core.place_change(truth, run)
        for cell in range(end + 1):
            links[_NEWER, cell], links[_OLDER, cell] = cell + 1, cell - 1
            links[_SEEN, cell], evidence[cell] = 0, 0.0
        links[_NEWER, end], links[_OLDER, 0] = 0, end
        best, positives, step, level = 0, 0, 0, 0
        while step < out.horizon and level < len(out.levels):
            if work.stop[0]:
                return run
            changed = step >= truth.change_time
            step += 1
            count = _choose(cells, work, budget, positives, step)
            core.aim(truth, work, count, changed)
            core.draw(truth, work, count, changed)
            for i in range(count):
                work.point[1] = work.readings[i]
                if cells.size[0] == 1:
                    positives = _update(
                        cells, work, cells.holders[cells.starts[work.chosen[i]]], positives, step
                    )
                    continue
                for j in range(i + 1, count):
                    cell = _pair(cells, work.chosen[i], work.chosen[j])
                    if cell >= 0:
                        work.point[2] = work.readings[j]
                        positives = _update(cells, work, cell, positives, step)
            kept = 0
            for k in range(positives):
                cell = links[_POSITIVE, k]
                if evidence[cell] > 0:
                    links[_POSITIVE, kept], kept = cell, kept + 1
                    best = cell if evidence[cell] > evidence[best] else best
            positives = kept
            level = core.note(out, work, run, step, count, evidence[best], level)
        out.steps[run] = step
        out.located[run] = core.affected(truth, cells.sensors[best], cells.size[best])
    return len(out.steps)
