"""The kernel of `pooled`. The cells are kept in a tournament tree, by their odds.

Which cell or sensor wins a comparison cannot be predicted, so the inner loops select and do not branch.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.detect.pooled import CLOSE_SECOND, WINDOW
from netsim.engines.compiled import core, joint, loop, scoring, tournament
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import EMPTY, Cells, Work
from netsim.engines.compiled.jit import called, inlined
from netsim.engines.compiled.packing import link
from netsim.engines.compiled.policy import CompiledPolicy
from netsim.engines.compiled.tournament import OUT, Tournament, leader, priority

_SIGN = -(2**63)  # the bit that makes a number negative
# Partners of one sensor. With more, it is quicker to look up each candidate's pairs.
_MOST_WALKED = 8 * WINDOW


class Pooled(NamedTuple):
    """The cells' evidence and odds, and the lists in which a step's sensors are chosen."""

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
    regress: Callable[[int], None]  # `joint.regress`
    budget: int


@inlined
def _pair(cells: Cells, a: int, b: int) -> int:
    """The cell of two sensors, or −1 if it is not watched."""
    low = cells.starts[a]
    high = cells.starts[a + 1]
    if high - low == len(cells.starts) - 2:  # paired with every other sensor
        return cells.pairs[low + b - (b > a)]
    while low < high:
        middle = (low + high) // 2
        if cells.partners[middle] == b:
            return cells.pairs[middle]
        if cells.partners[middle] < b:
            low = middle + 1
        else:
            high = middle
    return -1


@inlined
def _taken(policy: Pooled, sensor: int) -> bool:
    """Whether the sensor is already chosen for this step."""
    return policy.slot[sensor] > 0 and policy.worth[policy.slot[sensor]] < 0


@inlined
def _likeliest(policy: Pooled, cells: Cells, step: int) -> int:
    """The best cell with no sensor taken, or −1."""
    tree = policy.tree
    last = cells.size[0] - 1
    passed = 0
    cell = leader(tree, step)
    while _taken(policy, cells.sensors[cell, 0]) or _taken(policy, cells.sensors[cell, last]):
        policy.passed[passed] = cell
        policy.set_aside[passed] = tree.filed[tree.leaf[cell]]
        tournament.file(tree, cell, OUT)
        cell = leader(tree, step)
        passed += 1
        if passed == len(cells.size):
            cell = -1
            break
    for k in range(passed):
        tournament.file(tree, policy.passed[k], policy.set_aside[k])
    return cell


@inlined
def _add_worth(policy: Pooled, sensor: int, worth: float, listed: int) -> int:
    """Add to a sensor's worth, and list it if it is new. Returns how many are listed."""
    new = policy.slot[np.uint64(sensor)] == 0
    listed += new
    slot = np.uint64(policy.slot[np.uint64(sensor)] + new * listed)
    policy.slot[np.uint64(sensor)] = slot
    policy.listed[slot] = sensor
    policy.worth[slot] += worth
    return listed


@inlined
def _offer(policy: Pooled, sensor: int, worth: float, listed: int) -> int:
    """Make the sensor a candidate of this worth, unless it is one. Returns how many are listed."""
    listed = _add_worth(policy, sensor, 0.0, listed)
    slot = policy.slot[sensor]
    if policy.hidden[slot]:
        policy.worth[slot] = worth
        policy.hidden[slot] = 0
    return listed


@inlined
def _weigh_partners(policy: Pooled, cells: Cells, sensor: int, listed: int, step: int) -> int:
    """Add the odds of the pairs of a sensor just taken to its partners' worth."""
    start = cells.starts[sensor]
    degree = cells.starts[sensor + 1] - start
    first = 0 if degree <= WINDOW else step * WINDOW % degree  # of its window
    for k in range(degree if degree <= _MOST_WALKED else WINDOW):
        place = np.uint64(start + first + k - degree * (first + k >= degree))  # wrapped round
        worth = priority(policy.tree, cells.pairs[place], step)
        listed = _add_worth(policy, cells.partners[place], worth, listed)
        if k < WINDOW:
            policy.hidden[policy.slot[np.uint64(cells.partners[place])]] = 0
    return listed


@inlined
def _weigh_afresh(policy: Pooled, cells: Cells, taken: np.ndarray, listed: int, step: int) -> None:
    """Work out each listed sensor's worth from its pairs with those `taken`, one of which has too many to walk."""
    for slot in range(1, listed + 1):
        if policy.worth[slot] >= 0:
            policy.worth[slot] = 0.0
            for place in range(len(taken)):
                cell = _pair(cells, taken[place], np.int64(policy.listed[slot]))
                policy.worth[slot] += priority(policy.tree, cell, step) if cell >= 0 else 0.0


