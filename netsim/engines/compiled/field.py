"""Readings with memory: the field of `Autoregressive`, brought up to date only where it is read.

After a gap of g steps an independent sensor's field is φ^g·f + √(1 − φ^2g)·w, so a step costs only its readings.

Correlated sensors move jointly. Their field is L·u, where L is the Cholesky factor of the shocks' correlations, and
the components u are independent fields with the same φ. A step that reads any of them moves every component. When
the correlations change, u is solved for anew, so that the field itself does not jump.
"""

import math
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import USED
from netsim.engines.compiled.jit import inlined, shared, summing
from netsim.engines.compiled.truth import Truth, correlation, moved
from netsim.engines.compiled.vector import fill_normals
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
    decay: Decay
    separate: Separate
    joint: Joint


class Normals(NamedTuple):
    """The arrays of `Work` that give normals. To hand over all of it would lengthen the compilation."""

    block: np.ndarray
    state: np.ndarray
    counters: np.ndarray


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
def _refill(normals: Normals) -> None:
    """Draw a new block of normals if the last is used up."""
    if normals.state[USED] == len(normals.block):
        fill_normals(normals.block, normals.counters)
        normals.state[USED] = 0


@inlined
def _next_normal(normals: Normals) -> float:
    """Take one standard normal."""
    _refill(normals)
    normals.state[USED] += 1
    return normals.block[normals.state[USED] - 1]


@inlined
def _move_components(decay: Decay, joint: Joint, normals: Normals, clock: int) -> None:
    """Bring the joint field up to `clock`."""
    if joint.clock[0] == clock:
        return
    kept, fresh = weights_after(decay, clock - joint.clock[0])
    joint.clock[0] = clock
    done = 0
    while done < len(joint.components):
        _refill(normals)
        shocks = normals.block[normals.state[USED] :]
        components = joint.components[done : done + len(shocks)]
        for k in range(len(components)):
            components[k] = kept * components[k] + fresh * shocks[k]
        normals.state[USED] += len(components)
        done += len(components)


@summing
def _dot(first: np.ndarray, second: np.ndarray, count: int) -> float:
    """The inner product of the first `count` entries of two vectors."""
    total = 0.0
    for k in range(count):
        total += first[k] * second[k]
    return total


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
            rest = -_dot(factor[i], factor[j], j)
            if i == j:
                factor[i, j] = math.sqrt(1 + rest)
            else:
                factor[i, j] = (correlation(truth, joint.members[i], joint.members[j], age) + rest) / factor[
                    j, j
                ]
    joint.factored[0] = age


@shared
def _recouple(field: Field, truth: Truth, normals: Normals, run: int, step: int, age: int) -> None:
    """Give the shocks of this step, and of later ones, the correlations that the change has at `age`."""
    decay, separate, joint = field
    count = _list_members(truth, joint, run)
    before = CLOCK_START + step - 1
    if age == 1 and len(joint.quiet) == 0:
        for sensor in joint.members[:count]:
            separate.values[sensor] = field_at(decay, separate, sensor, before, _next_normal(normals))
    else:
        _move_components(decay, joint, normals, before)
        factor = joint.quiet if age == 1 else joint.changed
        for row in range(count):
            separate.values[joint.members[row]] = _dot(factor[row], joint.components, row + 1)
    placed_anew = len(truth.values) > 0
    if placed_anew or joint.factored[0] != age:
        _factorise(truth, joint, count, age)
    for row in range(count):
        rest = separate.values[joint.members[row]] - _dot(joint.changed[row], joint.components, row)
        joint.components[row] = rest / joint.changed[row, row]
    joint.clock[0] = before


@inlined
def read(
    field: Field,
    truth: Truth,
    chosen: np.ndarray,
    readings: np.ndarray,
    normals: Normals,
    run: int,
    step: int,
    age: int,
) -> None:
    """Put the readings of the `chosen` sensors in `readings`. Call it at each age until the change settles."""
    decay, separate, joint = field
    clock = CLOCK_START + step
    recoupled = age > 0 and truth.grouped
    if recoupled and age <= truth.settled:
        _recouple(field, truth, normals, run, step, age)
    for place, sensor in enumerate(chosen):
        if len(joint.quiet) or (recoupled and truth.groups[sensor, 0] >= 0):
            _move_components(decay, joint, normals, clock)
            row = joint.rows[sensor]
            loadings = joint.changed[row] if recoupled else joint.quiet[row]
            reading = _dot(loadings, joint.components, row + 1)
        else:
            reading = field_at(decay, separate, sensor, clock, _next_normal(normals))
            keep(separate, sensor, clock, reading)
        if decay.noise:
            reading = decay.signal * reading + decay.noise * _next_normal(normals)
        if age > 0 and truth.marginal:
            reading = moved(truth, sensor, age, reading)
        readings[place] = reading
