"""The detector that suits a site, for a policy, a budget or a reporting that its scenario does not have."""

from typing import Any

from netsim.detect.policies import POLICIES
from netsim.network.reporting import REPORTINGS
from netsim.scenario.build_detector import named
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.self_watching import POLLING_KEYS
from netsim.scenario.setup import Setup


def suited_units(setup: Setup, budget: int, reads_whole_units: bool) -> str:
    """Return the name of the family that follows the topology, for a policy at this budget."""
    topology = setup.world.topology
    if setup.setting.scorer.watch.core_size == 1:
        return "blocks" if reads_whole_units and budget > 1 and topology.blocks is None else "all"
    if not topology.edges:
        return "all"
    return "cover" if reads_whole_units and budget > 2 else "edges"


def suited_hypotheses(setup: Setup, budget: int, reads_whole_units: bool) -> dict[str, str]:
    """Return the key that keeps the hypotheses few, if the units are large enough to need it and it is not set."""
    is_large = reads_whole_units and budget > setup.setting.scorer.watch.core_size
    if is_large and setup.scenario.spec.detector.hypotheses is None:
        return {"detector.hypotheses": "single"}
    return {}


def reported(scenario: Scenario, name: str) -> Scenario:
    """Return the scenario with this reporting, and with the nearest detector that can work so."""
    reporting = REPORTINGS[name]
    section = scenario.spec.detector
    policy = named("detector.policy", section.policy, POLICIES, scenario.plugins)
    keys: dict[str, Any] = {"network.reporting": name}
    if not reporting.sends_readings:
        keys |= {f"detector.{key}": None for key in POLLING_KEYS}
    elif getattr(policy, "adapts", False) and not reporting.has_requests:
        keys["detector.policy"] = None
        if not policy.reads_whole_units and section.budget and not section.train:
            keys |= _in_whole_units(prepare(scenario.with_overrides({"network.reporting": "poll"})))
    if reporting.sends_readings:
        keys["network.heartbeat"] = None
    return scenario.with_overrides(keys)


def _in_whole_units(setup: Setup) -> dict[str, Any]:
    """Return the keys with which a rota reads all that this setup's policy pools, at its budget if it can."""
    setting = setup.setting
    budget = setting.budget
    keys: dict[str, Any] = {}
    if not setup.scenario.seeks_its_family:
        whole_site = "all" if setting.scorer.watch.core_size == 1 else "edges"
        if setup.scenario.spec.detector.units == whole_site:
            keys["detector.units"] = suited_units(setup, budget, reads_whole_units=True)
            keys["detector.order"] = None
        else:
            budget = max(setting.units.sizes)
            keys["detector.budget"] = budget
    return keys | suited_hypotheses(setup, budget, reads_whole_units=True)
