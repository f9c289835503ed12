"""The rows that a comparison is asked for, and the flags that ask for them again."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from netsim.commands.compare.ranking import Row
from netsim.commands.suited import reported
from netsim.detect.families import FAMILIES
from netsim.detect.policies import POLICIES
from netsim.errors import InputError, suggest
from netsim.network.reporting import REPORTINGS
from netsim.scenario.build_detector import named
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.plugins import plugin_name
from netsim.scenario.schema import BEST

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
    names: Row  # under the keys of `_FLAGS`. One that is left to its default may be None.
    scenario: Scenario
    rival: Scenario | None = None  # another detector that could stand for these names, if the period is free


def entries_of(
    scenario: Scenario, units: Axis, policies: Axis, budgets: Axis, mixings: Axis, reporting: Axis
) -> list[Entry]:
    if reporting and scenario.spec.network is None:
        raise InputError("--reporting: there is no radio without a [network]. Add one, even an empty one.")
    if not (units or policies or budgets or reporting or prepare(scenario).is_self_watching):
        setting = prepare(scenario).setting
        units = _suitable(scenario)
        mixings = mixings or (MIXINGS[::-1] if setting.scorer.by_evidence else MIXINGS)
    return list(_crossed(scenario, units, policies, budgets, mixings, reporting))


def flags_of(entries: list[Entry]) -> list[str]:
    flags = []
    for key, flag in _FLAGS.items():
        if entries[0].names[key] is not None:
            flags += [flag, ",".join(dict.fromkeys(str(entry.names[key]) for entry in entries))]
    return flags


def _suitable(scenario: Scenario) -> list[str]:
    own, setting = scenario.spec.detector.units, prepare(scenario).setting
    names = {1: [], 2: ["edges", "matching"]}.get(setting.budget, ["cliques", "connected", "cover"])
    blocks = setting.topology.blocks
    if blocks and len(blocks[0]) == setting.budget:
        names.insert(0, "blocks")
    setup = prepare(scenario)
    # A search for a change that is fixed would only find out where it is.
    searched = (
        [BEST] if setup.world.placement.random and setup.world.kind.has_law and not setup.trainee else []
    )
    return [own if isinstance(own, str) else _LISTED, *names, "all", *searched]


def _distinct(given: Any, own: Any) -> list[Any]:
    if isinstance(given, str):
        given = [name.strip() for name in given.split(",")]
    given = [given] if isinstance(given, int) or callable(given) else list(given or [own])
    spelt = [one.lower() if isinstance(one, str) else one for one in given]
    return [one for place, one in enumerate(given) if spelt[place] not in spelt[:place]]


def _crossed(scenario: Scenario, *given: Axis) -> Iterator[Entry]:
    section = scenario.spec.detector
    own_units = section.units if isinstance(section.units, str) else _LISTED
    axes = list(map(_distinct, given, (own_units, section.policy, section.budget, section.mixing, None)))
    if (count := math.prod(map(len, axes))) > MAX_ROWS:
        raise InputError(
            f"{count:,} combinations is past the limit of {MAX_ROWS}. Compare fewer, or use `sweep`."
        )
    known = FAMILIES | {BEST: 1, own_units: 1}, POLICIES, None, dict.fromkeys(MIXINGS, 1)
    for flag, choices, axis in zip(_FLAGS.values(), known, axes):
        for name in axis:
            if choices and isinstance(name, str):
                named(flag, name, choices, scenario.plugins)
    for name in axes[-1]:
        if name is not None and str(name).strip().lower() not in REPORTINGS:
            raise InputError(f"--reporting: '{name}' is not known. {suggest(str(name), REPORTINGS)}")
    for reporting, family, policy, budget, mixing in product(axes[-1], *axes[:-1]):
        changes = {"detector.budget": budget, "detector.mixing": mixing}
        if policy != section.policy:  # to state it would take a trained detector's patrol away
            changes["detector.policy"] = policy
        if family != own_units:
            changes["detector.units"] = family
            if isinstance(section.order, list):
                changes["detector.order"] = None
        names = {"units": _name(family), "policy": _name(policy), "budget": budget, "mixing": mixing}
        names["reporting"] = reporting and reporting.strip().lower()
        crossed = scenario.with_overrides(changes)
        if not reporting:
            yield Entry(names, crossed)
            continue
        own = reported(crossed, names["reporting"])
        yield Entry(names, own, _pushing_everything(crossed, own))


def _pushing_everything(asked: Scenario, own: Scenario) -> Scenario | None:
    """Where a rota has taken the place of a policy that adapts, the other way to push: every reading, less often."""
    pushes = own.spec.network is not None and own.spec.network.reporting == "push"
    if not pushes or own.spec.detector.policy == asked.spec.detector.policy or asked.spec.detector.train:
        return None
    keys = {"detector.policy": "full", "network.reporting": "push", "network.heartbeat": None}
    return asked.with_overrides(keys)


def _name(given: Any) -> str:
    if callable(given):
        return plugin_name(given)
    return given if isinstance(given, str) else _LISTED
