"""From a scenario's topology and [baseline] to the world."""

import inspect
from typing import Any

import numpy as np

from netsim.errors import InputError, in_file
from netsim.scenario.build_change import with_change
from netsim.scenario.build_topology import TOPOLOGY_KEYS, build_topology
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import BaselineSection
from netsim.scenario.sections import as_marginal, per_sensor, unused
from netsim.seeds import stream
from netsim.world.baseline import Baseline
from netsim.world.dependence import Decay, Dependence, GivenMatrix, MarkovField
from netsim.world.sources.function import Function
from netsim.world.sources.model import INDEPENDENT, Autoregressive
from netsim.world.sources.source import Source, moments
from netsim.world.topology import Topology
from netsim.world.world import World

_MOST_TRAINING_READINGS = 20_000_000


def build_world(scenario: Scenario, warnings: list[str]) -> World:
    """Return what is true: the site, its readings and the scenario's change. Warnings are added to the list."""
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
        if section.memory or section.noise:
            return Autoregressive(section.memory, section.noise)
        return INDEPENDENT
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
    deviation = per_sensor(section.deviation, 1.0, topology, "baseline.deviation")
    return Baseline(mean, deviation, dependence, marginal)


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
