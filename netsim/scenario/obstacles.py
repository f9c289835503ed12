"""Warnings of what stands between a detector and the change."""

import math
from itertools import islice

import numpy as np

from netsim.advised import advised
from netsim.errors import listing
from netsim.scenario.self_watching import CANNOT_SEE
from netsim.scenario.setup import Setup
from netsim.scenario.variants import without_radio
from netsim.world.changes.change import Change

_PATIENCES_TRIED = 30  # placements
_DRIFTS_TRIED = 3  # placements; each size of change has two at least
_LEAST_DRIFT = 1e-9  # below it, a drift is zero but for rounding


def warnings_of(setup: Setup) -> list[str]:
    """Return the warnings from building a setup, and those of what keeps it from seeing the change."""
    warnings = [*setup.cautions, *_blindness(setup), *slowness(setup)]
    if setup.visibility.blind:
        warnings += silence(setup)
    return warnings


def slowness(setup: Setup) -> list[str]:
    """Return warnings that the change can be seen, but will be found slowly or by chance."""
    if not (setup.follows_theory and setup.visibility.seen):
        return []
    return [*_drift_warning(setup), *_patience_warning(setup)]


def silence(setup: Setup) -> list[str]:
    """Return a warning that names the sensors which have fallen silent by the time of the change, if any have."""
    if setup.network is None:
        return []
    from netsim.network.routing import routes

    # Those that are out of reach from the start are named among the cautions.
    never_heard = np.flatnonzero(~routes(setup.network).heard).tolist()
    fallen_silent = setup.reception.silent.difference(never_heard, setup.world.source.absent)
    if not fallen_silent:
        return []
    names = listing(setup.world.topology.ids(sorted(fallen_silent)))
    return [f"A change cannot show on these sensors, which are dead or out of reach by then: {names}."]


def why_blind(setup: Setup, change: Change) -> str:
    """Return in a few words why the detector cannot see this placement."""
    reception = setup.reception
    if setup.world.source.absent.issuperset(change.sensors):
        return "the log has no readings of it to watch"
    if reception.silent.issuperset(change.sensors):
        if reception.routes.reachable[change.sensors].any():
            return "dead, or hardly ever heard"
        return "unreachable"
    if setup.is_self_watching and change.core_size > 1:
        return CANNOT_SEE
    if not any(setup.visibility.is_watched(core) for core in change.cores()):
        return "no unit holds it"
    if reception.silent:
        return "the sensors read with it are out of reach"
    return "it changes no unit"


def least_drift(setup: Setup, change: Change, by_evidence: bool) -> float:
    """Return the mean score in a step after the change, on the affected unit where that is least. Some are tried."""
    from netsim.theory.score_laws import drift

    scorer = setup.setting.scorer
    units = (unit for _, unit in setup.visibility.affected_units(change, 40))
    distinct = dict.fromkeys((scorer.mixture(unit), change.law(setup.world.baseline, unit)) for unit in units)
    by_evidence = by_evidence or setup.policy.keeps_directions_apart
    return min(drift(mixture, law, by_evidence) for mixture, law in islice(distinct, 12))


def _blindness(setup: Setup) -> list[str]:
    visibility = setup.visibility
    if not visibility.blind:
        return []
    if visibility.seen:
        return [f"No unit can see the change in {100 * visibility.blind:.3g}% of its placements."]
    if setup.is_self_watching and setup.world.kind.core_size > 1:
        problem = f"The detector is blind, since {CANNOT_SEE}. Any alarm is a false one."
        return [advised(problem, "Use reporting = 'poll' or 'push'.")]
    problem = "No unit can see the change: the detector is blind to it, and any alarm is a false one."
    if setup.network and (setup.is_self_watching or without_radio(setup).visibility.seen):
        mend = "Bring the changed sensors within reach of a gateway."
        return [advised(f"{problem} The radio is the cause.", mend)]
    return [advised(problem, "Choose units that hold the changed sensors together.")]


def _drift_warning(setup: Setup) -> list[str]:
    visibility = setup.visibility
    changes = visibility.thinned(visibility.survey(visibility.seen), _DRIFTS_TRIED).changes

    def drift(by_evidence: bool) -> float:
        return min(least_drift(setup, change, by_evidence) for change in changes)

    least = drift(setup.setting.scorer.by_evidence)
    if least > _LEAST_DRIFT:
        return []
    problem = (
        f"The drift of the score is not positive ({least:.3f}) on an affected unit, so detection there "
        "is slow or left to chance."
    )
    if setup.policy.weighs_evidence and drift(by_evidence=True) > _LEAST_DRIFT:
        return [advised(problem, "With detector.mixing = 'evidence' it is positive.")]
    return [advised(problem, "Watch for a change nearer the true one, or for one of 'unknown' size.")]


def _patience_warning(setup: Setup) -> list[str]:
    """Warn if giving up on silent units at least doubles the visits that a detection takes."""
    if setup.silences is None or setup.setting.own_patience:
        return []
    visibility = setup.visibility
    survey = visibility.thinned(visibility.survey(visibility.seen), _PATIENCES_TRIED)
    visits = [1 / _chance_of_lasting(setup, change) for change in survey.changes]
    if survey.mean(visits) < 2:
        return []
    ended = min(1 - 1 / max(visits), 0.99)
    problem = (
        f"network.patience = {setup.setting.patience} holds detection back: at the worst placement tried, runs of "
        f"empty steps end {ended:.0%} or more of the visits that would have alarmed."
    )
    return [advised(problem, "Use patience = 'auto'.")]


def _chance_of_lasting(setup: Setup, change: Change) -> float:
    """The chance that a visit to the best affected unit climbs to the threshold before patience runs out."""
    from netsim.theory.score_laws import drift

    assert setup.silences is not None
    section = setup.scenario.spec.detector
    threshold = section.threshold or math.log(section.gamma or section.arl or 1)
    patience = setup.setting.patience
    scorer = setup.setting.scorer
    best = 1e-6
    for _, unit in setup.visibility.affected_units(change, 4):
        rise = drift(scorer.mixture(unit), change.law(setup.world.baseline, unit), scorer.by_evidence)
        if not (rise > 0 and setup.silences.patience(unit) > patience):
            return 1.0  # it is not patience that fails this unit
        steps_to_alarm = threshold / rise
        best = max(best, (1 - setup.silences.given_up(unit, patience)) ** steps_to_alarm)
    return best
