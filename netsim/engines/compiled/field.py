"""Readings with memory: the field of `Autoregressive`, brought up to date only where it is read.

After a gap of g steps an independent sensor's field is φ^g·f + √(1 − φ^2g)·w, so a step costs only its readings.

Correlated sensors move jointly. Their field is L·u, where L is the Cholesky factor of the shocks' correlations, and
the components u are independent fields with the same φ. A step that reads any of them moves every component. When
the correlations change, u is solved for anew, so that the field itself does not jump.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import USED, Work, next_normal, refill
from netsim.engines.compiled.jit import called, inlined, never_inline, routine
from netsim.engines.compiled.packing import link
from netsim.engines.compiled.truth import Truth, correlation, moved
from netsim.engines.compiled.vector import dot
from netsim.world.sources.model import Autoregressive

# The clock at step 0. A cleared arena thus says that each field was last drawn too long ago to matter.
CLOCK_START = 2**61
_MEMORIES_TO_FORGET = 40  # e^−40 is below the rounding of a reading
_MOST_TABULATED = 2**16  # gaps, which take a megabyte


class Decay(NamedTuple):
    """How a field forgets, and how much of a reading it is."""

    memory: float  # in steps; 0 where readings have none
    forgotten: int  # the gap after which nothing is left
    table: np.ndarray  # per gap from 0, what `weights_after` returns
    signal: float  # the field's weight in a reading, √(1 − noise)
    noise: float  # the weight of the sensor's own noise, √noise


class Separate(NamedTuple):
    """The fields of sensors that move independently. Both arrays are in the arena."""

    values: np.ndarray
    clocks: np.ndarray  # when each was last drawn


class Joint(NamedTuple):
    """The sensors that move jointly: all on a dependent baseline, or else those that the change correlates."""

    components: np.ndarray  # in the arena
    clock: np.ndarray  # in the arena: when they were last drawn
    quiet: np.ndarray  # the factor before the change; 0 × 0 on an independent baseline
    changed: np.ndarray  # the factor after it; 0 × 0 if the correlations stay
    factored: np.ndarray  # the age for which `changed` holds, or 0
    members: np.ndarray  # the sensor of each row of the factors
    rows: np.ndarray  # the row of each sensor that is a member


class Field(NamedTuple):
    """The field of all the sensors, for one block of runs."""

    decay: Decay
    separate: Separate
    joint: Joint


def decay_of(source: Autoregressive) -> Decay:
    """The constants of a source, with its weights tabulated for the shorter gaps."""
    forgotten = math.ceil(min(_MEMORIES_TO_FORGET * source.memory, CLOCK_START))
    table = np.zeros((0, 2))
    if source.memory:
        memories = np.arange(min(forgotten + 1, _MOST_TABULATED)) / source.memory
        table = np.column_stack([np.exp(-memories), np.sqrt(-np.expm1(-2 * memories))])
    return Decay(float(source.memory), forgotten, table, math.sqrt(1 - source.noise), math.sqrt(source.noise))


def start(decay: Decay, quiet: np.ndarray, truth: Truth, arena: Arena) -> Field:
    """The field for one block of runs. `quiet` is the baseline's factor. Without memory it takes no room."""
    sensors = 0
    members = len(quiet)
    changing = 0
    if decay.memory:
        sensors = len(truth.sensors)
        if truth.grouped:
            members = len(quiet) or truth.touched.shape[1]
            changing = members
    joint = Joint(
        components=arena.floats(members),
        clock=arena.integers(1),
        quiet=quiet,
        changed=np.zeros((changing, changing)),
        factored=np.zeros(1, np.int64),
        members=np.arange(members),
        rows=np.arange(sensors),
    )
    return Field(decay, Separate(arena.floats(sensors), arena.integers(sensors)), joint)


@inlined
def weights_after(decay: Decay, gap: int) -> tuple[float, float]:
    """The weights of a field's last value and of a new normal, `gap` steps on."""
    row = np.uint64(min(gap, decay.forgotten))
    if row < np.uint64(len(decay.table)):
        return decay.table[row, 0], decay.table[row, 1]
    if gap >= decay.forgotten:
        return 0.0, 1.0
    return math.exp(-gap / decay.memory), math.sqrt(-math.expm1(-2 * gap / decay.memory))


@inlined
def field_at(decay: Decay, separate: Separate, sensor: int, clock: int, normal: float) -> float:
    """An independent sensor's field at `clock`, given its last value and a new normal."""
    kept, fresh = weights_after(decay, clock - separate.clocks[np.uint64(sensor)])
    return kept * separate.values[np.uint64(sensor)] + fresh * normal


@inlined
def keep(separate: Separate, sensor: int, clock: int, value: float) -> None:
    """Note an independent sensor's field at `clock`."""
    separate.values[np.uint64(sensor)] = value
    separate.clocks[np.uint64(sensor)] = clock


