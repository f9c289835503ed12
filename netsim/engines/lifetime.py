"""What a network uses while nothing has changed, which is how it spends nearly all its life."""

import math
from typing import Any

from netsim.engines.pool import Pool
from netsim.engines.runs import CHECK, Job, simulate_all
from netsim.scenario.setup import Setup

_FEWEST_STEPS, _MOST_STEPS, _STEPS_PER_UNIT = 2_000, 20_000, 30


def quiet_use(setup: Setup, pool: Pool) -> dict[str, Any]:
    """As Traffic.summary, on the steady network. Runs that end at an alarm would not do: they linger on
    the changed sensors, and drain those."""
    assert setup.network is not None
    scenario, wanted = setup.scenario, _STEPS_PER_UNIT * setup.watched.count
    if wanted > _MOST_STEPS:  # part of a cycle must stand for the whole
        scenario = scenario.with_overrides({"detector.order": "shuffle"})
    job = Job(
        scenario, False, (math.inf,), min(max(wanted, _FEWEST_STEPS), _MOST_STEPS), (CHECK,), quiet=True
    )
    traffic = simulate_all(job, 1, pool, "energy").traffic
    assert traffic is not None
    return traffic.summary(setup.network)
