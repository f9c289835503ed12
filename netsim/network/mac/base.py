"""Carrying a step's requests and replies along their hops, with airtime, retries and the deadline.

Times are seconds since the step opened. A transmission that could not end by the plan's deadline is
never begun, so only an alarm outlives its step.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator
from typing import ClassVar

import numpy as np
import simpy

from netsim.network import ledger
from netsim.network.channel import Channel
from netsim.network.config import REPLY, NetworkConfig
from netsim.network.energy import Meter
from netsim.network.mac.cells import Cells
from netsim.network.routing import Hop, Paths, Routes

Journey = Generator[simpy.Event, object, float | None]  # ends with the time of arrival, or None


class Mac(ABC):
    """`dropped` counts packets by cause: 'lost' after the last try, or 'late'.

    The class methods answer for a plan, before any run.
    """

    keys: ClassVar[frozenset[str]]  # of [network], among those that not every mode uses
    usual_hardware: ClassVar[str] = "cc2420"
    sleeps: ClassVar[bool] = True  # between frames; if not, it listens
    common_instant: ClassVar[bool] = False  # whether a unit's readings truly share one
    standard: ClassVar[bool] = True  # whether it is one of IEEE 802.15.4's
    contends: ClassVar[bool] = False  # whether frames can collide
    loses_acks: ClassVar[bool] = True
    lifetime_assumes: ClassVar[str | None] = None
    # Values of [network] under which any site fits, if with others the mode may refuse one.
    roomiest_keys: ClassVar[dict[str, float]] = {}

    def __init_subclass__(cls) -> None:
        """That polls go undisturbed is a promise of one mode, which a mode derived from it must make anew."""
        if "undisturbed" not in vars(cls):
            cls.undisturbed = vars(Mac)["undisturbed"]  # type: ignore[method-assign]

    def __init__(self, env: simpy.Environment, config: NetworkConfig, channel: Channel, meter: Meter) -> None:
        self._env, self._config, self._channel, self._meter = env, config, channel, meter
        self._deadline = config.deadline * (1 - 1e-9)
        self.transmissions = self.collisions = self.duplicates = 0
        self.dropped: Counter[str] = Counter()

    @classmethod
    def schedule(cls, config: NetworkConfig, routes: Routes) -> Cells | None:
        """Return each link's slots and channel offsets, or None if frames are not sent in slots."""
        return None

    @classmethod
    def in_time(cls, config: NetworkConfig, routes: Routes) -> np.ndarray:
        """Per node, whether a reply can be back within the period at all."""
        return routes.hops * config.round_trip < config.deadline

    @classmethod
    def undisturbed(cls, config: NetworkConfig, routes: Routes, polls: int, tries: int) -> bool:
        """Whether so many polls, with so many tries a hop, can be lost by nothing but their links."""
        return False

    @classmethod
    def review(
        cls, config: NetworkConfig, routes: Routes, polls: int, reads: "list[tuple[int, ...]] | None"
    ) -> list[str]:
        """Warnings, or an InputError. `reads` are the sets that a step may poll, if they are known."""
        return []

    @classmethod
    def tariffs(cls, config: NetworkConfig, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """What a request or a reply that meets no other frame costs its sender, and its receiver. The rows are
        for a try and for an arrival; the columns joules sending, joules receiving, and seconds not idle."""
        sending = np.array([config.board.send_mw / 1e3, 0, 1])
        receiving = np.array([0, config.board.receive_mw / 1e3, 1])
        frame, ack = config.airtime[kind], config.ack_time
        senders = np.array([frame * sending + ack * receiving, [0, 0, 0]])
        return senders, np.array([frame * receiving, ack * sending])

    @classmethod
    def resting_watts(cls, config: NetworkConfig, routes: Routes, working: np.ndarray) -> np.ndarray:
        """The ledger of a second without traffic, beyond idling and keep-alives. `working` flags the nodes that are."""
        return ledger.empty(config)

    @classmethod
    def keep_alive_interval(cls, config: NetworkConfig) -> float:
        """Seconds between two keep-alives on a link with no other traffic."""
        return np.inf

    @classmethod
    def keep_alive_joules(cls, config: NetworkConfig, routes: Routes, keep_alives: np.ndarray) -> np.ndarray:
        """A row for sending and one for receiving, after so many keep-alives from each node."""
        return np.zeros((2, len(keep_alives)))

    @classmethod
    def child_weight(cls, config: NetworkConfig) -> float:
        """What it costs a node to have a child at all, as a number of nodes to relay for."""
        return 0.0

    @classmethod
    def shortest_period(cls, config: NetworkConfig, routes: Routes, polls: int) -> float:
        """About the least in which so many polls and their retries are all answered."""
        farthest = routes.hops[routes.reachable].max(initial=0)
        return float((polls * farthest + config.retries + 1) * config.round_trip)

    @classmethod
    def hop_seconds(cls, config: NetworkConfig) -> float:
        """How long all the tries of one reply over one link can take, if it meets no other frame."""
        return (config.retries + 1) * (config.airtime[REPLY] + config.ack_time)

    @classmethod
    def pins_channels(cls, config: NetworkConfig) -> bool:
        """Whether each poll keeps to a few of the channels, whose links were measured to differ."""
        return False

    @property
    @abstractmethod
    def most_joules(self) -> float:
        """At least what all the traffic so far has cost the nodes together."""

    def reroute(self, routes: Routes, down: frozenset[int], now: float) -> None:  # noqa: B027 (optional)
        """Called before the first step, and whenever the routes or the nodes that are down may have changed."""

    @abstractmethod
    def open_step(self, step: int) -> None: ...

    @abstractmethod
    def request(self, sensor: int, paths: Paths) -> Journey:
        """Called for each of a step's requests, in order, before any of their journeys is started."""

    @abstractmethod
    def reply(self, sensor: int, paths: Paths, clock: float) -> Journey:
        """Starting now, which is `clock`."""


class Packet:
    """One poll on its way out and back."""

    __slots__ = ("called", "hops", "place", "replied", "sensor", "turn")

    def __init__(self, sensor: int, paths: Paths) -> None:
        self.sensor = sensor
        self.hops: list[Hop] = paths[0] + paths[1]
        self.turn, self.place = len(paths[0]), 0  # the first hop of the reply, and the next to be made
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
        self._step, self._carried = step, False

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
