"""From a scenario's [change], or one of its required faults, to the world in which that happens."""

import math
from dataclasses import replace
from typing import Any

from netsim.errors import InputError, listing
from netsim.scenario.schema import ChangeSection, Spec
from netsim.scenario.sections import flat_values, sensor_weights, unused
from netsim.world.changes.change import SIZELESS, Change
from netsim.world.changes.kinds import ALL_KINDS
from netsim.world.changes.marginal import OffsetChange
from netsim.world.course import Course
from netsim.world.placement import FixedPlacement, RandomPlacement
from netsim.world.sources.source import Source
from netsim.world.topology import Topology, Unit
from netsim.world.world import World

_KEYS_OF_EVERY_KIND = ("kind", "time", "groups", "place", "ramp", "spread", "reach", "lasts", "detect_within")


def with_change(world: World, section: ChangeSection, warnings: list[str]) -> World:
    """Return the same site and readings, with this change in place of any other. On a log its time is left open."""
    if section.kind == "none":
        return world.quiet
    kind = _kind(section, world.source)
    used = [*_KEYS_OF_EVERY_KIND, kind.key]
    if section.place:
        used.append("weights")
    if section.place not in (None, "edge"):
        used.append("size")
    warnings += unused("change", section, used, "this kind of change")
    course = _course(kind, section, world.topology)
    placement = _placement(kind, section, world, course)
    steady = section.time == "steady" or world.is_logged
    time = 0 if steady else int(section.time)
    return replace(world, kind=kind, change_time=time, placement=placement, course=course, steady=steady)


def with_fault(world: World, spec: Spec, number: int, warnings: list[str]) -> World:
    """Return the world with one of the required faults for its change."""
    section = spec.faults[number]
    place = f"require.faults (entry {number + 1})"
    if section.kind == "none":
        raise InputError(f"{place}: 'none' is no fault. Give another kind, or remove the entry.")
    if not (section.detect_within or (spec.require and spec.require.detect_within)):
        raise InputError(f"{place}: it has no deadline. Add detect_within.")
    own: list[str] = []
    try:
        changed = with_change(world, section, own)
    except InputError as error:
        raise InputError(f"{place}: {str(error).removeprefix('change.')}") from None
    warnings += [f"{place}: {warning.removeprefix('change.')}" for warning in own]
    return changed


def _kind(section: ChangeSection, source: Source) -> type[Change]:
    if section.kind not in source.kinds:
        others = "Make it in baseline.source with kind = 'own', or use" if "own" in source.kinds else "Use"
        problem = f"a change of '{section.kind}' cannot be planted in {source.name}"
        if section.kind == "own":
            problem = "'own' is for a change that a baseline.source makes, and there is none"
        raise InputError(f"change.kind: {problem}. {others} one of: {listing(source.kinds)}.")
    for rivals in (("shift", "offset"), ("groups", "place")):
        if all(getattr(section, key) is not None for key in rivals):
            raise InputError(f"change: {' and '.join(rivals)} are given together. Give one of them.")
    return OffsetChange if section.kind == "mean" and section.offset is not None else ALL_KINDS[section.kind]


def _course(kind: type[Change], section: ChangeSection, topology: Topology) -> Course:
    ramp = section.ramp or 1
    if ramp > 1 and not kind.gaussian:
        raise InputError("change.ramp: one distribution cannot grow into another. Ramp a mean or a variance.")
    comes_at_once = f"a change of the kind '{kind.name}' comes at once. Remove this key."
    if ramp > 1 and not kind.has_law:
        raise InputError(f"change.ramp: {comes_at_once}")
    if section.spread and kind.is_made_by_source:
        raise InputError(f"change.spread: {comes_at_once}")
    if section.reach and not section.spread:
        raise InputError(
            "change.reach: it limits a spread, and there is none. Add change.spread, in steps per hop."
        )
    if section.spread and not topology.graph.number_of_edges():
        raise InputError(
            "change.spread: it moves along the links, and this topology has none. Add topology.range."
        )
    return Course(ramp, section.spread or 0, section.reach, section.lasts or math.inf)


def _placement(
    kind: type[Change], section: ChangeSection, world: World, course: Course
) -> FixedPlacement | RandomPlacement:
    topology = world.topology
    given = getattr(section, kind.key) if kind.key else SIZELESS
    if given is None or not flat_values(given, "change"):
        otherwise = ", or change.offset" if section.kind == "mean" else ""
        raise InputError(f"change.{kind.key}: a change of {section.kind} needs this key. Add it{otherwise}.")
    if kind.is_made_by_source and section.place:
        raise InputError("change.place: a source is not told where to make its change. Use change.groups.")
    if kind.is_made_by_source and not section.groups:
        return FixedPlacement(kind([tuple(range(topology.size))], [[SIZELESS]]))
    if section.place:
        sizes = flat_values(given, "change")
        weights = sensor_weights(section.weights, topology, "change.weights")
        return RandomPlacement(
            topology, world.baseline, kind, sizes, section.place, section.size, course, weights
        )
    groups = _groups(kind, section, topology)
    change = kind(groups, _sizes_by_group(kind, given, groups))
    change.check(world.baseline)
    return FixedPlacement(course.extended(change, topology.graph, world.baseline))


def _groups(kind: type[Change], section: ChangeSection, topology: Topology) -> list[Unit]:
    if not section.groups:
        raise InputError(
            "change.groups: say where the change falls. Add groups = [[1, 2]], or place = 'edge'."
        )
    groups = [topology.indices(group, "change.groups") for group in section.groups]
    if min(map(len, groups)) < kind.slot_size:
        raise InputError(
            f"change.groups: a change of {section.kind} needs {kind.slot_size} or more sensors in each group."
        )
    return groups


def _sizes_by_group(kind: type[Change], given: Any, groups: list[Unit]) -> list[list[Any]]:
    """For each group, its one size or one for each of its sensors."""
    is_of_single_sensors = kind.slot_size == 1
    entries = given if isinstance(given, list) else [given]
    if len(entries) == 1:
        entries = entries * len(groups)
    elif len(groups) == 1 and is_of_single_sensors:
        entries = [entries]
    sizes = [flat_values(entry, "change") for entry in entries]
    if len(sizes) != len(groups) or any(len(own) not in (1, len(group)) for own, group in zip(sizes, groups)):
        more = ", or a list per group with one per sensor" if is_of_single_sensors else ""
        raise InputError(
            f"change.{kind.key}: the values do not match the {len(groups)} group(s). Give one, one per group{more}."
        )
    return sizes
