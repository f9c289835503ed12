"""Scripted and random failures. Only the next event of each node and link is kept."""

import heapq
import math
from collections import Counter

import numpy as np

from netsim.network.plan import Plan

Part = tuple[bool, int]  # whether it is a link, and its index


class Faults:
    """A part is down while any cause holds it down: outages may overlap."""

    def __init__(self, plan: Plan, rng: np.random.Generator) -> None:
        self._plan, self._rng = plan, rng
        self._causes: Counter[Part] = Counter()
        self._events: list[tuple[int, bool, Part, bool]] = []  # first step, fails?, part, at random?
        self._repairs: Counter[bool] = Counter()  # events to come that bring a part back, by whether random
        for outage in plan.outages:
            self._add(outage.time + 1, True, (outage.of_link, outage.index), False)
            if outage.until < math.inf:
                self._add(int(outage.until) + 1, False, (outage.of_link, outage.index), False)
        nodes = (
            [node for node in range(len(plan.names)) if node not in plan.gateways]
            if plan.node_wear.failure
            else []
        )
        links = range(len(plan.ends) if plan.link_wear.failure else 0)
        for part in [*((False, node) for node in nodes), *((True, link) for link in links)]:
            self._draw(0, True, part)

    def _add(self, step: int, fails: bool, part: Part, random: bool) -> None:
        heapq.heappush(self._events, (step, fails, part, random))
        self._repairs[random] += not fails

    def _draw(self, step: int, fails: bool, part: Part) -> None:
        wear = self._plan.link_wear if part[0] else self._plan.node_wear
        if chance := wear.failure if fails else wear.recovery:
            self._add(step + int(self._rng.geometric(chance)), fails, part, True)

    @property
    def repairs_pending(self) -> bool:
        return self._repairs.total() > 0

    @property
    def repairs_scripted(self) -> bool:
        return self._repairs[False] > 0

    def advance(self, step: int) -> bool:
        """Apply the events up to `step`, and say whether there were any."""
        happened = False
        while self._events and self._events[0][0] <= step:
            _, fails, part, random = heapq.heappop(self._events)
            self._causes[part] += 1 if fails else -1
            self._repairs[random] -= not fails
            if not self._causes[part]:
                del self._causes[part]
            if random:
                self._draw(step, not fails, part)
            happened = True
        return happened

    def down(self, links: bool) -> frozenset[int]:
        return frozenset(index for of_link, index in self._causes if of_link == links)
