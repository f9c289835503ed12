"""The parts of the step loop for any `QuickPolicy`. They call its compiled methods by their addresses."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from netsim.detect import quick
from netsim.detect.pooled import MOST_BOUNDED
from netsim.detect.quick_form import FAILED, compiled_form
from netsim.engines.compiled import ahead, core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import BLOCK, CELL, EMPTY, POLICY, SILENT, TILTED, Cells, Work
from netsim.engines.compiled.jit import inlined
from netsim.engines.compiled.policy import CompiledPolicy
from netsim.engines.compiled.scan import list_affected
from netsim.engines.compiled.truth import FULL, Truth
from netsim.engines.compiled.vector import uniform
from netsim.scenario.setup import Setup


class Step(NamedTuple):
    """Views of the fields of the step's record."""

    number: np.ndarray
    random: np.ndarray
    suspect: np.ndarray
    filled: np.ndarray  # its `count`
    sets: np.ndarray
    readings: np.ndarray
    score: np.ndarray
    scores: np.ndarray
    is_empty: np.ndarray


class Quick(NamedTuple):
    """A quick policy's records and methods, and what it takes to check its steps."""

    state: np.ndarray  # the policy's record, as integers
    first_state: np.ndarray
    step: Step
    block: ahead.Block
    choose: int  # the addresses of the two methods and of the loop over a block,
    observe: int
    loop: int
    state_at: int  # and of their arguments
    step_at: int
    block_at: int
    slot: np.ndarray  # per sensor while a step is made: its place among those read, from 1, or 0
    stamp: np.ndarray  # per cell, the last choice that it was part of; and last, the number of choices so far
    read: np.ndarray  # how many sensors were read
    record: np.ndarray  # the highest statistic of the run so far
    excess: np.ndarray  # in tilted runs, the most by which such a high was above the log of the odds
    fault: np.ndarray  # one of `quick.FAULTS`, or 0
    handed_over: np.ndarray  # whether `_stride` has made the next step's choice
    marked: np.ndarray  # the last run, counted from 1, for which the sets that its change touches were marked
    places: np.ndarray  # in which to list those


def _views(record: np.ndarray) -> list[np.ndarray]:
    """Of the fields of an array of one record. A number is an array of one."""
    return [record[name][0] if record[name].ndim > 1 else record[name] for name in record.dtype.names or ()]


def _emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Call the C function at the first address on the records at the others."""
    pointer = ir.IntType(8).as_pointer()
    records = [builder.inttoptr(address, pointer) for address in arguments[1:]]
    shape = ir.FunctionType(context.get_value_type(signature.return_type), [pointer] * len(records))
    return builder.call(builder.inttoptr(arguments[0], shape.as_pointer()), records)


_intrinsic: Callable[..., Any] = intrinsic  # what it makes is called without the typing context


@_intrinsic
def _call_choose(typing_context: Any, function: Any, state: Any, step: Any) -> Any:
    return types.int64(function, state, step), _emit_call


@_intrinsic
def _call_observe(typing_context: Any, function: Any, state: Any, step: Any) -> Any:
    return types.float64(function, state, step), _emit_call


@_intrinsic
def _call_loop(typing_context: Any, function: Any, state: Any, step: Any, block: Any) -> Any:
    return types.int64(function, state, step, block), _emit_call


@inlined
def _fail(policy: Quick, fault: int) -> None:
    """Note that the policy broke a rule, unless it has broken one already."""
    if policy.fault[0] == 0:
        policy.fault[0] = fault


def _begin(policy: Quick, cells: Cells, work: Work, run: int) -> None:
    for place in range(len(policy.state)):
        policy.state[place] = policy.first_state[place]


@inlined
def _ask(policy: Quick, work: Work, number: int) -> int:
    """What the policy's `choose` returns for this step."""
    step = policy.step
    step.number[0] = number
    for place in range(len(step.random)):
        step.random[place] = uniform(work.counters, POLICY)
    return _call_choose(policy.choose, policy.state_at, policy.step_at)


