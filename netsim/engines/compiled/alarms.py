"""Runs of sensors that watch themselves. The kernel finds the first alarm, and the radio's own code carries it.

That is right so long as no other sensor's alarm could overtake it.
"""

import math
from collections.abc import Sequence

import numpy as np
import simpy

from netsim.detect.incidents import Alarm, Finding
from netsim.engines.jobs import COVERAGE, POINT, Job
from netsim.engines.outcomes import Outcomes
from netsim.errors import NotApplicable
from netsim.network.alarms import Outbox
from netsim.network.mesh import Mesh
from netsim.scenario.setup import Setup
from netsim.world.changes.change import Change

_MOST_SAVED = 0.01  # of the mean run length, by a bound that is several times too high
_MOST_COPIES = 2_000  # of one alarm


def _arrive_at_once(setup: Setup) -> bool:
    """Whether the first of any alarms is certain to arrive in the step in which it is raised."""
    config = setup.network
    assert config is not None
    is_lossless = bool((config.delivery == 1).all())
    return is_lossless and config.mac.undisturbed(config, setup.reception.routes, config.sensors, 1)


def check(setup: Setup) -> None:
    """Raise `NotApplicable` if alarms could race each other, or if one's fate could tell on the next run's."""
    assert setup.network is not None
    if setup.network.burst and not setup.network.lossless:
        raise NotApplicable("it carries alarms only over links whose losses are independent")
    if any(len(change.sensors) > 1 for change in setup.visibility.seen) and not _arrive_at_once(setup):
        raise NotApplicable("it carries one alarm in a run, and those of several changed sensors could race")


def carried(job: Job, raised: Outcomes, changes: Sequence[Change], rng: np.random.Generator) -> Outcomes:
    """The runs as the center sees them: each alarm is as much later as the radio makes it."""
    setup = job.setup
    assert setup.network is not None
    env = simpy.Environment()
    mesh = Mesh(env, setup.network.steady, setup.watched, 1, 1, (rng, rng))
    mesh.open_step(1)
    outbox = Outbox(env, mesh)
    lags = np.zeros(len(raised), np.int64)
    step = 1
    for run in np.flatnonzero(raised.alarmed).tolist():
        sender = _sender(setup, changes[run] if raised.located[run] else None, rng)
        arrival, following = _deliver(env, mesh, outbox, Alarm(step, Finding((sender,), "", 0.0)))
        lags[run] = arrival - step
        step = following
    shortest_arl = math.exp(min(job.levels[-1], 100)) / setup.watched.count
    # The steps that overtaking would save a run, at most. A curve's lower points are only drawn, and can bear it;
    # and a share detected in time is the sounder for leaving out alarms that come by chance.
    saved = np.square(lags, dtype=float).sum() / 2 / shortest_arl
    if saved > _MOST_SAVED * raised.steps.sum() and job.purpose[0] not in (POINT, COVERAGE):
        raise NotApplicable("an alarm takes so long to arrive that a false one could overtake it")
    raised.passage[:] = np.where(raised.passage > 0, raised.passage + lags[:, None], 0)
    raised.passage[raised.passage > job.horizon] = 0
    raised.steps = np.minimum(raised.steps + lags, job.horizon)
    if raised.steps.max(initial=0) >= setup.reception.sure_steps:
        raise NotApplicable("a battery may run out within a run")
    if job.traffic and len(raised):
        raised.traffic = mesh.traffic(max(raised.spent, int(raised.steps.sum()), step - 1))
        raised.traffic.runs = len(raised)
        raised.traffic.observable *= len(raised)
    return raised


def _sender(setup: Setup, change: Change | None, rng: np.random.Generator) -> int:
    """A changed sensor that has a route, or for a false alarm any that has."""
    changed = [k for k in change.sensors if setup.reception.routes.reachable[k]] if change else []
    if changed:
        return int(changed[rng.integers(len(changed))])
    return setup.watched[int(rng.integers(setup.watched.count))][0]


def _deliver(env: simpy.Environment, mesh: Mesh, outbox: Outbox, alarm: Alarm) -> tuple[int, int]:
    """The step in which the alarm arrives, and the first after which the network is quiet again."""
    for copy in range(_MOST_COPIES):
        step = alarm.step + copy * outbox.repeat
        mesh.open_step(step)
        outbox.send(step, [alarm])
        env.run((step - 1 + outbox.repeat) * mesh.period)
        if arrived := outbox.collect():
            env.run()
            quiet = math.floor(env.now / mesh.period + 1e-9) + 1
            env.run(quiet * mesh.period)
            return arrived[0].step, quiet + 1
    raise NotApplicable("an alarm may never arrive")
