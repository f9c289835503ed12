"""Delivery and energy under the baseline, from the time that round robin spends on each unit."""

import numpy as np

from netsim.detect.family import Subsets
from netsim.engines.answers import Use
from netsim.engines.exact.cycle import Solver
from netsim.errors import NotApplicable
from netsim.network import usage
from netsim.scenario.setup import Setup


def exact_use(setup: Setup, solver: Solver, threshold: float) -> Use:
    config = setup.network
    assert config is not None
    if config.mac.keep_alive_interval(config) < np.inf:
        raise NotApplicable("keep-alives depend on the gaps between polls, for which it does not solve")
    routes, lengths = (
        setup.reception.routes,
        [solver.visit(kind, threshold).length for kind, _ in solver.quiet],
    )
    counts = [count for _, count in solver.quiet]
    polls, complete = np.zeros(len(config.names)), 0.0
    if (
        isinstance(units := setup.setting.units, Subsets)
        and len(lengths) == 1
        and np.ptp(setup.reception.arrivals or 0) == 0
    ):
        polls[: config.sensors], complete = units.size / config.sensors, routes.chance[0] ** units.size
    else:
        for unit, share in zip(units, np.repeat(lengths, counts) / np.dot(lengths, counts)):
            polls[list(unit)] += share
            complete += share * routes.chance[list(unit)].prod()
    rates = {"delivery_rate": polls @ routes.chance / polls.sum(), "complete_rate": complete}
    return Use.expected(
        setup, usage.joules(config, routes, usage.expected(config, routes, polls), config.period), rates
    )
