"""One row of a comparison: a detector's delay on the change, at its threshold and at a few lower ones."""

import math
from contextlib import suppress
from typing import cast

from netsim.commands.compare.rows import CurvePoint, Isolation, Row, Traffic
from netsim.commands.figures import simulated_use
from netsim.commands.lower_bound import lower_bound
from netsim.commands.requirements import checks, verdict_keys
from netsim.commands.rows import FoundKeys, battery_keys, counted_keys, timed_keys
from netsim.commands.weak_spots import coverage_rows, site_map
from netsim.detect.finding import must_look_back
from netsim.engines.answers import NEARBY, Curve, Threshold
from netsim.engines.choice import Choice
from netsim.engines.use import Use
from netsim.errors import InputError
from netsim.scenario.obstacles import why_blind
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

_LEVELS = (0.4, 0.55, 0.7, NEARBY, 1.0)  # of a row's curve, as shares of its threshold


def contest(
    setup: Setup, threshold: Threshold, runs: int | None, engines: Choice, pool: Pool
) -> tuple[Row, list[CurvePoint]]:
    """Return the row's figures, and its curve of delay against ARL. A row that misses changes has no delay."""
    curve = Curve("")
    if setup.visibility.seen:
        curve = engines.ask(setup, pool, lambda engine: engine.curve(threshold, _LEVELS, runs))
    delays = _delays(setup, curve)
    row: Row = {
        "threshold": threshold.value,
        "arl": threshold.arl,
        "arl_se": threshold.arl_se,
        **delays,
        **_against_the_bound(setup, threshold, delays["delay"]),
        "engine": _engine(threshold, curve),
        "numerical_error": curve.numerical_error,
        "runs": curve.runs,
        "censored": curve.censored,
        **counted_keys(threshold),
        **cast(FoundKeys, curve.found),
        **_isolation(setup, threshold, curve, runs, engines, pool),
        "blind_because": _blind_because(setup),
    }
    use = simulated_use(setup, threshold.value, pool) if setup.network else None
    requirements = checks(setup, threshold, curve.coverage, use.summary if use else None, pool)
    row = {**row, **verdict_keys(requirements)}
    row["map"] = site_map(setup, coverage_rows(setup, curve.coverage), use.joules if use else None)
    if setup.period:
        row = {**row, **timed_keys(row, setup.period)}
    if use:
        row.update(_network_keys(curve, use))
    has_curve = delays["delay"] and not curve.found  # a mean that counts misses is no point of one
    return row, _points(threshold, curve) if has_curve else []


def _delays(setup: Setup, curve: Curve) -> Row:
    """Return the figures at the threshold itself, which is the curve's last level."""
    when_seen = curve.means[-1] if curve.means else None
    misses_changes = setup.visibility.blind or curve.censored
    delay = None if misses_changes else when_seen
    return {
        "delay": delay,
        "delay_se": curve.errors[-1] if delay else None,
        "delay_95": curve.delay_95 if delay else None,
        "delay_worst": curve.worst if delay else None,
        "blind": setup.visibility.blind,
        "delay_when_seen": when_seen,
        "located": curve.located,
    }


def _against_the_bound(setup: Setup, threshold: Threshold, delay: float | None) -> Row:
    has_bound = setup.policy.within_budget and setup.follows_theory and not setup.world.may_be_missed
    if not has_bound:
        return {"lower_bound": None, "lower_bound_se": None, "ratio_to_bound": None}
    bound = lower_bound(setup, math.log(threshold.arl or 1))
    ratio = delay / bound.value if delay and bound.value else None
    return {"lower_bound": bound.value, "lower_bound_se": bound.se, "ratio_to_bound": ratio}


def _engine(threshold: Threshold, curve: Curve) -> str | None:
    """Return the engine of the row's curve. A row that sees nothing has its threshold's basis, or None."""
    if curve.engine:
        return curve.engine
    return None if threshold.arl_se else threshold.basis


def _blind_because(setup: Setup) -> str | None:
    if setup.visibility.blind != 1:
        return None
    return why_blind(setup, setup.visibility.placements[0])


def _isolation(
    setup: Setup, threshold: Threshold, curve: Curve, runs: int | None, engines: Choice, pool: Pool
) -> Isolation:
    """Return whom the alarms blame. An exact curve tells that only if no alarm has a choice of sensors."""
    shares = curve.isolation
    if not shares and curve.located is not None:
        if must_look_back(setup.policy, setup.setting):
            with suppress(InputError):  # the exact engine was asked for, and it makes no runs
                shares = engines.ask(setup, pool, lambda engine: engine.isolation(threshold, runs))
        else:
            right = curve.located if setup.setting.scorer.watch.blames_sensors else 0.0
            wrong = max(1 - curve.located, 0.0)
            shares = {
                "misidentified": {"mean": wrong, "se": curve.located_se},
                "identified": {"mean": right, "se": curve.located_se},
            }
    misidentified = shares.get("misidentified", {})
    identified = shares.get("identified", {})
    return {
        "misidentified": misidentified.get("mean"),
        "misidentified_se": misidentified.get("se"),
        "identified": identified.get("mean"),
        "identified_se": identified.get("se"),
    }


def _network_keys(curve: Curve, use: Use) -> Row:
    """Return a row's traffic, from the curve's own runs if it made any, and its energy from quiet steps."""
    summary = curve.network or use.summary
    traffic: Traffic = {
        "delivery_rate": summary.get("delivery_rate"),
        "complete_rate": summary.get("complete_rate"),
        "latency_mean": summary.get("latency_mean"),
    }
    return {
        "network": traffic,
        **traffic,
        "period": use.summary["period"],
        "reporting": use.summary["reporting"],
        "energy_per_step": use.summary["energy_per_step"],
        **battery_keys(use.summary),
        "projected_lifetime": use.summary["first_death"],
    }


def _points(threshold: Threshold, curve: Curve) -> list[CurvePoint]:
    """Return a point for each of the highest levels, as many as the engine gave a delay for."""
    if threshold.arl_at is None:
        return []
    levels = [share * threshold.value for share in _LEVELS[-len(curve.means) :]]
    return [
        {"threshold": level, "arl": threshold.arl_at(level), "delay": delay, "delay_se": error}
        for level, delay, error in zip(levels, curve.means, curve.errors)
    ]
