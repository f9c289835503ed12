"""What the engines are asked with, and what they answer. Every error stated here covers all its sources."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.engines.quiet import Quiet

if TYPE_CHECKING:
    from netsim.engines.coverage import Coverage
    from netsim.engines.runs import Outcomes
    from netsim.network.config import NetworkConfig
    from netsim.network.traffic import Traffic
    from netsim.scenario.setup import Setup

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
ROUGH = 0.2  # a relative error in the ARL for which a first guess will do
FAIR = 0.06  # and one that is not worth more than the usual work to narrow
NEARBY = 0.85  # the share of a threshold at which a figure is taken again, to see how it moves
# The paper's upper bounds: each key of `Theory.values`, with its field in `theory.bounds.Bounds`.
BOUNDS = {
    "first_order_bound": "first_order",
    "upper_bound": "upper",
    "upper_bound_simple": "upper_simple",
    "efficiency_bound": "efficiency",
}
ISOLATION = ("misidentified", "identified")  # keys of results
_MOST_MISLOCATED = 0.2
_NEGLIGIBLE = 1e-3  # a numerical error in the ARL that no simulation here could show


def mislocated_share(located: float | None) -> float | None:
    """The share of the alarms that come from unaffected units, if it is enough to warn of."""
    return 1 - located if located is not None and 1 - located > _MOST_MISLOCATED else None


@dataclass(frozen=True)
class Effort:
    """`runs` runs; with a `precision`, only until the standard error is that share of the mean."""

    runs: int
    precision: float | None = None
    pilot: bool = False  # on random streams apart from those of the answer
    look: int = 0  # which of several looks at one coverage this is; each has streams of its own
    longest: int | None = None  # the steps after the change at which a run for coverage is given up
    isolating: bool = False  # whether a sample is to say which sensors its alarms name


@dataclass(frozen=True)
class Threshold:
    value: float
    basis: str  # given, guarantee, nominal, dial, exact or simulation
    arl: float | None = None
    arl_se: float | None = None
    # The ARL at lower thresholds, for slopes and curves. It is called after the engine was chosen, so never declines.
    arl_at: Callable[[float], float] | None = None
    warnings: Sequence[str] = field(default_factory=tuple)
    numerical_error: float = 0.0  # of the ARL: relative, and about three standard errors
    sought: bool = False  # whether it stands for the threshold of an ARL, and so may have missed it
    quiet: Quiet | None = None  # of a trained detector, whose `arl` is then what these alarms give

    @property
    def relative_error(self) -> float:
        """The relative standard error by which it misses the ARL that it was sought for."""
        if not (self.sought and self.arl):
            return 0.0
        numerical = self.numerical_error / 3 if self.numerical_error > _NEGLIGIBLE else 0.0
        return math.hypot((self.arl_se or 0.0) / self.arl, numerical)

    def error_in_mean(self, mean: float, nearby: float | None) -> float:
        """What its doubt adds to a mean length, given that mean also at `NEARBY` times the threshold.

        Without that the length is taken to move in proportion to the ARL, which is the most that it does.
        """
        if not (self.relative_error and self.arl and self.arl_at):
            return 0.0
        span = math.log(self.arl / self.arl_at(NEARBY * self.value))
        elasticity = abs(math.log(mean / nearby)) / span if mean and nearby and span > 0 else 1.0
        return mean * elasticity * self.relative_error

    def error_in_chance(self, share: float) -> float:
        """What it adds to the share of runs that end in a chance alarm. Those come at the rate 1 / ARL."""
        return -(1 - share) * math.log1p(-share) * self.relative_error if share < 1 else 0.0

    def summary(self) -> dict[str, Any]:
        calibration = None if self.arl is None or self.quiet else {"arl": self.arl, "se": self.arl_se}
        return {
            "threshold": self.value,
            "threshold_basis": self.basis,
            "calibration": calibration,
        } | self.counted()

    def counted(self) -> dict[str, Any]:
        """The key `quiet` of a result, if alarms were counted."""
        return {"quiet": self.quiet.summary()} if self.quiet else {}


@dataclass
class Performance:
    """The mean delay over all placements, and what goes with it. Where some are unseen there is none."""

    engine: str
    arl: float | None = None
    arl_se: float | None = None
    delay: float | None = None
    delay_se: float | None = None
    lower_bound_only: bool = False
    located: float | None = None
    numerical_error: float = 0.0  # relative
    runs: int | None = None
    censored: int | None = None
    false_alarms: int | None = None
    by_start: dict[str, float] = field(default_factory=dict)  # the delay from other first units and times
    quantiles: dict[str, float | None] = field(default_factory=dict)
    law: "DelayLaws | None" = None  # over all placements, where it is solved for
    coverage: "Coverage | None" = None
    network: dict[str, Any] | None = None
    found: dict[str, Any] = field(default_factory=dict)  # as `Sampled.found`, if a change may be missed
    warnings: list[str] = field(default_factory=list)


@dataclass
class Curve:
    """The mean delay over the placements that the detector can see, at rising thresholds."""

    engine: str
    means: list[float] = field(default_factory=list)  # at the highest of the levels asked for,
    errors: list[float] = field(default_factory=list)  # with their standard errors
    delay_95: float | None = None  # this and the rest are at the last level
    worst: float | None = None
    located: float | None = None
    located_se: float = 0.0  # of an exact one, from a sample of the placements
    numerical_error: float = 0.0  # relative
    runs: int = 0
    censored: int = 0
    network: dict[str, Any] = field(default_factory=dict)  # as `Traffic.summary`, over these runs
    found: dict[str, Any] = field(default_factory=dict)  # as `Sampled.found`, if a change may be missed
    coverage: "Coverage | None" = None
    isolation: dict[str, Any] = field(default_factory=dict)  # as `statistics.isolation`, if there were runs


@dataclass
class Sample:
    """Single runs, and their statistics under the keys of `estimate`."""

    outcomes: "Outcomes"
    values: dict[str, Any]
    warnings: list[str]
    coverage: "Coverage | None" = None


@dataclass
class Theory:
    """The paper's numbers and upper bounds, under the keys of `analyze`."""

    values: dict[str, Any]
    warnings: list[str]


