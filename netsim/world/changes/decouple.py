"""Sensors that cease to follow the others, each with its own law unchanged."""

from collections.abc import Mapping
from dataclasses import replace

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.changes.change import SIZELESS, Change, Edits
from netsim.world.laws import Law
from netsim.world.topology import Unit


class Decoupling(Change):
    """Each group becomes independent of all other sensors, and keeps the correlations within it."""

    name = "decouple"
    core_size = 2
    needs_dependence = True

    @classmethod
    def edited(cls, law: Law, edits: Edits) -> Law:
        kept = (pair for pair in law.pairs if all((pair[0] in slot) == (pair[1] in slot) for slot in edits))
        return replace(law, pairs=tuple(kept))

    @classmethod
    def any_size(cls, law: Law, slot: Unit) -> tuple[float, ...]:
        return (SIZELESS,)

    def joined_by(self, sources: Mapping[int, int]) -> Change:
        """Return the change once it has spread, with each new sensor by itself: in one group they would follow each
        other.
        """
        groups = [*self.groups, *((sensor,) for sensor in sources)]
        return Decoupling(groups, [[SIZELESS]] * len(groups))

    def separations(self) -> list[Unit]:
        return self.groups

    def edits(self, baseline: Baseline, unit: Unit) -> Edits:
        return {tuple(inside): SIZELESS for inside in self.places_in(unit).values()}

    def check(self, baseline: Baseline) -> None:
        if baseline.dependence is None:
            raise InputError(
                "change.kind: the sensors are independent already, so none can decouple. "
                "Give baseline.decay_length, coupling or correlation."
            )
        if any(len(groups) > 1 for groups in self.memberships.values()):
            raise InputError("change.groups: a sensor cannot decouple with two groups. List it in one.")
