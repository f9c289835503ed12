"""Changes in the law of single sensors, which leave their dependence as it was."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.changes.change import Change, Edits, both_ways
from netsim.world.laws import Law
from netsim.world.topology import Unit

# The smallest changes that are watched for when the size is unknown.
_LEAST_SHIFT = 0.5
_LEAST_LOG_SCALE = 0.25


class MarginalChange(Change):
    """A change that gives each sensor of a group a value of its own. A subclass says in `edited` what that does."""

    def __init__(self, groups: Sequence[Unit] = (), values: Sequence[Sequence[Any]] = ()) -> None:
        super().__init__(groups, values)
        self._given = [
            (sensor, own[place] if len(own) > 1 else own[0])
            for group, own in zip(groups, values)
            for place, sensor in enumerate(group)
        ]
        self._of_sensor = dict(self._given)

    def edits(self, baseline: Baseline, unit: Unit) -> Edits:
        return {(place,): self._of_sensor[k] for place, k in enumerate(unit) if k in self._of_sensor}

    def check(self, baseline: Baseline) -> None:
        if any(self._of_sensor[sensor] != value for sensor, value in self._given):
            raise InputError(
                f"change.{self.key}: a sensor in two groups has two different values. Give it one."
            )


class MeanChange(MarginalChange):
    """The reading moves by `shift` of its marginal's own deviations."""

    name = "mean"
    key = "shift"
    is_a_shift = True
    counts_in_deviations = True

    @classmethod
    def edited(cls, law: Law, edits: Edits) -> Law:
        shifts = list(law.shift)
        for (place,), shift in edits.items():
            shifts[place] = shift * law.yardstick(place)[1]
        return replace(law, shift=tuple(shifts))

    @classmethod
    def neutral(cls, baseline: Baseline) -> float:
        return 0.0

    @classmethod
    def any_size(cls, law: Law, slot: Unit) -> tuple[float, ...]:
        return tuple(both_ways(_LEAST_SHIFT))


class OffsetChange(MeanChange):
    """The reading moves by `offset`, in its own units."""

    key = "offset"
    counts_in_deviations = False
    alike_everywhere = False

    def edits(self, baseline: Baseline, unit: Unit) -> Edits:
        offsets = super().edits(baseline, unit)
        return {slot: baseline.shift_of(offset, unit[slot[0]]) for slot, offset in offsets.items()}


class VarianceChange(MarginalChange):
    """The reading's distance from its marginal's mean is multiplied by `scale`."""

    name = "variance"
    key = "scale"
    counts_in_deviations = True

    @classmethod
    def edited(cls, law: Law, edits: Edits) -> Law:
        shifts = list(law.shift)
        scales = list(law.scale)
        for (place,), scale in edits.items():
            if center := law.yardstick(place)[0]:
                shifts[place] = (1 - scale) * center
            scales[place] = scale
        return replace(law, shift=tuple(shifts), scale=tuple(scales))

    @classmethod
    def neutral(cls, baseline: Baseline) -> float:
        return 1.0

    @classmethod
    def any_size(cls, law: Law, slot: Unit) -> tuple[float, ...]:
        return tuple(round(math.exp(step), 3) for step in both_ways(_LEAST_LOG_SCALE))


class DistributionChange(MarginalChange):
    """The reading takes another `distribution`, in standard units."""

    name = "distribution"
    key = "distribution"
    gaussian = False

    @classmethod
    def edited(cls, law: Law, edits: Edits) -> Law:
        marginals = list(law.marginals)
        for (place,), marginal in edits.items():
            marginals[place] = marginal
        return replace(law, marginals=tuple(marginals))

    @classmethod
    def shown_size(cls, size: Any) -> Any:
        return {"name": size.name, **dict(size.parameters)}
