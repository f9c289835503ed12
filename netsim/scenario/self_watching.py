"""The detector of sensors that watch themselves, as they do under reporting = 'alarm'."""

from dataclasses import replace
from typing import Any

import numpy as np

from netsim.detect.family import Listed
from netsim.detect.policy import Setting
from netsim.errors import InputError, listing
from netsim.network.reporting import REPORTINGS
from netsim.scenario.build_watch import watched_kinds
from netsim.scenario.loading import Scenario

# The keys of [detector] that say what is read together, which a sensor by itself has no use for.
POLLING_KEYS = ("policy", "budget", "units", "order", "hypotheses")
CANNOT_SEE = "a sensor that watches itself cannot see a change of dependence"
_USUAL_SHIFTS = [1.0, -1.0]


def is_self_watching(scenario: Scenario) -> bool:
    """Whether each sensor keeps its own statistic, and sends only alarms."""
    section = scenario.spec.network
    return section is not None and not REPORTINGS[section.reporting].sends_readings


def self_watching(scenario: Scenario, warnings: list[str]) -> Scenario:
    """Return the scenario with a CUSUM on each sensor, for those of its kinds of change that one sensor can show."""
    section = scenario.spec.detector
    if section.train:
        raise InputError(
            "network.reporting: with 'alarm' each sensor is told its baseline, and a trained detector's checks need "
            "readings at the center. Use 'poll' or 'push', or remove detector.train."
        )
    if unused := [f"detector.{key}" for key in POLLING_KEYS if key in section.model_fields_set]:
        warnings.append(
            f"With reporting = 'alarm' each sensor watches itself, so it has no use for {listing(unused)}."
        )
    keys: dict[str, Any] = dict.fromkeys([*POLLING_KEYS, "rho"]) | {"policy": "full", "budget": 1}
    kinds = watched_kinds(scenario.spec)
    keys["watch"] = [kind.name for kind in kinds if kind.core_size == 1]
    if not keys["watch"]:
        keys |= {"watch": "mean", "shift": section.shift or _USUAL_SHIFTS}
        warnings.append(f"The sensors watch for a shift of their means, since {CANNOT_SEE}.")
    return scenario.with_overrides({f"detector.{key}": value for key, value in keys.items()})


def within_reach(setting: Setting, reachable: np.ndarray) -> Setting:
    """Return the setting of those sensors that have a route. The others' alarms, true or false, are never heard."""
    sensors = np.flatnonzero(reachable[: setting.topology.size]).tolist()
    return replace(setting, units=Listed([(sensor,) for sensor in sensors])) if sensors else setting
