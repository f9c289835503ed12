"""Many runs of one scenario, on either simulating engine.

Runs are cut into blocks whose size and random streams depend on the job alone, and are put together
in order. So one seed gives one answer, however many workers there are and wherever they run.
"""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from netsim.detect.policy import Policy
from netsim.engines.pool import Pool
from netsim.engines.simpy.deploy import Deployment
from netsim.errors import InputError, NotApplicable, suggest
from netsim.scenario.loading import Scenario
from netsim.scenario.setup import Setup, prepare
from netsim.seeds import stream
from netsim.world.change import Change
from netsim.world.topology import Unit

if TYPE_CHECKING:
    from netsim.network.traffic import Traffic

Answer = TypeVar("Answer")
MAX_RUNS = 10_000_000
MAIN, PILOT, CALIBRATION, CHECK = range(4)  # purposes: each draws from streams of its own


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    compiled: bool
    levels: tuple[float, ...]  # ascending; the last is the threshold
    horizon: int
    purpose: tuple[int, ...] = (MAIN,)
    quiet: bool = False  # on Setup.quiet
    changes: Sequence[Change] | None = None  # draw from these instead of the scenario's placement

    def setup(self) -> Setup:
        return prepare(self.scenario).quiet if self.quiet else prepare(self.scenario)


@dataclass
class Outcomes:
    """A row per run."""

    passage: np.ndarray  # the step at which each level was first reached, or 0
    steps: np.ndarray
    located: np.ndarray  # whether the last suspects were affected by the change
    placement: np.ndarray  # which of Job.changes it had
    traffic: "Traffic | None" = None
    endings: list[str] = field(default_factory=list)  # of the runs that the network cut short

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def alarmed(self) -> np.ndarray:
        return self.passage[:, -1] > 0

    def lengths(self) -> np.ndarray:
        """Per run and level: the passage, or where there was none the steps made."""
        return np.where(self.passage > 0, self.passage, self.steps[:, None])

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        names = ("passage", "steps", "located", "placement")
        arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        traffic = [part.traffic for part in parts if part.traffic]
        endings = [ending for part in parts for ending in part.endings]
        return cls(**arrays, traffic=reduce(add, traffic) if traffic else None, endings=endings)


def engine_name(engine: str, known: Sequence[str]) -> str:
    if engine.lower() not in known:
        raise InputError(f"--engine: '{engine}' is not an engine of this command. {suggest(engine, known)}")
    return engine.lower()


def try_exact(engine: str, solve: Callable[[], Answer]) -> Answer | None:
    """The exact answer, or None if it is to be simulated: by choice, or because `solve` does not apply."""
    if engine not in ("auto", "exact"):
        return None
    try:
        return solve()
    except NotApplicable as reason:
        if engine == "exact":
            raise InputError(f"--engine: the exact engine does not apply, because {reason}.") from None
        return None


def use_compiled(setup: Setup, engine: str) -> bool:
    """Whether to simulate on the compiled engine: always if it is valid, unless `engine` says otherwise."""
    reason = setup.why_not_compiled()
    if engine == "compiled" and reason:
        raise InputError(f"--engine: the compiled engine does not apply, because {reason}. Use 'simpy'.")
    return engine != "simpy" and not reason


def check_runs(runs: float, fewest: int = 1) -> int:
    if not (isinstance(runs, int | float | np.number) and fewest <= runs <= MAX_RUNS and runs == int(runs)):
        raise InputError(f"--runs: {runs!r} does not fit. Give a whole number from {fewest} to {MAX_RUNS:,}.")
    return int(runs)


