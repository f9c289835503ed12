"""Whole plans, on two cores, with the kernels already compiled."""

from typing import Any

import netsim
from benchmarks.measure import report, seconds
from benchmarks.sites import INTEL_LAB

REQUIRE = {"false_alarm_every": "30 days", "detect_within": "10 min", "lifetime": "2 years"}
DECOUPLING = {"kind": "decouple", "time": "steady", "place": "anywhere"}
FIELD: dict[str, Any] = {
    "topology": {"kind": "random-geometric", "sensors": 1_000, "side": 200, "range": 10},
    "baseline": {"decay_length": 60},
    "change": DECOUPLING,
    "detector": {"units": "edges"},
    "network": {"gateways": [1, 2, 3, 4], "range": 25, "loss": 0.1, "period": 5, "idle_mw": 0.1},
    "require": REQUIRE,
}


def timed(name: str, most: float, scenario: Any, **vary: Any) -> None:
    results = []
    taken = seconds(lambda: results.append(netsim.plan(scenario, vary)), 1)
    outcome = "a design" if results[0].feasible else "none"
    report(f"{name} ({outcome} of {len(results[0].rows)})", taken, "s", most=most)


def main() -> None:
    if INTEL_LAB.exists():
        lab = netsim.load(INTEL_LAB, {"change": DECOUPLING, "require": REQUIRE})
        timed("the Intel Lab", 120, lab, **{"network.gateways": ["auto"]})
    timed("a field of 1,000 sensors", 600, FIELD)
