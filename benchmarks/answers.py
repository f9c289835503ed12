"""Exact values and whole studies. The yardstick is 1,000 steps of the bare SimPy loop."""

from random import random  # a new question each time, because answers are cached

import netsim
from benchmarks.deployment import bare_loop
from benchmarks.measure import command, process, report, seconds
from netsim.engines.exact.cycle import Solver
from netsim.scenario.building import prepare


def main() -> None:
    """Report the seconds of exact answers and of two whole commands."""
    yardstick = seconds(lambda: bare_loop(20_000)) / 20
    setting = prepare(netsim.load("no-prior-knowledge")).setting
    line = {
        "topology": {"kind": "line", "sensors": 100},
        "change": {"kind": "correlation", "rho": 0.7, "groups": [[99, 100]]},
        "detector": {"arl": 10_000},
    }
    for name, taken, most in (
        ("an exact ARL of a pair", seconds(lambda: Solver(setting).arl(7 + random())), 0.02),
        ("a calibration", seconds(lambda: Solver(setting).calibrate(1e4 * (1 + random()))), 0.2),
        (
            "netsim compare on a line of 100, with pictures",
            min(command("compare", line, "--units", "edges,all")[0] for _ in range(2)),
            5,
        ),
        ("netsim paper, with pictures", min(process("-m", "netsim", "paper")[0] for _ in range(2)), 15),
    ):
        report(f"{name} ({taken / yardstick:.3g} ×)", taken, "s", most=most)
