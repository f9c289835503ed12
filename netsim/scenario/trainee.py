"""A detector that is yet to be trained: what its policy will be told, and how its polls are shared."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from netsim.detect.policies import POLICIES
from netsim.errors import InputError
from netsim.scenario.build_detector import named
from netsim.scenario.build_watch import watched_kinds
from netsim.scenario.loading import Scenario, assemble
from netsim.world.changes.kinds import SIZE_KEYS
from netsim.world.topology import SensorId, Topology

_SENSORS_FILE = "sensors.json"
_USUAL_SHIFTS = [2.0, -2.0]  # in deviations of a sensor's prediction errors


@dataclass(frozen=True, eq=False)
class Trainee:
    """A detector before its training.

    `scenario` is that of its policy alone, which is told normal scores. It has no baseline and no change.
    """

    scenario: Scenario
    patrol: int  # polls a step that are made for the checks, beside the policy's

    @property
    def onboard(self) -> bool:
        """Whether each sensor computes on all its own readings."""
        section = self.scenario.spec.detector
        return section.whiten if section.onboard is None else section.onboard


def watch_by_default(detector: dict[str, Any], change: dict[str, Any]) -> None:
    """Give the keys of a trained detector a shift to watch for, unless they or the change's say what to watch."""
    keys = {*detector, *change}
    says_nothing = "watch" not in detector and keys.isdisjoint(SIZE_KEYS)
    lacks_a_shift = detector.get("watch") == "mean" and "shift" not in keys
    if says_nothing or lacks_a_shift:
        detector |= {"watch": "mean", "shift": _USUAL_SHIFTS}


def unlinked(data: dict[str, Any], names: Iterable[SensorId]) -> dict[str, bytes]:
    """Give a scenario's keys a topology of these sensors with no links, and return the file that it names."""
    data["topology"] = {"kind": "file", "path": _SENSORS_FILE}
    return {_SENSORS_FILE: json.dumps({"nodes": [{"id": str(name)} for name in names], "links": []}).encode()}


def trainee_of(scenario: Scenario, topology: Topology) -> Trainee:
    """Return the scenario's untrained detector, with its polls shared between the policy and a patrol.

    A policy that reads one sensor is joined by a patrol of one. A stated budget is kept to: if nothing says how
    to spend it, the policy has one poll and the patrol the rest.
    """
    if scenario.seeks_its_family:
        raise InputError(
            "detector.units: 'best' is searched for on a baseline that the detector is told, and this one is trained. "
            "Name a family, or give the list that a search on a model of the site has saved."
        )
    scored = _scored(scenario, topology)
    section = scored.spec.detector
    reads_one = max(kind.core_size for kind in watched_kinds(scored.spec)) == 1
    if not (section.checks and reads_one) or topology.size < max(section.budget or 0, 2):
        return Trainee(scored, 0)
    if section.budget is None:
        policy = named("detector.policy", section.policy, POLICIES, scenario.plugins)
        has_larger_units = isinstance(section.units, list) and any(len(unit) > 1 for unit in section.units)
        return Trainee(scored, int(getattr(policy, "within_budget", True) and not has_larger_units))
    if not {"units", "policy", "order"}.isdisjoint(scenario.data()["detector"]):
        return Trainee(scored, 0)
    # The policy's poll is one of the patrol's if that goes to every sensor.
    patrol = topology.size if section.budget == topology.size else section.budget - 1
    return Trainee(scored.with_overrides({"detector.budget": 1}), patrol)


def _scored(scenario: Scenario, topology: Topology) -> Scenario:
    """The scenario of the policy alone. It keeps the change's sizes and weights, and the network's patience."""
    numbers = scenario.spec.model_dump(exclude_unset=True, exclude_none=True)
    lent = {key: value for key, value in numbers.get("change", {}).items() if key in (*SIZE_KEYS, "weights")}
    data = {"seed": scenario.spec.seed, "topology": numbers["topology"], "detector": numbers["detector"]}
    if "site_seed" in numbers:
        data["site_seed"] = numbers["site_seed"]
    data["change"] = {"kind": "none", **lent}
    data["detector"].pop("train", None)
    watch_by_default(data["detector"], lent)
    if scenario.spec.network:
        data["network"] = {"patience": scenario.spec.network.patience}

    def complete(keys: dict[str, Any]) -> dict[str, bytes]:
        return unlinked(keys, topology.names) if keys["topology"]["kind"] == "log" else {}

    return assemble(scenario.name, data, scenario.folder, {}, scenario, complete)
