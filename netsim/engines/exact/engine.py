"""The exact engine. Its solver is not loaded until it is asked."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from netsim.detect.policy import Setting
from netsim.detect.round_robin import RoundRobin
from netsim.engines.answers import (
    BOUNDS,
    Curve,
    DelayLaws,
    Effort,
    Performance,
    Theory,
    Threshold,
    Use,
    mislocated_share,
)
from netsim.engines.coverage import Coverage, Solved
from netsim.engines.engine import Engine
from netsim.engines.support import COMMON_KEYS, Support, keys_of
from netsim.errors import NotApplicable
from netsim.network.mac.scheduled import Scheduled
from netsim.network.mac.tsch import Tsch
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool
from netsim.world.changes.change import Change
from netsim.world.changes.correlation import CorrelationChange
from netsim.world.changes.decouple import Decoupling
from netsim.world.changes.marginal import DistributionChange, MeanChange, OffsetChange, VarianceChange
from netsim.world.sources.model import Independent
from netsim.world.survey import Survey

if TYPE_CHECKING:
    from netsim.engines.exact.cycle import RunLengths, Solver
    from netsim.engines.exact.delays import Delays

_UNITS_AFFORDED = 20_000  # chained in over all the placements, in a few seconds
_FEWEST_PLACEMENTS = 100
_LAWS_AFFORDED = 4_000  # affected units, over all the placements whose whole laws are solved for
_LONGEST_DELAY = 30  # times the mean, as far as it could matter


@lru_cache(maxsize=2)
def _solver(setting: Setting, arrivals: tuple[float, ...] | None, patient: bool) -> "Solver":
    from netsim.engines.exact.cycle import Solver

    return Solver(setting, arrivals, patient)


@dataclass(frozen=True)
class _Solved:
    """At one threshold, with a value for each placement."""

    fresh: "list[RunLengths]"
    means: list[float]
    located: list[float]
    error: float


class ExactEngine(Engine):
    name = "exact"
    support = Support(
        sources=(Independent,),
        changes=(CorrelationChange, MeanChange, OffsetChange, VarianceChange, DistributionChange, Decoupling),
        policies=(RoundRobin,),
        macs=(Scheduled, Tsch),
        keys=COMMON_KEYS
        | {"baseline.distribution", "detector.distribution"}
        | keys_of(
            "change", "distribution ramp spread reach"
        ),  # of a gradual change it gives the theory alone
    )

    def __init__(self, setup: Setup, pool: Pool) -> None:
        super().__init__(setup, pool)
        if setup.reception.why_losses_depend:
            raise NotApplicable(
                f"it needs a network that loses replies independently, and here {setup.reception.why_losses_depend}"
            )
        if setup.network and not setup.reception.observable:
            raise NotApplicable("no unit can be heard")
        if setup.setting.scorer.by_evidence and setup.policy.has_a_mixture(setup.setting):
            raise NotApplicable("mixing over the evidence keeps several sums, and it solves for one")

    @property
    def _solver(self) -> "Solver":
        return _solver(self.setup.setting, self.setup.reception.arrivals, self.last_resort)

    def threshold_for(self, arl: float, relative_error: float | None = None) -> Threshold:
        return self.arl_of(self._solver.calibrate(arl))

    def arl_of(self, threshold: float) -> Threshold:
        solver = self._solver
        quiet = solver.arl(threshold)
        return Threshold(threshold, "exact", quiet.first, 0.0, solver.rough_arl, (), quiet.error)

    def performance(self, threshold: Threshold, effort: Effort) -> Performance:
        setup, quiet = self.setup, self.arl_of(threshold.value)
        found = Performance(self.name, quiet.arl, 0.0, numerical_error=quiet.numerical_error)
        if not setup.world.changes:
            return found
        if setup.visibility.seen:
            with suppress(NotApplicable):
                found.coverage = self.coverage(threshold, effort)
        if setup.visibility.blind:
            found.warnings = [
                "There is no delay where the change is unseen: the run lasts until a false alarm."
            ]
            return found
        survey = self._affordable(setup.visibility.placements)
        solved = self._solve(survey, threshold.value)
        found.delay, found.delay_se = survey.mean(solved.means), survey.error(solved.means)
        found.located = survey.mean(solved.located)
        found.by_start = {
            "delay_mean_start": survey.mean([one.mean_start for one in solved.fresh]),
            "delay_worst_start": survey.mean([one.worst_start for one in solved.fresh]),
        }
        found.numerical_error = max(found.numerical_error, solved.error)
        try:
            found.law = self._law(survey, threshold.value, found.warnings)
            found.quantiles, delays = (
                found.law.quantiles(),
                self._delays(self._for_laws(survey), threshold.value),
            )
            found.by_start["delay_worst_time"] = survey.mean(
                [delays.worst(one.following) for one in solved.fresh]
            )
        except NotApplicable as reason:
            found.warnings.append(f"There are no quantiles and no worst change time, because {reason}.")
        if share := mislocated_share(found.located):
            found.warnings.append(
                f"{share:.0%} of the alarms come from unaffected units, and count in the delay."
            )
        if not survey.whole:
            margin = 2 * found.delay_se / found.delay
            found.numerical_error += margin
            found.warnings.append(
                f"The delays are means over {len(solved.means):,} sampled placements, good to {margin:.1%}."
            )
        return found

    def curve(self, threshold: Threshold, shares: Sequence[float], runs: int | None) -> Curve:
        survey = self._affordable(self.setup.visibility.seen)
        solved = [self._solve(survey, threshold.value)]
        curve = Curve(self.name, worst=max(solved[0].means), located=survey.mean(solved[0].located))
        curve.located_se = survey.error(solved[0].located)
        curve.numerical_error = max(threshold.numerical_error, solved[0].error)
        with suppress(NotApplicable):
            curve.coverage = self.coverage(threshold, Effort(0))
            curve.delay_95 = self._law(survey, threshold.value, []).quantile(0.95)
        with suppress(NotApplicable):  # the curve starts where it can
            for share in shares[-2::-1]:
                solved.insert(0, self._solve(survey, share * threshold.value))
        curve.means = [survey.mean(one.means) for one in solved]
        curve.errors = [survey.error(one.means) for one in solved]
        return curve

    def mean_delay(self, threshold: Threshold, effort: Effort) -> tuple[float, float]:
        survey = self._affordable(self.setup.visibility.seen)
        solved = self._solve(survey, threshold.value)
        mean = survey.mean(solved.means)
        return mean, math.hypot(survey.error(solved.means), mean * solved.error / 3)

    def coverage(self, threshold: Threshold, effort: Effort) -> Coverage:
        survey = self._for_laws(self._affordable(self.setup.visibility.seen))
        solved, laws = self._solve(survey, threshold.value), self._delays(survey, threshold.value).laws
        return Solved(self.setup, survey, solved.means, laws, solved.error)

    def theory(self, threshold: float, most: Mapping[Change, float]) -> Theory:
        from netsim.engines.exact.theory import paper_numbers

        setup = self.setup
        solver = (
            self._solver if setup.reception.as_if_ideal else _solver(setup.setting, None, self.last_resort)
        )
        found = paper_numbers(
            setup.world, solver, self._affordable(setup.visibility.placements), threshold, most
        )
        if not setup.reception.as_if_ideal:
            found.values |= dict.fromkeys(BOUNDS)
            found.values |= {"optimal": None, "optimality": None}
            found.warnings = [
                "The paper's numbers are for ideal links, and its upper bounds do not hold under loss."
            ]
        return found

    def network_use(self, threshold: float, rough: bool = False) -> Use:
        from netsim.engines.exact.use import exact_use

        return exact_use(self.setup, self._solver, threshold)

    def _solve(self, survey: Survey, threshold: float) -> _Solved:
        setup, solver = self.setup, self._solver
        if not setup.world.course.abrupt:
            raise NotApplicable("it covers a change that comes at once, with no ramp or spread")
        fresh = [solver.run_lengths(solver.cycle(change), threshold) for change in survey.changes]
        error = max(one.error for one in fresh)
        if (
            setup.world.change_time + _LONGEST_DELAY * max(one.first for one in fresh)
            > setup.reception.sure_steps
        ):
            self._check_batteries(threshold, max(one.first for one in fresh))
        if not (setup.world.change_time or setup.world.steady):
            return _Solved(fresh, [one.first for one in fresh], [one.located for one in fresh], error)
        delays = self._delays(survey, threshold)
        return _Solved(fresh, delays.means, delays.located, error + delays.error)

    def _check_batteries(self, threshold: float, delay: float) -> None:
        """A long wait for the change drains them at their mean power."""
        setup = self.setup
        assert setup.network is not None
        lifetime = self.network_use(threshold).summary["first_death"] / setup.network.period
        if 1.1 * setup.world.change_time / lifetime + _LONGEST_DELAY * delay / setup.reception.sure_steps > 1:
            raise NotApplicable("a battery may run out before the alarm")

    def _delays(self, survey: Survey, threshold: float) -> "Delays":
        world = self.setup.world
        return _delays(
            self._solver, threshold, None if world.steady else world.change_time, tuple(survey.changes)
        )

    def _for_laws(self, survey: Survey) -> Survey:
        return self.setup.visibility.thinned(
            survey,
            max(
                _LAWS_AFFORDED // (self._affected(survey) + self.setup.watched.count.bit_length()),
                _FEWEST_PLACEMENTS,
            ),
        )

    def _law(self, survey: Survey, threshold: float, warnings: list[str]) -> DelayLaws:
        few = self._for_laws(survey)
        if not few.whole:
            warnings.append(f"The quantiles are over a sample of {len(few.changes):,} placements.")
        return self._delays(few, threshold).laws.mixed(few.weights)

    def _affected(self, survey: Survey) -> int:
        """About the most units that one placement affects."""
        return max(
            (
                len(self.setup.visibility.affected_units(one, 300))
                for one in self.setup.visibility.thinned(survey, 3).changes
            ),
            default=0,
        )

    def _affordable(self, changes: list[Change]) -> Survey:
        """These placements, or a sample if each affects so many units that solving all would be slow."""
        setup, survey = self.setup, self.setup.visibility.survey(changes)
        alike = setup.setting.scorer.uniform and setup.reception.as_if_ideal
        unlike = 0 if alike else setup.watched.count // 20  # chained in one by one
        return setup.visibility.thinned(
            survey, max(_UNITS_AFFORDED // max(self._affected(survey) + unlike, 1), _FEWEST_PLACEMENTS)
        )


@lru_cache(maxsize=2)
def _delays(
    solver: "Solver", threshold: float, change_time: int | None, changes: tuple[Change, ...]
) -> "Delays":
    from netsim.engines.exact.delays import Delays

    return Delays(solver, threshold, change_time, [solver.cycle(change) for change in changes])