def _choose(policy: Quick, cells: Cells, work: Work, number: int) -> int:
    """Ask the policy for its sets, check them, and choose their sensors."""
    step = policy.step
    count = 0
    chosen = policy.block.chosen[0] if policy.handed_over[0] else _ask(policy, work, number)
    policy.handed_over[0] = False
    if not 0 <= chosen <= len(step.sets):
        _fail(policy, quick.RAISED if chosen == FAILED else quick.BAD_COUNT)
        chosen = 0
    policy.stamp[-1] += 1
    work.state[CELL] = len(cells.size)  # no cell: only one that is scored may be tilted
    for place in range(chosen):
        cell = step.sets[place]
        if not 0 <= cell < len(cells.size) or policy.stamp[cell] == policy.stamp[-1]:
            _fail(policy, quick.BAD_SET)
            break
        policy.stamp[cell] = policy.stamp[-1]
        if cell == work.state[TILTED]:
            work.state[CELL] = cell
        for member in range(cells.size[cell]):
            sensor = cells.sensors[cell, member]
            if policy.slot[sensor] == 0 and count == len(work.chosen):
                _fail(policy, quick.OVER_BUDGET)
            elif policy.slot[sensor] == 0:
                work.chosen[count] = sensor
                count += 1
                policy.slot[sensor] = count
    step.filled[0] = 0 if policy.fault[0] else chosen
    policy.read[0] = count
    return count


@inlined
def _fill(policy: Quick, cells: Cells, work: Work, place: int) -> None:
    """Score one of the sets chosen, and write its row of the step."""
    step = policy.step
    cell = step.sets[place]
    for member in range(step.readings.shape[1]):
        reading = math.nan
        if member < cells.size[cell]:
            reading = work.readings[policy.slot[cells.sensors[cell, member]] - 1]
        step.readings[place, member] = reading
        work.point[member + 1] = reading
    count = scoring.score_each(cells, work, cell)
    for k in range(step.scores.shape[1]):
        has_a_score = k < count and work.scores[k] > scoring.DROPPED
        step.scores[place, k] = work.scores[k] if has_a_score else -math.inf
    step.is_empty[place] = work.state[EMPTY]
    if work.state[EMPTY]:
        step.score[place] = step.scores[place, 0]
        return
    step.score[place] = scoring.log_mean(work.scores, count)
    if not cells.separate:
        work.scores[0] = step.score[place]
        count = 1
    scoring.note_odds(work, cell, count)


@inlined
def _hold_against_odds(policy: Quick, cells: Cells, work: Work, statistic: float) -> None:
    """Note how far a new high of the statistic is above the log of the odds of the sets just read.

    Tilted runs give the ARL only if those odds bound it.
    """
    step = policy.step
    highest = 1e-300
    for cell in step.sets[: step.filled[0]]:
        count = cells.first[cells.kind[cell] + 1] - cells.first[cells.kind[cell]] if cells.separate else 1
        total = 0.0
        for k in range(count):
            total += work.odds[cell, k]
        highest = max(highest, total / count + step.number[0])
    policy.record[0] = statistic
    policy.excess[0] = max(policy.excess[0], min(statistic, MOST_BOUNDED) - math.log(highest))


@inlined
def _checked(policy: Quick, cells: Cells, work: Work, statistic: float) -> float:
    """The statistic; or 0 if the step broke a rule, and then the kernel stops."""
    step = policy.step
    if math.isnan(statistic):
        _fail(policy, quick.NOT_A_NUMBER)
    elif statistic == FAILED:
        _fail(policy, quick.RAISED)
    elif not -1 <= step.suspect[0] < len(cells.size):
        _fail(policy, quick.BAD_SUSPECT)
    if policy.fault[0]:
        step.suspect[0] = -1
        work.state[SILENT] = FULL + 1
        return 0.0
    return statistic


