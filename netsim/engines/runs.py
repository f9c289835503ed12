"""Many runs of one scenario, on either simulating engine.

Runs are cut into blocks whose size and random streams depend on the job alone, and are put together
in order. So one seed gives one answer, however many workers there are and wherever they run.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.errors import InputError
from netsim.scenario import costs
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.workers.pool import Pool
from netsim.workers.progress import LONG, warn_if_long
from netsim.world.changes.change import Change
from netsim.world.placement import pick
from netsim.world.survey import weights_of
from netsim.world.topology import Unit

if TYPE_CHECKING:
    from netsim.engines.simulator import Simulator
    from netsim.network.traffic import Traffic

_FEWEST_FOR_PRECISION = 100  # runs, for a forecast of the time that they take
_MOST_SHARING = 50  # runs with one training; more of them would hardly narrow the error
# Steps of this share of a circle spread evenly round it, however many there are.
_GOLDEN = (math.sqrt(5) - 1) / 2
MAX_RUNS = 10_000_000
NEVER_STEADY = "change.time: this detector never lasts long enough to be steady. Raise its threshold."
# The purposes of runs. Each draws from streams of its own.
MAIN, PILOT, CALIBRATION, CHECK, TRIAL, TILTED, POINT, COVERAGE, QUIET, ISOLATION, SEARCH = range(11)


@dataclass(frozen=True)
class Job:
    engine: "type[Simulator]"
    setup: Setup
    levels: tuple[float, ...]  # ascending; the last is the threshold
    horizon: int
    purpose: tuple[int, ...] = (MAIN,)
    changes: Sequence[Change] | None = None  # draw from these instead of the scenario's placement
    evenly: bool = False  # whether to draw from them alike, and not by their weights
    uneven: bool = False  # whether a few runs may be far longer than the rest, which calls for small blocks
    traffic: bool = True  # whether what the network does is wanted
    memory: int = 0  # for a steady change: the steps over which the detector remembers
    # Each run gets a watched change, at a step up to the horizon, on one of the "watched" sets or of their "cores".
    tilted: str = ""
    counting: bool = False  # whether a trained detector's runs go on after their alarms, and count them
    isolating: bool = False  # whether to say which sensors each run's alarm names
    shared: int = 1  # the runs that share one training

    def tilts(self, start: int, count: int) -> np.ndarray:
        """Per run: the first planted step, and as shares of them all, the set and its hypothesis. The runs that
        branch from one trunk take one part of the horizon each, in order."""
        if not self.tilted:
            return np.zeros((0, 3))
        branches = self.engine.pace.branches
        tilts = stream(self.setup.scenario.spec.seed, "plants", *self.purpose, start).random((count, 3))
        tilts[:, 0] = np.floor((np.arange(count) % branches + tilts[:, 0]) * self.horizon / branches) + 1
        return tilts

    @property
    def step_cost(self) -> float:
        return self.engine.step_cost(self.setup)


@dataclass
class Outcomes:
    """A row per run."""

    passage: np.ndarray  # the step at which each level was first reached, or 0
    steps: np.ndarray
    located: np.ndarray  # whether the last suspects were affected by the change
    traffic: "Traffic | None" = None
    endings: list[str] = field(default_factory=list)  # of the runs that the network cut short
    placement: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # which of Job.changes it had
    # The step of a false alarm after which the run went back and tried again, or 0. Empty if none could.
    false_alarm: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    labels: list[Any] = field(default_factory=list)  # `Change.label`, where there is a change
    spent: int = 0  # all the steps made, where that is not the sum of `steps`
    # Of planted runs: the first planted step; the sets' mean odds at each passage; and the most by which the
    # statistic rose above the log of the odds of the sets just read.
    tilted_at: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    odds: np.ndarray = field(default_factory=lambda: np.zeros(0))
    excess: float = -math.inf
    # Of a trained detector: the training, or the stretch of a log, whose luck the run shares; and all its alarms.
    block: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    alarms: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    # On a log: the step at which an alarm named a sensor of the change when it was not planted, or 0.
    unplanted: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    # If the job is isolating: the sensors that the last alarm suspects; the one that it names as faulty, or −1; and
    # whether that one has changed.
    suspects: list[Unit] = field(default_factory=list)
    faulty: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    identified: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def alarmed(self) -> np.ndarray:
        return self.passage[:, -1] > 0

    @property
    def first_alarm(self) -> np.ndarray:
        """Per run: the step of its first alarm, true or false, or where there was none the steps made."""
        return (
            np.where(self.false_alarm > 0, self.false_alarm, self.steps)
            if len(self.false_alarm)
            else self.steps
        )

    def lengths(self) -> np.ndarray:
        """Per run and level: the passage, or where there was none the steps made."""
        return np.where(self.passage > 0, self.passage, self.steps[:, None])

    def blocks_of(self, runs: np.ndarray) -> np.ndarray:
        """The blocks of the runs that are flagged. It is empty if the runs are independent."""
        return self.block[runs] if len(self.block) else self.block

    def delays(self, change_time: int, level: int = -1) -> np.ndarray:
        """At one level, of the runs that lasted until the change."""
        lengths = np.where(self.passage[:, level] > 0, self.passage[:, level], self.steps)
        return lengths[lengths > change_time] - change_time

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        names = (
            "passage",
            "steps",
            "located",
            "placement",
            "false_alarm",
            "tilted_at",
            "odds",
            "block",
            "alarms",
            "unplanted",
            "faulty",
            "identified",
        )
        arrays: dict[str, Any] = {
            name: np.concatenate(
                [getattr(part, name) for part in parts if len(part)] or [getattr(parts[0], name)]
            )
            for name in names
        }
        arrays |= {"spent": sum(part.spent for part in parts), "excess": max(part.excess for part in parts)}
        arrays["labels"] = [label for part in parts for label in part.labels]
        arrays["suspects"] = [unit for part in parts for unit in part.suspects]
        traffic = [part.traffic for part in parts if part.traffic]
        endings = [ending for part in parts for ending in part.endings]
        return cls(**arrays, traffic=reduce(add, traffic) if traffic else None, endings=endings)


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
    pace = job.engine.pace
    steps = (
        job.horizon / min(pace.branches, 5) if job.tilted else costs.typical_steps(job.setup, job.levels[-1])
    )
    work = min(steps, job.horizon) * job.step_cost
    if not (job.tilted or pool.remote):
        _warn_if_long(job, min(runs, _FEWEST_FOR_PRECISION) if enough else runs, pool.workers)
    most = pace.block_runs * (pace.branches if job.tilted else 1) // (5 if job.uneven else 1)
    size = int(np.clip(pace.block_steps / (work + job.memory * job.step_cost), 1, most))
    if job.tilted or job.memory:  # whole trunks, and enough runs to be worth a trunk's way in
        size = -(-size // pace.branches) * pace.branches
    if pace.trainings:
        size = min(math.ceil(runs / pace.trainings), _MOST_SHARING)
        job = replace(job, shared=size)
    if pace.threads and not pool.remote:  # load or compile here, where Ctrl-C can stop it
        _block((job, 0, 1), np.ones(1, np.bool_))
    blocks = ((job, start, min(size, runs - start)) for start in range(0, runs, size))
    parts: list[Outcomes] = []
    early: dict[int, Outcomes] = {}
    finished = False
    with (
        pool.bar(label, None if enough else runs) as advance,
        closing(pool.each(_block, blocks, pace.threads)) as results,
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


def _warn_if_long(job: Job, runs: int, workers: int) -> None:
    seconds_per_step = runs * job.step_cost / job.engine.pace.speed / min(workers, runs)
    if job.horizon * seconds_per_step > LONG:
        steps = min(costs.likely_steps(job.setup, job.levels[-1]), job.horizon) + job.memory
        mend = "Ask for fewer, set a horizon, or use analyze."
        warn_if_long(steps * seconds_per_step, f"These {runs:,} runs of about {steps:.1g} steps", mend)


def simulate_all(job: Job, runs: int, pool: Pool, label: str) -> Outcomes:
    """For callers that have no use for part of the runs."""
    outcomes = simulate(job, runs, pool, label)
    if len(outcomes) < runs or pool.interrupted:
        raise KeyboardInterrupt
    return outcomes


def _picks(job: Job, start: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """For each run, which of `job.changes` it has."""
    if not job.changes:
        return np.zeros(count, int)
    weights = np.ones(len(job.changes)) if job.evenly else weights_of(job.changes)
    if job.setup.trainee:  # its runs are few, and its placements differ far more than its runs do
        first = stream(job.setup.scenario.spec.seed, "placement", *job.purpose).random()
        shares = (first + _GOLDEN * np.arange(start, start + count)) % 1
    elif np.ptp(weights):
        shares = rng.random(count)
    else:
        return rng.integers(len(weights), size=count)
    return pick(np.cumsum(weights) / weights.sum(), shares)


def _block(task: tuple[Job, int, int], stop: np.ndarray) -> Outcomes:
    job, start, count = task
    setup, seed = job.setup, job.setup.scenario.spec.seed
    rng = stream(seed, "placement", *job.purpose, start)
    picks = _picks(job, start, count, rng)
    changes = [job.changes[k] if job.changes else setup.world.placement.draw(rng) for k in picks.tolist()]
    outcomes = job.engine.block(job, start, changes, stop)
    outcomes.placement = picks[: len(outcomes)]
    if setup.world.changes:
        once: dict[Any, Any] = {}  # so that equal labels share their memory
        labels = (one.label for one in changes[: len(outcomes)])
        outcomes.labels = [once.setdefault(label, label) for label in labels]
    if job.isolating:
        alike: dict[Unit, Unit] = {}
        outcomes.suspects = [alike.setdefault(unit, unit) for unit in outcomes.suspects]
        has_changed = [k in change.memberships for k, change in zip(outcomes.faulty.tolist(), changes)]
        outcomes.identified = outcomes.located & np.array(has_changed, bool)
    outcomes.tilted_at = job.tilts(start, count)[: len(outcomes), 0].astype(int)
    return outcomes
