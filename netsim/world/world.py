"""The whole truth of a scenario, and the readings it gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from netsim.world.baseline import Baseline
from netsim.world.changes.change import NO_CHANGE, Change
from netsim.world.course import ABRUPT, Course
from netsim.world.laws import Law
from netsim.world.placement import FixedPlacement, RandomPlacement
from netsim.world.topology import Topology, Unit


@dataclass(frozen=True, eq=False)
class World:
    """Step `change_time` + 1 (ν + 1) is the first changed one."""

    topology: Topology
    baseline: Baseline
    kind: type[Change] = Change
    change_time: int = 0
    placement: FixedPlacement | RandomPlacement = FixedPlacement(NO_CHANGE)  # noqa: RUF009 (never mutated)
    course: Course = ABRUPT
    steady: bool = False  # the change comes long after the start, and steps count from `change_time` = 0

    @property
    def changes(self) -> bool:
        return self.kind is not Change

    @property
    def stated_time(self) -> int | str | None:
        """The change time as results give it."""
        if not self.changes:
            return None
        return "steady" if self.steady else self.change_time

    def affects(self, change: Change, unit: Unit, step: int) -> bool:
        """Whether the joint law of `unit` at this step is another than the baseline's."""
        age = step - self.change_time
        return self.course.law(change, self.baseline, unit, age) != self.baseline.law(unit)


class Field:
    """The readings of one run. Only the sampled sensors are drawn, from their joint marginal."""

    def __init__(self, world: World, change: Change, rng: np.random.Generator) -> None:
        self._baseline, self._change, self._change_time = world.baseline, change, world.change_time
        self._normals = _normals(rng)
        self._plain = world.baseline.dependence is None and world.baseline.marginal is None
        self._unit: Unit = ()
        self._course, self._settled, self._age = world.course, world.course.settled(change), 0
        self._law: Law | None = None  # None: independent N(0, 1)

    def read(self, step: int, unit: Unit) -> list[float]:
        """What the sensors of `unit` read at the one instant of `step`."""
        age = min(step - self._change_time, self._settled) if step > self._change_time else 0
        if unit is not self._unit or age != self._age:
            self._unit, self._age = unit, age
            if not age or self._change.memberships.keys().isdisjoint(unit):
                self._law = None if self._plain else self._baseline.law(unit)
            elif age == self._settled:
                self._law = self._change.law(self._baseline, unit)
            else:
                self._law = self._course.law(self._change, self._baseline, unit, age)
        values = list(islice(self._normals, len(unit)))
        if self._law is not None:
            values = _from_normals(self._law, values)
        if self._baseline.standard:
            return values
        mean, deviation = self._baseline.mean, self._baseline.deviation
        return [mean[sensor] + deviation[sensor] * value for sensor, value in zip(unit, values)]


def _from_normals(law: Law, normals: list[float]) -> list[float]:
    if law.size > 2 or not law.gaussian:
        return law.from_normals(np.array([normals]))[0].tolist()
    for _, _, rho in law.pairs:  # a pair is the common case, and NumPy would cost more than the whole step
        normals[1] = rho * normals[0] + (1 - rho * rho) ** 0.5 * normals[1]
    return [shift + scale * value for shift, scale, value in zip(law.shift, law.scale, normals)]


def _normals(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.standard_normal(512).tolist()
