"""One row of a comparison: a detector's delay on the change, at its threshold and at a few lower ones."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from netsim.commands.analyze import lower_bound, solvable
from netsim.engines.lifetime import quiet_use
from netsim.engines.pool import Pool
from netsim.engines.runs import CHECK, Job, Outcomes, simulate_all, try_exact, use_compiled
from netsim.engines.thresholds import Threshold
from netsim.errors import InputError
from netsim.scenario.setup import MOST_SURVEYED, Setup

_CURVE = (0.4, 0.55, 0.7, 0.85, 1.0)  # shares of the threshold
_WORST_TRIED = 3


@dataclass
class _Delays:
    """Over the placements that the detector can see."""

    engine: str
    means: list[float] = field(default_factory=list)  # at the highest levels of the curve
    se: float = 0.0
    worst: float | None = None
    located: float | None = None
    numerical_error: float = 0.0  # relative
    runs: int = 0
    censored: int = 0
    delivery_rate: float | None = None


def contest(
    setup: Setup, threshold: Threshold, runs: int | None, engine: str, pool: Pool
) -> tuple[dict[str, Any], list[dict[str, float]]]:
    """The row's figures, and its curve of delay against ARL. A row that misses changes has no delay."""
    levels = [share * threshold.value for share in _CURVE]
    delays = _delays(setup, levels, runs, engine, pool) if setup.seen else _Delays("")
    levels = levels[len(levels) - len(delays.means) :]
    arls = [threshold.arl_at(level) for level in levels] if threshold.arl_at else []
    mean, se = (delays.means[-1], delays.se) if delays.means else (None, None)
    if mean is not None and threshold.arl_se:  # the threshold is uncertain, and the delay moves with it
        slope = mean / threshold.value
        if len(arls) > 1 and arls[-1] > arls[-2]:
            slope = (mean - delays.means[-2]) / math.log(arls[-1] / arls[-2])
        se = math.hypot(delays.se, slope * threshold.arl_se / arls[-1])
    whole = mean is not None and not setup.blind and not delays.censored
    bound = (
        lower_bound(setup, setup.placements, math.log(threshold.arl or 1))[1]
        if setup.policy.within_budget
        else None
    )
    row = {
        "threshold": threshold.value,
        "arl": threshold.arl,
        "arl_se": threshold.arl_se,
        "delay": mean if whole else None,
        "delay_se": se if whole else None,
        "delay_worst": delays.worst if whole else None,
        "blind": setup.blind,
        "delay_when_seen": mean,
        "located": delays.located,
        "lower_bound": bound,
        "ratio_to_bound": mean / bound if whole and mean and bound else None,
        "engine": delays.engine or ("exact" if threshold.basis == "exact" else None),
        "numerical_error": delays.numerical_error,
        "runs": delays.runs,
        "censored": delays.censored,
    }
    if setup.network is not None:
        use = quiet_use(setup, pool)
        row["delay_seconds"] = mean * setup.network.period if whole and mean else None
        row |= {"delivery_rate": delays.delivery_rate, "energy_per_step": use["energy_per_step"]}
        row["projected_lifetime"] = use["first_death"]
    curve = [
        {"threshold": a, "arl": arl, "delay": delay} for a, arl, delay in zip(levels, arls, delays.means)
    ]
    return row, curve if whole else []


def _delays(setup: Setup, levels: list[float], runs: int | None, engine: str, pool: Pool) -> _Delays:
    if exact := try_exact(engine, lambda: _exact(setup, levels)):
        return exact
    compiled = use_compiled(setup, engine)
    job = Job(setup.scenario, compiled, tuple(levels), setup.horizon(compiled), changes=setup.seen)
    steps, fewest, most = (2e7, 200, 4_000) if compiled else (2e5, 200, 1_000)
    runs = runs or int(
        np.clip(steps / setup.typical_steps(levels[-1]) / setup.step_cost(compiled), fewest, most)
    )
    outcomes = simulate_all(job, runs, pool, "delays")
    delays = _Delays("compiled" if compiled else "simpy", runs=runs, censored=int((~outcomes.alarmed).sum()))
    each = [_after(column, setup) for column in outcomes.lengths().T]
    if len(each[-1]) < 2:
        raise InputError(
            "change.time: hardly a run lasts until the change. Make it earlier, or raise the ARL or --runs."
        )
    # At a low threshold few runs last until a late change, so the curve may start higher up.
    delays.means = [float(values.mean()) for values in each if len(values) >= min(30, len(each[-1]))]
    delays.se = float(each[-1].std(ddof=1)) / math.sqrt(len(each[-1]))
    delays.located = float(
        (outcomes.located & outcomes.alarmed)[outcomes.steps > setup.world.change_time].mean()
    )
    if setup.network and outcomes.traffic:
        delays.delivery_rate = outcomes.traffic.summary(setup.network)["delivery_rate"]
    delays.worst = delays.means[-1]
    if len(setup.seen) > 1 and not delays.censored:
        delays.worst = max(delays.worst, _worst(setup, job, outcomes, max(runs // 4, 20), pool))
    return delays


def _after(lengths: np.ndarray, setup: Setup) -> np.ndarray:
    return lengths[lengths > setup.world.change_time] - setup.world.change_time


def _exact(setup: Setup, levels: list[float]) -> _Delays:
    engine, tried = setup.exact(), solvable(setup, setup.seen)
    cycles = [engine.cycle(change) for change in tried]
    found = [[engine.run_lengths(cycle, level) for cycle in cycles] for level in levels]
    first = np.array([[one.first for one in at_level] for at_level in found])
    delays = _Delays("exact", first.mean(axis=1).tolist(), worst=float(first[-1].max()))
    delays.located = float(np.mean([one.located for one in found[-1]]))
    delays.numerical_error = max(one.error for one in found[-1])
    if len(tried) > 1 and (len(tried) < len(setup.seen) or setup.world.placement.count > MOST_SURVEYED):
        delays.se = float(first[-1].std(ddof=1)) / math.sqrt(len(tried))
    return delays


def _worst(setup: Setup, job: Job, outcomes: Outcomes, runs: int, pool: Pool) -> float:
    """The highest of many noisy means is too high. So the likely worst placements are measured afresh:
    those that were slowest so far, and the one whose first affected unit comes last."""
    assert job.changes is not None
    changes, counts = job.changes, np.bincount(outcomes.placement)
    slowest = np.argsort(-np.bincount(outcomes.placement, outcomes.steps) / np.maximum(counts, 1))
    last = max(range(len(changes)), key=lambda k: setup.affected_units(changes[k], 1))
    means = []
    for number in dict.fromkeys([last, *slowest[: _WORST_TRIED - 1].tolist()]):
        again = replace(job, changes=[changes[number]], levels=job.levels[-1:], purpose=(CHECK, number))
        delays = _after(simulate_all(again, runs, pool, "worst placement").steps, setup)
        means.append(float(delays.mean()) if len(delays) else 0.0)
    return max(means)
