"""From a scenario's [detector] to a policy and its setting."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import networkx as nx

from netsim.detect.belief import Belief
from netsim.detect.families import FAMILIES
from netsim.detect.family import MAX_LISTED, Family, Listed
from netsim.detect.hypotheses import LEAST_COUPLING, Watch
from netsim.detect.joint import closest
from netsim.detect.policies import POLICIES
from netsim.detect.policy import Policy, Setting
from netsim.detect.quick import parameters_of
from netsim.detect.scores import Scorer
from netsim.errors import InputError, listing, suggest
from netsim.keys import key_of
from netsim.scenario.build_watch import build_watch, mixes_evidence
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import BEST, DetectorSection, Spec
from netsim.scenario.sections import sensor_weights
from netsim.seeds import stream
from netsim.world.baseline import Baseline
from netsim.world.dependence import Diluted
from netsim.world.sources.model import Autoregressive
from netsim.world.topology import Topology
from netsim.world.world import World

_CHECKED_UNITS = 200
_MOST_SIFTED = 200_000
_LEAST_WEIGHT = 1e-4  # of the largest. Such a sensor is still visited a hundredth as often


def build_belief(world: World, spec: Spec) -> Belief:
    """Return what the detector is told: the true law of one row, or if it is to be trained, that of normal scores."""
    baseline = world.baseline
    dependence = baseline.dependence
    if dependence and isinstance(world.source, Autoregressive) and world.source.noise:
        dependence = Diluted(dependence, world.source.noise)
    if spec.detector.train:
        return Belief(Baseline([0.0] * world.topology.size, [1.0] * world.topology.size, dependence))
    if dependence is baseline.dependence:
        return Belief(baseline)
    return Belief(Baseline(baseline.mean, baseline.deviation, dependence, baseline.marginal))


def build_detector(
    scenario: Scenario, world: World, belief: Belief, warnings: list[str]
) -> tuple[type[Policy], Setting]:
    """Return the policy, and all that it may know. Warnings are added to the list.

    The scores rest on `belief` alone. Of `world` it takes the topology, and the change as the default to watch.
    """
    spec = scenario.spec
    section = spec.detector
    topology = world.topology
    policy = _policy(scenario, warnings)
    watch = build_watch(spec, replace(world, baseline=belief.baseline), warnings)
    budget = _budget(section, topology, watch)
    if scenario.seeks_its_family:
        units: Family = _stand_in(topology, belief.baseline, watch.core_size)
    else:
        units = _family(scenario, topology, budget)
        _check_sizes(scenario, units, policy, budget, watch.core_size, warnings)

    by_evidence = mixes_evidence(spec, watch)
    if by_evidence and not policy.weighs_evidence and policy not in POLICIES.values():
        warnings.append(
            f"{section.policy} scores with setting.score, which mixes the hypotheses at each step."
        )
    scorer = _scorer(
        scenario, topology, Scorer(belief.baseline, watch, by_evidence and policy.weighs_evidence)
    )
    if watch.needs_dependence:  # a shared scorer's baseline has the units' laws at hand
        units = _coupled(units, watch, scorer.baseline, warnings)
    if not scenario.seeks_its_family:
        units = _ordered(units, spec, topology)

    setting = Setting(
        topology,
        budget,
        units,
        scorer,
        patience=_patience(spec),
        delta=section.delta,
        top=section.top,
        likelihoods=believed_weights(spec, topology),
        may_score_jointly=section.joint,
        parameters=_parameters(policy, section.parameters or {}, section.policy, warnings),
    )
    watched = policy.watched(setting)
    for unit in islice(watched, _CHECKED_UNITS):
        scorer.mixture(unit)  # bad hypotheses are refused now rather than in mid-run
    _check_marginals(belief.baseline, watch, max(watched.sizes))
    return policy, setting


def _policy(scenario: Scenario, warnings: list[str]) -> type[Policy]:
    section = scenario.spec.detector
    policy = named("detector.policy", section.policy, POLICIES, scenario.plugins)
    if not (isinstance(policy, type) and issubclass(policy, Policy)):
        raise InputError(
            f"detector.policy: {section.policy} is not a policy. Subclass netsim.Policy and give the class, "
            "with any parameters as its attributes."
        )
    for name, built_in in ((section.policy, POLICIES), (section.units, FAMILIES)):
        if isinstance(name, str) and name in scenario.plugins and _spelt(name) in built_in:
            warnings.append(
                f"The plug-in '{name}' has the name of a built-in, which a saved scenario would run in its place. "
                "Rename it."
            )
    return policy


def _budget(section: DetectorSection, topology: Topology, watch: Watch) -> int:
    """The stated one; or the size of the largest listed unit; or the fewest sensors that can show the change."""
    largest_listed = max(map(len, section.units), default=1) if isinstance(section.units, list) else 0
    budget = section.budget or largest_listed or watch.core_size
    if budget > topology.size:
        raise InputError(
            f"detector.budget: {budget} is more than the {topology.size} sensor(s) there are. "
            f"Use {topology.size} or fewer, or add sensors."
        )
    if budget < watch.core_size:
        raise InputError("detector.budget: one sensor cannot show a correlation. Use a budget of 2 or more.")
    return budget


def _patience(spec: Spec) -> int:
    """With "auto" it is the default for now: the network decides it, once that is built."""
    if spec.network is None or spec.network.patience == "auto":
        return Setting.patience
    return spec.network.patience


def believed_weights(spec: Spec, topology: Topology) -> tuple[float, ...] | None:
    """Return how likely the detector takes each sensor to fail, or None if alike. It rules none out."""
    if spec.detector.weights is not None:
        weights = sensor_weights(spec.detector.weights, topology, "detector.weights")
    else:
        weights = sensor_weights(
            None if spec.change.groups else spec.change.weights, topology, "change.weights"
        )
    return None if weights is None else tuple(weights.clip(_LEAST_WEIGHT).tolist())


def _parameters(
    policy: type[Policy], given: dict[str, Any], name: str, warnings: list[str]
) -> dict[str, Any]:
    """The scenario's values for a plug-in's class attributes. A whole number for a float becomes a float."""
    if given and policy in POLICIES.values():
        warnings.append(f"detector.parameters is not used by '{name}'.")
        return {}
    defaults = parameters_of(policy)
    for key, value in given.items():
        if key not in defaults:
            mend = suggest(key, defaults) if defaults else "Give its class an attribute of that name."
            raise InputError(f"detector.parameters: {name} has no parameter '{key}'. {mend}")
        if isinstance(value, str) and isinstance(defaults[key], int | float):
            raise InputError(f"detector.parameters.{key}: '{value}' does not fit. Make it a number.")
    return {key: float(value) if type(defaults[key]) is float else value for key, value in given.items()}


# The scenario keys on which the believed baseline does not rest, but for whether it is trained.
_NOT_OF_THE_BELIEF = ("change", "detector", "network", "require", "horizon", "restart")
_last_scorer: dict[object, Scorer] = {}


def _scorer(scenario: Scenario, topology: Topology, new: Scorer) -> Scorer:
    """`new`, or the last one made if that scores alike. The designs of a plan then share the units' mixtures."""
    belief = scenario.key(but=_NOT_OF_THE_BELIEF), bool(scenario.spec.detector.train)
    key = topology, key_of(belief, new.watch, new.by_evidence)
    scorer = _last_scorer.get(key, new)
    _last_scorer.clear()
    _last_scorer[key] = scorer
    return scorer


