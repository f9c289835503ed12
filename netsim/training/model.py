"""A detector fitted to a recording: all that is needed to run it on other rows."""

from dataclasses import dataclass

import numpy as np

from netsim.detect.belief import Belief, Training
from netsim.detect.center import Center
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.topology import SensorId, as_ids


@dataclass
class Model:
    """Sensor k is the k-th of `setup`'s topology, whose policy is told normal scores."""

    setup: Setup
    names: list[str]
    threshold: float  # the policy's nominal one
    training: Training

    @property
    def ids(self) -> list[SensorId]:
        return as_ids(self.names)

    @property
    def watched(self) -> np.ndarray:
        """The sensors that had training readings to learn from."""
        return np.array(self.training.rota.watched)

    @property
    def most_read(self) -> int:
        """The most sensors that it polls in one step."""
        return self.training.rota.policy_polls + self.training.rota.polls

    def center(self) -> Center:
        """A fusion center with nothing yet against any sensor."""
        policy = self.setup.policy(self.setup.setting, stream(self.setup.scenario.spec.seed, "policy"))
        return Center(policy, self.threshold, Belief(self.setup.belief.baseline, self.training))
