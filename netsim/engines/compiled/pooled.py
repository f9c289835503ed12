"""The kernel of `pooled`. The cell with the highest odds is kept at the root of a tournament tree.

Which cell or sensor wins a comparison cannot be predicted, so the inner loops select and do not branch.
"""

from typing import NamedTuple

import numpy as np

from netsim.detect.policy import Setting
from netsim.detect.pooled import WINDOW
from netsim.engines.compiled import core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import Cells, Work
from netsim.engines.compiled.jit import inlined
from netsim.engines.compiled.truth import Truth, affected

_OUT = -1e300
_ONE = np.uint64(1)
_SIGN = -(2**63)  # the bit that makes a number negative
_MOST_WALKED = (
    8 * WINDOW
)  # partners of one sensor. With more, it is quicker to look up each candidate's pairs


class Pooled(NamedTuple):
    evidence: np.ndarray  # per cell and score, the CUSUM,
    odds: np.ndarray  # and the odds less the step
    filed: np.ndarray  # per node of the tree, the highest mean below it; the second half are the cells
    winner: np.ndarray  # and whose that is
    suspect: np.ndarray
    passed: np.ndarray  # cells taken out of the tree for a moment,
    set_aside: np.ndarray  # and what they were filed under
    slot: np.ndarray  # per sensor while a step is chosen or scored: its place in a list, from 1, or 0
    listed: np.ndarray  # the sensors taken and their partners,
    worth: np.ndarray  # with the summed odds of their pairs with those taken, or _OUT;
    hidden: np.ndarray  # and _SIGN until a window shows one, which makes it a candidate
    found: np.ndarray  # the cells among the sensors read, and the places of their two sensors
    budget: int


