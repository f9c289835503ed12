"""From a scenario's [topology], [baseline] and [change] to the world."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from netsim.errors import InputError, in_file
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import BaselineSection, ChangeSection, Section, SiteFile, TopologySection
from netsim.seeds import stream
from netsim.world import generators
from netsim.world.baseline import Baseline
from netsim.world.change import VALUE_KEY, Change
from netsim.world.dependence import Decay, Dependence, GivenMatrix, MarkovField
from netsim.world.laws import Marginal
from netsim.world.placement import FixedPlacement, RandomPlacement
from netsim.world.topology import Topology, check_size
from netsim.world.world import World

_TOPOLOGY_KEYS = {  # kind: the keys it needs, and those it may take
    "line": (["sensors"], ["spacing"]),
    "ring": (["sensors"], ["spacing"]),
    "grid": (["rows", "columns"], ["spacing"]),
    "blocks": (["sensors", "block_size"], []),
    "star": (["sensors"], []),
    "tree": (["sensors"], ["branching"]),
    "complete": (["sensors"], []),
    "random-geometric": (["sensors"], ["range", "side"]),
    "file": (["path"], list(SiteFile.model_fields)),
}


def build_world(scenario: Scenario, warnings: list[str]) -> World:
    spec = scenario.spec
    needed, optional = _TOPOLOGY_KEYS[spec.topology.kind]
    for key in needed:
        if getattr(spec.topology, key) is None:
            raise InputError(f"topology.{key}: a '{spec.topology.kind}' topology needs this key. Add it.")
    warnings += unused(
        "topology", spec.topology, ["kind", *needed, *optional], f"kind '{spec.topology.kind}'"
    )
    seed = spec.seed if spec.topology.kind == "random-geometric" else 0
    topology = _topology(spec.topology, seed, scenario.files.get(spec.topology.path or ""))
    warnings += topology.notes
    baseline = _baseline(spec.baseline, topology, scenario.files)
    if spec.change.kind == "none":
        return World(topology, baseline)
    sized = ["size"] if spec.change.place not in (None, "edge") else []
    used = ["kind", "time", "groups", "place", VALUE_KEY[spec.change.kind], *sized]
    warnings += unused("change", spec.change, used, "this kind of change")
    return World(
        topology, baseline, spec.change.kind, spec.change.time, _placement(spec.change, topology, baseline)
    )


def unused(name: str, section: Section, used: list[str], by: str) -> list[str]:
    given = [key for key in type(section).model_fields if key in section.model_fields_set]
    return [f"{name}.{key} is not used by {by}." for key in given if key not in used]


@lru_cache(maxsize=2)
def _topology(section: TopologySection, seed: int, content: bytes | None) -> Topology:
    if section.kind == "file":
        from netsim.readers.sites.reader import read_site

        return read_site(section.path or "", content or b"", section, "topology")
    if section.kind != "grid":
        check_size("topology.sensors", section.sensors or 0)
    if section.kind == "random-geometric":
        return generators.random_geometric(
            section.sensors or 0, stream(seed, "topology"), section.range, section.side
        )
    needed, optional = _TOPOLOGY_KEYS[section.kind]
    return getattr(generators, section.kind)(**{key: getattr(section, key) for key in needed + optional})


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
            f"{key}: there are {len(value)} values. Give one for all, or one for each of {topology.size}."
        )
    return value if isinstance(value, list) else [value] * topology.size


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
        from netsim.readers.sites.tables import SiteTable
        from netsim.readers.tables import Table, TableOptions
        from netsim.readers.text import Source

        with in_file(given):
            names, rows = SiteTable(Table(Source(files[given]), TableOptions()), "baseline").values()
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
    section: ChangeSection, topology: Topology, baseline: Baseline
) -> FixedPlacement | RandomPlacement:
    key = f"change.{VALUE_KEY[section.kind]}"
    value = getattr(section, VALUE_KEY[section.kind])
    if value is None or not flat_values(value, "change"):
        raise InputError(f"{key}: a change of {section.kind} needs this key. Add it.")
    if section.place:
        values = flat_values(value, "change")
        return RandomPlacement(topology, baseline, section.kind, values, section.place, section.size)
    if not section.groups:
        raise InputError(
            "change.groups: say where the change falls. Add groups = [[1, 2]], or place = 'edge'."
        )
    groups = [topology.indices(group, "change.groups") for group in section.groups]
    smallest = 2 if section.kind == "correlation" else 1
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
    values = [
        own[0] if smallest == 2 else own * (len(group) // len(own)) for own, group in zip(sizes, groups)
    ]
    change = Change(section.kind, groups, values)
    change.check(baseline)
    return FixedPlacement(change)