def _observe(policy: Quick, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    for place in range(policy.step.filled[0]):
        _fill(policy, cells, work, place)
    for place in range(policy.read[0]):
        policy.slot[work.chosen[place]] = 0
    policy.step.suspect[0] = -1
    statistic = _checked(policy, cells, work, _call_observe(policy.observe, policy.state_at, policy.step_at))
    if len(work.odds) and statistic > max(policy.record[0], 1.0):  # a lower statistic bounds nothing
        _hold_against_odds(policy, cells, work, statistic)
    return statistic


@inlined
def _mark_touched(policy: Quick, truth: Truth, cells: Cells, run: int) -> None:
    """Once for each run, mark the sets that its change touches."""
    if policy.marked[0] != run + 1:
        for cell in policy.places[: list_affected(truth, cells, run, policy.places)]:
            policy.block.touched_in[cell] = run + 1
        policy.marked[0] = run + 1


def _stride(policy: Quick, cells: Cells, work: Work, leg: loop.Leg) -> tuple[int, float]:
    """Steps by `ahead.py`, up to the end of a block. A choice that it cannot serve is handed over to `_choose`."""
    block = policy.block
    if policy.handed_over[0] or leg.most <= 0:
        return 0, 0.0
    if leg.changed:
        _mark_touched(policy, leg.truth, cells, leg.run)
    if block.used[0] == BLOCK:
        ahead.refill(block, cells.weights, work.counters)
    block.run[0] = leg.run + 1 if leg.changed else -1
    block.end[0] = min(block.used[0] + leg.most, BLOCK)
    block.bar[0] = leg.bar
    policy.step.number[0] = leg.step
    ending = _call_loop(policy.loop, policy.state_at, policy.step_at, policy.block_at)
    made = policy.step.number[0] - leg.step
    if ending == FAILED:
        return made, _checked(policy, cells, work, FAILED)
    if ending == ahead.AT_CHOICE:
        policy.handed_over[0] = True
        return made - 1, block.statistic[0]
    policy.read[0] = core.choose_cell(cells, work, policy.step.sets[0])
    return made, _checked(policy, cells, work, block.statistic[0])


def _suspects(policy: Quick, cells: Cells, work: Work, named: np.ndarray) -> int:
    if policy.step.suspect[0] >= 0:
        return core.name_cell(cells.sensors, policy.step.suspect[0], named)
    for place in range(policy.read[0]):
        named[place] = work.chosen[place]
    return policy.read[0]


class CompiledQuick(CompiledPolicy):
    """Building it compiles the two methods of the scenario's `QuickPolicy`."""

    parts = loop.Parts(_begin, _choose, _observe, _suspects, _stride)

    def __init__(self, setup: Setup, cells: Cells, baseline: np.ndarray) -> None:
        super().__init__(setup, cells, baseline)
        policy = setup.policy
        setting = setup.setting
        assert issubclass(policy, quick.QuickPolicy)
        self._policy = policy
        steps_are_independent = not (setup.network or setup.world.source.memory or len(baseline))
        self.strides = steps_are_independent and policy.scored_per_step(setting) == 1 and ahead.suits(cells)
        self._form = compiled_form(policy, setting)
        self._step_type = quick.step_type(policy, setting)
        self._block_type = ahead.block_type(
            self._step_type, policy.watched(setting).count if self.strides else 0
        )
        self._loop = ahead.loop_for(self._form, self._step_type, self._block_type) if self.strides else None

    def start(self, arena: Arena, model: loop.Model) -> Quick:
        sets = len(self.cells.size)
        first_state = self._form.state.view(np.int64)
        state = arena.integers(len(first_state))
        step = np.zeros(1, self._step_type)
        block = np.zeros(1, self._block_type)
        block["used"] = BLOCK
        return Quick(
            state=state,
            first_state=first_state,
            step=Step(*_views(step)),
            block=ahead.Block(*_views(block)),
            choose=self._form.choose.address,
            observe=self._form.observe.address,
            loop=self._loop.address if self._loop else 0,
            state_at=state.ctypes.data,
            step_at=step.ctypes.data,
            block_at=block.ctypes.data,
            slot=np.zeros(self.setup.setting.topology.size, np.int64),
            stamp=np.zeros(sets + 1, np.int64),
            read=np.zeros(1, np.int64),
            record=arena.floats(1),
            excess=np.full(1, -math.inf),
            fault=np.zeros(1, np.int64),
            handed_over=np.zeros(1, np.int64),
            marked=np.zeros(1, np.int64),
            places=np.zeros(sets + 1 if self.strides else 0, np.int64),
        )

    def check(self, state: Quick) -> None:
        if state.fault[0]:
            raise quick.fault_of(self._policy, state.fault[0])

    def excess(self, state: Quick) -> float:
        return float(state.excess[0])
