"""The nodes, links and boards of a radio network, as they are fixed before a run starts.

Its nodes are the sensors 0…K−1, followed by any that only relay or collect.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from netsim.network.air import Air
from netsim.network.hardware import Board
from netsim.network.reporting import Reporting
from netsim.world.topology import SensorId

REQUEST, REPLY, ACK = range(3)  # the kinds of frame
HOPPING = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)  # the default of IEEE 802.15.4
_UNHURRIED = 1e9  # seconds, longer than any journey

Arcs = TypeVar("Arcs", int, np.ndarray)


def reverse(arc: Arcs) -> Arcs:
    """Return the arc that runs the other way over the same link. It takes one arc, or an array of them."""
    return arc ^ 1


def link_of(arc: Arcs) -> Arcs:
    """Return the link of which an arc is one direction. It takes one arc, or an array of them."""
    return arc // 2


@dataclass(frozen=True)
class Outage:
    """A node or a link is down in the steps after `time`, up to and including `until`."""

    of_link: bool
    index: int
    time: int
    until: float = math.inf


@dataclass(frozen=True)
class Wear:
    """The chances, per step, that a working node or link fails, and that a failed one recovers."""

    failure: float = 0.0
    recovery: float = 0.0


@dataclass(frozen=True, eq=False)
class RadioConfig:
    """All that is fixed about a network, except which mode of medium access it uses.

    Link l joins `ends[l]`. Its two directions are the arcs 2l (first end to second) and 2l + 1.
    """

    names: list[SensorId]
    sensors: int
    gateways: tuple[int, ...]
    ends: np.ndarray
    delivery: np.ndarray  # [REQUEST, REPLY or ACK, arc]: the chance that one transmission arrives
    routing: str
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
        """Return the joules that each node can use in a run."""
        return self.capacity if self.batteries_run_out else np.full(len(self.names), math.inf)

    @property
    def idle_watts(self) -> float:
        """Return the power that a node draws between frames, in watts."""
        return self.board.idle_mw / 1e3

    @property
    def reading_joules(self) -> float:
        """Return the joules that a reading costs when it is sent. That is 0 if it would have been taken anyway."""
        return 0.0 if self.senses_always else self.sense_joules

    @property
    def deadline(self) -> float:
        """Return the seconds within which a frame must arrive.

        A reading is of use only in its own step, an alarm in any.
        """
        return self.period if self.reporting.sends_readings else _UNHURRIED

    @cached_property
    def arc_ends(self) -> np.ndarray:
        """Return a row for each arc, with its sender and its receiver."""
        return np.column_stack([self.ends, self.ends[:, ::-1]]).reshape(-1, 2)

    @cached_property
    def tie_breaks(self) -> np.ndarray:
        """Return a fixed factor near 1 per arc. Left to SciPy, ties between routes would change with its version."""
        return 1 + 1e-10 * np.random.default_rng(0).random(2 * len(self.ends))

    @cached_property
    def airtime(self) -> tuple[float, float]:
        """Return the seconds for which a request is on the air, and those for a reply."""
        return self.frame_bytes[REQUEST] * 8 / self.bitrate, self.frame_bytes[REPLY] * 8 / self.bitrate

    @cached_property
    def ack_time(self) -> float:
        """Return the seconds for which an acknowledgement is on the air. With no retries none is sent."""
        return self.frame_bytes[ACK] * 8 / self.bitrate if self.retries else 0.0

    @cached_property
    def lossless(self) -> bool:
        """Return whether every link delivers every request and reply that is sent over it."""
        return bool((self.delivery[list(self.reporting.ways)] == 1).all())

    def hop_success(self, chance: np.ndarray) -> np.ndarray:
        """Return the chance that one of a hop's tries arrives, from the chance of a single transmission."""
        if self.burst:  # within a burst all the tries share one fate
            return chance
        return 1 - (1 - chance) ** (self.retries + 1)

    @property
    def round_trip(self) -> float:
        """Return the least time, in seconds, that one hop adds to a reply and any request for it."""
        return sum(self.airtime[way] + self.ack_time for way in self.reporting.ways)

    @property
    def faultless(self) -> bool:
        """Return whether no node or link ever fails, by script or at random. Batteries may still run out."""
        return not (self.outages or self.node_wear.failure or self.link_wear.failure)

    @property
    def fixed(self) -> bool:
        """Return whether the only failures last from the start to the end, so that the routes never change."""
        return self.outages == self.steady.outages and not (self.node_wear.failure or self.link_wear.failure)

    @property
    def wears_out(self) -> bool:
        """Return whether the network has failures that its `steady` state leaves out."""
        steady = self.steady
        has_same_wear = self.node_wear == steady.node_wear and self.link_wear == steady.link_wear
        return self.outages != steady.outages or not has_same_wear

    @cached_property
    def steady(self) -> Self:
        """Return the network in a state that can last, as a false-alarm rate needs: no battery runs out, and only
        failures that hold from the start or keep being repaired remain.
        """
        node = self.node_wear if self.node_wear.recovery else Wear()
        link = self.link_wear if self.link_wear.recovery else Wear()
        lasting = tuple(outage for outage in self.outages if (outage.time, outage.until) == (0, math.inf))
        return replace(self, batteries_run_out=False, outages=lasting, node_wear=node, link_wear=link)
