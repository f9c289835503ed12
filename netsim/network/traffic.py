"""What the network did, summed over one run or many."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.network import ledger
from netsim.network.config import NetworkConfig


@dataclass
class Traffic:
    """The totals of what a network carried, lost and spent. Those of separate runs are joined with `+`."""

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
        """Return the `network` part of a result. Times are in seconds, and a figure with no data is None."""
        return {
            "period": config.period,
            "reporting": config.reporting.name,
            **self.counts,
            **self._delivery(config),
            **self._simultaneity(config),
            **self._energy(config),
            "observable_units": self.observable / self.runs,
            "unreachable": [config.names[node] for node in sorted(self.unreachable)],
            "down": [config.names[node] for node in sorted(self.down)],
        }

    def _delivery(self, config: NetworkConfig) -> dict[str, float | None]:
        """Return how many of the readings arrived, and how soon."""
        delivered = self.counts["delivered"]
        polled_steps = round(self.seconds / config.period) if config.reporting.sends_readings else 0
        return {
            "delivery_rate": _ratio(delivered, self.counts["requested"]),
            "complete_rate": _ratio(self.complete, polled_steps),
            "latency_mean": _ratio(self.latency, delivered),
            "latency_max": self.worst_latency if delivered else None,
        }

    def _simultaneity(self, config: NetworkConfig) -> dict[str, Any]:
        """Return whether a step's readings share one instant, and if not how far apart they were taken."""
        common_instant = config.mac.common_instant or not config.reporting.has_requests
        mean = None
        worst = None
        if self.spreads and not common_instant:
            mean = self.spread / self.spreads
            worst = self.worst_spread
        return {
            "readings": "at a common instant" if common_instant else "treated as simultaneous",
            "request_spread_mean": mean,
            "request_spread_max": worst,
        }

    def _energy(self, config: NetworkConfig) -> dict[str, Any]:
        """Return the joules that the nodes on batteries use in a run, and the first death.

        That is simulated if every run saw one. Otherwise it is projected from each node's mean power.
        """
        if len(self.first_deaths) == self.runs:
            basis = "simulated"
            usual_first, _ = Counter(node for _, node in self.first_deaths).most_common(1)[0]
            energy = ledger.summary(config, self.joules, self.seconds, usual_first)
            energy["first_death"] = np.mean([second for second, _ in self.first_deaths])
        else:
            basis = "projected"
            energy = ledger.summary(config, self.joules, self.seconds)
        return {
            "energy": self.joules[:, np.isfinite(config.capacity)].sum() / self.runs,
            **energy,
            "first_death_basis": basis,
            "runs_with_a_death": len(self.first_deaths),
        }


def _ratio(total: float, count: int) -> float | None:
    return total / count if count else None