@dataclass
class Use:
    """What a network does while nothing has changed."""

    summary: dict[str, Any]  # as `Traffic.summary`, or as much of it as is known, with `first_death_se`
    joules: np.ndarray  # the ledger of a step

    @classmethod
    def expected(cls, setup: "Setup", joules: np.ndarray, rates: dict[str, float | None]) -> "Use":
        """From the mean ledger of a step, and the summary's rates of delivery."""
        from netsim.network import ledger

        config = setup.network
        assert config is not None
        summary = {
            "period": config.period,
            "reporting": config.reporting.name,
            **rates,
            **ledger.summary(config, joules, config.period),
            "first_death_se": 0.0,
            "first_death_basis": "projected",
            "observable_units": setup.reception.observable,
            "unreachable": [config.names[node] for node in sorted(setup.reception.routes.cut_off)],
        }
        return cls(summary, joules)

    @classmethod
    def of(cls, traffics: Sequence["Traffic"], config: "NetworkConfig") -> "Use":
        """From independent runs. The lifetime's error is that of the power of the node that dies first."""
        whole = reduce(add, traffics)
        summary, watts = (
            whole.summary(config),
            np.array([one.joules.sum(axis=0) / (one.seconds or 1) for one in traffics]),
        )
        own = watts[:, np.argmax(watts.mean(axis=0) / config.capacity)]
        error = own.std(ddof=1) / own.mean() / math.sqrt(len(own)) if own.any() else 0.0
        summary["first_death_se"] = error * summary["first_death"] if error else 0.0
        return cls(summary, whole.joules * config.period / (whole.seconds or 1))


@dataclass(frozen=True)
class DelayLaws:
    """A row per placement, with the chance of an alarm within each of `steps`. Between them it is linear."""

    steps: np.ndarray
    chances: np.ndarray

    def mixed(self, shares: np.ndarray) -> "DelayLaws":
        return DelayLaws(self.steps, (shares @ self.chances)[None])

    def within(self, steps: float) -> np.ndarray:
        return np.array([np.interp(steps, self.steps, own) for own in self.chances])

    def quantile(self, share: float, row: int = 0) -> int | None:
        """The first whole step by which that share of the alarms has come."""
        chances = self.chances[row]
        if (place := int(np.searchsorted(chances, share))) == len(chances):
            return None
        return math.ceil(np.interp(share, chances[place - 1 : place + 1], self.steps[place - 1 : place + 1]))

    def quantiles(self) -> dict[str, float | None]:
        return {f"{share:.0%}": self.quantile(share) for share in QUANTILES}
