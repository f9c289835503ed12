"""Round Robin CUSUM in the shared step loop, for all that `scan.py` does not cover."""

from typing import NamedTuple

import numpy as np

from netsim.detect.policy import Setting
from netsim.engines.compiled import core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import EMPTY, USED, Cells, Work
from netsim.engines.compiled.field import CLOCK_START, Decay, Separate
from netsim.engines.compiled.stride import Progress, stride
from netsim.engines.compiled.truth import Truth


class RoundRobin(NamedTuple):
    sums: np.ndarray  # of each score in this visit
    unit: np.ndarray


def start(setting: Setting, cells: Cells, arena: Arena) -> RoundRobin:
    return RoundRobin(arena.floats(core.most_scores(cells)), arena.integers(1))


def _begin(policy: RoundRobin, cells: Cells, work: Work, run: int) -> None:
    pass


def _choose(policy: RoundRobin, cells: Cells, work: Work, step: int) -> int:
    return core.choose_cell(cells, work, policy.unit[0])


def _observe(policy: RoundRobin, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    unit = policy.unit[0]
    scoring.point_at_chosen(work, cells.size[unit])
    statistic = scoring.visit(policy.sums, work, scoring.score(cells, work, unit))
    waiting = work.state[EMPTY] and work.empty[unit]
    if statistic <= 0 and not waiting:
        policy.unit[0] = unit + 1 if unit + 1 < len(cells.size) else 0
    return max(statistic, 0.0) if work.state[EMPTY] else statistic


def _suspects(policy: RoundRobin, cells: Cells, work: Work, named: np.ndarray) -> int:
    return core.name_cell(cells.sensors, policy.unit[0], named)


def _stride(
    policy: RoundRobin, cells: Cells, work: Work, given: tuple[Truth, Decay, Separate, loop.Leg]
) -> tuple[int, float]:
    truth, decay, separate, leg = given
    start = Progress(CLOCK_START + leg.step, work.state[USED], policy.unit[0], policy.sums[0])
    end = stride(
        decay,
        separate,
        truth,
        leg.changed,
        cells.sensors,
        cells.weights[0],
        work.normals,
        start,
        leg.most,
        leg.bar,
    )
    work.state[USED] = end.used
    policy.unit[0] = end.unit
    policy.sums[0] = end.statistic
    return end.clock - start.clock, end.statistic


loop.follows(RoundRobin, loop.Parts(_begin, _choose, _observe, _suspects, _stride))
