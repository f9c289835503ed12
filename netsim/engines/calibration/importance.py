"""Rare false alarms by importance sampling, and how long a detector remembers. `ladder.py` has the weights.

Each run is tilted: within a window of steps, it gets one of the changes that the detector watches for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from netsim.engines.answers import FAIR
from netsim.engines.calibration.ladder import Ladder, Tally, time_to_alarm
from netsim.engines.jobs import PILOT, TILTED, Job
from netsim.engines.outcomes import Outcomes

Simulate = Callable[[Job, int], Outcomes]
Aim = Callable[[Ladder], float | None]  # the level that is wanted of a ladder, or None if that ends below it

# In times the mean steps that a false alarm takes to build up:
_WINDOW = 10
_SHORTEST_WINDOW = 6  # that a pilot may have had
_MEMORY = 2.5

_LONGEST_WINDOW = 10**7  # steps
# By this a statistic may exceed the log of the odds. The weights are bounded only if it does not.
_SLACK = 0.5
_PILOT_TRUNKS = 60
_FEWEST_TRUNKS = 150
_BATCH = 16_000  # runs whose passages are held at once
_WIDEST_MARGIN = 4  # above the pilot's level, beyond which the pilot is not to be trusted
FINER_WORK = 10  # times the usual work, at most, for a precision that was asked for

# What tilted runs are for, which tells their random streams apart.
_FOR_MEMORY, _FOR_PILOT, _FOR_LADDER = range(3)
_UNTILTED = 100  # tells the streams of a pilot for the memory from those of a calibration's


@dataclass(frozen=True)
class Pilot:
    """A first look: the job whose horizon is a good window, and roughly the level that is aimed at."""

    job: Job
    level: float
    ladder: Ladder


class ImportanceSampler:
    """Makes ladders of ARLs from tilted runs. `job` is on a setup with no change."""

    def __init__(self, job: Job, simulate: Simulate) -> None:
        self._job = job
        self._simulate = simulate
        self._setup = job.setup
        self._pace = job.engine.pace

    def _first_window(self, level: float) -> int:
        """A guess: an alarm takes half a cycle of three-step visits, and three steps for each unit of level."""
        setup = self._setup
        cycle = 3 * setup.watched.count / setup.policy.scored_per_step(setup.setting)
        return int(min(_WINDOW * (cycle / 2 + 3 * min(level, 50)) + 10, _LONGEST_WINDOW))

    def _runs(self, sets: str, levels: np.ndarray, window: int, trunks: int, *purpose: int) -> Outcomes:
        job = replace(
            self._job, levels=tuple(levels), horizon=window, tilted=sets, purpose=(TILTED, *purpose)
        )
        return self._simulate(job, trunks * self._pace.branches)

    def memory(self, threshold: float) -> int:
        """Return the steps after which the detector has all but forgotten how it started."""
        window = self._first_window(threshold)
        if not self._setup.believes_the_truth:
            return self._memory_under_wrong_belief(threshold, window)
        for attempt in range(4):
            outcomes = self._runs(
                "watched", np.array([threshold]), window, _PILOT_TRUNKS, _FOR_MEMORY, attempt
            )
            build_up = time_to_alarm(outcomes, window, 0)
            if build_up is None and outcomes.alarmed.mean() > 0.5:  # false alarms come before most tilts
                return math.ceil(outcomes.steps.mean())
            if _is_long_enough(window, build_up) or 4 * window > _LONGEST_WINDOW:
                break
            window *= 4
        return math.ceil(_MEMORY * (build_up or window / _WINDOW))

    def _memory_under_wrong_belief(self, threshold: float, window: int) -> int:
        """A tilted run's weights then mean nothing. So this goes by the cycle, the threshold and the readings' own
        memory; or by the false alarms, if they come sooner."""
        steps = math.ceil(_MEMORY * (window / _WINDOW + self._setup.world.source.memory))
        job = replace(self._job, levels=(threshold,), horizon=4 * steps, purpose=(PILOT, _UNTILTED))
        return min(steps, math.ceil(self._simulate(job, _PILOT_TRUNKS).steps.mean() / 2))

    def pilot(self, top: float, aim: Aim) -> Pilot | None:
        """Find the window, and roughly the level below `top` that is aimed at.

        Return None if importance sampling is unsound here, or no quicker than waiting for false alarms.
        """
        setup = self._setup
        if not (setup.believes_the_truth and self._job.engine.can_tilt(setup)):
            return None
        # A plug-in may score the units, or the pairs or sensors within them. The odds must be of the same sets.
        sets_to_try = ["watched"]
        if setup.watched.sizes != {setup.setting.scorer.watch.core_size}:
            sets_to_try.append("cores")
        levels = np.linspace(0, top, 101)[1:]
        longest_useful = min(math.exp(min(top, 40)) * 10, _LONGEST_WINDOW)  # about the ARL at `top`
        window = self._first_window(top)
        for attempt in range(12):
            if window > longest_useful or not sets_to_try:
                return None
            outcomes = self._runs(sets_to_try[0], levels, window, _PILOT_TRUNKS, _FOR_PILOT, attempt)
            if outcomes.excess > _SLACK:
                del sets_to_try[0]
                continue
            tally = Tally(levels, window, self._pace.branches)
            tally.add(outcomes)
            ladder = tally.ladder()
            level = _aimed_level(ladder, aim)
            if level is None:
                window *= 3
                continue
            arl = ladder.arl_at(level)
            if arl < 2 * window:
                return None
            build_up = time_to_alarm(
                outcomes, window, min(int(np.searchsorted(levels, level)), len(levels) - 1)
            )
            if not build_up:
                window *= 3
            elif not _is_long_enough(window, build_up):
                window = math.ceil(_WINDOW * build_up)
            else:
                window = min(math.ceil(_WINDOW * build_up), int(arl / 2)) + 10
                return Pilot(replace(self._job, horizon=window, tilted=sets_to_try[0]), level, ladder)
        return None

    def ladder(self, pilot: Pilot, aim: Aim, relative_error: float | None, margin: float) -> Ladder | None:
        """Return a ladder up to `margin` above the pilot's level, from as many runs as the error at the aim needs.

        Return None if the runs show importance sampling to be unsound after all, or waiting to be quicker.
        """
        window = pilot.job.horizon
        branches = self._pace.branches
        fine = np.linspace(max(pilot.level - 1, pilot.level / 2), pilot.level + margin, 60)
        levels = np.concatenate([np.linspace(0, fine[0], 31)[1:-1], fine])
        cost = self._job.step_cost
        trunk_steps = window * (0.5 + branches / _WINDOW) + branches * self._pace.run_steps / cost
        affordable = self._pace.calibration_steps / cost / trunk_steps
        tally = Tally(levels, window, branches)
        more = _FEWEST_TRUNKS
        while True:
            outcomes = self._runs(
                pilot.job.tilted, levels, window, more, _FOR_LADDER, round(100 * margin), tally.trunks
            )
            if outcomes.excess > _SLACK:
                return None
            tally.add(outcomes)
            ladder = tally.ladder()
            level = _aimed_level(ladder, aim)
            if level is None:
                may_widen = 0 < margin < _WIDEST_MARGIN
                return self.ladder(pilot, aim, relative_error, 2 * margin) if may_widen else None
            variance = tally.trunks * ladder.error_at(level) ** 2  # relative, of one trunk
            if ladder.arl_at(level) < min(variance * trunk_steps, self._pace.arl_limit):
                return None  # as where a large change seldom just reaches a low threshold: waiting is quicker
            wanted = max(
                min(variance / error**2, work * affordable) for error, work in self._aims(relative_error)
            )
            if wanted <= tally.trunks:
                return ladder
            # A little more than seems needed, so that this is likely the last round; but the variance is rough.
            more = math.ceil(min(1.05 * wanted - tally.trunks, 2 * tally.trunks, _BATCH // branches))

    def _aims(self, relative_error: float | None) -> list[tuple[float, float]]:
        """Relative errors, each with how many times the usual work it is worth."""
        usual, *costly = self._pace.error_aims
        if relative_error == FAIR:
            return [usual, *((max(error, FAIR), work) for error, work in costly)]
        if relative_error:
            return [usual, *costly, (relative_error, FINER_WORK)]
        return [usual, *costly]


def _is_long_enough(window: int, build_up: float | None) -> bool:
    return bool(build_up and _SHORTEST_WINDOW * build_up <= window)


def _aimed_level(ladder: Ladder, aim: Aim) -> float | None:
    return aim(ladder) if len(ladder.levels) else None
