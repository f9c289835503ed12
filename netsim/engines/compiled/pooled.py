"""The kernel of `pooled`. The cell with the highest odds is kept at the root of a tournament tree."""

import math

from netsim.detect.pooled import MOST_LOG_ODDS, WINDOW
from netsim.engines.compiled import core
from netsim.engines.compiled.core import Cells, Out, Truth, Work
from netsim.engines.compiled.vector import inlined, kernel

_EVIDENCE, _FILED, _SET_ASIDE = range(3)  # rows of work.reals
_WINNER, _PASSED, _TAKEN = range(3)  # rows of work.integers
_OUT = -1e300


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
def _winner(work: Work, node: int, count: int) -> int:
    """The nodes from `count` on are the cells themselves."""
    return node - count if node >= count else work.integers[_WINNER, node]


@inlined
def _play(work: Work, node: int, count: int) -> None:
    a, b = _winner(work, 2 * node, count), _winner(work, 2 * node + 1, count)
    first, second = work.reals[_FILED, a], work.reals[_FILED, b]
    work.integers[_WINNER, node] = a if (first > second) | ((first == second) & (a < b)) else b


@inlined
def _file(work: Work, cell: int, count: int, value: float) -> None:
    work.reals[_FILED, cell], node = value, (cell + count) // 2
    while node:
        _play(work, node, count)
        node //= 2


@inlined
def _likeliest(cells: Cells, work: Work) -> int:
    """The best cell with no sensor taken, or −1."""
    count, last, passed = len(cells.size), cells.size[0] - 1, 0
    cell = _winner(work, 1, count)
    while work.integers[_TAKEN, cells.sensors[cell, 0]] or work.integers[_TAKEN, cells.sensors[cell, last]]:
        if passed == count:
            cell = -1
            break
        work.integers[_PASSED, passed], work.reals[_SET_ASIDE, passed] = cell, work.reals[_FILED, cell]
        _file(work, cell, count, _OUT)
        cell, passed = _winner(work, 1, count), passed + 1
    for k in range(passed):
        _file(work, work.integers[_PASSED, k], count, work.reals[_SET_ASIDE, k])
    return cell


@inlined
def _take(work: Work, sensor: int, count: int) -> int:
    """Add a sensor to the chosen ones, keeping them in order."""
    work.integers[_TAKEN, sensor], slot = 1, count
    while slot and work.chosen[slot - 1] > sensor:
        work.chosen[slot], slot = work.chosen[slot - 1], slot - 1
    work.chosen[slot] = sensor
    return count + 1


@inlined
def _best_partner(cells: Cells, work: Work, count: int, step: int) -> int:
    best, best_worth = -1, -1.0
    for place in range(count):
        start = cells.starts[work.chosen[place]]
        degree = cells.starts[work.chosen[place] + 1] - start
        for k in range(min(degree, WINDOW)):
            sensor = cells.partners[start + (k if degree <= WINDOW else (step * WINDOW + k) % degree)]
            if work.integers[_TAKEN, sensor]:
                continue
            worth = 0.0
            for other in range(count):
                cell = _pair(cells, work.chosen[other], sensor)
                worth += work.reals[_FILED, cell] + step if cell >= 0 else 0.0
            if worth > best_worth or (worth == best_worth and sensor < best):
                best, best_worth = sensor, worth
        if degree == len(cells.starts) - 2 and degree <= WINDOW:
            break  # every sensor has been weighed
    return best


@inlined
def _choose(cells: Cells, work: Work, budget: int, step: int) -> int:
    size, count = cells.size[0], 0
    while count < budget:
        sensor = _best_partner(cells, work, count, step) if size == 2 else -1
        if sensor >= 0:
            count = _take(work, sensor, count)
            continue
        cell = _likeliest(cells, work) if count + size <= budget else -1
        if cell < 0:
            break
        for place in range(size):
            count = _take(work, cells.sensors[cell, place], count)
    for place in range(count):
        work.integers[_TAKEN, work.chosen[place]] = 0
    return count


@inlined
def _update(cells: Cells, work: Work, cell: int, step: int) -> float:
    """Score the readings in `work.point`, and return the cell's CUSUM."""
    score = core.score(cells, work, cell)
    odds = (work.reals[_FILED, cell] + step) * math.exp(min(score, MOST_LOG_ODDS))
    _file(work, cell, len(cells.size), min(odds, math.exp(MOST_LOG_ODDS)) - step)
    work.reals[_EVIDENCE, cell] = max(work.reals[_EVIDENCE, cell] + score, 0.0)
    return work.reals[_EVIDENCE, cell]


@kernel
def simulate(truth: Truth, cells: Cells, work: Work, out: Out, budget: int) -> int:
    single = cells.size[0] == 1
    for run in range(len(out.steps)):
        core.place_change(truth, run)
        work.reals[:2] = 0.0
        for node in range(len(cells.size) - 1, 0, -1):
            _play(work, node, len(cells.size))
        best, step, level = 0, 0, 0
        while step < out.horizon and level < len(out.levels):
            if work.stop[0]:
                return run
            changed = step >= truth.change_time
            step += 1
            count, highest = _choose(cells, work, budget, step), 0.0
            core.aim(truth, work, count, changed)
            core.draw(truth, work, count, changed)
            for i in range(count):
                work.point[1] = work.readings[i]
                for j in range(i, i + 1) if single else range(i + 1, count):
                    if single:
                        cell = cells.holders[cells.starts[work.chosen[i]]]
                    else:
                        cell, work.point[2] = _pair(cells, work.chosen[i], work.chosen[j]), work.readings[j]
                    if cell >= 0 and _update(cells, work, cell, step) > highest:
                        best, highest = cell, work.reals[_EVIDENCE, cell]
            level = core.note(out, work, run, step, count, highest, level)
        out.steps[run] = step
        out.located[run] = core.affected(truth, cells.sensors[best], cells.size[best])
    return len(out.steps)
