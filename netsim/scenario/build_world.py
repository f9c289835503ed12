"""From a scenario's topology, [baseline] and [change] to the world."""

import inspect
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.errors import InputError, in_file, listing
from netsim.scenario.build_topology import TOPOLOGY_KEYS, build_topology
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import BaselineSection, ChangeSection, Section, Spec
from netsim.seeds import stream
from netsim.world.baseline import Baseline
from netsim.world.changes.change import SIZELESS, Change
from netsim.world.changes.faults import OwnChange
from netsim.world.changes.kinds import ALL_KINDS
from netsim.world.changes.marginal import OffsetChange
from netsim.world.course import Course
from netsim.world.dependence import Decay, Dependence, GivenMatrix, MarkovField
from netsim.world.laws import Marginal
from netsim.world.placement import FixedPlacement, RandomPlacement
from netsim.world.sources.function import Function
from netsim.world.sources.model import INDEPENDENT, Autoregressive
from netsim.world.sources.source import Source, moments
from netsim.world.topology import Topology
from netsim.world.world import World

_MOST_TRAINING_READINGS = 20_000_000


def build_world(scenario: Scenario, warnings: list[str]) -> World:
    spec = scenario.spec
    topology = build_topology(spec, scenario.files)
    needed, optional = TOPOLOGY_KEYS[spec.topology.kind]
    warnings += unused(
        "topology", spec.topology, ["kind", *needed, *optional], f"kind '{spec.topology.kind}'"
    )
    warnings += topology.warnings
    if spec.log:
        from netsim.scenario.build_log import logged_world

        warnings += unused("baseline", spec.baseline, [], "a [log], whose rows are the readings")
        return with_change(logged_world(scenario, topology, warnings), spec.change, warnings)
    train = spec.detector.train or 0
    if train * topology.size > _MOST_TRAINING_READINGS:
        raise InputError(
            f"detector.train: {train:,} steps of {topology.size:,} sensors are past the limit of "
            f"{_MOST_TRAINING_READINGS:,} readings. Train on fewer."
        )
    baseline = _baseline(spec.baseline, topology, scenario.files)
    source = _source(scenario, warnings)
    if train and spec.baseline.source and spec.baseline.model_fields_set.isdisjoint({"mean", "deviation"}):
        # Nothing else says in which units a function's readings are, and a change is sized by those.
        mean, deviation = moments(source.training_rows(baseline, train, stream(spec.seed, "training")))
        baseline = Baseline(mean.tolist(), deviation.tolist(), baseline.dependence)
    return with_change(World(topology, baseline, source=source), spec.change, warnings)


def _source(scenario: Scenario, warnings: list[str]) -> Source:
    section = scenario.spec.baseline
    if section.source is None:
        return (
            Autoregressive(section.memory, section.noise) if section.memory or section.noise else INDEPENDENT
        )
    if section.source not in scenario.plugins:
        raise InputError(
            f"baseline.source: '{section.source}' is not known. Give the function itself, from Python."
        )
    used = [key for key in BaselineSection.model_fields if key not in ("memory", "noise")]
    warnings += unused("baseline", section, used, "a baseline.source")
    make = scenario.plugins[section.source]
    try:
        inspect.signature(make).bind("rng", "change_time")
    except TypeError:
        raise InputError(
            "baseline.source: it must take two arguments. Write it as source(rng, change_time)."
        ) from None
    return Function(make)


def with_change(world: World, section: ChangeSection, warnings: list[str]) -> World:
    """The same site and readings, with this change in place of any other. On a log its time is left open."""
    if section.kind == "none":
        return world.quiet
    kind = _kind(section, world.source)
    sized = ["size"] if section.place not in (None, "edge") else []
    if section.place:
        sized.append("weights")
    used = [
        "kind",
        "time",
        "groups",
        "place",
        "ramp",
        "spread",
        "reach",
        "lasts",
        "detect_within",
        kind.key,
        *sized,
    ]
    warnings += unused("change", section, used, "this kind of change")
    course = _course(kind, section, world.topology)
    placement = _placement(kind, section, world.topology, world.baseline, course)
    steady = section.time == "steady" or world.is_logged
    time = 0 if steady else int(section.time)
    return replace(world, kind=kind, change_time=time, placement=placement, course=course, steady=steady)


def with_fault(world: World, spec: Spec, number: int, warnings: list[str]) -> World:
    """The world with one of the required faults for its change."""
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
    if (ramp > 1 or (section.spread and kind is OwnChange)) and not kind.has_law:
        key = "ramp" if ramp > 1 else "spread"
        raise InputError(f"change.{key}: a change of the kind '{kind.name}' comes at once. Remove this key.")
    if section.reach and not section.spread:
        raise InputError(
            "change.reach: it limits a spread, and there is none. Add change.spread, in steps per hop."
        )
    if section.spread and not topology.graph.number_of_edges():
        raise InputError(
            "change.spread: it moves along the links, and this topology has none. Add topology.range."
        )
    return Course(ramp, section.spread or 0, section.reach, section.lasts or math.inf)


