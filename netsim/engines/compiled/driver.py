"""The runs of a block, put together from stretches of the step loop.

A late change counts only given no alarm before it. So a run that alarms too soon goes back to a snapshot, a sixth
to a third of an ARL earlier, and tries again. That is long enough for the detector to forget, so that what it then
holds at the change has the law that it would have had if the whole run were thrown away.

Steady and tilted runs branch from a trunk on which nothing changes, so they share their long way in.

Readings with memory must be forgotten too, so there the snapshots are also several of their memories apart. Steady
runs then share no trunk, since neighbours on it would be alike. Each makes its own way in, as it does in SimPy.
"""

from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.arena import LIVE, NEWER, OLDER, TRUNK, copy
from netsim.engines.compiled.core import POLICY, SILENT, Out
from netsim.engines.compiled.jit import inlined, kernel
from netsim.engines.compiled.loop import Calls, Model, Stretch
from netsim.engines.compiled.radio import close_run
from netsim.engines.compiled.truth import FULL, affected, place_change
from netsim.engines.compiled.vector import uniform

_SNAPSHOTS_PER_ARL = 6
_MOST_TRIES = 200  # from one snapshot; then the alarm is taken to be certain
_FIELD_MEMORIES = 5  # between snapshots at least, which leave under 1% of the field as it was
_MOST_ATTEMPTS = 5_000  # of a run that starts over to last until a steady change
_TIME_DRAWS = 3  # uniform numbers in that change's time, whose sum favours no part of a cycle
_BURN_IN = 4  # memories, before a trunk is steady


class Timing(NamedTuple):
    """When the runs' changes come, and the snapshots by which the runs get there."""

    rows: np.ndarray  # of the arena
    memory: int  # for a steady change, the steps over which the detector remembers; otherwise 0
    tilts: np.ndarray  # per run: the first tilted step, the cell and the hypothesis, the last two as shares
    branches: int  # tilted runs to a trunk, in the order of their times
    marks: np.ndarray
    field_memory: float  # of the readings, in steps


# The places in `Timing.marks`.
_OLDER_AT = 0  # the steps of the two snapshots
_NEWER_AT = 1
_TRIES = 2  # from the older
_ALARMS = 3  # the block's false alarms,
_QUIET = 4  # and its steps before a change
MARKS = 5


@inlined
def _begin(calls: Calls, model: Model, timing: Timing, run: int) -> None:
    """Go back to step 0, with both snapshots there."""
    close_run(model.radio)
    timing.rows[LIVE, :] = 0
    calls.begin(run)
    model.work.state[SILENT] = 0
    if len(timing.rows) > 1:
        copy(timing.rows, LIVE, OLDER)
        copy(timing.rows, LIVE, NEWER)
        timing.marks[_OLDER_AT] = 0
        timing.marks[_NEWER_AT] = 0
        timing.marks[_TRIES] = 0


@inlined
def _starts_over(timing: Timing) -> bool:
    """Whether each run makes its own way to a steady change, from the start after every false alarm."""
    return timing.memory > 0 and timing.field_memory > 0


@inlined
def _steady_time(timing: Timing, counters: np.ndarray) -> int:
    """Draw the change time for one attempt of a run that starts over."""
    memories = 1.0
    for _ in range(_TIME_DRAWS):
        memories += uniform(counters, POLICY)
    return int(memories * timing.memory)


@inlined
def _change_time(model: Model, timing: Timing, fork: int) -> int:
    """The last step before the change of a run that is not tilted, and that sets out from the step `fork`."""
    if _starts_over(timing):
        return _steady_time(timing, model.work.counters)
    if timing.memory == 0:
        return min(model.truth.change_time, model.out.horizon)
    memories = uniform(model.work.counters, POLICY)
    if fork == 0:
        memories += _BURN_IN
    return fork + 1 + int(memories * timing.memory)


