"""Mean delays at several thresholds, from one set of runs."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from netsim.engines.answers import ISOLATION, Curve, Threshold
from netsim.engines.coverage import Sampled
from netsim.engines.jobs import CHECK, POINT, Job
from netsim.engines.outcomes import Outcomes
from netsim.engines.runs import simulate, simulate_all
from netsim.engines.statistics import isolation, summarised
from netsim.errors import InputError
from netsim.scenario import variants
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

_FEWEST_RUNS = 200
_FEWEST_SIDE_RUNS = 20  # for a lower level or one placement, which get a quarter as many as the threshold
_WORST_TRIED = 3  # placements


class _Budget:
    """Says when the runs have taken their share of steps. A few hard placements can make them very long."""

    def __init__(self, steps: float) -> None:
        self._steps_left = steps
        self._runs = 0

    def __call__(self, block: Outcomes) -> bool:
        self._steps_left -= block.spent or block.steps.sum()
        self._runs += len(block)
        return self._steps_left <= 0 and self._runs >= _FEWEST_RUNS


def simulated_curve(
    job: Job, threshold: Threshold, runs: int | None, pool: Pool, memory: Callable[[float], int]
) -> Curve:
    """Return the mean delay at each of the job's levels. `memory` gives the detector's memory at a threshold."""
    setup = job.setup
    visibility = setup.visibility
    change_time = setup.world.change_time
    job = replace(
        job, changes=visibility.seen, uneven=setup.network is not None, traffic=not visibility.blind
    )
    # With a change from the start, one run gives the delay at every level.
    is_late = change_time or setup.world.steady
    main = replace(job, levels=job.levels[-2:] if is_late else job.levels, isolating=True)
    outcomes = runs_within_budget(main, runs, pool, "delays")
    delays = outcomes.delays(change_time)
    if len(delays) < 2:
        raise InputError(
            "change.time: hardly a run lasts until the change. Make it earlier, or raise the ARL or --runs."
        )

    side_runs = max(len(outcomes) // 4, _FEWEST_SIDE_RUNS)
    lower_levels = range(len(job.levels) - 1)
    if is_late:
        points = [_late_point(job, number, threshold, side_runs, pool, memory) for number in lower_levels]
    else:
        points = [outcomes.delays(0, number) for number in lower_levels]
    # The curve goes down from the threshold for as long as some runs last until the change.
    points = [*takewhile(lambda at_level: len(at_level) > 1, reversed([*points, delays]))][::-1]

    curve = Curve(job.engine.name, runs=len(outcomes), censored=int((~outcomes.alarmed).sum()))
    curve.means = [float(at_level.mean()) for at_level in points]
    curve.errors = _errors(setup, threshold, outcomes, points)
    curve.coverage = Sampled(setup, outcomes)
    curve.isolation = isolation(setup, threshold, outcomes)
    curve.located = float((outcomes.located & outcomes.alarmed)[outcomes.steps > change_time].mean())
    if not curve.censored:
        curve.delay_95 = float(np.quantile(delays, 0.95, method="inverted_cdf"))
    if setup.network and outcomes.traffic:
        curve.network = outcomes.traffic.summary(setup.network)
    curve.worst = curve.means[-1]
    if len(visibility.seen) > 1 and not (curve.censored or visibility.blind):
        curve.worst = max(curve.worst, _worst(job, outcomes, side_runs, pool))
    return curve


def _errors(setup: Setup, threshold: Threshold, outcomes: Outcomes, points: list[np.ndarray]) -> list[float]:
    """The standard error of the mean of each point's delays. The last point is that of `outcomes`.

    What the sample of placements and the threshold add is measured there, and taken to be the same at the others.
    """
    change_time = setup.world.change_time
    seen = setup.visibility.seen
    delays = points[-1]
    from_placements = 0.0  # a variance
    if not setup.visibility.survey(seen).whole:
        from_placements = _between_placements(delays, outcomes.placement[outcomes.steps > change_time]) / len(
            seen
        )
    nearby = outcomes.delays(change_time, -2)
    from_threshold = threshold.error_in_mean(
        float(delays.mean()), float(nearby.mean()) if len(nearby) else None
    )
    return [
        math.sqrt(at_level.var(ddof=1) / len(at_level) + from_placements + from_threshold**2)
        for at_level in points
    ]


def single_point(job: Job, threshold: Threshold, runs: int | None, pool: Pool) -> Curve:
    """Return the mean delay at the threshold alone, for a trained detector or a change that may be missed.

    A miss counts as a whole run.
    """
    setup = job.setup
    job = replace(job, changes=setup.visibility.seen, traffic=not setup.visibility.blind, isolating=True)
    outcomes = simulate_all(job, runs or job.engine.pace.most_runs, pool, "delays")
    values = summarised(setup, threshold, outcomes)
    delay = values["delay"]
    coverage = Sampled(setup, outcomes)
    curve = Curve(job.engine.name, runs=len(outcomes), coverage=coverage, found=coverage.found(job.horizon))
    curve.censored = 0 if setup.world.may_be_missed and delay["se"] is not None else values["censored"]
    curve.network = values.get("network", {})
    curve.isolation = {key: values[key] for key in ISOLATION}
    if delay["se"] is not None:
        curve.means = [delay["mean"]]
        curve.errors = [delay["se"]]
        curve.delay_95 = delay["quantiles"]["95%"] if math.isfinite(delay["quantiles"]["95%"]) else None
        curve.located = 1.0 if setup.world.is_logged else values["location_accuracy"]["mean"]
    return curve


def runs_within_budget(job: Job, runs: int | None, pool: Pool, label: str, most: int = 0) -> Outcomes:
    """Make so many `runs`; or as many as the steps of a curve allow, up to `most` or the engine's usual number."""
    pace = job.engine.pace
    budget = None if runs else _Budget(pace.curve_steps / job.step_cost)
    outcomes = simulate(job, runs or most or pace.most_runs, pool, label, budget)
    if pool.interrupted:
        raise KeyboardInterrupt
    return outcomes


