"""A detector fitted to a recording: all that is needed to run it on other rows."""

from dataclasses import dataclass

import numpy as np

from netsim.detect.belief import Belief, Training
from netsim.detect.center import Center
from netsim.detect.policy import Policy
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.topology import SensorId, as_ids


@dataclass
class Model:
    """A trained detector. Sensor k is the k-th of `setup`'s topology, whose policy is told normal scores."""

    setup: Setup
    names: list[str]
    threshold: float  # the policy's nominal one
    training: Training

    @property
    def ids(self) -> list[SensorId]:
        """Return the sensors' ids, by position: integers if every name is one, and otherwise text."""
        return as_ids(self.names)

    @property
    def watched(self) -> np.ndarray:
        """Return the sensors that had training readings to learn from."""
        return np.array(self.training.rota.watched)

    @property
    def most_read(self) -> int:
        """Return the most sensors that it polls in one step."""
        return min(self.training.rota.policy_polls + self.training.rota.polls, len(self.names))

    def policy(self, path: tuple[int, ...] = ()) -> Policy:
        """Return a new policy, with no evidence yet. `path` tells its random stream from those of other runs."""
        return self.setup.policy(self.setup.setting, stream(self.setup.scenario.spec.seed, "policy", *path))

    def center(self, path: tuple[int, ...] = ()) -> Center:
        """Return a fusion center with nothing yet against any sensor."""
        return Center(self.policy(path), self.threshold, Belief(self.setup.belief.baseline, self.training))
