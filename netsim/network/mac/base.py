"""What a mode of medium access must do: carry a step's requests and replies, with airtime, retries and the deadline.

Times are seconds since the step opened. A transmission that could not end by `RadioConfig.deadline` is never begun,
so only an alarm outlives its step.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

import numpy as np

from netsim.network.channel import Channel
from netsim.network.mac.cells import Cells
from netsim.network.radio_config import REPLY, RadioConfig
from netsim.network.route_tree import Paths, RouteTree

if TYPE_CHECKING:  # every `NetworkConfig` names a mode, and to read one need not load SimPy
    import simpy

Journey = Generator["simpy.Event", object, float | None]  # ends with the time of arrival, or None


class Upkeep(Protocol):
    """What a mode of access spends to hold the network together, where that turns on the traffic."""

    watts: np.ndarray  # per node, at most

    def joules(self, now: float) -> np.ndarray:
        """Return the joules that each node has spent by the second `now`: a row for sending, and one for receiving."""


class Accounts(Protocol):
    """Where a mode books its energy during a run. A frame is a node's own if it is its request, reply or alarm."""

    upkeep: Upkeep | None

    def send(self, node: int, is_own: bool, joules: float, seconds: float = 0.0) -> None:
        """Charge a node for sending, and take `seconds` from its idle time."""

    def receive(self, node: int, is_own: bool, joules: float, seconds: float = 0.0) -> None:
        """Charge a node for receiving, and take `seconds` from its idle time. One that is down pays nothing."""


class Standby(NamedTuple):
    """The watts that a mode takes of each node while there is no traffic, beyond idling and keep-alives."""

    listening: np.ndarray | float = 0.0
    upkeep: np.ndarray | float = 0.0  # a row for sending, and one for receiving


class Mac(ABC):
    """A mode of medium access. Its class methods answer for a configuration before any run, and an instance carries
    the frames of one run.

    A new mode must write `most_joules`, `open_step`, `request` and `reply`. `dropped`
    counts packets by cause: 'lost' after the last try, or 'late'.
    """

    # The keys of [network] that it uses, among those that not every mode does. These are the ones in `tariffs`.
    keys: ClassVar[frozenset[str]] = frozenset({"send_mw", "receive_mw", "ack_bytes"})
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

    def __init__(
        self, env: "simpy.Environment", config: RadioConfig, channel: Channel, meter: Accounts
    ) -> None:
        self._env = env
        self._config = config
        self._channel = channel
        self._meter = meter
        self._deadline = config.deadline * (1 - 1e-9)
        self.transmissions = self.collisions = self.duplicates = 0
        self.dropped: Counter[str] = Counter()

    @classmethod
    def schedule(cls, config: RadioConfig, routes: RouteTree) -> Cells | None:
        """Return each link's slots and channel offsets, or None if frames are not sent in slots."""
        return None

    @classmethod
    def in_time(cls, config: RadioConfig, routes: RouteTree) -> np.ndarray:
        """Return, for each node, whether its reply can be back within the period at all."""
        return routes.hops * config.round_trip < config.deadline

    @classmethod
    def undisturbed(cls, config: RadioConfig, routes: RouteTree, polls: int, tries: int) -> bool:
        """Return whether so many polls, with so many tries a hop, can be lost by nothing but their links."""
        return False

    @classmethod
    def review(
        cls, config: RadioConfig, routes: RouteTree, polls: int, reads: "list[tuple[int, ...]] | None"
    ) -> list[str]:
        """Return warnings about this network, or raise `InputError` if the mode cannot run it.

        `polls` is the most that a step makes, and `reads` are the sets that a step may poll, if they are known.
        """
        return []

    @classmethod
    def tariffs(cls, config: RadioConfig, kind: int) -> tuple[np.ndarray, np.ndarray]:
        """Return what a request or a reply that meets no other frame costs its sender, and what its receiver.

        Each has a row for a try and one for an arrival. The columns are joules sending, joules receiving, and seconds
        not idle.
        """
        sending = np.array([config.board.send_mw / 1e3, 0, 1])
        receiving = np.array([0, config.board.receive_mw / 1e3, 1])
        frame = config.airtime[kind]
        ack = config.ack_time
        senders = np.array([frame * sending + ack * receiving, [0, 0, 0]])
        receivers = np.array([frame * receiving, ack * sending])
        return senders, receivers

    @classmethod
    def standby(cls, config: RadioConfig, routes: RouteTree, working: np.ndarray) -> Standby:
        """Return the power that the mode takes while there is no traffic. `working` flags the nodes that are up."""
        return Standby()

    @classmethod
    def keep_alive_interval(cls, config: RadioConfig) -> float:
        """Return the seconds between two keep-alives on a link with no other traffic; infinity if none are sent."""
        return np.inf

    @classmethod
    def keep_alive_joules(cls, config: RadioConfig, routes: RouteTree, keep_alives: np.ndarray) -> np.ndarray:
        """Return each node's joules for so many keep-alives from each: a row for sending, and one for receiving."""
        return np.zeros((2, len(keep_alives)))

    @classmethod
    def child_weight(cls, config: RadioConfig) -> float:
        """Return what it costs a node to have a child at all, as a number of nodes to relay for."""
        return 0.0

    @classmethod
    def shortest_period(cls, config: RadioConfig, routes: RouteTree, polls: int) -> float:
        """Return about the shortest period, in seconds, in which so many polls and their retries are all answered."""
        farthest = routes.hops[routes.reachable].max(initial=0)
        return float((polls * farthest + config.retries + 1) * config.round_trip)

    @classmethod
    def hop_seconds(cls, config: RadioConfig) -> float:
        """Return the seconds that all the tries of one reply over one link can take, if it meets no other frame."""
        return (config.retries + 1) * (config.airtime[REPLY] + config.ack_time)

    @classmethod
    def pins_channels(cls, config: RadioConfig) -> bool:
        """Return whether each poll keeps to a few of the channels, whose links were measured to differ."""
        return False

    @property
    @abstractmethod
    def most_joules(self) -> float:
        """Return an upper bound on the joules that all the traffic so far has cost the nodes together."""

    def reroute(self, routes: RouteTree, down: frozenset[int], now: float) -> None:  # noqa: B027 (optional)
        """Take up these routes, with these nodes down, from the second `now`.

        It is called before the first step, and whenever either may have changed.
        """

    @abstractmethod
    def open_step(self, step: int) -> None:
        """Begin a step, counted from 1, before any of its requests."""

    @abstractmethod
    def request(self, sensor: int, paths: Paths) -> Journey:
        """Return the journey of a request to `sensor`, which ends with the time at which it arrived, or None.

        It is called for each of a step's requests, in order, before any of their journeys is started.
        """

    @abstractmethod
    def reply(self, sensor: int, paths: Paths, clock: float) -> Journey:
        """Return the journey of a sensor's reply, which starts at `clock` and ends with its arrival time, or None."""
