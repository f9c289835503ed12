"""Thresholds and ARLs by simulation."""

import math
from dataclasses import replace

import numpy as np

from netsim.engines.answers import FAIR, ROUGH, Threshold
from netsim.engines.calibration.importance import FINER_WORK, Aim, ImportanceSampler
from netsim.engines.calibration.ladder import Ladder
from netsim.engines.runs import CALIBRATION, PILOT, Job, Outcomes, simulate_all
from netsim.errors import InputError
from netsim.phrases import figure
from netsim.workers.pool import Pool

_FEWEST_RUNS = 100
_BATCH = 20_000  # runs whose passages are held at once
_MARGIN = 0.6  # by which a pilot's level may be too low
_HIGHEST = 250.0  # threshold: beyond it the odds would not be numbers


class DeadNetwork(InputError):
    """Its runs end before any alarm, so it has no ARL."""


class Calibration:
    """By planted runs where that is sound and quicker, otherwise by waiting for false alarms.

    `job` is on a setup with no change. `relative_error` is the relative error wanted of the ARL, if any is.
    """

    def __init__(self, job: Job, pool: Pool, relative_error: float | None = None) -> None:
        self._job, self._pool, self._relative_error = replace(job, traffic=False), pool, relative_error
        self._setup, self._pace = job.setup, job.engine.pace
        self._sampler = ImportanceSampler(self._job, self._checked)

    def memory(self, threshold: float) -> int:
        return self._sampler.memory(threshold)

    def threshold_for(self, arl: float) -> Threshold:
        def aim(ladder: Ladder) -> float | None:
            return ladder.level_for(arl) if ladder.arl[-1] >= arl else None

        setup = self._setup
        # A statistic that the odds bound is safe at the second, since their sum less P·n is a martingale.
        safe = setup.policy.safe_threshold(setup.setting, arl) or math.log(
            max(setup.watched.count, setup.setting.cores.count) * arl
        )
        if (ladder := self._by_importance(safe + 1, aim, _MARGIN)) and ladder.arl[0] < arl:
            return _found(ladder, arl)
        if arl > self._pace.arl_limit:
            raise self._too_long("detector.arl", arl)
        return self._search(arl)

    def arl_of(self, threshold: float) -> Threshold:
        def aim(ladder: Ladder) -> float | None:
            return threshold if ladder.levels[-1] >= threshold else None

        if threshold < _HIGHEST and (ladder := self._by_importance(threshold, aim, 0.0)):
            return ladder.read_off(threshold)
        limit = self._pace.arl_limit
        for reach in [limit / 10**k for k in range(int(math.log10(limit / 1e3)), -1, -1)]:
            if self._pilot(reach, 0) >= threshold:
                return self._ladder(threshold, reach, reach, 0).read_off(threshold)
        raise self._too_long("detector.threshold", limit)

    def _by_importance(self, top: float, aim: Aim, margin: float) -> Ladder | None:
        pilot = self._sampler.pilot(top, aim)
        if pilot is None:
            return None
        return (
            pilot.ladder
            if self._relative_error == ROUGH
            else self._sampler.ladder(pilot, aim, self._relative_error, margin)
        )

    def _too_long(self, key: str, arl: float) -> InputError:
        return InputError(
            f"{key}: this ARL ({figure(arl)} or more) can be found here only by waiting for false alarms, and the "
            f"limit for that is {figure(self._pace.arl_limit)}. Ask for less, or give detector.threshold to `estimate`."
        )

    def _simulate(self, levels: np.ndarray, horizon: float, runs: int, *purpose: int) -> Outcomes:
        return self._checked(
            replace(self._job, levels=tuple(levels), horizon=math.ceil(horizon), purpose=purpose), runs
        )

    def _checked(self, job: Job, runs: int) -> Outcomes:
        outcomes = simulate_all(job, runs, self._pool, "calibrating")
        if outcomes.endings:
            if self._setup.network is None:
                raise InputError(
                    f"detector.arl: no threshold can be calibrated, because {outcomes.endings[0]}. Make "
                    "baseline.source yield rows without end, or give detector.threshold."
                )
            raise DeadNetwork(
                f"network: no threshold can be calibrated, because {outcomes.endings[0]}. "
                "Mend the network, or give detector.gamma or detector.threshold."
            )
        return outcomes

    def _runs(self, steps: float, relative_error: float | None = None) -> int:
        affordable = self._pace.calibration_steps / steps / self._job.step_cost
        usual = int(np.clip(affordable, _FEWEST_RUNS, self._pace.most_runs))
        if self._relative_error == ROUGH:
            return _FEWEST_RUNS
        if relative_error is None or relative_error == FAIR:
            return usual
        # A time to a false alarm is nearly exponential, so its deviation is about its mean.
        return max(usual, int(min(relative_error**-2, FINER_WORK * affordable)))

    def _pilot(self, steps: float, attempt: int) -> float:
        """The median of the highest statistic in `steps` steps: as a threshold, its ARL is near steps / log 2."""
        levels = np.geomspace(1e-3, 1e5, 2000)
        passage = self._simulate(levels, steps, self._runs(steps) // 20 + 30, PILOT, attempt).passage
        return float(levels[min(int(np.median((passage > 0).sum(axis=1))), len(levels) - 1)])

    def _ladder(self, top: float, typical: float, most: float, attempt: int) -> Ladder:
        runs, levels = self._runs(typical, self._relative_error), np.linspace(0, top, 201)[1:]
        total, squares = np.zeros((2, len(levels)))
        for done in range(0, runs, _BATCH):
            path = (attempt, done) if done else (attempt,)
            lengths = self._simulate(
                levels, 40 * most, min(_BATCH, runs - done), CALIBRATION, *path
            ).lengths()
            total += lengths.sum(axis=0)
            squares += np.square(lengths, dtype=float).sum(axis=0)
        arl = total / runs
        return Ladder(levels, arl, np.sqrt(np.maximum(squares / runs - arl**2, 0) / (runs - 1)) / arl)

    def _search(self, arl: float) -> Threshold:
        for attempt in range(8):
            steps = arl * 2**attempt
            ladder = self._ladder(self._pilot(steps, attempt), arl, steps, attempt)
            if ladder.arl[0] > 1.1 * arl:
                raise InputError(
                    f"detector.arl: even a threshold near 0 gives an ARL of {ladder.arl[0]:.3g}. Ask for more."
                )
            if ladder.arl[-1] < arl:
                continue
            return _found(ladder, arl)
        raise InputError(
            f"detector.arl: no threshold reaches an ARL of {figure(arl)}. Check the policy's statistic."
        )


def _found(ladder: Ladder, arl: float) -> Threshold:
    above = int(np.searchsorted(ladder.arl, arl))
    gap = ladder.levels[above] - ladder.levels[above - 1]
    if above and ladder.arl[above] < max(1.25, math.exp(2.5 * gap)) * ladder.arl[above - 1]:
        return ladder.read_off(ladder.level_for(arl))
    found = ladder.read_off(float(ladder.levels[above]))
    note = f"The ARL rises in jumps, and the first at or above {figure(arl)} is {figure(found.arl)}."
    return replace(found, warnings=[note])
