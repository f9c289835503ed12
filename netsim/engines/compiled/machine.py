"""Lays a scenario out in arrays, calls the kernels on them, and reads the outcomes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from netsim.detect.finding import must_look_back
from netsim.engines.compiled import blame, core, driver, field, laws, loop, radio, tilt
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.cells import cells_of, with_laws
from netsim.engines.compiled.core import BLOCK, Cells, Out, Work
from netsim.engines.compiled.loop import Model
from netsim.engines.compiled.packing import link, packed
from netsim.engines.compiled.registry import compiled_policy
from netsim.engines.compiled.site_radio import SiteRadio
from netsim.engines.compiled.truth import FULL, Truth, laid_out
from netsim.engines.jobs import NEVER_STEADY, Job
from netsim.engines.outcomes import Outcomes
from netsim.errors import InputError, NotApplicable
from netsim.network.mesh import longest_silence
from netsim.scenario.setup import Setup
from netsim.world.changes.change import Change
from netsim.world.sources.model import Autoregressive

_NO_TILTS = np.zeros((0, 3))


@dataclass(frozen=True)
class _Block:
    """One block of runs, as far as it is laid out before a kernel is chosen."""

    job: Job
    truth: Truth
    cells: Cells
    out: Out
    counters: np.ndarray
    stop: np.ndarray
    tilts: np.ndarray
    looks_back: bool  # whether an alarm goes back over the latest steps to find the faulty sensor

    @property
    def is_tilted(self) -> bool:
        return len(self.tilts) > 0

    @property
    def may_skip_steps(self) -> bool:
        """Whether a quicker loop may make its steps. None of those can tilt a step, or keep it to look back at."""
        return not (self.is_tilted or self.looks_back)


class Machine:
    """The arrays of one scenario. It is read-only once built, so threads share it."""

    def __init__(self, setup: Setup) -> None:
        source = setup.world.source
        assert isinstance(source, Autoregressive)
        self._setup = setup
        self._most_read = setup.policy.most_read(setup.setting)
        self._most_suspects = setup.policy.most_suspects(setup.setting)
        form = compiled_policy(setup.policy)
        self._cells, self._mixtures = cells_of(setup, form.keeps_scores_separate(setup), form.forgiving)
        self._radio = SiteRadio(setup)
        self._decay = field.decay_of(source)
        # Noise without memory does nothing but weaken the correlations of readings that are new at each step.
        self._dilution = 1.0 if source.memory else 1 - source.noise
        self._baseline = self._baseline_correlations()
        self._quiet_factor = np.eye(0)
        if source.memory and len(self._baseline):
            self._quiet_factor = np.ascontiguousarray(np.linalg.cholesky(self._baseline))
        self._policy = form(setup, self._cells, self._baseline)
        self._last_fixed: tuple[Change, Truth] | None = None

    def _baseline_correlations(self) -> np.ndarray:
        """`Truth.baseline`. It is empty also where a step reads one sensor, and no later step can tell which."""
        world = self._setup.world
        dependence_shows = self._most_read > 1 or world.source.memory
        if not (world.baseline.dependence and dependence_shows):
            return np.eye(0)
        correlations = self._dilution * world.baseline.dependence.correlation(range(world.topology.size))
        np.fill_diagonal(correlations, 1.0)
        return np.ascontiguousarray(correlations)

    @cached_property
    def _cells_with_laws(self) -> Cells:
        return with_laws(self._cells, self._mixtures, self._setup)

    def simulate(
        self,
        job: Job,
        changes: Sequence[Change],
        rng: np.random.Generator,
        stop: np.ndarray,
        tilts: np.ndarray = _NO_TILTS,
        trace: np.ndarray | None = None,
    ) -> Outcomes:
        """Make one run per change, or those that finish before `stop` is set. `trace` is filled as `Out.trace`."""
        setup = self._setup
        is_tilted = len(tilts) > 0
        block = _Block(
            job=job,
            truth=self._truth(changes),
            cells=self._cells_with_laws if is_tilted or setup.network else self._cells,
            out=self._out(job, len(changes), is_tilted, trace),
            counters=rng.integers(2**64, size=core.STREAMS, dtype=np.uint64),
            stop=stop,
            tilts=tilts,
            looks_back=job.isolating and must_look_back(setup.policy, setup.setting),
        )
        if block.may_skip_steps and (own_loop := self._policy.own_loop(block.out)):
            done = own_loop(block.truth, self._decay, self._work(block, Arena()), block.out)
            return self._ends(block, done)
        return self._in_shared_loop(block)

    def _in_shared_loop(self, block: _Block) -> Outcomes:
        """Make the runs by `driver.py` and `loop.py`."""
        job = block.job
        history = blame.start(
            self._setup.setting, self._most_read, self._most_suspects if block.looks_back else 0
        )
        takes_snapshots = bool(block.is_tilted or job.memory or block.truth.change_time)
        (state, model), rows = Arena.holding(partial(self._lay_out, block, history), takes_snapshots)
        timing = driver.Timing(
            rows=rows,
            memory=job.memory,
            tilts=block.tilts,
            branches=job.engine.pace.branches,
            marks=np.zeros(driver.MARKS, np.int64),
            field_memory=self._decay.memory,
        )
        done = driver.simulate(*packed(loop.calls(self._policy.parts, state, model), model, timing))
        self._policy.check(state)
        outcomes = self._outcomes(block, model, done)
        outcomes.excess = self._policy.excess(state)
        return outcomes

    def _lay_out(self, block: _Block, history: blame.History, arena: Arena) -> tuple[Any, Model]:
        """The policy's tuple and the model, with all that a run remembers in the arena."""
        setup = self._setup
        work = self._work(block, arena)
        network = self._radio.radio(arena, block.job.traffic)
        readings = field.start(self._decay, self._quiet_factor, block.truth, arena)
        model = Model(
            truth=block.truth,
            cells=block.cells,
            work=work,
            radio=network,
            out=block.out,
            field=readings,
            looks_back=block.looks_back,
            strides=self._policy.strides and block.may_skip_steps and len(block.out.trace) == 0,
            longest_silence=min(longest_silence(setup.setting.patience, setup.watched), FULL),
            read_field=field.reader(readings, block.truth, work),
            tilt=link(tilt.tilt, block.truth, block.cells, work, needed=block.is_tilted),
            carry=radio.carrier(network, work),
            record=link(blame.record, history, work, needed=block.looks_back),
            faulty=blame.judge(history, block.out),
        )
        return self._policy.start(arena, model), model

    def _truth(self, changes: Sequence[Change]) -> Truth:
        """The world of one run per change. That of a change which all runs share is kept for the next block."""
        world = self._setup.world
        if any(change is not changes[0] for change in changes):
            return laid_out(world, self._baseline, changes, self._dilution)
        known = self._last_fixed
        if known is None or known[0] is not changes[0]:
            known = changes[0], laid_out(world, self._baseline, changes, self._dilution)
            self._last_fixed = known
        return known[1]

    def _out(self, job: Job, runs: int, is_tilted: bool, trace: np.ndarray | None) -> Out:
        return Out(
            horizon=job.horizon,
            levels=np.array(job.levels, dtype=float),
            passage=np.zeros((runs, len(job.levels)), np.int64),
            odds=np.zeros((runs if is_tilted else 0, len(job.levels))),
            steps=np.zeros(runs, np.int64),
            located=np.zeros(runs, np.bool_),
            suspects=np.full((runs, self._most_suspects), -1),
            faulty=np.full(runs, -1),
            false_alarm=np.zeros(runs, np.int64),
            spent=np.zeros(1, np.int64),
            trace=np.zeros((0, 1)) if trace is None else trace,
        )

    def _most_coupled(self, truth: Truth) -> int:
        """The most sensors of one step whose readings can be correlated."""
        if len(self._baseline):
            return self._most_read
        if truth.marginal:
            return 0
        return min(self._most_read, truth.touched.shape[1])

    def _work(self, block: _Block, arena: Arena) -> Work:
        cells = block.cells
        count, widest = cells.sensors.shape
        coupled = self._most_coupled(block.truth)
        loses_readings = self._setup.network is not None
        scoring = laws.Scoring(
            laws=cells.laws,
            point=np.ones(widest + 1),
            scores=np.zeros(cells.views * np.diff(cells.first).max()),
            spare=np.zeros((widest + laws.SPARE_ROWS, widest)),
        )
        return Work(
            counters=block.counters,
            stop=block.stop,
            state=core.first_state(widest * BLOCK),
            normals=np.empty(widest * BLOCK),
            chosen=np.zeros(self._most_read, np.int64),
            aimed=np.zeros(self._most_read, np.int64),
            readings=np.zeros(self._most_read),
            coupled=np.zeros(self._most_read, np.int64),
            factor=np.zeros((coupled, coupled)),
            point=scoring.point,
            products=np.zeros(cells.weights.shape[1]),
            scores=scoring.scores,
            spare=scoring.spare,
            empty=arena.integers(count if loses_readings else 0),
            odds=arena.floats(count if block.is_tilted else 0, core.most_scores(cells)),
            total=arena.floats(1),
            score_part=laws.part_scorer(scoring, needed=loses_readings),
        )

    def _ends(self, block: _Block, done: int) -> Outcomes:
        """When and where the first `done` runs ended."""
        out = block.out
        outcomes = Outcomes(out.passage[:done], out.steps[:done], out.located[:done])
        if block.job.isolating:
            suspects = out.suspects[:done]
            outcomes.suspects = [tuple(sorted(k for k in row if k >= 0)) for row in suspects.tolist()]
            is_alone = ((suspects >= 0).sum(axis=1) == 1) & self._setup.setting.scorer.watch.blames_sensors
            outcomes.faulty = np.where(is_alone, suspects[:, 0], out.faulty[:done])
        return outcomes

    def _outcomes(self, block: _Block, model: Model, done: int) -> Outcomes:
        """All that the shared loop found in the first `done` runs. It raises an error if the loop gave up."""
        out = block.out
        if model.work.state[core.SILENT] > model.longest_silence:
            raise NotApplicable("the network falls silent for so long that a run is given up")
        if (out.steps < 0).any():
            raise InputError(NEVER_STEADY)
        outcomes = self._ends(block, done)
        outcomes.spent = int(out.spent[0])
        outcomes.traffic = self._radio.traffic(model.radio, done, outcomes.spent)
        self._radio.check_batteries(int(out.steps.max()), outcomes.traffic)
        outcomes.odds = out.odds[:done]
        outcomes.false_alarm = out.false_alarm[:done]
        if block.job.memory:  # the way in to a steady change is no part of the run
            outcomes.false_alarm = np.zeros(done, np.int64)
        return outcomes