@inlined
def _best_candidate(policy: Pooled, listed: int) -> int:
    """The lowest sensor among those of the highest worth, or −1. Numbers from 0 up order as their bits do."""
    bits = policy.worth.view(np.int64)
    none = len(policy.slot)
    most = -1
    for slot in range(1, listed + 1):
        most = max(most, bits[slot] | policy.hidden[slot])
    best = none
    for slot in range(1, listed + 1):
        falls_short = (bits[slot] | policy.hidden[slot]) != most
        best = min(best, policy.listed[slot] + falls_short * none)
    return best if best < none else -1


@called
def _weigh_companions(policy: Pooled, cells: Cells, taken: np.ndarray, listed: int, step: int) -> int:
    """List the informants of the sensors `taken`, with what each would add. Returns how many sensors are listed."""
    for sensor in taken:
        if policy.missed[sensor]:
            continue
        others = policy.joint.informants[sensor]
        gains = policy.joint.gains[sensor]
        gained = 0.0
        for k in range(len(others)):
            if others[k] >= 0 and not policy.missed[others[k]] and _taken(policy, others[k]):
                gained = max(gained, gains[k])
        own = priority(policy.tree, cells.holders[cells.starts[sensor]], step)
        for k in range(len(others)):
            if others[k] >= 0 and not (policy.missed[others[k]] or _taken(policy, others[k])):
                others_own = priority(policy.tree, cells.holders[cells.starts[others[k]]], step)
                listed = _offer(policy, others[k], others_own, listed)
                added = others_own * gains[k] + own * max(gains[k] - gained, 0.0)
                policy.worth[policy.slot[others[k]]] += added
    return listed


@inlined
def _best_companion(
    policy: Pooled, cells: Cells, taken: np.ndarray, cell: int, listed: int, step: int
) -> tuple[int, int]:
    """With joint scores, the sensor that adds most to those `taken`: an informant of one, or that of the `cell`.

    Returns it, and how many sensors are listed.
    """
    for slot in range(1, listed + 1):
        policy.hidden[slot] = _SIGN
    listed = _offer(policy, cells.sensors[cell, 0], priority(policy.tree, cell, step), listed)
    listed = _weigh_companions(policy, cells, taken, listed, step)
    return _best_candidate(policy, listed), listed


@inlined
def _insert(chosen: np.ndarray, count: int, sensor: int) -> None:
    """Add a sensor to the first `count` of `chosen`, and keep them in order."""
    moving = sensor
    for place in range(count):
        lower = min(chosen[place], moving)
        moving = max(chosen[place], moving)
        chosen[place] = lower
    chosen[count] = moving


@inlined
def _clear_lists(policy: Pooled, listed: int) -> None:
    for slot in range(1, listed + 1):
        policy.slot[policy.listed[slot]] = 0
        policy.worth[slot] = 0.0
        policy.hidden[slot] = _SIGN


def _choose(policy: Pooled, cells: Cells, work: Work, step: int) -> int:
    """Take sensors one by one: the best partner of those taken, or else those of the likeliest cell that is free."""
    size = cells.size[0]
    budget = policy.budget
    chosen = work.chosen
    if budget == size:
        cell = leader(policy.tree, step)
        for place in range(size):
            chosen[place] = cells.sensors[cell, place]
        return size
    count = 0
    listed = 0
    any_unwalked = False  # whether a sensor taken has too many partners to walk
    second = -1  # the other sensor of a pair that is half taken
    while count < budget:
        sensor = second
        second = -1
        if sensor < 0 and size == 2:
            if any_unwalked:
                _weigh_afresh(policy, cells, chosen[:count], listed, step)
            sensor = _best_candidate(policy, listed)
        if sensor < 0:
            if count + size > budget:
                break
            cell = _likeliest(policy, cells, step)
            if cell < 0:
                break
            sensor = cells.sensors[cell, 0]
            if size == 2:
                second = cells.sensors[cell, 1]
            if cells.views > 1 and count:
                sensor, listed = _best_companion(policy, cells, chosen[:count], cell, listed, step)
        listed = _add_worth(policy, sensor, OUT, listed)
        _insert(chosen, count, sensor)
        count += 1
        if size == 2 and count < budget:
            listed = _weigh_partners(policy, cells, sensor, listed, step)
            any_unwalked |= cells.starts[sensor + 1] - cells.starts[sensor] > _MOST_WALKED
    _clear_lists(policy, listed)
    return count


def _begin(policy: Pooled, cells: Cells, work: Work, run: int) -> None:
    tournament.begin(policy.tree)


