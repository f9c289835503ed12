"""The paper's bounds on the delay of round robin, and whether they show it to be optimal."""

import math
from dataclasses import dataclass

from netsim.engines.exact.cycle import Cycle, ExactEngine, Kind, kinds_in
from netsim.errors import NotApplicable
from netsim.theory.information import information
from netsim.theory.score_laws import score_model


@dataclass(frozen=True)
class UnitTheory:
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


def unit_theory(engine: ExactEngine, kind: Kind) -> UnitTheory:
    """q₋ and 1/q₊ are the limits of a visit's alarm chance and length as the threshold grows."""
    quiet = Kind(kind.mixture, kind.mixture.baseline, False)
    before, after = score_model(quiet.mixture, quiet.truth), score_model(kind.mixture, kind.truth)
    rises = falls = None
    try:
        rises = 1 / engine.visit(quiet, 16.0).length
        if kind.affected and 0 < after.mean < math.inf:
            falls = engine.visit(kind, min(max(8 * after.variance / after.mean, 12.0), 150.0)).alarm
    except NotApplicable:
        pass  # a score without a density: the moments still stand
    if not kind.affected:
        return UnitTheory(None, None, -before.mean, None, rises, None)
    return UnitTheory(
        information(kind.truth, quiet.truth), after.mean, -before.mean, after.variance, rises, falls
    )


def bounds(cycle: Cycle, theory: dict[Kind, UnitTheory], threshold: float, most: float | None) -> Bounds:
    """`most` is the largest information of any m sensors. The constant C is 0, as it is at ν = 0."""
    counts = kinds_in(cycle)
    hit = {kind: theory[kind] for kind in counts if kind.affected}
    if not hit:
        return Bounds("The bounds assume an affected unit, and the change affects none.")
    drift = min(unit.drift or 0.0 for unit in hit.values())
    if drift <= 1e-12:
        return Bounds(
            f"The bounds assume a positive drift on every affected unit, and one drifts at {drift:.3f}."
        )
    moments = [unit.variance or 0.0 for unit in hit.values()] + [
        theory[kind].baseline_drift for kind in counts
    ]
    if not all(map(math.isfinite, moments)):
        return Bounds("The bounds assume finite drifts, and these laws differ in their support.")
    first_order, upper, simple = threshold / drift, None, None
    rises = {kind: theory[kind].never_rises or 0.0 for kind in counts}
    falls = {kind: unit.never_falls or 0.0 for kind, unit in hit.items()}
    if all(rises.values()) and all(falls.values()):
        lingering = max(
            (1 + (u.variance or 0) / (u.drift or 1) ** 2) / falls[kind] for kind, u in hit.items()
        )
        search = sum(count / rises[kind] for kind, count in counts.items() if not kind.affected)
        caught = 1 - math.prod((1 - falls[kind]) ** counts[kind] for kind in hit)
        upper = first_order + lingering + search / caught
        affected = sum(counts[kind] for kind in hit)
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


def _causes(hit: dict[Kind, UnitTheory], most: float) -> list[str]:
    numbers = [unit.information or 0.0 for unit in hit.values()]
    causes = []
    if any(len(kind.mixture.hypotheses) > 1 for kind in hit):
        causes.append("the score mixes several hypotheses, so it drifts more slowly than the information")
    elif any((unit.drift or 0) < (unit.information or 0) * (1 - 1e-4) for unit in hit.values()):
        causes.append("the watched change differs from the true one")
    if min(numbers) < max(numbers) * (1 - 1e-4):
        causes.append("the affected units carry unequal information")
    if max(numbers) < most * (1 - 1e-4):
        causes.append("the family lacks the m sensors that the change affects most")
    return causes
