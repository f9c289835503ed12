"""Scripted and random failures, and the time that routes take to go round them."""

import heapq
import math
from collections import Counter

import numpy as np

from netsim.network.config import NetworkConfig
from netsim.network.routing import Hop, Paths, routes

Part = tuple[bool, int]  # whether it is a link, and its index


class Faults:
    """A part is down while any cause holds it down: outages may overlap. Only its next event is kept."""

    def __init__(self, config: NetworkConfig, rng: np.random.Generator) -> None:
        self._config, self._rng = config, rng
        self._causes: Counter[Part] = Counter()
        self._events: list[tuple[int, bool, Part, bool]] = []  # first step, fails?, part, at random?
        self._repairs: Counter[bool] = Counter()  # events to come that bring a part back, by whether random
        for outage in config.outages:
            self._add(outage.time + 1, True, (outage.of_link, outage.index), False)
            if outage.until < math.inf:
                self._add(int(outage.until) + 1, False, (outage.of_link, outage.index), False)
        nodes = (
            [node for node in range(len(config.names)) if node not in config.gateways]
            if config.node_wear.failure
            else []
        )
        links = range(len(config.ends) if config.link_wear.failure else 0)
        for part in [*((False, node) for node in nodes), *((True, link) for link in links)]:
            self._draw(0, True, part)

    def _add(self, step: int, fails: bool, part: Part, random: bool) -> None:
        heapq.heappush(self._events, (step, fails, part, random))
        self._repairs[random] += not fails

    def _draw(self, step: int, fails: bool, part: Part) -> None:
        wear = self._config.link_wear if part[0] else self._config.node_wear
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


class Healing:
    """`routes` go round what has been down for `config.heal`, or since the start. The rest still breaks them."""

    def __init__(self, config: NetworkConfig) -> None:
        self._config = config
        self._lag = math.ceil(config.heal / config.period - 1e-9)  # steps
        self._avoided_from: dict[Part, int] = {}  # the step, for each part that is down
        self.due = 1.0  # the next step at which the routes change, if nothing else does

    def update(self, step: int, nodes: frozenset[int], links: frozenset[int]) -> None:
        """Go on from this step with these nodes and links down."""
        healed = step + self._lag if step > 1 else step
        parts = [*((False, node) for node in nodes), *((True, link) for link in links)]
        self._avoided_from = {part: self._avoided_from.get(part, healed) for part in parts}
        waiting = {part: start for part, start in self._avoided_from.items() if start > step}
        self.due = min(waiting.values(), default=math.inf)
        self._nodes = frozenset(index for of_link, index in waiting if not of_link)
        self._links = frozenset(index for of_link, index in waiting if of_link)
        self.routes = routes(self._config, nodes - self._nodes, links - self._links)

    @property
    def unbroken(self) -> np.ndarray:
        """Per node, whether its route works now."""
        return self.routes.unbroken_by(self._nodes, self._links)

    def paths(self, sensor: int) -> Paths | None:
        """The hops of a poll, where one that is broken has no chance. None if the poll cannot even set out."""
        paths = self.routes.paths(sensor)
        if paths is None or self.due == math.inf:
            return paths
        out, back = paths
        if (out[0][0] if out else sensor) in self._nodes:
            return None
        return [self._tried(hop) for hop in out], [self._tried(hop) for hop in back]

    def _tried(self, hop: Hop) -> Hop:
        sender, receiver, arc, _ = hop
        return (sender, receiver, arc, 0.0) if receiver in self._nodes or arc // 2 in self._links else hop