def _late_point(
    job: Job, number: int, threshold: Threshold, runs: int, pool: Pool, memory: Callable[[float], int]
) -> np.ndarray:
    """The delays at a lower level. What counts is to last until the change at that level, so it takes runs of its
    own. A detector that lasts beyond its ARL has forgotten its start, and there the change is a steady one."""
    level = job.levels[number]
    setup = job.setup
    job = replace(job, levels=(level,), purpose=(POINT, number), traffic=False)
    arl = threshold.arl_at(level) if threshold.arl_at else math.inf
    wears_out = setup.network is not None and setup.network.wears_out
    if setup.world.steady or (arl < setup.world.change_time and not wears_out):
        steps = min(job.memory or memory(threshold.value), arl / 2)
        job = replace(job, setup=variants.changing_at(setup, None), memory=math.ceil(steps))
    return simulate_all(job, runs, pool, "curve").delays(job.setup.world.change_time)


def _between_placements(delays: np.ndarray, placement: np.ndarray) -> float:
    """The variance of the placements' own means: that of the delays, less what repeats of one show."""
    counts = np.bincount(placement)
    means = np.bincount(placement, delays) / np.maximum(counts, 1)
    repeats = len(delays) - np.count_nonzero(counts)
    within = ((delays - means[placement]) ** 2).sum() / repeats if repeats else 0.0
    return max(float(delays.var(ddof=1) - within), 0.0)


def _worst(job: Job, outcomes: Outcomes, runs: int, pool: Pool) -> float:
    """The mean delay at the worst placement.

    The highest of many noisy means is too high, so the likely worst placements are measured afresh: those that
    were slowest so far, and the one whose first affected unit comes last.
    """
    visibility = job.setup.visibility
    seen = visibility.seen
    counts = np.bincount(outcomes.placement, minlength=len(seen))
    lengths = np.bincount(outcomes.placement, outcomes.steps, len(seen)) / np.maximum(counts, 1)
    slowest = np.argsort(-lengths)[: _WORST_TRIED - 1].tolist()
    last = max(range(len(seen)), key=lambda number: visibility.affected_units(seen[number], 1))
    means = []
    for number in dict.fromkeys([last, *slowest]):
        again = replace(
            job, changes=[seen[number]], levels=job.levels[-1:], purpose=(CHECK, number), traffic=False
        )
        # A placement whose runs are over three times as long as most gets fewer of them.
        share = min(3 * outcomes.steps.mean() / max(lengths[number], 1), 1)
        fresh = simulate_all(again, max(round(runs * share), _FEWEST_SIDE_RUNS), pool, "worst placement")
        delays = fresh.delays(job.setup.world.change_time)
        means.append(float(delays.mean()) if len(delays) else 0.0)
    return max(means)
