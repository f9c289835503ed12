"""`cyclic`, `random` and `full`: one CUSUM per cell."""

from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from netsim.detect.family import Family
from netsim.engines.compiled import core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import POLICY, Cells, Work
from netsim.engines.compiled.policy import CompiledPolicy
from netsim.engines.compiled.vector import uniform
from netsim.world.topology import Unit

_CYCLIC, _RANDOM, _FULL = range(3)


class Bank(NamedTuple):
    """A CUSUM for each cell and score. The three policies share this tuple, and so one compiled loop."""

    evidence: np.ndarray
    suspect: np.ndarray  # the cell last read, or of all the cells that with the most evidence
    turn: np.ndarray  # the place in the family that was read last
    cell_of: np.ndarray  # per place in the family, the cell that holds its CUSUM
    reads: int  # _CYCLIC, _RANDOM or _FULL


@lru_cache(maxsize=2)
def _first_places(units: Family) -> np.ndarray:
    """Per place in the family, the first that has the same unit. A unit listed several times has one CUSUM."""
    if not units.may_repeat:
        return np.arange(units.count, dtype=np.int64)
    first: dict[Unit, int] = {}
    return np.array([first.setdefault(unit, place) for place, unit in enumerate(units)], np.int64)


def _begin(policy: Bank, cells: Cells, work: Work, run: int) -> None:
    policy.suspect[0] = -1
    policy.turn[0] = -1
    for place in range(len(work.chosen)):  # `full` reads these at every step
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
    everything = policy.reads == _FULL
    first = policy.suspect[0]
    end = first + 1
    if everything:
        first = 0
        end = len(cells.size)
    highest = -1.0
    for cell in range(first, end):
        for place in range(cells.size[cell]):
            work.point[place + 1] = work.readings[cells.sensors[cell, place] if everything else place]
        evidence = scoring.climb(policy.evidence[cell], work, scoring.score(cells, work, cell))
        if evidence > highest:
            policy.suspect[0] = cell
            highest = evidence
    return highest


def _suspects(policy: Bank, cells: Cells, work: Work, named: np.ndarray) -> int:
    return core.name_cell(cells.sensors, policy.suspect[0], named)


class _CompiledBank(CompiledPolicy):
    parts = loop.Parts(_begin, _choose, _observe, _suspects)
    reads: ClassVar[int]

    def start(self, arena: Arena, model: loop.Model) -> Bank:
        return Bank(
            evidence=arena.floats(len(self.cells.size), core.most_scores(self.cells)),
            suspect=arena.integers(1),
            turn=arena.integers(1),
            cell_of=self._cell_of(),
            reads=self.reads,
        )

    def _cell_of(self) -> np.ndarray:
        return _first_places(self.setup.setting.units)


class CompiledCyclic(_CompiledBank):
    """Reads the units in turn."""

    reads = _CYCLIC


class CompiledRandom(_CompiledBank):
    """Reads a unit drawn afresh at each step."""

    reads = _RANDOM


class CompiledFull(_CompiledBank):
    """Reads every sensor at every step."""

    reads = _FULL

    def _cell_of(self) -> np.ndarray:
        return np.zeros(0, np.int64)
