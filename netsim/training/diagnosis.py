"""What is wrong with the training data, in plain words, and what was done about it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netsim.errors import listing
from netsim.phrases import counted, figure
from netsim.readers.logs.log import Times
from netsim.training.whitening import SensorModel

FEWEST_READINGS = 20
SLOW = 0.5  # a sensor whose errors keep less than this of a lasting shift
_PAUSE, _SOON = 10, 20  # usual intervals without a row, and rows after those
_MISSING_CODES = (-9999.0, -999.9, -999.0, -200.0, -99.9, -99.0, 999.0, 9999.0, 65535.0, -32768.0)


def unusable(names: Sequence[str], training: np.ndarray) -> dict[str, str]:
    """The columns that cannot be watched, each with the reason."""
    reasons: dict[str, str] = {}
    seen: dict[int, int] = {}
    for place, (name, column) in enumerate(zip(names, training.T)):
        present = column[~np.isnan(column)]
        twin = seen.setdefault(hash(column.tobytes()), place)
        if len(present) < max(FEWEST_READINGS, 0.05 * len(column)):
            reasons[name] = "nearly empty"
        elif present.min() == present.max():
            reasons[name] = "constant"
        elif _is_ramp(present):
            reasons[name] = "a steady ramp, like a counter"
        elif twin != place:
            reasons[name] = f"a duplicate of '{names[twin]}'"
    return reasons


def unwatched(reasons: Mapping[str, str]) -> list[str]:
    """A warning for each reason."""
    notes = []
    for reason in dict.fromkeys(reasons.values()):
        names = [f"'{name}'" for name, own in reasons.items() if own == reason]
        verb, subject = ("is", "it is") if len(names) == 1 else ("are each", "they are")
        notes.append(f"{listing(names, 12)} {verb} {reason}, so {subject} not watched.")
    return notes


def after_pauses(alarms: Sequence[Mapping[str, Any]], times: Times | None) -> list[str]:
    """Every row is one step, so what drifted while the log paused looks like a jump."""
    gaps = np.diff(times.seconds) if times else np.zeros(0)
    if times is None or not (gaps > 0).any():
        return []
    resumed = np.flatnonzero(gaps > _PAUSE * np.median(gaps[gaps > 0])) + 2  # the first step after each
    steps = np.array([alarm["step"] for alarm in alarms], int)
    before = np.searchsorted(resumed, steps, "right") - 1
    soon = [(step, resumed[b]) for step, b in zip(steps, before) if b >= 0 and step - resumed[b] < _SOON]
    if not soon:
        return []
    step, first = soon[0]
    return [
        f"{counted(len(soon), 'alarm')} came just after a pause in the log, which may be the cause: the first, at "
        f"row {step:,}, follows one of {times.span(gaps[first - 2])}."
    ]


def _is_ramp(readings: np.ndarray) -> bool:
    steps = np.diff(readings)
    usual = np.median(steps)
    return bool(usual and np.isclose(steps, usual, rtol=1e-3, atol=0).mean() > 0.95)


def silences(scores: Mapping[str, np.ndarray], first: int) -> list[str]:
    """No alarm means nothing where there were no readings. `scores` starts at the step `first`."""
    stopped, thin = [], []
    for name, column in scores.items():
        present = np.flatnonzero(~np.isnan(column))
        end = present[-1] + 1 if len(present) else 0
        if len(column) - end > max(
            0.1 * len(column), 10 * np.median(np.diff(present)) if len(present) > 1 else 0
        ):
            stopped.append(f"{name} (from row {first + end:,})")
        elif len(present) < 0.5 * len(column):
            thin.append(f"{name} ({1 - len(present) / len(column):.0%})")
    notes = (
        ("stopped reporting, and were not watched after that", stopped),
        ("lack most of their readings", thin),
    )
    return [f"These sensors {what}: {listing(which, 8)}." for what, which in notes if which]


def suspected_codes(names: Sequence[str], values: np.ndarray) -> list[str]:
    """Warn of a customary code for 'no reading' that stands far from the other values."""
    found: dict[float, list[str]] = {}
    for name, column in zip(names, values.T):
        for code in set(column[np.isin(column, _MISSING_CODES)].tolist()):
            others = column[(column != code) & ~np.isnan(column)]
            if not len(others) or np.abs(others - code).min() > max(0.1 * np.ptp(others), 50):
                found.setdefault(code, []).append(name)
    return [
        f"The value {code:g} in {listing(where, 4)} looks like a code for a missing reading. If so, "
        f"add --missing={code:g}."
        for code, where in found.items()
    ]


def findings(model: SensorModel, rows: int) -> dict[str, Any]:
    """The row of one sensor in the diagnosis table."""
    readings, errors = model.readings - model.readings.mean(), model.errors - model.errors.mean()
    spread = float(errors.std()) or math.inf
    return {
        "mean": float(model.readings.mean()),
        "deviation": float(readings.std(ddof=1)),
        "missing": 1 - len(readings) / rows,
        "autocorrelation": float(readings[1:] @ readings[:-1] / (readings @ readings)),
        "order": model.filter.order,
        "drifting": model.filter.drifting,
        "tracks_noise": model.tracks_noise,
        "excess_kurtosis": float(np.mean((errors / spread) ** 4) - 3),
        "skewness": float(np.mean((errors / spread) ** 3)),
        "distinct_values": len(np.unique(model.readings)),
        "shift_kept": model.shift_kept,
    }


def diagnosis(
    table: Mapping[str, dict[str, Any]], dropped: Mapping[str, str], rows: int, whiten: bool
) -> list[str]:
    noise = 4 / math.sqrt(rows)
    dependent = (
        "each reading is scored by how far it is from what the sensor's own past predicts"
        if whiten
        else "whitening is off, so expect more false alarms than promised"
    )
    checks = [
        ("Autocorrelated", lambda row: row["order"] > 0 or abs(row["autocorrelation"]) > noise, dependent),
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
                row["excess_kurtosis"] > max(1, 5 * noise) or abs(row["skewness"]) > max(0.5, 2.5 * noise)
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
    if any(row["order"] for row in table.values()):
        lines.append(
            "Whitening assumes that each sensor filters its own readings at every step, and that the budget "
            "limits only what is sent. If it limits what is measured, use --no-whiten."
        )
    lines = lines or [f"The {figure(rows)} training rows look independent and Gaussian."]
    return [
        *lines,
        *(f"Not watched: '{name}' is {reason}." for name, reason in dropped.items()),
    ]
