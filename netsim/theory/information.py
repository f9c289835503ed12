"""Information numbers: I = KL(changed ‖ baseline), and its largest value over all sets of m sensors."""

import math
from functools import lru_cache
from itertools import combinations, islice

import networkx as nx
import numpy as np

from netsim.theory.score_laws import normal_points
from netsim.world.baseline import Baseline
from netsim.world.changes.change import Change
from netsim.world.dependence import MAX_DENSE
from netsim.world.laws import Law
from netsim.world.topology import Topology, Unit

MAX_SEARCHED = 30_000


@lru_cache(maxsize=4096)
def information(after: Law, before: Law) -> float:
    if after == before:
        return 0.0
    if after.gaussian and before.gaussian:
        shift = np.subtract(after.shift, before.shift)
        ratio = np.linalg.solve(before.covariance, after.covariance)
        distance = shift @ np.linalg.solve(before.covariance, shift)
        return float(np.trace(ratio) - after.size - np.linalg.slogdet(ratio)[1] + distance) / 2
    normals, weights, _ = normal_points(after.size, 0, 16)
    rows = after.from_normals(normals)
    with np.errstate(invalid="ignore"):
        ratios = after.log_density(rows) - before.log_density(rows)
    finite = np.isfinite(ratios)
    return math.inf if weights[ratios == np.inf].sum() > 1e-9 else float(ratios[finite] @ weights[finite])


def most_information(
    topology: Topology, baseline: Baseline, change: Change, budget: int
) -> tuple[float, bool]:
    """The maximum of I over all m-subsets, and whether the search for it was complete."""

    def best_of(sensors: list[int], size: int) -> tuple[float, bool]:
        subsets: list[Unit] = list(islice(combinations(sensors, size), MAX_SEARCHED))
        values = (information(change.law(baseline, unit), baseline.law(unit)) for unit in subsets)
        return max(values), math.comb(len(sensors), size) <= MAX_SEARCHED

    if baseline.dependence is not None and budget > 1:
        return _dependent(topology, baseline, change, budget)
    # Untouched sensors add nothing and separate clusters add up, so this is a small knapsack.
    best, complete = [0.0] * (budget + 1), True
    for cluster in change.clusters():
        alike = len({number for sensor in cluster for number in change.memberships[sensor]}) == 1
        sizes = range(1, min(budget, len(cluster)) + 1)
        found = [best_of(list(cluster[:size] if alike else cluster), size) for size in sizes]
        complete &= all(whole for _, whole in found)
        best = [
            max(
                [
                    best[room],
                    *(best[room - size] + value for size, (value, _) in zip(sizes, found) if size <= room),
                ]
            )
            for room in range(budget + 1)
        ]
    return best[budget], complete


def _dependent(topology: Topology, baseline: Baseline, change: Change, budget: int) -> tuple[float, bool]:
    """An untouched sensor helps by explaining noise. Try each core with its closest companions."""
    assert baseline.dependence is not None
    cores = list(islice(change.cores(), MAX_SEARCHED + 1))
    extra = budget - len(cores[0])
    best, complete = 0.0, len(cores) <= MAX_SEARCHED
    count = topology.size - len(cores[0])
    while count > extra and len(cores) * math.comb(count, extra) > MAX_SEARCHED:
        count, complete = max(extra, min(count - 1, count * 9 // 10)), False
    whole = (
        baseline.dependence.correlation(range(topology.size))
        if extra and topology.size <= MAX_DENSE
        else None
    )
    for core in cores:
        near: list[int] = []
        if whole is not None:
            near = np.argsort(-np.abs(whole[list(core)]).max(axis=0)).tolist()
        elif extra:
            near = [
                *(k for _, k in islice(nx.bfs_edges(topology.graph, core[0]), count)),
                *range(topology.size),
            ]
        others = [k for k in dict.fromkeys([*change.sensors[: count // 2], *near]) if k not in core][:count]
        for companions in combinations(others, extra):
            unit = core + companions
            best = max(best, information(change.law(baseline, unit), baseline.law(unit)))
    return best, complete


def sets_searched(topology: Topology, baseline: Baseline, change: Change, budget: int) -> int:
    """Roughly how many sets `most_information` looks at."""
    if baseline.dependence is None:
        return 1
    others, extra = topology.size - change.slot_size, budget - change.slot_size
    cores = sum(1 for _ in islice(change.cores(), MAX_SEARCHED))
    return min(cores * math.comb(others, max(extra, 0)), MAX_SEARCHED)
