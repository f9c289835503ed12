"""Whether a deployment meets `[require]`. It passes a requirement only beyond its error."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from netsim.commands.rows import Check, CheckedKeys
from netsim.engines.answers import Effort, Threshold
from netsim.engines.choice import QUICKEST
from netsim.engines.coverage import Coverage
from netsim.engines.quiet import Quiet
from netsim.engines.thresholds import measure
from netsim.errors import InputError
from netsim.phrases import share_with_error, stated_share
from netsim.results.plan_tables import NOT_SHOWN, TOO_CLOSE, amount, name_of, quiet_clause
from netsim.scenario import variants
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool
from netsim.world.sources.model import Autoregressive

BEYOND = 2.0  # the standard errors by which a figure must clear a requirement, to pass or to fail
_ROUNDING = 1e-6  # a relative difference that is only that of the arithmetic
_RUNS_PER_FAULT = 1_000  # which give a share to a point and a half


def deadline_of(setup: Setup) -> int | None:
    """Return the whole steps within which the setup's change must be detected, or None if none is required."""
    return math.floor(setup.detect_within) if setup.detect_within else None


def check(name: str, required: float, value: float | None, se: float | None, unit: str) -> Check:
    """Return how `value` stands against the least that is `required`, given its standard error.

    An infinite value, as of a node on mains power, passes.
    """
    found = Check(
        name=name,
        required=required,
        value=value,
        se=se,
        unit=unit,
        margin=None,
        meets=False,
        outcome="unknown",
    )
    if value is None:
        return found
    error = BEYOND * (se or 0.0)
    margin = value - required if unit == "share" else value / required - 1
    found["margin"] = margin if abs(margin) > _ROUNDING else 0.0
    found["meets"] = value - error >= required * (1 - _ROUNDING)
    if found["meets"]:
        found["outcome"] = "pass"
    elif value + error < required:
        found["outcome"] = "fail"
    else:
        found["outcome"] = TOO_CLOSE
    return found


def checks(
    setup: Setup,
    threshold: Threshold,
    coverage: Coverage | None,
    network: Mapping[str, Any] | None,
    pool: Pool,
    cover: Callable[[Setup], Coverage | None] | None = None,
) -> list[Check]:
    """Return a check for each requirement of the scenario: false alarms, each deadline, and the lifetime.

    `coverage` is of the setup's own change, and `cover` measures each other fault if the usual runs will not do. It
    measures that change too if there is no `coverage`, as when an engine gave the mean delay and declined the rest.
    `network` has the lifetime, as `Traffic.summary` does.
    """
    if (require := setup.scenario.spec.require) is None:
        return []
    cover = cover or partial(_usual_coverage, threshold=threshold, pool=pool)
    found = []
    if require.false_alarm_every:
        found.append(_false_alarms(setup, require.false_alarm_every, threshold, pool))
    for target in variants.with_deadlines(setup):
        own = coverage if target is setup else None
        found.append(_detection(target, threshold, own or cover(target)))
    if require.lifetime:
        lifetime = network["first_death"] if network else None
        se = network.get("first_death_se") if network else None
        found.append(check("lifetime", require.lifetime, lifetime, se, "seconds"))
    return found


def _usual_coverage(target: Setup, threshold: Threshold, pool: Pool) -> Coverage | None:
    if not target.visibility.seen:
        return None
    effort = Effort(_RUNS_PER_FAULT, longest=max(deadline_of(target) or 0, 1))
    return QUICKEST.ask(target, pool, lambda engine: engine.coverage(threshold, effort))


def _detection(target: Setup, threshold: Threshold, coverage: Coverage | None) -> Check:
    """Check that the change of `target` is detected by its deadline often enough."""
    require = target.scenario.spec.require
    assert require is not None
    deadline = deadline_of(target) or 0
    value = se = 0.0 if target.visibility.blind == 1 else None
    if coverage:
        value, se = coverage.detected(deadline, require.everywhere)
        # A higher threshold stretches the delay at most as it does the ARL, and about 1 / A as much.
        from_threshold = threshold.error_in_chance(value) / max(threshold.value, 1)
        se = math.hypot(se, from_threshold)
    found = check("detect_within", require.confidence, value, se, "share")
    found["within"] = (target.detect_within or 0) * (target.period or 1)
    found["within_unit"] = "seconds" if target.period else "steps"
    if target.fault is not None or target.scenario.borrows_its_change:
        found["fault"] = (target.fault or 0) + 1
        found["kind"] = target.world.kind.name
    if target.world.is_logged:
        found["found_unplanted"] = coverage.by_chance(deadline) if coverage else None
        if found["outcome"] == TOO_CLOSE:
            found["outcome"] = NOT_SHOWN
    return found


