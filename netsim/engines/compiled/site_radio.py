"""Lays a network out for `radio.py`, and turns its counts back into traffic."""

from collections import Counter
from functools import cached_property

import numpy as np

from netsim.engines.compiled import radio
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.radio import Radio
from netsim.errors import NotApplicable
from netsim.network import usage
from netsim.network.mac.cells import cells
from netsim.network.mac.tsch import Tsch
from netsim.network.plan import ACK, REPLY, REQUEST
from netsim.network.routing import lasting_routes
from netsim.network.traffic import Traffic
from netsim.scenario.setup import Setup

_LONG_RUN = 10_000  # steps, over which a node's power is close to its mean


class SiteRadio:
    """Read-only once built. Without a network it makes the radio of ideal links."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._plan = setup, setup.network
        self._polls = setup.policy.most_read(setup.setting)
        self._tree, self._answers, self._chances = (
            np.zeros((0, 6), np.int64),
            np.zeros(0),
            np.zeros((0, 2, 1, 2)),
        )
        if (plan := self._plan) is None:
            return
        self._routes = routes = lasting_routes(plan)
        self._slotted = plan.mac is Tsch
        self._tree = np.zeros((len(plan.names), 6), np.int64)
        self._tree[:, radio.PARENT] = routes.parent
        self._tree[:, radio.HOPS] = np.where(routes.reachable, routes.hops, -1)
        self._answers = routes.chance
        linked = routes.parent >= 0
        arcs = np.column_stack([routes.arc_from_parent, routes.arc_from_parent ^ 1])[linked]
        if self._slotted:
            schedule = cells(routes, plan.slotframe, len(plan.hopping))
            self._tree[:, radio.SLOTS :] = np.vstack([schedule.slot, schedule.offset]).T
        if self._slotted and plan.by_channel is not None:
            chances = plan.by_channel[arcs][..., None].repeat(2, axis=-1)
        else:
            frames, acks = plan.delivery[[REQUEST, REPLY], arcs], plan.delivery[ACK, arcs]
            chances = np.stack([frames, acks], axis=-1)[:, :, None]
        self._chances = np.ones((len(plan.names), *chances.shape[1:]))
        self._chances[linked] = chances

    @cached_property
    def _by_arc(self) -> np.ndarray:
        chance, burst = self._chances.reshape(-1, 2), (self._plan and self._plan.burst) or 1.0
        with np.errstate(divide="ignore"):
            memory = 1 - np.minimum(1 / (burst * chance), 1 / (1 - chance))
            return np.stack([chance, memory, np.log(np.abs(memory))], axis=-1).reshape(-1, 6)

    @cached_property
    def _only_outages(self) -> bool:
        """Whether a reply is lost only to a link's outage. Under TSCH a retry may avoid it on another channel."""
        if (plan := self._plan) is None or not plan.burst or self._slotted:
            return False
        return plan.mac.undisturbed(plan, self._routes, self._polls, plan.retries + 1)

    def radio(self, arena: Arena, traffic: bool) -> Radio:
        plan, nodes = self._plan, len(self._tree)
        numbers = radio.IDEAL, 0, 0, 1.0, 0.0, 0.0, 0.0, 1, 0.0
        if plan is not None:
            mode = radio.TSCH if self._slotted else radio.SCHEDULE
            if not traffic and self._setup.arrivals is not None:
                mode, nodes = radio.BY_CHANCE, 0
            elif not traffic and self._only_outages:
                mode, nodes = radio.BY_OUTAGE, 0
            request, reply = (airtime + plan.ack_time for airtime in plan.airtime)
            timing = plan.slotframe, float(plan.mac.keep_alive_interval(plan))
            numbers = (
                mode,
                plan.reporting.ways[0],
                plan.retries,
                plan.period,
                request,
                reply,
                plan.burst or 0.0,
                *timing,
            )
        return Radio(
            *numbers,
            self._chances.shape[2],
            self._tree,
            self._answers,
            self._by_arc,
            outages=arena.integers(len(self._by_arc) if plan and plan.burst else 0),
            timers=np.zeros((nodes, 3)),
            paths=np.zeros((self._polls, self._tree[:, radio.HOPS].max(initial=0) + 1), np.int64),
            queue=np.zeros(self._polls),
            order=np.zeros(self._polls, np.int64),
            usage=np.zeros((nodes, usage.COLUMNS)),
            totals=np.zeros(radio.CLOCK + 1),
        )

    def traffic(self, counted: Radio, runs: int, steps: int) -> Traffic | None:
        if (plan := self._plan) is None or not len(counted.usage) or not runs:
            return None
        totals = counted.totals.tolist()
        totals[radio.TRANSMISSIONS] = counted.usage[:, usage.TRIES : usage.TRIES + 2].sum()
        return Traffic(
            runs=runs,
            seconds=steps * plan.period,
            counts=Counter(dict(zip(radio.COUNTS, map(int, totals)))),
            latency=totals[radio.LATENCY],
            worst_latency=totals[radio.WORST_LATENCY],
            complete=int(totals[radio.COMPLETE]),
            spread=totals[radio.SPREAD],
            spreads=int(totals[radio.SPREADS]),
            worst_spread=totals[radio.WORST_SPREAD],
            joules=usage.joules(plan, self._routes, counted.usage, steps * plan.period),
            first_deaths=[],
            observable=runs * self._setup.observable,
            unreachable=self._routes.cut_off,
            down=set(self._routes.nodes_down),
        )

    def check_batteries(self, longest: int, traffic: Traffic | None) -> None:
        """That none would have run out in a run of so many steps."""
        if (plan := self._plan) is None or longest < self._setup.sure_steps:
            return
        if traffic is not None and longest > _LONG_RUN:
            mean_watts = traffic.joules.sum(axis=0) / traffic.seconds
            if (1.1 * mean_watts * longest * plan.period < plan.battery).all():
                return
        raise NotApplicable("a battery may run out within a run")
