"""The SimPy engine, which runs any detector that is told its baseline."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from netsim.detect.finding import LookBack, must_look_back
from netsim.detect.incidents import Alarm
from netsim.detect.policy import Policy
from netsim.engines.jobs import MAIN, NEVER_STEADY, Job, Pace
from netsim.engines.outcomes import Outcomes
from netsim.engines.simpy.deploy import SPEED, STEPS_PER_LOOK, Deployment, told_center, told_deployment
from netsim.engines.simpy.tilted import Odds, TiltedField, sets_of
from netsim.engines.simulator import Simulator
from netsim.errors import InputError
from netsim.network.deployment import Observer
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.fields import Field
from netsim.world.topology import Unit

if TYPE_CHECKING:
    from netsim.network.mesh import OnChange

_MOST_ATTEMPTS = 5_000  # of one run to last until a steady change


class SimpyEngine(Simulator):
    """Runs the sensors, the radio and the fusion center as SimPy processes, with the policy in Python."""

    name = "simpy"
    pace = Pace(
        threads=False,
        speed=SPEED,
        horizon=10**6,
        block_steps=1e4,
        block_runs=25,
        calibration_steps=2e5,
        curve_steps=2e5,
        most_runs=1_000,
        run_steps=20,
        branches=1,
        error_aims=((0.03, 1), (0.045, 30)),
        use_steps=8e3,
        arl_limit=2e5,
    )

    @staticmethod
    def is_meant_for(setup: Setup) -> bool:
        return setup.trainee is None

    def deployment(self, change: Change, threshold: float, on_change: "OnChange | None" = None) -> Deployment:
        return told_deployment(self.setup, (MAIN, 0), change, threshold, self.longest_run, on_change)

    @staticmethod
    def can_tilt(setup: Setup) -> bool:
        """Whether importance sampling can be used. Dependent counts have no law given each other to draw from."""
        baseline = setup.world.baseline
        if baseline.dependence and baseline.marginal and baseline.marginal.discrete:
            return setup.policy.most_read(setup.setting) == 1
        return Simulator.can_tilt(setup)

    @staticmethod
    def block(job: Job, start: int, changes: Sequence[Change], stop: np.ndarray) -> Outcomes:
        tilts = job.tilts(start, len(changes)).tolist()

        def one_run(run: int, change: Change) -> Outcomes:
            if job.memory:
                return _steady_run(job, run, change, stop)
            return _run(job, run, change, stop, tilts[run - start] if tilts else None)

        return block_of(job, start, changes, one_run)


def block_of(
    job: Job, start: int, changes: Sequence[Change], one_run: Callable[[int, Change], Outcomes]
) -> Outcomes:
    """Make the runs numbered from `start`, one per change, up to any that is interrupted."""
    parts = [Outcomes(np.zeros((0, len(job.levels)), np.int64), np.zeros(0, int), np.zeros(0, bool))]
    for run, change in enumerate(changes, start):
        try:
            parts.append(one_run(run, change))
        except InterruptedError:
            break
    return Outcomes.joined(parts)


def _steady_run(job: Job, run: int, change: Change, stop: np.ndarray) -> Outcomes:
    """The change comes after a few memories, at a time spread so smoothly that no part of a cycle is favoured."""
    spent = 0
    traffic = None
    for attempt in range(_MOST_ATTEMPTS):
        purpose = (*job.purpose, attempt)
        shares = stream(job.setup.scenario.spec.seed, "plants", *purpose, run).random(3)
        time = int(job.memory * (1 + shares.sum()))
        found = _run(replace(job, horizon=time + job.horizon, purpose=purpose), run, change, stop, None, time)
        spent += int(found.steps[0])
        traffic = found.traffic + traffic if traffic and found.traffic else found.traffic
        alarmed_too_soon = found.alarmed[0] and found.steps[0] <= time
        if not alarmed_too_soon:
            passage = np.where(found.passage > 0, found.passage - time, 0)
            steps = np.maximum(found.steps - time, 0)
            return replace(found, passage=passage, steps=steps, spent=spent, traffic=traffic)
    raise InputError(NEVER_STEADY)


class _Passages:
    """Observes a run, and notes the step at which its statistic first reaches each of some rising levels.

    The last level is the threshold, and only an alarm that has arrived at the center reaches it. Until `first_step`
    nothing else counts.
    """

    def __init__(self, levels: Sequence[float], first_step: int, odds: Odds | None, stop: np.ndarray) -> None:
        self._threshold = levels[-1]
        self._below_threshold = math.nextafter(levels[-1], 0)
        self._levels = [*levels, math.nan]  # nothing reaches NaN, so there is always a next level
        self._first_step = first_step
        self._odds = odds
        self._stop = stop
        self.steps: list[int] = []  # for each level reached
        self.mean_odds: list[float] = []  # at those steps, in a tilted run
        self.suspects: Unit = ()  # at the last of them

    def note(
        self, step: int, unit: Unit, readings: Sequence[float], policy: Policy, alarms: Sequence[Alarm]
    ) -> None:
        if self._odds:
            self._odds.note(step, unit, readings, policy.statistic)
        if alarms:
            # An alarm that took some steps to arrive would have taken as long at a lower level.
            journey = step - alarms[0].step
            self.steps = [min(earlier + journey, step) for earlier in self.steps]
            self._reach(self._threshold, step, alarms[0].finding.unit)
        elif policy.statistic >= self._levels[len(self.steps)] and step >= self._first_step:
            self._reach(min(policy.statistic, self._below_threshold), step, tuple(policy.suspect) or unit)
        if step % STEPS_PER_LOOK == 0 and self._stop[0]:
            raise InterruptedError

    def _reach(self, height: float, step: int, suspects: Unit) -> None:
        while height >= self._levels[len(self.steps)]:
            self.steps.append(step)
            self.mean_odds.append(self._odds.mean(step) if self._odds else 0.0)
            self.suspects = suspects


def _run(
    job: Job, run: int, change: Change, stop: np.ndarray, tilt: Sequence[float] | None, steady_at: int = 0
) -> Outcomes:
    """Make one run: with the change, which comes after `steady_at` steps if that is given, or else with a tilt."""
    setup = job.setup
    path = (*job.purpose, run)
    world = replace(setup.world, change_time=steady_at) if steady_at else setup.world
    rng = stream(setup.scenario.spec.seed, "readings", *path)
    odds = None
    if tilt:
        sets = sets_of(setup, job.tilted)
        odds = Odds(setup, sets)
        field: Field = TiltedField(setup, sets, tilt, rng)
    else:
        field = world.field(change, rng)

    passages = _Passages(job.levels, steady_at + 1, odds, stop)
    observers: list[Observer] = [passages.note]
    look_back = LookBack(setup.setting, setup.polls)
    if job.isolating and must_look_back(setup.policy, setup.setting):
        observers.append(
            lambda step, unit, readings, policy, alarms: look_back.seen.append((step, unit, readings))
        )
    deployment = Deployment(setup, path, told_center(setup, path, job.levels[-1]), field, job.horizon)
    deployment.run(observers)

    steps = deployment.center.steps
    suspects = passages.suspects
    not_reached = [0] * (len(job.levels) - len(passages.steps))
    found = Outcomes(
        passage=np.array([passages.steps + not_reached], np.int64),
        steps=np.array([steps]),
        located=np.array([bool(suspects) and world.affects(change, suspects, steps)]),
        traffic=deployment.traffic() if job.traffic else None,
        endings=deployment.endings,
    )
    if job.isolating:
        has_detected = found.alarmed[0] and steps > steady_at
        found.suspects = [tuple(sorted(suspects))]
        found.faulty = np.array([look_back.faulty(suspects) if has_detected else -1])
    if odds:
        found.odds = np.array([[*passages.mean_odds, *not_reached]])
        found.excess = odds.excess
    return found
