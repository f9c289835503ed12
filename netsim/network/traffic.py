"""What the network did, summed over one run or many."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.network.plan import Plan


@dataclass
class Traffic:
    runs: int
    seconds: float
    counts: Counter[str]  # every requested reading ends as delivered, lost, late or unrouted
    latency: float
    worst_latency: float
    joules: np.ndarray  # as Meter.joules
    first_deaths: list[float]  # of the runs that had one
    observable: float
    unreachable: set[int]  # as some run ended: working, but without a route
    down: set[int]

    def __add__(self, other: "Traffic") -> "Traffic":
        counts = self.counts.copy()
        counts.update(other.counts)
        return Traffic(
            self.runs + other.runs,
            self.seconds + other.seconds,
            counts,
            self.latency + other.latency,
            max(self.worst_latency, other.worst_latency),
            self.joules + other.joules,
            self.first_deaths + other.first_deaths,
            self.observable + other.observable,
            self.unreachable | other.unreachable,
            self.down | other.down,
        )

    def summary(self, plan: Plan) -> dict[str, Any]:
        """Energy counts the nodes on batteries. The first death is simulated if every run saw one;
        otherwise it is projected from each node's mean power."""
        counts, on_battery = self.counts, np.isfinite(plan.battery)
        used = self.joules.sum(axis=0) * on_battery
        with np.errstate(divide="ignore", invalid="ignore"):
            lifetimes = np.where(used > 0, plan.battery * self.seconds / used, np.inf)
        simulated = len(self.first_deaths) == self.runs
        return {
            "period": plan.period,
            **counts,
            "delivery_rate": counts["delivered"] / counts["requested"] if counts["requested"] else None,
            "latency_mean": self.latency / counts["delivered"] if counts["delivered"] else None,
            "latency_max": self.worst_latency if counts["delivered"] else None,
            "energy": used.sum() / self.runs,
            "energy_per_step": used.sum() * plan.period / self.seconds if self.seconds else None,
            "first_death": np.mean(self.first_deaths) if simulated else lifetimes.min(),
            "first_death_basis": "simulated" if simulated else "projected",
            "runs_with_a_death": len(self.first_deaths),
            "observable_units": self.observable / self.runs,
            "unreachable": [plan.names[node] for node in sorted(self.unreachable)],
            "down": [plan.names[node] for node in sorted(self.down)],
        }
