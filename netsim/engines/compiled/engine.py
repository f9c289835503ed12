"""Lays a scenario out in arrays and calls the kernel of its policy."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from netsim.detect.family import Family
from netsim.detect.policies import POLICIES
from netsim.detect.policy import Policy, Setting
from netsim.engines.compiled import pooled, round_robin, yardsticks
from netsim.engines.compiled.core import BLOCK, CORRELATION, MEAN, VARIANCE, Cells, Out, Truth, Work
from netsim.world.change import Change
from netsim.world.world import World

_KINDS = {"correlation": CORRELATION, "none": CORRELATION, "mean": MEAN, "variance": VARIANCE}


class CompiledEngine:
    """Read-only once built, so threads share it."""

    def __init__(self, world: World, policy: type[Policy], setting: Setting) -> None:
        self._world, self._setting = world, setting
        self._name = next(name for name, known in POLICIES.items() if known is policy)
        self._cells = _cells(policy.watched(setting), setting)
        self._width = policy.most_read(setting)
        dependence = world.baseline.dependence
        joint = dependence is not None and self._width > 1
        self._baseline = (
            dependence.correlation(range(world.topology.size)) if dependence and joint else np.eye(0)
        )
        self._fixed: tuple[Change, Truth] | None = None

    def simulate(
        self,
        changes: Sequence[Change],
        levels: Sequence[float],
        horizon: int,
        rng: np.random.Generator,
        stop: np.ndarray,
        traced: int = 0,
    ) -> tuple[int, Out]:
        """One run per change. Returns how many finished before `stop` was set, and their outcomes."""
        runs, setting = len(changes), self._setting
        truth = self._truth(changes)
        out = Out(
            horizon,
            np.array(levels, dtype=float),
            np.zeros((runs, len(levels)), np.int64),
            np.zeros(runs, np.int64),
            np.zeros(runs, np.bool_),
            np.full((traced, 1 + 2 * self._width), np.nan),
        )
        shared = (truth, self._cells, self._work(truth, rng, stop), out)
        if self._name == "round-robin":
            return round_robin.simulate(*shared), out
        if self._name == "pooled":
            return pooled.simulate(*shared, setting.budget), out
        if self._name == "full":
            return yardsticks.full(*shared), out
        if self._name == "tras":
            return yardsticks.tras(*shared, setting.budget, setting.delta, setting.top), out
        return yardsticks.one_unit(*shared, self._name == "random"), out

    def _truth(self, changes: Sequence[Change]) -> Truth:
        first, sensors = changes[0], self._world.topology.size
        moving = any(change is not first for change in changes)
        if not moving and (known := self._fixed) and known[0] is first:
            return known[1]
        depth = max(map(len, first.memberships.values()), default=1)
        listed = [change.sensors for change in (changes if moving else changes[:1])]
        sizes = [np.ravel(change.values)[0] for change in changes] if moving else []
        truth = Truth(
            self._world.change_time,
            _KINDS[first.kind],
            self._baseline,
            np.full((sensors, depth), -1, np.int64),
            np.zeros(len(first.groups) + 1),
            np.zeros(sensors),
            np.ones(sensors),
            _padded(listed, len(listed), max(map(len, listed))),
            np.array(sizes, dtype=float),
        )
        if moving:
            return truth
        if first.kind == "correlation":
            truth.rho[:-1] = first.values
            for sensor, groups in first.memberships.items():
                truth.groups[sensor, : len(groups)] = groups
        else:
            (truth.shift if first.kind == "mean" else truth.scale)[list(first.of_sensor)] = list(
                first.of_sensor.values()
            )
        self._fixed = (first, truth)
        return truth

    def _work(self, truth: Truth, rng: np.random.Generator, stop: np.ndarray) -> Work:
        width, widest = self._width, self._cells.sensors.shape[1]
        touched = truth.touched.shape[1] if truth.kind == CORRELATION else 0
        coupled = width if len(self._baseline) else min(width, touched)
        scratch = max(len(self._cells.size), len(truth.shift)) + 1
        return Work(
            rng.integers(2**64, size=2, dtype=np.uint64),
            stop,
            np.array([widest * BLOCK, 0]),
            np.empty(widest * BLOCK),
            np.zeros(width, np.int64),
            np.zeros(width),
            np.zeros(width, np.int64),
            np.zeros((coupled, coupled)),
            np.ones(widest + 1),
            np.zeros((3, BLOCK if self._name == "round-robin" else scratch)),
            np.zeros((3, scratch), np.int64),
        )


def _padded(rows: Sequence[Sequence[int]] | Family, count: int, width: int) -> np.ndarray:
    padding = (-1,) * width
    flat = chain.from_iterable((*row, *padding[len(row) :]) for row in rows)
    return np.fromiter(flat, np.int64, count * width).reshape(count, width)


def _cells(watched: Family, setting: Setting) -> Cells:
    width, scorer = max(watched.sizes), setting.scorer
    sensors = _padded(watched, watched.count, width)
    kind = np.zeros(watched.count, np.int64)
    mixtures = {scorer.mixture(watched[0]): 0}
    if not scorer.uniform or len(watched.sizes) > 1:
        kind[:] = [mixtures.setdefault(scorer.mixture(unit), len(mixtures)) for unit in watched]
    first = np.cumsum([0, *(len(mixture.hypotheses) for mixture in mixtures)])
    weights = np.zeros((first[-1], (width + 1) * (width + 2) // 2))
    for start, mixture in zip(first, mixtures):
        weights[start : start + len(mixture.weights), : mixture.weights.shape[1]] = mixture.weights
    cell, place = np.nonzero(sensors >= 0)
    owner, partner = sensors[cell, place], sensors[cell, width - 1 - place]
    by_cell, by_partner = np.lexsort((cell, owner)), np.lexsort((partner, owner))
    starts = np.searchsorted(owner[by_cell], np.arange(setting.topology.size + 1))
    size = (sensors >= 0).sum(axis=1)
    return Cells(
        sensors, size, kind, first, weights, starts, cell[by_cell], partner[by_partner], cell[by_partner]
    )
