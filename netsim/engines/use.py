"""What a network does and spends while nothing has changed, which is nearly all its life."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.scenario.setup import Setup

if TYPE_CHECKING:
    from netsim.network.config import NetworkConfig
    from netsim.network.traffic import Traffic


@dataclass
class Use:
    """A network's delivery, energy and battery life."""

    summary: dict[str, Any]  # as `Traffic.summary`, or as much of it as is known, with `first_death_se`
    joules: np.ndarray  # the ledger of a step

    @classmethod
    def expected(cls, setup: Setup, joules: np.ndarray, rates: dict[str, float | None]) -> "Use":
        """Return the use that follows from the mean ledger of a step, and the summary's rates of delivery."""
        from netsim.network import ledger

        network = setup.network
        assert network is not None
        summary = {
            "period": network.period,
            "reporting": network.reporting.name,
            **rates,
            **ledger.summary(network, joules, network.period),
            "first_death_se": 0.0,
            "first_death_basis": "projected",
            "observable_units": setup.reception.observable,
            "unreachable": [network.names[node] for node in sorted(setup.reception.routes.cut_off)],
        }
        return cls(summary, joules)

    @classmethod
    def of(cls, traffics: Sequence["Traffic"], network: "NetworkConfig") -> "Use":
        """Return the use in independent runs. The lifetime's error is that of the power of the first node to die."""
        whole = reduce(add, traffics)
        summary = whole.summary(network)
        watts = np.array([run.joules.sum(axis=0) / (run.seconds or 1) for run in traffics])
        of_first_to_die = watts[:, np.argmax(watts.mean(axis=0) / network.capacity)]
        relative_error = 0.0
        if of_first_to_die.any():
            relative_error = of_first_to_die.std(ddof=1) / of_first_to_die.mean() / math.sqrt(len(traffics))
        # A life without end has no error, and 0 × ∞ is not a number.
        summary["first_death_se"] = relative_error * summary["first_death"] if relative_error else 0.0
        return cls(summary, whole.joules * network.period / (whole.seconds or 1))
