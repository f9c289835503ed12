"""Round Robin CUSUM in compiled code: its parts of the shared step loop, and its choice of the quicker loops."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled import core, lanes, loop, scan, scoring, stride
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import EMPTY, USED, Cells, Out, Work
from netsim.engines.compiled.field import CLOCK_START, Decay
from netsim.engines.compiled.jit import routine
from netsim.engines.compiled.packing import link, packed
from netsim.engines.compiled.policy import CompiledPolicy, OwnLoop
from netsim.engines.compiled.stride import Progress
from netsim.engines.compiled.truth import Truth
from netsim.scenario.setup import Setup
from netsim.world.sources.model import Autoregressive


class Visit(NamedTuple):
    """The unit being visited, and the evidence of that visit."""

    sums: np.ndarray  # of each score
    unit: np.ndarray


class RoundRobin(NamedTuple):
    """The policy's tuple for the step loop."""

    visit: Visit
    stride: Callable[[bool, int, int, float], tuple[int, float]]  # `_stride_from`


def _begin(policy: RoundRobin, cells: Cells, work: Work, run: int) -> None:
    pass


def _choose(policy: RoundRobin, cells: Cells, work: Work, step: int) -> int:
    return core.choose_cell(cells, work, policy.visit.unit[0])


def _observe(policy: RoundRobin, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    unit = policy.visit.unit[0]
    scoring.point_at_chosen(work, cells.size[unit])
    statistic = scoring.visit(policy.visit.sums, work, scoring.score(cells, work, unit))
    waiting = work.state[EMPTY] and work.empty[unit]
    if statistic <= 0 and not waiting:
        policy.visit.unit[0] = unit + 1 if unit + 1 < len(cells.size) else 0
    return max(statistic, 0.0) if work.state[EMPTY] else statistic


def _suspects(policy: RoundRobin, cells: Cells, work: Work, named: np.ndarray) -> int:
    return core.name_cell(cells.sensors, policy.visit.unit[0], named)


def _stride(policy: RoundRobin, cells: Cells, work: Work, leg: loop.Leg) -> tuple[int, float]:
    return policy.stride(leg.changed, leg.step, leg.most, leg.bar)


@routine
def _stride_from(
    visit: Visit, model: loop.Model, changed: bool, step: int, most: int, bar: float
) -> tuple[int, float]:
    """Make steps of a leg by `stride.py`, and return their number and the statistic."""
    work = model.work
    start = Progress(CLOCK_START + step, work.state[USED], visit.unit[0], visit.sums[0])
    end = stride.stride(
        model.field.decay,
        model.field.separate,
        model.truth,
        changed,
        model.cells.sensors,
        model.cells.weights[0],
        work.normals,
        start,
        most,
        bar,
    )
    work.state[USED] = end.used
    visit.unit[0] = end.unit
    visit.sums[0] = end.statistic
    return end.clock - start.clock, end.statistic


class CompiledRoundRobin(CompiledPolicy):
    """Over ideal links it has three quicker loops: `scan.py` without memory, and with it `stride.py` and `lanes.py`."""

    parts = loop.Parts(_begin, _choose, _observe, _suspects, _stride)
    terms_per_step = 200

    def __init__(self, setup: Setup, cells: Cells, baseline: np.ndarray) -> None:
        super().__init__(setup, cells, baseline)
        world = setup.world
        source = world.source
        assert isinstance(source, Autoregressive)
        is_lossless = setup.network is None
        has_memory = source.memory > 0
        is_whole_from_the_start = world.course.abrupt and not (world.change_time or world.steady)
        self._scans = is_lossless and is_whole_from_the_start and not has_memory
        self.strides = is_lossless and has_memory and not world.baseline.dependence and stride.suits(cells)
        self._takes_turns = self.strides and source.noise > 0 and not world.changes

    def start(self, arena: Arena, model: loop.Model) -> RoundRobin:
        visit = Visit(sums=arena.floats(core.most_scores(self.cells)), unit=arena.integers(1))
        return RoundRobin(visit, stride=link(_stride_from, visit, model, needed=model.strides))

    def own_loop(self, out: Out) -> OwnLoop | None:
        if self._scans:
            return self._scan
        if self._takes_turns and len(out.steps) >= lanes.FEWEST_RUNS and len(out.trace) == 0:
            return self._take_turns
        return None

    def _scan(self, truth: Truth, decay: Decay, work: Work, out: Out) -> int:
        return scan.simulate(*packed(scan.start(self.cells), truth, self.cells, work, out))

    def _take_turns(self, truth: Truth, decay: Decay, work: Work, out: Out) -> int:
        empty = lanes.start(self.setup.world.topology.size)
        return lanes.simulate(*packed(empty, decay, self.cells, work, out))