def _spelt(name: str) -> str:
    return name.strip().lower().replace("_", "-").replace(" ", "-")


def named(key: str, name: str, built_in: dict[str, Any], plugins: dict[str, Any]) -> Any:
    """Return the plug-in of this name, or else the built-in one however it is spelt; or refuse the key."""
    found = plugins.get(name) or built_in.get(_spelt(name))
    if found is None:
        raise InputError(
            f"{key}: '{name}' is not known. {suggest(name, built_in)} Plug-ins are given from Python."
        )
    return found


def _family(scenario: Scenario, topology: Topology, budget: int) -> Family:
    units = scenario.spec.detector.units
    if isinstance(units, list):
        return _given(units, topology, "detector.units")
    make = named("detector.units", units, FAMILIES | {BEST: None}, scenario.plugins)
    if units not in scenario.plugins:
        return make(topology, budget)
    graph = nx.relabel_nodes(topology.graph, dict(enumerate(topology.names)))
    if topology.positions is not None:
        nx.set_node_attributes(graph, dict(zip(topology.names, map(tuple, topology.positions))), "pos")
    return _given(make(graph, budget), topology, f"detector.units ({units})")


def _stand_in(topology: Topology, baseline: Baseline, size: int) -> Listed:
    """For `best`, so that all else can be built and searched on: each sensor, alone or with its closest."""
    if size == 1:
        return Listed([(k,) for k in range(topology.size)])
    pairs = set()
    for sensor in range(topology.size):
        nearest = closest(topology, baseline, sensor)
        partner = nearest[0][0] if nearest else (sensor + 1) % topology.size
        pairs.add(tuple(sorted((sensor, partner))))
    return Listed(sorted(pairs))


