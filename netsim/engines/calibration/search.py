"""The threshold for an ARL, and the ARL of a threshold, by simulation."""

import math
from dataclasses import replace

import numpy as np

from netsim.engines.answers import FAIR, ROUGH, Threshold
from netsim.engines.calibration.importance import FINER_WORK, Aim, ImportanceSampler
from netsim.engines.calibration.ladder import Ladder
from netsim.engines.jobs import CALIBRATION, PILOT, Job
from netsim.engines.outcomes import Outcomes
from netsim.engines.runs import simulate_all
from netsim.errors import InputError
from netsim.phrases import figure
from netsim.workers.pool import Pool

_FEWEST_RUNS = 100
_BATCH = 20_000  # runs whose passages are held at once
_MARGIN = 0.6  # by which a pilot's level may be too low
_HIGHEST = 250.0  # threshold: beyond it the odds would not be numbers
_RUNGS = 200  # of a ladder that is found by waiting
_LONGEST_WAIT = 40  # times the ARL expected, which a run outlasts with the chance e⁻⁴⁰
_MOST_DOUBLINGS = 8  # of the pilot's length, while its ladder ends below the ARL wanted


class DeadNetwork(InputError):
    """The network's runs end before any alarm, so it has no ARL."""


class Calibration:
    """Finds ARLs by importance sampling where that is sound and quicker, and otherwise by waiting for false alarms.

    `job` is on a setup with no change. `relative_error` is the one wanted of the ARL, if any is.
    """

    def __init__(self, job: Job, pool: Pool, relative_error: float | None = None) -> None:
        self._job = replace(job, traffic=False)
        self._pool = pool
        self._relative_error = relative_error
        self._setup = job.setup
        self._pace = job.engine.pace
        self._sampler = ImportanceSampler(self._job, self._checked)

    def memory(self, threshold: float) -> int:
        """Return the steps after which the detector has all but forgotten how it started."""
        return self._sampler.memory(threshold)

    def threshold_for(self, arl: float) -> Threshold:
        """Return the threshold whose ARL is so many steps."""

        def aim(ladder: Ladder) -> float | None:
            return ladder.level_for(arl) if ladder.arl[-1] >= arl else None

        ladder = self._by_importance(self._safe_threshold(arl) + 1, aim, _MARGIN)
        if ladder and ladder.arl[0] < arl:
            return _threshold_on(ladder, arl)
        if arl > self._pace.arl_limit:
            raise self._too_long("detector.arl", arl)
        return self._by_waiting(arl)

    def arl_of(self, threshold: float) -> Threshold:
        """Return this threshold with its ARL."""

        def aim(ladder: Ladder) -> float | None:
            return threshold if ladder.levels[-1] >= threshold else None

        if threshold < _HIGHEST and (ladder := self._by_importance(threshold, aim, 0.0)):
            return ladder.read_off(threshold)
        # Try pilots of a thousand steps or so, then ten times as long, until one reaches the threshold.
        limit = self._pace.arl_limit
        for power in reversed(range(int(math.log10(limit / 1e3)) + 1)):
            steps = limit / 10**power
            if self._pilot(steps, 0) >= threshold:
                return self._ladder(threshold, steps, steps, 0).read_off(threshold)
        raise self._too_long("detector.threshold", limit)

    def _safe_threshold(self, arl: float) -> float:
        """A threshold whose ARL is no less than this."""
        setup = self._setup
        if proved := setup.policy.safe_threshold(setup.setting, arl):
            return proved
        # A statistic that the odds of P sets bound is safe at log(P · ARL), since their sum less P·n is a martingale.
        return math.log(max(setup.watched.count, setup.setting.cores.count) * arl)

    def _by_importance(self, top: float, aim: Aim, margin: float) -> Ladder | None:
        pilot = self._sampler.pilot(top, aim)
        if pilot is None:
            return None
        if self._relative_error == ROUGH:
            return pilot.ladder
        return self._sampler.ladder(pilot, aim, self._relative_error, margin)

    def _by_waiting(self, arl: float) -> Threshold:
        for attempt in range(_MOST_DOUBLINGS):
            steps = arl * 2**attempt
            ladder = self._ladder(self._pilot(steps, attempt), arl, steps, attempt)
            if ladder.arl[0] > 1.1 * arl:
                raise InputError(
                    f"detector.arl: even a threshold near 0 gives an ARL of {ladder.arl[0]:.3g}. Ask for more."
                )
            if ladder.arl[-1] >= arl:
                return _threshold_on(ladder, arl)
        raise InputError(
            f"detector.arl: no threshold reaches an ARL of {figure(arl)}. Check the policy's statistic."
        )

    def _pilot(self, steps: float, attempt: int) -> float:
        """The median of the highest statistic in `steps` steps: as a threshold, its ARL is near steps / log 2."""
        levels = np.geomspace(1e-3, 1e5, 2000)
        passage = self._simulate(levels, steps, self._runs(steps) // 20 + 30, PILOT, attempt).passage
        levels_passed = int(np.median((passage > 0).sum(axis=1)))
        return float(levels[min(levels_passed, len(levels) - 1)])

    def _ladder(self, top: float, typical: float, longest: float, attempt: int) -> Ladder:
        """Wait for false alarms at levels up to `top`, whose ARL is about `typical` and not far above `longest`."""
        runs = self._runs(typical, self._relative_error)
        levels = np.linspace(0, top, _RUNGS + 1)[1:]
        total = np.zeros(_RUNGS)
        squares = np.zeros(_RUNGS)
        for done in range(0, runs, _BATCH):
            path = (attempt, done) if done else (attempt,)
            batch = self._simulate(
                levels, _LONGEST_WAIT * longest, min(_BATCH, runs - done), CALIBRATION, *path
            )
            lengths = batch.lengths()
            total += lengths.sum(axis=0)
            squares += np.square(lengths, dtype=float).sum(axis=0)
        arl = total / runs
        error = np.sqrt(np.maximum(squares / runs - arl**2, 0) / (runs - 1))
        return Ladder(levels, arl, error / arl)

    def _runs(self, steps: float, relative_error: float | None = None) -> int:
        """How many runs of about so many steps to make."""
        if self._relative_error == ROUGH:
            return _FEWEST_RUNS
        affordable = self._pace.calibration_steps / steps / self._job.step_cost
        usual = int(np.clip(affordable, _FEWEST_RUNS, self._pace.most_runs))
        if relative_error is None or relative_error == FAIR:
            return usual
        # A time to a false alarm is nearly exponential, so its deviation is about its mean.
        return max(usual, int(min(relative_error**-2, FINER_WORK * affordable)))

    def _simulate(self, levels: np.ndarray, horizon: float, runs: int, *purpose: int) -> Outcomes:
        job = replace(self._job, levels=tuple(levels), horizon=math.ceil(horizon), purpose=purpose)
        return self._checked(job, runs)

    def _checked(self, job: Job, runs: int) -> Outcomes:
        """Make the runs, and refuse to calibrate if any was cut short."""
        outcomes = simulate_all(job, runs, self._pool, "calibrating")
        if not outcomes.endings:
            return outcomes
        if self._setup.network is None:
            raise InputError(
                f"detector.arl: no threshold can be calibrated, because {outcomes.endings[0]}. Make "
                "baseline.source yield rows without end, or give detector.threshold."
            )
        raise DeadNetwork(
            f"network: no threshold can be calibrated, because {outcomes.endings[0]}. "
            "Mend the network, or give detector.gamma or detector.threshold."
        )

    def _too_long(self, key: str, arl: float) -> InputError:
        return InputError(
            f"{key}: this ARL ({figure(arl)} or more) can be found here only by waiting for false alarms, and the "
            f"limit for that is {figure(self._pace.arl_limit)}. Ask for less, or give detector.threshold to `estimate`."
        )


def _threshold_on(ladder: Ladder, arl: float) -> Threshold:
    """Interpolate between the two rungs round this ARL; or take the upper one, if the ARL jumps between them."""
    above = int(np.searchsorted(ladder.arl, arl))
    gap = ladder.levels[above] - ladder.levels[above - 1]
    # The ARL rises about as e^level, and this allows for its noise.
    smooth_rise = max(1.25, math.exp(2.5 * gap))
    if above and ladder.arl[above] < smooth_rise * ladder.arl[above - 1]:
        return ladder.read_off(ladder.level_for(arl))
    found = ladder.read_off(float(ladder.levels[above]))
    note = f"The ARL rises in jumps, and the first at or above {figure(arl)} is {figure(found.arl)}."
    return replace(found, warnings=[note])
