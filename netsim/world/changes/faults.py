"""Changes that no law of a single row describes, so that no score can be made for them."""

import math

import numpy as np

from netsim.world.baseline import Baseline
from netsim.world.changes.change import Change
from netsim.world.topology import Unit


class Lawless(Change):
    """A change with no law of its own. It affects every unit that holds one of its sensors."""

    has_law = False

    def affects(self, baseline: Baseline, unit: Unit) -> bool:
        return not self.memberships.keys().isdisjoint(unit)


class Freezing(Lawless):
    """Each sensor repeats its last reading. One that has given none yet repeats its first."""

    name = "frozen"

    def alter(
        self, baseline: Baseline, sensor: int, readings: np.ndarray, shares: np.ndarray, last: float
    ) -> None:
        is_given = ~np.isnan(readings)
        frozen = np.flatnonzero(is_given & (shares > 0))
        if not len(frozen):
            return
        earlier = np.flatnonzero(is_given[: frozen[0]])
        if len(earlier):
            last = readings[earlier[-1]]
        readings[frozen] = readings[frozen[0]] if math.isnan(last) else last


class OwnChange(Lawless):
    """A change that the source of the readings makes. Its sensors say only which alarms are located."""

    name = "own"
    is_made_by_source = True

    def alter(
        self, baseline: Baseline, sensor: int, readings: np.ndarray, shares: np.ndarray, last: float
    ) -> None:
        """Leave the readings as they are, since the source has changed them already."""
