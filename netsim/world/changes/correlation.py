"""A change in how sensors move together, with each one's own law unchanged."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.changes.change import Change, Edits, both_ways
from netsim.world.dependence import MAX_DENSE
from netsim.world.laws import Law, positive_definite
from netsim.world.topology import Unit

LEAST_Z = 0.3  # the smallest change watched for an unknown ρ, in Fisher's z = atanh ρ
MOST_RHO = 1 - 1e-6


class CorrelationChange(Change):
    """Every pair within a group takes the group's ρ."""

    name = "correlation"
    key = "rho"
    slot_size = 2
    core_size = 2
    is_a_correlation = True

    @classmethod
    def edited(cls, law: Law, edits: Edits) -> Law:
        merged = {(i, j): rho for i, j, rho in law.pairs} | {(i, j): rho for (i, j), rho in edits.items()}
        return replace(law, pairs=tuple(sorted((i, j, rho) for (i, j), rho in merged.items() if rho)))

    @classmethod
    def neutral(cls, baseline: Baseline) -> float | None:
        return 0.0 if baseline.dependence is None else None

    @classmethod
    def any_size(cls, law: Law, slot: Unit) -> tuple[float, ...]:
        """Return correlations spaced in Fisher's z, in which a step is as easy to see from 0.99 as from 0."""
        before = math.atanh(law.correlation[slot])
        sizes = (round(math.tanh(before + step), 6) for step in both_ways(LEAST_Z))
        return tuple(rho for rho in sizes if abs(rho) <= MOST_RHO)

    @classmethod
    def further_hypotheses(cls, law: Law) -> Iterator[Edits]:
        """Yield hypotheses in which all the pairs of one sensor weaken in proportion.

        Among three or more strongly correlated sensors, one pair alone cannot fall far and leave a distribution.
        """
        for place in range(law.size):
            own = {(i, j): rho for i, j, rho in law.pairs if place in (i, j)}
            if len(own) < 2:
                continue
            strongest = max(own, key=lambda pair: abs(own[pair]))
            for changed in cls.any_size(law, strongest):
                factor = changed / own[strongest]
                if abs(factor) < 1:
                    yield {pair: round(factor * rho, 10) for pair, rho in own.items()}

    def cores(self) -> Iterator[Unit]:
        return (pair for group in self.groups for pair in combinations(sorted(group), 2))

    def clusters(self) -> list[Unit]:
        graph = nx.Graph()
        for group in self.groups:
            nx.add_path(graph, group)
        return [tuple(sorted(part)) for part in nx.connected_components(graph)]

    def correlations(self) -> list[tuple[Unit, float]]:
        return [(group, rho) for group, (rho,) in zip(self.groups, self.values)]

    def edits(self, baseline: Baseline, unit: Unit) -> Edits:
        places = self.places_in(unit)
        return {pair: self.values[n][0] for n, inside in places.items() for pair in combinations(inside, 2)}

    def check(self, baseline: Baseline) -> None:
        clusters = self.clusters() if baseline.dependence is None else [tuple(self.sensors)]
        for sensors in clusters:
            if len(sensors) > MAX_DENSE:
                raise InputError(
                    f"change.groups: {len(sensors):,} sensors are correlated together, past the limit of "
                    f"{MAX_DENSE:,}. Use smaller groups."
                )
            self._check_cluster(baseline, sensors)

    def _check_cluster(self, baseline: Baseline, sensors: Unit) -> None:
        place = {sensor: index for index, sensor in enumerate(sensors)}
        target = np.full((len(sensors), len(sensors)), np.nan)
        for number in sorted({n for sensor in sensors for n in self.memberships[sensor]}):
            inside = [place[sensor] for sensor in self.groups[number]]
            (rho,) = self.values[number]
            block = np.ix_(inside, inside)
            if (np.abs(target[block] - rho) > 0).any():
                raise InputError("change.rho: a pair in two groups has two different values. Give it one.")
            target[block] = rho
            np.fill_diagonal(target, np.nan)
        edited = ~np.isnan(target)
        rest = np.eye(len(sensors))
        if (dependence := baseline.dependence) is not None:
            rest = dependence.conditional(sensors) - edited * dependence.correlation(sensors)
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
    if asked > inside:  # either way it is rounded inward, so that the value named does work
        limit = math.floor(limit) / 1000
        word = "largest"
    else:
        limit = math.ceil(limit) / 1000
        word = "largest negative" if limit < 0 else "smallest"
    others = ", with the other values in proportion" if len(np.unique(target[target != 0])) > 1 else ""
    raise InputError(f"{problem}. The {word} ρ that works is {limit:.3f}{others}.")
