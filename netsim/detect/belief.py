"""A detector fitted to a recording: all that is needed to run it on other rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.detect.peers import Peers
from netsim.world.topology import SensorId, as_ids


@dataclass
class Model:
    """Sensor k is the k-th of `setup`'s topology, whose policy is told scores in standard units."""

    setup: Any
    names: list[str]
    sensors: np.ndarray  # of onboard.SENSOR
    knots: np.ndarray
    peers: Peers
    thresholds: np.ndarray  # of the policy's statistic, by the sensor that it suspects
    restless: np.ndarray  # whether each sensor's threshold follows its habits
    least_moves: np.ndarray  # by which each must have left its last calm level, for an alarm to stand
    half_life: int  # of habits, in rows
    patrols: bool  # whether one more sensor is polled at each step, each in its turn
    round_length: int

    @property
    def ids(self) -> list[SensorId]:
        return as_ids(self.names)

    @property
    def watched(self) -> np.ndarray:
        return np.flatnonzero(self.sensors["end_knot"])

    @property
    def most_read(self) -> int:
        return self.setup.policy.most_read(self.setup.setting) + self.patrols

    @property
    def episode_gap(self) -> int:
        return max(100, 5 * min(self.setup.watched.count, 10_000))
