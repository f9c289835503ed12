"""One change: which sensors, and by how much. Policies never see it."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.dependence import MAX_DENSE
from netsim.world.laws import Law, positive_definite
from netsim.world.topology import Unit

VALUE_KEY = {"correlation": "rho", "mean": "shift", "variance": "scale", "distribution": "distribution"}


class Change:
    """`values` has an entry per group: its ρ for a correlation, otherwise one value per sensor."""

    def __init__(self, kind: str, groups: Sequence[Unit] = (), values: Sequence[Any] = ()) -> None:
        self.kind, self.groups, self.values = kind, list(groups), list(values)
        self.memberships: dict[int, list[int]] = {}  # sensor → its groups
        for number, group in enumerate(self.groups):
            for sensor in group:
                self.memberships.setdefault(sensor, []).append(number)
        self.of_sensor: dict[int, Any] = {}
        if kind != "correlation":
            self.of_sensor = {s: v for group, sizes in zip(groups, values) for s, v in zip(group, sizes)}

    @property
    def sensors(self) -> list[int]:
        return sorted(self.memberships)

    def cores(self) -> Iterator[Unit]:
        """The smallest sets that show the change: a unit is affected only if it holds one of them."""
        if self.kind == "correlation":
            return (pair for group in self.groups for pair in combinations(sorted(group), 2))
        return ((sensor,) for sensor in self.sensors)

    def law(self, baseline: Baseline, unit: Unit) -> Law:
        """The joint law of `unit` after the change."""
        before = baseline.law(unit)
        touched = [(place, sensor) for place, sensor in enumerate(unit) if sensor in self.memberships]
        values: dict[Any, Any]
        if self.kind == "correlation":
            places = defaultdict(list)
            for place, sensor in touched:
                for number in self.memberships[sensor]:
                    places[number].append(place)
            values = {
                pair: self.values[n] for n, inside in places.items() for pair in combinations(inside, 2)
            }
        else:
            values = {place: self.of_sensor[sensor] for place, sensor in touched}
        return before.changed(self.kind, values) if values else before

    def affects(self, baseline: Baseline, unit: Unit) -> bool:
        return self.law(baseline, unit) != baseline.law(unit)

    def clusters(self) -> list[Unit]:
        """The sets of sensors joined by overlapping groups."""
        graph = nx.Graph()
        for group in self.groups:
            nx.add_path(graph, group)
        return [tuple(sorted(part)) for part in nx.connected_components(graph)]

    def check(self, baseline: Baseline) -> None:
        """Refuse a change that contradicts itself or is no distribution. Nothing is repaired."""
        key = f"change.{VALUE_KEY.get(self.kind)}"
        if self.kind != "correlation":
            for group, sizes in zip(self.groups, self.values):
                if any(self.of_sensor[sensor] != size for sensor, size in zip(group, sizes)):
                    raise InputError(f"{key}: a sensor in two groups has two different values. Give it one.")
            return
        for sensors in self.clusters() if baseline.dependence is None else [tuple(self.sensors)]:
            if len(sensors) > MAX_DENSE:
                raise InputError(
                    f"change.groups: {len(sensors):,} sensors are correlated together, past the limit of "
                    f"{MAX_DENSE:,}. Use smaller groups."
                )
            self._check_correlations(baseline, sensors)

    def _check_correlations(self, baseline: Baseline, sensors: Unit) -> None:
        place = {sensor: index for index, sensor in enumerate(sensors)}
        target = np.full((len(sensors), len(sensors)), np.nan)
        for number in sorted({n for sensor in sensors for n in self.memberships[sensor]}):
            block = np.ix_(*[[place[sensor] for sensor in self.groups[number]]] * 2)
            if (np.abs(target[block] - self.values[number]) > 0).any():
                raise InputError("change.rho: a pair in two groups has two different values. Give it one.")
            target[block] = self.values[number]
            np.fill_diagonal(target, np.nan)
        edited = ~np.isnan(target)
        rest = np.eye(len(sensors))
        if baseline.dependence is not None:
            rest = baseline.dependence.conditional(sensors) - edited * baseline.dependence.correlation(
                sensors
            )
        require_valid_rho("change.rho", rest, np.nan_to_num(target))


def require_valid_rho(key: str, rest: np.ndarray, target: np.ndarray) -> None:
    """Refuse unless rest + target is positive definite, naming the largest ρ for which it is."""
    if positive_definite(rest + target):
        return
    from scipy.optimize import brentq, minimize_scalar

    asked = float(target.flat[np.abs(target).argmax()])
    direction = target / asked if asked else target

    def margin(rho: float) -> float:  # concave in ρ, so the valid values form one interval
        return float(np.linalg.eigvalsh(rest + rho * direction)[0]) - 1e-9

    inside = 0.0
    if margin(inside) <= 0:
        inside = minimize_scalar(lambda rho: -margin(rho), bounds=(-1, 1), method="bounded").x
    problem = f"{key}: ρ = {asked:g} makes a correlation matrix that is not positive definite"
    if margin(inside) <= 0:
        raise InputError(f"{problem}, as does any other ρ on this baseline. Use other groups.")
    limit = brentq(margin, inside, asked) * 1000
    limit = (math.floor(limit) if asked > inside else math.ceil(limit)) / 1000
    word = "largest" if asked > inside else "largest negative" if limit < 0 else "smallest"
    others = ", with the other values in proportion" if len(np.unique(target[target != 0])) > 1 else ""
    raise InputError(f"{problem}. The {word} ρ that works is {limit:.3f}{others}.")
