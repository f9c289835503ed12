"""Routes between each node and its best gateway, over what is working."""

from collections import defaultdict
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from netsim.network.balance import Tree
from netsim.network.config import REPLY, REQUEST, NetworkConfig

Hop = tuple[int, int, int, float]  # sender, receiver, arc, the chance that one transmission arrives
Paths = tuple[list[Hop], list[Hop]]  # of a request, and of its reply

HARDLY = 0.01  # a sensor that answers fewer of its polls counts as unobservable
_NOTHING = 1e-100  # a chance whose inverse, summed along a route, is still a number
_THRIFT = 1e-6  # the reliability that `reliable` gives up to save a transmission
_AS_GOOD = 1e-9  # the share by which the costs of equally good routes may differ


def _cost(config: NetworkConfig, out: np.ndarray, back: np.ndarray) -> np.ndarray:
    """Per link, from the chances that one transmission arrives each way."""
    transmissions = 1 / back
    if config.reporting.has_requests:
        transmissions = 1 / out + transmissions
    else:
        out = np.ones_like(out)
    if config.routing == "hops":
        return 1 + (1 - out * back) / len(config.names)
    if config.routing == "reliable":
        both = np.maximum(config.hop_success(out) * config.hop_success(back), _NOTHING)
        return _THRIFT * np.minimum(transmissions, 2 * (config.retries + 1)) - np.log(both)
    return transmissions


