"""SimPy runs of a trained detector. Each block of runs has a training of its own, from the same source."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from netsim.detect.incidents import Alarm
from netsim.detect.policy import Policy
from netsim.engines.answers import Threshold
from netsim.engines.jobs import MAIN, QUIET, Job
from netsim.engines.outcomes import Outcomes
from netsim.engines.quiet import Quiet
from netsim.engines.runs import simulate_all
from netsim.engines.simpy.deploy import STEPS_PER_LOOK, Deployment
from netsim.engines.simpy.engine import SimpyEngine, block_of
from netsim.engines.simulator import Simulator
from netsim.network.deployment import Ending, never
from netsim.scenario import variants
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.fields import RowField
from netsim.world.sources.source import cut
from netsim.world.topology import Unit

if TYPE_CHECKING:
    from netsim.network.mesh import OnChange
    from netsim.training.model import Model

_TRAININGS = 20  # whose scatter gives the error to about a sixth
_LONGEST_DELAY = 10_000  # steps. A trained detector may never find a fault, and seldom finds one so late
_ALARMS_SOUGHT = 30  # that the quiet steps would hold at the rate asked
_FEWEST_QUIET = 20_000  # steps
_MOST_QUIET = 400_000  # steps, which take some ten seconds
_PILOT_SAVES = 4  # the factor by which a pilot may make fewer


class TrainedEngine(Simulator):
    """SimPy for a detector that is trained on modelled readings.

    Its threshold is the policy's nominal one. Training sets every other limit by the scenario's dial.
    """

    name = SimpyEngine.name
    pace = replace(SimpyEngine.pace, trainings=_TRAININGS, most_runs=400)

    @staticmethod
    def is_meant_for(setup: Setup) -> bool:
        return setup.trainee is not None and not setup.world.is_logged

    @property
    def longest_run(self) -> int:
        setup = self.setup
        if setup.scenario.spec.horizon:
            return setup.scenario.spec.horizon
        if not setup.world.changes:
            return self.pace.horizon
        return setup.world.change_time + max(_LONGEST_DELAY, math.ceil(setup.detect_within or 0))

    def memory(self, threshold: float) -> int:
        """Return 0: every run has a lead-in, so none need be simulated for a steady change."""
        return 0

    def quiet(self, threshold: Threshold, pilot: bool = False) -> Quiet:
        spec = self.setup.scenario.spec
        asked = (spec.require and spec.require.false_alarm_every) or math.exp(min(threshold.value, 40))
        most = _MOST_QUIET / _PILOT_SAVES if pilot else _MOST_QUIET
        each = math.ceil(np.clip(_ALARMS_SOUGHT * asked, _FEWEST_QUIET, most) / _TRAININGS)
        purpose = QUIET, int(pilot)
        job = Job(
            type(self),
            variants.for_arl(self.setup),
            (threshold.value,),
            each,
            purpose,
            traffic=False,
            counting=True,
        )
        outcomes = simulate_all(job, _TRAININGS, self.pool, "quiet steps")
        return Quiet(max(int(outcomes.steps.sum()), 1), tuple(outcomes.alarms.tolist()))

    def deployment(self, change: Change, threshold: float, on_change: "OnChange | None" = None) -> Deployment:
        model = model_of(self.setup, threshold, (MAIN, 0))
        return _after_lead_in(self.setup, model, (MAIN, 0), change, self.longest_run, on_change)

    @staticmethod
    def block(job: Job, start: int, changes: Sequence[Change], stop: np.ndarray) -> Outcomes:
        number = start // job.shared
        model = model_of(job.setup, job.levels[-1], (*job.purpose, number))

        def one_run(run: int, change: Change) -> Outcomes:
            deployment = _after_lead_in(job.setup, model, (*job.purpose, run), change, job.horizon)
            return replace(outcome_of(job, deployment, change, bool, stop), block=np.array([number]))

        return block_of(job, start, changes, one_run)


def model_of(setup: Setup, threshold: float, path: tuple[int, ...] = ()) -> "Model":
    """Return the setup's detector after the training that `path` names."""
    from netsim.training import fit  # it loads Numba and pandas, which a told detector can do without

    return fit.model_of(setup, threshold, path)


def _after_lead_in(
    setup: Setup,
    model: "Model",
    path: tuple[int, ...],
    change: Change,
    horizon: int,
    on_change: "OnChange | None" = None,
) -> Deployment:
    """A run whose sensors and checks have gone through a few quiet rounds, as they would have after training.

    Any alarm of those rounds is forgotten. So is the policy's evidence and place, unless the change is steady.
    """
    world = setup.world
    rng = stream(setup.scenario.spec.seed, "readings", *path)
    calm = model.training.rota.calm
    lead = calm + int(rng.integers(calm))  # so that no point of a round is favoured
    earlier, rows = cut(replace(world, change_time=lead + world.change_time).rows(change, rng), lead)
    center = model.center(path)
    for block in earlier:
        center.feed(block)
    center.forget_alarms(None if world.steady else model.policy(path))
    return Deployment(setup, path, center, RowField(rows, center.sense), horizon, on_change)


def outcome_of(job: Job, deployment: Deployment, change: Change, ends: Ending, stop: np.ndarray) -> Outcomes:
    """Make one run, until `ends` is true of a step's alarms. A job that counts them goes on to its horizon."""
    raised: list[Sequence[Alarm]] = []  # at each step that had any
    deployment.run([_noting(raised.append, stop)], never if job.counting else ends)
    center = deployment.center
    last: Sequence[Alarm] = ()  # those of the step at which the run ended
    if raised and raised[-1][0].step == deployment.loop.step and not job.counting:
        last = raised[-1]
    has_alarmed = bool(last) and ends(last)
    on_change = [
        alarm for alarm in last if job.setup.visibility.is_located(change, alarm.finding.unit, center.steps)
    ]
    suspects = (on_change or last)[0].finding.unit if has_alarmed else ()
    return Outcomes(
        passage=np.full((1, len(job.levels)), center.steps if has_alarmed else 0),
        steps=np.array([center.steps]),
        located=np.array([has_alarmed and bool(on_change)]),
        traffic=deployment.traffic() if job.traffic else None,
        endings=deployment.endings,
        alarms=np.array([sum(map(len, raised))]),
        suspects=[tuple(sorted(suspects))],
        faulty=np.array([suspects[0] if len(suspects) == 1 else -1]),
    )


def names_change(alarms: Sequence[Alarm], change: Change) -> bool:
    """Whether any of these alarms names a sensor of the change."""
    return any(not change.memberships.keys().isdisjoint(alarm.finding.unit) for alarm in alarms)


def _noting(keep: Callable[[Sequence[Alarm]], None], stop: np.ndarray) -> Callable[..., None]:
    """An observer that passes on each step's alarms, and ends the run when asked to stop."""

    def note(
        step: int, unit: Unit, readings: Sequence[float], policy: Policy, alarms: Sequence[Alarm]
    ) -> None:
        if alarms:
            keep(alarms)
        if step % STEPS_PER_LOOK == 0 and stop[0]:
            raise InterruptedError

    return note
