"""SimPy runs on a log. The detector goes through the watched rows once, and each run branches off from that pass."""

import math
import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from netsim.detect.center import Center
from netsim.detect.incidents import Alarm
from netsim.engines.answers import Threshold
from netsim.engines.jobs import MAIN, QUIET, Job
from netsim.engines.outcomes import Outcomes
from netsim.engines.precision import Precision
from netsim.engines.quiet import Quiet
from netsim.engines.simpy.deploy import Deployment
from netsim.engines.simpy.engine import SimpyEngine, block_of
from netsim.engines.simpy.trained import TrainedEngine, model_of, names_change, outcome_of
from netsim.errors import InputError
from netsim.network.deployment import never
from netsim.scenario import variants
from netsim.scenario.building import prepare
from netsim.scenario.loading import Scenario
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.fields import RowField
from netsim.world.sources.recorded import Recorded

if TYPE_CHECKING:
    from netsim.network.mesh import OnChange
    from netsim.training.model import Model

_STARTS = 400  # steps at which a change may begin, at each of which the center's whole state is kept
_KEPT_SENSORS = 100_000  # in all those states together, which then take some 100 MB
_BLOCKS = 8  # stretches of time. They are few, since a site's conditions last for hours
_USUAL_WINDOW = 300  # steps for which a change is followed, if nothing says
_DEADLINES_FOLLOWED = 2


@dataclass(frozen=True)
class QuietPass:
    """The detector's one pass through the watched rows, with nothing planted."""

    model: "Model"
    steps: int
    alarms: list[Alarm]  # whose steps count from the first of those rows
    starts: list[int]  # ascending: the steps made before each of the `states`
    states: list[bytes]


