"""Whether a deployment meets `[require]`. It passes a requirement only beyond its error."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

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

Check = dict[str, Any]
BEYOND = 2.0  # standard errors
_RUNS_PER_FAULT = 1_000  # which give a share to a point and a half


def deadline_of(setup: Setup) -> int | None:
    """In whole steps."""
    return math.floor(setup.detect_within) if setup.detect_within else None


def check(name: str, required: float, value: float | None, se: float | None, unit: str) -> Check:
    """`margin` is relative, but for a share. An infinite value, as of a node on mains power, passes."""
    found: Check = {"name": name, "required": required, "value": value, "se": se, "unit": unit}
    if value is None:
        return found | {"margin": None, "meets": False, "outcome": "unknown"}
    error = BEYOND * (se or 0.0)
    meets = value - error >= required * (1 - 1e-6)
    outcome = "pass" if meets else "fail" if value + error < required else TOO_CLOSE
    margin = value - required if unit == "share" else value / required - 1
    return found | {"margin": margin if abs(margin) > 1e-6 else 0.0, "meets": meets, "outcome": outcome}


def checks(
    setup: Setup,
    threshold: Threshold,
    coverage: Coverage | None,
    network: Mapping[str, Any] | None,
    pool: Pool,
    cover: Callable[[Setup], Coverage | None] | None = None,
) -> list[Check]:
    """`coverage` is of the setup's own change, and `cover` measures each other fault if the usual runs will not do.

    It measures that change too if there is no `coverage`, as when an engine gave the mean delay and declined the rest.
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
        lifetime, se = (network["first_death"], network.get("first_death_se")) if network else (None, None)
        found.append(check("lifetime", require.lifetime, lifetime, se, "seconds"))
    return found


def _usual_coverage(target: Setup, threshold: Threshold, pool: Pool) -> Coverage | None:
    if not target.visibility.seen:
        return None
    effort = Effort(_RUNS_PER_FAULT, longest=max(deadline_of(target) or 0, 1))
    return QUICKEST.ask(target, pool, lambda engine: engine.coverage(threshold, effort))


def _detection(target: Setup, threshold: Threshold, coverage: Coverage | None) -> Check:
    """Whether the change of `target` is detected by its deadline often enough."""
    require, deadline = target.scenario.spec.require, deadline_of(target) or 0
    assert require is not None
    value = se = 0.0 if target.visibility.blind == 1 else None
    if coverage:
        value, se = coverage.detected(deadline, require.everywhere)
        # A higher threshold stretches the delay at most as it does the ARL, and about 1 / A as much.
        se = math.hypot(se, threshold.error_in_chance(value) / max(threshold.value, 1))
    found = check("detect_within", require.confidence, value, se, "share")
    found["within"] = (target.detect_within or 0) * (target.period or 1)
    found["within_unit"] = "seconds" if target.period else "steps"
    if target.fault is not None or target.scenario.borrows_its_change:
        found |= {"fault": (target.fault or 0) + 1, "kind": target.world.kind.name}
    if target.world.is_logged:
        found["found_unplanted"] = coverage and coverage.by_chance(deadline)
        if found["outcome"] == TOO_CLOSE:
            found["outcome"] = NOT_SHOWN
    return found


def _false_alarms(setup: Setup, wanted: float, threshold: Threshold, pool: Pool) -> Check:
    """A threshold that was calibrated to the requirement meets it with no margin."""
    period, unit = (setup.period, "seconds") if setup.period else (1.0, "steps")
    if threshold.quiet:
        return _counted(threshold.quiet, wanted, period, unit)
    try:
        known = threshold if threshold.arl else measure(setup, threshold.value, pool)
    except InputError:
        return check("false_alarm_every", wanted * period, None, None, unit)
    arl, se = (known.arl or 0.0) * period, (known.arl_se or 0.0) * period
    calibrated = known.sought and arl >= wanted * period * (1 - 1e-6)
    return check("false_alarm_every", wanted * period, arl, 0.0 if calibrated else se, unit) | {"se": se}


def _counted(quiet: Quiet, wanted: float, period: float, unit: str) -> Check:
    """From a count of alarms. `bound` is the least time between them that it shows, and the margin is of that."""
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


def verdict_keys(found: Sequence[Check]) -> dict[str, Any]:
    return {"requirements": list(found), "meets": all(one["meets"] for one in found)} if found else {}


def sentence(found: Sequence[Check]) -> str:
    """What a verdict says of these checks."""
    if not found:
        return ""
    if all(one["meets"] for one in found):
        return " It meets the requirements."
    missed = [_missed(one) for one in found if one["outcome"] not in ("pass", NOT_SHOWN)]
    text = f" It does not meet: {', '.join(missed)}." if missed else ""
    return text + not_shown(found)


def _missed(unmet: Check) -> str:
    """On a log it gives the share at the deadline, since the verdict's first share is of a longer time."""
    share = f", at {unmet['value']:.1%}" if unmet.get("found_unplanted") is not None else ""
    return f"{name_of(unmet)} ({unmet['outcome']}{share})"


def not_shown(found: Sequence[Check]) -> str:
    """A sentence for each requirement that the quiet steps or the log are too short to prove."""
    text = ""
    for one in (one for one in found if one["outcome"] == NOT_SHOWN):
        text += (
            f" {name_of(one)} is not shown: {quiet_clause(one) if 'bound' in one else _share_clause(one)}."
        )
    return text


def _share_clause(detection: Check) -> str:
    share = share_with_error(detection["value"], detection["se"])
    deadline = amount(detection["within"], detection["within_unit"])
    return f"{share} found within {deadline} is too near the {stated_share(detection['required'])} required to tell"


def assumption(setup: Setup) -> str:
    """What a verdict says if its readings are independent over time."""
    source = setup.world.source
    if not isinstance(source, Autoregressive) or source.memory:
        return ""
    return (
        " This assumes readings that are independent over time, which real ones are not. To lift that, give "
        "baseline.memory, or the site's own [log] (log.path) with detector.train."
    )
