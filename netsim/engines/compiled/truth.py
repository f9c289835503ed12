"""The world in arrays, and the correlations and marginals that it gives at each age of the change.

The age is 0 before the change and 1 at its first step. Everything is in standard units.
"""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from netsim.engines.compiled.jit import inlined, shared
from netsim.world.changes.change import Change
from netsim.world.world import World

FULL = 2**62  # an age at which any change has settled


class Truth(NamedTuple):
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
    width, spread = max(len(change.memberships) for change in changes), world.course.spread
    rows = (
        [
            (k, groups[0] if grouped else -1, change.hops.get(k, 0) * spread)
            for k, groups in change.memberships.items()
        ]
        + [(-1, -1, 0)] * (width - len(change.memberships))
        for change in changes
    )
    flat = np.fromiter(chain.from_iterable(chain.from_iterable(rows)), np.int64, len(changes) * width * 3)
    return flat.reshape(len(changes), width, 3)


def laid_out(world: World, baseline: np.ndarray, changes: Sequence[Change], dilution: float) -> Truth:
    """For one run per change. A kernel writes in it only if they differ.

    The change's correlations are multiplied by `dilution`, as those in `baseline` must have been.
    """
    first, size = changes[0], world.topology.size
    moving = any(change is not first for change in changes)
    grouped = bool(first.correlations() or first.separations())
    depth = max(map(len, first.memberships.values()), default=1)
    touched = _touched(world, changes if moving else [first], grouped)
    values = np.zeros((0, 1, 3))
    if moving:
        values = _values(world, changes, touched.shape[1], dilution)
    truth = Truth(
        world.change_time,
        world.course.ramp,
        max(map(world.course.settled, changes if moving else [first])),
        bool(first.groups) and not grouped,
        grouped,
        bool(first.separations()),
        baseline,
        np.full((size, depth), -1, np.int64),
        np.zeros(len(first.groups) + 1),
        np.tile([0.0, 1.0, 0.0], (size, 1)),
        touched,
        values,
    )
    if not moving:
        truth.rho[: len(first.correlations())] = [dilution * rho for _, rho in first.correlations()]
        for sensor, groups in first.memberships.items():
            truth.groups[sensor, : len(groups)] = groups if grouped else -1
            truth.sensors[sensor] = *_marginal(world, first, sensor), world.course.arrival(first, sensor) - 1
    return truth


@shared
def place_change(truth: Truth, run: int) -> None:
    """Move a randomly placed change to where it falls in this run."""
    if len(truth.values) == 0:
        return
    touched, sensors = truth.touched, truth.sensors
    for place in range(touched.shape[1]):
        sensor = touched[max(run - 1, 0), place, 0]
        if sensor >= 0:
            truth.groups[sensor, 0], sensors[sensor, 0], sensors[sensor, 1] = -1, 0.0, 1.0
    truth.rho[0] = truth.values[run, 0, 0]
    for place in range(touched.shape[1]):
        sensor = touched[run, place, 0]
        if sensor >= 0:
            truth.groups[sensor, 0], sensors[sensor, 2] = touched[run, place, 1], touched[run, place, 2]
            values = truth.values[run, min(place, truth.values.shape[1] - 1)]
            sensors[sensor, 0] = values[1]
            sensors[sensor, 1] = values[2]


@inlined
def touches(truth: Truth, sensor: int) -> bool:
    """Whether the change, at its full extent, does anything to this sensor."""
    row = np.uint64(sensor)
    if truth.grouped:
        return truth.groups[row, 0] >= 0
    return truth.sensors[row, 0] != 0 or truth.sensors[row, 1] != 1


@inlined
def _grown(truth: Truth, sensor: int, age: int) -> float:
    """The share of its full size that the change has on one of its sensors."""
    if age >= truth.settled:
        return 1.0
    return min(max(age - truth.sensors[sensor, 2], 0.0) / truth.ramp, 1.0)


@inlined
def correlation(truth: Truth, a: int, b: int, age: int) -> float:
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
    share = _grown(truth, sensor, age)
    return share * truth.sensors[sensor, 0] + (share * truth.sensors[sensor, 1] + (1 - share)) * reading


@shared
def affected(truth: Truth, sensors: np.ndarray, count: int, age: int) -> bool:
    for i in range(count if age > 0 else 0):
        a = sensors[i]
        if (truth.sensors[a, 0] != 0 or truth.sensors[a, 1] != 1) and _grown(truth, a, age) > 0:
            return True
        for j in range(i):
            if abs(correlation(truth, a, sensors[j], age) - correlation(truth, a, sensors[j], 0)) > 1e-10:
                return True
    return False
