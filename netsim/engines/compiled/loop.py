"""The step loop that the compiled policies share: choose, draw, carry, score, note.

A policy is a named tuple of its arrays, and its `Parts`. Numba picks the parts by the tuple's type as it compiles, so
each policy gets a loop of its own with them copied in. What only some scenarios need is a routine, which the loop
calls by its address: that is compiled once for all policies, and not before a scenario needs it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from netsim.engines.compiled import core
from netsim.engines.compiled.core import CELL, CHANNEL, SILENT, STEP, TILTED, Cells, Out, Work
from netsim.engines.compiled.field import Field
from netsim.engines.compiled.jit import INLINE, inlined, routine
from netsim.engines.compiled.packing import link
from netsim.engines.compiled.radio import BY_CHANCE, IDEAL, Radio
from netsim.engines.compiled.truth import Truth
from netsim.engines.compiled.vector import uniform


class Leg(NamedTuple):
    """Steps in which the correlations stay as they are and no trace is kept."""

    truth: Truth
    changed: bool  # whether they come after a change
    step: int  # the last before them
    most: int
    bar: float  # the next level
    run: int


def _no_stride(policy: Any, cells: Cells, work: Work, leg: Leg) -> tuple[int, float]:
    return 0, 0.0


class Parts(NamedTuple):
    """A policy's functions. Each is called with the policy's tuple, the cells, the work, and one more argument."""

    begin: Callable[..., None]  # the run's number: set up what is not 0 at the start
    choose: Callable[..., int]  # the step: fill `work.chosen`, and return how many there are
    observe: Callable[..., float]  # the step and the count: score `work.readings`, return the statistic
    suspects: Callable[..., int]  # an array: put the sensors that an alarm names in it, and return how many
    # A leg: make any of its first steps in a quicker loop, and return their number and the statistic.
    stride: Callable[..., tuple[int, float]] = _no_stride


class Model(NamedTuple):
    """All that a block of runs works on, but for the policy's own tuple."""

    truth: Truth
    cells: Cells
    work: Work
    radio: Radio
    out: Out
    field: Field
    looks_back: bool  # whether the latest steps are kept, so that an alarm can name the faulty sensor
    strides: bool  # whether the policy's `stride` suits these runs
    longest_silence: int  # after so many empty steps in a row, the kernel stops
    read_field: Callable[[int, int, int, int], None]  # from `field.reader`
    tilt: Callable[[int, float, int], None]  # `tilt.tilt`
    carry: Callable[[int, int], None]  # from `radio.carrier`
    record: Callable[[int, int], None]  # `blame.record`
    faulty: Callable[[int, int, int], int]  # from `blame.judge`


class Stretch(NamedTuple):
    """Some steps of one run."""

    run: int
    step: int  # the last before them
    until: int
    level: int  # the levels that count as reached
    change_time: int
    tilted: int  # the cell whose readings are tilted, or −1,
    hypothesis: float  # and as a share of its hypotheses, which one


class Calls(NamedTuple):
    """One policy's step loop, as `driver.py` sees it."""

    begin: Callable[[int], None]
    advance: Callable[[Stretch], tuple[int, int]]
    name_suspects: Callable[[int], int]


_PARTS: dict[type, Parts] = {}  # by the class of the policy's tuple


def calls(parts: Parts, policy: Any, model: Model) -> Calls:
    """The step loop with these parts, bound to the policy's tuple and the model."""
    _PARTS[type(policy)] = parts
    return Calls(
        begin=link(begin, policy, model),
        advance=link(advance, policy, model),
        name_suspects=link(name_suspects, policy, model),
    )


def _of_the_policy(name: str) -> Callable[..., Any]:
    """A function for compiled code, which stands for the part of this name of whichever policy it is given."""

    def part(policy: Any, cells: Any, work: Any, given: Any) -> Any:
        raise NotImplementedError("it exists in compiled code only")

    @overload(part, jit_options=INLINE, strict=False)
    def _select(policy: Any, cells: Any, work: Any, given: Any) -> Callable[..., Any]:
        return getattr(_PARTS[policy.instance_class], name)

    return part


