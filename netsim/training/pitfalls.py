"""Warnings of what would fool a trained detector, in the log or in what is asked of it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from netsim.detect.rota import SNAPSHOTS, Rota
from netsim.errors import listing
from netsim.phrases import counted, duration, figure
from netsim.readers.logs.log import Times
from netsim.training.whitening import SLOW

_ROWS_PER_ARL = 3  # n quiet rows show, with 95% confidence, no better than one false alarm in n / 3
_ROUNDS_TO_COMPARE = 3  # one to begin at any point of the round, one for a move, and one for the folds
_ROUNDS_IF_PLAIN = 5  # a median of three polled readings must have had time to move
_MUCH_RAISED = 2.0  # times the nominal threshold, which then doubles the policy's delay
_PAUSE = 10  # usual intervals without a row
_STOPPED = 0.1  # of the rows, at least, that must follow a sensor's last reading for it to count as stopped
_SOON = 20  # rows after a pause, within which its jump has been polled
_MISSING_CODES = (-9999.0, -999.9, -999.0, -200.0, -99.9, -99.0, 999.0, 9999.0, 65535.0, -32768.0)
_TURNS = (360.0, 2 * math.pi, 400.0, 24.0)  # degrees, radians, gradians and hours
_NEAR_THE_ENDS = 0.1  # of a turn
_ROUNDED_END = 1e-3  # by which a rounded reading may lie beyond its scale
_STRETCH = 300  # rows whose resolution is judged together
_MOST_STRETCHES = 100  # spread over a long log
_FEWEST_MOVES = 6  # in a stretch, to show its grid; so many seldom share a coarser one by chance
_HARMLESS = 0.1  # of a usual move. Rounding to finer steps than this changes no measure
_DIGITS = 12  # of a reading that survive its parsing and subtraction


def short_training(rows: int, arl: float, interval: float | None) -> list[str]:
    """Return a warning if so few rows cannot show the rate of false alarms that was asked for, with how many would.

    `interval` is the seconds from one row to the next, if that is known.
    """
    enough = math.ceil(_ROWS_PER_ARL * arl)
    if rows >= enough:
        return []
    length = f" ({duration(enough * interval)})" if interval else ""
    return [
        f"The training is too short for the rate asked: {rows:,} quiet rows cannot show that false alarms are as rare "
        f"as one in {figure(arl)}, so the limits are extrapolated. {enough:,} rows{length} would do."
    ]


def few_rounds(rows: int, rota: Rota, onboard: bool) -> list[str]:
    """Return a warning if a site is polled so slowly that the training holds too few rounds for its checks."""
    enough = (_ROUNDS_TO_COMPARE if onboard else _ROUNDS_IF_PLAIN) * SNAPSHOTS * rota.stride
    if rows >= enough or len(rota.watched) < 2:
        return []
    return [
        f"Polling every sensor takes {rota.round_length:,} rows, so the training is too short to set all the "
        f"checks. {enough:,} rows would do; or raise detector.budget."
    ]


def much_raised(table: Mapping[str, Mapping[str, Any]], nominal: float) -> list[str]:
    """Name the sensors on which the policy is far slower than its threshold says. Slow ones are left to the checks."""
    much = [
        name
        for name, row in table.items()
        if row["threshold"] > _MUCH_RAISED * nominal and row["shift_kept"] >= SLOW
    ]
    if not much:
        return []
    return [
        f"The policy's threshold was more than doubled on {counted(len(much), 'sensor')} ({listing(much, 5)}), "
        "which slows it there. Train on quieter rows, or on more."
    ]


def wrapping(names: Sequence[str], values: np.ndarray) -> list[str]:
    """Warn of angles that pass from one end of their scale to the other."""
    found: dict[float, list[str]] = {}
    for name, column in zip(names, values.T):
        if turn := _turn_of(column):
            found.setdefault(turn, []).append(name)
    return [
        f"{listing(where, 6)} {'wraps' if len(where) == 1 else 'wrap'} round at {figure(turn)}, as a wind direction "
        "does. Each pass looks like a huge move, so a real fault there may go unseen. Give the sine and cosine "
        "instead, or turn the scale so that its ends are seldom reached."
        for turn, where in found.items()
    ]


def _turn_of(column: np.ndarray) -> float | None:
    """Return the full turn of a scale that the readings fill, if they leap from end to end more often than halfway."""
    low = np.fmin.reduce(column)
    high = np.fmax.reduce(column)
    for turn in _TURNS:
        start = 0 if low >= 0 else -turn / 2
        margin = _NEAR_THE_ENDS * turn
        end = start + turn
        reaches_start = start - _ROUNDED_END <= low < start + margin
        reaches_end = end - margin < high <= end + _ROUNDED_END
        if not (reaches_start and reaches_end):
            continue
        readings = column[~np.isnan(column)]
        moves = np.abs(np.diff(readings))
        leaps = moves > turn - 2 * margin
        halfway = np.abs(moves - turn / 2) < margin
        if leaps.sum() > halfway.sum() and len(np.unique(readings)) > 2:
            return turn
    return None


def changed_resolution(
    names: Sequence[str], training: np.ndarray, watched: np.ndarray, first: int
) -> list[str]:
    """Warn of columns that are rounded otherwise than in training. `watched` starts at the step `first`."""
    changes = {}
    for name, before, column in zip(names, training[-_STRETCH * _MOST_STRETCHES :].T, watched.T):
        if change := _change_of_grid(_Grid(before), column):
            changes[name] = change
    if not changes:
        return []
    row, before_step, later_step = min(changes.values())
    return [
        f"The resolution of {listing(changes, 6)} changes after training: from about row {first + row:,} the readings "
        f"are rounded to steps of {later_step:.3g}, where they had {before_step:.3g}. Alarms from there on may be of "
        "the rounding alone. Train on rows that are rounded alike."
    ]


def _change_of_grid(trained: "_Grid", column: np.ndarray) -> tuple[int, float, float] | None:
    """Return the row from which a column is rounded otherwise, with its steps before and after; None if it is not."""
    every = max(len(column) // (_STRETCH * _MOST_STRETCHES), 1) * _STRETCH
    for start in range(0, len(column), every):
        later = _Grid(column[start : start + _STRETCH])
        is_coarser = later.is_coarser_than(trained)
        if not (is_coarser or trained.is_coarser_than(later)):
            continue
        moves = np.diff(column[: start + _STRETCH])
        fine_rows = np.flatnonzero(_is_off(moves, max(trained.step, later.step))) + 1
        row = 0
        if len(fine_rows):
            row = fine_rows[-1] if is_coarser else fine_rows[0]
        return int(row), trained.step, later.step
    return None


class _Grid:
    """The rounding of some readings.

    `step` is the greatest of which all their moves are multiples, or 0 if they are too few to say.
    """

    def __init__(self, readings: np.ndarray) -> None:
        readings = readings[~np.isnan(readings)]
        moves = np.abs(np.diff(readings))
        self.moves = moves[moves > 0]
        self.step = 0.0
        if len(self.moves) >= _FEWEST_MOVES:
            unit = 10.0 ** (math.ceil(math.log10(np.abs(readings).max())) - _DIGITS)
            self.step = float(np.gcd.reduce(np.round(self.moves / unit).astype(np.int64)) * unit)

    def is_coarser_than(self, other: "_Grid") -> bool:
        """Return whether it is coarse enough to matter, and most of the other's moves are too fine for it."""
        if not 0 < 2 * other.step < self.step or self.step < _HARMLESS * np.median(other.moves):
            return False
        return bool(_is_off(other.moves, self.step).mean() > 0.5)


def _is_off(moves: np.ndarray, step: float) -> np.ndarray:
    return np.abs(moves / step - np.round(moves / step)) > 1e-3


def after_pauses(alarms: Sequence[Mapping[str, Any]], times: Times | None) -> list[str]:
    """Warn of alarms just after a pause in the log.

    Every row is one step, so what drifted meanwhile looks like a jump.
    """
    if times is None or times.interval is None:
        return []
    gaps = np.diff(times.seconds)
    resumed = np.flatnonzero(gaps > _PAUSE * times.interval) + 2  # the first step after each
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


def silences(scores: Mapping[str, np.ndarray], first: int) -> list[str]:
    """Warn of sensors that stopped, or lack most of their readings, since no alarm means nothing there.

    `scores` starts at the step `first`.
    """
    stopped = []
    thin = []
    for name, column in scores.items():
        present = np.flatnonzero(~np.isnan(column))
        end = present[-1] + 1 if len(present) else 0
        usual_gap = np.median(np.diff(present)) if len(present) > 1 else 0
        if len(column) - end > max(_STOPPED * len(column), _PAUSE * usual_gap):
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
