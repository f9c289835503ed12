"""The figures of one design: roughly, to screen it, or finely and on fresh random streams, to confirm it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from netsim.advised import Advised
from netsim.commands.plan.looks import coverage_of, is_dear, screened_lead
from netsim.commands.plan.rows import Problem, Row
from netsim.commands.requirements import checks, verdict_keys
from netsim.commands.rows import Check, battery_keys, counted_keys, in_seconds
from netsim.commands.weak_spots import coverage_rows, lifetimes, site_map
from netsim.engines.answers import FAIR, Threshold
from netsim.engines.choice import QUICKEST
from netsim.engines.coverage import Coverage
from netsim.engines.thresholds import calibrate, rough_threshold, threshold_of, wanted_arl, with_quiet
from netsim.engines.use import Use
from netsim.errors import InputError
from netsim.network import ledger, usage
from netsim.scenario import variants
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.obstacles import warnings_of
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

_ARL_MARGIN = 3.0  # standard errors above the requirement, so that another look finds it met too
_HARDLY_LATE = 0.003  # of the polls, which is well within the error of a calibration
PINNED = "Its period and slotframe keep each poll on a few of the channels. Vary either of them."
Coverages = dict[Setup, Coverage | None]  # by the setup under each change; None where it sees none of it


@dataclass(frozen=True)
class DesignTask:
    """All that the figures of one design rest on. The key under which they are saved is derived from it."""

    scenario: Scenario
    confirm: bool
    lifetime_to_beat: float = 0.0  # seconds. A design that lasts less gets no second look


def figures_of(task: DesignTask, pool: Pool) -> Row:
    """Measure a design, and return its row but for `settings` and `confirmed`. Raise InputError if it cannot run."""
    setup = prepare(task.scenario)
    if setup.network and setup.network.mac.pins_channels(setup.network):
        raise InputError(PINNED)
    is_punctual = _is_punctual(setup, pool)
    calibrated_on = variants.unhurried(setup) if is_punctual and task.confirm else setup
    threshold = _threshold(calibrated_on, task.confirm, pool)
    use = _network_use(setup, threshold.value, not task.confirm, pool)
    may_win = use is None or use.summary["first_death"] >= task.lifetime_to_beat
    coverages = _coverages(setup, threshold, pool, task.confirm, may_win, is_punctual)
    fixed = replace(threshold, sought=not task.confirm)  # a confirmed design keeps this very threshold
    requirements = checks(setup, fixed, coverages[setup], use.summary if use else None, pool, coverages.get)
    targets = variants.with_deadlines(setup) or [setup]
    placements = [row for target in targets for row in coverage_rows(target, coverages[target])]
    row: Row = {
        **verdict_keys(requirements),
        **counted_keys(threshold),
        "skipped": None,
        "budget": setup.budget,
        "period": setup.period,
        "threshold": threshold.value,
        "blind": max(target.visibility.blind or 0.0 for target in coverages),
        **_detection_keys(targets, coverages, requirements),
        "arl": threshold.arl,
        "arl_se": threshold.arl_se,
        "false_alarm_seconds": in_seconds(threshold.arl, setup.period),
        **_network_keys(setup, use),
        "map": site_map(setup, placements, use.joules if use else None, targets),
    }
    if task.confirm:
        row["problems"] = [_problem(warning) for warning in (*warnings_of(setup), *threshold.warnings)]
        row["coverage"] = coverage_rows(setup, coverages[setup])
        row["notes"] = list(setup.notes)
    return row


def _is_punctual(setup: Setup, pool: Pool) -> bool:
    """Whether replies could be late, but so few are that screening and calibrating need not time them."""
    if setup.trainee or setup.is_self_watching or not setup.reception.why_losses_depend:
        return False
    unhurried = variants.unhurried(setup)
    if unhurried.reception.why_losses_depend:  # then lateness is not all that ties its losses together
        return False
    use = QUICKEST.ask(setup, pool, lambda engine: engine.network_use(math.inf, rough=True))
    return _late_share(use) <= _HARDLY_LATE and unhurried.reception.silent == setup.reception.silent


def _threshold(setup: Setup, confirm: bool, pool: Pool) -> Threshold:
    """Return a threshold for the required ARL. One to `confirm` lies above that by more than its error."""
    if setup.trainee:
        return with_quiet(setup, threshold_of(setup, pool), pool, pilot=not confirm)
    require = setup.scenario.spec.require
    assert require is not None
    arl = require.false_alarm_every or wanted_arl(setup)
    if not confirm:
        return rough_threshold(setup, arl, pool)
    found = calibrate(setup, arl, pool, FAIR)
    margin = _ARL_MARGIN * found.relative_error + found.numerical_error
    if not (margin and found.arl and found.arl_at):
        return found
    if found.basis == "exact" or not setup.believes_the_truth:
        return calibrate(setup, arl * (1 + margin), pool, FAIR)
    # The log of the ARL rises at least as fast as the level, and its ladder reaches so far.
    level = found.value + math.log1p(margin)
    higher = found.arl_at(level)
    return replace(found, value=level, arl=higher, arl_se=found.relative_error * higher)


def _network_use(setup: Setup, threshold: float, rough: bool, pool: Pool) -> Use | None:
    if setup.network is None:
        return None
    return QUICKEST.ask(setup, pool, lambda engine: engine.network_use(threshold, rough))


def _coverages(
    setup: Setup, threshold: Threshold, pool: Pool, confirm: bool, may_win: bool, is_punctual: bool
) -> Coverages:
    """Measure the setup's own change, and each fault that it must detect in time."""
    given = replace(threshold, sought=False)
    coverages: Coverages = dict.fromkeys([setup, *variants.with_deadlines(setup)])
    for target in coverages:
        if target.visibility.seen:
            coverages[target] = coverage_of(target, given, pool, confirm, may_win, is_punctual)
    return coverages


