"""The readings of one run, as the sensors are polled."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from netsim.world.baseline import Baseline
from netsim.world.laws import Law
from netsim.world.sources.source import Onset
from netsim.world.topology import Unit


class OutOfRows(Exception):
    """The source has no more readings."""


class Field(ABC):
    """The readings of one run. It is asked once at each step, in order."""

    @abstractmethod
    def read(self, step: int, unit: Unit) -> list[float]:
        """Return what the sensors of `unit` read at the one instant of `step`, in their own units."""


class RowField(Field):
    """A field in which every sensor reads at every step. `on_rows` is shown each block just before its first step."""

    def __init__(
        self, blocks: Iterator[np.ndarray], on_rows: Callable[[np.ndarray], None] | None = None
    ) -> None:
        self._blocks = blocks
        self._on_rows = on_rows
        self._rows = np.zeros((0, 0))
        self._done = 0  # the steps before those rows

    def read(self, step: int, unit: Unit) -> list[float]:
        if step > self._done + len(self._rows):
            self._done += len(self._rows)
            if (rows := next(self._blocks, None)) is None:
                raise OutOfRows
            self._rows = rows
            if self._on_rows:
                self._on_rows(rows)
        cell = self._rows.item
        row = step - self._done - 1
        return [cell(row, sensor) for sensor in unit]


class DrawnField(Field):
    """Independent readings. Only the sampled sensors are drawn, from their joint marginal."""

    def __init__(self, baseline: Baseline, onset: Onset, rng: np.random.Generator) -> None:
        self._baseline = baseline
        self._change = onset.change
        self._change_time = onset.time
        self._normals = _normals(rng)
        self._plain = baseline.dependence is None and baseline.marginal is None
        self._unit: Unit = ()
        self._course = onset.course
        self._settled = onset.course.settled(onset.change)
        self._age = 0
        self._law: Law | None = None  # None: independent N(0, 1)

    def read(self, step: int, unit: Unit) -> list[float]:
        age = step - self._change_time
        is_changed = 0 < age <= self._course.lasts
        age = min(age, self._settled) if is_changed else 0
        if unit is not self._unit or age != self._age:  # for speed, the last step's law is kept
            self._unit = unit
            self._age = age
            self._law = self._law_of(unit, age)
        values = list(islice(self._normals, len(unit)))
        if self._law is not None:
            values = _from_normals(self._law, values)
        if self._baseline.standard:
            return values
        mean = self._baseline.mean
        deviation = self._baseline.deviation
        return [mean[sensor] + deviation[sensor] * value for sensor, value in zip(unit, values)]

    def _law_of(self, unit: Unit, age: int) -> Law | None:
        if not age or self._change.memberships.keys().isdisjoint(unit):
            return None if self._plain else self._baseline.law(unit)
        if age == self._settled:
            return self._change.law(self._baseline, unit)
        return self._course.law(self._change, self._baseline, unit, age)


def _from_normals(law: Law, normals: list[float]) -> list[float]:
    if law.size > 2 or not law.gaussian:
        return law.from_normals(np.array([normals]))[0].tolist()
    for _, _, rho in law.pairs:  # a pair is the common case, and NumPy would cost more than the whole step
        normals[1] = rho * normals[0] + (1 - rho * rho) ** 0.5 * normals[1]
    return [shift + scale * value for shift, scale, value in zip(law.shift, law.scale, normals)]


def _normals(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.standard_normal(512).tolist()
