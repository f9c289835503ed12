"""All that is fixed about a radio network before a run starts.

Its nodes are the sensors 0…K−1, followed by any that only relay or collect.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from netsim.network.air import Air
from netsim.world.topology import SensorId

if TYPE_CHECKING:
    from netsim.network.mac.base import Mac

REQUEST, REPLY, ACK = 0, 1, 2
HOPPING = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)  # the default of IEEE 802.15.4


@dataclass(frozen=True)
class Power:
    """Watts, and joules per reading."""

    send: float
    receive: float
    idle: float
    sense: float


@dataclass(frozen=True)
class Outage:
    """A node or a link is down in the steps after `time`, up to and including `until`."""

    of_link: bool
    index: int
    time: int
    until: float = math.inf


@dataclass(frozen=True)
class Wear:
    """Chances per step."""

    failure: float = 0.0
    recovery: float = 0.0


@dataclass(frozen=True, eq=False)
class Plan:
    """Link l joins `ends[l]`. Its two directions are the arcs 2l (first end to second) and 2l + 1."""

    names: list[SensorId]
    sensors: int
    gateways: tuple[int, ...]
    ends: np.ndarray
    delivery: np.ndarray  # [REQUEST, REPLY or ACK, arc]: the chance that one transmission arrives
    routing: str
    mac: "type[Mac]"
    air: Air
    burst: float | None
    retries: int
    period: float
    bitrate: float
    frame_bytes: tuple[int, int, int]  # on the air, of a request, a reply and an acknowledgement
    power: Power
    battery: np.ndarray  # joules per node; infinite for mains power
    slotframe: int
    keep_alive: float
    signal: np.ndarray | None = None  # dBm per link, where a model gives it
    hopping: tuple[int, ...] = HOPPING
    by_channel: np.ndarray | None = None  # [arc, place in `hopping`]: the delivery, where it was measured so
    outages: tuple[Outage, ...] = ()
    node_wear: Wear = Wear()
    link_wear: Wear = Wear()

    @cached_property
    def arcs(self) -> dict[tuple[int, int], int]:
        return {pair: arc for arc, pair in enumerate(map(tuple, self.arc_ends.tolist()))}

    @cached_property
    def arc_ends(self) -> np.ndarray:
        return np.column_stack([self.ends, self.ends[:, ::-1]]).reshape(-1, 2)

    @cached_property
    def tie_breaks(self) -> np.ndarray:
        """A fixed factor near 1 per arc. Left to SciPy, ties between routes would change with its version."""
        return 1 + 1e-10 * np.random.default_rng(0).random(2 * len(self.ends))

    @cached_property
    def airtime(self) -> tuple[float, float]:
        """Seconds, of a request and a reply."""
        return self.frame_bytes[REQUEST] * 8 / self.bitrate, self.frame_bytes[REPLY] * 8 / self.bitrate

    @cached_property
    def ack_time(self) -> float:
        return self.frame_bytes[ACK] * 8 / self.bitrate if self.retries else 0.0

    @cached_property
    def lossless(self) -> bool:
        return bool((self.delivery[[REQUEST, REPLY]] == 1).all())

    def hop_success(self, chance: np.ndarray) -> np.ndarray:
        """The chance that one of a hop's tries arrives. Within a burst they all share one fate."""
        return chance if self.burst else 1 - (1 - chance) ** (self.retries + 1)

    @property
    def round_trip(self) -> float:
        """The least time that one hop adds to a request and its reply."""
        return sum(self.airtime) + 2 * self.ack_time

    @property
    def faultless(self) -> bool:
        return not (self.outages or self.node_wear.failure or self.link_wear.failure)

    @property
    def fixed(self) -> bool:
        """Whether the only failures last from the start to the end, so that the routes never change."""
        return self.outages == self.steady.outages and not (self.node_wear.failure or self.link_wear.failure)

    @property
    def wears_out(self) -> bool:
        steady = self.steady
        return (self.outages, self.node_wear, self.link_wear) != (
            steady.outages,
            steady.node_wear,
            steady.link_wear,
        )

    @property
    def always_sensing(self) -> "Plan":
        """The same network if each node takes a reading at every step, polled or not. That counts as idle power."""
        power = self.power
        return replace(self, power=replace(power, idle=power.idle + power.sense / self.period, sense=0.0))

    @cached_property
    def steady(self) -> "Plan":
        """The network in a state that can last, as a false-alarm rate needs: no battery runs out, and
        only failures that hold from the start or keep being repaired remain."""
        node, link = (wear if wear.recovery else Wear() for wear in (self.node_wear, self.link_wear))
        lasting = tuple(outage for outage in self.outages if (outage.time, outage.until) == (0, math.inf))
        endless = np.full(len(self.names), math.inf)
        return replace(self, battery=endless, outages=lasting, node_wear=node, link_wear=link)
