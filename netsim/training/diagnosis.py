"""What is wrong with the training data, in plain words, and what was done about it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from netsim.detect.peers import Regression
from netsim.detect.sensing import FLAT, HIGH, LOW, SPIKE, STEP
from netsim.errors import listing
from netsim.phrases import figure
from netsim.training.model import Model
from netsim.training.whitening import HEAVY_TAILED, SLOW, SensorModel

_PEERS_NAMED = 5  # for each sensor in the table
_LEAST_SHARE = 0.1  # of the greatest partial correlation, for a peer to be named


def findings(model: SensorModel, rows: int) -> dict[str, Any]:
    """Return the row of one sensor in the diagnosis table."""
    readings = model.readings - model.readings.mean()
    errors = model.errors - model.errors.mean()
    spread = float(errors.std()) or math.inf
    return {
        "mean": float(model.readings.mean()),
        "deviation": float(readings.std(ddof=1)),
        "missing": 1 - len(readings) / rows,
        "autocorrelation": float(readings[1:] @ readings[:-1] / (readings @ readings)),
        "order": model.filter.order,
        "drifting": model.filter.drifting,
        "tracks_noise": model.tracks_noise,
        "excess_kurtosis": model.excess_kurtosis,
        "skewness": float(np.mean((errors / spread) ** 3)),
        "distinct_values": len(np.unique(model.readings)),
        "shift_kept": model.shift_kept,
    }


def limits_of(model: Model, sensor: int) -> dict[str, Any]:
    """Return the rest of a sensor's row in the diagnosis table: its threshold, its peers and its limits.

    A check that is off has None.
    """
    training = model.training
    own = training.sensors[sensor]
    limits = {
        "jump": own["limits"][STEP],
        "spike": own["limits"][SPIKE],
        "low": own["centre"] - own["limits"][LOW],
        "high": own["centre"] + own["limits"][HIGH],
        "frozen": own["limits"][FLAT],
        "offset": math.inf,
    }
    peers: list[str] = []  # by the first regression that predicts it
    for regression in training.regressions:
        for place in np.flatnonzero((regression.sensors == sensor) & regression.predicted).tolist():
            if not peers:
                peers = [model.names[k] for k in _best_predictors(regression, place)]
            if regression.kind == "offset":
                limits["offset"] = regression.limits[:, place].max()
    row = {"threshold": float(model.threshold * training.raises[sensor]), "peers": peers}
    return row | {
        f"{name}_limit": float(limit) if math.isfinite(limit) else None for name, limit in limits.items()
    }


def _best_predictors(regression: Regression, place: int) -> np.ndarray:
    """Return the few sensors with the greatest partial correlations with the one at `place`, strongest first."""
    strengths = np.abs(regression.weights[place]) / np.sqrt(regression.precision)
    strengths[place] = 0
    best = np.argsort(-strengths)[:_PEERS_NAMED]
    return regression.sensors[best[strengths[best] > _LEAST_SHARE * strengths.max()]]


def limit_lines(table: Mapping[str, dict[str, Any]], nominal: float, checks: bool) -> list[str]:
    """Name the sensors that have no peers, and those whose thresholds were raised."""
    lines = []
    alone = [name for name, row in table.items() if not row["peers"]]
    if checks and alone and len(table) > 1:
        lines.append(
            f"No peer predicts them ({len(alone)} of {len(table)}: {listing(alone, 8)}): they are held "
            "against their own past only."
        )
    raised = [name for name, row in table.items() if row["threshold"] > nominal]
    if raised:
        raised.sort(key=lambda name: -table[name]["threshold"])
        lines.append(
            f"Scores may run in streaks ({len(raised)} of {len(table)}: {listing(raised, 8)}): the policy's threshold "
            f"there is raised from {figure(nominal)}, by up to {table[raised[0]]['threshold'] / nominal:.1f} times."
        )
    return lines


def diagnosis(
    table: Mapping[str, dict[str, Any]], dropped: Mapping[str, str], rows: int, whiten: bool, onboard: bool
) -> list[str]:
    """Return a line for each way in which the training rows are not independent and Gaussian, with what is done
    about it.
    """
    noise = 4 / math.sqrt(rows)  # four standard errors of an autocorrelation
    dependent = (
        "each reading is scored by how far it is from what the sensor's own past predicts"
        if whiten
        else "whitening is off, so the policy's thresholds are raised instead"
    )
    checks = [
        (
            "Autocorrelated",
            lambda row: (onboard and row["order"] > 0) or abs(row["autocorrelation"]) > noise,
            dependent,
        ),
        ("Drifting", lambda row: row["drifting"], "the level is followed, so only sudden moves show"),
        (
            "Noise may come and go",
            lambda row: row["tracks_noise"],
            "errors are measured against the recent noise",
        ),
        (
            "Slow",
            lambda row: not row["drifting"] and row["shift_kept"] < SLOW,
            "whitening leaves less than half of a lasting shift, so a small one may pass unseen",
        ),
        (
            "Heavy-tailed or skewed",
            lambda row: (
                row["excess_kurtosis"] > max(HEAVY_TAILED, 5 * noise)
                or abs(row["skewness"]) > max(0.5, 2.5 * noise)
            ),
            "ranks among the training values replace the values",
        ),
        (
            "Quantised",
            lambda row: row["distinct_values"] < min(30, rows / 10),
            "tied values share a cautious score",
        ),
        ("Gaps", lambda row: row["missing"] > 0.01, "a missing reading is an empty step"),
    ]
    lines = []
    for problem, applies, action in checks:
        if names := [name for name, row in table.items() if applies(row)]:
            lines.append(f"{problem} ({len(names)} of {len(table)}: {listing(names, 8)}): {action}.")
    lines = lines or [f"The {figure(rows)} training rows look independent and Gaussian."]
    if onboard:
        lines.append(
            "This assumes that each sensor computes on all its own readings, and that the budget limits only what "
            "is sent. If a sensor only answers with a reading, use --set detector.onboard=false."
        )
    else:
        lines.append("The sensors are plain: the detector has only the readings that it polls.")
    return [
        *lines,
        *(f"Not watched: '{name}' is {reason}." for name, reason in dropped.items()),
    ]