@inlined
def _next_snapshot(timing: Timing) -> int:
    """The step at which the next snapshot is due. None is before a false alarm has given a rough ARL."""
    marks = timing.marks
    if marks[_ALARMS] == 0 or _starts_over(timing):
        return FULL
    rough_arl = marks[_QUIET] // marks[_ALARMS]
    shortest = int(min(_FIELD_MEMORIES * timing.field_memory, FULL)) + 1
    return marks[_NEWER_AT] + max(rough_arl // _SNAPSHOTS_PER_ARL, shortest)


@inlined
def _take_snapshot(timing: Timing, step: int) -> None:
    """Make the newer snapshot the older, and the present state the newer."""
    marks = timing.marks
    older_moves_on = marks[_OLDER_AT] != marks[_NEWER_AT]
    if older_moves_on:
        marks[_TRIES] = 0
    copy(timing.rows, NEWER, OLDER)
    copy(timing.rows, LIVE, NEWER)
    marks[_OLDER_AT] = marks[_NEWER_AT]
    marks[_NEWER_AT] = step


@inlined
def _go_back(timing: Timing) -> int:
    """Restore the older snapshot, drop the newer, and return the step that the run is back at."""
    copy(timing.rows, OLDER, LIVE)
    copy(timing.rows, OLDER, NEWER)
    timing.marks[_NEWER_AT] = timing.marks[_OLDER_AT]
    return timing.marks[_OLDER_AT]


@inlined
def _unchanged(run: int, step: int, until: int, level: int) -> Stretch:
    """A stretch with neither a change nor a tilt."""
    return Stretch(run, step, until, level, FULL, -1, 0.0)


@inlined
def _survive(calls: Calls, model: Model, timing: Timing, run: int, step: int, target: int) -> tuple[int, int]:
    """Go on to the step `target` with no alarm. A run that starts over draws a new target each time.

    Returns the step reached and the last target. The step is less if it gave up, and −1 to stop.
    """
    out = model.out
    marks = timing.marks
    top = len(out.levels) - 1
    most_tries = _MOST_ATTEMPTS if _starts_over(timing) else _MOST_TRIES
    while step < target:
        until = min(max(_next_snapshot(timing), step + 1), target)
        reached, level = calls.advance(_unchanged(run, step, until, top))
        if reached < 0:
            return -1, target
        marks[_QUIET] += reached - step
        step = reached
        alarmed = level > top
        if alarmed:
            if out.false_alarm[run] == 0:
                out.false_alarm[run] = step
            out.passage[run, top] = 0
            marks[_ALARMS] += 1
            marks[_TRIES] += 1
            if marks[_TRIES] > most_tries:
                return step - 1, target
            if _starts_over(timing):
                target = _steady_time(timing, model.work.counters)
            step = _go_back(timing)
        elif step >= _next_snapshot(timing):
            _take_snapshot(timing, step)
    return step, target


@inlined
def _inherit_levels(out: Out, run: int, levels: int) -> None:
    """Give a tilted run the passages of the first `levels` levels, which its trunk reached before it branched."""
    for level in range(levels):
        out.passage[run, level] = out.passage[run - 1, level]
        out.odds[run, level] = out.odds[run - 1, level]


@inlined
def _finish(calls: Calls, model: Model, stretch: Stretch, origin: int) -> bool:
    """Make a run's last stretch, and note how it ended, in steps from `origin`. Returns False to stop."""
    out = model.out
    run = stretch.run
    step, reached = calls.advance(stretch)
    if step < 0:
        return False
    for level in range(reached):
        out.passage[run, level] -= origin
    out.steps[run] = step - origin
    named = calls.name_suspects(run)
    out.located[run] = affected(model.truth, out.suspects[run], named, step - stretch.change_time)
    if named > 1 and model.looks_back:
        out.faulty[run] = model.faulty(run, named, step)
    return True


@kernel
def simulate(calls: Calls, model: Model, timing: Timing) -> int:
    """Make `len(out.steps)` runs, and return how many were finished. One that is never steady has −1 steps."""
    out = model.out
    is_tilted = len(timing.tilts) > 0
    is_steady = timing.memory > 0
    has_steady_trunk = is_steady and not _starts_over(timing)
    fork = 0  # the step at which the trunk stands,
    fork_level = 0  # and the levels that it has reached
    for run in range(len(out.steps)):
        place_change(model.truth, run)
        shares_a_trunk = has_steady_trunk or (is_tilted and run % timing.branches > 0)
        if run > 0 and shares_a_trunk:
            copy(timing.rows, TRUNK, LIVE)
        else:
            _begin(calls, model, timing, run)
            fork = 0
            fork_level = 0

        # Up to the change or the tilt.
        tilted_cell = -1
        hypothesis = 0.0
        origin = 0
        if is_tilted:
            _inherit_levels(out, run, fork_level)
            change_time = int(timing.tilts[run, 0]) - 1
            tilted_cell = int(timing.tilts[run, 1] * len(model.cells.size))
            hypothesis = timing.tilts[run, 2]
            fork, fork_level = calls.advance(_unchanged(run, fork, change_time, fork_level))
        else:
            fork, change_time = _survive(calls, model, timing, run, fork, _change_time(model, timing, fork))
            if is_steady:
                origin = change_time
        if fork < 0:
            return run
        gave_up = fork < change_time and not is_tilted
        if gave_up and is_steady:
            out.steps[run] = -1
            return run
        if gave_up:  # so it ends at its first false alarm
            out.steps[run] = out.false_alarm[run]
            out.passage[run, :] = out.false_alarm[run]
            continue

        # From there on.
        if has_steady_trunk or is_tilted:
            copy(timing.rows, LIVE, TRUNK)
        stretch = Stretch(run, fork, origin + out.horizon, fork_level, change_time, tilted_cell, hypothesis)
        if not _finish(calls, model, stretch, origin):
            return run
    close_run(model.radio)
    return len(out.steps)
