"""Information numbers: I = KL(changed ‖ baseline), and its largest value over all sets of m sensors."""

import math
from collections.abc import Iterable, Sequence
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
_SETS_IN_THE_TIME_OF_ONE = 40  # that a batch weighs
_BATCH_COST = 5  # to start one, in sets weighed one by one
_CERTAIN = 50.0  # stands for infinite information
_MOST_BATCHED = 5_000_000  # entries of the matrices of all the sets of one core


@lru_cache(maxsize=4096)
def information(after: Law, before: Law) -> float:
    """Return KL(after ‖ before), in nats a step. It is exact for Gaussian laws, and integrated for others."""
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
    if weights[ratios == np.inf].sum() > 1e-9:  # some changed readings could not have come before
        return math.inf
    finite = np.isfinite(ratios)
    return float(ratios[finite] @ weights[finite])


class Effects:
    """What each of some changes does to each of its sensors, as rows of one table. Row 0 is an untouched sensor.

    `rows[c]` has the row of each sensor of change c. Of a sensor in several groups, the first gives its correlation.
    """

    def __init__(self, baseline: Baseline, changes: Sequence[Change]) -> None:
        self.rows: list[dict[int, int]] = []
        # A row has a bit for each of the sensor's groups, its ρ, its shift and scale, and whether it decouples.
        table = [(0, math.nan, 0.0, 1.0, False)]
        for change in changes:
            rhos = [rho for _, rho in change.correlations()]
            apart = bool(change.separations())
            self.rows.append({sensor: len(table) + place for place, sensor in enumerate(change.memberships)})
            for sensor, groups in change.memberships.items():
                mask = sum({1 << group % _BITS for group in groups})
                rho = rhos[groups[0]] if rhos else math.nan
                moves = (0.0, 1.0)
                if not (rhos or apart):
                    moves = _moves(change.law(baseline, (sensor,)), baseline.law((sensor,)))
                table.append((mask, rho, *moves, apart))
        self._groups, self._rho, self._shift, self._scale, self._apart = map(np.array, zip(*table))

    def moments(self, before: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean I and the variance W of the log-likelihood ratio after the change, for each of n sets of
        m sensors.

        `before` has their n × m × m correlations under the baseline, and `rows` their n × m rows.
        """
        size = rows.shape[1]
        groups = self._groups[rows]
        rho = self._rho[rows][:, :, None]
        apart = self._apart[rows]
        together = (groups[:, :, None] & groups[:, None, :]) != 0
        after = np.where(together & ~np.isnan(rho), rho, before)
        after[(apart[:, :, None] | apart[:, None, :]) & ~together] = 0.0
        after[:, range(size), range(size)] = 1.0
        shift = self._shift[rows]
        scale = self._scale[rows]
        after *= scale[:, :, None] * scale[:, None, :]
        precision = np.linalg.inv(before)
        excess = precision @ after - np.eye(size)
        pull = np.einsum("nij,nj->ni", precision, shift)
        logs = np.linalg.slogdet(before)[1] - np.linalg.slogdet(after)[1]
        mean = (np.einsum("nii->n", excess) + (pull * shift).sum(axis=1) + logs) / 2
        from_spread = np.einsum("nij,nji->n", excess, excess) / 2
        from_shift = np.einsum("ni,nij,nj->n", pull, after, pull)
        return mean, from_spread + from_shift


def _moves(after: Law, before: Law) -> tuple[float, float]:
    """Return one sensor's shift and scale. Other laws than the normal stand as the shift with the same information."""
    if after.gaussian and before.gaussian:
        return after.shift[0], after.scale[0]
    return math.sqrt(2 * min(max(information(after, before), 0.0), _CERTAIN)), 1.0


def most_information(
    topology: Topology, baseline: Baseline, change: Change, budget: int
) -> tuple[float, bool]:
    """Return the maximum of I over all sets of `budget` sensors, and whether the search for it was complete."""
    if baseline.dependence is not None and budget > 1:
        return _most_if_dependent(topology, baseline, change, budget)
    return _most_if_independent(baseline, change, budget)


def _most_among(units: Iterable[Unit], baseline: Baseline, change: Change) -> float:
    return max(information(change.law(baseline, unit), baseline.law(unit)) for unit in units)


def _most_if_independent(baseline: Baseline, change: Change, budget: int) -> tuple[float, bool]:
    """Untouched sensors add nothing and separate clusters add up, so this is a small knapsack."""
    best = [0.0] * (budget + 1)  # for each number of sensors, from the clusters so far
    complete = True
    for cluster in change.clusters():
        groups = {number for sensor in cluster for number in change.memberships[sensor]}
        without = best.copy()
        for size in range(1, min(budget, len(cluster)) + 1):
            sensors = cluster[:size] if len(groups) == 1 else cluster  # those of one group are all alike
            value = _most_among(islice(combinations(sensors, size), MAX_SEARCHED), baseline, change)
            if math.comb(len(sensors), size) > MAX_SEARCHED:
                complete = False
            for room in range(size, budget + 1):
                best[room] = max(best[room], without[room - size] + value)
    return best[budget], complete


def _most_if_dependent(
    topology: Topology, baseline: Baseline, change: Change, budget: int
) -> tuple[float, bool]:
    """An untouched sensor helps by explaining noise, so each core is tried with its closest companions."""
    cores = list(islice(change.cores(), MAX_SEARCHED + 1))
    extra = budget - len(cores[0])  # the companions in one set
    others = topology.size - len(cores[0])
    pool_size = _affordable_pool(len(cores), others, extra)
    complete = len(cores) <= MAX_SEARCHED and pool_size == others
    batch = _Batch(topology, baseline, change) if extra and _is_batched(topology, baseline, change) else None
    best = 0.0
    for core in cores:
        pool = _companions(topology, baseline, change, core, pool_size) if extra else []
        units = [core + companions for companions in combinations(pool, extra)]
        if batch and len(units) * budget**2 <= _MOST_BATCHED:
            best = max(best, batch.most_among(units))
        else:
            best = max(best, _most_among(units, baseline, change))
    return best, complete


def _affordable_pool(cores: int, others: int, extra: int) -> int:
    """Return among how many of the `others` each core may choose `extra` companions, within MAX_SEARCHED sets."""
    count = others
    while count > extra and cores * math.comb(count, extra) > MAX_SEARCHED:
        count = max(extra, min(count - 1, count * 9 // 10))
    return count


def _companions(topology: Topology, baseline: Baseline, change: Change, core: Unit, count: int) -> list[int]:
    """Return `count` sensors to try beside a core: changed ones up to half, and then those closest to it."""
    if topology.size <= MAX_DENSE:
        strengths = np.abs(baseline.correlations[list(core)]).max(axis=0)
        closest = np.argsort(-strengths).tolist()
    else:
        by_hops = [sensor for _, sensor in islice(nx.bfs_edges(topology.graph, core[0]), count)]
        closest = [*by_hops, *range(topology.size)]
    ranked = dict.fromkeys([*change.sensors[: count // 2], *closest])
    return [sensor for sensor in ranked if sensor not in core][:count]


class _Batch:
    """Weighs many sets of sensors at once, for one change that `_is_batched`."""

    def __init__(self, topology: Topology, baseline: Baseline, change: Change) -> None:
        self._correlations = baseline.correlations
        self._effects = Effects(baseline, [change])
        self._rows = np.zeros(topology.size, int)
        for sensor, row in self._effects.rows[0].items():
            self._rows[sensor] = row

    def most_among(self, units: list[Unit]) -> float:
        sets = np.array(units)
        before = self._correlations[sets[:, :, None], sets[:, None, :]]
        each, _ = self._effects.moments(before, self._rows[sets])
        return float(each.max())


def _is_batched(topology: Topology, baseline: Baseline, change: Change) -> bool:
    """Return whether `Effects` gives this change's information exactly, so that many sets can be weighed at once."""
    is_gaussian = change.gaussian and baseline.marginal is None
    has_separate_groups = all(len(groups) == 1 for groups in change.memberships.values())
    return is_gaussian and has_separate_groups and len(change.groups) <= _BITS and topology.size <= MAX_DENSE


def search_cost(topology: Topology, baseline: Baseline, change: Change, budget: int) -> int:
    """Return roughly the work of `most_information`, in sets that are weighed one by one."""
    if baseline.dependence is None:
        return 1
    others = topology.size - change.slot_size
    extra = budget - change.slot_size
    cores = sum(1 for _ in islice(change.cores(), MAX_SEARCHED))
    sets = min(cores * math.comb(others, max(extra, 0)), MAX_SEARCHED)
    if _is_batched(topology, baseline, change):
        return min(sets, _BATCH_COST * cores + sets // _SETS_IN_THE_TIME_OF_ONE)
    return sets
