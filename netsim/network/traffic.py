"""What the network did, summed over one run or many."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.network import ledger
from netsim.network.config import NetworkConfig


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
    joules: np.ndarray  # a ledger
    first_deaths: list[tuple[float, int]]  # the second and the node, of the runs that had one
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

    def summary(self, config: NetworkConfig) -> dict[str, Any]:
        """Energy counts the nodes on batteries. The first death is simulated if every run saw one;
        otherwise it is projected from each node's mean power."""
        counts = self.counts
        simulated = len(self.first_deaths) == self.runs
        first = Counter(node for _, node in self.first_deaths).most_common(1)[0][0] if simulated else None
        energy = ledger.summary(config, self.joules, self.seconds, first)
        if simulated:
            energy["first_death"] = np.mean([second for second, _ in self.first_deaths])
        common_instant = config.mac.common_instant or not config.reporting.has_requests
        apart = self.spreads and not common_instant
        steps = round(self.seconds / config.period) if config.reporting.sends_readings else 0
        return {
            "period": config.period,
            "reporting": config.reporting.name,
            **counts,
            "delivery_rate": counts["delivered"] / counts["requested"] if counts["requested"] else None,
            "complete_rate": self.complete / steps if steps else None,
            "latency_mean": self.latency / counts["delivered"] if counts["delivered"] else None,
            "latency_max": self.worst_latency if counts["delivered"] else None,
            "readings": "at a common instant" if common_instant else "treated as simultaneous",
            "request_spread_mean": self.spread / self.spreads if apart else None,
            "request_spread_max": self.worst_spread if apart else None,
            "energy": self.joules[:, np.isfinite(config.capacity)].sum() / self.runs,
            **energy,
            "first_death_basis": "simulated" if simulated else "projected",
            "runs_with_a_death": len(self.first_deaths),
            "observable_units": self.observable / self.runs,
            "unreachable": [config.names[node] for node in sorted(self.unreachable)],
            "down": [config.names[node] for node in sorted(self.down)],
        }
