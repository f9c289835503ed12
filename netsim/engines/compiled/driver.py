"""The runs of a block, put together from stretches of the step loop.

A late change counts only given no alarm before it. So a run that alarms too soon goes back to a snapshot, a sixth
to a third of an ARL earlier, and tries again. That is long enough for the detector to forget, so that what it then
holds at the change has the law that it would have had if the whole run were thrown away.

Steady and planted runs branch from a trunk on which nothing changes, so they share their long way in.

Readings with memory must be forgotten too, so there the snapshots are also several of their memories apart. Steady
runs then share no trunk, since neighbours on it would be alike. Each makes its own way in, as it does in SimPy.
"""

from typing import Any, NamedTuple

import numpy as np

from netsim.engines.compiled import blame, loop
from netsim.engines.compiled.arena import LIVE, NEWER, OLDER, TRUNK, copy
from netsim.engines.compiled.core import POLICY, SILENT
from netsim.engines.compiled.jit import inlined, kernel
from netsim.engines.compiled.loop import Model, Stretch, advance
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
    rows: np.ndarray  # of the arena
    memory: int  # for a steady change, the steps over which the detector remembers; otherwise 0
    tilts: np.ndarray  # per run: the first planted step, the cell and the hypothesis, the last two as shares
    branches: int  # planted runs to a trunk, in the order of their times
    marks: np.ndarray
    field_memory: float  # of the readings, in steps


# In `marks`: the steps of the two snapshots; the tries from the older; the block's false alarms, and its steps
# before a change.
_OLDER_AT, _NEWER_AT, _TRIES, _ALARMS, _QUIET = range(5)
MARKS = 5


@inlined
def _begin(policy: Any, model: Model, timing: Timing, run: int) -> None:
    close_run(model.radio)
    timing.rows[LIVE, :] = 0
    loop.begin(policy, model.cells, model.work, run)
    model.work.state[SILENT] = 0
    if len(timing.rows) > 1:
        copy(timing.rows, LIVE, OLDER)
        copy(timing.rows, LIVE, NEWER)
        timing.marks[_OLDER_AT] = timing.marks[_NEWER_AT] = timing.marks[_TRIES] = 0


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
def _next_snapshot(timing: Timing) -> int:
    marks = timing.marks
    if marks[_ALARMS] == 0 or _starts_over(timing):
        return FULL
    shortest = int(min(_FIELD_MEMORIES * timing.field_memory, FULL)) + 1
    return marks[_NEWER_AT] + max(marks[_QUIET] // marks[_ALARMS] // _SNAPSHOTS_PER_ARL, shortest)


@inlined
def _survive(policy: Any, model: Model, timing: Timing, run: int, step: int, target: int) -> tuple[int, int]:
    """Go on to the step `target` with no alarm. A run that starts over draws a new target each time.

    Returns the step reached and the last target. The step is less if it gave up, and −1 to stop.
    """
    most_tries = _MOST_ATTEMPTS if _starts_over(timing) else _MOST_TRIES
    out, rows, marks, top = model.out, timing.rows, timing.marks, len(model.out.levels) - 1
    while step < target:
        until = min(max(_next_snapshot(timing), step + 1), target)
        reached, level = advance(policy, model, Stretch(run, step, until, top, FULL, -1, 0.0))
        if reached < 0:
            return -1, target
        marks[_QUIET] += reached - step
        step = reached
        if level > top:
            out.false_alarm[run], out.passage[run, top] = out.false_alarm[run] or step, 0
            marks[_ALARMS], marks[_TRIES] = marks[_ALARMS] + 1, marks[_TRIES] + 1
            if marks[_TRIES] > most_tries:
                return step - 1, target
            if _starts_over(timing):
                target = _steady_time(timing, model.work.counters)
            copy(rows, OLDER, LIVE)
            copy(rows, OLDER, NEWER)
            step = marks[_NEWER_AT] = marks[_OLDER_AT]
        elif step >= _next_snapshot(timing):
            marks[_TRIES] *= marks[_OLDER_AT] == marks[_NEWER_AT]
            copy(rows, NEWER, OLDER)
            copy(rows, LIVE, NEWER)
            marks[_OLDER_AT], marks[_NEWER_AT] = marks[_NEWER_AT], step
    return step, target


@kernel
def simulate(policy: Any, model: Model, timing: Timing) -> int:
    """Make `len(out.steps)` runs, and return how many were finished."""
    out, truth, rows = model.out, model.truth, timing.rows
    tilting, steady = len(timing.tilts) > 0, timing.memory > 0
    has_trunk = steady and not _starts_over(timing)
    fork = forked_level = 0  # where the trunk stands
    for run in range(len(out.steps)):
        place_change(truth, run)
        if run == 0 or not (has_trunk or (tilting and run % timing.branches)):
            _begin(policy, model, timing, run)
            fork = forked_level = 0
        else:
            copy(rows, TRUNK, LIVE)
        cell, hypothesis, origin = -1, 0.0, 0
        if tilting:
            for level in range(forked_level):
                out.passage[run, level], out.odds[run, level] = (
                    out.passage[run - 1, level],
                    out.odds[run - 1, level],
                )
            target = int(timing.tilts[run, 0]) - 1
            fork, forked_level = advance(
                policy, model, Stretch(run, fork, target, forked_level, FULL, -1, 0.0)
            )
            cell, hypothesis = int(timing.tilts[run, 1] * len(model.cells.size)), timing.tilts[run, 2]
        else:
            target = min(truth.change_time, out.horizon)
            if _starts_over(timing):
                target = _steady_time(timing, model.work.counters)
            elif steady:
                spacing = (
                    uniform(model.work.counters, POLICY)
                    if fork
                    else _BURN_IN + uniform(model.work.counters, POLICY)
                )
                target = fork + 1 + int(spacing * timing.memory)
            fork, target = _survive(policy, model, timing, run, fork, target)
            if steady:
                origin = target
        if fork < 0:
            return run
        if fork < target and not tilting:
            out.passage[run, :] = out.steps[run] = -1 if steady else out.false_alarm[run]
            if steady:
                return run
            continue
        if has_trunk or tilting:
            copy(rows, LIVE, TRUNK)
        stretch = Stretch(run, fork, origin + out.horizon, forked_level, target, cell, hypothesis)
        step, reached = advance(policy, model, stretch)
        if step < 0:
            return run
        for level in range(reached):
            out.passage[run, level] -= origin
        out.steps[run] = step - origin
        named = loop.suspects(policy, model.cells, model.work, out.suspects[run])
        out.located[run] = affected(truth, out.suspects[run], named, step - target)
        if named > 1 and len(model.history.steps):
            out.faulty[run] = blame.faulty(model.history, out.suspects[run, :named], step)
    close_run(model.radio)
    return len(out.steps)
