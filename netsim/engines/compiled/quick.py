"""The parts of the step loop for any `QuickPolicy`. They call its compiled methods by their addresses."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from netsim.detect import quick
from netsim.detect.policy import Setting
from netsim.detect.pooled import MOST_LOG_ODDS
from netsim.detect.quick_form import FAILED, Form
from netsim.engines.compiled import core, loop, scoring
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import CELL, EMPTY, PLANTED, POLICY, SILENT, Cells, Work
from netsim.engines.compiled.jit import inlined
from netsim.engines.compiled.truth import FULL
from netsim.engines.compiled.vector import uniform

_HIGHEST = MOST_LOG_ODDS - 20  # statistic that is held against odds which stop at their limit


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
    choose: int  # the addresses of the two methods,
    observe: int
    state_at: int  # and of their two arguments
    step_at: int
    slot: np.ndarray  # per sensor while a step is made: its place among those read, from 1, or 0
    stamp: np.ndarray  # per cell, the last choice that it was part of; and last, the number of choices so far
    read: np.ndarray  # how many sensors were read
    record: np.ndarray  # the highest statistic of the run so far
    excess: np.ndarray  # in planted runs, the most by which such a high was above the log of the odds
    fault: np.ndarray  # one of `quick.FAULTS`, or 0


def start(form: Form, step_type: np.dtype, setting: Setting, cells: Cells, arena: Arena) -> Quick:
    first, record = form.state.view(np.int64), np.zeros(1, step_type)
    state = arena.integers(len(first))
    views = (record[name][0] if record[name].ndim > 1 else record[name] for name in step_type.names or ())
    return Quick(
        state,
        first,
        Step(*views),
        form.choose.address,
        form.observe.address,
        state.ctypes.data,
        record.ctypes.data,
        np.zeros(setting.topology.size, np.int64),
        np.zeros(len(cells.size) + 1, np.int64),
        np.zeros(1, np.int64),
        arena.floats(1),
        np.full(1, -math.inf),
        np.zeros(1, np.int64),
    )


def _caller(result: Any) -> Any:
    """A compiled function that calls the C function at one address on the records at two others."""

    def typed(typing_context: Any, function: Any, state: Any, step: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pointer = ir.IntType(8).as_pointer()
            shape = ir.FunctionType(context.get_value_type(result), [pointer, pointer])
            callee = builder.inttoptr(arguments[0], shape.as_pointer())
            return builder.call(callee, [builder.inttoptr(address, pointer) for address in arguments[1:]])

        return result(types.int64, types.int64, types.int64), emit

    return intrinsic(typed)


_call_choose, _call_observe = _caller(types.int64), _caller(types.float64)


@inlined
def _fail(policy: Quick, fault: int) -> None:
    policy.fault[0] = policy.fault[0] or fault


def _begin(policy: Quick, cells: Cells, work: Work, run: int) -> None:
    for place in range(len(policy.state)):
        policy.state[place] = policy.first_state[place]


def _choose(policy: Quick, cells: Cells, work: Work, number: int) -> int:
    step, count = policy.step, 0
    step.number[0] = number
    for place in range(len(step.random)):
        step.random[place] = uniform(work.counters, POLICY)
    chosen = _call_choose(policy.choose, policy.state_at, policy.step_at)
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
        if cell == work.state[PLANTED]:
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
    policy.excess[0] = max(policy.excess[0], min(statistic, _HIGHEST) - math.log(highest))


def _observe(policy: Quick, cells: Cells, work: Work, moment: tuple[int, int]) -> float:
    step = policy.step
    for place in range(step.filled[0]):
        _fill(policy, cells, work, place)
    for place in range(policy.read[0]):
        policy.slot[work.chosen[place]] = 0
    step.suspect[0] = -1
    statistic = _call_observe(policy.observe, policy.state_at, policy.step_at)
    if math.isnan(statistic):
        _fail(policy, quick.NOT_A_NUMBER)
    elif statistic == FAILED:
        _fail(policy, quick.RAISED)
    elif not -1 <= step.suspect[0] < len(cells.size):
        _fail(policy, quick.BAD_SUSPECT)
    if policy.fault[0]:
        step.suspect[0] = -1
        work.state[SILENT] = FULL + 1  # which stops the kernel
        return 0.0
    if len(work.odds) and statistic > max(policy.record[0], 1.0):  # a lower statistic bounds nothing
        _hold_against_odds(policy, cells, work, statistic)
    return statistic


def _suspects(policy: Quick, cells: Cells, work: Work, named: np.ndarray) -> int:
    if policy.step.suspect[0] >= 0:
        return core.name_cell(cells.sensors, policy.step.suspect[0], named)
    for place in range(policy.read[0]):
        named[place] = work.chosen[place]
    return policy.read[0]


loop.follows(Quick, loop.Parts(_begin, _choose, _observe, _suspects))
