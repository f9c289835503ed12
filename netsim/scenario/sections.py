"""What the builders share in reading a section's keys."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.scenario.schema import Section
from netsim.world.laws import Marginal
from netsim.world.topology import Topology


def unused(name: str, section: Section, used: Collection[str], by: str) -> list[str]:
    """Return a warning for each key that the section gives, and that is not among those `used`."""
    given = [key for key in type(section).model_fields if key in section.model_fields_set]
    return [f"{name}.{key} is not used by {by}." for key in given if key not in used]


def per_sensor(value: Any, default: Any, topology: Topology, key: str) -> list[Any]:
    """Return one value for each sensor, from one for all, a list in sensor order, or a table by id."""
    if isinstance(value, Mapping):
        values = [value.get("default", default)] * topology.size
        for name, own in value.items():
            if name != "default" or name in topology.position_of:
                values[topology.index(name, key)] = own
        return values
    if not isinstance(value, list):
        return [value] * topology.size
    if len(value) != topology.size:
        raise InputError(
            f"{key}: there are {len(value)} values. Give one for each of {topology.size} sensors, or a table by id."
        )
    return value


def sensor_weights(given: Any, topology: Topology, key: str) -> np.ndarray | None:
    """Return each sensor's weight as a share of the largest, or None if they are all alike."""
    if given is None:
        return None
    weights = np.array(per_sensor(given, 1.0, topology, key), float)
    if not weights.any():
        raise InputError(f"{key}: every sensor has the weight 0. Give some of them more.")
    return weights / weights.max() if np.ptp(weights) else None


def as_marginal(table: dict[str, Any], section: str) -> Marginal:
    """Return the distribution that a table such as {name = "gamma", a = 2} names in this section."""
    return Marginal.checked(table, f"{section}.distribution")


def flat_values(value: Any, section: str) -> list[Any]:
    """Return every value in a nest of lists, with distributions as marginals."""
    if isinstance(value, list):
        return [leaf for inner in value for leaf in flat_values(inner, section)]
    return [as_marginal(value, section) if isinstance(value, dict) else value]