def start(setting: Setting, cells: Cells, arena: Arena) -> Pooled:
    count, sensors, budget = len(cells.size), setting.topology.size, setting.budget
    evidence, odds = arena.floats(2, count, core.most_scores(cells))
    nodes = 2 << (count - 1).bit_length()
    state = evidence, odds, arena.floats(nodes), arena.integers(nodes), arena.integers(1)
    aside = np.zeros(count + 1, np.int64), np.zeros(count)
    lists = np.zeros(sensors, np.uint32), np.zeros(sensors + 2, np.uint32), np.zeros(sensors + 2)
    hidden = np.full(sensors + 2, _SIGN)
    found = np.zeros((min(budget * budget, count) + 1, 3), np.uint32)
    return Pooled(*state, *aside, *lists, hidden, found, budget)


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
def _file(filed: np.ndarray, winner: np.ndarray, cell: int, value: float) -> None:
    """The earlier cell wins a tie."""
    node = np.uint64(cell + len(filed) // 2)
    filed[node] = value
    while node > _ONE:
        rival, rivals_value = winner[node ^ _ONE], filed[node ^ _ONE]
        beaten = (rivals_value > value) | ((rivals_value == value) & (rival < cell))
        cell, value, node = cell + beaten * (rival - cell), max(value, rivals_value), node >> _ONE
        filed[node], winner[node] = value, cell


@inlined
def _taken(policy: Pooled, sensor: int) -> bool:
    return policy.slot[sensor] > 0 and policy.worth[policy.slot[sensor]] < 0


@inlined
def _likeliest(policy: Pooled, cells: Cells) -> int:
    """The best cell with no sensor taken, or −1."""
    last, passed, cell = cells.size[0] - 1, 0, policy.winner[1]
    while _taken(policy, cells.sensors[cell, 0]) or _taken(policy, cells.sensors[cell, last]):
        policy.passed[passed], policy.set_aside[passed] = cell, policy.filed[1]
        _file(policy.filed, policy.winner, cell, _OUT)
        cell, passed = policy.winner[1], passed + 1
        if passed == len(cells.size):
            cell = -1
            break
    for k in range(passed):
        _file(policy.filed, policy.winner, policy.passed[k], policy.set_aside[k])
    return cell


@inlined
def _add_worth(policy: Pooled, sensor: int, worth: float, listed: int) -> int:
    """List the sensor if it is new. Returns how many are listed."""
    new = policy.slot[np.uint64(sensor)] == 0
    listed += new
    slot = np.uint64(policy.slot[np.uint64(sensor)] + new * listed)
    policy.slot[np.uint64(sensor)], policy.listed[slot] = slot, sensor
    policy.worth[slot] += worth
    return listed


@inlined
def _weigh_partners(policy: Pooled, cells: Cells, sensor: int, listed: int, step: int) -> int:
    """Add the odds of the pairs of a sensor just taken to its partners' worth."""
    start, leaves = cells.starts[sensor], len(policy.filed) // 2
    degree = cells.starts[sensor + 1] - start
    first = 0 if degree <= WINDOW else step * WINDOW % degree  # of its window
    for k in range(degree if degree <= _MOST_WALKED else WINDOW):
        place = np.uint64(start + first + k - degree * (first + k >= degree))
        worth = policy.filed[np.uint64(leaves + cells.pairs[place])] + step
        listed = _add_worth(policy, cells.partners[place], worth, listed)
        if k < WINDOW:
            policy.hidden[policy.slot[np.uint64(cells.partners[place])]] = 0
    return listed


@inlined
def _weigh_afresh(policy: Pooled, cells: Cells, taken: np.ndarray, listed: int, step: int) -> None:
    """For when a taken sensor has too many partners to weigh them all."""
    for slot in range(1, listed + 1):
        if policy.worth[slot] >= 0:
            policy.worth[slot] = 0.0
            for place in range(len(taken)):
                cell = _pair(cells, taken[place], np.int64(policy.listed[slot]))
                policy.worth[slot] += policy.filed[len(policy.filed) // 2 + cell] + step if cell >= 0 else 0.0


@inlined
def _best_candidate(policy: Pooled, listed: int) -> int:
    """The lowest sensor among those of the highest worth, or −1. Numbers from 0 up order as their bits do."""
    bits, most, none = policy.worth.view(np.int64), -1, len(policy.slot)
    for slot in range(1, listed + 1):
        most = max(most, bits[slot] | policy.hidden[slot])
    best = none
    for slot in range(1, listed + 1):
        best = min(best, policy.listed[slot] + ((bits[slot] | policy.hidden[slot]) != most) * none)
    return best if best < none else -1


def _choose(policy: Pooled, cells: Cells, work: Work, step: int) -> int:
    size, budget, chosen = cells.size[0], policy.budget, work.chosen
    count, listed, wide, second = 0, 0, False, -1
    if budget == size:
        for place in range(size):
            chosen[place] = cells.sensors[policy.winner[1], place]
        return size
    while count < budget:
        sensor, second = second, -1
        if sensor < 0 and size == 2:
            if wide:
                _weigh_afresh(policy, cells, chosen[:count], listed, step)
            sensor = _best_candidate(policy, listed)
        if sensor < 0:
            cell = _likeliest(policy, cells) if count + size <= budget else -1
            if cell < 0:
                break
            sensor, second = cells.sensors[cell, 0], cells.sensors[cell, size - 1] if size == 2 else -1
        listed, moving = _add_worth(policy, sensor, _OUT, listed), sensor
        for place in range(count):  # keep them in order
            chosen[place], moving = min(chosen[place], moving), max(chosen[place], moving)
        chosen[count], count = moving, count + 1
        if size == 2 and count < budget:
            listed = _weigh_partners(policy, cells, sensor, listed, step)
            wide |= cells.starts[sensor + 1] - cells.starts[sensor] > _MOST_WALKED
    for slot in range(1, listed + 1):
        policy.slot[policy.listed[slot]], policy.worth[slot] = 0, 0.0
        policy.hidden[slot] = _SIGN
    return count


def _begin(policy: Pooled, cells: Cells, work: Work, run: int) -> None:
    leaves = len(policy.filed) // 2
    for cell in range(leaves):
        policy.winner[leaves + cell], policy.filed[leaves + cell] = (
            cell,
            0.0 if cell < len(cells.size) else 2 * _OUT,
        )
    for node in range(leaves - 1, 0, -1):
        policy.winner[node], policy.filed[node] = policy.winner[2 * node], policy.filed[2 * node]


@inlined
def _find_cells(policy: Pooled, cells: Cells, chosen: np.ndarray, count: int) -> int:
    """Each entry is written, and kept only if its pair was read."""
    found, total = policy.found, 0
    if count == cells.size[0]:
        found[0, 0], found[0, 1], found[0, 2] = policy.winner[1], 0, count - 1
        return 1
    for i in range(count):
        policy.slot[chosen[i]] = i + 1
    for i in range(count):
        start, end = cells.starts[chosen[i]], cells.starts[chosen[i] + 1]
        if cells.size[0] == 1:
            found[i, 0], found[i, 1], found[i, 2], total = cells.holders[start], i, i, i + 1
        elif end - start > WINDOW:
            for j in range(i + 1, count):
                cell = _pair(cells, chosen[i], chosen[j])
                found[total, 0], found[total, 1], found[total, 2] = cell, i, j
                total += cell >= 0
        else:
            for place in range(np.uint64(start), np.uint64(end)):
                j, row = policy.slot[np.uint64(cells.partners[place])] - 1, np.uint64(total)
                found[row, 0], found[row, 1], found[row, 2] = cells.pairs[place], i, j
                total += j > i
    for i in range(count):
        policy.slot[chosen[i]] = 0
    return total


def _observe(policy: Pooled, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    step, count = moment
    highest, suspect, found = 0.0, policy.suspect[0], policy.found
    for entry in range(_find_cells(policy, cells, work.chosen, count)):
        cell = np.int64(found[entry, 0])
        work.point[1], work.point[-1] = work.readings[found[entry, 1]], work.readings[found[entry, 2]]
        scores = scoring.score(cells, work, cell)
        _file(
            policy.filed, policy.winner, cell, scoring.multiply(policy.odds[cell], work.scores, scores, step)
        )
        evidence = scoring.climb(policy.evidence[cell], work, scores)
        suspect, highest = suspect + (evidence > highest) * (cell - suspect), max(evidence, highest)
    policy.suspect[0] = suspect
    return highest


def _located(policy: Pooled, cells: Cells, work: Work, now: tuple[Truth, int]) -> bool:
    return affected(now[0], cells.sensors[policy.suspect[0]], cells.size[policy.suspect[0]], now[1])


loop.follows(Pooled, loop.Parts(_begin, _choose, _observe, _located))
