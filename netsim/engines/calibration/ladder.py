"""The ARLs of many thresholds from one set of runs: plain ones, or ones with a planted change.

In a planted run, a watched change begins on one of the P watched sets at one of the N steps of a window, both
uniformly. With R the sets' mean Shiryaev–Roberts odds, all that was read up to step T has the likelihood ratio
L = (R + N − T) / N. So an alarm at T, weighted by 1 / L, counts as it would under the baseline, however rare.
"""

import math
from dataclasses import dataclass

import numpy as np

from netsim.engines.answers import Threshold
from netsim.engines.runs import Outcomes

_EARLY = 0.2  # the share of a window in which the rate of alarms has still to settle
_UNSETTLED = 0.005  # the relative error in the ARL from what is left of that
_LEAST_EXPOSED = 0.3  # share of the runs that last into the later part, for it to tell a rate
_FEWEST_ALARMS = 20


@dataclass(frozen=True)
class Ladder:
    levels: np.ndarray
    arl: np.ndarray
    error: np.ndarray  # relative

    def arl_at(self, level: float) -> float:
        return math.exp(np.interp(level, self.levels, np.log(self.arl)))

    def level_for(self, arl: float) -> float:
        return float(np.interp(math.log(arl), np.log(self.arl), self.levels))

    def error_at(self, level: float) -> float:
        return float(np.interp(level, self.levels, self.error))

    def read_off(self, threshold: float) -> Threshold:
        arl = self.arl_at(threshold)
        return Threshold(threshold, "simulation", arl, self.error_at(threshold) * arl, self.arl_at)


def weights(outcomes: Outcomes, window: int) -> np.ndarray:
    """Per run and level, 1 / L at the passage, or 0 where there was none."""
    return np.where(
        outcomes.passage > 0, window / np.maximum(outcomes.odds + window - outcomes.passage, 1e-9), 0
    )


def time_to_alarm(outcomes: Outcomes, window: int, level: int) -> float | None:
    """The mean steps from a planted change to its alarm, weighted so that it is how long false alarms take to
    build up. None if there were hardly any."""
    taken = outcomes.passage[:, level] - outcomes.tilted_at + 1
    weight = weights(outcomes, window)[:, level] * (taken > 0)
    return float(taken @ weight / weight.sum()) if np.count_nonzero(weight) >= _FEWEST_ALARMS else None


class Tally:
    """Sums over planted runs. Those that branch from one trunk count as one."""

    def __init__(self, levels: np.ndarray, window: int, branches: int) -> None:
        self._levels, self._window, self._branches = levels, window, branches
        self._early = early = int(_EARLY * window)
        # The later alarms are counted with a smooth taper, so that no part of a cycle is counted once too often.
        self._taper = np.sin(np.pi * np.maximum(np.arange(window + 1) - early, 0) / (window - early)) ** 2
        self._sums, self._squares = np.zeros((4, len(levels))), np.zeros(len(levels))
        self._untilted: list[tuple[np.ndarray, np.ndarray]] = []
        self.trunks = 0

    def add(self, outcomes: Outcomes) -> None:
        steps, weight, taper = outcomes.passage, weights(outcomes, self._window), self._taper
        after = taper.sum() - np.cumsum(taper)
        parts = taper[steps], after[steps], np.maximum(self._early - steps, 0), steps <= self._early
        each = np.array(
            [(weight * part).reshape(-1, self._branches, len(self._levels)).mean(axis=1) for part in parts]
        )
        self._sums += each.sum(axis=1)
        self._squares += np.square(each[0]).sum(axis=0)
        self.trunks += each.shape[1]
        last = slice(self._branches - 1, None, self._branches)
        self._untilted.append((steps[last], outcomes.tilted_at[last] - 1))

    def ladder(self) -> Ladder:
        """The ARL is the steps survived early on, and then those at the settled rate. Where alarms are not rare
        within a window, the stretches before the planting tell it better. Levels that nothing tells are left out."""
        alarms, not_exposed, not_lived, early = self._sums / self.trunks
        exposed = self._taper.sum() - not_exposed
        with np.errstate(divide="ignore", invalid="ignore"):
            arl = self._early - not_lived + (1 - early) * exposed / alarms
            error = np.sqrt(np.maximum(self._squares / self.trunks / alarms**2 - 1, 0) / (self.trunks - 1))
            error = np.hypot(error * self._taper.sum() / exposed, _UNSETTLED)
        error[~(arl > self._window) | (exposed < _LEAST_EXPOSED * self._taper.sum())] = np.inf
        passages, ends = (np.concatenate(part) for part in zip(*self._untilted))
        for level in np.flatnonzero(np.isinf(error) | (arl < 3 * self._window)):
            plain, plain_error = _censored_mean(passages[:, level], ends)
            if plain_error < error[level]:
                arl[level], error[level] = plain, plain_error
        known = np.isfinite(arl) & np.isfinite(error)
        return Ladder(self._levels[known], np.minimum.accumulate(arl[known][::-1])[::-1], error[known])


def _censored_mean(passages: np.ndarray, ends: np.ndarray) -> tuple[float, float]:
    """Kaplan and Meier's, with an exponential tail, and its relative error."""
    alarmed = (passages > 0) & (passages <= ends)
    if alarmed.sum() < _FEWEST_ALARMS:
        return math.inf, math.inf
    times = np.where(alarmed, passages, ends)
    order = np.lexsort((~alarmed, times))
    survival = np.cumprod(1 - alarmed[order] / np.arange(len(times), 0, -1))
    lived = np.diff(times[order], prepend=0) @ np.append(1, survival[:-1])
    return float(lived + survival[-1] * times.sum() / alarmed.sum()), float(alarmed.sum() ** -0.5)
