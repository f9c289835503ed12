"""Put a setup's parts into a SimPy environment and run it once."""

import gc
from collections.abc import Iterable
from typing import TYPE_CHECKING

import simpy

from netsim.detect.center import Center
from netsim.detect.sentries import Sentries
from netsim.network.deployment import Ending, FusionCenter, IdealLinks, Observer
from netsim.scenario import costs
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.fields import Field

if TYPE_CHECKING:
    from netsim.network.mesh import Mesh, OnChange
    from netsim.network.traffic import Traffic


SPEED = 8e4  # plain steps a second, very roughly
STEPS_PER_LOOK = 64  # of a run, between its looks at whether it has been asked to stop


class Deployment:
    """One run, ready to start. `loop` is the detector, and `center` the process that polls for it.

    `path` tells this run's random streams from those of the other runs with the same seed.
    """

    def __init__(
        self,
        setup: Setup,
        path: tuple[int, ...],
        loop: Center,
        field: Field,
        horizon: int,
        on_change: "OnChange | None" = None,
    ) -> None:
        seed = setup.scenario.spec.seed
        setting = setup.setting
        env = simpy.Environment()
        self.loop = loop
        self._sensors = setting.topology.size
        self.horizon = horizon
        self.speed = SPEED / costs.step_cost(setup)
        self.mesh: Mesh | None = None
        if setup.network is not None:
            from netsim.network import alarms, mesh

            rngs = stream(seed, "channel", *path), stream(seed, "faults", *path)
            least = setting.scorer.watch.least
            self.mesh = mesh.Mesh(env, setup.network, setup.watched, least, setting.patience, rngs, on_change)
        if self.mesh and setup.is_self_watching:
            self.center: FusionCenter = alarms.AlarmCenter(env, self.mesh, field)
        else:
            self.center = FusionCenter(env, self.mesh or IdealLinks(), field)

    def run(self, observers: Iterable[Observer], ends: Ending = bool) -> None:
        """Go on until the horizon, or until `ends` is true of a step's alarms. By default any alarm ends it."""
        env = self.center.env
        usual = gc.get_threshold()
        # Sensors start throughout the first cycle and then stay. At its usual pace the cycle collector
        # would go over all of them again and again, and double the cost of a step in a large field.
        gc.set_threshold(max(usual[0], self._sensors))
        try:
            env.run(env.process(self.center.watch(self.loop, self.horizon, ends, observers)))
        finally:
            gc.set_threshold(*usual)

    def traffic(self) -> "Traffic | None":
        """Return what the network has done so far, or None over ideal links."""
        return self.mesh.traffic(self.center.steps) if self.mesh else None

    @property
    def endings(self) -> list[str]:
        """Why the network or the source of readings cut the run short, if either did."""
        return [self.center.ended] if self.center.ended else []


def told_center(setup: Setup, path: tuple[int, ...], threshold: float) -> Center:
    """Return the fusion center of one run, which is told the baseline."""
    loop = Sentries if setup.is_self_watching else Center
    return loop(setup.policy(setup.setting, stream(setup.scenario.spec.seed, "policy", *path)), threshold)


def told_deployment(
    setup: Setup,
    path: tuple[int, ...],
    change: Change,
    threshold: float,
    horizon: int,
    on_change: "OnChange | None" = None,
) -> Deployment:
    """Return one run of a detector that is told the baseline."""
    field = setup.world.field(change, stream(setup.scenario.spec.seed, "readings", *path))
    return Deployment(setup, path, told_center(setup, path, threshold), field, horizon, on_change)
