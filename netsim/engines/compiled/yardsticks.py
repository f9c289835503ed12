"""`cyclic`, `random` and `full`: one CUSUM per cell."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.detect.family import Family, Listed
from netsim.detect.policy import Setting
from netsim.engines.compiled import core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import POLICY, Cells, Work
from netsim.engines.compiled.vector import uniform
from netsim.world.topology import Unit

_CYCLIC, _RANDOM, _FULL = range(3)


class Bank(NamedTuple):
    evidence: np.ndarray
    suspect: np.ndarray  # the cell last read, or of all the cells that with the most evidence
    turn: np.ndarray  # the place in the family that was read last
    cell_of: np.ndarray  # each place
    reads: int


@lru_cache(maxsize=2)
def _first_places(units: Family) -> np.ndarray:
    """A unit that is listed several times has one CUSUM, at its first place."""
    if not isinstance(units, Listed):
        return np.arange(units.count, dtype=np.int64)
    first: dict[Unit, int] = {}
    return np.array([first.setdefault(unit, place) for place, unit in enumerate(units)], np.int64)


def _bank(cells: Cells, arena: Arena, cell_of: np.ndarray, reads: int) -> Bank:
    evidence = arena.floats(len(cells.size), core.most_scores(cells))
    return Bank(evidence, arena.integers(1), arena.integers(1), cell_of, reads)


def cyclic(setting: Setting, cells: Cells, arena: Arena) -> Bank:
    return _bank(cells, arena, _first_places(setting.units), _CYCLIC)


def at_random(setting: Setting, cells: Cells, arena: Arena) -> Bank:
    return _bank(cells, arena, _first_places(setting.units), _RANDOM)


def full(setting: Setting, cells: Cells, arena: Arena) -> Bank:
    return _bank(cells, arena, np.zeros(0, np.int64), _FULL)


def _begin(policy: Bank, cells: Cells, work: Work, run: int) -> None:
    policy.suspect[0] = policy.turn[0] = -1
    for place in range(len(work.chosen)):
        work.chosen[place] = place


def _choose(policy: Bank, cells: Cells, work: Work, step: int) -> int:
    if policy.reads == _FULL:
        return len(work.chosen)
    unit = policy.turn[0] + 1
    if policy.reads == _RANDOM:
        unit = int(uniform(work.counters, POLICY) * len(cells.size))
    policy.turn[0] = unit if unit < len(cells.size) else 0
    policy.suspect[0] = policy.cell_of[policy.turn[0]]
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
