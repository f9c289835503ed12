"""The step loop that the compiled policies share: choose, draw, carry, score, note.

A policy is a named tuple of its arrays and its functions, registered with `follows`. Numba picks the
functions by the tuple's type as it compiles, so each policy gets a loop of its own with no call in it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from netsim.engines.compiled import blame, core, field, laws
from netsim.engines.compiled.core import CELL, CHANNEL, POLICY, SILENT, STEP, TILTED, Cells, Out, Work
from netsim.engines.compiled.field import Decay, Field, Separate
from netsim.engines.compiled.jit import INLINE, called, inlined
from netsim.engines.compiled.radio import BY_CHANCE, BY_OUTAGE, IDEAL, Radio, carry, route_is_up
from netsim.engines.compiled.truth import Truth
from netsim.engines.compiled.vector import uniform


class Leg(NamedTuple):
    """Steps in which the correlations stay as they are and no trace is kept."""

    changed: bool  # whether they come after a change
    step: int  # the last before them
    most: int
    bar: float  # the next level
    run: int


def _no_stride(
    policy: Any, cells: Cells, work: Work, given: tuple[Truth, Decay, Separate, Leg]
) -> tuple[int, float]:
    return 0, 0.0


class Parts(NamedTuple):
    """Each is called with the policy's tuple, the cells, the work, and one more argument."""

    begin: Callable[..., None]  # the run's number: set up what is not 0 at the start
    choose: Callable[..., int]  # the step: fill `work.chosen`, and return how many there are
    observe: Callable[..., float]  # the step and the count: score `work.readings`, return the statistic
    suspects: Callable[..., int]  # an array: put the sensors that an alarm names in it, and return how many
    # The truth, the field's decay and state, and a leg: make any of the leg's first steps in a quicker loop, and
    # return their number and the statistic.
    stride: Callable[..., tuple[int, float]] = _no_stride


class Model(NamedTuple):
    truth: Truth
    cells: Cells
    work: Work
    radio: Radio
    out: Out
    field: Field
    history: blame.History
    strides: bool  # whether the policy's `stride` suits the scenario
    longest_silence: int  # after so many empty steps in a row, the kernel stops


class Stretch(NamedTuple):
    """Some steps of one run."""

    run: int
    step: int  # the last before them
    until: int
    level: int  # the levels that count as reached
    change_time: int
    tilted: int  # the cell that has a planted change, or −1,
    hypothesis: float  # and as a share of its hypotheses, which one


_PARTS: dict[type, Parts] = {}


def follows(state: type, parts: Parts) -> None:
    _PARTS[state] = parts


def _of_the_policy(name: str) -> Callable[..., Any]:
    def part(policy: Any, cells: Any, work: Any, given: Any) -> Any:
        raise NotImplementedError("it exists in compiled code only")

    @overload(part, jit_options=INLINE, strict=False)
    def _select(policy: Any, cells: Any, work: Any, given: Any) -> Callable[..., Any]:
        return getattr(_PARTS[policy.instance_class], name)

    return part


begin, _choose, _observe, suspects, _stride = map(_of_the_policy, Parts._fields)


@inlined
def _chosen_anew(work: Work, count: int) -> bool:
    """Aiming can cost the cube of the count, and a policy often reads the same sensors again."""
    anew = False
    for place in range(count):
        anew |= work.aimed[place] != work.chosen[place]
        work.aimed[place] = work.chosen[place]
    return anew


@inlined
def _tilt(truth: Truth, cells: Cells, work: Work, stretch: Stretch, count: int) -> None:
    """A score that mixes at each step is the likelihood ratio of a hypothesis drawn afresh at each."""
    cell, kind = stretch.tilted, cells.kind[stretch.tilted]
    view, share = divmod(stretch.hypothesis * cells.views, 1.0)
    if not cells.separate:
        share = uniform(work.counters, POLICY)
    # In the second view the other sensors stay as they are.
    others_follow = truth.baseline[: 0 if view else len(truth.baseline)]
    start = cells.first[kind] + kind
    after = cells.laws[start + 1 + int(share * (cells.first[kind + 1] - cells.first[kind]))]
    sensors = cells.sensors[cell, : cells.size[cell]]
    laws.tilt(
        cells.laws[start], after, sensors, others_follow, work.chosen[:count], work.readings, work.spare
    )


@inlined
def _leg(truth: Truth, stretch: Stretch, step: int, bar: float) -> Leg:
    """The steps after `step` that a policy may make in a loop of its own. There may be none."""
    most = stretch.until - step
    changed = False
    if step < stretch.change_time:
        most = min(most, stretch.change_time - step)
    elif truth.grouped and step - stretch.change_time < truth.settled:
        most = 0
    else:
        changed = truth.grouped or truth.marginal
    return Leg(changed, step, most, bar, stretch.run)


@called
def advance(policy: Any, model: Model, stretch: Stretch) -> tuple[int, int]:
    """Make the steps, or those up to the threshold. Returns the last step and the levels reached; the step is −1
    if the kernel is to stop."""
    truth, cells, work, radio, out = model.truth, model.cells, model.work, model.radio, model.out
    step, level, last_count = stretch.step, stretch.level, -1
    work.state[TILTED] = stretch.tilted
    normals = field.Normals(work.normals, work.state, work.counters)
    while step < stretch.until and level < len(out.levels):
        if work.stop[0] or work.state[SILENT] > model.longest_silence:
            return -1, level
        if model.strides:
            leg = _leg(truth, stretch, step, out.levels[level])
            made, statistic = _stride(
                policy, cells, work, (truth, model.field.decay, model.field.separate, leg)
            )
            if made:
                step += made
                level = core.note(out, work, stretch.run, step, 0, statistic, level)
                continue
        step += 1
        age, work.state[STEP] = max(step - stretch.change_time, 0), step
        count = _choose(policy, cells, work, step)
        if model.field.decay.memory:
            field.read(
                model.field, truth, work.chosen[:count], work.readings, normals, stretch.run, step, age
            )
        else:
            if _chosen_anew(work, count) or count != last_count or 0 < age <= truth.settled:
                core.aim(truth, work, count, age)
            core.draw(truth, work, count, age)
        if stretch.tilted >= 0 and (work.state[CELL] < 0 or work.state[CELL] == stretch.tilted):
            _tilt(truth, cells, work, stretch, count)
        if radio.mode == BY_CHANCE:
            for place in range(count):
                if uniform(work.counters, CHANNEL) >= radio.answers[work.chosen[place]]:
                    work.readings[place] = math.nan
        elif radio.mode == BY_OUTAGE:
            for place in range(count):
                if not route_is_up(radio, work.counters, step, work.chosen[place]):
                    work.readings[place] = math.nan
        elif radio.mode != IDEAL:
            carry(radio, work.counters, step, work.chosen[:count], work.readings)
        if len(model.history.steps):
            blame.record(model.history, step, work.chosen, work.readings, count)
        work.state[SILENT] += 1
        statistic = _observe(policy, cells, work, (step, count))
        level, last_count = core.note(out, work, stretch.run, step, count, statistic, level), count
    out.spent[0] += step - stretch.step
    return step, level
