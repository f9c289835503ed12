"""What a deployment's network does while nothing has changed, as `compare` and `sweep` report it."""

from netsim.engines.choice import choose
from netsim.engines.engine import Engine
from netsim.engines.use import Use
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool


def simulated_use(setup: Setup, threshold: float, pool: Pool) -> Use:
    """Return the network's traffic and energy from an engine that makes runs, since only those tell the latency."""
    return choose("auto", Engine.sample).ask(setup, pool, lambda engine: engine.network_use(threshold))
