"""Delivery and energy under the baseline, from the time that round robin spends on each unit."""

import numpy as np

from netsim.engines.exact.cycle import Solver
from netsim.engines.use import Use
from netsim.errors import NotApplicable
from netsim.network import usage
from netsim.scenario.setup import Setup


def exact_use(setup: Setup, solver: Solver, threshold: float) -> Use:
    """Return the network's expected use while nothing has changed."""
    network = setup.network
    assert network is not None
    if network.mac.keep_alive_interval(network) < np.inf:
        raise NotApplicable("keep-alives depend on the gaps between polls, for which it does not solve")
    routes = setup.reception.routes
    units = setup.setting.units
    lengths = [solver.visit(kind, threshold).length for kind, _ in solver.quiet]
    counts = [count for _, count in solver.quiet]
    polls = np.zeros(len(network.names))  # of each node in a step
    complete = 0.0  # the share of the steps in which every reply arrives
    all_alike = len(lengths) == 1 and np.ptp(setup.reception.arrivals or 0) == 0
    if units.has_every_subset and all_alike:  # they may be too many to go through
        (size,) = units.sizes
        polls[: network.sensors] = size / network.sensors
        complete = routes.chance[0] ** size
    else:
        for unit, share in zip(units, np.repeat(lengths, counts) / np.dot(lengths, counts)):
            polls[list(unit)] += share
            complete += share * routes.chance[list(unit)].prod()
    rates = {"delivery_rate": polls @ routes.chance / polls.sum(), "complete_rate": complete}
    frames = usage.expected(network, routes, polls)
    return Use.expected(setup, usage.joules(network, routes, frames, network.period), rates)
