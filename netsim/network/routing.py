"""Routes between each node and its best gateway, over what is working."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from netsim.network.plan import REPLY, REQUEST, Plan

Hop = tuple[int, int, int, float]  # sender, receiver, arc, the chance that one transmission arrives


class Routes:
    """A reply retraces its request. `etx` minimises the expected transmissions of the two together;
    `hops` minimises the hops, and takes the better links among routes of one length."""

    def __init__(self, plan: Plan, nodes_down: frozenset[int], links_down: frozenset[int]) -> None:
        self._plan, size = plan, len(plan.names)
        working = np.ones(size, bool)
        working[list(nodes_down)] = False
        senders, receivers = plan.arc_ends.T
        out, back = plan.delivery[REQUEST], plan.delivery[REPLY, np.arange(len(senders)) ^ 1]
        usable = working[senders] & working[receivers] & (out > 0) & (back > 0)
        usable.reshape(-1, 2)[list(links_down)] = False
        out, back = out[usable], back[usable]
        cost = 1 / out + 1 / back if plan.routing != "hops" else 1 + (1 - out * back) / size
        cost *= plan.tie_breaks[usable]
        graph = csr_array((cost, (senders[usable], receivers[usable])), shape=(size, size))
        gateways = [node for node in plan.gateways if working[node]]
        self.parent, self.hops = np.full(size, -1), np.full(size, np.inf)
        if gateways:
            _, self.parent, _ = dijkstra(graph, indices=gateways, min_only=True, return_predecessors=True)
            routed = np.flatnonzero(self.parent >= 0)
            tree = csr_array((np.ones(len(routed)), (self.parent[routed], routed)), shape=(size, size))
            self.hops = dijkstra(tree, indices=gateways, min_only=True)
        self.reachable = np.isfinite(self.hops)
        self.in_time = self.hops * plan.round_trip < plan.period
        self._steps: dict[int, tuple[Hop, Hop]] = {}  # each node's hop from its parent, and back
        self.paths = lru_cache(2048)(self._trace)

    def _trace(self, node: int) -> tuple[list[Hop], list[Hop]] | None:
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
