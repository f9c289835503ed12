"""The energy of a network that carries nothing but heartbeats, as it does while sensors watch themselves."""

import math

import numpy as np

from netsim.engines.use import Use
from netsim.network import ledger, usage
from netsim.network.config import NetworkConfig
from netsim.network.radio_config import Wear
from netsim.network.routing import Routes, lasting_routes, routes
from netsim.scenario import variants
from netsim.scenario.setup import Setup
from netsim.seeds import stream

_STATES = 400  # of a network whose parts fail at random, which give its lifetime to a few percent


def use_at_rest(setup: Setup) -> Use:
    """Return the use of a network that sends only heartbeats.

    False alarms are too few to count. Random failures count by the share of the time that they last.
    """
    config = variants.quiet(setup).network
    assert config is not None
    states = [setup.reception.routes]
    if not config.fixed:
        rng = stream(setup.scenario.spec.seed, "faults")
        states = [_in_the_long_run(config, rng) for _ in range(_STATES)]
    each = np.array([usage.joules(config, state, usage.at_rest(config), config.period) for state in states])
    delivery = float(np.mean([state.chance[: config.sensors].mean() for state in states]))
    rates = {"delivery_rate": delivery, "complete_rate": None, "latency_mean": None}
    use = Use.expected(setup, each.mean(axis=0), rates)
    # In each state, the joules a step of the node that dies first.
    first = each[:, :, ledger.lifetimes(config, use.joules, config.period).argmin()].sum(axis=1)
    if len(states) > 1 and math.isfinite(use.summary["first_death"]):
        error = first.std(ddof=1) / first.mean() / math.sqrt(len(states))
        use.summary["first_death_se"] = error * use.summary["first_death"]
    return use


def _in_the_long_run(config: NetworkConfig, rng: np.random.Generator) -> Routes:
    """The routes at a random moment."""
    lasting = lasting_routes(config)
    nodes = _down(config.node_wear, len(config.names), rng).difference(config.gateways)
    links = _down(config.link_wear, len(config.ends), rng)
    return routes(config, lasting.nodes_down | nodes, lasting.links_down | links)


def _down(wear: Wear, count: int, rng: np.random.Generator) -> frozenset[int]:
    share = wear.failure and wear.failure / (wear.failure + wear.recovery)
    return frozenset(np.flatnonzero(rng.random(count) < share).tolist())
