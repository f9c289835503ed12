"""`tras`: a CUSUM per sensor and direction. The sensors with the highest are read."""

from typing import NamedTuple

import numpy as np

from netsim.detect.tras import sides
from netsim.engines.compiled import core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import Cells, Work
from netsim.engines.compiled.jit import inlined
from netsim.engines.compiled.policy import CompiledPolicy
from netsim.scenario.setup import Setup


class Tras(NamedTuple):
    """The sensors' CUSUMs, and their ranking."""

    sums: np.ndarray  # per cell and side, its CUSUM when it was last read
    local: np.ndarray  # per cell: the highest of those, with the Δ that it has gained since
    highest: np.ndarray  # and without
    side: np.ndarray  # per hypothesis, as in `Cells.weights`
    alike: np.ndarray  # room for the scores of one side
    order: np.ndarray  # the cells with the highest statistics, best first
    budget: int
    top: int
    delta: float


@inlined
def _rank(policy: Tras) -> None:
    """Put the cells with the highest statistics in `order`, by insertion. The earlier cell wins a tie."""
    local = policy.local
    order = policy.order
    most = len(order)
    known = 0
    for cell in range(len(local)):
        if known == most and local[cell] <= local[order[most - 1]]:
            continue
        known = min(known + 1, most)
        slot = known - 1
        while slot and local[order[slot - 1]] < local[cell]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = cell


def _begin(policy: Tras, cells: Cells, work: Work, run: int) -> None:
    _rank(policy)


def _choose(policy: Tras, cells: Cells, work: Work, step: int) -> int:
    for place in range(policy.budget):
        work.chosen[place] = cells.sensors[policy.order[place], 0]
    return policy.budget


@inlined
def _update(policy: Tras, cells: Cells, work: Work, cell: int) -> None:
    """Score a cell that was read, and add to the CUSUM of each side its score and the Δ gained since the last."""
    count = scoring.score(cells, work, cell)
    first = cells.first[cells.kind[cell]]
    gained = policy.local[cell] - policy.highest[cell]
    highest = 0.0
    for side in range(count):
        members = 0
        for k in range(count):
            if policy.side[first + k] == side:
                policy.alike[members] = work.scores[k]
                members += 1
        if members:
            evidence = policy.sums[cell, side] + gained + scoring.log_mean(policy.alike, members)
            policy.sums[cell, side] = max(evidence, 0.0)
            highest = max(highest, evidence)
    policy.highest[cell] = highest


def _observe(policy: Tras, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    local = policy.local
    order = policy.order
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


class CompiledTras(CompiledPolicy):
    """It mixes the hypotheses of each direction itself, so it always takes their scores separately."""

    parts = loop.Parts(_begin, _choose, _observe, _suspects)
    forgiving = False

    @staticmethod
    def keeps_scores_separate(setup: Setup) -> bool:
        return True

    def start(self, arena: Arena, model: loop.Model) -> Tras:
        setting = self.setup.setting
        count = len(self.cells.size)
        scores = core.most_scores(self.cells)
        budget = min(setting.budget, count)
        top = min(setting.top, count)
        return Tras(
            sums=arena.floats(count, scores),
            local=arena.floats(count),
            highest=arena.floats(count),
            side=self._sides(),
            alike=np.zeros(scores),
            order=arena.integers(max(budget, top)),
            budget=budget,
            top=top,
            delta=float(setting.delta),
        )

    def _sides(self) -> np.ndarray:
        """`Tras.side`, from one sensor of each kind."""
        scorer = self.setup.setting.scorer
        _, examples = np.unique(self.cells.kind, return_index=True)
        sensors = self.cells.sensors[examples, 0].tolist()
        return np.concatenate([sides(scorer.mixture((sensor,)), scorer.by_evidence) for sensor in sensors])
