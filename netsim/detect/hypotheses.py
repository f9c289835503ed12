"""What the fusion center believes a change may look like, as a finite set of laws per unit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, combinations, product
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.changes.change import Change, Edits
from netsim.world.changes.correlation import require_valid_rho
from netsim.world.laws import Law, positive_definite
from netsim.world.topology import Unit

MAX_HYPOTHESES = 5_000
MAX_UNIT_SIZE = 100
LEAST_COUPLING = 0.01  # to lose a weaker correlation would take over 10⁵ readings to notice

Values = tuple[tuple[Any, ...], ...]  # the plausible ones for each sensor of a unit
Choices = tuple[Values, ...]  # those of each suspicion


@dataclass(frozen=True, eq=False)
class Suspicion:
    """One kind of change, with its plausible values. With none it is of any size."""

    kind: type[Change]
    values: tuple[Any, ...] = ()
    per_sensor: Mapping[int, tuple[Any, ...]] = field(default_factory=dict)

    @property
    def any_size(self) -> bool:
        """Return whether no size is given, so that the kind's own range of sizes is watched."""
        return not (self.values or self.per_sensor)

    def listed(self, unit: Unit) -> Values:
        """Return the values that are given for each sensor of `unit`."""
        return tuple(self.per_sensor.get(sensor, self.values) for sensor in unit)

    def options(self, baseline: Law, listed: Values) -> dict[Unit, tuple[Any, ...]]:
        """Return the values that each slot of a unit may take."""
        slots = combinations(range(baseline.size), self.kind.slot_size)
        return {slot: listed[slot[0]] or self.kind.any_size(baseline, slot) for slot in slots}

    def laws(self, baseline: Law, listed: Values, hypotheses: str) -> list[Law]:
        """Return the changed laws of a unit under this suspicion. What a hypothesis leaves out stays as it was.

        Those that are no distribution are dropped, unless that drops them all or one that was asked for by name.
        """
        options = self.options(baseline, listed)
        self._check_count(baseline.size, max(map(len, options.values())), hypotheses)
        further = self.kind.further_hypotheses(baseline) if self.any_size else ()
        edits = chain(self._edits(baseline.size, options, hypotheses), further)
        laws = list(dict.fromkeys(self.kind.edited(baseline, edit) for edit in edits))
        valid = [law for law in laws if not law.pairs or positive_definite(law.correlation)]
        is_each_asked_for = hypotheses == "whole" and not self.any_size
        if len(valid) < len(laws) and (not valid or is_each_asked_for):
            before = baseline.correlation
            after = next(law for law in laws if law not in valid).correlation
            edited = before != after
            require_valid_rho("detector.rho", before * ~edited, after * edited)
        return [law for law in valid if law != baseline]

    def _edits(self, size: int, options: dict[Unit, tuple[Any, ...]], hypotheses: str) -> Iterator[Edits]:
        if hypotheses == "patterns":
            for picks in product(*((None, *values) for values in options.values())):
                yield {slot: value for slot, value in zip(options, picks) if value is not None}
            return
        for part in self._subset_sizes(size, hypotheses):
            for subset in combinations(range(size), part):
                slots = list(combinations(subset, self.kind.slot_size))
                # Sensors with lists of their own move together: all take their first value, or their second…
                for rank in range(max(len(options[slot]) for slot in slots)):
                    yield {slot: options[slot][rank % len(options[slot])] for slot in slots}

    def _subset_sizes(self, size: int, hypotheses: str) -> range:
        """Return how many of a unit's `size` sensors one hypothesis may change."""
        least = self.kind.slot_size
        if hypotheses == "single":
            return range(least, least + 1)
        if hypotheses == "whole":
            return range(size, size + 1)
        return range(least, size + 1)

    def _check_count(self, size: int, values: int, hypotheses: str) -> None:
        if hypotheses == "patterns":
            count = (values + 1) ** math.comb(size, self.kind.slot_size) - 1
        else:
            count = values * sum(math.comb(size, part) for part in self._subset_sizes(size, hypotheses))
        if count > MAX_HYPOTHESES:
            shown = f"{count:,}" if count < 10**12 else f"about 10^{int(count.bit_length() * np.log10(2))}"
            raise InputError(
                f"detector.hypotheses: '{hypotheses}' on {size} sensors gives {shown} hypotheses, past "
                f"the limit of {MAX_HYPOTHESES:,}. Use 'single' or 'whole', fewer values, or a smaller budget."
            )


@dataclass(frozen=True, eq=False)
class Watch:
    """The kinds of change looked for, and how the values of one combine within a unit. Kinds do not combine."""

    suspicions: tuple[Suspicion, ...]
    hypotheses: str = "patterns"

    @property
    def kinds(self) -> list[type[Change]]:
        """Return the kinds of change that are watched for."""
        return [one.kind for one in self.suspicions]

    @property
    def core_size(self) -> int:
        """Return how many sensors must be read together to see every kind."""
        return max(kind.core_size for kind in self.kinds)

    @property
    def least(self) -> int:
        """Return how many sensors of a set must reply for any of the kinds to show."""
        return min(kind.core_size for kind in self.kinds)

    @property
    def blames_sensors(self) -> bool:
        """Return whether some kind falls on a single sensor, so that an alarm could name it."""
        return any(kind.slot_size == 1 for kind in self.kinds)

    @property
    def gaussian(self) -> bool:
        """Return whether Gaussian readings stay Gaussian under every watched kind."""
        return all(kind.gaussian for kind in self.kinds)

    @property
    def needs_dependence(self) -> bool:
        """Return whether every watched kind would leave independent sensors as they were."""
        return all(kind.needs_dependence for kind in self.kinds)

    def could_show(self, baseline: Baseline, unit: Unit) -> bool:
        """Return whether a watched change could show in the readings of `unit`."""
        if not self.needs_dependence:
            return True
        return any(abs(rho) >= LEAST_COUPLING for _, _, rho in baseline.law(unit).pairs)

    def choices(self, unit: Unit) -> Choices:
        """Return the values that each suspicion gives each sensor of `unit`. Units alike in these share their laws."""
        return tuple(one.listed(unit) for one in self.suspicions)

    def laws(self, baseline: Law, choices: Choices) -> list[Law]:
        """Return the plausible changed laws of a unit, from its quiet law and its `choices`."""
        if baseline.size > MAX_UNIT_SIZE:
            raise InputError(
                f"detector.budget: a unit of {baseline.size} sensors is past the limit of {MAX_UNIT_SIZE}. "
                "Lower the budget, or use policy = 'pooled'."
            )
        laws = []
        for suspicion, listed in zip(self.suspicions, choices):
            if suspicion.kind.slot_size <= baseline.size:
                laws += suspicion.laws(baseline, listed, self.hypotheses)
        if not laws and self.needs_dependence:
            return [baseline]  # a plug-in may score what it likes; this scores 0
        if not laws:
            raise InputError(
                f"detector.{self.kinds[0].key}: every watched value equals the baseline, so there is "
                "nothing to detect. Give a value that differs from it."
            )
        return list(dict.fromkeys(laws))