@inlined
def _write_found(policy: Pooled, entry: int, cell: int, first: int, second: int) -> None:
    row = np.uint64(entry)
    policy.found[row, 0] = cell
    policy.found[row, 1] = first
    policy.found[row, 2] = second


@inlined
def _find_cells(policy: Pooled, cells: Cells, chosen: np.ndarray, count: int, step: int) -> int:
    """Put the cells among the `count` sensors read in `policy.found`, and return how many they are.

    To spare a branch, an entry is written for each pair tried, and is counted only if that pair was read.
    """
    if count == cells.size[0]:
        _write_found(policy, 0, leader(policy.tree, step), 0, count - 1)
        return 1
    for i in range(count):
        policy.slot[chosen[i]] = i + 1
    total = 0
    for i in range(count):
        start = cells.starts[chosen[i]]
        end = cells.starts[chosen[i] + 1]
        if cells.size[0] == 1:
            _write_found(policy, total, cells.holders[start], i, i)
            total += 1
        elif end - start > WINDOW:
            for j in range(i + 1, count):
                cell = _pair(cells, chosen[i], chosen[j])
                _write_found(policy, total, cell, i, j)
                total += cell >= 0
        else:
            for place in range(np.uint64(start), np.uint64(end)):
                j = policy.slot[np.uint64(cells.partners[place])] - 1
                _write_found(policy, total, cells.pairs[place], i, j)
                total += j > i
    for i in range(count):
        policy.slot[chosen[i]] = 0
    return total


def _observe(policy: Pooled, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    step, count = moment
    found = policy.found
    highest = 0.0
    suspect = policy.suspect[0]
    if cells.views > 1:
        policy.regress(count)
    for entry in range(_find_cells(policy, cells, work.chosen, count, step)):
        cell = np.int64(found[entry, 0])
        place = np.int64(found[entry, 1])
        work.point[1] = work.readings[place]
        work.point[-1] = work.readings[found[entry, 2]]
        scores = scoring.score_each(cells, work, cell)
        if cells.views > 1:
            scores = joint.add_view(policy.joint, cells, work, place, scores)
            policy.missed[work.chosen[place]] = work.state[EMPTY]
        else:
            scores = scoring.mixed(cells, work, scores)
        scoring.note_odds(work, cell, scores)
        tournament.file(policy.tree, cell, scoring.multiply(policy.odds[cell], work.scores, scores, step))
        evidence = scoring.climb(policy.evidence[cell], work, scores)
        policy.latest[entry] = evidence
        # The suspect is the cell with the most evidence. This arithmetic spares a branch.
        suspect += (evidence > highest) * (cell - suspect)
        highest = max(evidence, highest)
    policy.suspect[0] = suspect
    return highest


def _suspects(policy: Pooled, cells: Cells, work: Work, named: np.ndarray) -> int:
    """With joint scores, the informants that are a close second are named too."""
    count = core.name_cell(cells.sensors, policy.suspect[0], named)
    if cells.views > 1:
        read = min(policy.budget, len(cells.size))
        highest = 0.0
        for place in range(read):
            highest = max(highest, policy.latest[place])
        for other in policy.joint.informants[named[0]]:
            for place in range(read):
                is_close = policy.latest[place] > max(highest - CLOSE_SECOND, highest / 2)
                if work.chosen[place] == other and is_close and count < len(named):
                    named[count] = other
                    count += 1
    return count


class CompiledPooled(CompiledPolicy):
    """Its cells are all pairs or all single sensors."""

    parts = loop.Parts(_begin, _choose, _observe, _suspects)
    terms_per_step = 10

    def start(self, arena: Arena, model: loop.Model) -> Pooled:
        setting = self.setup.setting
        count = len(self.cells.size)
        scores = core.most_scores(self.cells)
        sensors = setting.topology.size
        most_found = min(setting.budget**2, count) + 1  # the last is written and not counted
        scores_jointly = self.cells.views > 1
        regression = joint.start(setting, self.cells)
        return Pooled(
            evidence=arena.floats(count, scores),
            odds=arena.floats(count, scores),
            tree=tournament.start(setting, arena),
            suspect=arena.integers(1),
            missed=arena.integers(sensors if scores_jointly else 0),
            passed=np.zeros(count + 1, np.int64),
            set_aside=np.zeros(count),
            slot=np.zeros(sensors, np.uint32),
            listed=np.zeros(sensors + 2, np.uint32),
            worth=np.zeros(sensors + 2),
            hidden=np.full(sensors + 2, _SIGN),
            found=np.zeros((most_found, 3), np.uint32),
            latest=np.zeros(most_found),
            joint=regression,
            regress=link(joint.regress, regression, model.work, needed=scores_jointly),
            budget=setting.budget,
        )