def simulate(
    job: Job, runs: int, pool: Pool, label: str, enough: Callable[[Outcomes], bool] | None = None
) -> Outcomes:
    """Make `runs` runs, or stop at the first block for which `enough` is true. It sees each block in order.

    After Ctrl-C the result has the runs up to the first unfinished one, and `pool.interrupted` is set.
    """
    setup = job.setup()
    work = min(setup.typical_steps(job.levels[-1]), job.horizon) * setup.step_cost(job.compiled)
    size = int(np.clip(5e6 / work, 1, 250) if job.compiled else np.clip(1e4 / work, 1, 25))
    if job.compiled and not pool.scheduler:  # compile here, where Ctrl-C can stop it
        _block((job, 0, 1), np.ones(1, np.bool_))
    blocks = ((job, start, min(size, runs - start)) for start in range(0, runs, size))
    parts: list[Outcomes] = []
    early: dict[int, Outcomes] = {}
    finished = False
    with (
        pool.bar(label, None if enough else runs) as advance,
        closing(pool.each(_block, blocks, job.compiled)) as results,
    ):
        for number, part in results:
            early[number] = part
            advance(len(part))
            while not finished and len(parts) in early:
                parts.append(early.pop(len(parts)))
                finished = len(parts[-1]) < size or bool(enough and enough(parts[-1]))
                if len(parts) > 1 and parts[-1].traffic and parts[0].traffic:  # one total, not one per block
                    parts[0].traffic, parts[-1].traffic = parts[0].traffic + parts[-1].traffic, None
            if finished:
                break
    if not sum(map(len, parts)):
        raise KeyboardInterrupt
    return Outcomes.joined(parts)


def simulate_all(job: Job, runs: int, pool: Pool, label: str) -> Outcomes:
    """For callers that have no use for part of the runs."""
    outcomes = simulate(job, runs, pool, label)
    if len(outcomes) < runs or pool.interrupted:
        raise KeyboardInterrupt
    return outcomes


def _block(task: tuple[Job, int, int], stop: np.ndarray) -> Outcomes:
    job, start, count = task
    setup, seed = job.setup(), job.scenario.spec.seed
    rng = stream(seed, "placement", *job.purpose, start)
    picks = rng.integers(len(job.changes), size=count) if job.changes else np.zeros(count, int)
    changes = [job.changes[k] if job.changes else setup.world.placement.draw(rng) for k in picks.tolist()]
    if job.compiled:
        readings = stream(seed, "readings", *job.purpose, start)
        done, out = setup.compiled.simulate(changes, job.levels, job.horizon, readings, stop)
        return Outcomes(out.passage[:done], out.steps[:done], out.located[:done], picks[:done])
    parts = [Outcomes(np.zeros((0, len(job.levels)), np.int64), picks[:0], np.zeros(0, bool), picks[:0])]
    for run, change in enumerate(changes):
        try:
            parts.append(_run(job, setup, (*job.purpose, start + run), change, picks[run : run + 1], stop))
        except InterruptedError:
            break
    return Outcomes.joined(parts)


def _run(
    job: Job, setup: Setup, path: tuple[int, ...], change: Change, pick: np.ndarray, stop: np.ndarray
) -> Outcomes:
    levels = [*job.levels, np.nan]  # nothing reaches NaN
    passage: list[int] = []
    suspects: Unit = ()

    def climb(step: int, unit: Unit, readings: Sequence[float], policy: Policy, alarm: bool) -> None:
        nonlocal suspects
        while policy.statistic >= levels[len(passage)]:
            passage.append(step)
            suspects = tuple(policy.suspect) or unit
        if not step % 64 and stop[0]:
            raise InterruptedError

    deployment = Deployment(setup, path, change)
    deployment.run(job.levels[-1], job.horizon, [climb])
    center, mesh = deployment.center, deployment.mesh
    return Outcomes(
        np.array([passage + [0] * (len(job.levels) - len(passage))], np.int64),
        np.array([center.steps]),
        np.array([bool(suspects) and change.affects(setup.world.baseline, suspects)]),
        pick,
        mesh.traffic(center.steps) if mesh else None,
        [center.ended] if center.ended else [],
    )
