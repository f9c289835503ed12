"""What a TSCH node spends while nobody polls it. It is worked out when asked for, not slot by slot."""

import math
from dataclasses import replace

import numpy as np

from netsim.advised import advised
from netsim.network import usage
from netsim.network.mac.base import Standby
from netsim.network.mac.cells import SLOT, Cells
from netsim.network.radio_config import ACK, REPLY, RadioConfig, reverse
from netsim.network.reporting import DOWN, UP
from netsim.network.route_tree import RouteTree

_KEEP_ALIVE_BYTES = 20
_BROADCAST_BYTES = 60  # between a beacon and a routing message
# Shared cells to each of a node's broadcasts, at least. With fewer it would seldom be free to hear its neighbours'.
_CELLS_PER_BROADCAST = 3
# Broadcasts that reach a node in one shared cell. The sites on which the lifetimes were checked have up to 0.4.
_CROWDED = 0.5
_USUAL_INTERVAL = 101 * SLOT  # between shared cells, which is not shortened for crowding


def _listening_watts(config: RadioConfig, routes: RouteTree, cells: Cells) -> np.ndarray:
    """Return each node's watts for listening in every cell in which it might be sent to. A frame adds the rest."""
    children = np.bincount(routes.parent[cells.slot[UP] >= 0], minlength=len(config.names))
    return ((cells.slot[DOWN] >= 0) + children) * config.board.listen_uc.joules() / (config.slotframe * SLOT)


def _usual_neighbours(config: RadioConfig) -> float:
    """Return how many nodes' broadcasts reach the median node, each counted by its link's delivery."""
    return float(np.median(np.bincount(config.arc_ends[:, 1], config.delivery[REPLY], len(config.names))))


def _shared_cell_interval(config: RadioConfig) -> float:
    """Return the seconds from one shared cell to the next: a slotframe, unless the broadcasts need more cells.

    A long slotframe would otherwise save energy only by letting them collide.
    """
    uncrowded = _CROWDED * config.broadcast_every / max(_usual_neighbours(config), 1.0)
    needed = min(config.broadcast_every / _CELLS_PER_BROADCAST, max(uncrowded, _USUAL_INTERVAL))
    return max(min(config.slotframe * SLOT, needed), SLOT)


def _shared_cell_watts(config: RadioConfig, routes: RouteTree, working: np.ndarray) -> np.ndarray:
    """Return each node's watts in the shared cells: a row for sending, and one for receiving.

    In each shared cell a node broadcasts, or else hears a frame if any neighbour's reaches it, or else listens in
    vain. Frames that collide cost as much as one.
    """
    size = len(config.names)
    board = config.board
    if not config.broadcast_every:
        return np.zeros((2, size))
    joined = routes.reachable & working
    interval = _shared_cell_interval(config)
    sends = min(interval / config.broadcast_every, 1.0)
    reaches = config.delivery[REPLY] * joined[config.arc_ends[:, 0]]
    reaches.reshape(-1, 2)[list(routes.links_down)] = 0.0
    silent = np.ones(size)
    np.multiply.at(silent, config.arc_ends[:, 1], 1 - sends * reaches)
    listening = silent * board.listen_uc.joules() + (1 - silent) * board.receive_uc.joules(_BROADCAST_BYTES)
    sending = np.full(size, board.send_uc.joules(_BROADCAST_BYTES))
    return np.array([sends * sending, (1 - sends) * listening]) * joined / interval


def _crowding(config: RadioConfig) -> float:
    """Return the broadcasts that reach the median node in one shared cell."""
    return round(_usual_neighbours(config) * _shared_cell_interval(config) / config.broadcast_every, 2)


def crowding_notes(config: RadioConfig) -> list[str]:
    """Return a warning if more broadcasts meet in the shared cell than on any site that was checked."""
    if not config.broadcast_every:
        return []
    usual = _crowding(config)
    if usual <= _CROWDED:
        return []
    problem = (
        f"The shared cell is crowded, with {usual:.2f} broadcasts a cell in reach of a typical node, so many collide. "
        "A real network may then keep changing its routes, and last only half as long as is projected here."
    )
    while (crowding := _crowding(config)) > _CROWDED:  # rarer broadcasts may also get fewer cells
        config = replace(config, broadcast_every=math.ceil(config.broadcast_every * crowding / _CROWDED))
    advice = "A longer network.broadcast_every avoids that, if your nodes allow it."
    return [advised(problem, advice, {"network.broadcast_every": config.broadcast_every})]


