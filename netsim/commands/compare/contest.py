"""One row of a comparison: a detector's delay on the change, at its threshold and at a few lower ones."""

import math
from contextlib import suppress
from typing import Any

from netsim.commands.figures import in_seconds, simulated_use
from netsim.commands.lower_bound import lower_bound
from netsim.commands.requirements import checks, verdict_keys
from netsim.commands.weak_spots import coverage_rows, site_map
from netsim.detect.finding import must_look_back
from netsim.engines.answers import ISOLATION, NEARBY, Curve, Threshold
from netsim.engines.choice import Choice
from netsim.errors import InputError
from netsim.network.ledger import LIFETIME_KEYS
from netsim.scenario.obstacles import why_blind
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

_SHARES = (0.4, 0.55, 0.7, NEARBY, 1.0)  # of the threshold
_TRAFFIC_KEYS = ("delivery_rate", "complete_rate", "latency_mean")


def contest(
    setup: Setup, threshold: Threshold, runs: int | None, engines: Choice, pool: Pool
) -> tuple[dict[str, Any], list[dict[str, float]]]:
    """The row's figures, and its curve of delay against ARL. A row that misses changes has no delay."""
    curve = Curve("")
    if setup.visibility.seen:
        curve = engines.ask(setup, pool, lambda engine: engine.curve(threshold, _SHARES, runs))
    mean = curve.means[-1] if curve.means else None
    delay = None if setup.visibility.blind or curve.censored else mean
    has_bound = setup.policy.within_budget and setup.follows_theory and not setup.world.may_be_missed
    bound = lower_bound(setup, math.log(threshold.arl or 1)) if has_bound else None
    row: dict[str, Any] = {
        "threshold": threshold.value,
        "arl": threshold.arl,
        "arl_se": threshold.arl_se,
        "delay": delay,
        "delay_se": curve.errors[-1] if delay else None,
        "delay_95": curve.delay_95 if delay else None,
        "delay_worst": curve.worst if delay else None,
        "blind": setup.visibility.blind,
        "delay_when_seen": mean,
        "located": curve.located,
        "lower_bound": bound and bound.value,
        "lower_bound_se": bound and bound.se,
        "ratio_to_bound": delay / bound.value if delay and bound and bound.value else None,
        "engine": curve.engine or (None if threshold.arl_se else threshold.basis),
        "numerical_error": curve.numerical_error,
        "runs": curve.runs,
        "censored": curve.censored,
    }
    row |= threshold.counted() | curve.found | _isolation(setup, threshold, curve, runs, engines, pool)
    row["blind_because"] = (
        why_blind(setup, setup.visibility.placements[0]) if setup.visibility.blind == 1 else None
    )
    quiet = simulated_use(setup, threshold.value, pool) if setup.network else None
    row |= verdict_keys(checks(setup, threshold, curve.coverage, quiet.summary if quiet else None, pool))
    row["map"] = site_map(setup, coverage_rows(setup, curve.coverage), quiet.joules if quiet else None)
    if setup.period:
        row |= in_seconds(row, setup.period)
    if quiet:
        use = quiet.summary
        row["network"] = {key: (curve.network or use).get(key) for key in _TRAFFIC_KEYS}
        row |= row["network"] | {
            key: use[key] for key in ("period", "reporting", "energy_per_step", *LIFETIME_KEYS)
        }
        row["projected_lifetime"] = use["first_death"]
    if curve.found or not (delay and threshold.arl_at):
        return row, []
    levels = [share * threshold.value for share in _SHARES[-len(curve.means) :]]
    return row, [
        {"threshold": level, "arl": threshold.arl_at(level), "delay": delay, "delay_se": error}
        for level, delay, error in zip(levels, curve.means, curve.errors)
    ]


def _isolation(
    setup: Setup, threshold: Threshold, curve: Curve, runs: int | None, engines: Choice, pool: Pool
) -> dict[str, float | None]:
    """The shares of `ISOLATION`, each with its error. An exact curve gives them only if no alarm has a choice."""
    shares = curve.isolation
    if not shares and curve.located is not None:
        if must_look_back(setup.policy, setup.setting):
            with suppress(InputError):  # the exact engine was asked for, and it makes no runs
                shares = engines.ask(setup, pool, lambda engine: engine.isolation(threshold, runs))
        else:
            right = curve.located if setup.setting.scorer.watch.blames_sensors else 0.0
            wrong = max(1 - curve.located, 0.0)
            shares = {
                key: {"mean": mean, "se": curve.located_se} for key, mean in zip(ISOLATION, (wrong, right))
            }
    row = {}
    for key in ISOLATION:
        row[key] = shares.get(key, {}).get("mean")
        row[f"{key}_se"] = shares.get(key, {}).get("se")
    return row
