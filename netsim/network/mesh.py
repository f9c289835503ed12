"""The radio network during one run: it carries the fusion center's polls, wears out and heals."""

from collections import Counter
from collections.abc import Callable, Generator

import numpy as np
import simpy

from netsim.detect.family import Family
from netsim.network.channel import BurstyChannel, Channel
from netsim.network.config import NetworkConfig
from netsim.network.deployment import Deliver, Process
from netsim.network.energy import Meter
from netsim.network.faults import Faults, Healing
from netsim.network.mac.base import Journey
from netsim.network.routing import Routes, routes
from netsim.network.traffic import Traffic

_QUIET_STEPS = 10_000  # beyond a few cycles, a network that has brought nothing for so long is given up

WORKING, UNREACHABLE, FAILED, DEAD = range(4)
STATES = ("working", "unreachable", "failed", "dead")
OnChange = Callable[[int, np.ndarray, frozenset[int], Routes], None]


def longest_silence(patience: int, watched: Family) -> int:
    """Return the steps without a usable set of replies after which a run is given up."""
    return _QUIET_STEPS + 3 * patience * watched.count


def observable_share(units: Family, least: int, heard: np.ndarray) -> float:
    """Return the share of the units in which at least `least` sensors are `heard`, so that a score is possible."""
    if heard.all():
        return 1.0
    return units.count_with(least, heard) / units.count