def _best_tree(
    config: NetworkConfig, ends: np.ndarray, cost: np.ndarray, gateways: list[int], earlier: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's parent and hops, over arcs with these ends and costs. `earlier` has the parents to keep to."""
    size = len(config.names)
    senders, receivers = ends.T
    graph = csr_array((cost, (senders, receivers)), shape=(size, size))
    distance, parent, _ = dijkstra(graph, indices=gateways, min_only=True, return_predecessors=True)
    routed = np.flatnonzero(parent >= 0)
    taken = csr_array((np.ones(len(routed)), (parent[routed], routed)), shape=(size, size))
    hops = dijkstra(taken, indices=gateways, min_only=True)
    parent[parent < 0] = -1
    as_good = distance[senders] + cost <= distance[receivers] * (1 + _AS_GOOD)
    as_good &= (hops[senders] + 1 == hops[receivers]) & (parent[receivers] >= 0)
    if earlier is not None:
        kept = receivers[as_good & (earlier[receivers] == senders)]
        parent[kept] = earlier[kept]
        as_good &= ~np.isin(receivers, kept)
    as_good &= np.bincount(receivers[as_good], minlength=size)[receivers] > 1
    if as_good.any():
        arrays = parent, hops, config.capacity, senders[as_good], receivers[as_good]
        parent = _balanced(*(tuple(one.tolist()) for one in arrays), config.mac.child_weight(config))
    return parent, hops


@lru_cache(maxsize=4)
def _balanced(
    parent: tuple[int, ...],
    hops: tuple[float, ...],
    capacity: tuple[float, ...],
    senders: tuple[int, ...],
    receivers: tuple[int, ...],
    child_weight: float,
) -> np.ndarray:
    """The parents after sharing out the load, where each of the receivers could take the sender beside it.

    It is kept, since the designs of a plan mostly have the same routes to choose among.
    """
    choices = defaultdict(list)
    for sender, receiver in zip(senders, receivers):
        choices[receiver].append(sender)
    tree = Tree(parent, hops, capacity, child_weight)
    tree.balance(choices)
    return np.array(tree.parent)


class Routes:
    """A reply retraces its request. `etx` minimises the expected transmissions of the two together;
    `hops` minimises the hops, and takes the better links among routes of one length; `reliable`
    maximises the chance of a reply, given the retries.

    Routes that are equally good share out the load. After a failure a node keeps its parent if that is as good
    as any.
    """

    def __init__(self, config: NetworkConfig, nodes_down: frozenset[int], links_down: frozenset[int]) -> None:
        self._config, size = config, len(config.names)
        self.ways = config.reporting.ways
        self.nodes_down = nodes_down
        self.links_down = links_down
        working = np.ones(size, bool)
        working[list(nodes_down)] = False
        senders, receivers = config.arc_ends.T
        out, back = config.delivery[REQUEST], config.delivery[REPLY, np.arange(len(senders)) ^ 1]
        usable = working[senders] & working[receivers] & (out > _NOTHING) & (back > _NOTHING)
        usable.reshape(-1, 2)[list(links_down)] = False
        gateways = [node for node in config.gateways if working[node]]
        self.parent, self.hops = np.full(size, -1), np.full(size, np.inf)
        if gateways:
            cost = _cost(config, out[usable], back[usable]) * config.tie_breaks[usable]
            earlier = routes(config).parent if nodes_down or links_down else None
            self.parent, self.hops = _best_tree(config, config.arc_ends[usable], cost, gateways, earlier)
        self.reachable = np.isfinite(self.hops)
        self._steps: dict[int, tuple[Hop, Hop]] = {}  # each node's hop from its parent, and back
        self.paths = lru_cache(2048)(self._trace)

    @cached_property
    def in_time(self) -> np.ndarray:
        return self._config.mac.in_time(self._config, self)

    @property
    def cut_off(self) -> set[int]:
        """The sensors that work, and have no route."""
        return set(np.flatnonzero(~self.reachable[: self._config.sensors]).tolist()) - self.nodes_down

    @cached_property
    def arc_from_parent(self) -> np.ndarray:
        senders, receivers = self._config.arc_ends.T
        used, arcs = np.flatnonzero(self.parent[receivers] == senders), np.full(len(self.parent), -1)
        arcs[receivers[used]] = used
        return arcs

    def _along_routes(self, own: np.ndarray, join: np.ufunc) -> np.ndarray:
        """Per node, `own` joined over it and its ancestors. The reach doubles with each round."""
        above = self.parent.copy()
        while (further := np.flatnonzero(above >= 0)).size:
            own[further], above[further] = join(own[further], own[above[further]]), above[above[further]]
        return own

    @cached_property
    def chance(self) -> np.ndarray:
        """Per node, that a poll is answered, as far as the links decide it."""
        config, routed = self._config, self.parent >= 0
        own, arcs = self.reachable.astype(float), self.arc_from_parent[routed]
        own[routed] = config.hop_success(config.delivery[REPLY, arcs ^ 1])
        if config.reporting.has_requests:
            own[routed] *= config.hop_success(config.delivery[REQUEST, arcs])
        return self._along_routes(own, np.multiply)

    def unbroken_by(self, nodes: frozenset[int], links: frozenset[int]) -> np.ndarray:
        """Per node, whether it has a route that uses none of these."""
        own = self.reachable & ~np.isin(self.arc_from_parent // 2, list(links))
        own[list(nodes)] = False
        return self._along_routes(own, np.logical_and)

    @cached_property
    def branch(self) -> np.ndarray:
        """Per node, the first node after the gateway on its route, or −1."""
        return self._along_routes(np.where(self.hops == 1, np.arange(len(self.hops)), -1), np.maximum)

    @cached_property
    def heard(self) -> np.ndarray:
        """Per node, whether a change could show in its replies."""
        return self.in_time & (self.chance >= HARDLY)

    def _trace(self, node: int) -> Paths | None:
        """The hops of any request to `node` and of its reply; None if there is no route."""
        if not self.reachable[node]:
            return None
        out, back = [], []
        while (step := self._steps.get(node) or self._step(node)) is not None:
            out.append(step[REQUEST])
            back.append(step[REPLY])
            node = step[REQUEST][0]
        return out[::-1] if self._config.reporting.has_requests else [], back

    def _step(self, node: int) -> tuple[Hop, Hop] | None:
        parent, delivery = int(self.parent[node]), self._config.delivery
        if parent < 0:
            return None
        arc = int(self.arc_from_parent[node])
        down = (parent, node, arc, float(delivery[REQUEST, arc]))
        self._steps[node] = down, (node, parent, arc ^ 1, float(delivery[REPLY, arc ^ 1]))
        return self._steps[node]


_shared_routes = lru_cache(maxsize=16)(Routes)


def routes(
    config: NetworkConfig, nodes_down: frozenset[int] = frozenset(), links_down: frozenset[int] = frozenset()
) -> Routes:
    """Shared between the runs of an estimate, which mostly pass through the same few states."""
    return _shared_routes(config, nodes_down, links_down)


def lasting_routes(config: NetworkConfig, time: int = 0) -> Routes:
    """Around the scripted failures that have come by step `time`, and are never repaired."""
    lasting = [one for one in config.outages if one.time <= time and one.until == np.inf]
    nodes, links = (frozenset(one.index for one in lasting if one.of_link == kind) for kind in (False, True))
    return routes(config, nodes, links)
