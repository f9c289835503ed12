"""The whole truth of a scenario, and the readings it gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from netsim.world.baseline import Baseline
from netsim.world.change import Change
from netsim.world.laws import Law
from netsim.world.placement import FixedPlacement, RandomPlacement
from netsim.world.topology import Topology, Unit

NO_CHANGE = Change("none")


@dataclass(frozen=True, eq=False)
class World:
    """Step `change_time` + 1 (ν + 1) is the first changed one."""

    topology: Topology
    baseline: Baseline
    kind: str = "none"
    change_time: int = 0
    placement: FixedPlacement | RandomPlacement = FixedPlacement(NO_CHANGE)  # noqa: RUF009 (never mutated)


class Field:
    """The readings of one run. Only the sampled sensors are drawn, from their joint marginal."""

    def __init__(self, world: World, change: Change, rng: np.random.Generator) -> None:
        self._baseline, self._change, self._change_time = world.baseline, change, world.change_time
        self._normals = _normals(rng)
        self._plain = world.baseline.dependence is None and world.baseline.marginal is None
        self._unit: Unit = ()
        self._changed = False
        self._law: Law | None = None  # None: independent N(0, 1)

    def read(self, step: int, unit: Unit) -> list[float]:
        """What the sensors of `unit` read at the one instant of `step`."""
        changed = step > self._change_time
        if unit is not self._unit or changed is not self._changed:
            self._unit, self._changed = unit, changed
            if changed and not self._change.memberships.keys().isdisjoint(unit):
                self._law = self._change.law(self._baseline, unit)
            else:
                self._law = None if self._plain else self._baseline.law(unit)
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
