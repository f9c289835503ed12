"""Put a setup's parts into a SimPy environment and run it once."""

import gc
from collections.abc import Iterable
from typing import TYPE_CHECKING

import simpy

from netsim.detect.center import Center
from netsim.network.deployment import FusionCenter, IdealLinks, Observer
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.fields import Field

if TYPE_CHECKING:
    from netsim.network.mesh import Mesh, OnChange


SPEED = 8e4  # plain steps a second, very roughly


class Deployment:
    """`path` tells this run's random streams from those of the other runs with the same seed."""

    def __init__(
        self,
        setup: Setup,
        path: tuple[int, ...],
        change: Change,
        horizon: int,
        on_change: "OnChange | None" = None,
        field: Field | None = None,
    ) -> None:
        seed, setting, env = setup.scenario.spec.seed, setup.setting, simpy.Environment()
        self.policy = setup.policy(setting, stream(seed, "policy", *path))
        self._belief = setup.belief
        self._sensors, self.horizon = setting.topology.size, horizon
        self.speed = SPEED / setup.step_cost
        self.mesh: Mesh | None = None
        if setup.network is not None:
            from netsim.network import mesh

            rngs = stream(seed, "channel", *path), stream(seed, "faults", *path)
            least = setting.scorer.watch.least
            self.mesh = mesh.Mesh(env, setup.network, setup.watched, least, setting.patience, rngs, on_change)
        field = field or setup.world.field(change, stream(seed, "readings", *path))
        self.center = FusionCenter(env, self.mesh or IdealLinks(), field)

    def run(self, threshold: float, observers: Iterable[Observer], restart: bool = False) -> None:
        env, usual = self.center.env, gc.get_threshold()
        # Sensors start throughout the first cycle and then stay. At its usual pace the cycle collector
        # would go over all of them again and again, and double the cost of a step in a large field.
        gc.set_threshold(max(usual[0], self._sensors))
        loop = Center(self.policy, threshold, self._belief)
        try:
            env.run(env.process(self.center.watch(loop, self.horizon, restart, observers)))
        finally:
            gc.set_threshold(*usual)
