"""The ARLs of many thresholds from one set of runs: plain ones, or the tilted ones of importance sampling.

In a tilted run, a watched change begins on one of the P watched sets at one of the N steps of a window, both
uniformly. With R the sets' mean Shiryaev–Roberts odds, all that was read up to step T has the likelihood ratio
L = (R + N − T) / N. So an alarm at T, weighted by 1 / L, counts as it would under the baseline, however rare.
"""

import math
from dataclasses import dataclass

import numpy as np

from netsim.engines.answers import Threshold
from netsim.engines.outcomes import Outcomes

_EARLY = 0.2  # the share of a window in which the rate of alarms has still to settle
_UNSETTLED = 0.005  # the relative error in the ARL from what is left of that
_LEAST_EXPOSED = 0.3  # share of the runs that last into the later part, for it to tell a rate
_FEWEST_ALARMS = 20


@dataclass(frozen=True)
class Ladder:
    """The ARL at each of some rising thresholds. Between them its log is taken to be linear."""

    levels: np.ndarray
    arl: np.ndarray
    error: np.ndarray  # relative

    def arl_at(self, level: float) -> float:
        """Return the ARL of this threshold."""
        return math.exp(np.interp(level, self.levels, np.log(self.arl)))

    def level_for(self, arl: float) -> float:
        """Return the threshold of this ARL."""
        return float(np.interp(math.log(arl), np.log(self.arl), self.levels))

    def error_at(self, level: float) -> float:
        """Return the relative standard error of the ARL of this threshold."""
        return float(np.interp(level, self.levels, self.error))

    def read_off(self, threshold: float) -> Threshold:
        """Return this threshold with its ARL and the error of that."""
        arl = self.arl_at(threshold)
        return Threshold(threshold, "simulation", arl, self.error_at(threshold) * arl, self.arl_at)


def weights(outcomes: Outcomes, window: int) -> np.ndarray:
    """Return for each run and level 1 / L at the passage, or 0 where there was none."""
    return np.where(
        outcomes.passage > 0, window / np.maximum(outcomes.odds + window - outcomes.passage, 1e-9), 0
    )


def time_to_alarm(outcomes: Outcomes, window: int, level: int) -> float | None:
    """Return how many steps a false alarm takes to build up, or None if there were hardly any alarms.

    That is the mean of the steps from a tilt to its alarm, with the weights that make the alarms false ones.
    """
    taken = outcomes.passage[:, level] - outcomes.tilted_at + 1
    weight = weights(outcomes, window)[:, level] * (taken > 0)
    if np.count_nonzero(weight) < _FEWEST_ALARMS:
        return None
    return float(taken @ weight / weight.sum())


class Tally:
    """Sums over tilted runs. Those that branch from one trunk count as one."""

    def __init__(self, levels: np.ndarray, window: int, branches: int) -> None:
        self._levels = levels
        self._window = window
        self._branches = branches
        self._early = early = int(_EARLY * window)
        # The later alarms are counted with a smooth taper, so that no part of a cycle is counted once too often.
        self._taper = np.sin(np.pi * np.maximum(np.arange(window + 1) - early, 0) / (window - early)) ** 2
        self._sums = np.zeros((4, len(levels)))  # of the four measures in `add`
        self._squares = np.zeros(len(levels))  # of the first of them
        # For the longest branch of each trunk: its passages, and the steps before its tilt.
        self._untilted: list[tuple[np.ndarray, np.ndarray]] = []
        self.trunks = 0

    def add(self, outcomes: Outcomes) -> None:
        """Count these runs, which are whole trunks."""
        steps = outcomes.passage
        weight = weights(outcomes, self._window)
        taper_after = self._taper.sum() - np.cumsum(self._taper)
        measures = (
            self._taper[steps],  # a later alarm
            taper_after[steps],  # the later steps to which the run, having alarmed, was not exposed
            np.maximum(self._early - steps, 0),  # the early steps that it did not live
            steps <= self._early,  # an early alarm
        )
        shape = -1, self._branches, len(self._levels)
        by_trunk = np.array([(weight * measure).reshape(shape).mean(axis=1) for measure in measures])
        self._sums += by_trunk.sum(axis=1)
        self._squares += np.square(by_trunk[0]).sum(axis=0)
        self.trunks += by_trunk.shape[1]
        last = slice(self._branches - 1, None, self._branches)
        self._untilted.append((steps[last], outcomes.tilted_at[last] - 1))

    def ladder(self) -> Ladder:
        """Return the ARLs of the levels that the runs so far tell.

        An ARL is the steps survived early on, and then those at the settled rate. Where alarms are not rare within
        a window, the stretches before the tilts tell it better.
        """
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
                arl[level] = plain
                error[level] = plain_error
        known = np.isfinite(arl) & np.isfinite(error)
        rising = np.minimum.accumulate(arl[known][::-1])[::-1]
        return Ladder(self._levels[known], rising, error[known])


def _censored_mean(passages: np.ndarray, ends: np.ndarray) -> tuple[float, float]:
    """Kaplan and Meier's mean time to an alarm, with an exponential tail, and its relative error."""
    alarmed = (passages > 0) & (passages <= ends)
    if alarmed.sum() < _FEWEST_ALARMS:
        return math.inf, math.inf
    times = np.where(alarmed, passages, ends)
    order = np.lexsort((~alarmed, times))
    survival = np.cumprod(1 - alarmed[order] / np.arange(len(times), 0, -1))
    lived = np.diff(times[order], prepend=0) @ np.append(1, survival[:-1])
    return float(lived + survival[-1] * times.sum() / alarmed.sum()), float(alarmed.sum() ** -0.5)
