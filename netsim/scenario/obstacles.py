"""Warnings of what stands between a detector and the change."""

import math
from itertools import islice
from typing import TYPE_CHECKING

from netsim.advised import advised
from netsim.detect.tras import Tras
from netsim.scenario.self_watching import CANNOT_SEE
from netsim.world.changes.change import Change

if TYPE_CHECKING:
    from netsim.scenario.setup import Setup

_PATIENCES_TRIED = 30  # placements
_DRIFTS_TRIED = 3  # placements; each size of change has two at least


def blindness(setup: "Setup") -> list[str]:
    if not setup.blind:
        return []
    if setup.seen:
        return [f"No unit can see the change in {100 * setup.blind:.3g}% of its placements."]
    blind = "No unit can see the change: the detector is blind to it, and any alarm is a false one."
    if setup.is_self_watching and setup.world.kind.core_size > 1:
        blind = f"The detector is blind, since {CANNOT_SEE}. Any alarm is a false one."
        return [advised(blind, "Use reporting = 'poll' or 'push'.")]
    if setup.network and (setup.is_self_watching or setup.without_radio.seen):
        return [
            advised(
                f"{blind} The radio is the cause.", "Bring the changed sensors within reach of a gateway."
            )
        ]
    return [advised(blind, "Choose units that hold the changed sensors together.")]


def drift_warning(setup: "Setup") -> list[str]:
    if not setup.seen:
        return []
    changes = setup.few(setup.survey(setup.seen), _DRIFTS_TRIED).changes
    drift = min(least_drift(setup, change, setup.setting.scorer.by_evidence) for change in changes)
    if drift > 1e-9:
        return []
    mend = "Watch for a change nearer the true one, or for one of 'unknown' size."
    if setup.policy.weighs_evidence and min(least_drift(setup, change, True) for change in changes) > 1e-9:
        mend = "With detector.mixing = 'evidence' it is positive."
    problem = (
        f"The drift of the score is not positive ({drift:.3f}) on an affected unit, so detection there "
        "is slow or left to chance."
    )
    return [advised(problem, mend)]


def patience_warning(setup: "Setup") -> list[str]:
    """If giving up on silent units at least doubles the visits that a detection takes."""
    if setup.silences is None or setup.setting.own_patience or not setup.seen:
        return []
    from netsim.theory.score_laws import drift

    section, patience, scorer = setup.scenario.spec.detector, setup.setting.patience, setup.setting.scorer
    threshold = section.threshold or math.log(section.gamma or section.arl or 1)
    survey, visits = setup.few(setup.survey(setup.seen), _PATIENCES_TRIED), []
    for change in survey.changes:
        lasts = []
        for _, unit in setup.affected_units(change, 4):
            rise = drift(scorer.mixture(unit), change.law(setup.world.baseline, unit), scorer.by_evidence)
            if rise > 0 and setup.silences.patience(unit) > patience:
                lasts.append((1 - setup.silences.given_up(unit, patience)) ** (threshold / rise))
            else:  # it is not patience that fails this unit
                lasts.append(1.0)
        visits.append(1 / max(*lasts, 1e-6))
    if survey.mean(visits) < 2:
        return []
    problem = (
        f"network.patience = {patience} holds detection back: at the worst placement tried, runs of empty steps "
        f"end {min(1 - 1 / max(visits), 0.99):.0%} or more of the visits that would have alarmed."
    )
    return [advised(problem, "Use patience = 'auto'.")]


def least_drift(setup: "Setup", change: Change, by_evidence: bool) -> float:
    from netsim.theory.score_laws import drift

    baseline, scorer = setup.world.baseline, setup.setting.scorer
    units = (unit for _, unit in setup.affected_units(change, 40))
    kinds = dict.fromkeys((scorer.mixture(unit), change.law(baseline, unit)) for unit in units)
    by_evidence = by_evidence or setup.policy is Tras  # which never mixes a rise with a fall
    return min(drift(*kind, by_evidence) for kind in islice(kinds, 12))
