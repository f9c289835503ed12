"""Many runs of one job, on either simulating engine.

Runs are cut into blocks whose size and random streams depend on the job alone, and are put together
in order. So one seed gives one answer, however many workers there are and wherever they run.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.engines.jobs import Job
from netsim.engines.outcomes import Outcomes
from netsim.errors import InputError
from netsim.scenario import costs
from netsim.seeds import stream
from netsim.workers.pool import Pool
from netsim.workers.progress import LONG, warn_if_long
from netsim.world.placement import pick
from netsim.world.survey import weights_of

MAX_RUNS = 10_000_000
_FEWEST_FOR_PRECISION = 100  # runs, for a forecast of the time that they take
_MOST_SHARING = 50  # runs with one training; more of them would hardly narrow the error
_SMALLER_IF_UNEVEN = 5  # times, so that no worker is left with all the long runs
_SHORTER_IF_TILTED = 5  # times its window, at most, that a run is which branches from a trunk
# Steps of this share of a circle spread evenly round it, however many there are.
_GOLDEN = (math.sqrt(5) - 1) / 2


def check_runs(runs: float, fewest: int = 1) -> int:
    """Return the user's number of runs as an integer, or refuse it."""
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
    size = _block_size(job, runs)
    if not (job.tilted or pool.remote):
        _warn_if_long(job, min(runs, _FEWEST_FOR_PRECISION) if enough else runs, pool.workers)
    if pace.trainings:
        job = replace(job, shared=size)
    if pace.threads and not pool.remote:  # load or compile here, where Ctrl-C can stop it
        _block((job, 0, 1), np.ones(1, np.bool_))

    tasks = ((job, start, min(size, runs - start)) for start in range(0, runs, size))
    blocks: list[Outcomes] = []
    with (
        pool.bar(label, None if enough else runs) as advance,
        closing(pool.each(_block, tasks, pace.threads)) as results,
    ):
        for block in _in_order(results, advance):
            is_last = len(block) < size or bool(enough and enough(block))
            if blocks and blocks[0].traffic and block.traffic:  # keep one total, and not one for each block
                blocks[0].traffic = blocks[0].traffic + block.traffic
                block.traffic = None
            blocks.append(block)
            if is_last:
                break
    if not any(len(block) for block in blocks):
        raise KeyboardInterrupt
    return Outcomes.joined(blocks)


def simulate_all(job: Job, runs: int, pool: Pool, label: str) -> Outcomes:
    """Make all the runs, or raise KeyboardInterrupt. It is for callers that have no use for part of them."""
    outcomes = simulate(job, runs, pool, label)
    if len(outcomes) < runs or pool.interrupted:
        raise KeyboardInterrupt
    return outcomes


def _block_size(job: Job, runs: int) -> int:
    """The runs in one task: as many as make the engine's `block_steps`, or as share one training."""
    pace = job.engine.pace
    if pace.trainings:
        return min(math.ceil(runs / pace.trainings), _MOST_SHARING)
    if job.tilted:
        steps = job.horizon / min(pace.branches, _SHORTER_IF_TILTED)
        most = pace.block_runs * pace.branches
    else:
        steps = min(costs.typical_steps(job.setup, job.levels[-1]), job.horizon)
        most = pace.block_runs
    if job.uneven:
        most //= _SMALLER_IF_UNEVEN
    cost = job.step_cost
    size = int(np.clip(pace.block_steps / (steps * cost + job.memory * cost), 1, most))
    if job.tilted or job.memory:  # whole trunks, and enough runs to be worth a trunk's way in
        return math.ceil(size / pace.branches) * pace.branches
    return size


def _in_order(results: Iterable[tuple[int, Outcomes]], advance: Callable[[int], None]) -> Iterator[Outcomes]:
    """Yield blocks by their numbers, though workers finish them in any order. Each counts as done when it comes."""
    early: dict[int, Outcomes] = {}
    due = 0
    for number, block in results:
        early[number] = block
        advance(len(block))
        while due in early:
            yield early.pop(due)
            due += 1


def _warn_if_long(job: Job, runs: int, workers: int) -> None:
    seconds_per_step = runs * job.step_cost / job.engine.pace.speed / min(workers, runs)
    if job.horizon * seconds_per_step > LONG:
        steps = min(costs.likely_steps(job.setup, job.levels[-1]), job.horizon) + job.memory
        mend = "Ask for fewer, set a horizon, or use analyze."
        warn_if_long(steps * seconds_per_step, f"These {runs:,} runs of about {steps:.1g} steps", mend)


def _block(task: tuple[Job, int, int], stop: np.ndarray) -> Outcomes:
    """A worker's task: place the change of each run, have the engine make the runs, and label them."""
    job, start, count = task
    world = job.setup.world
    rng = stream(job.setup.scenario.spec.seed, "placement", *job.purpose, start)
    picks = _picks(job, start, count, rng)
    if job.changes:
        changes = [job.changes[number] for number in picks.tolist()]
    else:
        changes = [world.placement.draw(rng) for _ in range(count)]

    outcomes = job.engine.block(job, start, changes, stop)
    made = len(outcomes)
    outcomes.placement = picks[:made]
    outcomes.tilted_at = job.tilts(start, count)[:made, 0].astype(int)
    if world.changes:
        outcomes.labels = _interned(change.label for change in changes[:made])
    if job.isolating:
        outcomes.suspects = _interned(outcomes.suspects)
        named = zip(outcomes.faulty.tolist(), changes)
        has_changed = [sensor in change.memberships for sensor, change in named]
        outcomes.identified = outcomes.located & np.array(has_changed, bool)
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


def _interned(values: Iterable[Any]) -> list[Any]:
    """The values as a list in which equal ones are one object, to save memory."""
    first: dict[Any, Any] = {}
    return [first.setdefault(value, value) for value in values]