_begin, _choose, _observe, _suspects, _stride = map(_of_the_policy, Parts._fields)


@routine
def begin(policy: Any, model: Model, run: int) -> None:
    """Set the policy up for a run, in an arena that has been cleared."""
    _begin(policy, model.cells, model.work, run)


@routine
def name_suspects(policy: Any, model: Model, run: int) -> int:
    """Put the sensors that the last step names in the run's row of `out.suspects`, and return how many they are."""
    return _suspects(policy, model.cells, model.work, model.out.suspects[run])


@inlined
def _leg(model: Model, stretch: Stretch, step: int, bar: float) -> Leg:
    """The steps after `step` that a policy may make in a loop of its own. There may be none."""
    truth = model.truth
    most = stretch.until - step
    changed = False
    if step < stretch.change_time:
        most = min(most, stretch.change_time - step)
    elif truth.grouped and step - stretch.change_time < truth.settled:
        most = 0
    else:
        changed = truth.grouped or truth.marginal
    return Leg(truth, changed, step, most, bar, stretch.run)


@inlined
def _chosen_anew(work: Work, count: int) -> bool:
    """Whether other sensors are chosen than at the last call."""
    anew = False
    for place in range(count):
        anew |= work.aimed[place] != work.chosen[place]
        work.aimed[place] = work.chosen[place]
    return anew


@inlined
def _read(model: Model, stretch: Stretch, step: int, count: int, last_count: int) -> None:
    """Put the readings of the `count` chosen sensors in `work.readings`. The last step read `last_count`."""
    truth = model.truth
    work = model.work
    age = max(step - stretch.change_time, 0)
    if model.field.decay.memory:
        model.read_field(count, stretch.run, step, age)
    else:
        # Aiming can cost the cube of the count, and a policy often reads the same sensors again.
        if _chosen_anew(work, count) or count != last_count or 0 < age <= truth.settled:
            core.aim(truth, work, count, age)
        core.draw(truth, work, count, age)
    if stretch.tilted >= 0:
        reads_another_cell = work.state[CELL] >= 0 and work.state[CELL] != stretch.tilted
        if not reads_another_cell:
            model.tilt(stretch.tilted, stretch.hypothesis, count)


@inlined
def _carry(model: Model, step: int, count: int) -> None:
    """Put NaN in place of each reading that does not reach the center."""
    work = model.work
    if model.radio.mode == BY_CHANCE:  # too little work to be worth a call
        for place in range(count):
            if uniform(work.counters, CHANNEL) >= model.radio.answers[work.chosen[place]]:
                work.readings[place] = math.nan
    elif model.radio.mode != IDEAL:
        model.carry(step, count)


@routine
def advance(policy: Any, model: Model, stretch: Stretch) -> tuple[int, int]:
    """Make the steps of the stretch, or those up to the threshold.

    Returns the last step and the number of levels reached. The step is −1 if the kernel is to stop.
    """
    cells = model.cells
    work = model.work
    out = model.out
    step = stretch.step
    level = stretch.level
    last_count = -1
    work.state[TILTED] = stretch.tilted
    while step < stretch.until and level < len(out.levels):
        if work.stop[0] or work.state[SILENT] > model.longest_silence:
            return -1, level
        if model.strides:
            made, statistic = _stride(policy, cells, work, _leg(model, stretch, step, out.levels[level]))
            if made:
                step += made
                level = core.note(out, work, stretch.run, step, 0, statistic, level)
                continue
        step += 1
        work.state[STEP] = step
        count = _choose(policy, cells, work, step)
        _read(model, stretch, step, count, last_count)
        _carry(model, step, count)
        if model.looks_back:
            model.record(step, count)
        work.state[SILENT] += 1  # until a cell is scored
        statistic = _observe(policy, cells, work, (step, count))
        level = core.note(out, work, stretch.run, step, count, statistic, level)
        last_count = count
    out.spent[0] += step - stretch.step
    return step, level
