"""From units = "best" to a list: screen by the model, measure the finalists, and confirm the leaders on fresh seeds."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from netsim.commands.best.candidates import Candidate, candidates
from netsim.commands.lower_bound import least_wait, lower_bound
from netsim.engines.answers import ROUGH, Effort
from netsim.engines.choice import QUICKEST, choose
from netsim.engines.engine import Engine
from netsim.engines.thresholds import calibrate, rough_threshold, wanted_arl
from netsim.errors import InputError, in_file
from netsim.scenario.build_watch import build_watch
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.workers.pool import Pool

_MOST_VARIANTS = 14  # that are measured, beside the first family of each kind
# These are the most runs. A slow engine makes fewer.
_SCREENING_RUNS = 3_000
_CONFIRMING_RUNS = 12_000
_CONFIRMED = 3  # families at most, beside the best named one
_CLOSE = 2.5  # standard errors behind the leader, within which a family is confirmed too
_HOPELESS = 30  # times the least delay so far, at which a run is given up
_LOG_ARL_OVER_THRESHOLD = 2  # roughly, by which a stated threshold is taken to stand for an ARL
_LONGEST_ARL = 1e12  # that it may stand for


class Trial(NamedTuple):
    """A candidate's measured mean delay and its standard error, in steps."""

    candidate: Candidate
    delay: float
    error: float
    blind: float = 0.0  # the share of the placements, on which the delay is not measured


@dataclass(frozen=True)
class Settled:
    """A scenario whose units are known. If they were searched for, `search` has the keys of the result."""

    scenario: Scenario
    search: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)


def settled(scenario: Scenario, pool: Pool) -> Settled:
    """Return the scenario with a list in place of units = "best". Any other is returned as it is."""
    if not scenario.seeks_its_family or prepare(scenario).is_self_watching:
        return Settled(scenario)
    with in_file(scenario.name):
        setup, arl = _searchable(scenario)
        found = candidates(setup, arl)
        variants = [one for one in found if not one.leads][:_MOST_VARIANTS]
        finalists = [one for one in found if one.leads or one in variants]
        believed = _as_believed(setup)
        if len(finalists) > 2:
            finalists = _leaders(_trials(believed, setup, finalists, arl, pool, confirming=False))
        trials = _trials(believed, setup, finalists, arl, pool, confirming=True)
        named = next((trial for trial in trials if trial.candidate.name), None)
        winner = trials[0]
        if named and named.delay <= winner.delay + math.hypot(named.error, winner.error):
            winner = named
        listed = _listed(scenario, setup, winner.candidate)
        search = _summary(prepare(_listed(believed, setup, winner.candidate)), winner, named, arl)
    return Settled(listed, search, _warnings(setup))


def screened(scenario: Scenario, effort: float) -> dict[str, Any]:
    """Return the keys that list the family which the model alone ranks first, for a caller that measures it itself.

    `effort` is the share of the usual annealing to make.
    """
    with in_file(scenario.name):
        setup, arl = _searchable(scenario)
        return _keys(setup, candidates(setup, arl, effort)[0])


def _searchable(scenario: Scenario) -> tuple[Setup, float]:
    """Return the setup with its stand-in units, and the ARL at which families are compared."""
    setup = prepare(scenario)
    if not setup.world.kind.has_law or not setup.world.changes:
        raise InputError(
            "detector.units: 'best' is searched for one change, which must be of a mean, a scale, a distribution or "
            "the dependence. Add such a [change], or name a family."
        )
    stated = scenario.spec.detector.threshold
    if not stated:
        return setup, wanted_arl(setup)
    return setup, math.exp(min(stated + _LOG_ARL_OVER_THRESHOLD, math.log(_LONGEST_ARL)))


def _as_believed(setup: Setup) -> Scenario:
    """Return the scenario with the change's weights as the detector believes them, which is all a search may know."""
    scenario = setup.scenario
    weights = scenario.spec.detector.weights
    if weights is None or not setup.world.placement.random:
        return scenario
    change = setup.change_keys.model_dump(exclude_unset=True, exclude_none=True, exclude={"detect_within"})
    return scenario.with_overrides({"change": change | {"weights": weights}})


def _keys(setup: Setup, candidate: Candidate) -> dict[str, Any]:
    """Return the scenario keys that list a candidate. A named family keeps any hypotheses that its name brings."""
    topology = setup.world.topology
    section = setup.scenario.spec.detector
    keys: dict[str, Any] = {"detector.units": [topology.ids(unit) for unit in candidate.units]}
    keys["detector.budget"] = setup.setting.budget
    if isinstance(section.order, list):
        keys["detector.order"] = None
    if candidate.name:
        by_name = setup.scenario.with_overrides({"detector.units": candidate.name})
        hypotheses = build_watch(by_name.spec, setup.world, []).hypotheses
        if hypotheses != setup.setting.scorer.watch.hypotheses:
            keys["detector.hypotheses"] = hypotheses
    return keys


