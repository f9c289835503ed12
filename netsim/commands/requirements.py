"""Whether a deployment meets `[require]`. It passes a requirement only beyond its error."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from netsim.engines.answers import Threshold
from netsim.engines.coverage import Coverage
from netsim.engines.pool import Pool
from netsim.engines.thresholds import measure
from netsim.errors import InputError
from netsim.scenario.setup import Setup

Check = dict[str, Any]
BEYOND = 2.0  # standard errors


def deadline_of(setup: Setup) -> int | None:
    """In whole steps."""
    require = setup.scenario.spec.require
    return math.floor(require.detect_within) if require and require.detect_within else None


def check(name: str, required: float, value: float | None, se: float | None, unit: str) -> Check:
    """`margin` is relative, but for a share. An infinite value, as of a node on mains power, passes."""
    found: Check = {"name": name, "required": required, "value": value, "se": se, "unit": unit}
    if value is None:
        return found | {"margin": None, "meets": False, "outcome": "unknown"}
    error = BEYOND * (se or 0.0)
    meets = value - error >= required * (1 - 1e-6)
    outcome = "pass" if meets else "fail" if value + error < required else "too close to call"
    margin = value - required if unit == "share" else value / required - 1
    return found | {"margin": margin if abs(margin) > 1e-6 else 0.0, "meets": meets, "outcome": outcome}


def checks(
    setup: Setup,
    threshold: Threshold,
    coverage: Coverage | None,
    network: Mapping[str, Any] | None,
    pool: Pool,
) -> list[Check]:
    """`network` has the lifetime, as `Traffic.summary` does."""
    if (require := setup.scenario.spec.require) is None:
        return []
    found = []
    if require.false_alarm_every:
        found.append(_false_alarms(setup, require.false_alarm_every, threshold, pool))
    if (deadline := deadline_of(setup)) is not None:
        value = se = 0.0 if setup.blind == 1 else None
        if coverage:
            value, se = coverage.detected(deadline, require.everywhere)
            # A higher threshold stretches the delay at most as it does the ARL, and about 1 / A as much.
            se = math.hypot(se, threshold.error_in_chance(value) / max(threshold.value, 1))
        found.append(check("detect_within", require.confidence, value, se, "share"))
        found[-1]["within"] = require.detect_within * (setup.network.period if setup.network else 1)  # type: ignore[operator]
        found[-1]["within_unit"] = "seconds" if setup.network else "steps"
    if require.lifetime:
        lifetime, se = (network["first_death"], network.get("first_death_se")) if network else (None, None)
        found.append(check("lifetime", require.lifetime, lifetime, se, "seconds"))
    return found


def _false_alarms(setup: Setup, wanted: float, threshold: Threshold, pool: Pool) -> Check:
    """A threshold that was calibrated to the requirement meets it with no margin."""
    period, unit = (setup.network.period, "seconds") if setup.network else (1.0, "steps")
    try:
        known = threshold if threshold.arl else measure(setup, threshold.value, pool)
    except InputError:
        return check("false_alarm_every", wanted * period, None, None, unit)
    arl, se = (known.arl or 0.0) * period, (known.arl_se or 0.0) * period
    calibrated = known.sought and arl >= wanted * period * (1 - 1e-6)
    return check("false_alarm_every", wanted * period, arl, 0.0 if calibrated else se, unit) | {"se": se}


def verdict_keys(found: Sequence[Check]) -> dict[str, Any]:
    return {"requirements": list(found), "meets": all(one["meets"] for one in found)} if found else {}


def sentence(found: Sequence[Check]) -> str:
    if not found:
        return ""
    if all(one["meets"] for one in found):
        return " It meets the requirements."
    missed = (f"{one['name']} ({one['outcome']})" for one in found if not one["meets"])
    return f" It does not meet: {', '.join(missed)}."
