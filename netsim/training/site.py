"""The scenario of a replay: the user's keys, the defaults, and a baseline fitted to the recording."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from netsim.readers.logs.log import Log
from netsim.scenario.durations import in_numbers, in_steps
from netsim.scenario.loading import Scenario, ScenarioLike, assemble, read_data
from netsim.scenario.trainee import unlinked, watch_by_default
from netsim.world.dependence import MAX_DENSE

_MATRIX_FILE = "correlation.csv"
_SMALLEST_EIGENVALUE = 1e-3  # of the fitted correlations, so that rounding them leaves a distribution
_USUAL_GAMMA = 1000
_MOST_SCORES = 20_000_000  # the latest, from which the correlations are taken
_FEWEST_PAIRS = 10  # of readings, for two sensors' correlation to be estimated at all
_BY_CHANCE = 0.005  # that any pair of independent sensors stands out, on each side


def replay_scenario(
    given: ScenarioLike | None, overrides: Mapping[str, Any], name: str, log: Log, usable: Sequence[str]
) -> Scenario:
    """Return the scenario for replaying `log`: the one given, less its [baseline], with defaults filled in."""
    parent = given if isinstance(given, Scenario) else None
    data: Mapping[str, Any]
    if isinstance(given, Scenario):
        name = given.name
        data = given.data()
        folder = given.folder
    elif given is None or isinstance(given, Mapping):
        data = given or {}
        folder = Path.cwd()
    else:
        name, data, folder = read_data(given)

    def complete(data: dict[str, Any]) -> dict[str, bytes]:
        data.pop("baseline", None)
        data.pop("log", None)
        detector = data.setdefault("detector", {})
        change = data.get("change", {})
        topology = data.get("topology")
        if not all(isinstance(section, dict) for section in (detector, change, topology or {})):
            return {}  # validation will say so
        detector.pop("train", None)
        watch_by_default(detector, change)
        _set_dial(data, log)
        if topology is None or topology.get("kind") == "log":
            return unlinked(data, usable)
        if topology.get("kind") not in ("file", "grid"):
            topology.setdefault("sensors", len(log.names))
        return {}

    return assemble(name, data, folder, overrides, parent, complete)


def _set_dial(data: dict[str, Any], log: Log) -> None:
    """Give the default γ if no key sets the dial. A step is a row, so a duration goes by the log's own interval."""
    detector = data["detector"]
    require = data["require"] if isinstance(data.get("require"), dict) else {}
    if detector.keys().isdisjoint(("gamma", "arl", "threshold")) and "false_alarm_every" not in require:
        detector["gamma"] = _USUAL_GAMMA
    period = log.interval_in_seconds
    if period is None and isinstance(data.get("network"), dict):
        period = in_numbers({"network": data["network"]})[0]["network"].get("period")
    mend = "the log's times do not say how long a row is. Give a number of rows, or add network.period"
    in_steps(data, period, mend)


def correlations(scores: np.ndarray) -> np.ndarray | None:
    """Return the scores' correlation matrix, shrunk just enough to be valid; None if no pair stands out from noise."""
    size = scores.shape[1]
    if not 2 <= size <= MAX_DENSE:
        return None
    scores = scores[-(_MOST_SCORES // size) :]
    present = (~np.isnan(scores)).astype(float)
    filled = np.nan_to_num(scores)
    squares = (filled**2).T @ present
    counts = present.T @ present
    norms = np.sqrt(np.maximum(squares * squares.T, 1e-300))  # over the rows that both of a pair have
    matrix = np.where(counts >= _FEWEST_PAIRS, filled.T @ filled / norms, 0)
    np.fill_diagonal(matrix, 0)
    standard_errors = np.abs(matrix) * np.sqrt(counts)
    if standard_errors.max() < -ndtri(_BY_CHANCE / math.comb(size, 2)):
        return None
    lowest = np.linalg.eigvalsh(matrix)[0]
    shrinkage = min(1, (1 - _SMALLEST_EIGENVALUE) / -lowest)
    return (matrix * shrinkage + np.eye(size)).round(7)


def with_baseline(scenario: Scenario, matrix: np.ndarray | None, overrides: Mapping[str, Any]) -> Scenario:
    """Return the scenario with these overrides, and with `matrix`, if there is one, for its baseline's correlations."""

    def complete(data: dict[str, Any]) -> dict[str, bytes]:
        if matrix is None:
            return {}
        data.setdefault("baseline", {})["correlation"] = _MATRIX_FILE
        # Its thresholds are learnt from each sensor's own scores, and it is the checks that compare sensors.
        data["detector"]["joint"] = False
        return {_MATRIX_FILE: "".join(",".join(f"{v:.7f}" for v in row) + "\n" for row in matrix).encode()}

    return assemble(scenario.name, scenario.data(), scenario.folder, overrides, scenario, complete)
