"""The kernel of `pooled`. The cells are kept in a tournament tree, by their odds.

Which cell or sensor wins a comparison cannot be predicted, so the inner loops select and do not branch.
"""

from typing import NamedTuple

import numpy as np

from netsim.detect.policy import Setting
from netsim.detect.pooled import CLOSE_SECOND, WINDOW
from netsim.engines.compiled import core, joint, loop, scoring, tournament
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import EMPTY, Cells, Work
from netsim.engines.compiled.jit import called, inlined
from netsim.engines.compiled.tournament import OUT, Tournament, leader, priority

_SIGN = -(2**63)  # the bit that makes a number negative
_MOST_WALKED = (
    8 * WINDOW
)  # partners of one sensor. With more, it is quicker to look up each candidate's pairs


class Pooled(NamedTuple):
    evidence: np.ndarray  # per cell and score, the CUSUM,
    odds: np.ndarray  # and the odds less the step
    tree: Tournament  # of their means
    suspect: np.ndarray
    missed: np.ndarray  # with joint scores, per sensor: whether its last reading was missing
    passed: np.ndarray  # cells taken out of the tree for a moment,
    set_aside: np.ndarray  # and what they were filed under
    slot: np.ndarray  # per sensor while a step is chosen or scored: its place in a list, from 1, or 0
    listed: np.ndarray  # the sensors taken and their partners,
    worth: np.ndarray  # with the summed odds of their pairs with those taken, or OUT;
    hidden: np.ndarray  # and _SIGN until a window shows one, which makes it a candidate
    found: np.ndarray  # the cells among the sensors read, and the places of their two sensors
    latest: np.ndarray  # the evidence of each of those
    joint: joint.Joint
    budget: int


def start(setting: Setting, cells: Cells, arena: Arena) -> Pooled:
    count, sensors, budget = len(cells.size), setting.topology.size, setting.budget
    evidence, odds = arena.floats(2, count, core.most_scores(cells))
    missed = arena.integers(sensors if cells.views > 1 else 0)
    state = evidence, odds, tournament.start(setting, arena), arena.integers(1), missed
    aside = np.zeros(count + 1, np.int64), np.zeros(count)
    lists = np.zeros(sensors, np.uint32), np.zeros(sensors + 2, np.uint32), np.zeros(sensors + 2)
    hidden = np.full(sensors + 2, _SIGN)
    found = np.zeros((min(budget * budget, count) + 1, 3), np.uint32)
    return Pooled(
        *state, *aside, *lists, hidden, found, np.zeros(len(found)), joint.start(setting, cells), budget
    )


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
def _taken(policy: Pooled, sensor: int) -> bool:
    return policy.slot[sensor] > 0 and policy.worth[policy.slot[sensor]] < 0


@inlined
def _likeliest(policy: Pooled, cells: Cells, step: int) -> int:
    """The best cell with no sensor taken, or −1."""
    tree = policy.tree
    last, passed, cell = cells.size[0] - 1, 0, leader(tree, step)
    while _taken(policy, cells.sensors[cell, 0]) or _taken(policy, cells.sensors[cell, last]):
        policy.passed[passed], policy.set_aside[passed] = cell, tree.filed[tree.leaf[cell]]
        tournament.file(tree, cell, OUT)
        cell, passed = leader(tree, step), passed + 1
        if passed == len(cells.size):
            cell = -1
            break
    for k in range(passed):
        tournament.file(tree, policy.passed[k], policy.set_aside[k])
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
def _offer(policy: Pooled, sensor: int, worth: float, listed: int) -> int:
    """Make the sensor a candidate of this worth, unless it is one. Returns how many are listed."""
    listed = _add_worth(policy, sensor, 0.0, listed)
    slot = policy.slot[sensor]
    if policy.hidden[slot]:
        policy.worth[slot], policy.hidden[slot] = worth, 0
    return listed


@inlined
def _weigh_partners(policy: Pooled, cells: Cells, sensor: int, listed: int, step: int) -> int:
    """Add the odds of the pairs of a sensor just taken to its partners' worth."""
    start = cells.starts[sensor]
    degree = cells.starts[sensor + 1] - start
    first = 0 if degree <= WINDOW else step * WINDOW % degree  # of its window
    for k in range(degree if degree <= _MOST_WALKED else WINDOW):
        place = np.uint64(start + first + k - degree * (first + k >= degree))
        worth = priority(policy.tree, cells.pairs[place], step)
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
                policy.worth[slot] += priority(policy.tree, cell, step) if cell >= 0 else 0.0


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


