"""From quiet rows and one dial to all that a trained detector needs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from netsim.detect.belief import Training
from netsim.detect.center import Center
from netsim.detect.rota import SNAPSHOTS, Rota
from netsim.detect.sensing import FLAT, HIGH, KINDS, LARGEST_READING, LOW, SENSOR, SPIKE, STEP, rehearse
from netsim.scenario import costs
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.training.limits import BLOCKS, extrapolated, flat_limits, rarity, silence_limits, tie_weights
from netsim.training.regression import fit_regressions
from netsim.training.thresholds import policy_raises
from netsim.training.whitening import SensorModel

_MOST_PASSES = 32  # over the training rows, each meeting them at another point of the round
_ENOUGH_SNAPSHOTS = 20_000  # over all passes; more would hardly change a regression
_LONGEST_SCHEDULE = 5_000  # steps of polling that are simulated, and then repeated
# Of a plain sensor in one pass, for a measure to have been seen at all. With fewer its check is off.
_FEWEST_READINGS = {SPIKE: 2, STEP: 4, HIGH: 2, LOW: 2}
_FEWEST_ROUNDS = 3  # in one pass, for a regression of plain sensors; fewer show too little of their staleness
_COUNTS = 2  # of its resolution, by which a coarse sensor may always move


class Design(NamedTuple):
    """What is asked of a training."""

    arl: float  # the dial: steps between false alarms of the whole site
    threshold: float | None  # the policy's nominal one; None leaves it as it is on every sensor
    onboard: bool
    checks: bool
    patrol: int  # polls a step, beside the policy's
    losses: np.ndarray | None = None  # by sensor, the chance that a radio loses a poll after a lost one


def train(
    rows: np.ndarray, scores: np.ndarray, models: Sequence[SensorModel | None], setup: Setup, design: Design
) -> Training:
    """Return the training that these quiet rows give: each sensor's constants, thresholds and limits.

    `rows` has a column for each of the `models`, which were fitted to them and give them these `scores`. A sensor
    that is not watched has None for its model.
    """
    watched = np.flatnonzero([model is not None for model in models])
    rota = Rota(tuple(watched.tolist()), design.patrol, setup.policy.most_read(setup.setting))
    sensors, knots = _programmed(models)
    sensors["usual_gap"] = 1 if design.onboard else rota.round_length
    how_rare = rarity(design.arl, len(watched), len(rows))
    raises = np.ones(len(models))
    if design.threshold:
        # Rows that give each sensor more than its share of the dial would have shown any streaks that matter.
        is_short = len(rows) < len(watched) * design.arl
        may_streak = np.array([bool(is_short and model and model.may_streak) for model in models])
        raises = policy_raises(
            scores, setup.watched, setup.setting.scorer, design.threshold, how_rare, may_streak
        )
    unchecked = np.full((len(models), 2), math.inf)
    training = Training(design.onboard, rota, sensors, knots, raises, unchecked, (), len(rows))
    if not design.checks:
        return training
    polled = None if design.onboard else _schedule(setup, rota, scores, design)
    resolutions = np.array([model.resolution if model else 0.0 for model in models])
    return _with_checks(training, rows, polled, resolutions, how_rare, design.losses)


def _with_checks(
    training: Training,
    rows: np.ndarray,
    polled: np.ndarray | None,
    resolutions: np.ndarray,
    how_rare: float,
    losses: np.ndarray | None,
) -> Training:
    """Return the training with the limits of every check. Plain sensors are seen only in the `polled` cells."""
    rota = training.rota
    watched = np.array(rota.watched)
    sensors = training.sensors.copy()
    sensors["limits"][watched, FLAT] = flat_limits(rows, how_rare)[watched]
    sensors["ties"] = 1
    silence = silence_limits(rows, how_rare, losses)
    worst, snapshots = _rehearsed(rows, training.sensors, rota, polled)
    readings = float(len(rows))  # of each sensor in one pass
    if polled is not None:
        sensors["ties"] = tie_weights(rows, how_rare * len(rows) / rota.round_length)
        readings = len(snapshots) * rota.stride / rota.round_length
        # Each pass of polls meets other readings, so it is more training, though far from independent of the others.
        how_rare /= math.sqrt(snapshots.shape[1])
        # Until a round is over, some sensors have no reading.
        snapshots = snapshots[SNAPSHOTS:] if readings >= _FEWEST_ROUNDS else snapshots[:0]
    for measure, fewest in _FEWEST_READINGS.items():
        if readings >= fewest:
            limits = extrapolated(worst[measure], how_rare, _COUNTS * resolutions)
            sensors["limits"][watched, measure] = limits[watched]
    regressions = tuple(fit_regressions(snapshots, watched, resolutions, len(rows), how_rare))
    return replace(training, sensors=sensors, silence=silence, regressions=regressions)


def _programmed(models: Sequence[SensorModel | None]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sensors' constants, as yet with no limits, and the knots of all their scores."""
    sensors = np.zeros(len(models), SENSOR)
    sensors["limits"] = math.inf
    knots = [np.zeros((2, 0))]
    end = 0
    for own, model in zip(sensors, models):
        if model is None:
            continue
        own["weights"][: model.filter.order + 1] = model.filter.weights
        own["order"] = model.filter.order
        own["centre"] = model.filter.centre
        if model.quietest:
            own["roughness"] = model.roughness
            own["quietest"] = model.quietest
        own["error_deviation"] = model.errors.std()
        if model.by_gap:
            own["by_gap"] = True
            own["slopes"], own["spreads"] = model.by_gap
        knots.append(model.knots)
        own["first_knot"] = end
        end += model.knots.shape[1]
        own["end_knot"] = end
    return sensors, np.hstack(knots)


