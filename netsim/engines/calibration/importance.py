"""Rare false alarms from runs with a planted change, and how long a detector remembers. See `ladder.py`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from netsim.engines.answers import FAIR
from netsim.engines.calibration.ladder import Ladder, Tally, time_to_alarm
from netsim.engines.runs import PILOT, TILTED, Job, Outcomes

Simulate = Callable[[Job, int], Outcomes]
Aim = Callable[[Ladder], float | None]  # the level that is wanted of a ladder, or None if that ends below it

_WINDOW = 10  # times as long as a false alarm takes to build up, on average,
_SHORTEST_WINDOW = 6  # and the least that a pilot may have had
_LONGEST_WINDOW = 10**7
_MEMORY = 2.5  # likewise
# By this a statistic may exceed the log of the odds. The weights are bounded only if it does not.
_SLACK = 0.5
_PILOT_TRUNKS, _FEWEST_TRUNKS, _BATCH = 60, 150, 16_000
_UNTILTED = 100  # tells the streams of that pilot from those of a calibration
FINER_WORK = 10  # times the usual work, at most, for a precision that was asked for


@dataclass(frozen=True)
class Pilot:
    job: Job  # with its window as the horizon
    level: float
    ladder: Ladder


class ImportanceSampler:
    """`job` is on a setup with no change."""

    def __init__(self, job: Job, simulate: Simulate) -> None:
        self._job, self._simulate = job, simulate
        self._setup, self._pace = job.setup, job.engine.pace

    def _first_window(self, level: float) -> int:
        setup = self._setup
        cycle = 3 * setup.watched.count / setup.policy.scored_per_step(setup.setting)
        return int(min(_WINDOW * (cycle / 2 + 3 * min(level, 50)) + 10, _LONGEST_WINDOW))

    def _runs(self, sets: str, levels: np.ndarray, window: int, trunks: int, *purpose: int) -> Outcomes:
        job = replace(
            self._job, levels=tuple(levels), horizon=window, tilted=sets, purpose=(TILTED, *purpose)
        )
        return self._simulate(job, trunks * self._pace.branches)

    def memory(self, threshold: float) -> int:
        """The steps after which the detector has all but forgotten how it started."""
        window = self._first_window(threshold)
        if not self._setup.believes_the_truth:
            return self._memory_unplanted(threshold, window)
        for attempt in range(4):
            outcomes = self._runs("watched", np.array([threshold]), window, _PILOT_TRUNKS, 0, attempt)
            taken = time_to_alarm(outcomes, window, 0)
            if taken is None and outcomes.alarmed.mean() > 0.5:  # false alarms come before most plantings
                return math.ceil(outcomes.steps.mean())
            if (taken and _SHORTEST_WINDOW * taken <= window) or 4 * window > _LONGEST_WINDOW:
                break
            window *= 4
        return math.ceil(_MEMORY * (taken or window / _WINDOW))

    def _memory_unplanted(self, threshold: float, window: int) -> int:
        """Under a wrong belief a planted run's weights mean nothing. So this goes by the cycle, the threshold and
        the readings' own memory; or by the false alarms, if they come sooner."""
        steps = math.ceil(_MEMORY * (window / _WINDOW + self._setup.world.source.memory))
        job = replace(self._job, levels=(threshold,), horizon=4 * steps, purpose=(PILOT, _UNTILTED))
        return min(steps, math.ceil(self._simulate(job, _PILOT_TRUNKS).steps.mean() / 2))

    def pilot(self, top: float, aim: Aim) -> Pilot | None:
        """Find the window, and roughly the level. None if planting is unsound here, or no quicker than waiting."""
        setup, levels = self._setup, np.linspace(0, top, 101)[1:]
        if not (setup.believes_the_truth and self._job.engine.can_tilt(setup)):
            return None
        # A plug-in may score the units, or the pairs or sensors within them.
        choices = (
            ["watched"]
            if setup.watched.sizes == {setup.setting.scorer.watch.core_size}
            else ["watched", "cores"]
        )
        window = self._first_window(top)
        for attempt in range(12):
            if window > min(math.exp(min(top, 40)) * 10, _LONGEST_WINDOW):
                break
            outcomes = self._runs(choices[0], levels, window, _PILOT_TRUNKS, 1, attempt)
            if outcomes.excess > _SLACK:
                if len(choices := choices[1:]) == 0:
                    break
                continue
            tally = Tally(levels, window, self._pace.branches)
            tally.add(outcomes)
            ladder = tally.ladder()
            level = aim(ladder) if len(ladder.levels) else None
            if level is None:
                window *= 3
                continue
            if ladder.arl_at(level) < 2 * window:
                break
            taken = time_to_alarm(outcomes, window, min(int(np.searchsorted(levels, level)), len(levels) - 1))
            if taken and _SHORTEST_WINDOW * taken <= window:
                window = min(math.ceil(_WINDOW * taken), int(ladder.arl_at(level) / 2)) + 10
                return Pilot(replace(self._job, horizon=window, tilted=choices[0]), level, ladder)
            window = math.ceil(_WINDOW * taken) if taken else 3 * window
        return None

    def _aims(self, relative_error: float | None) -> list[tuple[float, float]]:
        """Relative errors, each with how many times the usual work it is worth."""
        usual, *costly = self._pace.error_aims
        if relative_error == FAIR:
            return [usual, *((max(error, FAIR), work) for error, work in costly)]
        return [usual, *costly, *([(relative_error, FINER_WORK)] if relative_error else [])]

    def ladder(self, pilot: Pilot, aim: Aim, relative_error: float | None, margin: float) -> Ladder | None:
        """Up to `margin` above the pilot's level, with as many runs as the error at the aim calls for."""
        window, branches = pilot.job.horizon, self._pace.branches
        fine = np.linspace(max(pilot.level - 1, pilot.level / 2), pilot.level + margin, 60)
        levels = np.concatenate([np.linspace(0, fine[0], 31)[1:-1], fine])
        cost = self._job.step_cost
        trunk_steps = window * (0.5 + branches / _WINDOW) + branches * self._pace.run_steps / cost
        affordable = self._pace.calibration_steps / cost / trunk_steps
        tally, more, ladder = Tally(levels, window, branches), _FEWEST_TRUNKS, None
        while more > 0:
            outcomes = self._runs(
                pilot.job.tilted, levels, window, more, 2, round(100 * margin), tally.trunks
            )
            if outcomes.excess > _SLACK:
                return None
            tally.add(outcomes)
            ladder = tally.ladder()
            if not len(ladder.levels) or (level := aim(ladder)) is None:
                return self.ladder(pilot, aim, relative_error, 2 * margin) if 0 < margin < 4 else None
            needed = tally.trunks * ladder.error_at(level) ** 2  # for an error of 1, and so for any other
            if ladder.arl_at(level) < min(needed * trunk_steps, self._pace.arl_limit):
                return None  # as where a large change seldom just reaches a low threshold: waiting is quicker
            aims = self._aims(relative_error)
            trunks = max(min(needed / error**2, work * affordable) for error, work in aims)
            more = (
                math.ceil(min(1.05 * trunks - tally.trunks, 2 * tally.trunks, _BATCH // branches))
                if trunks > tally.trunks
                else 0
            )
        return ladder
