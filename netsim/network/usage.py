"""Energy from counts of frames, for engines that keep the routes fixed.

A table of usage has a row per node. Its first columns are of the link to its parent, one for each direction.
"""

import numpy as np

from netsim.network.mac.cells import DOWN, UP
from netsim.network.plan import ACK, REPLY, REQUEST, Plan
from netsim.network.routing import Routes

TRIES, ARRIVALS, READINGS, KEEP_ALIVES, COLUMNS = 0, 2, 4, 5, 6


def joules(plan: Plan, routes: Routes, usage: np.ndarray, seconds: float) -> np.ndarray:
    """As `Meter.joules`."""
    linked = np.flatnonzero(routes.parent >= 0)
    used = np.zeros((3, len(usage)))  # joules sending, joules receiving, and seconds not idle
    for way, senders, receivers in (
        (DOWN, routes.parent[linked], linked),
        (UP, linked, routes.parent[linked]),
    ):
        counts = usage[linked][:, [TRIES + way, ARRIVALS + way]]
        for nodes, tariff in zip((senders, receivers), plan.mac.tariffs(plan, way)):
            np.add.at(used.T, nodes, counts @ tariff)
    used[:2] += plan.mac.standby_joules(plan, routes, usage[:, KEEP_ALIVES], seconds)
    idling = np.maximum(seconds - used[2], 0) * plan.power.idle
    idling[list(routes.nodes_down)] = 0
    return np.vstack([usage[:, READINGS] * plan.power.sense, used[:2], idling])


def expected(plan: Plan, routes: Routes, polls: np.ndarray) -> np.ndarray:
    """The mean usage for so many polls of each node, where losses are independent and nothing is late."""
    usage, linked = np.zeros((len(polls), COLUMNS)), np.flatnonzero(routes.parent >= 0)
    arcs = np.column_stack([routes.arc_from_parent, routes.arc_from_parent ^ 1])[linked]
    chance, passes, tries = np.ones((3, len(polls), 2))
    chance[linked] = plan.delivery[[REQUEST, REPLY], arcs]
    passes[linked] = plan.hop_success(chance[linked])
    ends = chance[linked] * (plan.delivery[ACK, arcs[:, ::-1]] if plan.mac.loses_acks else 1)
    tries[linked] = sum((1 - ends) ** made for made in range(plan.retries + 1))
    outward = linked[np.argsort(routes.hops[linked])].tolist()
    called = routes.reachable.astype(float)  # the chance that a request gets here
    for node in outward:
        called[node] = called[routes.parent[node]] * passes[node, DOWN]
    usage[:, READINGS] = polls * called
    beyond, replies = polls.copy(), polls * called
    for node in outward[::-1]:
        parent = routes.parent[node]
        usage[node, TRIES : TRIES + 2] = tries[node] * (beyond[node] * called[parent], replies[node])
        beyond[parent] += beyond[node]
        replies[parent] += replies[node] * passes[node, UP]
    usage[:, ARRIVALS : ARRIVALS + 2] = usage[:, TRIES : TRIES + 2] * chance
    return usage


def sure_steps(plan: Plan, routes: Routes, polls: int) -> float:
    """The steps that every battery lasts even if each poll of each step passes it and takes every try."""
    tariffs = np.array([plan.mac.tariffs(plan, way) for way in (DOWN, UP)])
    tries = tariffs[..., :2].sum() * (plan.retries + 1)
    resting = np.zeros((len(plan.names), COLUMNS))
    resting[:, KEEP_ALIVES] = plan.period / plan.keep_alive if plan.keep_alive else 0
    per_step = joules(plan, routes, resting, plan.period).sum(axis=0) + polls * (tries + plan.power.sense)
    with np.errstate(divide="ignore"):
        return float((plan.battery / per_step).min())
