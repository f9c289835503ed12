"""Mean delays at several thresholds, from one set of runs."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from netsim.engines.answers import ISOLATION, Curve, Threshold
from netsim.engines.coverage import Sampled
from netsim.engines.runs import CHECK, POINT, Job, Outcomes, simulate, simulate_all
from netsim.engines.statistics import isolation, summarised
from netsim.errors import InputError
from netsim.scenario import variants
from netsim.workers.pool import Pool

_FEWEST_RUNS = 200
_WORST_TRIED = 3


class _Budget:
    """Says when the runs have taken their share of steps. A few hard placements can make them very long."""

    def __init__(self, steps: float) -> None:
        self._steps, self._runs = steps, 0

    def __call__(self, block: Outcomes) -> bool:
        self._steps, self._runs = self._steps - (block.spent or block.steps.sum()), self._runs + len(block)
        return self._steps <= 0 and self._runs >= _FEWEST_RUNS


def simulated_curve(
    job: Job, threshold: Threshold, runs: int | None, pool: Pool, memory: Callable[[float], int]
) -> Curve:
    setup, levels = job.setup, job.levels
    job = replace(
        job,
        changes=setup.visibility.seen,
        uneven=setup.network is not None,
        traffic=not setup.visibility.blind,
    )
    change_time = setup.world.change_time
    late = change_time or setup.world.steady
    main = replace(job, levels=levels[-2:] if late else levels, isolating=True)
    outcomes = runs_within_budget(main, runs, pool, "delays")
    runs = len(outcomes)
    delays, lasted = outcomes.delays(change_time), outcomes.steps > change_time
    if len(delays) < 2:
        raise InputError(
            "change.time: hardly a run lasts until the change. Make it earlier, or raise the ARL or --runs."
        )
    curve = Curve(job.engine.name, runs=runs, censored=int((~outcomes.alarmed).sum()))
    if late:
        points = [
            _late_point(job, number, threshold, max(runs // 4, 20), pool, memory)
            for number in range(len(levels) - 1)
        ]
    else:
        points = [outcomes.delays(0, level) for level in range(len(levels) - 1)]
    points = [*takewhile(lambda own: len(own) > 1, points[::-1])][::-1]
    curve.means = [float(own.mean()) for own in (*points, delays)]
    variance = float(delays.var(ddof=1)) / len(delays)
    between = 0.0
    if not setup.visibility.survey(setup.visibility.seen).whole:
        between = _between_placements(delays, outcomes.placement[lasted]) / len(setup.visibility.seen)
    nearby = outcomes.delays(change_time, -2)
    relative_error = threshold.error_in_mean(curve.means[-1], float(nearby.mean()) if len(nearby) else None)
    curve.errors = [math.sqrt(own.var(ddof=1) / len(own) + between + relative_error**2) for own in points]
    curve.errors.append(math.sqrt(variance + between + relative_error**2))
    curve.coverage = Sampled(setup, outcomes)
    curve.isolation = isolation(setup, threshold, outcomes)
    curve.delay_95 = None if curve.censored else float(np.quantile(delays, 0.95, method="inverted_cdf"))
    curve.located = float((outcomes.located & outcomes.alarmed)[lasted].mean())
    if setup.network and outcomes.traffic:
        curve.network = outcomes.traffic.summary(setup.network)
    curve.worst = curve.means[-1]
    if len(setup.visibility.seen) > 1 and not (curve.censored or setup.visibility.blind):
        curve.worst = max(curve.worst, _worst(job, outcomes, max(runs // 4, 20), pool))
    return curve


def single_point(job: Job, threshold: Threshold, runs: int | None, pool: Pool) -> Curve:
    """At the threshold alone, for a trained detector or a change that may be missed. A miss counts as a whole run."""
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
    """So many `runs`; or as many as the steps of a curve allow, up to `most` or the engine's usual number."""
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
    level, setup = job.levels[number], job.setup
    job = replace(job, levels=(level,), purpose=(POINT, number), traffic=False)
    arl = threshold.arl_at(level) if threshold.arl_at else math.inf
    if setup.world.steady or (
        arl < setup.world.change_time and not (setup.network and setup.network.wears_out)
    ):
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
    """The highest of many noisy means is too high. So the likely worst placements are measured afresh:
    those that were slowest so far, and the one whose first affected unit comes last."""
    setup, counts = job.setup, np.bincount(outcomes.placement, minlength=len(job.setup.visibility.seen))
    last = max(
        range(len(setup.visibility.seen)),
        key=lambda k: setup.visibility.affected_units(setup.visibility.seen[k], 1),
    )
    means, lengths = (
        [],
        np.bincount(outcomes.placement, outcomes.steps, len(setup.visibility.seen)) / np.maximum(counts, 1),
    )
    for number in dict.fromkeys([last, *np.argsort(-lengths)[: _WORST_TRIED - 1].tolist()]):
        again = replace(
            job,
            changes=[setup.visibility.seen[number]],
            levels=job.levels[-1:],
            purpose=(CHECK, number),
            traffic=False,
        )
        own = max(round(runs * min(3 * outcomes.steps.mean() / max(lengths[number], 1), 1)), 20)
        delays = simulate_all(again, own, pool, "worst placement").delays(setup.world.change_time)
        means.append(float(delays.mean()) if len(delays) else 0.0)
    return max(means)
