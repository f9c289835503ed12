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
    complete: int  # steps at which every requested reading arrived
    spread: float  # from a step's first request's arrival to its last's, summed
    spreads: int  # over so many steps
    worst_spread: float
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
            self.complete + other.complete,
            self.spread + other.spread,
            self.spreads + other.spreads,
            max(self.worst_spread, other.worst_spread),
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
        apart = self.spreads and not plan.mac.common_instant
        return {
            "period": plan.period,
            **counts,
            "delivery_rate": counts["delivered"] / counts["requested"] if counts["requested"] else None,
            "complete_rate": self.complete / round(self.seconds / plan.period) if self.seconds else None,
            "latency_mean": self.latency / counts["delivered"] if counts["delivered"] else None,
            "latency_max": self.worst_latency if counts["delivered"] else None,
            "readings": "at a common instant" if plan.mac.common_instant else "treated as simultaneous",
            "request_spread_mean": self.spread / self.spreads if apart else None,
            "request_spread_max": self.worst_spread if apart else None,
            "energy": used.sum() / self.runs,
            "energy_per_step": used.sum() * plan.period / self.seconds if self.seconds else None,
            "first_death": np.mean(self.first_deaths) if simulated else lifetimes.min(),
            "first_death_basis": "simulated" if simulated else "projected",
            "lifetime_assumes": plan.mac.lifetime_assumes,
            "runs_with_a_death": len(self.first_deaths),
            "observable_units": self.observable / self.runs,
            "unreachable": [plan.names[node] for node in sorted(self.unreachable)],
            "down": [plan.names[node] for node in sorted(self.down)],
        }
