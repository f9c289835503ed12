"""Copies of built-in policies on the quick path, against the built-in ones, on one core."""

from functools import partial
from typing import Any

import numpy as np

import netsim
from benchmarks.measure import in_turns, report

_MOST = 3  # times the cost of the built-in policy
_STEPS, _RUNS = 100_000, 100


class Lingering(netsim.QuickPolicy):
    """`round-robin`, mixed at each step."""

    def start(self) -> None:
        self.units = self.sets.count
        self.unit = 0
        self.evidence = 0.0

    def choose(self, step: Any) -> int:
        step.sets[0] = self.unit
        return 1

    def observe(self, step: Any) -> float:
        statistic = self.evidence + step.score[0]
        self.evidence = max(statistic, 0.0)
        if statistic <= 0:
            self.unit = self.unit + 1 if self.unit + 1 < self.units else 0
        return statistic


class InTurn(netsim.QuickPolicy):
    """`cyclic`."""

    def start(self) -> None:
        self.cusums = np.zeros(self.sets.count)

    def choose(self, step: Any) -> int:
        step.sets[0] = (step.number - 1) % len(self.cusums)
        return 1

    def observe(self, step: Any) -> float:
        unit = step.sets[0]
        self.cusums[unit] = max(self.cusums[unit] + step.score[0], 0.0)
        return self.cusums[unit]


class Highest(netsim.QuickPolicy):
    """`tras`, for one direction and r = 1."""

    watches = "cores"
    delta = 0.1

    def start(self) -> None:
        self.cusums = np.zeros(self.sets.count)

    def choose(self, step: Any) -> int:
        budget = len(step.sets)
        for sensor in range(len(self.cusums)):
            place = min(sensor, budget)
            while place and self.cusums[sensor] > self.cusums[step.sets[place - 1]]:
                if place < budget:
                    step.sets[place] = step.sets[place - 1]
                place -= 1
            if place < budget:
                step.sets[place] = sensor
        return budget

    def observe(self, step: Any) -> float:
        for sensor in range(len(self.cusums)):
            self.cusums[sensor] += self.delta
        for place in range(step.count):
            sensor = step.sets[place]
            self.cusums[sensor] = max(self.cusums[sensor] - self.delta + step.score[place], 0.0)
        return self.cusums.max()


def _compare(name: str, built_in: str, copy: type[netsim.QuickPolicy], most: int | None, **keys: Any) -> None:
    """No run alarms, so both make as many steps."""
    site = {"horizon": _STEPS, "topology": {"kind": "line", "sensors": 10}, "detector": {"threshold": 1e4}}
    scenarios = (netsim.load(site, keys | {"detector.policy": policy}) for policy in (built_in, copy))
    own, copied = in_turns(*(partial(netsim.estimate, one, runs=_RUNS, workers=1) for one in scenarios))
    report(f"{name} ({1e9 * copied / _STEPS / _RUNS:.0f} ns a step)", copied / own, "×", most=most)


def main() -> None:
    """Report the cost of each copy, in steps of the built-in policy."""
    pairs: dict[str, Any] = {"detector.units": "edges", "detector.rho": 0.7}
    _compare("cyclic", "cyclic", InTurn, _MOST, **pairs)
    _compare("tras, m = 3", "tras", Highest, _MOST, **{"detector.shift": 1, "detector.budget": 3})
    _compare(
        "round robin, dependent sensors",
        "round-robin",
        Lingering,
        _MOST,
        **pairs,
        **{"baseline.coupling": 0.3},
    )
    _compare("round robin, lossy links", "round-robin", Lingering, _MOST, **pairs, **{"network.loss": 0.1})
    _compare("round robin", "round-robin", Lingering, _MOST, **pairs)
