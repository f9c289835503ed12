"""The rows that a comparison is asked for, and the flags that ask for them again."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from netsim.commands.compare.rows import Names
from netsim.commands.suited import reported
from netsim.detect.families import FAMILIES
from netsim.detect.policies import POLICIES
from netsim.errors import InputError, suggest
from netsim.network.reporting import REPORTINGS, Reporting
from netsim.scenario.build_detector import named
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.plugins import plugin_name
from netsim.scenario.schema import BEST
from netsim.scenario.setup import Setup

MAX_ROWS = 200
MIXINGS = ("step", "evidence")
_LISTED = "listed"  # stands for the scenario's own list of units
_FLAGS = {
    "units": "--units",
    "policy": "--policies",
    "budget": "--budgets",
    "mixing": "--mixings",
    "reporting": "--reporting",
}
Axis = Sequence[Any] | None


@dataclass(frozen=True)
class Entry:
    """One combination that a comparison is asked for."""

    names: Names
    scenario: Scenario
    rival: Scenario | None = None  # another detector that could stand for these names, if the period is free


def entries_of(
    scenario: Scenario, units: Axis, policies: Axis, budgets: Axis, mixings: Axis, reporting: Axis
) -> list[Entry]:
    """Return an entry for each combination of the choices. An axis that is None has the scenario's own choice.

    If none is given but perhaps the mixings, the families that suit the site are tried, by default under both mixings.
    """
    if reporting and scenario.spec.network is None:
        raise InputError("--reporting: there is no radio without a [network]. Add one, even an empty one.")
    if not (units or policies or budgets or reporting or prepare(scenario).is_self_watching):
        setup = prepare(scenario)
        units = _suitable_families(setup)
        own_first = MIXINGS[::-1] if setup.setting.scorer.by_evidence else MIXINGS
        mixings = mixings or own_first
    return list(_crossed(scenario, units, policies, budgets, mixings, reporting))


def flags_of(entries: list[Entry]) -> list[str]:
    """Return the flags of the command line that ask for these entries."""
    asked = [dict(entry.names) for entry in entries]
    flags = []
    for key, flag in _FLAGS.items():
        if asked[0][key] is not None:
            flags += [flag, ",".join(dict.fromkeys(str(names[key]) for names in asked))]
    return flags


def _suitable_families(setup: Setup) -> list[str]:
    budget = setup.setting.budget
    names = [_own_family(setup.scenario)]
    blocks = setup.setting.topology.blocks
    if blocks and len(blocks[0]) == budget:
        names.append("blocks")
    if budget == 2:
        names += ["edges", "matching"]
    elif budget > 2:
        names += ["cliques", "connected", "cover"]
    names.append("all")
    # A search for a change that is fixed would only find out where it is.
    if setup.world.placement.random and setup.world.kind.has_law and not setup.trainee:
        names.append(BEST)
    return names


def _own_family(scenario: Scenario) -> str:
    units = scenario.spec.detector.units
    return units if isinstance(units, str) else _LISTED


def _distinct(given: Any, own: Any) -> list[Any]:
    """Return the choices on one axis as a list, without repeats in any case of letters. None stands for `own`."""
    if isinstance(given, str):
        choices = [name.strip() for name in given.split(",")]
    elif isinstance(given, int) or callable(given):
        choices = [given]
    else:
        choices = list(given or [own])
    spelt = [one.lower() if isinstance(one, str) else one for one in choices]
    return [one for place, one in enumerate(choices) if spelt[place] not in spelt[:place]]


def _crossed(
    scenario: Scenario, units: Axis, policies: Axis, budgets: Axis, mixings: Axis, reporting: Axis
) -> Iterator[Entry]:
    """Yield every combination. The reporting moves slowest, and the mixing fastest."""
    section = scenario.spec.detector
    units = _distinct(units, _own_family(scenario))
    policies = _distinct(policies, section.policy)
    budgets = _distinct(budgets, section.budget)
    mixings = _distinct(mixings, section.mixing)
    reporting = _distinct(reporting, None)
    axes = (reporting, units, policies, budgets, mixings)
    if (count := math.prod(map(len, axes))) > MAX_ROWS:
        raise InputError(
            f"{count:,} combinations is past the limit of {MAX_ROWS}. Compare fewer, or use `sweep`."
        )
    _check_names("--units", units, [*FAMILIES, BEST, _own_family(scenario)], scenario)
    _check_names("--policies", policies, list(POLICIES), scenario)
    _check_names("--mixings", mixings, MIXINGS, scenario)
    for name in reporting:
        if name is not None and str(name).strip().lower() not in REPORTINGS:
            raise InputError(f"--reporting: '{name}' is not known. {suggest(str(name), REPORTINGS)}")
    for combination in product(*axes):
        yield _entry(scenario, *combination)


def _check_names(flag: str, choices: Sequence[Any], known: Sequence[str], scenario: Scenario) -> None:
    """Refuse a choice that is a name, and neither a known one nor that of a plug-in."""
    for choice in choices:
        if isinstance(choice, str):
            named(flag, choice, dict.fromkeys(known, True), scenario.plugins)


def _entry(
    scenario: Scenario,
    reporting: str | None,
    family: Any,
    policy: Any,
    budget: int | None,
    mixing: str | None,
) -> Entry:
    section = scenario.spec.detector
    keys: dict[str, Any] = {"detector.budget": budget, "detector.mixing": mixing}
    if policy != section.policy:  # to state it would take a trained detector's patrol away
        keys["detector.policy"] = policy
    if family != _own_family(scenario):
        keys["detector.units"] = family
        if isinstance(section.order, list):
            keys["detector.order"] = None
    asked = scenario.with_overrides(keys)
    reporting = reporting and reporting.strip().lower()
    names = Names(
        units=_name(family), policy=_name(policy), budget=budget, mixing=mixing, reporting=reporting
    )
    if not reporting:
        return Entry(names, asked)
    suited = reported(asked, reporting)
    return Entry(names, suited, _pushing_everything(asked, suited, REPORTINGS[reporting]))


def _pushing_everything(asked: Scenario, suited: Scenario, reporting: Reporting) -> Scenario | None:
    """Where a rota has replaced a policy that adapts, return the other way to push: every reading, less often."""
    pushes = reporting.sends_readings and not reporting.has_requests
    keeps_its_policy = suited.spec.detector.policy == asked.spec.detector.policy
    if not pushes or keeps_its_policy or asked.spec.detector.train:
        return None
    keys = {"detector.policy": "full", "network.reporting": reporting.name, "network.heartbeat": None}
    return asked.with_overrides(keys)


def _name(given: Any) -> str:
    if callable(given):
        return plugin_name(given)
    return given if isinstance(given, str) else _LISTED