def standby_watts(config: RadioConfig, routes: RouteTree, cells: Cells, working: np.ndarray) -> Standby:
    """Return the watts that each node spends on cells with no polls in them."""
    return Standby(_listening_watts(config, routes, cells), _shared_cell_watts(config, routes, working))


class KeepAlives:
    """The account of the keep-alives of one run, which is TSCH's `Upkeep`.

    A node that has had no traffic with its parent for `interval` seconds sends it a frame, and sets its clock by
    the acknowledgement. That is charged at its mean number of tries.
    """

    def __init__(self, config: RadioConfig, interval: float) -> None:
        size = len(config.names)
        self._config = config
        self._interval = interval
        self._settled = np.zeros((2, size))
        self._parents = np.full(size, -1)
        self._linked = np.zeros(0, int)
        self._costs = np.zeros((2, 0))  # of one on each link, to its sender and its receiver
        self._last = [0.0] * size  # per node, its latest traffic,
        self._made = [0] * size  # and its keep-alives till then
        self.watts = np.zeros(size)

    def note_traffic(self, child: int, now: float) -> None:
        """Note that a frame passed between `child` and its parent at the second `now`, which restarts its timer."""
        if (silence := now - self._last[child]) >= self._interval:
            self._made[child] += int(silence // self._interval)
        self._last[child] = now

    def _due(self, now: float) -> np.ndarray:
        return np.maximum(now - np.array(self._last), 0) // self._interval

    def cost_of(self, keep_alives: np.ndarray) -> np.ndarray:
        """Return each node's joules for so many keep-alives from each: a row for sending, and one for receiving."""
        size = len(self._parents)
        sending, receiving = self._costs * keep_alives[self._linked]
        parents = self._parents[self._linked]
        return np.array(
            [np.bincount(self._linked, sending, size), np.bincount(parents, receiving, size)], float
        )

    def joules(self, now: float) -> np.ndarray:
        """Return each node's joules for all keep-alives up to the second `now`, in the rows of `cost_of`."""
        return self._settled + self.cost_of(self._made + self._due(now))

    def reroute(self, routes: RouteTree, cells: Cells, down: frozenset[int], now: float) -> None:
        """Settle the keep-alives up to the second `now`, and go on with these routes and these nodes down."""
        config = self._config
        size = len(self._parents)
        self._settled = self.joules(now)
        last = np.full(size, now)
        if config.keep_alive:  # a node that keeps its parent keeps its timer
            last = np.where(routes.parent == self._parents, self._last + self._due(now) * self._interval, now)
        self._last = last.tolist()
        self._made = [0] * size
        self._parents = routes.parent
        self._linked = np.setdiff1d(np.flatnonzero(cells.slot[UP] >= 0), list(down))
        self._costs = self._mean_costs(routes, down)
        self.watts = self.cost_of(np.ones(size)).sum(axis=0) / self._interval

    def _mean_costs(self, routes: RouteTree, down: frozenset[int]) -> np.ndarray:
        config = self._config
        board = self._config.board
        from_parent = routes.arc_from_parent[self._linked]
        is_parent_up = ~np.isin(routes.parent[self._linked], list(down))
        arrives = config.delivery[REPLY, reverse(from_parent)] * is_parent_up
        fails = 1 - arrives * config.delivery[ACK, from_parent]
        tries = (fails ** np.arange(config.retries + 1)[:, None]).sum(axis=0)
        if config.heartbeat and config.keep_alive:  # each that crosses a link takes the place of a keep-alive
            heartbeats = usage.mean_usage(config, routes, usage.heartbeat_rates(config), loses_acks=True)
            crossing = heartbeats[self._linked, usage.TRIES + UP]
            tries = np.maximum(tries - crossing * self._interval, 0)
        receiving = board.receive_acked_uc.joules(_KEEP_ALIVE_BYTES) - board.listen_uc.joules()
        return np.array([tries * board.send_acked_uc.joules(_KEEP_ALIVE_BYTES), tries * arrives * receiving])
