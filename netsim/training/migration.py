"""Models and states of format 1, turned into those of today's detector.

A model of format 1 has no training rows to learn from again. So its limits stay those that it was given, each for
the measure that is most like its own.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from netsim.detect.belief import Training
from netsim.detect.incidents import Finding, Incident, Incidents
from netsim.detect.peers import Regression
from netsim.detect.rota import SNAPSHOTS, Rota
from netsim.detect.sensing import FLAT, HIGH, KINDS, LOW, SENSOR, SPIKE, STEP
from netsim.scenario.setup import Setup
from netsim.training.model import Model
from netsim.training.regression import groups

_TEMPERED = 3.0  # times its threshold, which is what format 1 asked of a slow sensor once it had alarmed
_LIMIT_IN_DEVIATIONS = 8.0  # of a residual: format 1 set a limit at twice the worst of some thousands of rows
_LEAST_MISS_LIMIT = 40.0  # of format 1's CUSUM of squared misses, which had it on sensors with Gaussian moves
_MISSES = 3.0  # times the usual miss, at which that CUSUM climbed to its least limit within a dozen rounds
_STRAYS = ("range", "offset", "decouple")  # the kinds that shared one bar


def model_from_format_1(facts: dict[str, Any], arrays: Mapping[str, np.ndarray], setup: Setup) -> Model:
    """Return the model that model.json and model.npz of format 1 stand for."""
    old = arrays["sensors"]
    sensors = np.zeros(len(old), SENSOR)
    for name in ("weights", "centre", "roughness", "quietest", "order", "first_knot", "end_knot"):
        sensors[name] = old[name]
    sensors["usual_gap"] = 1
    sensors["ties"] = 1
    limits = sensors["limits"]
    limits[:, SPIKE] = old["spike"]
    limits[:, STEP] = old["jump"]
    limits[:, HIGH] = old["high"] - old["centre"]
    limits[:, LOW] = old["centre"] - old["low"]
    limits[:, FLAT] = old["frozen"] - 1
    watched = np.flatnonzero(old["end_knot"])
    knots = arrays["knots"]
    for k in watched:
        errors, scores = knots[:, old["first_knot"][k] : old["end_knot"][k]]
        sensors["error_deviation"][k] = np.ptp(np.interp([-1, 1], scores, errors)) / 2
    rota = Rota(tuple(watched.tolist()), int(facts["patrols"]), setup.policy.most_read(setup.setting))
    threshold = float(arrays["thresholds"].min())
    raises = arrays["thresholds"] / threshold * np.where(arrays["least_moves"] > 0, _TEMPERED, 1)
    silence = np.column_stack([old["silent_polls"], old["silent_rows"]])
    longer = math.sqrt(SNAPSHOTS * rota.stride / facts["round_length"])  # moves are now taken over more rows
    missed = _MISSES * longer * arrays["usual_miss"] * np.sqrt(arrays["miss_limit"] / _LEAST_MISS_LIMIT)
    regressions = (
        *_regressions("offset", arrays["in_level"], arrays["offset_limit"], old["centre"], watched),
        *_regressions("decouple", arrays["in_moves"], missed, np.zeros(len(old)), watched),
    )
    training = Training(True, rota, sensors, knots, raises, silence, regressions, facts["half_life"])
    return Model(setup, facts["names"], threshold, training)


def _regressions(
    kind: str, relations: np.ndarray, limits: np.ndarray, centre: np.ndarray, watched: np.ndarray
) -> Iterator[Regression]:
    """Yield the regressions that stand for format 1's lines through each of a few peers: the mean of those lines."""
    for sensors in groups(watched):
        place_of = {k: place for place, k in enumerate(sensors.tolist())}
        weights = np.eye(len(sensors))
        predicted = np.zeros(len(sensors), bool)
        for k, place in place_of.items():
            lines = [line for line in relations[k] if line["peer"] in place_of]
            for line in lines:
                weights[place, place_of[line["peer"]]] = -line["slope"] / len(lines)
            predicted[place] = bool(lines) and math.isfinite(limits[k])
        if predicted.any():
            own = np.where(predicted, limits[sensors], math.inf)
            precision = np.where(predicted, (_LIMIT_IN_DEVIATIONS / own) ** 2, np.finfo(float).tiny)
            yield Regression(
                kind, sensors, centre[sensors], weights, precision, np.array([own, own]), predicted
            )


def center_from_format_1(old: dict[str, Any], model: Model) -> dict[str, Any]:
    """Return the center's state that one of format 1 stands for. The comparisons fill again within a round or two."""
    center = model.center()
    assert center.checks
    step = old["_fed"]
    skipped = old["step"] - step
    _carry_sensors(old, center.checks.sensors.states, model.training, step)
    _carry_incidents(old, center.checks.incidents, skipped)
    state = center.state() | {"step": step, "policy": old["policy"]}
    for k, unanswered in old["_unanswered"].items():
        if unanswered is not None:
            since, polls = unanswered
            state["checks"]["unanswered"][k] = (since - skipped, polls)
        else:  # it has been reported
            state["checks"]["unanswered"][k] = (step - math.ceil(model.training.silence[k, 1]), step)
            center.checks.incidents.set_bar(k, "silent", math.inf, step)
    for k in np.flatnonzero(old["_states"]["repeats"] > model.training.sensors["limits"][:, FLAT]).tolist():
        if k not in old["_notices"]:
            center.checks.incidents.set_bar(k, "frozen", math.inf, step)
    if state["checks"]["seen"] is not None:
        state["checks"]["seen"].extend((at - skipped, unit, scores) for at, unit, scores in old["seen"])
    return state


def _carry_sensors(old: dict[str, Any], states: np.ndarray, training: Training, step: int) -> None:
    before = old["_states"]
    for name in ("past", "error", "noise", "last", "before_last"):
        states[name] = before[name]
    started = before["count"] > 0
    states["step"] = step
    states["read_at"] = np.where(started, step - before["missed"], 0)
    states["median"] = before["level"]
    states["level"] = np.where(started, before["level"] - training.sensors["centre"], 0)
    states["flat"] = states["ties"] = np.maximum(before["repeats"] - 1, 0)
    for k, (kind, excess) in old["_notices"].items():
        states["notices"][k, KINDS.index(kind)] = (
            excess,
            step,
            before["last"][k],
            training.sensors["centre"][k],
        )
        states["noticed"][k] = True


def _carry_incidents(old: dict[str, Any], incidents: Incidents, skipped: int) -> None:
    """An episode goes on as an incident with its number, and a fault that was reported is not reported again."""
    step = old["_fed"]
    episodes = old["episodes"]
    incidents.count = episodes["count"]
    lasting = (old["comparison"]["offsets"] != 0) | (old["_states"]["beyond"] > 0)
    carried: dict[int, Incident] = {}
    for k, number in episodes["latest"].items():
        if number in episodes["ends"] or lasting[k]:
            last = episodes["ends"].get(number, old["step"]) - skipped
            seen = step if lasting[k] else last
            fresh = Incident(number, last, Finding((k,), "", 0.0, 0.0), last, seen, last, alarms=1)
            incidents.latest[k] = carried.setdefault(number, fresh)
            carried[number].sensors.append(k)
    for (k, kind), (since, height) in old["habits"]["bars"].items():
        for one in _STRAYS if kind == "stray" else [kind]:
            incidents.set_bar(k, one, height, step if lasting[k] else since - skipped)
