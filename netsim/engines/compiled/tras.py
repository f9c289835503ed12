"""`tras`: a CUSUM per sensor and direction. The sensors with the highest are read."""

from typing import NamedTuple

import numpy as np

from netsim.detect.policy import Setting
from netsim.detect.tras import sides
from netsim.engines.compiled import core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import Cells, Work
from netsim.engines.compiled.jit import inlined


class Tras(NamedTuple):
    sums: np.ndarray  # per cell and side, its CUSUM when it was last read
    local: np.ndarray  # per cell: the highest of those, with the Δ that it has gained since
    highest: np.ndarray  # and without
    side: np.ndarray  # per hypothesis, as in `Cells.weights`
    alike: np.ndarray  # room for the scores of one side
    order: np.ndarray  # the cells with the highest statistics, best first
    budget: int
    top: int
    delta: float


def start(setting: Setting, cells: Cells, arena: Arena) -> Tras:
    count = len(cells.size)
    budget, top = min(setting.budget, count), min(setting.top, count)
    order = arena.integers(max(budget, top))
    _, examples = np.unique(cells.kind, return_index=True)
    scorer, (local, highest) = setting.scorer, arena.floats(2, count)
    side = np.concatenate(
        [sides(scorer.mixture((k,)), scorer.by_evidence) for k in cells.sensors[examples, 0].tolist()]
    )
    sums = arena.floats(count, core.most_scores(cells))
    return Tras(sums, local, highest, side, np.zeros(sums.shape[1]), order, budget, top, float(setting.delta))


@inlined
def _rank(policy: Tras) -> None:
    """By insertion. The earlier cell wins a tie."""
    local, order, most, known = policy.local, policy.order, len(policy.order), 0
    for cell in range(len(local)):
        if known == most and local[cell] <= local[order[most - 1]]:
            continue
        known = min(known + 1, most)
        slot = known - 1
        while slot and local[order[slot - 1]] < local[cell]:
            order[slot], slot = order[slot - 1], slot - 1
        order[slot] = cell


def _begin(policy: Tras, cells: Cells, work: Work, run: int) -> None:
    _rank(policy)


def _choose(policy: Tras, cells: Cells, work: Work, step: int) -> int:
    for place in range(policy.budget):
        work.chosen[place] = cells.sensors[policy.order[place], 0]
    return policy.budget


@inlined
def _update(policy: Tras, cells: Cells, work: Work, cell: int) -> None:
    count, first = scoring.score(cells, work, cell), cells.first[cells.kind[cell]]
    gained, highest = policy.local[cell] - policy.highest[cell], 0.0
    for side in range(count):
        members = 0
        for k in range(count):
            if policy.side[first + k] == side:
                policy.alike[members], members = work.scores[k], members + 1
        if members:
            evidence = policy.sums[cell, side] + gained + scoring.log_mean(policy.alike, members)
            policy.sums[cell, side] = max(evidence, 0.0)
            highest = max(highest, evidence)
    policy.highest[cell] = highest


def _observe(policy: Tras, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    local, order = policy.local, policy.order
    for place in range(policy.budget):
        work.point[1] = work.readings[place]
        _update(policy, cells, work, order[place])
    for cell in range(len(local)):
        local[cell] += policy.delta
    for place in range(policy.budget):
        local[order[place]] = policy.highest[order[place]]
    _rank(policy)
    statistic = 0.0
    for place in range(policy.top):
        statistic += local[order[place]]
    return statistic


def _suspects(policy: Tras, cells: Cells, work: Work, named: np.ndarray) -> int:
    for place in range(policy.top):
        named[place] = cells.sensors[policy.order[place], 0]
    return policy.top


loop.follows(Tras, loop.Parts(_begin, _choose, _observe, _suspects))
