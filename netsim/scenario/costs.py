"""Guesses of how long a run is and what a step costs, for cutting work into blocks and for telling the user.

A block's size decides its random streams, so a change to `step_cost` or `typical_steps` changes what a seed gives.
"""

import math

from netsim.scenario.obstacles import least_drift
from netsim.scenario.setup import Setup

# In plain steps, which are those of round robin on a pair:
_COST_OF_A_SCORE = 0.2
_TERMS_PER_STEP = 5_000
_COST_OF_CHECKS = 1
_COST_OF_A_PATROL = 0.5  # for each poll
_COST_OF_A_RADIO = 1

_HIGHEST_FORECAST = 40  # a threshold whose ARL is beyond any horizon
_LONGEST_UNKNOWN = 1e4  # steps that are forecast where no theory says how soon a change is found


def score_terms(setup: Setup) -> int:
    """Return the multiplications in one score."""
    mixture = setup.setting.scorer.mixture(setup.watched[0])
    return len(mixture.hypotheses) * (mixture.baseline.size + 1) ** 2


def step_cost(setup: Setup) -> float:
    """Return roughly how many plain steps one step of this setup is worth, in Python."""
    one_score = _COST_OF_A_SCORE + score_terms(setup) / _TERMS_PER_STEP
    cost = max(setup.policy.scored_per_step(setup.setting) * one_score, 1)
    cost += setup.policy.cost_of_choosing
    if setup.trainee:
        cost += _COST_OF_CHECKS + _COST_OF_A_PATROL * setup.patrol
    if setup.network:
        cost += _COST_OF_A_RADIO
    return cost


def _steps_to_false_alarm(threshold: float) -> float:
    """A CUSUM's ARL is some times e^A."""
    return 5 * math.exp(min(threshold, _HIGHEST_FORECAST))


def typical_steps(setup: Setup, threshold: float) -> float:
    """Return the order of magnitude of one run's length: the change is found within a few cycles of the units."""
    to_false_alarm = _steps_to_false_alarm(threshold)
    if not setup.world.changes:
        return to_false_alarm
    return min(to_false_alarm, setup.world.change_time + 30 + 3 * setup.watched.count)


def likely_steps(setup: Setup, threshold: float) -> float:
    """Return a run's length as the user is told it. A change that is hardly seen takes as long as a false alarm."""
    typical = typical_steps(setup, threshold)
    if not setup.follows_theory:
        return min(typical, _LONGEST_UNKNOWN)
    to_false_alarm = _steps_to_false_alarm(threshold)
    visibility = setup.visibility
    if not visibility.seen or setup.world.change_time >= to_false_alarm:
        return to_false_alarm
    drift = least_drift(setup, visibility.seen[0], setup.setting.scorer.by_evidence)
    climb = min(threshold / drift, to_false_alarm) if drift > 0 else to_false_alarm
    return typical + climb + (visibility.blind or 0) * to_false_alarm
