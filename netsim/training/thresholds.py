"""Each sensor's threshold, checked on rows that the model was not fitted to."""

import math
from collections.abc import Iterable

import numpy as np

from netsim.detect.policy import Referee
from netsim.scenario.setup import Setup
from netsim.seeds import stream

_MOST_CHECK_STEPS = 40_000
_FEWEST_ALARMS = 5  # that the held-out steps must be expected to hold, to tell anything
_RAISE = 1.25


def _alarms(setup: Setup, rows: Iterable[np.ndarray], thresholds: list[float]) -> np.ndarray:
    """Of the policy alone, per sensor. An alarm on several sensors is shared among them."""
    policy = setup.policy(setup.setting, stream(setup.scenario.spec.seed, "policy"))
    referee, lowest, counts = Referee(policy, setup.setting), min(thresholds), np.zeros(len(thresholds))
    for row in rows:
        unit = referee.ask()
        if (statistic := referee.tell([row.item(k) for k in unit])) >= lowest:
            unit = tuple(policy.suspect) or unit
            if unit and all(statistic >= thresholds[k] for k in unit):
                counts[list(unit)] += 1 / len(unit)
                policy.reset()
    return counts


def held_out_raises(setup: Setup, scores: np.ndarray, nominal: float, gamma: float) -> np.ndarray | None:
    """Per sensor, the multiple of `nominal` at which these rows alarm no more than once in `gamma`. The sensors
    that alarm most are raised first. None if the rows are too few to tell.

    One pass reads only m of the K columns, so the rows are gone through several times, the policy
    meeting other readings each time. Where they are still too few for `gamma`, the test is made at a
    lower threshold and rate, and the threshold is raised in the same proportion.
    """
    turns = max(setup.watched.count, scores.shape[1] // setup.setting.budget)
    passes = min(turns, 1_000) if setup.policy.within_budget else 1
    steps = min(len(scores) * passes, int(_MOST_CHECK_STEPS / setup.step_cost) + len(scores[:500]))
    tested = min(gamma, steps / _FEWEST_ALARMS)
    start = nominal - math.log(gamma / tested)
    if start < 1:
        return None
    order, raises = np.arange(steps) % len(scores), np.ones(scores.shape[1])

    def alarms() -> np.ndarray:
        return _alarms(setup, map(scores.__getitem__, order), (start * raises).tolist())

    # A guarantee leaves a wide margin on ideal data. A calibrated ARL leaves none, so chance must be allowed for.
    allowed, calibrated, counts = steps / tested, setup.scenario.spec.detector.arl, alarms()
    if counts.sum() <= allowed + (2 * math.sqrt(allowed) if calibrated else 0):
        return raises
    allowed /= 1 if calibrated else 2
    while counts.sum() > allowed:
        raises[counts > _fair_share(counts, allowed)] *= _RAISE
        counts = alarms()
    return raises


def _fair_share(counts: np.ndarray, allowed: float) -> float:
    """The cap on each sensor's alarms that would bring their sum down to `allowed`."""
    ordered = np.sort(counts)
    below = np.cumsum(ordered) - ordered
    return float(((allowed - below) / np.arange(len(counts), 0, -1)).max())
