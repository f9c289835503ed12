"""What the engines are asked with, and what they answer. Every error stated here covers all its sources."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from netsim.engines.coverage import Coverage
from netsim.engines.delay_laws import DelayLaws
from netsim.engines.outcomes import Outcomes
from netsim.engines.quiet import Quiet

ROUGH = 0.2  # a relative error in the ARL for which a first guess will do
FAIR = 0.06  # a relative error in the ARL that is not worth more than the usual work to narrow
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
    """Return the share of the alarms that come from unaffected units, if it is enough to warn of."""
    if located is None or 1 - located <= _MOST_MISLOCATED:
        return None
    return 1 - located


@dataclass(frozen=True)
class Effort:
    """How much to simulate: `runs` runs, or with a `precision`, until the standard error is that share of the mean."""

    runs: int
    precision: float | None = None
    pilot: bool = False  # on random streams apart from those of the answer
    look: int = 0  # which of several looks at one coverage this is; each has streams of its own
    longest: int | None = None  # the steps after the change at which a run for coverage is given up
    isolating: bool = False  # whether a sample is to say which sensors its alarms name


@dataclass(frozen=True)
class Threshold:
    """The level at which the statistic alarms, with what is known of its ARL in steps."""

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
        """Return the standard error that it adds to a mean length, given that mean at `NEARBY` times the threshold.

        Without that the length is taken to move in proportion to the ARL, which is the most that it does.
        """
        if not (self.relative_error and self.arl and self.arl_at):
            return 0.0
        span = math.log(self.arl / self.arl_at(NEARBY * self.value))
        elasticity = 1.0
        if mean and nearby and span > 0:
            elasticity = abs(math.log(mean / nearby)) / span
        return mean * elasticity * self.relative_error

    def error_in_chance(self, share: float) -> float:
        """Return the standard error that it adds to the share of runs with a chance alarm, whose rate is 1 / ARL."""
        return -(1 - share) * math.log1p(-share) * self.relative_error if share < 1 else 0.0

    def summary(self) -> dict[str, Any]:
        """Return the keys of a result that tell of the threshold."""
        calibration = None
        if self.arl is not None and not self.quiet:
            calibration = {"arl": self.arl, "se": self.arl_se}
        return {
            "threshold": self.value,
            "threshold_basis": self.basis,
            "calibration": calibration,
        } | self.counted()

    def counted(self) -> dict[str, Any]:
        """Return the key `quiet` of a result if alarms were counted, and otherwise no key."""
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
    law: DelayLaws | None = None  # over all placements, where it is solved for
    coverage: Coverage | None = None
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
    coverage: Coverage | None = None
    isolation: dict[str, Any] = field(default_factory=dict)  # as `statistics.isolation`, if there were runs


@dataclass
class Sample:
    """Single runs, and their statistics under the keys of `estimate`."""

    outcomes: Outcomes
    values: dict[str, Any]
    warnings: list[str]
    coverage: Coverage | None = None


@dataclass
class Theory:
    """The paper's numbers and upper bounds, under the keys of `analyze`."""

    values: dict[str, Any]
    warnings: list[str]
