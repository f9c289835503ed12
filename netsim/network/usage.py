"""Energy on fixed routes: from counts of frames, and at rest.

A table of usage has a row per node. Its first columns are of the link to its parent, one for each way. The OWN
columns count those of the link's frames that are the node's own.
"""

import numpy as np

from netsim.network import ledger
from netsim.network.config import NetworkConfig
from netsim.network.radio_config import ACK, REPLY, REQUEST, RadioConfig, reverse
from netsim.network.reporting import DOWN, UP
from netsim.network.route_tree import RouteTree
from netsim.network.routing import Routes
from netsim.phrases import YEAR

# The columns. To each of the first four, add DOWN or UP.
TRIES = 0
ARRIVALS = 2
OWN_TRIES = 4
OWN_ARRIVALS = 6
READINGS = 8
KEEP_ALIVES = 9
COLUMNS = 10


def joules(config: NetworkConfig, routes: Routes, usage: np.ndarray, seconds: float) -> np.ndarray:
    """Return the ledger, in joules, of this table of usage and of resting for so many seconds."""
    used = resting_watts(config, routes, routes.nodes_down) * seconds + _traffic_joules(config, routes, usage)
    used[ledger.SENSING] += usage[:, READINGS] * config.reading_joules
    keep_alives = config.mac.keep_alive_joules(config, routes, usage[:, KEEP_ALIVES])
    ledger.both_ways(used, ledger.UPKEEP)[:] += keep_alives
    return np.maximum(used, 0)


def resting_watts(config: NetworkConfig, routes: Routes, down: frozenset[int]) -> np.ndarray:
    """Return the ledger, in watts, while nobody is read. Heartbeats are in it at their mean cost."""
    working = np.ones(len(config.names), bool)
    working[list(down)] = False
    standby = config.mac.standby(config, routes, working)
    watts = ledger.empty(config)
    watts[ledger.LISTENING] = standby.listening
    ledger.both_ways(watts, ledger.UPKEEP)[:] = standby.upkeep
    watts[ledger.IDLING] += config.idle_watts
    if config.senses_always:
        watts[ledger.SENSING, : config.sensors] += config.sense_joules / config.period
    if config.heartbeat:
        watts += _traffic_joules(config, routes, heartbeats(config, routes))
    watts *= working
    on_battery = np.isfinite(config.capacity)
    watts[ledger.DISCHARGE, on_battery] = config.capacity[on_battery] * config.self_discharge / YEAR
    return watts


def at_rest(config: NetworkConfig) -> np.ndarray:
    """Return the mean usage of a step, if no reading is ever sent."""
    usage = np.zeros((len(config.names), COLUMNS))
    usage[:, KEEP_ALIVES] = config.period / config.mac.keep_alive_interval(config)
    return usage


def heartbeat_rates(config: RadioConfig) -> np.ndarray:
    """Return the heartbeats that each node sends in a second. The network must have heartbeats."""
    rates = np.zeros(len(config.names))
    rates[: config.sensors] = 1 / config.heartbeat
    return rates


def heartbeats(config: NetworkConfig, routes: Routes) -> np.ndarray:
    """Return the mean usage of a second's heartbeats."""
    return expected(config, routes, heartbeat_rates(config))


def _traffic_joules(config: NetworkConfig, routes: Routes, usage: np.ndarray) -> np.ndarray:
    """Return the ledger of the frames. Its idling is negative, for the time that they took from it."""
    linked = np.flatnonzero(routes.parent >= 0)
    own = np.zeros((len(usage), 3))  # joules sending, joules receiving, and seconds not idle
    relayed = np.zeros_like(own)
    for way in config.reporting.ways:
        counts = usage[linked][:, [TRIES + way, ARRIVALS + way]]
        own_counts = usage[linked][:, [OWN_TRIES + way, OWN_ARRIVALS + way]]
        senders, receivers = config.mac.tariffs(config, way)
        childs, parents = (receivers, senders) if way == DOWN else (senders, receivers)
        own[linked] += own_counts @ childs
        relayed[linked] += (counts - own_counts) @ childs
        np.add.at(relayed, routes.parent[linked], counts @ parents)
    used = ledger.empty(config)
    ledger.both_ways(used, ledger.POLLS)[:] = own.T[:2]
    ledger.both_ways(used, ledger.RELAYING)[:] = relayed.T[:2]
    used[ledger.IDLING] = -(own + relayed)[:, 2] * config.idle_watts
    return used


def expected(config: NetworkConfig, routes: Routes, polls: np.ndarray) -> np.ndarray:
    """Return the mean usage for so many readings of each node, where losses are independent and nothing is late."""
    return mean_usage(config, routes, polls, config.mac.loses_acks)


def mean_usage(config: RadioConfig, routes: RouteTree, polls: np.ndarray, loses_acks: bool) -> np.ndarray:
    """Return the mean usage for so many readings of each node, under a mode that `loses_acks` or does not."""
    usage = np.zeros((len(polls), COLUMNS))
    linked = np.flatnonzero(routes.parent >= 0)
    arcs = np.column_stack([routes.arc_from_parent, reverse(routes.arc_from_parent)])[linked]
    # By node and way: the chance that one try arrives, that any does, and the mean number of tries.
    chance, passes, tries = np.ones((3, len(polls), 2))
    chance[linked] = config.delivery[[REQUEST, REPLY], arcs]
    passes[linked] = config.hop_success(chance[linked])
    is_last = chance[linked]  # the chance that a try needs no other after it
    if loses_acks:
        is_last = is_last * config.delivery[ACK, reverse(arcs)]
    tries[linked] = sum((1 - is_last) ** made for made in range(config.retries + 1))
    if not config.reporting.has_requests:
        passes[:, DOWN] = 1.0
        tries[:, DOWN] = 0.0
    outward = linked[np.argsort(routes.hops[linked])].tolist()
    called = routes.reachable.astype(float)  # the chance that a request gets here
    for node in outward:
        called[node] = called[routes.parent[node]] * passes[node, DOWN]
    usage[:, READINGS] = polls * called
    beyond = polls.copy()  # the polls of each node and of those that it relays for
    replies = polls * called
    for node in outward[::-1]:
        parent = routes.parent[node]
        usage[node, TRIES : TRIES + 2] = tries[node] * (beyond[node] * called[parent], replies[node])
        usage[node, OWN_TRIES : OWN_TRIES + 2] = tries[node] * polls[node] * (called[parent], called[node])
        beyond[parent] += beyond[node]
        replies[parent] += replies[node] * passes[node, UP]
    usage[:, ARRIVALS : ARRIVALS + 2] = usage[:, TRIES : TRIES + 2] * chance
    usage[:, OWN_ARRIVALS : OWN_ARRIVALS + 2] = usage[:, OWN_TRIES : OWN_TRIES + 2] * chance
    return usage


def sure_steps(config: NetworkConfig, routes: Routes, polls: int) -> float:
    """Return the steps that every battery lasts even if each poll of each step passes it and takes every try."""
    tariffs = np.array([config.mac.tariffs(config, way) for way in config.reporting.ways])
    tries = tariffs[..., :2].sum() * (config.retries + 1)
    resting = joules(config, routes, at_rest(config), config.period).sum(axis=0)
    per_step = resting + polls * (tries + config.reading_joules)
    with np.errstate(divide="ignore"):
        return float((config.battery / per_step).min())
