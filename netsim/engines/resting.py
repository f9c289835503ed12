"""The energy of a network that carries nothing but heartbeats, as it does while sensors watch themselves."""

import math

import numpy as np

from netsim.engines.answers import Use
from netsim.network import ledger, usage
from netsim.network.plan import Plan, Wear
from netsim.network.routing import Routes, lasting_routes, routes
from netsim.scenario.setup import Setup
from netsim.seeds import stream

_STATES = 400  # of a network whose parts fail at random, which give its lifetime to a few percent


def use_at_rest(setup: Setup) -> Use:
    """False alarms are too few to count. Random failures count by the share of the time that they last."""
    plan = setup.quiet.network
    assert plan is not None
    states = [setup.routes]
    if not plan.fixed:
        rng = stream(setup.scenario.spec.seed, "faults")
        states = [_in_the_long_run(plan, rng) for _ in range(_STATES)]
    each = np.array([usage.joules(plan, state, usage.at_rest(plan), plan.period) for state in states])
    delivery = float(np.mean([state.chance[: plan.sensors].mean() for state in states]))
    rates = {"delivery_rate": delivery, "complete_rate": None, "latency_mean": None}
    use = Use.expected(setup, each.mean(axis=0), rates)
    first = each[:, :, ledger.lifetimes(plan, use.joules, plan.period).argmin()].sum(axis=1)
    if len(states) > 1 and math.isfinite(use.summary["first_death"]):
        error = first.std(ddof=1) / first.mean() / math.sqrt(len(states))
        use.summary["first_death_se"] = error * use.summary["first_death"]
    return use


def _in_the_long_run(plan: Plan, rng: np.random.Generator) -> Routes:
    """The routes at a random moment."""
    lasting = lasting_routes(plan)
    nodes = _down(plan.node_wear, len(plan.names), rng).difference(plan.gateways)
    links = _down(plan.link_wear, len(plan.ends), rng)
    return routes(plan, lasting.nodes_down | nodes, lasting.links_down | links)


def _down(wear: Wear, count: int, rng: np.random.Generator) -> frozenset[int]:
    share = wear.failure and wear.failure / (wear.failure + wear.recovery)
    return frozenset(np.flatnonzero(rng.random(count) < share).tolist())