def _false_alarms(setup: Setup, wanted: float, threshold: Threshold, pool: Pool) -> Check:
    """Check that false alarms are `wanted` steps apart. A threshold calibrated to that meets it with no margin."""
    period = setup.period or 1.0
    unit = "seconds" if setup.period else "steps"
    if threshold.quiet:
        return _counted(threshold.quiet, wanted, period, unit)
    required = wanted * period
    try:
        known = threshold if threshold.arl else measure(setup, threshold.value, pool)
    except InputError:
        return check("false_alarm_every", required, None, None, unit)
    arl = (known.arl or 0.0) * period
    se = (known.arl_se or 0.0) * period
    is_calibrated = known.sought and arl >= required * (1 - _ROUNDING)
    found = check("false_alarm_every", required, arl, 0.0 if is_calibrated else se, unit)
    found["se"] = se
    return found


def _counted(quiet: Quiet, wanted: float, period: float, unit: str) -> Check:
    """Check a count of false alarms. The margin is that of the least time between them that it shows."""
    bound = 1 / quiet.most_per_step
    between = quiet.steps * period / quiet.alarms if quiet.alarms else None
    outcome = NOT_SHOWN
    if quiet.shows(wanted):
        outcome = "pass"
    elif quiet.contradicts(wanted):
        outcome = "fail"
    needed = quiet.steps_to_show(wanted)
    return {
        "name": "false_alarm_every",
        "required": wanted * period,
        "value": between,
        "se": between and between * quiet.alarms_se / quiet.alarms,
        "unit": unit,
        "margin": bound / wanted - 1,
        "meets": outcome == "pass",
        "outcome": outcome,
        "alarms": quiet.alarms,
        "quiet_for": quiet.steps * period,
        "bound": bound * period,
        "quiet_needed": needed and needed * period,
    }


def verdict_keys(found: Sequence[Check]) -> CheckedKeys:
    """Return the keys `requirements` and `meets` of a result, or no keys if nothing is required."""
    if not found:
        return {}
    return {"requirements": list(found), "meets": all(one["meets"] for one in found)}


def sentence(found: Sequence[Check]) -> str:
    """Return what a verdict says of these checks, with a space before it."""
    if not found:
        return ""
    if all(one["meets"] for one in found):
        return " It meets the requirements."
    text = ""
    if missed := [_missed(one) for one in found if one["outcome"] not in ("pass", TOO_CLOSE, NOT_SHOWN)]:
        text += f" It does not meet: {', '.join(missed)}."
    if close := [name_of(one) for one in found if one["outcome"] == TOO_CLOSE]:
        text += f" It is too close to call on {' and '.join(close)}."
    return text + not_shown(found)


def _missed(unmet: Check) -> str:
    """Name an unmet requirement. On a log, add the share at the deadline, which is not the verdict's first share."""
    share = f", at {unmet['value']:.1%}" if unmet.get("found_unplanted") is not None else ""
    return f"{name_of(unmet)} ({unmet['outcome']}{share})"


def not_shown(found: Sequence[Check]) -> str:
    """Return a sentence for each requirement that the quiet steps or the log are too short to prove."""
    text = ""
    for one in found:
        if one["outcome"] == NOT_SHOWN:
            why = quiet_clause(one) if "bound" in one else _share_clause(one)
            text += f" {name_of(one)} is not shown: {why}."
    return text


def _share_clause(detection: Check) -> str:
    share = share_with_error(detection["value"] or 0.0, detection["se"] or 0.0)
    deadline = amount(detection["within"], detection["within_unit"])
    return f"{share} found within {deadline} is too near the {stated_share(detection['required'])} required to tell"


def assumption(setup: Setup) -> str:
    """Return the caveat that a verdict adds if its readings are independent over time, or else nothing."""
    source = setup.world.source
    if not isinstance(source, Autoregressive) or source.memory:
        return ""
    return (
        " This assumes readings that are independent over time, which real ones are not. To lift that, give "
        "baseline.memory, or the site's own [log] (log.path) with detector.train."
    )