class LogEngine(TrainedEngine):
    """SimPy for a trained detector on a log, into which changes are planted.

    A log has events of its own, so a change is found only by an alarm that names one of its sensors.
    """

    pace = replace(SimpyEngine.pace, block_steps=4e4, block_runs=100, most_runs=400)

    @staticmethod
    def is_meant_for(setup: Setup) -> bool:
        return setup.world.is_logged

    @property
    def longest_run(self) -> int:
        """The steps for which a change is followed. They leave at least half of the log for it to begin in."""
        setup = self.setup
        rows = _log(setup).steps
        deadline = math.floor(setup.detect_within or 0)
        if deadline > rows // 2:
            key = "require.detect_within"
            if setup.fault is not None or setup.scenario.borrows_its_change:
                key = f"require.faults (entry {(setup.fault or 0) + 1})"
            raise InputError(
                f"{key}: a deadline of {deadline:,} steps needs twice as many to plant changes in, "
                f"and only {rows:,} are watched. Give a longer log, or a shorter training or deadline."
            )
        usual = _DEADLINES_FOLLOWED * deadline or min(_USUAL_WINDOW, rows // 4)
        return max(min(setup.scenario.spec.horizon or usual, rows // 2), deadline)

    def quiet(self, threshold: Threshold, pilot: bool = False) -> Quiet:
        made = _quiet_pass(self.setup.scenario, threshold.value)
        blocks = [(alarm.step - 1) * _BLOCKS // made.steps for alarm in made.alarms]
        return Quiet(made.steps, tuple(np.bincount(blocks, minlength=_BLOCKS).tolist()))

    def deployment(self, change: Change, threshold: float, on_change: "OnChange | None" = None) -> Deployment:
        """Return a run from the first of the watched rows, as a replay goes."""
        setup = self.setup
        center = _center_at_start(model_of(setup, threshold), _log(setup))
        rows = setup.world.rows(change, stream(setup.scenario.spec.seed, "readings", MAIN, 0))
        horizon = min(setup.scenario.spec.horizon or math.inf, _log(setup).steps)
        return Deployment(setup, (MAIN, 0), center, RowField(rows, center.sense), int(horizon), on_change)

    def _outcomes(self, job: Job, runs: int, enough: Precision | None) -> Outcomes:
        """With no change there is nothing to plant, so the runs are the stretches between the log's own alarms."""
        if self.setup.world.changes:
            return super()._outcomes(job, runs, enough)
        made = _quiet_pass(self.setup.scenario, job.levels[-1])
        alarmed = sorted({alarm.step for alarm in made.alarms})
        ends = np.array(sorted({*alarmed, made.steps}))
        steps = np.diff(ends, prepend=0)
        traffic = super()._outcomes(replace(job, counting=True), _BLOCKS, None).traffic
        passage = np.where(np.isin(ends, alarmed), steps, 0)
        return Outcomes(passage[:, None], steps, np.zeros(len(steps), bool), traffic)

    @staticmethod
    def block(job: Job, start: int, changes: Sequence[Change], stop: np.ndarray) -> Outcomes:
        setup = job.setup
        if setup.network and setup.network.wears_out:
            raise InputError(
                "network.failures: on a log a change comes at a random time, so a failure has no time to go by. Let "
                "the failures hold from time 0, or be repaired by chance; or use `netsim run`."
            )
        made = _quiet_pass(setup.scenario, job.levels[-1])
        return block_of(job, start, changes, partial(_branch, job, made, stop))


def _log(setup: Setup) -> Recorded:
    assert isinstance(setup.world.source, Recorded)
    return setup.world.source


def _center_at_start(model: "Model", log: Recorded) -> Center:
    """The detector once it has been fed any rows between the training and those that are watched.

    Evidence can take days to build, so one that began cold would raise fewer alarms than it does live.
    """
    center = model.center()
    if log.start > log.training:
        center.feed(log.values[log.training : log.start])
    return center


@lru_cache(maxsize=2)
def _quiet_pass(scenario: Scenario, threshold: float) -> QuietPass:
    """Go through the watched rows once, and keep the detector's state at the steps where a change may begin.

    One may begin once each sensor has had its turn, or after a quarter of the rows if that is sooner.
    """
    import cloudpickle

    setup = variants.for_arl(prepare(scenario))
    log = _log(setup)
    model = model_of(setup, threshold)
    first = max(min(model.training.rota.round_length, log.steps // 4), 1)
    count = min(_STARTS, max(_KEPT_SENSORS // setup.world.topology.size, 2 * _BLOCKS))
    # One falls at random in each of so many equal parts.
    shares = (np.arange(count) + stream(scenario.spec.seed, "plants").random(count)) / count
    starts = np.unique(first + (shares * (log.steps - first)).astype(int)).tolist()
    center = _center_at_start(model, log)
    earlier = center.step
    states: list[bytes] = []
    alarms: list[Alarm] = []

    def begin_rows(rows: np.ndarray) -> None:
        center.sense(rows)
        if center.step > earlier:
            states.append(cloudpickle.dumps(center.state()))

    field = RowField(iter(np.split(log.values[log.start :], starts)), begin_rows)
    deployment = Deployment(setup, (QUIET,), center, field, log.steps)
    deployment.run([lambda step, unit, readings, policy, raised: alarms.extend(raised)], never)
    if deployment.center.ended:
        raise InputError(
            f"network: the log cannot be watched, because {deployment.center.ended}. Mend the network."
        )
    counted = [alarm._replace(step=alarm.step - earlier) for alarm in alarms]
    return QuietPass(model, log.steps, counted, starts, states)


def _branch(job: Job, made: QuietPass, stop: np.ndarray, run: int, change: Change) -> Outcomes:
    """One run, from a start that leaves it room for its horizon."""
    setup = job.setup
    path = (*job.purpose, run)
    rng = stream(setup.scenario.spec.seed, "readings", *path)
    room = max(int(np.searchsorted(made.starts, made.steps - job.horizon, "right")), 1)
    place = int(rng.integers(room))
    start = made.starts[place]
    center = made.model.center()
    center.restore(pickle.loads(made.states[place]))
    rows = replace(setup.world, source=_log(setup).after(start)).rows(change, rng)
    deployment = Deployment(setup, path, center, RowField(rows, center.sense), job.horizon)
    found = outcome_of(job, deployment, change, partial(names_change, change=change), stop)
    # A stretch of time is no shorter than a run, so that runs in different ones share few rows.
    blocks = int(np.clip((made.starts[room - 1] - made.starts[0]) // job.horizon, 2, _BLOCKS))
    anyway = (
        alarm.step - start for alarm in made.alarms if alarm.step > start and names_change([alarm], change)
    )
    return replace(found, block=np.array([place * blocks // room]), unplanted=np.array([next(anyway, 0)]))
