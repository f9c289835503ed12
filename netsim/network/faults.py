"""Scripted and random failures, and the time that routes take to go round them."""

import heapq
import math
from collections import Counter

import numpy as np

from netsim.network.config import NetworkConfig
from netsim.network.radio_config import link_of
from netsim.network.route_tree import Hop, Paths
from netsim.network.routing import routes

Part = tuple[bool, int]  # whether it is a link, and its index


class Faults:
    """Which nodes and links are down in one run, by script or at random.

    A part is down while any cause holds it down: outages may overlap. Only its next event is kept.
    """

    def __init__(self, config: NetworkConfig, rng: np.random.Generator) -> None:
        self._config = config
        self._rng = rng
        self._causes: Counter[Part] = Counter()
        self._events: list[tuple[int, bool, Part, bool]] = []  # first step, fails?, part, at random?
        self._repairs: Counter[bool] = Counter()  # events to come that bring a part back, by whether random
        for outage in config.outages:
            self._add(outage.time + 1, True, (outage.of_link, outage.index), False)
            if outage.until < math.inf:
                self._add(int(outage.until) + 1, False, (outage.of_link, outage.index), False)
        if config.node_wear.failure:
            for node in range(len(config.names)):
                if node not in config.gateways:
                    self._draw(0, True, (False, node))
        if config.link_wear.failure:
            for link in range(len(config.ends)):
                self._draw(0, True, (True, link))

    def _add(self, step: int, fails: bool, part: Part, random: bool) -> None:
        heapq.heappush(self._events, (step, fails, part, random))
        if not fails:
            self._repairs[random] += 1

    def _draw(self, step: int, fails: bool, part: Part) -> None:
        """Draw when, after `step`, a part next fails or else recovers."""
        is_link, _ = part
        wear = self._config.link_wear if is_link else self._config.node_wear
        chance = wear.failure if fails else wear.recovery
        if chance:
            self._add(step + int(self._rng.geometric(chance)), fails, part, True)

    @property
    def repairs_pending(self) -> bool:
        """Return whether any repair, scripted or random, is still to come."""
        return self._repairs.total() > 0

    @property
    def repairs_scripted(self) -> bool:
        """Return whether a scripted repair is still to come."""
        return self._repairs[False] > 0

    def advance(self, step: int) -> bool:
        """Apply the events up to `step`, and say whether there were any."""
        happened = False
        while self._events and self._events[0][0] <= step:
            _, fails, part, random = heapq.heappop(self._events)
            if fails:
                self._causes[part] += 1
            else:
                self._causes[part] -= 1
                self._repairs[random] -= 1
            if not self._causes[part]:
                del self._causes[part]
            if random:
                self._draw(step, not fails, part)
            happened = True
        return happened

    def down(self, links: bool) -> frozenset[int]:
        """Return the links that are down now, or with `links` false the nodes."""
        return frozenset(index for of_link, index in self._causes if of_link == links)


class Healing:
    """The routes in use while a network heals.

    `routes` go round what has been down for `config.heal` seconds, or since the start. The rest still breaks them.
    """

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
        """Return, for each node, whether its route works now."""
        return self.routes.unbroken_by(self._nodes, self._links)

    def paths(self, sensor: int) -> Paths | None:
        """Return the hops of a poll, where one that is broken has no chance. None if the poll cannot even set out."""
        paths = self.routes.paths(sensor)
        if paths is None or self.due == math.inf:
            return paths
        out, back = paths
        first_sender = out[0][0] if out else sensor
        if first_sender in self._nodes:
            return None
        return [self._tried(hop) for hop in out], [self._tried(hop) for hop in back]

    def _tried(self, hop: Hop) -> Hop:
        sender, receiver, arc, _ = hop
        is_broken = receiver in self._nodes or link_of(arc) in self._links
        return (sender, receiver, arc, 0.0) if is_broken else hop
