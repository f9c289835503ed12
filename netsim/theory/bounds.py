"""The paper's bounds on the delay of round robin, and whether they show it to be optimal."""

import math
from collections import Counter
from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class UnitTheory:
    affected: bool
    hypotheses: int
    information: float | None  # I
    drift: float | None  # J₀ = E[ξ] after the change
    baseline_drift: float  # J∞ = −E[ξ] before it
    variance: float | None  # W
    never_rises: float | None  # q₊
    never_falls: float | None  # q₋


@dataclass(frozen=True)
class Bounds:
    reason: str
    optimal: bool = False
    first_order: float | None = None
    upper: float | None = None
    upper_simple: float | None = None
    efficiency: float | None = None


def bounds(counts: Counter[UnitTheory], threshold: float, most: float | None) -> Bounds:
    """`counts` has the units of each kind, and `most` the largest information of any m sensors.

    The constant C is 0, as it is at ν = 0.
    """
    hit = [unit for unit in counts if unit.affected]
    if not hit:
        return Bounds(
            "The bounds assume an affected unit, and the change, or a placement of it, affects none."
        )
    drift = min(unit.drift or 0.0 for unit in hit)
    if drift <= 1e-12:
        return Bounds(
            f"The bounds assume a positive drift on every affected unit, and one drifts at {drift:.3f}."
        )
    moments = [unit.variance or 0.0 for unit in hit] + [unit.baseline_drift for unit in counts]
    if not all(map(math.isfinite, moments)):
        return Bounds("The bounds assume finite drifts, and these laws differ in their support.")
    first_order, upper, simple = threshold / drift, None, None
    rises = {unit: unit.never_rises or 0.0 for unit in counts}
    falls = {unit: unit.never_falls or 0.0 for unit in hit}
    if all(rises.values()) and all(falls.values()):
        lingering = max((1 + (unit.variance or 0) / (unit.drift or 1) ** 2) / falls[unit] for unit in hit)
        search = sum(count / rises[unit] for unit, count in counts.items() if not unit.affected)
        caught = 1 - math.prod((1 - falls[unit]) ** counts[unit] for unit in hit)
        upper = first_order + lingering + search / caught
        affected = sum(counts[unit] for unit in hit)
        caught = 1 - (1 - min(falls.values())) ** affected
        simple = first_order + lingering + (counts.total() - affected) / min(rises.values()) / caught
    if most is None:
        reason = "Optimality is left open: the most informative m sensors could not be found."
        return Bounds(reason, False, first_order, upper, simple)
    causes = _causes(hit, most)
    reason = (
        f"Not shown to be asymptotically optimal: {'; '.join(causes)}."
        if causes
        else "Asymptotically optimal: every affected unit drifts at the largest information of any m sensors."
    )
    return Bounds(reason, not causes, first_order, upper, simple, most / drift if causes else 1.0)


def _causes(hit: list[UnitTheory], most: float) -> list[str]:
    numbers = [unit.information or 0.0 for unit in hit]
    causes = []
    if any(unit.hypotheses > 1 for unit in hit):
        causes.append("the score mixes several hypotheses, so it drifts more slowly than the information")
    elif any((unit.drift or 0) < (unit.information or 0) * (1 - 1e-4) for unit in hit):
        causes.append("the watched change differs from the true one")
    if min(numbers) < max(numbers) * (1 - 1e-4):
        causes.append("the affected units carry unequal information")
    if max(numbers) < most * (1 - 1e-4):
        causes.append("the family lacks the m sensors that the change affects most")
    return causes
