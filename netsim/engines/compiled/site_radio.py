"""Lays a network out for `radio.py`, and turns its counts back into traffic."""

from collections import Counter
from functools import cached_property

import numpy as np

from netsim.engines.compiled import radio
from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.radio import Radio
from netsim.errors import NotApplicable
from netsim.network import usage
from netsim.network.config import NetworkConfig
from netsim.network.radio_config import ACK, REPLY, REQUEST, reverse
from netsim.network.routing import lasting_routes
from netsim.network.traffic import Traffic
from netsim.scenario.setup import Setup

_LONG_RUN = 10_000  # steps, over which a node's power is close to its mean
_SAFETY = 1.1  # times that mean, which a battery must bear
_TREE_COLUMNS = radio.OFFSETS + 2

_IDEAL = Radio(
    mode=radio.IDEAL,
    first_way=0,
    retries=0,
    period=1.0,
    request_time=0.0,
    reply_time=0.0,
    burst=0.0,
    slotframe=1,
    keep_alive=0.0,
    channels=1,
    tree=np.zeros((0, _TREE_COLUMNS), np.int64),
    answers=np.zeros(0),
    chances=np.zeros((0, 6)),
    outages=np.zeros(0, np.int64),
    timers=np.zeros((0, 3)),
    paths=np.zeros((0, 1), np.int64),
    queue=np.zeros(0),
    order=np.zeros(0, np.int64),
    usage=np.zeros((0, usage.COLUMNS)),
    totals=np.zeros(radio.CLOCK + 1),
)


def _with_memories(chances: np.ndarray, burst: float) -> np.ndarray:
    """`Radio.chances`, from the chances alone and the mean steps of an outage."""
    chance = chances.reshape(-1, 2)
    with np.errstate(divide="ignore"):
        memory = 1 - np.minimum(1 / (burst * chance), 1 / (1 - chance))
        return np.stack([chance, memory, np.log(np.abs(memory))], axis=-1).reshape(-1, 6)


class SiteRadio:
    """A scenario's radio in arrays, or without a network that of ideal links. It is read-only once built."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._config = config = setup.network
        self._polls = setup.policy.most_read(setup.setting)
        if config is None:
            return
        self._routes = routes = lasting_routes(config)
        schedule = config.mac.schedule(config, routes)
        self._slotted = schedule is not None
        self._tree = np.zeros((len(config.names), _TREE_COLUMNS), np.int64)
        self._tree[:, radio.PARENT] = routes.parent
        self._tree[:, radio.HOPS] = np.where(routes.reachable, routes.hops, -1)
        if schedule is not None:
            self._tree[:, radio.SLOTS :] = np.vstack([schedule.slot, schedule.offset]).T
        chances = self._chances_by_link(config)
        self._channels = chances.shape[2]
        self._chances = _with_memories(chances, config.burst or 1.0)

    def _chances_by_link(self, config: NetworkConfig) -> np.ndarray:
        """Per node, direction and channel, the chances of a frame and of an acknowledgement on its link."""
        linked = self._routes.parent >= 0
        down = self._routes.arc_from_parent
        arcs = np.column_stack([down, reverse(down)])[linked]
        if self._slotted and config.by_channel is not None:
            of_links = config.by_channel[arcs][..., None].repeat(2, axis=-1)
        else:
            frames = config.delivery[[REQUEST, REPLY], arcs]
            acks = config.delivery[ACK, arcs]
            of_links = np.stack([frames, acks], axis=-1)[:, :, None]
        chances = np.ones((len(config.names), *of_links.shape[1:]))
        chances[linked] = of_links
        return chances

    @cached_property
    def _only_outages(self) -> bool:
        """Whether a reply is lost only to a link's outage. Under TSCH a retry may avoid it on another channel."""
        config = self._config
        if config is None or not config.burst or self._slotted:
            return False
        return config.mac.undisturbed(config, self._routes, self._polls, config.retries + 1)

    def _mode(self, traffic: bool) -> int:
        """The quickest way to carry polls that gives the right losses, and the `traffic` too if that is wanted."""
        if not traffic and self._setup.reception.arrivals is not None:
            return radio.BY_CHANCE
        if not traffic and self._only_outages:
            return radio.BY_OUTAGE
        return radio.TSCH if self._slotted else radio.SCHEDULE

    def radio(self, arena: Arena, traffic: bool) -> Radio:
        """The radio for one block of runs. `traffic` says whether its counts are wanted."""
        config = self._config
        totals = np.zeros(radio.CLOCK + 1)
        if config is None:
            return _IDEAL._replace(totals=totals)
        mode = self._mode(traffic)
        counted_nodes = len(self._tree) if mode in (radio.SCHEDULE, radio.TSCH) else 0
        request_airtime, reply_airtime = config.airtime
        most_hops = self._tree[:, radio.HOPS].max(initial=0)
        return Radio(
            mode=mode,
            first_way=config.reporting.ways[0],
            retries=config.retries,
            period=float(config.period),
            request_time=request_airtime + config.ack_time,
            reply_time=reply_airtime + config.ack_time,
            burst=float(config.burst or 0),
            slotframe=config.slotframe,
            keep_alive=float(config.mac.keep_alive_interval(config)),
            channels=self._channels,
            tree=self._tree,
            answers=self._routes.chance,
            chances=self._chances,
            outages=arena.integers(len(self._chances) if config.burst else 0),
            timers=np.zeros((counted_nodes, 3)),
            paths=np.zeros((self._polls, most_hops + 1), np.int64),
            queue=np.zeros(self._polls),
            order=np.zeros(self._polls, np.int64),
            usage=np.zeros((counted_nodes, usage.COLUMNS)),
            totals=totals,
        )

    def traffic(self, counted: Radio, runs: int, steps: int) -> Traffic | None:
        """What a radio from `radio` has counted in so many runs and steps, or None if it counted nothing."""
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
        """Raise `NotApplicable` unless every battery would surely have outlasted a run of `longest` steps."""
        if (config := self._config) is None or longest < self._setup.reception.sure_steps:
            return
        if traffic is not None and longest > _LONG_RUN:
            mean_watts = traffic.joules.sum(axis=0) / traffic.seconds
            if (_SAFETY * mean_watts * longest * config.period < config.battery).all():
                return
        raise NotApplicable("a battery may run out within a run")
