"""From a validated scenario to its `Setup`."""

import threading
from collections import OrderedDict
from dataclasses import replace
from functools import partial

from netsim.detect.policy import Origin, Setting
from netsim.errors import InputError, in_file
from netsim.scenario.build_change import with_fault
from netsim.scenario.build_detector import build_belief, build_detector
from netsim.scenario.build_world import build_world
from netsim.scenario.draws import draw_notes
from netsim.scenario.loading import Scenario
from netsim.scenario.marginal_notes import marginal_notes
from netsim.scenario.schema import NetworkSection
from netsim.scenario.self_watching import is_self_watching, self_watching, within_reach
from netsim.scenario.setup import Setup
from netsim.scenario.trainee import trainee_of

_MOST_KEPT = 2
_built: OrderedDict[str, Setup] = OrderedDict()
_building = threading.Lock()


def prepare(scenario: Scenario) -> Setup:
    """Build the scenario. The last few are kept, because a worker gets the same one with every task."""
    with _building, in_file(scenario.name):
        if scenario.fingerprint not in _built:
            _built[scenario.fingerprint] = build(scenario)
            if len(_built) > _MOST_KEPT:
                _built.popitem(last=False)
        return _built[scenario.fingerprint]


def _setting_of(scenario: Scenario) -> Setting:
    return prepare(scenario).setting


def build(scenario: Scenario) -> Setup:
    """Build the scenario, and keep nothing."""
    spec = scenario.spec
    warnings: list[str] = []
    world = build_world(scenario, warnings)
    notes = [*world.topology.notes, *draw_notes(spec)]
    faults = tuple(with_fault(world, spec, number, warnings) for number in range(len(spec.faults)))

    of_the_policy = scenario
    if is_self_watching(scenario):
        of_the_policy = self_watching(scenario, warnings)
    trainee = None
    if spec.detector.train:
        trainee = trainee_of(scenario, world.topology)
        of_the_policy = trainee.scenario
    belief = build_belief(world, spec)
    policy, setting = build_detector(of_the_policy, world, belief, warnings)
    setting = replace(setting, origin=Origin(scenario.digest, partial(_setting_of, scenario)))
    warnings += marginal_notes(spec, world, setting.scorer.watch)

    if spec.require and spec.require.lifetime and spec.network is None:
        raise InputError(
            "require.lifetime: there are no batteries without a [network]. Add one, or remove this key."
        )
    setup = Setup(
        scenario, partial(prepare, scenario), world, belief, policy, setting, trainee, faults=faults
    )
    if spec.network:
        setup = _with_network(setup, spec.network, warnings, notes)
        setup = _adapted_to_network(setup, spec.network)
    return replace(setup, notes=tuple(notes), cautions=tuple(dict.fromkeys(warnings)))


def _with_network(setup: Setup, section: NetworkSection, warnings: list[str], notes: list[str]) -> Setup:
    """Add the radio. Its modules load SimPy, so they are imported only here."""
    from netsim.scenario.build_network import build_network
    from netsim.scenario.network_notes import network_notes

    policy = setup.policy
    network = build_network(setup.scenario, section, setup.world.topology, warnings, notes)
    if policy.adapts and not network.reporting.has_requests:
        raise InputError(
            f"detector.policy: '{setup.scenario.spec.detector.policy}' chooses each reading from the last ones, "
            "which takes requests. With reporting = 'push' use 'cyclic', 'random' or 'full', or remove this key."
        )
    computes_on_board = setup.trainee is not None and setup.trainee.onboard
    network = replace(
        network,
        senses_always=network.senses_always or computes_on_board,
        round_steps=policy.round_steps(setup.setting),
    )
    needs_steady_state = any(world.steady and not world.is_logged for world in (setup.world, *setup.faults))
    if network.wears_out and needs_steady_state:
        raise InputError(
            "change.time: a network with later or unrepaired failures has no steady state. Give a step, or let "
            "the failures hold from time 0."
        )
    warnings += network_notes(section, network, policy, setup.setting, setup.polls, setup.patrol > 0)
    return replace(setup, network=network)


def _adapted_to_network(setup: Setup, section: NetworkSection) -> Setup:
    """Give the detector what the radio decides: which sensors can raise alarms, or how long to wait for a reply."""
    from netsim.network.patience import Silences

    assert setup.network is not None
    setting = setup.setting
    if setup.is_self_watching:
        return replace(setup, setting=within_reach(setting, setup.reception.routes.reachable))
    least = setting.scorer.watch.least
    silences = Silences(setup.network, setup.watched, least, setup.polls, setup.scenario.spec.seed)
    setup = replace(setup, silences=silences)
    if section.patience != "auto":
        return setup
    setting = replace(setting, patience=silences.most_patience())
    if setup.trainee is None:
        return replace(setup, setting=replace(setting, own_patience=silences.patience))
    # A saved model holds one number, and no network.
    patient = setup.trainee.scenario.with_overrides({"network.patience": setting.patience})
    return replace(setup, setting=setting, trainee=replace(setup.trainee, scenario=patient))