def _listed(scenario: Scenario, setup: Setup, candidate: Candidate) -> Scenario:
    return scenario.with_overrides(_keys(setup, candidate))


def _trials(
    scenario: Scenario, setup: Setup, finalists: list[Candidate], arl: float, pool: Pool, confirming: bool
) -> list[Trial]:
    """Measure the finalists on a seed of this round's own, and return them quickest first.

    One that cannot run, or is blinder than another, is left out.
    """
    spec = scenario.spec
    seed = int(stream(spec.seed, "search", 2 if confirming else 1).integers(2**62))
    scenario = scenario.with_overrides({"seed": seed, "site_seed": spec.seed_of_site})
    trials: list[Trial] = []
    refusals = []
    for candidate in finalists:
        longest = math.ceil(_HOPELESS * min(trial.delay for trial in trials)) if trials else None
        effort = Effort(_CONFIRMING_RUNS if confirming else _SCREENING_RUNS, longest=longest)
        try:
            own = prepare(_listed(scenario, setup, candidate))
            delay, error = _delay(own, arl, effort, pool, confirming)
            trials.append(Trial(candidate, delay, error, own.visibility.blind or 0.0))
        except InputError as refusal:
            refusals.append(refusal)
    if not trials:
        raise refusals[0]
    least_blind = min(trial.blind for trial in trials)
    return sorted((one for one in trials if one.blind <= least_blind + 1e-12), key=lambda trial: trial.delay)


def _delay(setup: Setup, arl: float, effort: Effort, pool: Pool, confirming: bool) -> tuple[float, float]:
    """Return the mean delay at this ARL and its error, in steps.

    Exact values are taken where they are cheap. Mixtures that differ from unit to unit are simulated sooner.
    """
    are_units_alike = setup.setting.scorer.uniform and setup.reception.as_if_ideal
    is_cheap = not setup.policy.has_a_mixture(setup.setting) or are_units_alike
    engines = QUICKEST if is_cheap else choose("auto", Engine.sample)
    if not setup.visibility.seen:
        raise InputError("detector.units: no family can see this change. Bring its sensors within reach.")
    if is_cheap and not confirming:
        threshold = rough_threshold(setup, arl, pool)
    else:
        threshold = calibrate(setup, arl, pool, ROUGH, engines)
    return engines.ask(setup, pool, lambda engine: engine.mean_delay(threshold, effort))


def _leaders(trials: list[Trial]) -> list[Candidate]:
    """Return the candidates that may be the quickest, and the quickest of the named."""
    first = trials[0]
    close = [one for one in trials if one.delay <= first.delay + _CLOSE * math.hypot(one.error, first.error)]
    named = [one for one in trials if one.candidate.name]
    return list(dict.fromkeys(trial.candidate for trial in [*close[:_CONFIRMED], *named[:1]]))


def _summary(setup: Setup, winner: Trial, named: Trial | None, arl: float) -> dict[str, Any]:
    return {
        "units": setup.scenario.spec.detector.units,
        "same_as": winner.candidate.name,
        "arl": arl,
        "delay": winner.delay,
        "delay_se": winner.error,
        "named": named and {"units": named.candidate.name, "delay": named.delay, "delay_se": named.error},
        **_distance(setup, winner.delay, arl),
    }


def _distance(setup: Setup, delay: float, arl: float) -> dict[str, float | None]:
    """Return the keys that set a delay against the least that any policy needs.

    That is the wait until it first reads the change, and then the paper's bound.
    """
    keys: dict[str, float | None] = dict.fromkeys(
        ("lower_bound", "lower_bound_se", "least_wait", "ratio_to_least")
    )
    has_bound = setup.follows_theory and setup.policy.within_budget
    if not has_bound or setup.visibility.blind or setup.world.may_be_missed:
        return keys
    bound = lower_bound(setup, math.log(arl))
    if bound.value is None:
        return keys
    wait = least_wait(setup, arl) if setup.world.course.abrupt else 0.0
    return dict(zip(keys, (bound.value, bound.se, wait, delay / (wait + bound.value))))


def _warnings(setup: Setup) -> list[str]:
    if setup.world.placement.random or setup.faults:
        return []
    return [
        "'best' was searched for the very sensors that change.groups names, and may be blind to all others. "
        "Give change.place for a change that can fall elsewhere."
    ]