class Mesh:
    """The `Links` of a radio network. Failures, deaths and new routes take effect between steps.

    `on_change(step, states, links_down, routes)` hears of each new state of the nodes, the links and the routes.
    """

    def __init__(
        self,
        env: simpy.Environment,
        config: NetworkConfig,
        watched: Family,
        least: int,
        patience: int,
        rngs: tuple[np.random.Generator, np.random.Generator],
        on_change: OnChange | None = None,
    ) -> None:
        self.period = config.period
        self.config = config
        self._env = env
        self._watched = watched
        self._least = least
        self._on_change = on_change
        for_channel, for_faults = rngs
        self._channel = BurstyChannel(for_channel, config.burst) if config.burst else Channel(for_channel)
        self._faults = Faults(config, for_faults)
        self._meter = Meter(config)
        self._healing = Healing(config)
        self._mac = config.mac(env, config, self._channel, self._meter)
        self.nodes_down: frozenset[int] = frozenset()
        self._hopeless = False
        self._called_at: dict[int, float] = {}
        self._longest_silence = longest_silence(patience, watched)
        self._last_news = 0  # the last step that brought enough replies for a score
        # Of the step under way:
        self._polls: int | None = None
        self._replies = 0
        # The totals of the run, most of which `Traffic` explains:
        self._requested = 0
        self._unrouted = 0
        self._readings = 0
        self.delivered: Counter[int] = Counter()  # by sensor
        self._latency = 0.0
        self._worst_latency = 0.0
        self._complete = 0
        self._spread = 0.0
        self._spreads = 0
        self._worst_spread = 0.0

    def _close_step(self) -> None:
        if self._replies == self._polls:
            self._complete += 1
        if len(self._called_at) > 1:
            spread = max(self._called_at.values()) - min(self._called_at.values())
            self._spread += spread
            self._spreads += 1
            self._worst_spread = max(self._worst_spread, spread)
        self._polls = None
        self._called_at = {}

    def open_step(self, step: int) -> str | None:
        """Begin a step with any failures, repairs and deaths that are due. Return why the run must end, or None."""
        if self._replies >= self._least or self._faults.repairs_scripted:
            self._last_news = step - 1
        self._close_step()
        self._replies = 0
        self._channel.step = step
        self._mac.open_step(step)
        if self._faults.advance(step) or step >= self._healing.due:
            self._take_stock(step)
        activity = self._mac.most_joules + self._readings * self.config.reading_joules
        if self._meter.exhausted((step - 1) * self.period, activity):
            self._take_stock(step)
        if self._hopeless and not self._faults.repairs_pending:
            return self._why_hopeless()
        if step - self._last_news > self._longest_silence and self.config.reporting.sends_readings:
            return f"no unit's readings arrived in {self._longest_silence:,} steps"
        return None

    def _why_hopeless(self) -> str:
        if not self.routes.reachable.any():
            return "no gateway is working"
        cause = "dead or cut off"
        if (self.routes.reachable & ~self.routes.in_time).any():
            cause = "too far to reply within the period"
        elif (self.routes.in_time & ~self.routes.heard).any():
            cause = "on links that can hardly deliver"
        return f"the sensors of every unit are {cause}"

    def _take_stock(self, step: int) -> None:
        """Go on with what is down now. `routes` are those that the network has once it has healed."""
        failed = self._faults.down(links=False)
        links_down = self._faults.down(links=True)
        down = failed.union(self._meter.deaths)
        self.nodes_down = down
        self.routes = routes(self.config, down, links_down)
        self._healing.update(step, down, links_down)
        self._mac.reroute(self._healing.routes, down, (step - 1) * self.period)
        self._meter.reroute(self._healing.routes, down, (step - 1) * self.period)
        heard = self.routes.heard[: self.config.sensors]
        self._hopeless = not self._watched.any_with(self._least, heard)
        if self._on_change is not None:
            states = np.where(self._healing.unbroken, WORKING, UNREACHABLE)
            states[list(failed)] = FAILED
            states[list(self._meter.deaths)] = DEAD
            self._on_change(step, states, links_down, self._healing.routes)

    def request(self, sensor: int, deliver: Deliver) -> None:
        """Send a request to `sensor` if it has a route, and call `deliver` if the request arrives."""
        self._requested += 1
        self._polls = (self._polls or 0) + 1
        if (paths := self._healing.paths(sensor)) is None:
            self._unrouted += 1
        else:
            self._env.process(self._request(sensor, self._mac.request(sensor, paths), deliver))

    def _request(self, sensor: int, journey: Journey, deliver: Deliver) -> Process:
        arrival = yield from journey
        if arrival is not None:
            self._called_at[sensor] = arrival
            deliver()

    def reply(self, sensor: int) -> Generator[simpy.Event, object, bool]:
        """Charge `sensor` for its reading and carry its reply. The journey ends with whether that arrived."""
        self._meter.readings[sensor] += 1
        self._readings += 1
        paths = self._healing.paths(sensor)
        assert paths is not None
        arrival = yield from self._mac.reply(sensor, paths, self._called_at[sensor])
        if arrival is None:
            return False
        self.delivered[sensor] += 1
        self._replies += 1
        self._latency += arrival
        self._worst_latency = max(self._worst_latency, arrival)
        return True

    def traffic(self, steps: int) -> Traffic:
        """Return the totals of a run that has ended after `steps`."""
        mac = self._mac
        meter = self._meter
        self._close_step()
        counts = Counter(
            requested=self._requested,
            delivered=self.delivered.total(),
            lost=mac.dropped["lost"],
            late=mac.dropped["late"],
            unrouted=self._unrouted,
            transmissions=mac.transmissions,
            collisions=mac.collisions,
            duplicates=mac.duplicates,
        )
        if not self.config.reporting.sends_readings:  # some alarms may still be on their way
            counts["late"] = self._requested - sum(counts[fate] for fate in ("delivered", "lost", "unrouted"))
        return Traffic(
            runs=1,
            seconds=steps * self.period,
            counts=counts,
            latency=self._latency,
            worst_latency=self._worst_latency,
            complete=self._complete,
            spread=self._spread,
            spreads=self._spreads,
            worst_spread=self._worst_spread,
            joules=meter.joules(steps * self.period),
            first_deaths=sorted((second, node) for node, second in meter.deaths.items())[:1],
            observable=observable_share(self._watched, self._least, self.routes.heard[: self.config.sensors]),
            unreachable=self.routes.cut_off,
            down=set(self.nodes_down),
        )
