"""Lays a network out for `radio.py`, and turns its counts back into traffic."""

from collections import Counter
from functools import cached_property

import numpy as np

from netsim.engines.compiled import radio
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.radio import Radio
from netsim.errors import NotApplicable
from netsim.network import usage
from netsim.network.radio_config import ACK, REPLY, REQUEST
from netsim.network.routing import lasting_routes
from netsim.network.traffic import Traffic
from netsim.scenario.setup import Setup

_LONG_RUN = 10_000  # steps, over which a node's power is close to its mean


class SiteRadio:
    """Read-only once built. Without a network it makes the radio of ideal links."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._config = setup, setup.network
        self._polls = setup.policy.most_read(setup.setting)
        self._tree, self._answers, self._chances = (
            np.zeros((0, 6), np.int64),
            np.zeros(0),
            np.zeros((0, 2, 1, 2)),
        )
        if (config := self._config) is None:
            return
        self._routes = routes = lasting_routes(config)
        schedule = config.mac.schedule(config, routes)
        self._slotted = schedule is not None
        self._tree = np.zeros((len(config.names), 6), np.int64)
        self._tree[:, radio.PARENT] = routes.parent
        self._tree[:, radio.HOPS] = np.where(routes.reachable, routes.hops, -1)
        self._answers = routes.chance
        linked = routes.parent >= 0
        arcs = np.column_stack([routes.arc_from_parent, routes.arc_from_parent ^ 1])[linked]
        if schedule is not None:
            self._tree[:, radio.SLOTS :] = np.vstack([schedule.slot, schedule.offset]).T
        if self._slotted and config.by_channel is not None:
            chances = config.by_channel[arcs][..., None].repeat(2, axis=-1)
        else:
            frames, acks = config.delivery[[REQUEST, REPLY], arcs], config.delivery[ACK, arcs]
            chances = np.stack([frames, acks], axis=-1)[:, :, None]
        self._chances = np.ones((len(config.names), *chances.shape[1:]))
        self._chances[linked] = chances

    @cached_property
    def _by_arc(self) -> np.ndarray:
        chance, burst = self._chances.reshape(-1, 2), (self._config and self._config.burst) or 1.0
        with np.errstate(divide="ignore"):
            memory = 1 - np.minimum(1 / (burst * chance), 1 / (1 - chance))
            return np.stack([chance, memory, np.log(np.abs(memory))], axis=-1).reshape(-1, 6)

    @cached_property
    def _only_outages(self) -> bool:
        """Whether a reply is lost only to a link's outage. Under TSCH a retry may avoid it on another channel."""
        if (config := self._config) is None or not config.burst or self._slotted:
            return False
        return config.mac.undisturbed(config, self._routes, self._polls, config.retries + 1)

    def radio(self, arena: Arena, traffic: bool) -> Radio:
        config, nodes = self._config, len(self._tree)
        numbers = radio.IDEAL, 0, 0, 1.0, 0.0, 0.0, 0.0, 1, 0.0
        if config is not None:
            mode = radio.TSCH if self._slotted else radio.SCHEDULE
            if not traffic and self._setup.reception.arrivals is not None:
                mode, nodes = radio.BY_CHANCE, 0
            elif not traffic and self._only_outages:
                mode, nodes = radio.BY_OUTAGE, 0
            request, reply = (airtime + config.ack_time for airtime in config.airtime)
            timing = config.slotframe, float(config.mac.keep_alive_interval(config))
            numbers = (
                mode,
                config.reporting.ways[0],
                config.retries,
                config.period,
                request,
                reply,
                config.burst or 0.0,
                *timing,
            )
        return Radio(
            *numbers,
            self._chances.shape[2],
            self._tree,
            self._answers,
            self._by_arc,
            outages=arena.integers(len(self._by_arc) if config and config.burst else 0),
            timers=np.zeros((nodes, 3)),
            paths=np.zeros((self._polls, self._tree[:, radio.HOPS].max(initial=0) + 1), np.int64),
            queue=np.zeros(self._polls),
            order=np.zeros(self._polls, np.int64),
            usage=np.zeros((nodes, usage.COLUMNS)),
            totals=np.zeros(radio.CLOCK + 1),
        )

    def traffic(self, counted: Radio, runs: int, steps: int) -> Traffic | None:
        if (config := self._config) is None or not len(counted.usage) or not runs:
            return None
        totals = counted.totals.tolist()
        totals[radio.TRANSMISSIONS] = counted.usage[:, usage.TRIES : usage.TRIES + 2].sum()
        return Traffic(
            runs=runs,
            seconds=steps * config.period,
            counts=Counter(dict(zip(radio.COUNTS, map(int, totals)))),
            latency=totals[radio.LATENCY],
            worst_latency=totals[radio.WORST_LATENCY],
            complete=int(totals[radio.COMPLETE]),
            spread=totals[radio.SPREAD],
            spreads=int(totals[radio.SPREADS]),
            worst_spread=totals[radio.WORST_SPREAD],
            joules=usage.joules(config, self._routes, counted.usage, steps * config.period),
            first_deaths=[],
            observable=runs * self._setup.reception.observable,
            unreachable=self._routes.cut_off,
            down=set(self._routes.nodes_down),
        )

    def check_batteries(self, longest: int, traffic: Traffic | None) -> None:
        """That none would have run out in a run of so many steps."""
        if (config := self._config) is None or longest < self._setup.reception.sure_steps:
            return
        if traffic is not None and longest > _LONG_RUN:
            mean_watts = traffic.joules.sum(axis=0) / traffic.seconds
            if (1.1 * mean_watts * longest * config.period < config.battery).all():
                return
        raise NotApplicable("a battery may run out within a run")
