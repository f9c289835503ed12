"""Each node's route to a gateway, and what can be read off those routes."""

from functools import cached_property, lru_cache

import numpy as np

from netsim.network.radio_config import REPLY, REQUEST, RadioConfig, link_of, reverse

Hop = tuple[int, int, int, float]  # sender, receiver, arc, the chance that one transmission arrives
Paths = tuple[list[Hop], list[Hop]]  # of a request, and of its reply

_PATHS_KEPT = 2048


class RouteTree:
    """The routes of all nodes while these nodes and links are down. A reply retraces its request.

    `parent` has each node's next hop towards its gateway, or −1 for a gateway and for a node with no route. `hops`
    has the length of each route, which is infinite where there is none.
    """

    def __init__(
        self,
        config: RadioConfig,
        parent: np.ndarray,
        hops: np.ndarray,
        nodes_down: frozenset[int],
        links_down: frozenset[int],
    ) -> None:
        self._config = config
        self.parent = parent
        self.hops = hops
        self.nodes_down = nodes_down
        self.links_down = links_down
        self.ways = config.reporting.ways
        self.reachable = np.isfinite(hops)
        self._parent_hops: dict[int, tuple[Hop, Hop]] = {}  # each node's hop from its parent, and back
        self.paths = lru_cache(_PATHS_KEPT)(self._trace)

    @property
    def cut_off(self) -> set[int]:
        """Return the sensors that work, and have no route."""
        unreachable = np.flatnonzero(~self.reachable[: self._config.sensors])
        return set(unreachable.tolist()) - self.nodes_down

    @cached_property
    def arc_from_parent(self) -> np.ndarray:
        """Return, for each node, the arc that leads to it from its parent, or −1 if it has no parent."""
        senders, receivers = self._config.arc_ends.T
        used = np.flatnonzero(self.parent[receivers] == senders)
        arcs = np.full(len(self.parent), -1)
        arcs[receivers[used]] = used
        return arcs

    def _along_routes(self, own: np.ndarray, join: np.ufunc) -> np.ndarray:
        """Return, for each node, `own` joined over it and its ancestors. The reach doubles with each round."""
        above = self.parent.copy()
        while (further := np.flatnonzero(above >= 0)).size:
            own[further] = join(own[further], own[above[further]])
            above[further] = above[above[further]]
        return own

    @cached_property
    def chance(self) -> np.ndarray:
        """Return, for each node, the chance that a poll of it is answered, as far as the links decide that."""
        config = self._config
        routed = self.parent >= 0
        arcs = self.arc_from_parent[routed]
        own = self.reachable.astype(float)
        own[routed] = config.hop_success(config.delivery[REPLY, reverse(arcs)])
        if config.reporting.has_requests:
            own[routed] *= config.hop_success(config.delivery[REQUEST, arcs])
        return self._along_routes(own, np.multiply)

    def unbroken_by(self, nodes: frozenset[int], links: frozenset[int]) -> np.ndarray:
        """Return, for each node, whether it has a route that uses none of these nodes and links."""
        own = self.reachable & ~np.isin(link_of(self.arc_from_parent), list(links))
        own[list(nodes)] = False
        return self._along_routes(own, np.logical_and)

    @cached_property
    def branch(self) -> np.ndarray:
        """Return, for each node, the first node after the gateway on its route, or −1."""
        firsts = np.where(self.hops == 1, np.arange(len(self.hops)), -1)
        return self._along_routes(firsts, np.maximum)

    def _trace(self, node: int) -> Paths | None:
        """Return the hops of any request to `node` and of its reply, or None if there is no route."""
        if not self.reachable[node]:
            return None
        out = []
        back = []
        while (both := self._parent_hops.get(node) or self._hops_with_parent(node)) is not None:
            down, up = both
            out.append(down)
            back.append(up)
            node = down[0]
        if not self._config.reporting.has_requests:
            return [], back
        return out[::-1], back

    def _hops_with_parent(self, node: int) -> tuple[Hop, Hop] | None:
        parent = int(self.parent[node])
        if parent < 0:
            return None
        delivery = self._config.delivery
        arc = int(self.arc_from_parent[node])
        down = (parent, node, arc, float(delivery[REQUEST, arc]))
        up = (node, parent, reverse(arc), float(delivery[REPLY, reverse(arc)]))
        self._parent_hops[node] = (down, up)
        return down, up
