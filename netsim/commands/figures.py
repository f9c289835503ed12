"""Figures of a deployment with a network that several commands give."""

from collections.abc import Mapping
from typing import Any

from netsim.engines.choice import choose
from netsim.engines.engine import Engine
from netsim.engines.use import Use
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

_IN_SECONDS = {
    "delay": "delay_seconds",
    "delay_se": "delay_seconds_se",
    "delay_95": "delay_95_seconds",
    "arl": "arl_seconds",
}


def in_seconds(row: Mapping[str, Any], period: float) -> dict[str, float | None]:
    return {timed: row[key] and row[key] * period for key, timed in _IN_SECONDS.items()}


def simulated_use(setup: Setup, threshold: float, pool: Pool) -> Use:
    """From an engine that makes runs, since only those tell the latency."""
    return choose("auto", Engine.sample).ask(setup, pool, lambda engine: engine.network_use(threshold))