def _schedule(setup: Setup, rota: Rota, scores: np.ndarray, design: Design) -> np.ndarray:
    """Return whether each sensor is polled at each step of the training, by step and sensor.

    A policy may pass over a sensor for long, so each is taken to be polled once a round at least.
    """
    policy = setup.policy(setup.setting, stream(setup.scenario.spec.seed, "policy"))
    center = Center(policy, design.threshold or math.log(design.arl))
    whole_rounds = math.ceil(_LONGEST_SCHEDULE / costs.step_cost(setup) / rota.round_length)
    polled = np.zeros((min(whole_rounds * rota.round_length, len(scores)), scores.shape[1]), bool)
    for row, own in zip(polled, scores):
        unit = center.ask()
        center.tell(own[list(unit)].tolist())
        row[list(rota.joined(unit, center.step))] = True
        if not rota.polls:
            row[center.step % rota.round_length :: rota.round_length] = True
    return np.resize(polled, scores.shape)


def _rehearsed(
    rows: np.ndarray, sensors: np.ndarray, rota: Rota, polled: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Go through the rows as the detector would, seeing only the `polled` cells if those are given.

    One pass sees few of the cells of a large site, so there are several, each starting a little later. Returns the
    block maxima of the sensors' own measures, and the snapshots by time, pass and sensor.
    """
    period = min(rota.stride if polled is None else rota.round_length, len(rows) // 2)
    passes = min(period, _MOST_PASSES, math.ceil(_ENOUGH_SNAPSHOTS * rota.stride / len(rows)))
    starts = [number * period // passes for number in range(passes)]
    length = len(rows) - starts[-1]
    rows = np.ascontiguousarray(rows).clip(-LARGEST_READING, LARGEST_READING)
    worst = np.zeros((len(KINDS), BLOCKS, len(sensors)))
    blocks = np.arange(len(rows)) * BLOCKS // len(rows)  # the same in every pass, so that no event is in two
    snapshots = []
    for start in starts:
        seen = rows[start : start + length]
        if polled is not None:
            seen = np.where(polled[:length], seen, np.nan)
        snapshots.append(rehearse(sensors, seen, rota.stride, blocks[start:], worst))
    return worst, np.stack(snapshots, axis=1)
