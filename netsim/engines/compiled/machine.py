"""Lays a scenario out in arrays and calls the kernel of its policy."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from netsim.detect.family import Family
from netsim.detect.finding import must_look_back
from netsim.detect.policies import POLICIES
from netsim.detect.policy import Policy, Setting
from netsim.detect.quick import QuickPolicy, fault_of
from netsim.detect.scores import Mixture
from netsim.engines.compiled import (
    ahead,
    blame,
    core,
    driver,
    field,
    lanes,
    pooled,
    quick,
    round_robin,
    scan,
    stride,
    tras,
    yardsticks,
)
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import BLOCK, Cells, Out, Work
from netsim.engines.compiled.laws import LOG_DETERMINANT, SPARE_ROWS, WIDE
from netsim.engines.compiled.loop import Model
from netsim.engines.compiled.site_radio import SiteRadio
from netsim.engines.compiled.truth import FULL, Truth, laid_out
from netsim.engines.jobs import NEVER_STEADY, Job
from netsim.engines.outcomes import Outcomes
from netsim.errors import InputError, NotApplicable
from netsim.network.mesh import longest_silence
from netsim.scenario.setup import Setup
from netsim.world.changes.change import Change
from netsim.world.sources.model import Autoregressive

# Per policy, what makes its arrays. Their type picks its parts of the step loop.
_STARTS: dict[type[Policy], Callable[[Setting, Cells, Arena], Any]] = {
    POLICIES["round-robin"]: round_robin.start,
    POLICIES["pooled"]: pooled.start,
    POLICIES["cyclic"]: yardsticks.cyclic,
    POLICIES["random"]: yardsticks.at_random,
    POLICIES["full"]: yardsticks.full,
    POLICIES["tras"]: tras.start,
}
_NO_TILTS = np.zeros((0, 3))


class Machine:
    """Read-only once built, so threads share it."""

    def __init__(self, setup: Setup) -> None:
        self._setup, world, policy, setting = setup, setup.world, setup.policy, setup.setting
        separate = policy is POLICIES["tras"] or (
            setting.scorer.by_evidence and policy.has_a_mixture(setting)
        )
        self._cells, self._mixtures = _cells(setup.watched, setting, separate, policy.scores_jointly(setting))
        self._most_suspects = policy.most_suspects(setting)
        self._width, self._radio = policy.most_read(setting), SiteRadio(setup)
        source = world.source
        assert isinstance(source, Autoregressive)
        self._decay = field.decay_of(source)
        # Noise without memory does nothing but weaken the correlations of readings that are new at each step.
        self._dilution = 1.0 if source.memory else 1 - source.noise
        self._baseline = np.eye(0)
        self._quiet_factor = np.eye(0)
        if world.baseline.dependence and (self._width > 1 or source.memory):
            self._baseline = self._dilution * world.baseline.dependence.correlation(
                range(world.topology.size)
            )
            np.fill_diagonal(self._baseline, 1.0)
            if source.memory:
                self._quiet_factor = np.ascontiguousarray(np.linalg.cholesky(self._baseline))
        self._fixed: tuple[Change, Truth] | None = None
        from_the_start = world.course.abrupt and not (world.change_time or world.steady)
        plain = policy is POLICIES["round-robin"] and setup.network is None
        self._scans = plain and from_the_start and not source.memory
        separate_fields = source.memory > 0 and not world.baseline.dependence
        self._strides = plain and separate_fields and stride.suits(self._cells)
        self._takes_turns = self._strides and source.noise > 0 and not world.changes
        if issubclass(policy, QuickPolicy):
            is_simple = not (setup.network or source.memory or len(self._baseline))
            self._strides = is_simple and policy.scored_per_step(setting) == 1 and ahead.suits(self._cells)
            self._start = quick.starter(policy, setting, self._strides)
        else:
            self._start = _STARTS[policy]

    @cached_property
    def _cells_with_laws(self) -> Cells:
        """For runs that lose readings or plant changes."""
        setup, width = self._setup, self._cells.sensors.shape[1]
        starts = self._cells.first + np.arange(len(self._cells.first))
        has_inverses = setup.network is not None and width >= WIDE
        laws = np.zeros((starts[-1], 2 * width + 2 if has_inverses else width + 1, width))
        for start, end, mixture in zip(starts, starts[1:], self._mixtures):
            size = mixture.baseline.size
            laws[start:end, :size, :size], laws[start:end, -1, :size] = mixture.moments
            if has_inverses:
                inverses, log_determinants = mixture.inverses
                laws[start:end, width : width + size, :size] = inverses
                laws[start:end, LOG_DETERMINANT, 0] = log_determinants
        patience = np.zeros(0, np.int64)
        if setup.network is not None:
            patience = np.fromiter(map(setup.setting.patience_of, setup.watched), np.int64)
        return self._cells._replace(
            laws=laws, patience=patience, forgiving=setup.policy is not POLICIES["tras"]
        )

    def simulate(
        self,
        job: Job,
        changes: Sequence[Change],
        rng: np.random.Generator,
        stop: np.ndarray,
        tilts: np.ndarray = _NO_TILTS,
        trace: np.ndarray | None = None,
    ) -> Outcomes:
        """One run per change, or those that finish before `stop` is set. `trace` is filled as `Out.trace`."""
        setup, runs, truth, tilting = self._setup, len(changes), self._truth(changes), len(tilts) > 0
        out = Out(
            job.horizon,
            np.array(job.levels, dtype=float),
            np.zeros((runs, len(job.levels)), np.int64),
            np.zeros((runs if tilting else 0, len(job.levels))),
            np.zeros(runs, np.int64),
            np.zeros(runs, np.bool_),
            np.full((runs, self._most_suspects), -1),
            np.full(runs, -1),
            np.zeros(runs, np.int64),
            np.zeros(1, np.int64),
            np.zeros((0, 1)) if trace is None else trace,
        )
        cells = self._cells_with_laws if tilting or setup.network else self._cells
        counters = np.append(
            rng.integers(2**64, size=2, dtype=np.uint64), rng.integers(2**64, dtype=np.uint64)
        )
        looks_back = job.isolating and must_look_back(
            setup.policy, setup.setting
        )  # the quicker loops keep no steps for that
        if self._scans and not (tilting or looks_back):
            work = self._work(truth, counters, stop, Arena(), False)
            done = scan.simulate(scan.start(setup.setting, cells), truth, cells, work, out)
            return self._ends(job, out, done)
        if self._takes_turns and runs >= lanes.FEWEST_RUNS and trace is None and not looks_back:
            work = self._work(truth, counters, stop, Arena(), False)
            empty = lanes.start(setup.world.topology.size)
            done = lanes.simulate(empty, self._decay, cells.sensors, cells.weights[0], work, out)
            return self._ends(job, out, done)
        history = blame.start(setup.setting, self._width, self._most_suspects if looks_back else 0)

        def lay_out(arena: Arena) -> tuple[Any, Model]:
            work, radio = (
                self._work(truth, counters, stop, arena, tilting),
                self._radio.radio(arena, job.traffic),
            )
            silence = min(longest_silence(setup.setting.patience, setup.watched), FULL)
            readings = field.start(self._decay, self._quiet_factor, truth, arena)
            strides = self._strides and trace is None and not (looks_back or tilting)
            model = Model(truth, cells, work, radio, out, readings, history, strides, silence)
            return self._start(setup.setting, cells, arena), model

        (policy, model), rows = Arena.holding(lay_out, bool(tilting or job.memory or truth.change_time))
        marks = np.zeros(driver.MARKS, np.int64)
        timing = driver.Timing(rows, job.memory, tilts, job.engine.pace.branches, marks, self._decay.memory)
        done = driver.simulate(policy, model, timing)
        if not isinstance(policy, quick.Quick):
            return self._outcomes(job, model, done)
        if policy.fault[0]:
            raise fault_of(setup.policy, policy.fault[0])
        return replace(self._outcomes(job, model, done), excess=float(policy.excess[0]))

    def _ends(self, job: Job, out: Out, done: int) -> Outcomes:
        """When and where the first `done` runs ended."""
        found = Outcomes(out.passage[:done], out.steps[:done], out.located[:done])
        if job.isolating:
            suspects = out.suspects[:done]
            found.suspects = [tuple(sorted(k for k in row if k >= 0)) for row in suspects.tolist()]
            is_alone = ((suspects >= 0).sum(axis=1) == 1) & self._setup.setting.scorer.watch.blames_sensors
            found.faulty = np.where(is_alone, suspects[:, 0], out.faulty[:done])
        return found

    def _outcomes(self, job: Job, model: Model, done: int) -> Outcomes:
        out = model.out
        if model.work.state[core.SILENT] > model.longest_silence:
            raise NotApplicable("the network falls silent for so long that a run is given up")
        if (out.steps < 0).any():
            raise InputError(NEVER_STEADY)
        traffic = self._radio.traffic(model.radio, done, int(out.spent[0]))
        self._radio.check_batteries(int(out.steps.max()), traffic)
        found = replace(self._ends(job, out, done), traffic=traffic, spent=int(out.spent[0]))
        found.false_alarm, found.odds = out.false_alarm[:done] * (not job.memory), out.odds[:done]
        return found

    def _truth(self, changes: Sequence[Change]) -> Truth:
        if any(change is not changes[0] for change in changes):
            return laid_out(self._setup.world, self._baseline, changes, self._dilution)
        if (known := self._fixed) is None or known[0] is not changes[0]:
            known = changes[0], laid_out(self._setup.world, self._baseline, changes, self._dilution)
            self._fixed = known
        return known[1]

    def _work(
        self, truth: Truth, counters: np.ndarray, stop: np.ndarray, arena: Arena, tilting: bool
    ) -> Work:
        cells, width = self._cells, self._width
        count, widest = cells.sensors.shape
        touched = 0 if truth.marginal else truth.touched.shape[1]
        coupled = width if len(self._baseline) else min(width, touched)
        return Work(
            counters=counters,
            stop=stop,
            state=np.array([widest * BLOCK, 0, 0, -1, 0, 0, -1]),
            normals=np.empty(widest * BLOCK),
            chosen=np.zeros(width, np.int64),
            aimed=np.zeros(width, np.int64),
            readings=np.zeros(width),
            coupled=np.zeros(width, np.int64),
            factor=np.zeros((coupled, coupled)),
            point=np.ones(widest + 1),
            products=np.zeros(cells.weights.shape[1]),
            scores=np.zeros(cells.views * np.diff(cells.first).max()),
            spare=np.zeros((widest + SPARE_ROWS, widest)),
            empty=arena.integers(count if self._setup.network else 0),
            odds=arena.floats(count if tilting else 0, core.most_scores(cells)),
            total=arena.floats(1),
        )


def _padded(rows: Sequence[Sequence[int]] | Family, count: int, width: int) -> np.ndarray:
    padding = (-1,) * width
    flat = chain.from_iterable((*row, *padding[len(row) :]) for row in rows)
    return np.fromiter(flat, np.int64, count * width).reshape(count, width)


def _cells(watched: Family, setting: Setting, separate: bool, jointly: bool) -> tuple[Cells, list[Mixture]]:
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
        weights[start : start + len(mixture.weights), 0] += math.log(len(mixture.weights))
    cell, place = np.nonzero(sensors >= 0)
    owner, partner = sensors[cell, place], sensors[cell, width - 1 - place]
    by_cell, by_partner = np.lexsort((cell, owner)), np.lexsort((partner, owner))
    starts = np.searchsorted(owner[by_cell], np.arange(setting.topology.size + 1))
    size = (sensors >= 0).sum(axis=1)
    lossless = np.zeros((0, 0, 0)), np.zeros(0, np.int64), True
    index = starts, cell[by_cell], partner[by_partner], cell[by_partner]
    views = 2 if jointly else 1
    return Cells(sensors, size, kind, first, weights, separate, views, *lossless, *index), list(mixtures)
