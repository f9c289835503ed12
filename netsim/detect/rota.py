"""The polls that a trained detector makes beside its policy's, and the times at which it compares the sensors."""

import math
from dataclasses import dataclass

from netsim.world.topology import Unit

SNAPSHOTS = 4  # in a round. A reply from on board carries that many readings, which fit in one frame
_SHORTEST_STRIDE = 3  # so that the comparisons of a small site are averaged over as many rows as a level is
_SHORTEST_CALM = 100  # rows; a measure that hovers at its limit seldom stays clear of it for so long


@dataclass(frozen=True)
class Rota:
    """When a trained detector polls and compares its sensors.

    A patrol polls `polls` of the `watched` sensors at each step, each in its turn. It may have no polls.
    """

    watched: Unit
    polls: int
    policy_polls: int  # the most that the policy makes in a step

    @property
    def round_length(self) -> int:
        """Return the steps in which every sensor is polled.

        A policy lingers, so on its own it is given twice the time.
        """
        if self.polls:
            return math.ceil(len(self.watched) / self.polls)
        return math.ceil(2 * len(self.watched) / self.policy_polls)

    @property
    def stride(self) -> int:
        """Return the steps from one comparison of the sensors to the next."""
        return max(math.ceil(self.round_length / SNAPSHOTS), _SHORTEST_STRIDE)

    @property
    def calm(self) -> int:
        """Return the steps for which an incident must not show before it is over: long enough for a few polls."""
        return max(3 * self.round_length, _SHORTEST_CALM)

    def joined(self, unit: Unit, step: int) -> Unit:
        """Return the policy's unit, followed by the other sensors whose turn it is at this step."""
        for turn in range((step - 1) * self.polls, step * self.polls):
            sensor = self.watched[turn % len(self.watched)]
            if sensor not in unit:
                unit += (sensor,)
        return unit
