"""Feed rows of scores to a policy under its budget, and check a threshold on held-out rows."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from netsim.detect.policy import Policy, Referee
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.topology import Unit

_MOST_CHECK_STEPS = 40_000
_FEWEST_ALARMS = 5  # that the held-out steps must be expected to hold, to tell anything


def feed(
    setup: Setup, rows: Iterable[np.ndarray], threshold: float
) -> Iterator[tuple[Unit, list[float], Policy, bool]]:
    """Per row: the unit, its readings, the policy, and whether it alarmed. It restarts after an alarm."""
    policy = setup.policy(setup.setting, stream(setup.scenario.spec.seed, "policy"))
    referee = Referee(policy, setup.setting)
    for row in rows:
        unit = referee.ask()
        readings = [row.item(sensor) for sensor in unit]
        alarm = referee.tell(readings) >= threshold
        yield unit, readings, policy, alarm
        if alarm:
            policy.reset()


@dataclass(frozen=True)
class Check:
    threshold: float
    steps: int
    blame: Counter[int]  # per sensor, its alarms just below that threshold


def held_out_threshold(setup: Setup, scores: np.ndarray, nominal: float, gamma: float) -> Check:
    """Raise `nominal` until rows that the model was not fitted to alarm no more than once in `gamma`.

    One pass reads only m of the K columns, so the rows are gone through several times, the policy
    meeting other readings each time. Where they are still too few for `gamma`, the test is made at a
    lower threshold and rate, and the threshold is raised in the same proportion.
    """
    turns = max(setup.watched.count, scores.shape[1] // setup.setting.budget)
    passes = min(turns, 1_000) if setup.policy.within_budget else 1
    steps = min(
        len(scores) * passes, int(_MOST_CHECK_STEPS / setup.step_cost(compiled=False)) + len(scores[:500])
    )
    tested = min(gamma, steps / _FEWEST_ALARMS)
    start = nominal - math.log(gamma / tested)
    if start < 1:
        return Check(nominal, 0, Counter())
    order = np.arange(steps) % len(scores)

    def alarms(level: float) -> list[Unit]:
        fed = feed(setup, map(scores.__getitem__, order), level)
        return [tuple(policy.suspect) or unit for unit, _, policy, alarm in fed if alarm]

    # A guarantee leaves a wide margin on ideal data. A calibrated ARL leaves none, so chance must be allowed for.
    allowed, calibrated = steps / tested, setup.scenario.spec.detector.arl
    if len(alarms(start)) <= allowed + (2 * math.sqrt(allowed) if calibrated else 0):
        return Check(nominal, steps, Counter())
    allowed /= 1 if calibrated else 2
    low, high = start, 2 * start
    while len(alarms(high)) > allowed:
        low, high = high, 2 * high
    while high > 1.03 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if len(alarms(middle)) > allowed else (low, middle)
    return Check(nominal * high / start, steps, Counter(sensor for unit in alarms(low) for sensor in unit))
