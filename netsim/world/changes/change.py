"""One change: which sensors, and by how much. Policies never see it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from netsim.world.baseline import Baseline
from netsim.world.laws import Law
from netsim.world.topology import Unit

SIZELESS = 1.0  # the one value of a kind that has no size
Edits = Mapping[Unit, Any]  # from the places of a slot within a unit to its new value


def both_ways(least: float) -> list[float]:
    """Return sizes that stand for an unknown one, from five times `least` or so down to as far below 0.

    For any size between the least and the greatest, one of them drifts at about 96% or more of the best rate. Wider
    steps would cost more than their fewer hypotheses save.
    """
    rising = [least * 1.5**rung for rung in range(5)]
    return [*rising[::-1], *(-size for size in rising)]


class Change:
    """A subclass is a kind of change, and an instance one placement of it. This class changes nothing.

    `values` has a list per group: one value for the group, or with a `slot_size` of 1, one per sensor.
    An instance is the change at its full size and extent; a `Course` says how it gets there.
    """

    name: ClassVar[str] = "none"
    key: ClassVar[str] = ""  # the scenario key that gives its size, if it has one
    slot_size: ClassVar[int] = 1  # how many sensors one value applies to
    core_size: ClassVar[int] = 1  # how many sensors must be read together to see it
    gaussian: ClassVar[bool] = True  # whether Gaussian readings stay so
    needs_dependence: ClassVar[bool] = False  # whether it leaves independent sensors as they were
    has_law: ClassVar[bool] = True  # whether `law` says all that it does
    counts_in_deviations: ClassVar[bool] = False  # whether it moves a reading by a multiple of its spread
    is_a_shift: ClassVar[bool] = False  # whether it only adds its size to the readings
    is_a_correlation: ClassVar[bool] = False  # whether its size is one, and so that of the Gaussian copula
    is_made_by_source: ClassVar[bool] = False  # whether the source of readings makes it, wherever it likes
    # Whether one value does the same to every sensor, in standard units.
    alike_everywhere: ClassVar[bool] = True

    def __init__(self, groups: Sequence[Unit] = (), values: Sequence[Sequence[Any]] = ()) -> None:
        self.groups = list(groups)
        self.values = list(values)
        self.hops: Mapping[int, int] = {}  # of the sensors that it spread to, from where it began
        self.weight = 1.0  # how likely it is, beside the other placements of a survey
        self.memberships: dict[int, list[int]] = {}  # sensor → its groups
        for number, group in enumerate(self.groups):
            for sensor in group:
                self.memberships.setdefault(sensor, []).append(number)

    @classmethod
    def edited(cls, law: Law, edits: Edits) -> Law:
        """Return `law` with these values on these slots. A detector's hypotheses are made by it too."""
        return law

    @classmethod
    def neutral(cls, baseline: Baseline) -> Any:
        """Return the value that changes nothing wherever it falls, or None."""
        return None

    @classmethod
    def any_size(cls, law: Law, slot: Unit) -> tuple[Any, ...]:
        """Return the values that stand for an unknown one on these places of a unit, falling."""
        return ()

    @classmethod
    def further_hypotheses(cls, law: Law) -> Iterator[Edits]:
        """Yield the hypotheses that an unknown size covers beside single values from `any_size`."""
        return iter(())

    @classmethod
    def shown_size(cls, size: Any) -> Any:
        """Return a size as results give it: a number, a distribution's table, or None for a kind with no size."""
        return size if cls.key else None

    def joined_by(self, sources: Mapping[int, int]) -> "Change":
        """Return the change once it has spread. `sources` has each new sensor, with the first one that it came from."""
        groups = [list(group) for group in self.groups]
        values = [list(own) for own in self.values]
        for sensor, source in sources.items():
            number = self.memberships[source][0]
            groups[number].append(sensor)
            if len(self.values[number]) > 1:
                values[number].append(values[number][groups[number].index(source)])
        return type(self)(list(map(tuple, groups)), values)

    @property
    def sensors(self) -> list[int]:
        """Return the sensors that it falls on, in order."""
        return sorted(self.memberships)

    @property
    def size(self) -> Any:
        """Return the one value of a change that was placed at random."""
        return self.values[0][0]

    @property
    def label(self) -> tuple[Unit, Any]:
        """Return where a change that was placed at random begins, and its size."""
        if not self.hops:
            return self.groups[0], self.size
        first_sensors = tuple(sensor for sensor in self.sensors if sensor not in self.hops)
        return first_sensors, self.size

    def cores(self) -> Iterator[Unit]:
        """Yield the smallest sets that show the change: a unit is affected only if it holds one of them."""
        return ((sensor,) for sensor in self.sensors)

    def clusters(self) -> list[Unit]:
        """Return the sets of changed sensors that an independent baseline leaves independent of each other."""
        return [(sensor,) for sensor in self.sensors]

    def correlations(self) -> list[tuple[Unit, float]]:
        """Return the groups whose pairs take a new correlation, each with its value."""
        return []

    def separations(self) -> list[Unit]:
        """Return the groups that lose their correlation with all other sensors."""
        return []

    def places_in(self, unit: Unit) -> dict[int, list[int]]:
        """Return, for each group with sensors in `unit`, their places there. The keys are the groups' numbers."""
        places: dict[int, list[int]] = {}
        for place, sensor in enumerate(unit):
            for number in self.memberships.get(sensor, ()):
                places.setdefault(number, []).append(place)
        return places

    def edits(self, baseline: Baseline, unit: Unit) -> Edits:
        """Return the values that this change gives the slots of `unit`, for `edited`."""
        return {}

    def check(self, baseline: Baseline) -> None:
        """Refuse a change that contradicts itself or is no distribution. Nothing is repaired."""

    def law(self, baseline: Baseline, unit: Unit) -> Law:
        """Return the joint law of `unit` after the change."""
        before = baseline.law(unit)
        edits = self.edits(baseline, unit)
        return self.edited(before, edits) if edits else before

    def affects(self, baseline: Baseline, unit: Unit) -> bool:
        """Return whether the change, at its full size, shows in the readings of `unit`."""
        return self.law(baseline, unit) != baseline.law(unit)

    def alter(
        self, baseline: Baseline, sensor: int, readings: np.ndarray, shares: np.ndarray, last: float
    ) -> None:
        """Shift and scale one sensor's quiet readings in place, by these shares of the change's full size.

        `last` is the reading that the sensor gave before them, or NaN.
        """
        law = self.law(baseline, (sensor,))
        shift = law.shift[0] * baseline.deviation[sensor]
        readings += shares * (shift + (law.scale[0] - 1) * (readings - baseline.mean[sensor]))


NO_CHANGE = Change()
