"""Choosing the routes between each node and its best gateway, over what is working."""

from collections import defaultdict
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from netsim.network.balance import Tree
from netsim.network.config import NetworkConfig
from netsim.network.radio_config import REPLY, REQUEST, reverse
from netsim.network.route_tree import RouteTree

HARDLY = 0.01  # a sensor that answers fewer of its polls counts as unobservable
_NOTHING = 1e-100  # a chance whose inverse, summed along a route, is still a number
_THRIFT = 1e-6  # the reliability that `reliable` gives up to save a transmission
_AS_GOOD = 1e-9  # the share by which the costs of equally good routes may differ


def _cost(config: NetworkConfig, out: np.ndarray, back: np.ndarray) -> np.ndarray:
    """Return the cost of each arc, from the chances that one transmission arrives going `out` and coming `back`."""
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
    """Return each node's parent and hops, over arcs with these ends and costs. `earlier` has the parents to keep to."""
    size = len(config.names)
    senders, receivers = ends.T
    graph = csr_array((cost, (senders, receivers)), shape=(size, size))
    distance, parent, _ = dijkstra(graph, indices=gateways, min_only=True, return_predecessors=True)
    routed = np.flatnonzero(parent >= 0)
    taken = csr_array((np.ones(len(routed)), (parent[routed], routed)), shape=(size, size))
    hops = dijkstra(taken, indices=gateways, min_only=True)
    parent[parent < 0] = -1
    # The arcs whose senders would be as good a parent as the best one, and as many hops out.
    as_good = distance[senders] + cost <= distance[receivers] * (1 + _AS_GOOD)
    as_good &= (hops[senders] + 1 == hops[receivers]) & (parent[receivers] >= 0)
    if earlier is not None:
        kept = receivers[as_good & (earlier[receivers] == senders)]
        parent[kept] = earlier[kept]
        as_good &= ~np.isin(receivers, kept)
    choices = np.bincount(receivers[as_good], minlength=size)
    as_good &= choices[receivers] > 1
    if as_good.any():
        arrays = (parent, hops, config.capacity, senders[as_good], receivers[as_good])
        hashable = [tuple(array.tolist()) for array in arrays]
        parent = _balanced(*hashable, config.mac.child_weight(config))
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
    """Return the parents after sharing out the load, where each of the receivers could take the sender beside it.

    It is kept, since the designs of a plan mostly have the same routes to choose among.
    """
    choices = defaultdict(list)
    for sender, receiver in zip(senders, receivers):
        choices[receiver].append(sender)
    tree = Tree(parent, hops, capacity, child_weight)
    tree.balance(choices)
    return np.array(tree.parent)


def _choose_parents(
    config: NetworkConfig, nodes_down: frozenset[int], links_down: frozenset[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's parent and hops, over the arcs that work and can deliver both ways."""
    size = len(config.names)
    working = np.ones(size, bool)
    working[list(nodes_down)] = False
    gateways = [node for node in config.gateways if working[node]]
    if not gateways:
        return np.full(size, -1), np.full(size, np.inf)
    senders, receivers = config.arc_ends.T
    out = config.delivery[REQUEST]
    back = config.delivery[REPLY, reverse(np.arange(len(senders)))]
    usable = working[senders] & working[receivers] & (out > _NOTHING) & (back > _NOTHING)
    usable.reshape(-1, 2)[list(links_down)] = False  # both arcs of each
    cost = _cost(config, out[usable], back[usable]) * config.tie_breaks[usable]
    earlier = routes(config).parent if nodes_down or links_down else None
    return _best_tree(config, config.arc_ends[usable], cost, gateways, earlier)


class Routes(RouteTree):
    """The best routes by the network's rule of routing, and which nodes can be heard over them.

    `etx` minimises the expected transmissions of a request and its reply together; `hops` minimises the hops, and
    takes the better links among routes of one length; `reliable` maximises the chance of a reply, given the retries.

    Routes that are equally good share out the load. After a failure a node keeps its parent if that is as good
    as any.
    """

    def __init__(self, config: NetworkConfig, nodes_down: frozenset[int], links_down: frozenset[int]) -> None:
        parent, hops = _choose_parents(config, nodes_down, links_down)
        super().__init__(config, parent, hops, nodes_down, links_down)
        self._mac = config.mac

    @cached_property
    def in_time(self) -> np.ndarray:
        """Return, for each node, whether its reply can be back within the period at all."""
        return self._mac.in_time(self._config, self)

    @cached_property
    def heard(self) -> np.ndarray:
        """Return, for each node, whether enough of its replies arrive for a change to show in them."""
        return self.in_time & (self.chance >= HARDLY)


_shared_routes = lru_cache(maxsize=16)(Routes)


def routes(
    config: NetworkConfig, nodes_down: frozenset[int] = frozenset(), links_down: frozenset[int] = frozenset()
) -> Routes:
    """Return the routes while these nodes and links are down.

    They are shared between the runs of an estimate, which mostly pass through the same few states.
    """
    return _shared_routes(config, nodes_down, links_down)


def lasting_routes(config: NetworkConfig, time: int = 0) -> Routes:
    """Return the routes round the scripted failures that have come by step `time`, and are never repaired."""
    lasting = [one for one in config.outages if one.time <= time and one.until == np.inf]
    nodes = frozenset(one.index for one in lasting if not one.of_link)
    links = frozenset(one.index for one in lasting if one.of_link)
    return routes(config, nodes, links)