def _given(units: Iterable[Any], topology: Topology, key: str) -> Listed:
    try:
        listed = [topology.indices(list(unit), key) for unit in islice(units, MAX_LISTED + 1)]
    except TypeError:
        raise InputError(f"{key}: give the units as lists of sensor ids, such as [[1, 2], [3, 4]].") from None
    if len(listed) > MAX_LISTED:
        raise InputError(f"{key}: there are more than {MAX_LISTED:,} units, the limit. List fewer.")
    return Listed(listed)


def _check_sizes(
    scenario: Scenario, units: Family, policy: type[Policy], budget: int, least: int, warnings: list[str]
) -> None:
    given = scenario.spec.detector.units
    name = f"'{given}'" if isinstance(given, str) else "the list"
    if not units.count:
        raise InputError(
            f"detector.units: {name} is empty on this topology with a budget of {budget}. "
            "Use another family, such as 'all' or 'connected'."
        )
    if min(units.sizes) < least:
        raise InputError(
            f"detector.units: every unit needs {least} or more sensors for this watch. Add some."
        )
    if not policy.reads_whole_units or units.sizes == {budget}:
        return
    sizes = listing(sorted(units.sizes))
    if max(units.sizes) > budget or (isinstance(given, str) and given not in scenario.plugins):
        raise InputError(
            f"detector.units: {name} has units of {sizes} sensors, but the budget is {budget}. "
            f"Set budget = {max(units.sizes)}, or use {'all' if budget == 1 else 'connected or cover'}."
        )
    if max(units.sizes) < budget:
        warnings.append(f"Units of {sizes} sensors leave some of the budget of {budget} unused.")


def _coupled(units: Family, watch: Watch, baseline: Baseline, warnings: list[str]) -> Family:
    """A unit with no correlation to lose would score 0 for ever, and `pooled` would never leave it."""
    if units.count > _MOST_SIFTED:
        raise InputError(
            f"detector.units: a decoupling can be watched in at most {_MOST_SIFTED:,} units. Use 'edges' or 'cover'."
        )
    kept = [unit for unit in units if watch.could_show(baseline, unit)]
    if not kept:
        raise InputError(
            f"detector.units: no unit holds a pair with a correlation of {LEAST_COUPLING} or more, so none "
            "can show a decoupling. Choose units of sensors that follow each other."
        )
    if len(kept) == units.count:
        return units
    warnings.append(
        f"{units.count - len(kept):,} of the {units.count:,} units are left out: their correlations are below "
        f"{LEAST_COUPLING}, so they cannot show a decoupling."
    )
    return Listed(kept)


def _ordered(units: Family, spec: Spec, topology: Topology) -> Family:
    order = spec.detector.order
    if isinstance(order, str):
        return units.shuffled(stream(spec.seed_of_site, "order")) if order == "shuffle" else units
    if units.count > MAX_LISTED:
        raise InputError(f"detector.order: a list can order at most {MAX_LISTED:,} units. Use 'shuffle'.")
    rest = {frozenset(unit): unit for unit in units}
    first = []
    for unit in _given(order, topology, "detector.order"):
        if frozenset(unit) not in rest:
            raise InputError(
                f"detector.order: {topology.ids(unit)} is not a unit, or comes twice. Remove it."
            )
        first.append(rest.pop(frozenset(unit)))
    return Listed([*first, *rest.values()])


def _check_marginals(baseline: Baseline, watch: Watch, unit_size: int) -> None:
    """A likelihood ratio needs densities of one sort; and a copula of counts has no simple one."""
    marginal = baseline.marginal
    discrete = bool(marginal and marginal.discrete)
    marginals = [value for one in watch.suspicions if not one.kind.gaussian for value in one.values]
    if any(value.discrete != discrete for value in marginals):
        raise InputError(
            "detector.distribution: one of it and the baseline is discrete, the other continuous. "
            "Give baseline.distribution of the same sort."
        )
    if discrete and (any(kind.gaussian for kind in watch.kinds) or (baseline.dependence and unit_size > 1)):
        raise InputError(
            "baseline.distribution: discrete readings can be watched only for another distribution, and if "
            "dependent only one sensor at a time. Use watch = 'distribution' with budget = 1."
        )
