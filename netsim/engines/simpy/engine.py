"""The SimPy engine, which runs any detector that is told its baseline."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from netsim.detect.finding import LookBack, must_look_back
from netsim.detect.incidents import Alarm
from netsim.detect.policy import Policy
from netsim.engines.runs import MAIN, NEVER_STEADY, Job, Outcomes
from netsim.engines.simpy.deploy import SPEED, Deployment, told_center, told_deployment
from netsim.engines.simpy.tilted import Odds, TiltedField, sets_of
from netsim.engines.simulator import Pace, Simulator
from netsim.errors import InputError
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.topology import Unit

if TYPE_CHECKING:
    from netsim.network.mesh import OnChange

_MOST_ATTEMPTS = 5_000  # of one run to last until a steady change


class SimpyEngine(Simulator):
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
        """Counts have no law given their neighbours that could be drawn here."""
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
    """The runs numbered from `start`, one per change, up to any that is interrupted."""
    parts = [Outcomes(np.zeros((0, len(job.levels)), np.int64), np.zeros(0, int), np.zeros(0, bool))]
    for run, change in enumerate(changes, start):
        try:
            parts.append(one_run(run, change))
        except InterruptedError:
            break
    return Outcomes.joined(parts)


def _steady_run(job: Job, run: int, change: Change, stop: np.ndarray) -> Outcomes:
    """The change comes after a few memories, at a time spread so smoothly that no part of a cycle is favoured."""
    spent, traffic = 0, None
    for attempt in range(_MOST_ATTEMPTS):
        purpose = (*job.purpose, attempt)
        shares = stream(job.setup.scenario.spec.seed, "plants", *purpose, run).random(3)
        time = int(job.memory * (1 + shares.sum()))
        found = _run(replace(job, horizon=time + job.horizon, purpose=purpose), run, change, stop, None, time)
        spent += int(found.steps[0])
        traffic = found.traffic + traffic if traffic and found.traffic else found.traffic
        if found.steps[0] > time or not found.alarmed[0]:
            passage = np.where(found.passage > 0, found.passage - time, 0)
            return replace(
                found, passage=passage, steps=np.maximum(found.steps - time, 0), spent=spent, traffic=traffic
            )
    raise InputError(NEVER_STEADY)


def _run(
    job: Job, run: int, change: Change, stop: np.ndarray, tilt: Sequence[float] | None, steady_at: int = 0
) -> Outcomes:
    setup, path = job.setup, (*job.purpose, run)
    levels = [*job.levels, np.nan]  # nothing reaches NaN
    # Only an alarm that has arrived reaches the threshold.
    below_threshold = math.nextafter(job.levels[-1], 0)
    passage: list[int] = []
    mean_odds: list[float] = []
    suspects: Unit = ()
    world = replace(setup.world, change_time=steady_at) if steady_at else setup.world
    rng, odds = stream(setup.scenario.spec.seed, "readings", *path), None
    witness = LookBack(setup.setting, setup.polls)
    looks_back = job.isolating and must_look_back(setup.policy, setup.setting)
    if tilt:
        odds = Odds(setup, sets := sets_of(setup, job.tilted))

    def climb(
        step: int, unit: Unit, readings: Sequence[float], policy: Policy, alarms: Sequence[Alarm]
    ) -> None:
        nonlocal suspects
        if looks_back:
            witness.seen.append((step, unit, readings))
        if odds:
            odds.note(step, unit, readings, policy.statistic)
        if alarms:  # one that took some steps to arrive would have taken as long at a lower level
            passage[:] = [min(earlier + step - alarms[0].step, step) for earlier in passage]
        reached = job.levels[-1] if alarms else min(policy.statistic, below_threshold)
        while reached >= levels[len(passage)] and (alarms or step > steady_at):
            passage.append(step)
            mean_odds.append(odds.mean(step) if odds else 0.0)
            suspects = alarms[0].finding.unit if alarms else tuple(policy.suspect) or unit
        if not step % 64 and stop[0]:
            raise InterruptedError

    field = TiltedField(setup, sets, tilt, rng) if tilt else world.field(change, rng)
    deployment = Deployment(setup, path, told_center(setup, path, job.levels[-1]), field, job.horizon)
    deployment.run([climb])
    center, mesh, missed = deployment.center, deployment.mesh, [0] * (len(job.levels) - len(passage))
    found = Outcomes(
        np.array([passage + missed], np.int64),
        np.array([center.steps]),
        np.array([bool(suspects) and world.affects(change, suspects, center.steps)]),
        mesh.traffic(center.steps) if mesh and job.traffic else None,
        [center.ended] if center.ended else [],
    )
    if job.isolating:
        is_wanted = found.alarmed[0] and center.steps > steady_at
        found.suspects = [tuple(sorted(suspects))]
        found.faulty = np.array([witness.faulty(suspects) if is_wanted else -1])
    if odds:
        found.odds, found.excess = np.array([[*mean_odds, *missed]]), odds.excess
    return found
