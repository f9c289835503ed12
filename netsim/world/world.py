"""The whole truth of a scenario, and the readings it gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from netsim.world.baseline import Baseline
from netsim.world.changes.change import NO_CHANGE, Change
from netsim.world.course import ABRUPT, Course
from netsim.world.fields import DrawnField, Field, RowField
from netsim.world.placement import FixedPlacement, RandomPlacement
from netsim.world.sources.model import INDEPENDENT, Independent
from netsim.world.sources.recorded import Recorded
from netsim.world.sources.source import Onset, Source
from netsim.world.topology import Topology, Unit


@dataclass(frozen=True, eq=False)
class World:
    """All that is true of a site: its sensors, their quiet readings, and the change.

    Step `change_time` + 1 (ν + 1) is the first changed one.
    """

    topology: Topology
    baseline: Baseline
    kind: type[Change] = Change
    change_time: int = 0
    placement: FixedPlacement | RandomPlacement = FixedPlacement(NO_CHANGE)  # noqa: RUF009 (never mutated)
    course: Course = ABRUPT
    steady: bool = False  # the change comes long after the start, and steps count from `change_time` = 0
    source: Source = INDEPENDENT

    @property
    def changes(self) -> bool:
        """Return whether any change happens."""
        return self.kind is not Change

    @property
    def is_independent(self) -> bool:
        """Return whether each quiet row is a new draw from the baseline."""
        return type(self.source) is Independent

    @property
    def is_logged(self) -> bool:
        """Return whether the readings are a log's rows, which all runs share."""
        return isinstance(self.source, Recorded)

    @property
    def may_be_missed(self) -> bool:
        """Return whether a run can end with no alarm in the ordinary way, because the change or the log is over."""
        return self.changes and (self.is_logged or self.course.lasts < math.inf)

    @property
    def quiet(self) -> "World":
        """Return the same site and readings with no change."""
        return World(self.topology, self.baseline, source=self.source)

    @property
    def stated_time(self) -> int | str | None:
        """Return the change time as results give it."""
        if not self.changes:
            return None
        return "steady" if self.steady else self.change_time

    def affects(self, change: Change, unit: Unit, step: int) -> bool:
        """Return whether the readings of `unit` at this step are other than the baseline's."""
        if not change.has_law:
            return self.has_reached(change, unit, step)
        age = step - self.change_time
        return self.course.law(change, self.baseline, unit, age) != self.baseline.law(unit)

    def has_reached(self, change: Change, unit: Unit, step: int) -> bool:
        """Return whether the change is on any sensor of `unit` at this step."""
        age = step - self.change_time
        changed = (k for k in unit if k in change.memberships)
        return any(self.course.arrival(change, k) <= age <= self.course.lasts for k in changed)

    def rows(self, change: Change, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Return the readings of every sensor in one run, in blocks with a row per step."""
        return self.source.rows(self.baseline, Onset(change, self.course, self.change_time), rng)

    def field(self, change: Change, rng: np.random.Generator) -> Field:
        """Return the readings of one run, for a center that sees only those that it polls."""
        if self.is_independent and change.has_law:
            return DrawnField(self.baseline, Onset(change, self.course, self.change_time), rng)
        return RowField(self.rows(change, rng))
