"""All that is fixed about a radio network before a run starts.

Its nodes are the sensors 0…K−1, followed by any that only relay or collect.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from netsim.network.air import Air
from netsim.network.hardware import Board
from netsim.network.reporting import Reporting
from netsim.world.topology import SensorId

if TYPE_CHECKING:
    from netsim.network.mac.base import Mac

REQUEST, REPLY, ACK = 0, 1, 2
HOPPING = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)  # the default of IEEE 802.15.4
_UNHURRIED = 1e9  # seconds, longer than any journey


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
class NetworkConfig:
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
    reporting: Reporting
    hardware: str
    overrides: tuple[str, ...]  # the keys in which `board` differs from that hardware
    board: Board
    sense_joules: float  # of one reading
    senses_always: bool  # whether each sensor takes one at every step, sent or not
    capacity: np.ndarray  # joules per node; infinite for mains power
    self_discharge: float  # the share of the capacity that is lost in a year
    slotframe: int
    # Seconds, each 0 for none:
    keep_alive: float
    broadcast_every: float
    heartbeat: float
    heal: float
    batteries_run_out: bool = True
    round_steps: int = 1  # after which a fixed rota reads the same sensors again
    signal: np.ndarray | None = None  # dBm per link, where a model gives it
    hopping: tuple[int, ...] = HOPPING
    by_channel: np.ndarray | None = None  # [arc, place in `hopping`]: the delivery, where it was measured so
    outages: tuple[Outage, ...] = ()
    node_wear: Wear = Wear()
    link_wear: Wear = Wear()
    positions: np.ndarray | None = None  # metres, where every node has a place

    @cached_property
    def battery(self) -> np.ndarray:
        """The joules that each node can use in a run."""
        return self.capacity if self.batteries_run_out else np.full(len(self.names), math.inf)

    @property
    def idle_watts(self) -> float:
        return self.board.idle_mw / 1e3

    @property
    def reading_joules(self) -> float:
        """What a reading that is sent adds to a sensor's rest."""
        return 0.0 if self.senses_always else self.sense_joules

    @property
    def deadline(self) -> float:
        """The seconds within which a frame must arrive. A reading is of use only in its own step, an alarm in any."""
        return self.period if self.reporting.sends_readings else _UNHURRIED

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
        return bool((self.delivery[list(self.reporting.ways)] == 1).all())

    def hop_success(self, chance: np.ndarray) -> np.ndarray:
        """The chance that one of a hop's tries arrives. Within a burst they all share one fate."""
        return chance if self.burst else 1 - (1 - chance) ** (self.retries + 1)

    @property
    def round_trip(self) -> float:
        """The least time that one hop adds to a reply and any request for it."""
        return sum(self.airtime[way] + self.ack_time for way in self.reporting.ways)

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

    @cached_property
    def steady(self) -> "NetworkConfig":
        """The network in a state that can last, as a false-alarm rate needs: no battery runs out, and
        only failures that hold from the start or keep being repaired remain."""
        node, link = (wear if wear.recovery else Wear() for wear in (self.node_wear, self.link_wear))
        lasting = tuple(outage for outage in self.outages if (outage.time, outage.until) == (0, math.inf))
        return replace(self, batteries_run_out=False, outages=lasting, node_wear=node, link_wear=link)
