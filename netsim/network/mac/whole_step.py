"""What the modes of access share that work out a step's traffic in one go."""

from abc import abstractmethod

import simpy

from netsim.network.mac.base import Journey, Mac
from netsim.network.route_tree import Hop, Paths


class Packet:
    """One poll on its way out and back."""

    __slots__ = ("called", "hops", "place", "replied", "sensor", "turn")

    def __init__(self, sensor: int, paths: Paths) -> None:
        self.sensor = sensor
        self.hops: list[Hop] = paths[0] + paths[1]
        self.turn = len(paths[0])  # the place of the reply's first hop
        self.place = 0  # of the next hop to be made
        # The seconds at which the request and the reply arrived, once they have.
        self.called: float | None = None if self.turn else 0.0
        self.replied: float | None = None if self.hops else 0.0  # a gateway's own reading needs no radio

    def advance(self, seconds: float) -> bool:
        """Note that it has made a hop, and say whether there is another."""
        self.place += 1
        if self.place == self.turn:
            self.called = seconds
        elif self.place == len(self.hops):
            self.replied = seconds
            return False
        return True


class WholeStep(Mac):
    """Works out all of a step's traffic at once, on a clock of whole ticks, since a sensor replies as soon
    as it is called. Ties then fall in a stated order, and not by the rounding of SimPy's seconds."""

    def open_step(self, step: int) -> None:
        self._packets: dict[int, Packet] = {}
        self._step = step
        self._carried = False

    @abstractmethod
    def _carry(self, packets: list[Packet]) -> None:
        """Advance each packet as far as it gets."""

    def request(self, sensor: int, paths: Paths) -> Journey:
        packet = self._packets[sensor] = Packet(sensor, paths)
        return self._request(packet)

    def _request(self, packet: Packet) -> Journey:
        if not self._carried:
            self._carried = True
            self._carry([one for one in self._packets.values() if one.hops])
        if packet.called:
            yield simpy.Timeout(self._env, packet.called)
        return packet.called

    def reply(self, sensor: int, paths: Paths, clock: float) -> Journey:
        if replied := self._packets[sensor].replied:
            yield simpy.Timeout(self._env, replied - clock)
        return replied
