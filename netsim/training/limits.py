"""The limits within which a sensor keeps while it is sound, from the worst that it did in training."""

import math

import numpy as np

_FEWEST_REPEATS = 10  # equal readings in a row that can count as frozen
_FEWEST_POLLS = 3  # unanswered, before a sensor is silent
_CHANCE_SILENCE = 1e-7  # of that many unanswered polls in a row, at the training rate of loss
_GROSS, _BARELY = 6.0, 1.2  # a jump of this many deviations need pass the worst one only by this factor


def margin(count: int) -> float:
    """Over the worst of `count` readings. The fewer they are, the less they say about the next."""
    return 2 + 10 / math.sqrt(count)


def levels_of(column: np.ndarray) -> np.ndarray:
    """At each reading, the median of it and the two before, which a lone glitch does not move."""
    present, levels = ~np.isnan(column), np.full(len(column), np.nan)
    if present.any():
        padded = np.concatenate([column[present][[0, 0]], column[present]])
        levels[present] = np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)
    return levels


def _longest_run(flags: np.ndarray) -> int:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return int((edges[1::2] - edges[::2]).max(initial=0))


def limits_of(column: np.ndarray) -> dict[str, float]:
    """Under the names of `onboard.SENSOR`. `column` holds the training readings, with NaN for a missing one."""
    absent = np.isnan(column)
    readings = column[~absent]
    levels, steps, room = levels_of(readings), np.abs(np.diff(readings)), margin(len(readings))
    # Coarse readings may seldom change, and their level never. A move of a few counts is no fault.
    finest = float(steps[steps > 0].min()) if steps.any() else math.inf
    span = max(float(np.ptp(levels)), 2 * finest) * room
    rise = max(float(np.abs(np.diff(levels)).max()), 2 * finest)
    loss = max(float(absent.mean()), 1 / len(column))
    return {
        "spike": room * max(float(steps.max()), 2 * finest),
        "jump": min(room * rise, max(_BARELY * rise, _GROSS * float(readings.std()))),
        "low": float(levels.min()) - span,
        "high": float(levels.max()) + span,
        "frozen": max((room + 1) * (_longest_run(steps == 0) + 1), _FEWEST_REPEATS),
        "silent_rows": max(2 * _longest_run(absent), _FEWEST_REPEATS),
        "silent_polls": max(math.log(_CHANCE_SILENCE) / math.log(loss), _FEWEST_POLLS),
    }
