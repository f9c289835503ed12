"""The exact engine. Its solver is not loaded until it is asked."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

from netsim.detect.policy import Setting
from netsim.detect.round_robin import RoundRobin
from netsim.engines.answers import BOUNDS, Curve, Effort, Performance, Theory, Threshold, mislocated_share
from netsim.engines.coverage import Coverage, Solved
from netsim.engines.delay_laws import DelayLaws
from netsim.engines.engine import Engine
from netsim.engines.support import COMMON_KEYS, Support, keys_of
from netsim.engines.use import Use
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
_DRAIN_MARGIN = 1.1  # on the mean power, for the luck of one run


@lru_cache(maxsize=2)
def _solver(setting: Setting, arrivals: tuple[float, ...] | None, patient: bool) -> "Solver":
    from netsim.engines.exact.cycle import Solver

    return Solver(setting, arrivals, patient)


@dataclass(frozen=True)
class _Solved:
    """The solution at one threshold. Each list has a value for each placement."""

    fresh: "list[RunLengths]"  # if the change is there from the start
    means: list[float]  # the delays at the scenario's change time
    located: list[float]  # the chances that an affected unit raises the alarm
    error: float  # relative


class ExactEngine(Engine):
    """Solves for round robin's run lengths, where readings and losses are independent. It simulates nothing."""

    name = "exact"
    support = Support(
        sources=(Independent,),
        changes=(CorrelationChange, MeanChange, OffsetChange, VarianceChange, DistributionChange, Decoupling),
        policies=(RoundRobin,),
        macs=(Scheduled, Tsch),
        keys=COMMON_KEYS
        | {"baseline.distribution", "detector.distribution"}
        # Of a gradual change it gives the theory alone.
        | keys_of("change", "distribution ramp spread reach"),
    )

    def __init__(self, setup: Setup, pool: Pool) -> None:
        super().__init__(setup, pool)
        if why := setup.reception.why_losses_depend:
            raise NotApplicable(f"it needs a network that loses replies independently, and here {why}")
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
        return Threshold(
            threshold,
            "exact",
            arl=quiet.first,
            arl_se=0.0,
            arl_at=solver.rough_arl,
            numerical_error=quiet.error,
        )

    def performance(self, threshold: Threshold, effort: Effort) -> Performance:
        setup = self.setup
        quiet = self.arl_of(threshold.value)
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
        found.delay = survey.mean(solved.means)
        found.delay_se = survey.error(solved.means)
        found.located = survey.mean(solved.located)
        found.by_start = {
            "delay_mean_start": survey.mean([one.mean_start for one in solved.fresh]),
            "delay_worst_start": survey.mean([one.worst_start for one in solved.fresh]),
        }
        found.numerical_error = max(found.numerical_error, solved.error)
        try:
            found.law = self._law(survey, threshold.value, found.warnings)
            delays = self._delays(self._for_laws(survey), threshold.value)
            found.quantiles = found.law.quantiles()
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
        solved = self._solve(survey, threshold.value)
        laws = self._delays(survey, threshold.value).laws
        return Solved(self.setup, survey, solved.means, laws, solved.error)

    def theory(self, threshold: float, most: Mapping[Change, float]) -> Theory:
        from netsim.engines.exact.theory import paper_numbers

        setup = self.setup
        is_ideal = setup.reception.as_if_ideal
        solver = self._solver if is_ideal else _solver(setup.setting, None, self.last_resort)
        survey = self._affordable(setup.visibility.placements)
        found = paper_numbers(setup.world, solver, survey, threshold, most)
        if not is_ideal:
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
        setup = self.setup
        solver = self._solver
        if not setup.world.course.abrupt:
            raise NotApplicable("it covers a change that comes at once, with no ramp or spread")
        fresh = [solver.run_lengths(solver.cycle(change), threshold) for change in survey.changes]
        error = max(one.error for one in fresh)
        slowest = max(one.first for one in fresh)
        if setup.world.change_time + _LONGEST_DELAY * slowest > setup.reception.sure_steps:
            self._check_batteries(threshold, slowest)
        if not (setup.world.change_time or setup.world.steady):
            return _Solved(fresh, [one.first for one in fresh], [one.located for one in fresh], error)
        delays = self._delays(survey, threshold)
        return _Solved(fresh, delays.means, delays.located, error + delays.error)

    def _check_batteries(self, threshold: float, delay: float) -> None:
        """Decline if a battery may run out: at its mean power until the change, and at its greatest after it."""
        setup = self.setup
        assert setup.network is not None
        lifetime = self.network_use(threshold).summary["first_death"] / setup.network.period
        used_before = _DRAIN_MARGIN * setup.world.change_time / lifetime
        used_after = _LONGEST_DELAY * delay / setup.reception.sure_steps
        if used_before + used_after > 1:
            raise NotApplicable("a battery may run out before the alarm")

    def _delays(self, survey: Survey, threshold: float) -> "Delays":
        world = self.setup.world
        return _delays(
            self._solver, threshold, None if world.steady else world.change_time, tuple(survey.changes)
        )

    def _for_laws(self, survey: Survey) -> Survey:
        """As many of these placements as the whole law of the delay can be solved for in a few seconds."""
        work_each = self._affected(survey) + self.setup.watched.count.bit_length()
        return self.setup.visibility.thinned(survey, max(_LAWS_AFFORDED // work_each, _FEWEST_PLACEMENTS))

    def _law(self, survey: Survey, threshold: float, warnings: list[str]) -> DelayLaws:
        few = self._for_laws(survey)
        if not few.whole:
            warnings.append(f"The quantiles are over a sample of {len(few.changes):,} placements.")
        return self._delays(few, threshold).laws.mixed(few.weights)

    def _affected(self, survey: Survey) -> int:
        """About the most units that one placement affects."""
        visibility = self.setup.visibility
        tried = visibility.thinned(survey, 3).changes
        return max((len(visibility.affected_units(change, 300)) for change in tried), default=0)

    def _affordable(self, changes: list[Change]) -> Survey:
        """These placements, or a sample if each affects so many units that solving all would be slow."""
        setup = self.setup
        survey = setup.visibility.survey(changes)
        alike = setup.setting.scorer.uniform and setup.reception.as_if_ideal
        unlike = 0 if alike else setup.watched.count // 20  # chained in one by one
        work_each = max(self._affected(survey) + unlike, 1)
        return setup.visibility.thinned(survey, max(_UNITS_AFFORDED // work_each, _FEWEST_PLACEMENTS))


@lru_cache(maxsize=2)
def _delays(
    solver: "Solver", threshold: float, change_time: int | None, changes: tuple[Change, ...]
) -> "Delays":
    from netsim.engines.exact.delays import Delays

    return Delays(solver, threshold, change_time, [solver.cycle(change) for change in changes])