def unused(name: str, section: Section, used: list[str], by: str) -> list[str]:
    given = [key for key in type(section).model_fields if key in section.model_fields_set]
    return [f"{name}.{key} is not used by {by}." for key in given if key not in used]


def per_sensor(value: Any, default: Any, topology: Topology, key: str) -> list[Any]:
    """One value for each sensor, from one for all, a list in sensor order, or a table by id."""
    if isinstance(value, Mapping):
        values = [value.get("default", default)] * topology.size
        for name, own in value.items():
            if name != "default" or name in topology.position_of:
                values[topology.index(name, key)] = own
        return values
    if isinstance(value, list) and len(value) != topology.size:
        raise InputError(
            f"{key}: there are {len(value)} values. Give one for each of {topology.size} sensors, or a table by id."
        )
    return value if isinstance(value, list) else [value] * topology.size


def sensor_weights(given: Any, topology: Topology, key: str) -> np.ndarray | None:
    """Each sensor's weight as a share of the largest, or None if they are all alike."""
    if given is None:
        return None
    weights = np.array(per_sensor(given, 1.0, topology, key), float)
    if not weights.any():
        raise InputError(f"{key}: every sensor has the weight 0. Give some of them more.")
    return weights / weights.max() if np.ptp(weights) else None


def _baseline(section: BaselineSection, topology: Topology, files: dict[str, bytes]) -> Baseline:
    dependence: Dependence | None = None
    if section.correlation is not None:
        dependence = GivenMatrix(_matrix(section.correlation, topology, files))
    elif section.decay_length:
        dependence = Decay(topology, section.decay_length)
    elif section.coupling:
        dependence = MarkovField(topology, section.coupling)
    marginal = None if section.distribution is None else as_marginal(section.distribution, "baseline")
    mean = per_sensor(section.mean, 0.0, topology, "baseline.mean")
    return Baseline(
        mean, per_sensor(section.deviation, 1.0, topology, "baseline.deviation"), dependence, marginal
    )


def _matrix(given: list[list[float]] | str, topology: Topology, files: dict[str, bytes]) -> np.ndarray:
    names: list[str] | None = None
    rows: Any = given
    if isinstance(given, str):
        from netsim.readers.sites.reader import read_square

        with in_file(given):
            names, rows = read_square(files[given])
    if len(rows) != topology.size or any(len(row) != topology.size for row in rows):
        raise InputError(
            f"baseline.correlation: give {topology.size} rows of {topology.size} values, one per sensor."
        )
    order = np.argsort(topology.indices(names, "baseline.correlation")) if names else np.arange(topology.size)
    return np.array(rows, dtype=float)[np.ix_(order, order)]


def as_marginal(table: dict[str, Any], section: str) -> Marginal:
    return Marginal.checked(table, f"{section}.distribution")


def flat_values(value: Any, section: str) -> list[Any]:
    """Every value in a nest of lists, with distributions as marginals."""
    if isinstance(value, list):
        return [leaf for inner in value for leaf in flat_values(inner, section)]
    return [as_marginal(value, section) if isinstance(value, dict) else value]


def _placement(
    kind: type[Change], section: ChangeSection, topology: Topology, baseline: Baseline, course: Course
) -> FixedPlacement | RandomPlacement:
    key = f"change.{kind.key}"
    value = getattr(section, kind.key) if kind.key else SIZELESS
    if value is None or not flat_values(value, "change"):
        otherwise = ", or change.offset" if section.kind == "mean" else ""
        raise InputError(f"{key}: a change of {section.kind} needs this key. Add it{otherwise}.")
    if kind is OwnChange and section.place:
        raise InputError("change.place: a source is not told where to make its change. Use change.groups.")
    if kind is OwnChange and not section.groups:
        return FixedPlacement(kind([tuple(range(topology.size))], [[SIZELESS]]))
    if section.place:
        values = flat_values(value, "change")
        weights = sensor_weights(section.weights, topology, "change.weights")
        return RandomPlacement(topology, baseline, kind, values, section.place, section.size, course, weights)
    if not section.groups:
        raise InputError(
            "change.groups: say where the change falls. Add groups = [[1, 2]], or place = 'edge'."
        )
    groups = [topology.indices(group, "change.groups") for group in section.groups]
    smallest = kind.slot_size
    if min(map(len, groups)) < smallest:
        raise InputError(
            f"change.groups: a change of {section.kind} needs {smallest} or more sensors in each group."
        )
    entries = value if isinstance(value, list) else [value]
    if len(entries) == 1:
        entries = entries * len(groups)
    elif len(groups) == 1 and smallest == 1:
        entries = [entries]
    sizes = [flat_values(entry, "change") for entry in entries]
    if len(sizes) != len(groups) or any(len(own) not in (1, len(group)) for own, group in zip(sizes, groups)):
        more = ", or a list per group with one per sensor" if smallest == 1 else ""
        raise InputError(
            f"{key}: the values do not match the {len(groups)} group(s). Give one, one per group{more}."
        )
    change = kind(groups, sizes)
    change.check(baseline)
    return FixedPlacement(course.extended(change, topology.graph, baseline))
