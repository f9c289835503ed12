"""Put a setup's parts into a SimPy environment and run it once."""

import gc
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import simpy

from netsim.detect.policy import Referee
from netsim.network.deployment import FusionCenter, IdealLinks, Observer
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.change import Change
from netsim.world.world import Field

if TYPE_CHECKING:
    from netsim.network.mesh import Mesh


class Deployment:
    """`path` tells this run's random streams from those of the other runs with the same seed."""

    def __init__(
        self,
        setup: Setup,
        path: tuple[int, ...],
        change: Change,
        on_change: Callable[[int, np.ndarray, frozenset[int]], None] | None = None,
    ) -> None:
        seed, setting, env = setup.scenario.spec.seed, setup.setting, simpy.Environment()
        self.policy = setup.policy(setting, stream(seed, "policy", *path))
        self._sensors = setting.topology.size
        self.mesh: Mesh | None = None
        if setup.network is not None:
            from netsim.network import mesh

            rngs = stream(seed, "channel", *path), stream(seed, "faults", *path)
            least = setting.scorer.watch.core_size
            self.mesh = mesh.Mesh(env, setup.network, setup.watched, least, setting.patience, rngs, on_change)
        field = Field(setup.world, change, stream(seed, "readings", *path))
        self.center = FusionCenter(
            env, self.mesh or IdealLinks(), field, self.policy, Referee(self.policy, setting)
        )

    def run(
        self, threshold: float, horizon: int, observers: Iterable[Observer], restart: bool = False
    ) -> None:
        env, usual = self.center.env, gc.get_threshold()
        # Sensors start throughout the first cycle and then stay. At its usual pace the cycle collector
        # would go over all of them again and again, and double the cost of a step in a large field.
        gc.set_threshold(max(usual[0], self._sensors))
        try:
            env.run(env.process(self.center.watch(threshold, horizon, restart, observers)))
        finally:
            gc.set_threshold(*usual)
