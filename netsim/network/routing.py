"""Routes between each node and its best gateway, over what is working."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from netsim.network.plan import REPLY, REQUEST, Plan

Hop = tuple[int, int, int, float]  # sender, receiver, arc, the chance that one transmission arrives
Paths = tuple[list[Hop], list[Hop]]  # of a request, and of its reply

HARDLY = 0.01  # a sensor that answers fewer of its polls counts as unobservable
_NOTHING = 1e-100  # a chance whose inverse, summed along a route, is still a number
_THRIFT = 1e-6  # the reliability that `reliable` gives up to save a transmission


def _cost(plan: Plan, out: np.ndarray, back: np.ndarray) -> np.ndarray:
    if plan.routing == "hops":
        return 1 + (1 - out * back) / len(plan.names)
    transmissions = 1 / out + 1 / back
    if plan.routing == "reliable":
        both = np.maximum(plan.hop_success(out) * plan.hop_success(back), _NOTHING)
        return _THRIFT * np.minimum(transmissions, 2 * (plan.retries + 1)) - np.log(both)
    return transmissions


class Routes:
    """A reply retraces its request. `etx` minimises the expected transmissions of the two together;
    `hops` minimises the hops, and takes the better links among routes of one length; `reliable`
    maximises the chance of a reply, given the retries."""

    def __init__(self, plan: Plan, nodes_down: frozenset[int], links_down: frozenset[int]) -> None:
        self._plan, size = plan, len(plan.names)
        self.nodes_down, working = nodes_down, np.ones(size, bool)
        working[list(nodes_down)] = False
        senders, receivers = plan.arc_ends.T
        out, back = plan.delivery[REQUEST], plan.delivery[REPLY, np.arange(len(senders)) ^ 1]
        usable = working[senders] & working[receivers] & (out > _NOTHING) & (back > _NOTHING)
        usable.reshape(-1, 2)[list(links_down)] = False
        out, back = out[usable], back[usable]
        cost = _cost(plan, out, back) * plan.tie_breaks[usable]
        graph = csr_array((cost, (senders[usable], receivers[usable])), shape=(size, size))
        gateways = [node for node in plan.gateways if working[node]]
        self.parent, self.hops = np.full(size, -1), np.full(size, np.inf)
        if gateways:
            _, self.parent, _ = dijkstra(graph, indices=gateways, min_only=True, return_predecessors=True)
            routed = np.flatnonzero(self.parent >= 0)
            tree = csr_array((np.ones(len(routed)), (self.parent[routed], routed)), shape=(size, size))
            self.hops = dijkstra(tree, indices=gateways, min_only=True)
        self.reachable = np.isfinite(self.hops)
        self._steps: dict[int, tuple[Hop, Hop]] = {}  # each node's hop from its parent, and back
        self.paths = lru_cache(2048)(self._trace)

    @cached_property
    def in_time(self) -> np.ndarray:
        return self._plan.mac.in_time(self._plan, self)

    @property
    def cut_off(self) -> set[int]:
        """The sensors that work, and have no route."""
        return set(np.flatnonzero(~self.reachable[: self._plan.sensors]).tolist()) - self.nodes_down

    @cached_property
    def arc_from_parent(self) -> np.ndarray:
        senders, receivers = self._plan.arc_ends.T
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
        plan, routed = self._plan, self.parent >= 0
        own, arcs = self.reachable.astype(float), self.arc_from_parent[routed]
        own[routed] = plan.hop_success(plan.delivery[REQUEST, arcs]) * plan.hop_success(
            plan.delivery[REPLY, arcs ^ 1]
        )
        return self._along_routes(own, np.multiply)

    @cached_property
    def branch(self) -> np.ndarray:
        """Per node, the first node after the gateway on its route, or −1."""
        return self._along_routes(np.where(self.hops == 1, np.arange(len(self.hops)), -1), np.maximum)

    @cached_property
    def heard(self) -> np.ndarray:
        """Per node, whether a change could show in its replies."""
        return self.in_time & (self.chance >= HARDLY)

    def _trace(self, node: int) -> Paths | None:
        """The hops of a request to `node` and of its reply; None if there is no route."""
        if not self.reachable[node]:
            return None
        out, back = [], []
        while (step := self._steps.get(node) or self._step(node)) is not None:
            out.append(step[REQUEST])
            back.append(step[REPLY])
            node = step[REQUEST][0]
        return out[::-1], back

    def _step(self, node: int) -> tuple[Hop, Hop] | None:
        parent, delivery = int(self.parent[node]), self._plan.delivery
        if parent < 0:
            return None
        arc = self._plan.arcs[parent, node]
        down = (parent, node, arc, float(delivery[REQUEST, arc]))
        self._steps[node] = down, (node, parent, arc ^ 1, float(delivery[REPLY, arc ^ 1]))
        return self._steps[node]


@lru_cache(maxsize=16)
def routes(
    plan: Plan, nodes_down: frozenset[int] = frozenset(), links_down: frozenset[int] = frozenset()
) -> Routes:
    """Shared between the runs of an estimate, which mostly pass through the same few states."""
    return Routes(plan, nodes_down, links_down)


def lasting_routes(plan: Plan, time: int = 0) -> Routes:
    """Around the scripted failures that have come by step `time`, and are never repaired."""
    lasting = [one for one in plan.outages if one.time <= time and one.until == np.inf]
    nodes, links = (frozenset(one.index for one in lasting if one.of_link == kind) for kind in (False, True))
    return routes(plan, nodes, links)
