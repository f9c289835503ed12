"""`cyclic`, `random` and `full`: one CUSUM per cell."""

from typing import NamedTuple

import numpy as np

from netsim.detect.policy import Setting
from netsim.engines.compiled import core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import POLICY, Cells, Work
from netsim.engines.compiled.vector import uniform

_CYCLIC, _RANDOM, _FULL = range(3)


class Bank(NamedTuple):
    evidence: np.ndarray
    suspect: np.ndarray  # the cell last read, or of all the cells that with the most evidence
    reads: int


def cyclic(setting: Setting, cells: Cells, arena: Arena) -> Bank:
    return Bank(arena.floats(len(cells.size), core.most_scores(cells)), arena.integers(1), _CYCLIC)


def at_random(setting: Setting, cells: Cells, arena: Arena) -> Bank:
    return cyclic(setting, cells, arena)._replace(reads=_RANDOM)


def full(setting: Setting, cells: Cells, arena: Arena) -> Bank:
    return cyclic(setting, cells, arena)._replace(reads=_FULL)


def _begin(policy: Bank, cells: Cells, work: Work, run: int) -> None:
    policy.suspect[0] = -1
    for place in range(len(work.chosen)):
        work.chosen[place] = place


def _choose(policy: Bank, cells: Cells, work: Work, step: int) -> int:
    if policy.reads == _FULL:
        return len(work.chosen)
    unit = policy.suspect[0] + 1
    if policy.reads == _RANDOM:
        unit = int(uniform(work.counters, POLICY) * len(cells.size))
    policy.suspect[0] = unit if unit < len(cells.size) else 0
    return core.choose_cell(cells, work, policy.suspect[0])


def _observe(policy: Bank, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    everything, highest = policy.reads == _FULL, -1.0
    for cell in range(len(cells.size)) if everything else range(policy.suspect[0], policy.suspect[0] + 1):
        for place in range(cells.size[cell]):
            work.point[place + 1] = work.readings[cells.sensors[cell, place] if everything else place]
        evidence = scoring.climb(policy.evidence[cell], work, scoring.score(cells, work, cell))
        if evidence > highest:
            policy.suspect[0], highest = cell, evidence
    return highest


def _suspects(policy: Bank, cells: Cells, work: Work, named: np.ndarray) -> int:
    return core.name_cell(cells.sensors, policy.suspect[0], named)


loop.follows(Bank, loop.Parts(_begin, _choose, _observe, _suspects))
