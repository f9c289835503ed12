"""A TSCH schedule: one cell each way for each link of the routing tree."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from netsim.network.routing import Routes

DOWN, UP = 0, 1


@dataclass(frozen=True, eq=False)
class Cells:
    """Per direction and node, for the link to its parent; −1 where there is none, or no room for one.

    Slots count on past the end of the slotframe, so they rise along every route out and back. A cell
    comes round at its slot modulo the slotframe.
    """

    slot: np.ndarray
    offset: np.ndarray  # among the channels
    span: np.ndarray  # per node: the slots from a request's first to its reply's last; infinite if unserved
    whole: bool  # whether every cell found room


@lru_cache(maxsize=16)
def cells(routes: Routes, slotframe: int, channels: int) -> Cells:
    """Outward from the gateways and back again, each cell in the first slot in which both its radios
    and a channel are free. No channel is used twice in a slot, so nothing interferes."""
    parents = routes.parent.tolist()
    outward = [node for node in np.argsort(routes.hops, kind="stable").tolist() if parents[node] >= 0]
    slot, offset = np.full((2, 2, len(parents)), -1)
    ready = [0] * len(parents)  # the slot after each node's latest cell
    taken: dict[int, set[int]] = defaultdict(set)
    used: Counter[int] = Counter()
    whole = True
    for direction, nodes in ((DOWN, outward), (UP, outward[::-1])):
        for node in nodes:
            parent = parents[node]
            first = max(ready[node], ready[parent])
            for time in range(first, first + slotframe):
                place = time % slotframe
                if used[place] < channels and place not in taken[node] and place not in taken[parent]:
                    slot[direction, node], offset[direction, node] = time, used[place]
                    used[place] += 1
                    taken[node].add(place)
                    taken[parent].add(place)
                    ready[node] = ready[parent] = time + 1
                    break
            else:
                whole = False
    span = np.where(routes.reachable, 0.0, np.inf)
    for node in outward:
        if slot[:, node].min() < 0:
            span[node] = np.inf
        elif parents[parents[node]] < 0:
            span[node] = slot[UP, node] - slot[DOWN, node] + 1
        else:
            span[node] = span[parents[node]]
    return Cells(slot, offset, span, whole)


def least_slotframe(routes: Routes, channels: int) -> int:
    """The first that works, from what the busiest radio and the channels plainly need."""
    parents = routes.parent[routes.parent >= 0]
    links = np.bincount(parents, minlength=len(routes.parent)) + (routes.parent >= 0)
    slotframe = max(2 * int(links.max()), -(-2 * len(parents) // channels), 1)
    while not cells(routes, slotframe, channels).whole:
        slotframe += 1 + slotframe // 50
    return slotframe
