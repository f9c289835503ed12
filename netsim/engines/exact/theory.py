"""The paper's numbers for each kind of unit, and its upper bounds as means over the placements."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from netsim.engines.answers import BOUNDS, Theory
from netsim.engines.exact.cycle import Cycle, Kind, Solver, kinds_in
from netsim.errors import NotApplicable
from netsim.theory.bounds import Bounds, UnitTheory, bounds
from netsim.theory.information import information
from netsim.theory.score_laws import score_model
from netsim.world.changes.change import Change
from netsim.world.survey import Survey
from netsim.world.world import World


def paper_numbers(
    world: World, solver: Solver, survey: Survey, threshold: float, most: Mapping[Change, float]
) -> Theory:
    """Return the paper's upper bounds over the placements, and its numbers for the first one's kinds of unit."""
    known: dict[Kind, UnitTheory] = {}

    def counted(cycle: Cycle) -> Counter[UnitTheory]:
        counts = kinds_in(cycle)
        known.update({kind: _unit_theory(solver, kind) for kind in counts if kind not in known})
        return Counter({known[kind]: count for kind, count in counts.items()})

    changes = survey.changes
    first = counted(solver.cycle(changes[0]) if changes else solver.quiet)
    rows = [
        _row(world.topology.ids(solver.examples[kind]), first[unit], unit) for kind, unit in known.items()
    ]
    found = Theory({"kinds": rows}, [])
    if not changes:
        return found
    each = [bounds(counted(solver.cycle(change)), threshold, most.get(change)) for change in changes]
    worst = max(each, key=_weakness)
    found.values |= {"optimal": worst.optimal, "optimality": worst.reason}
    if worst.first_order is None:
        found.warnings.append(f"No upper bound is given. {worst.reason}")
        return found
    for key, name in BOUNDS.items():
        parts = [getattr(one, name) for one in each]
        found.values[key] = None if None in parts else survey.mean(parts)
    if not world.course.abrupt:
        found.values |= {"upper_bound": None, "upper_bound_simple": None}
        found.warnings.append("The paper's numbers are for the change at its full size and extent.")
    elif world.change_time or world.steady:
        found.values |= {"upper_bound": None, "upper_bound_simple": None}
        found.warnings.append(
            "After time 0 the non-asymptotic bound has a constant that the paper leaves unknown."
        )
    return found


def _weakness(one: Bounds) -> tuple[bool, bool]:
    return one.first_order is None, not one.optimal


def _unit_theory(solver: Solver, kind: Kind) -> UnitTheory:
    """q₋ and 1/q₊ are the limits of a visit's alarm chance and length as the threshold grows."""
    quiet = Kind(kind.mixture, kind.mixture.baseline, False)
    before = score_model(quiet.mixture, quiet.truth)
    after = score_model(kind.mixture, kind.truth)
    hypotheses = len(kind.mixture.hypotheses)
    rises = falls = None
    try:
        rises = 1 / solver.visit(quiet, 16.0).length
        if kind.affected and 0 < after.mean < math.inf:
            falls = solver.visit(kind, min(max(8 * after.variance / after.mean, 12.0), 150.0)).alarm
    except NotApplicable:
        pass  # a score without a density: the moments still stand
    if not kind.affected:
        return UnitTheory(False, hypotheses, None, None, -before.mean, None, rises, None)
    return UnitTheory(
        True,
        hypotheses,
        information(kind.truth, quiet.truth),
        after.mean,
        -before.mean,
        after.variance,
        rises,
        falls,
    )


def _row(unit: list[Any], count: int, theory: UnitTheory) -> dict[str, Any]:
    return {
        "unit": unit,
        "count": count,
        "affected": theory.affected,
        "hypotheses": theory.hypotheses,
        "information": theory.information,
        "drift": theory.drift,
        "baseline_drift": theory.baseline_drift,
        "variance": theory.variance,
        "q_plus": theory.never_rises,
        "q_minus": theory.never_falls,
    }
