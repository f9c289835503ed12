"""The parts of the step loop for any `QuickPolicy`. They call its compiled methods by their addresses."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from netsim.detect import quick
from netsim.detect.policy import Setting
from netsim.detect.pooled import MOST_BOUNDED
from netsim.detect.quick_form import FAILED, compiled_form
from netsim.engines.compiled import ahead, core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import BLOCK, CELL, EMPTY, POLICY, SILENT, TILTED, Cells, Work
from netsim.engines.compiled.jit import inlined
from netsim.engines.compiled.scan import list_affected
from netsim.engines.compiled.truth import FULL, Truth
from netsim.engines.compiled.vector import uniform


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
    excess: np.ndarray  # in planted runs, the most by which such a high was above the log of the odds
    fault: np.ndarray  # one of `quick.FAULTS`, or 0
    handed_over: np.ndarray  # whether `_stride` has made the next step's choice
    marked: np.ndarray  # the last run, counted from 1, for which the sets that its change touches were marked
    places: np.ndarray  # in which to list those


def _views(record: np.ndarray) -> list[np.ndarray]:
    """Of the fields of an array of one record. A number is an array of one."""
    return [record[name][0] if record[name].ndim > 1 else record[name] for name in record.dtype.names or ()]


def starter(policy: type[quick.QuickPolicy], setting: Setting, strides: bool) -> Callable[..., Quick]:
    """Compile the policy, and return the function that sets it up for a block of runs."""
    form, step_type = compiled_form(policy, setting), quick.step_type(policy, setting)
    block_type = ahead.block_type(step_type, policy.watched(setting).count if strides else 0)
    ahead_loop = ahead.loop_for(form, step_type, block_type) if strides else None

    def start(setting: Setting, cells: Cells, arena: Arena) -> Quick:
        first = form.state.view(np.int64)
        state = arena.integers(len(first))
        step, block = np.zeros(1, step_type), np.zeros(1, block_type)
        block["used"] = BLOCK
        return Quick(
            state=state,
            first_state=first,
            step=Step(*_views(step)),
            block=ahead.Block(*_views(block)),
            choose=form.choose.address,
            observe=form.observe.address,
            loop=ahead_loop.address if ahead_loop else 0,
            state_at=state.ctypes.data,
            step_at=step.ctypes.data,
            block_at=block.ctypes.data,
            slot=np.zeros(setting.topology.size, np.int64),
            stamp=np.zeros(len(cells.size) + 1, np.int64),
            read=np.zeros(1, np.int64),
            record=arena.floats(1),
            excess=np.full(1, -math.inf),
            fault=np.zeros(1, np.int64),
            handed_over=np.zeros(1, np.int64),
            marked=np.zeros(1, np.int64),
            places=np.zeros(len(cells.size) + 1 if strides else 0, np.int64),
        )

    return start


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
    policy.fault[0] = policy.fault[0] or fault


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
    step, count = policy.step, 0
    chosen = policy.block.chosen[0] if policy.handed_over[0] else _ask(policy, work, number)
    policy.handed_over[0] = False
    if not 0 <= chosen <= len(step.sets):
        _fail(policy, quick.RAISED if chosen == FAILED else quick.BAD_COUNT)
        chosen = 0
    policy.stamp[-1] += 1
    work.state[CELL] = len(cells.size)  # a change is planted only on a cell that is scored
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
                work.chosen[count], count = sensor, count + 1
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
        step.readings[place, member] = work.point[member + 1] = reading
    count = scoring.score_each(cells, work, cell)
    for k in range(step.scores.shape[1]):
        step.scores[place, k] = (
            work.scores[k] if k < count and work.scores[k] > scoring.DROPPED else -math.inf
        )
    step.is_empty[place] = work.state[EMPTY]
    if work.state[EMPTY]:
        step.score[place] = step.scores[place, 0]
        return
    step.score[place] = scoring.log_mean(work.scores, count)
    if not cells.separate:
        work.scores[0], count = step.score[place], 1
    scoring.note_odds(work, cell, count)


@inlined
def _hold_against_odds(policy: Quick, cells: Cells, work: Work, statistic: float) -> None:
    """Planted runs give the ARL only if the odds of the sets just read bound the statistic."""
    step, highest = policy.step, 1e-300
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


def _stride(
    policy: Quick, cells: Cells, work: Work, given: tuple[Truth, Any, Any, loop.Leg]
) -> tuple[int, float]:
    """Steps by `ahead.py`, up to the end of a block. A choice that it cannot serve is handed over to `_choose`."""
    truth, _, _, leg = given
    block = policy.block
    if policy.handed_over[0] or leg.most <= 0:
        return 0, 0.0
    if leg.changed:
        _mark_touched(policy, truth, cells, leg.run)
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


loop.follows(Quick, loop.Parts(_begin, _choose, _observe, _suspects, _stride))