@called
def _weigh_companions(policy: Pooled, cells: Cells, taken: np.ndarray, listed: int, step: int) -> int:
    """List the informants of the sensors `taken`, with what each would add. Returns how many sensors are listed."""
    for sensor in taken:
        if policy.missed[sensor]:
            continue
        others, gains, gained = policy.joint.informants[sensor], policy.joint.gains[sensor], 0.0
        for k in range(len(others)):
            if others[k] >= 0 and not policy.missed[others[k]] and _taken(policy, others[k]):
                gained = max(gained, gains[k])
        own = priority(policy.tree, cells.holders[cells.starts[sensor]], step)
        for k in range(len(others)):
            if others[k] >= 0 and not (policy.missed[others[k]] or _taken(policy, others[k])):
                others_own = priority(policy.tree, cells.holders[cells.starts[others[k]]], step)
                listed = _offer(policy, others[k], others_own, listed)
                policy.worth[policy.slot[others[k]]] += others_own * gains[k] + own * max(
                    gains[k] - gained, 0.0
                )
    return listed


def _choose(policy: Pooled, cells: Cells, work: Work, step: int) -> int:
    size, budget, chosen = cells.size[0], policy.budget, work.chosen
    count, listed, wide, second = 0, 0, False, -1
    if budget == size:
        cell = leader(policy.tree, step)
        for place in range(size):
            chosen[place] = cells.sensors[cell, place]
        return size
    while count < budget:
        sensor, second = second, -1
        if sensor < 0 and size == 2:
            if wide:
                _weigh_afresh(policy, cells, chosen[:count], listed, step)
            sensor = _best_candidate(policy, listed)
        if sensor < 0:
            cell = _likeliest(policy, cells, step) if count + size <= budget else -1
            if cell < 0:
                break
            sensor, second = cells.sensors[cell, 0], cells.sensors[cell, size - 1] if size == 2 else -1
            if cells.views > 1 and count:
                for slot in range(1, listed + 1):
                    policy.hidden[slot] = _SIGN
                listed = _offer(policy, sensor, priority(policy.tree, cell, step), listed)
                listed = _weigh_companions(policy, cells, chosen[:count], listed, step)
                sensor = _best_candidate(policy, listed)
        listed, moving = _add_worth(policy, sensor, OUT, listed), sensor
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
    tournament.begin(policy.tree)


@inlined
def _find_cells(policy: Pooled, cells: Cells, chosen: np.ndarray, count: int, step: int) -> int:
    """Each entry is written, and kept only if its pair was read."""
    found, total = policy.found, 0
    if count == cells.size[0]:
        found[0, 0], found[0, 1], found[0, 2] = leader(policy.tree, step), 0, count - 1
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
    if cells.views > 1:
        joint.regress(policy.joint, work.chosen, work.readings, count)
    for entry in range(_find_cells(policy, cells, work.chosen, count, step)):
        cell, place = np.int64(found[entry, 0]), np.int64(found[entry, 1])
        work.point[1], work.point[-1] = work.readings[place], work.readings[found[entry, 2]]
        scores = scoring.score_each(cells, work, cell)
        if cells.views > 1:
            scores = joint.add_view(policy.joint, cells, work, place, scores)
            policy.missed[work.chosen[place]] = work.state[EMPTY]
        else:
            scores = scoring.mixed(cells, work, scores)
        scoring.note_odds(work, cell, scores)
        tournament.file(policy.tree, cell, scoring.multiply(policy.odds[cell], work.scores, scores, step))
        evidence = policy.latest[entry] = scoring.climb(policy.evidence[cell], work, scores)
        suspect, highest = suspect + (evidence > highest) * (cell - suspect), max(evidence, highest)
    policy.suspect[0] = suspect
    return highest


def _suspects(policy: Pooled, cells: Cells, work: Work, named: np.ndarray) -> int:
    """With joint scores, the informants that are a close second are named too."""
    count = core.name_cell(cells.sensors, policy.suspect[0], named)
    if cells.views > 1:
        read, highest = min(policy.budget, len(cells.size)), 0.0
        for place in range(read):
            highest = max(highest, policy.latest[place])
        for other in policy.joint.informants[named[0]]:
            for place in range(read):
                is_close = policy.latest[place] > max(highest - CLOSE_SECOND, highest / 2)
                if work.chosen[place] == other and is_close and count < len(named):
                    named[count], count = other, count + 1
    return count


loop.follows(Pooled, loop.Parts(_begin, _choose, _observe, _suspects))
