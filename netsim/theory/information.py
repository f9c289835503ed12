"""Information numbers: I = KL(changed ‖ baseline), and its largest value over all sets of m sensors."""

import math
from collections.abc import Sequence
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
_BITS = 62  # groups of one change that are told apart
_SETS_IN_THE_TIME_OF_ONE, _BATCH_COST = 40, 5  # of a batch, and what it costs to start one
_CERTAIN = 50.0  # stands for infinite information
_MOST_BATCHED = 5_000_000  # entries of the matrices of all the sets of one core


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


class Effects:
    """What each of some changes does to each of its sensors, as rows of one table. Row 0 is an untouched sensor.

    `rows[c]` has the row of each sensor of change c. Of a sensor in several groups, the first gives its correlation.
    """

    def __init__(self, baseline: Baseline, changes: Sequence[Change]) -> None:
        self.rows: list[dict[int, int]] = []
        table = [(0, math.nan, 0.0, 1.0, False)]
        for change in changes:
            rhos, apart = [rho for _, rho in change.correlations()], bool(change.separations())
            self.rows.append({sensor: len(table) + place for place, sensor in enumerate(change.memberships)})
            for sensor, groups in change.memberships.items():
                mask = sum({1 << group % _BITS for group in groups})
                moves = (
                    (0.0, 1.0)
                    if rhos or apart
                    else _moves(change.law(baseline, (sensor,)), baseline.law((sensor,)))
                )
                table.append((mask, rhos[groups[0]] if rhos else math.nan, *moves, apart))
        self._groups, self._rho, self._shift, self._scale, self._apart = map(np.array, zip(*table))

    def moments(self, before: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean I and the variance W of the log-likelihood ratio after the change, for each of n sets of m sensors.

        `before` has their n × m × m correlations under the baseline, and `rows` their n × m rows.
        """
        size = rows.shape[1]
        groups, rho, apart = self._groups[rows], self._rho[rows][:, :, None], self._apart[rows]
        together = (groups[:, :, None] & groups[:, None, :]) != 0
        after = np.where(together & ~np.isnan(rho), rho, before)
        after[(apart[:, :, None] | apart[:, None, :]) & ~together] = 0.0
        after[:, range(size), range(size)] = 1.0
        shift, scale = self._shift[rows], self._scale[rows]
        after *= scale[:, :, None] * scale[:, None, :]
        precision = np.linalg.inv(before)
        excess, pull = precision @ after - np.eye(size), np.einsum("nij,nj->ni", precision, shift)
        logs = np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]
        mean = (np.einsum("nii->n", excess) + (pull * shift).sum(axis=1) + logs) / 2
        return mean, np.einsum("nij,nji->n", excess, excess) / 2 + np.einsum(
            "ni,nij,nj->n", pull, after, pull
        )


def _moves(after: Law, before: Law) -> tuple[float, float]:
    """One sensor's shift and scale. Other laws than the normal stand as the shift with the same information."""
    if after.gaussian and before.gaussian:
        return after.shift[0], after.scale[0]
    return math.sqrt(2 * min(max(information(after, before), 0.0), _CERTAIN)), 1.0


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
    cores = list(islice(change.cores(), MAX_SEARCHED + 1))
    extra = budget - len(cores[0])
    best, complete = 0.0, len(cores) <= MAX_SEARCHED
    count = topology.size - len(cores[0])
    while count > extra and len(cores) * math.comb(count, extra) > MAX_SEARCHED:
        count, complete = max(extra, min(count - 1, count * 9 // 10)), False
    whole = baseline.correlations if extra and topology.size <= MAX_DENSE else None
    in_batches = _is_batched(topology, baseline, change)
    effects, rows = Effects(baseline, [change] if in_batches else []), np.zeros(topology.size, int)
    for own in effects.rows:
        rows[list(own)] = list(own.values())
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
        units = [core + companions for companions in combinations(others, extra)]
        if in_batches and whole is not None and len(units) * budget**2 <= _MOST_BATCHED:
            sets = np.array(units)
            each, _ = effects.moments(whole[sets[:, :, None], sets[:, None, :]], rows[sets])
            best = max(best, float(each.max()))
        else:
            best = max(best, *(information(change.law(baseline, unit), baseline.law(unit)) for unit in units))
    return best, complete


def _is_batched(topology: Topology, baseline: Baseline, change: Change) -> bool:
    """Whether `Effects` gives this change's information exactly, so that many sets can be weighed at once."""
    is_gaussian = change.gaussian and baseline.marginal is None
    has_separate_groups = all(len(groups) == 1 for groups in change.memberships.values())
    return is_gaussian and has_separate_groups and len(change.groups) <= _BITS and topology.size <= MAX_DENSE


def search_cost(topology: Topology, baseline: Baseline, change: Change, budget: int) -> int:
    """Roughly the work of `most_information`, in sets that are weighed one by one."""
    if baseline.dependence is None:
        return 1
    others, extra = topology.size - change.slot_size, budget - change.slot_size
    cores = sum(1 for _ in islice(change.cores(), MAX_SEARCHED))
    sets = min(cores * math.comb(others, max(extra, 0)), MAX_SEARCHED)
    if _is_batched(topology, baseline, change):
        return min(sets, _BATCH_COST * cores + sets // _SETS_IN_THE_TIME_OF_ONE)
    return sets
