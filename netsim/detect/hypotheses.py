"""What the fusion center believes a change may look like, as a finite set of laws per unit."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.world.change import VALUE_KEY, require_valid_rho
from netsim.world.laws import Law, positive_definite
from netsim.world.topology import Unit

MAX_HYPOTHESES = 5_000
MAX_UNIT_SIZE = 100

Choices = tuple[tuple[Any, ...], ...]  # the plausible values for each sensor of a unit


@dataclass(frozen=True, eq=False)
class Watch:
    """The kind of change looked for, its plausible values, and how they combine within a unit."""

    kind: str
    values: tuple[Any, ...]
    hypotheses: str = "patterns"
    per_sensor: Mapping[int, tuple[Any, ...]] = field(default_factory=dict)

    @property
    def core_size(self) -> int:
        """How many sensors must be read together to see such a change."""
        return 2 if self.kind == "correlation" else 1

    def choices(self, unit: Unit) -> Choices:
        return tuple(self.per_sensor.get(sensor, self.values) for sensor in unit)

    def laws(self, baseline: Law, choices: Choices) -> list[Law]:
        """The plausible changed laws of a unit. What a hypothesis leaves out stays as in the baseline."""
        self._check_count(baseline.size, max(map(len, choices)))
        laws = list(dict.fromkeys(baseline.changed(self.kind, edit) for edit in self._edits(choices)))
        valid = [law for law in laws if not law.pairs or positive_definite(law.correlation)]
        if len(valid) < len(laws) and (self.hypotheses == "whole" or not valid):
            before, after = baseline.correlation, next(law for law in laws if law not in valid).correlation
            edited = before != after
            require_valid_rho("detector.rho", before * ~edited, after * edited)
        valid = [law for law in valid if law != baseline]
        if not valid:
            raise InputError(
                f"detector.{VALUE_KEY[self.kind]}: every watched value equals the baseline, so there is "
                "nothing to detect. Give a value that differs from it."
            )
        return valid

    def _edits(self, choices: Choices) -> Iterator[dict[Any, Any]]:
        sensors = range(len(choices))
        paired = self.kind == "correlation"
        options: dict[Any, tuple[Any, ...]] = (
            dict.fromkeys(combinations(sensors, 2), self.values) if paired else dict(enumerate(choices))
        )
        if self.hypotheses == "patterns":
            for picks in product(*((None, *values) for values in options.values())):
                yield {slot: value for slot, value in zip(options, picks) if value is not None}
            return
        for size in self._subset_sizes(len(choices)):
            for subset in combinations(sensors, size):
                slots: list[Any] = list(combinations(subset, 2) if paired else subset)
                # Sensors with lists of their own move together: all take their first value, or their second…
                for rank in range(max(len(options[slot]) for slot in slots)):
                    yield {slot: options[slot][rank % len(options[slot])] for slot in slots}

    def _subset_sizes(self, size: int) -> range:
        first, last = {"single": (self.core_size,) * 2, "whole": (size, size)}.get(
            self.hypotheses, (self.core_size, size)
        )
        return range(first, last + 1)

    def _check_count(self, size: int, values: int) -> None:
        if size > MAX_UNIT_SIZE:
            raise InputError(
                f"detector.budget: a unit of {size} sensors is past the limit of {MAX_UNIT_SIZE}. "
                "Lower the budget, or use policy = 'pooled'."
            )
        if self.hypotheses == "patterns":
            count = (values + 1) ** math.comb(size, self.core_size) - 1
        else:
            count = values * sum(math.comb(size, part) for part in self._subset_sizes(size))
        if count > MAX_HYPOTHESES:
            shown = f"{count:,}" if count < 10**12 else f"about 10^{int(count.bit_length() * np.log10(2))}"
            raise InputError(
                f"detector.hypotheses: '{self.hypotheses}' on {size} sensors gives {shown} hypotheses, past "
                f"the limit of {MAX_HYPOTHESES:,}. Use 'single' or 'whole', fewer values, or a smaller budget."
            )
