"""The paper's bounds on the delay of round robin, and whether they show it to be optimal."""

import math
from collections import Counter
from dataclasses import dataclass

_NO_DRIFT = 1e-12  # what rounding may leave of 0
_NEARLY = 1 - 1e-4  # a sampled information number is good to about this factor


@dataclass(frozen=True, eq=False)
class UnitTheory:
    """The paper's numbers for one kind of unit.

    Those that are of the change are None if it does not affect the unit.
    """

    affected: bool
    hypotheses: int
    information: float | None  # I
    drift: float | None  # J₀ = E[ξ] after the change
    baseline_drift: float  # J∞ = −E[ξ] before it
    variance: float | None  # W
    never_rises: float | None  # q₊: the chance that the running sum of its quiet scores never goes above 0
    never_falls: float | None  # q₋: the chance that the sum of its changed scores never goes below 0


@dataclass(frozen=True)
class Bounds:
    """Round robin's delay by the paper, in steps, with the `reason` why it is shown to be optimal or is not.

    A figure is None where its assumptions fail. `efficiency` bounds the ratio of its delay to the best possible, for a
    high threshold.
    """

    reason: str
    optimal: bool = False
    first_order: float | None = None
    upper: float | None = None
    upper_simple: float | None = None
    efficiency: float | None = None


def bounds(counts: Counter[UnitTheory], threshold: float, most: float | None) -> Bounds:
    """Return the bounds on round robin's delay at this threshold.

    `counts` has the units of each kind, and `most` the largest information of any m sensors. The paper's constant C
    is 0, as it is at ν = 0.
    """
    hit = [unit for unit in counts if unit.affected]
    if unmet := _unmet_assumption(counts, hit):
        return Bounds(unmet)
    drift = _least_drift(hit)
    first_order = threshold / drift
    upper, simple = _upper_bounds(counts, hit, first_order)
    if most is None:
        reason = "Optimality is left open: the most informative m sensors could not be found."
        return Bounds(reason, False, first_order, upper, simple)
    if causes := _causes(hit, most):
        reason = f"Not shown to be asymptotically optimal: {'; '.join(causes)}."
        return Bounds(reason, False, first_order, upper, simple, efficiency=most / drift)
    reason = "Asymptotically optimal: every affected unit drifts at the largest information of any m sensors."
    return Bounds(reason, True, first_order, upper, simple, efficiency=1.0)


def _least_drift(hit: list[UnitTheory]) -> float:
    return min(unit.drift or 0.0 for unit in hit)


def _unmet_assumption(counts: Counter[UnitTheory], hit: list[UnitTheory]) -> str | None:
    """Return a sentence on the first of the paper's assumptions that fails, if one does."""
    if not hit:
        return "The bounds assume an affected unit, and the change, or a placement of it, affects none."
    drift = _least_drift(hit)
    if drift <= _NO_DRIFT:
        return f"The bounds assume a positive drift on every affected unit, and one drifts at {drift:.3f}."
    moments = [unit.variance or 0.0 for unit in hit] + [unit.baseline_drift for unit in counts]
    if not all(map(math.isfinite, moments)):
        return "The bounds assume finite drifts, and these laws differ in their support."
    return None


def _upper_bounds(
    counts: Counter[UnitTheory], hit: list[UnitTheory], first_order: float
) -> tuple[float | None, float | None]:
    """Return the upper bound on the delay, and the simpler one that takes every unit to be like the worst.

    Each adds to `first_order` the time spent on affected units, and that of the rounds over the others.
    """
    never_rises = {unit: unit.never_rises or 0.0 for unit in counts}
    never_falls = {unit: unit.never_falls or 0.0 for unit in hit}
    if not (all(never_rises.values()) and all(never_falls.values())):
        return None, None
    lingering = max((1 + (unit.variance or 0) / (unit.drift or 1) ** 2) / never_falls[unit] for unit in hit)

    round_steps = sum(count / never_rises[unit] for unit, count in counts.items() if not unit.affected)
    caught_in_a_round = 1 - math.prod((1 - never_falls[unit]) ** counts[unit] for unit in hit)
    upper = first_order + lingering + round_steps / caught_in_a_round

    affected = sum(counts[unit] for unit in hit)
    longest_round = (counts.total() - affected) / min(never_rises.values())
    least_caught = 1 - (1 - min(never_falls.values())) ** affected
    simple = first_order + lingering + longest_round / least_caught
    return upper, simple


def _causes(hit: list[UnitTheory], most: float) -> list[str]:
    """Return each reason why the affected units drift more slowly than the information `most` would allow."""
    numbers = [unit.information or 0.0 for unit in hit]
    causes = []
    if any(unit.hypotheses > 1 for unit in hit):
        causes.append("the score mixes several hypotheses, so it drifts more slowly than the information")
    elif any((unit.drift or 0) < (unit.information or 0) * _NEARLY for unit in hit):
        causes.append("the watched change differs from the true one")
    if min(numbers) < max(numbers) * _NEARLY:
        causes.append("the affected units carry unequal information")
    if max(numbers) < most * _NEARLY:
        causes.append("the family lacks the m sensors that the change affects most")
    return causes