def _detection_keys(targets: list[Setup], coverages: Coverages, requirements: list[Check]) -> Row:
    """Return the least share that is detected in time, and the figures of the slowest of the changes."""
    share = se = None
    if detections := [one for one in requirements if one["name"] == "detect_within"]:
        least = min(detections, key=lambda one: one["value"] or 0)
        share = least["value"]
        se = least["se"]
    steps = {target: _steps_at_confidence(target, coverages[target]) for target in targets}
    slowest = max(targets, key=lambda target: (steps[target] or math.inf) / (target.detect_within or 1))
    return {
        "detected_share": share,
        "detected_share_se": se,
        "lead_needed": screened_lead(slowest, se or 0),
        "is_dear": is_dear(slowest),
        "deadline": in_seconds(slowest.detect_within, slowest.period or 1),
        "delay_at_confidence": steps[slowest],
        "delay_at_confidence_seconds": in_seconds(steps[slowest], slowest.period),
    }


def _steps_at_confidence(target: Setup, coverage: Coverage | None) -> float | None:
    """Return the steps within which the change is detected as often as is required, if it ever is."""
    require = target.scenario.spec.require
    assert require is not None
    return coverage.steps_for(require.confidence, require.everywhere) if coverage else None


def _network_keys(setup: Setup, use: Use | None) -> Row:
    summary = use.summary if use else {}
    return {
        "lifetime_seconds": summary.get("first_death"),
        "lifetime_seconds_se": summary.get("first_death_se"),
        **battery_keys(summary),
        "delivery_rate": summary.get("delivery_rate"),
        "late_share": _late_share(use) if use else None,
        "shortest_period": _shortest_period(setup),
        "drain": _drain(setup, use) if use else None,
    }


def _late_share(use: Use) -> float:
    return float(use.summary.get("late", 0) / max(use.summary.get("requested", 1), 1))


def _shortest_period(setup: Setup) -> float:
    """Return roughly the seconds below which most steps would lose readings for want of time."""
    config = setup.network
    if config is None or setup.is_self_watching:
        return 0.0
    return config.mac.shortest_period(config, setup.reception.routes, setup.polls) / 2


def _drain(setup: Setup, use: Use) -> list[float]:
    """Return the shares of the first battery to die that a step's traffic takes, and that a second's rest takes."""
    config = setup.network
    assert config is not None
    routes = setup.reception.routes
    node = int(np.argmin(lifetimes(setup, use.joules)))
    watts = usage.resting_watts(config, routes, routes.nodes_down)[:, node]
    resting = watts.sum() - watts[ledger.SENSING]
    traffic = max(use.joules[:, node].sum() - resting * config.period, 0.0)
    return [traffic / config.capacity[node], resting / config.capacity[node]]


def _problem(warning: str) -> Problem:
    if isinstance(warning, Advised):
        return {"text": warning.problem, "mend": dict(warning.settings)}
    return {"text": warning, "mend": {}}
