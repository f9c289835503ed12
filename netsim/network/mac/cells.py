"""A TSCH schedule: for each link of the routing tree, one cell for each way that frames take."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from netsim.network.reporting import DOWN, UP
from netsim.network.route_tree import RouteTree

SLOT = 0.01  # seconds
ROUNDING = 1e-6  # of a slot


@dataclass(frozen=True, eq=False)
class Cells:
    """The cell of each node's link to its parent, by direction and node; −1 where there is none, or no room for one.

    Slots count on past the end of the slotframe, so they rise along every route out and back. A cell comes round at
    its slot modulo the slotframe.
    """

    slot: np.ndarray
    offset: np.ndarray  # among the channels
    span: np.ndarray  # per node: the slots from a poll's first to its last; infinite if unserved
    whole: bool  # whether every cell found room


@lru_cache(maxsize=16)
def cells(routes: RouteTree, slotframe: int, channels: int) -> Cells:
    """Return the schedule of these routes, for a slotframe of so many slots on so many channels.

    It is laid outward from the gateways and back again, each cell in the first slot in which both its radios and a
    channel are free. No channel is used twice in a slot, so nothing interferes.
    """
    parents = routes.parent.tolist()
    outward = [node for node in np.argsort(routes.hops, kind="stable").tolist() if parents[node] >= 0]
    slot, offset = np.full((2, 2, len(parents)), -1)
    ready = [0] * len(parents)  # the slot after each node's latest cell
    taken: dict[int, set[int]] = defaultdict(set)
    used: Counter[int] = Counter()
    whole = True
    for direction in routes.ways:
        order = outward if direction == DOWN else outward[::-1]
        for node in order:
            parent = parents[node]
            first = max(ready[node], ready[parent])
            for time in range(first, first + slotframe):
                place = time % slotframe
                if used[place] < channels and place not in taken[node] and place not in taken[parent]:
                    slot[direction, node] = time
                    offset[direction, node] = used[place]
                    used[place] += 1
                    taken[node].add(place)
                    taken[parent].add(place)
                    ready[node] = ready[parent] = time + 1
                    break
            else:
                whole = False
    return Cells(slot, offset, _spans(routes, slot), whole)


def _spans(routes: RouteTree, slot: np.ndarray) -> np.ndarray:
    """Return, for each node, the slots from the first that its reading takes to the last."""
    lacking = np.flatnonzero((routes.parent >= 0) & (slot[list(routes.ways)] < 0).any(axis=0))
    first = slot[DOWN, routes.branch] if DOWN in routes.ways else slot[UP]
    span = np.where(routes.parent >= 0, slot[UP, routes.branch] - first + 1, 0.0)
    return np.where(routes.unbroken_by(frozenset(lacking.tolist()), frozenset()), span, np.inf)


def least_slotframe(routes: RouteTree, channels: int) -> int:
    """Return about the shortest slotframe, in slots, that holds every cell.

    The search starts from what the busiest radio and the channels plainly need, and goes up by 2% at a time.
    """
    parents = routes.parent[routes.parent >= 0]
    links = np.bincount(parents, minlength=len(routes.parent)) + (routes.parent >= 0)
    ways = len(routes.ways)
    for_busiest_radio = ways * int(links.max())
    for_channels = math.ceil(ways * len(parents) / channels)
    slotframe = max(for_busiest_radio, for_channels, 1)
    while not cells(routes, slotframe, channels).whole:
        slotframe += 1 + slotframe // 50
    return slotframe