@inlined
def _move_components(decay: Decay, joint: Joint, work: Work, clock: int) -> None:
    """Bring the joint field up to `clock`."""
    if joint.clock[0] == clock:
        return
    kept, fresh = weights_after(decay, clock - joint.clock[0])
    joint.clock[0] = clock
    done = 0
    while done < len(joint.components):
        refill(work)
        shocks = work.normals[work.state[USED] :]
        components = joint.components[done : done + len(shocks)]
        for k in range(len(components)):
            components[k] = kept * components[k] + fresh * shocks[k]
        work.state[USED] += len(components)
        done += len(components)


@inlined
def _list_members(truth: Truth, joint: Joint, run: int) -> int:
    """Note which sensors move jointly after this run's change, and return how many they are."""
    if len(joint.quiet):
        return len(joint.quiet)
    count = 0
    for sensor in truth.touched[min(run, len(truth.touched) - 1), :, 0]:
        if sensor >= 0:
            joint.members[count] = sensor
            joint.rows[sensor] = count
            count += 1
    return count


@inlined
def _factorise(truth: Truth, joint: Joint, count: int, age: int) -> None:
    """Put the Cholesky factor of the members' correlations at this age in `joint.changed`."""
    factor = joint.changed
    for i in range(count):
        for j in range(i + 1):
            rest = -dot(factor[i], factor[j], j)
            if i == j:
                factor[i, j] = math.sqrt(1 + rest)
            else:
                rho = correlation(truth, joint.members[i], joint.members[j], age)
                factor[i, j] = (rho + rest) / factor[j, j]
    joint.factored[0] = age


@called
def _recouple(field: Field, truth: Truth, work: Work, run: int, step: int, age: int) -> None:
    """Give the shocks of this step, and of later ones, the correlations that the change has at `age`."""
    never_inline()  # it is seldom run, and its caller would fetch its arrays at every step
    decay = field.decay
    separate = field.separate
    joint = field.joint
    count = _list_members(truth, joint, run)
    before = CLOCK_START + step - 1
    if age == 1 and len(joint.quiet) == 0:
        for sensor in joint.members[:count]:
            separate.values[sensor] = field_at(decay, separate, sensor, before, next_normal(work))
    else:
        _move_components(decay, joint, work, before)
        factor = joint.quiet if age == 1 else joint.changed
        for row in range(count):
            separate.values[joint.members[row]] = dot(factor[row], joint.components, row + 1)
    placed_anew = len(truth.values) > 0
    if placed_anew or joint.factored[0] != age:
        _factorise(truth, joint, count, age)
    for row in range(count):
        rest = separate.values[joint.members[row]] - dot(joint.changed[row], joint.components, row)
        joint.components[row] = rest / joint.changed[row, row]
    joint.clock[0] = before


@inlined
def _separate_field(field: Field, work: Work, sensor: int, clock: int) -> float:
    """Bring an independent sensor's field up to `clock`, and return it."""
    value = field_at(field.decay, field.separate, sensor, clock, next_normal(work))
    keep(field.separate, sensor, clock, value)
    return value


@inlined
def _reading(decay: Decay, truth: Truth, work: Work, sensor: int, age: int, value: float) -> float:
    """The reading of a sensor whose field has this value: with its noise, and moved by the change."""
    if decay.noise:
        value = decay.signal * value + decay.noise * next_normal(work)
    if age > 0 and truth.marginal:
        value = moved(truth, sensor, age, value)
    return value


@routine
def _read_separately(
    field: Field, truth: Truth, work: Work, count: int, run: int, step: int, age: int
) -> None:
    """Read sensors of which none ever moves with another."""
    for place in range(count):
        sensor = work.chosen[place]
        value = _separate_field(field, work, sensor, CLOCK_START + step)
        work.readings[place] = _reading(field.decay, truth, work, sensor, age, value)


@routine
def _read_jointly(field: Field, truth: Truth, work: Work, count: int, run: int, step: int, age: int) -> None:
    """Read sensors of which some may move jointly."""
    joint = field.joint
    clock = CLOCK_START + step
    recoupled = age > 0 and truth.grouped
    if recoupled and age <= truth.settled:
        _recouple(field, truth, work, run, step, age)
    for place in range(count):
        sensor = work.chosen[place]
        if len(joint.quiet) or (recoupled and truth.groups[sensor, 0] >= 0):
            _move_components(field.decay, joint, work, clock)
            row = joint.rows[sensor]
            loadings = joint.changed[row] if recoupled else joint.quiet[row]
            value = dot(loadings, joint.components, row + 1)
        else:
            value = _separate_field(field, work, sensor, clock)
        work.readings[place] = _reading(field.decay, truth, work, sensor, age, value)


def reader(field: Field, truth: Truth, work: Work) -> Callable[[int, int, int, int], None]:
    """A link that puts the readings of the chosen sensors in `work.readings`, where readings have memory.

    It takes their count, the run, the step and the change's age. Call it at each age until the change settles.
    """
    any_move_jointly = len(field.joint.quiet) > 0 or truth.grouped
    read = _read_jointly if any_move_jointly else _read_separately
    return link(read, field, truth, work, needed=field.decay.memory > 0)
