"""The world in arrays, and the correlations and marginals that it gives at each age of the change.

The age is 0 before the change and 1 at its first step. Everything is in standard units.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.jit import called, inlined
from netsim.world.changes.change import Change
from netsim.world.world import World

FULL = 2**62  # an age at which any change has settled
_SHIFT, _SCALE, _LAG = range(3)  # the columns of `Truth.sensors`


class Truth(NamedTuple):
    """The baseline and the change of each run in a block."""

    change_time: int
    ramp: int
    settled: int  # the age from which nothing moves, in any run
    marginal: bool  # whether any shift or scale changes
    grouped: bool  # whether any correlation changes
    apart: bool  # whether the groups decouple, instead of taking a ρ
    baseline: np.ndarray  # K × K correlations, or 0 × 0 for independent sensors
    groups: np.ndarray  # the groups of each sensor, padded with −1
    rho: np.ndarray  # per group
    sensors: np.ndarray  # per sensor: shift, scale, and the steps by which it changes later than the first
    touched: np.ndarray  # per run and sensor of its change: that sensor (padded with −1), its group, its lag
    # Per run and sensor of a change that moves: ρ, shift and scale. Where a change is alike on all its sensors, the
    # first stands for them all. It is empty for a fixed change.
    values: np.ndarray


def _marginal(world: World, change: Change, sensor: int) -> tuple[float, float]:
    """The shift and the scale that the change gives a sensor."""
    law = change.law(world.baseline, (sensor,))
    return law.shift[0], law.scale[0]


def _values(world: World, changes: Sequence[Change], width: int, dilution: float) -> np.ndarray:
    """`Truth.values` for changes that were placed at random, on at most `width` sensors each."""
    known: dict[tuple[float, int], tuple[float, float, float]] = {}

    def on(change: Change, sensor: int) -> tuple[float, float, float]:
        key = change.size, 0 if change.alike_everywhere else sensor
        if key not in known:
            rho = next((rho for _, rho in change.correlations()), 0.0)
            known[key] = dilution * rho, *_marginal(world, change, sensor)
        return known[key]

    if changes[0].alike_everywhere:
        return np.array([on(change, change.groups[0][0]) for change in changes]).reshape(-1, 1, 3)
    values = np.zeros((len(changes), width, 3))
    for rows, change in zip(values, changes):
        rows[: len(change.memberships)] = [on(change, sensor) for sensor in change.memberships]
    return values


def _touched(world: World, changes: Sequence[Change], grouped: bool) -> np.ndarray:
    """`Truth.touched` for one run per change."""
    width = max(len(change.memberships) for change in changes)
    spread = world.course.spread

    def row_of(change: Change) -> list[tuple[int, int, int]]:
        row = [
            (sensor, groups[0] if grouped else -1, change.hops.get(sensor, 0) * spread)
            for sensor, groups in change.memberships.items()
        ]
        return row + [(-1, -1, 0)] * (width - len(row))

    rows = map(row_of, changes)
    flat = np.fromiter(chain.from_iterable(chain.from_iterable(rows)), np.int64, len(changes) * width * 3)
    return flat.reshape(len(changes), width, 3)


def laid_out(world: World, baseline: np.ndarray, changes: Sequence[Change], dilution: float) -> Truth:
    """The truth for one run per change. A kernel writes in it only if they differ.

    The change's correlations are multiplied by `dilution`, as those in `baseline` must have been.
    """
    first = changes[0]
    size = world.topology.size
    moving = any(change is not first for change in changes)
    grouped = bool(first.correlations() or first.separations())
    depth = max(map(len, first.memberships.values()), default=1)
    distinct = changes if moving else [first]
    touched = _touched(world, distinct, grouped)
    values = np.zeros((0, 1, 3))
    if moving:
        values = _values(world, changes, touched.shape[1], dilution)
    truth = Truth(
        change_time=world.change_time,
        ramp=world.course.ramp,
        settled=max(map(world.course.settled, distinct)),
        marginal=bool(first.groups) and not grouped,
        grouped=grouped,
        apart=bool(first.separations()),
        baseline=baseline,
        groups=np.full((size, depth), -1, np.int64),
        rho=np.zeros(len(first.groups) + 1),
        sensors=np.tile([0.0, 1.0, 0.0], (size, 1)),
        touched=touched,
        values=values,
    )
    if not moving:
        truth.rho[: len(first.correlations())] = [dilution * rho for _, rho in first.correlations()]
        for sensor, groups in first.memberships.items():
            truth.groups[sensor, : len(groups)] = groups if grouped else -1
            truth.sensors[sensor] = *_marginal(world, first, sensor), world.course.arrival(first, sensor) - 1
    return truth


@called
def place_change(truth: Truth, run: int) -> None:
    """Move a randomly placed change to where it falls in this run."""
    if len(truth.values) == 0:
        return
    touched = truth.touched
    for place in range(touched.shape[1]):  # take the last run's change away
        sensor = touched[max(run - 1, 0), place, 0]
        if sensor >= 0:
            truth.groups[sensor, 0] = -1
            truth.sensors[sensor, _SHIFT] = 0.0
            truth.sensors[sensor, _SCALE] = 1.0
    truth.rho[0] = truth.values[run, 0, 0]
    for place in range(touched.shape[1]):
        sensor = touched[run, place, 0]
        if sensor >= 0:
            values = truth.values[run, min(place, truth.values.shape[1] - 1)]
            truth.groups[sensor, 0] = touched[run, place, 1]
            truth.sensors[sensor, _SHIFT] = values[1]
            truth.sensors[sensor, _SCALE] = values[2]
            truth.sensors[sensor, _LAG] = touched[run, place, 2]


@inlined
def touches(truth: Truth, sensor: int) -> bool:
    """Whether the change, at its full extent, does anything to this sensor."""
    row = np.uint64(sensor)
    if truth.grouped:
        return truth.groups[row, 0] >= 0
    return truth.sensors[row, _SHIFT] != 0 or truth.sensors[row, _SCALE] != 1


@inlined
def _grown(truth: Truth, sensor: int, age: int) -> float:
    """The share of its full size that the change has on one of its sensors."""
    if age >= truth.settled:
        return 1.0
    return min(max(age - truth.sensors[sensor, _LAG], 0.0) / truth.ramp, 1.0)


@inlined
def correlation(truth: Truth, a: int, b: int, age: int) -> float:
    """The correlation of two different sensors at this age of the change."""
    before = truth.baseline[a, b] if len(truth.baseline) else 0.0
    if age == 0 or (truth.groups[a, 0] < 0 and truth.groups[b, 0] < 0):
        return before
    if truth.apart:
        lost_a = _grown(truth, a, age) if truth.groups[a, 0] >= 0 else 0.0
        lost_b = _grown(truth, b, age) if truth.groups[b, 0] >= 0 else 0.0
        return before if truth.groups[a, 0] == truth.groups[b, 0] else before * (1 - max(lost_a, lost_b))
    for i in range(truth.groups.shape[1]):
        group = truth.groups[a, i]
        if group < 0:
            break
        for j in range(truth.groups.shape[1]):
            if truth.groups[b, j] == group:
                share = min(_grown(truth, a, age), _grown(truth, b, age))
                return share * truth.rho[group] + (1 - share) * before
    return before


@inlined
def moved(truth: Truth, sensor: int, age: int, reading: float) -> float:
    """A sensor's baseline reading, shifted and scaled as far as the change has grown at this age."""
    share = _grown(truth, sensor, age)
    return (
        share * truth.sensors[sensor, _SHIFT]
        + (share * truth.sensors[sensor, _SCALE] + (1 - share)) * reading
    )


@called
def affected(truth: Truth, sensors: np.ndarray, count: int, age: int) -> bool:
    """Whether the joint law of the first `count` of these sensors differs from the baseline at this age."""
    if age <= 0:
        return False
    for i in range(count):
        a = sensors[i]
        if (truth.sensors[a, _SHIFT] != 0 or truth.sensors[a, _SCALE] != 1) and _grown(truth, a, age) > 0:
            return True
        for j in range(i):
            if abs(correlation(truth, a, sensors[j], age) - correlation(truth, a, sensors[j], 0)) > 1e-10:
                return True
    return False
