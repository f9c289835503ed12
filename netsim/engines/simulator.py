"""What the simulating engines share. Each has only to say how it makes a block of runs, and how fast."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from netsim.engines import curves, statistics
from netsim.engines.answers import NEARBY, Curve, Effort, Performance, Sample, Threshold
from netsim.engines.calibration.search import Calibration
from netsim.engines.coverage import FOUND, Coverage, Sampled
from netsim.engines.engine import Engine
from netsim.engines.jobs import CHECK, COVERAGE, ISOLATION, MAIN, SEARCH, TRIAL, Job, Runner
from netsim.engines.outcomes import Outcomes
from netsim.engines.precision import Precision
from netsim.engines.recall import recalled
from netsim.engines.runs import simulate, simulate_all
from netsim.engines.use import Use
from netsim.errors import InputError
from netsim.scenario import variants

_USE_RUNS = 8  # that measure a network's use
_ROUGH_RUNS = 2  # that take a first look at it
_STEPS_PER_UNIT = 30  # in all those runs together, so that each sensor is polled often
_MOST_USE_WORK = 10  # times the usual, which a long cycle may take
_CYCLES = 20  # in a run, beyond which it hardly matters where in one it ends
_STEPS_PER_VISIT = 3  # to a unit while nothing has changed, about


def _levels(threshold: Threshold) -> list[float]:
    """The threshold, after a nearby level if it has an error to follow up."""
    if threshold.relative_error:
        return [NEARBY * threshold.value, threshold.value]
    return [threshold.value]


class Simulator(Engine, Runner):
    """An engine that answers by making runs. A subclass supplies the `pace` and the `block` of a `Runner`."""

    @property
    def horizon(self) -> int:
        """The most steps in one of many runs. Once a change has ended, no alarm could count."""
        world = self.setup.world
        return int(min(self.longest_run, world.change_time + world.course.lasts))

    @property
    def longest_run(self) -> int:
        """The most steps in a run that is watched."""
        return self.setup.scenario.spec.horizon or self.setup.world.change_time + self.pace.horizon

    def _job(self, *levels: float, purpose: int = MAIN) -> Job:
        memory = self.memory(levels[-1]) if levels and self.setup.world.steady else 0
        return Job(type(self), self.setup, levels, self.horizon, (purpose,), memory=memory)

    def _outcomes(self, job: Job, runs: int, enough: Precision | None) -> Outcomes:
        return simulate(job, runs, self.pool, "runs", enough)

    def memory(self, threshold: float) -> int:
        quiet = Job(type(self), variants.for_arl(self.setup), (), 0)
        question = "memory", self.name, threshold
        return recalled(
            quiet.setup, self.pool, question, lambda: Calibration(quiet, self.pool).memory(threshold)
        )

    def threshold_for(self, arl: float, relative_error: float | None = None) -> Threshold:
        return Calibration(self._job(), self.pool, relative_error).threshold_for(arl)

    def arl_of(self, threshold: float) -> Threshold:
        return Calibration(self._job(), self.pool).arl_of(threshold)

    def curve(self, threshold: Threshold, shares: Sequence[float], runs: int | None) -> Curve:
        if self.setup.trainee or self.setup.world.may_be_missed:
            return curves.single_point(self._job(*_levels(threshold)), threshold, runs, self.pool)
        job = self._job(*(share * threshold.value for share in shares))
        return curves.simulated_curve(job, threshold, runs, self.pool, self.memory)

    def sample(self, threshold: Threshold, effort: Effort) -> Sample:
        setup = self.setup
        job = self._job(*_levels(threshold), purpose=TRIAL if effort.pilot else MAIN)
        job = replace(job, isolating=effort.isolating)
        precision = None
        if effort.precision:
            precision = Precision(effort.precision, setup.world.change_time, threshold)
        outcomes = self._outcomes(job, effort.runs, precision)

        values = {"engine": self.name, **statistics.summarised(setup, threshold, outcomes)}
        values |= {"horizon": job.horizon, "interrupted": self.pool.interrupted}
        if "network" in values and not (self.pool.interrupted or effort.pilot):
            self._project_from_quiet_use(values["network"], threshold)
        warnings = self._caveats(values, outcomes, precision)
        if effort.pilot or not setup.world.changes:
            return Sample(outcomes, values, warnings)
        visibility = setup.visibility
        blind = {change.label for change in visibility.placements} - {
            change.label for change in visibility.seen
        }
        coverage = Sampled(setup, outcomes, blind)
        return Sample(outcomes, values | coverage.found(job.horizon), warnings, coverage)

    def _project_from_quiet_use(self, network: dict[str, Any], threshold: Threshold) -> None:
        """Where no battery ran out in the runs, give their summary the lifetime of a network with no change."""
        if network.get("first_death_basis") == "projected":
            use = self.network_use(threshold.value).summary
            network.update({key: value for key, value in use.items() if key.startswith("first_death")})

    def _caveats(self, values: dict[str, Any], outcomes: Outcomes, precision: Precision | None) -> list[str]:
        setup = self.setup
        warnings = statistics.caveats(values, outcomes, setup.world.may_be_missed or setup.world.is_logged)
        if self.passed_over and setup.network and not setup.trainee:
            warnings.append(f"These runs took the slower {self.name} engine, because {self.passed_over}.")
        if precision and not self.pool.interrupted:
            warnings += precision.shortfall()
        return warnings

    def mean_delay(self, threshold: Threshold, effort: Effort) -> tuple[float, float]:
        """Return the mean delay and its error, from at most `effort.runs` runs. Slow or long runs are fewer."""
        change_time = self.setup.world.change_time
        job = self._job(*_levels(threshold), purpose=SEARCH)
        horizon = min(job.horizon, change_time + (effort.longest or job.horizon))
        job = replace(job, horizon=horizon, changes=self.setup.visibility.seen, traffic=False)
        outcomes = curves.runs_within_budget(job, None, self.pool, "search", effort.runs)
        delays = outcomes.delays(change_time)
        if len(delays) < 2:
            raise InputError(
                "change.time: hardly a run lasts until the change. Make it earlier, or raise the ARL."
            )
        none_censored = np.zeros(len(delays), bool)
        found = statistics.mean_of(delays, none_censored, threshold, outcomes.delays(change_time, 0))
        assert found["mean"] is not None and found["se"] is not None
        return found["mean"], found["se"]

    def isolation(self, threshold: Threshold, runs: int | None) -> dict[str, Any]:
        job = self._job(threshold.value, purpose=ISOLATION)
        job = replace(job, changes=self.setup.visibility.seen, traffic=False, isolating=True)
        outcomes = curves.runs_within_budget(job, runs, self.pool, "alarms")
        return statistics.isolation(self.setup, threshold, outcomes)

    def coverage(self, threshold: Threshold, effort: Effort) -> Coverage:
        setup = self.setup
        world = setup.world
        followed = int(min(effort.longest or self.pace.horizon, world.course.lasts))  # steps after the change
        memory = 0
        if setup.trainee:
            followed = min(followed, max(self.longest_run - world.change_time, int(setup.detect_within or 1)))
        elif (
            world.steady and effort.pilot
        ):  # it does not measure the detector's memory, but takes it to be short
            memory = followed // 3 + 1
        elif world.steady:
            memory = self.memory(threshold.value)
        require = setup.scenario.spec.require
        job = Job(
            type(self),
            setup,
            levels=(threshold.value,),
            horizon=world.change_time + followed,
            purpose=(COVERAGE, int(effort.pilot), effort.look),
            changes=setup.visibility.seen,
            evenly=bool(require and require.everywhere),  # the rarest placement then needs as many runs
            uneven=True,
            traffic=False,
            memory=memory,
        )
        return Sampled(setup, simulate_all(job, effort.runs, self.pool, "delays"))

    def performance(self, threshold: Threshold, effort: Effort) -> Performance:
        sample = self.sample(threshold, effort)
        values = sample.values
        found = Performance(
            self.name,
            threshold.arl,
            threshold.arl_se,
            runs=values["runs"],
            censored=values["censored"],
            false_alarms=values["false_alarms"],
            coverage=sample.coverage,
            network=values.get("network"),
            found={key: values[key] for key in FOUND if key in values},
            warnings=sample.warnings,
        )
        runs_give_the_arl = not (self.setup.world.changes or found.censored or threshold.quiet)
        if runs_give_the_arl:
            found.arl = values["run_length"]["mean"]
            found.arl_se = values["run_length"]["se"]
        if not self.setup.visibility.blind:
            delay = values["delay"]
            found.delay = delay["mean"]
            found.lower_bound_only = delay["lower_bound_only"]
            found.delay_se = None if found.lower_bound_only else delay["se"]
            found.quantiles = delay["quantiles"]
            found.located = values["location_accuracy"]["mean"]
        return found

    def network_use(self, threshold: float, rough: bool = False) -> Use:
        """Measure it in quiet runs. Runs that end at an alarm linger on the changed sensors, and drain those."""
        quiet = variants.quiet(self.setup)
        if self.setup.is_self_watching:
            from netsim.engines.resting import use_at_rest

            return recalled(quiet, self.pool, "rest", lambda: use_at_rest(self.setup), timed=True)
        level = threshold if self.setup.trainee else math.inf  # a trained detector goes on after an alarm
        question = "use", self.name, level, rough
        return recalled(quiet, self.pool, question, lambda: self._quiet_use(level, rough), timed=True)

    def _quiet_use(self, level: float, rough: bool) -> Use:
        setup = self.setup
        assert setup.network is not None
        read_per_step = min(setup.policy.scored_per_step(setup.setting), setup.polls)
        visits = setup.watched.count / read_per_step  # in a cycle
        usual = self.pace.use_steps / self.step_cost(setup)
        if rough:
            runs = _ROUGH_RUNS
            fewest_steps = usual / _USE_RUNS
            cycles_wanted = 1
        else:
            runs = _USE_RUNS
            fewest_steps = usual
            cycles_wanted = _CYCLES
        steps = math.ceil(min(max(_STEPS_PER_UNIT * visits, fewest_steps), _MOST_USE_WORK * usual) / runs)
        # Where a run makes few cycles, each takes the units in an order of its own.
        makes_few_cycles = steps < cycles_wanted * _STEPS_PER_VISIT * visits
        quiet = variants.quiet(setup)
        traffics = []
        for run in range(runs):
            ordered = variants.shuffled(quiet, run) if makes_few_cycles else quiet
            job = Job(type(self), ordered, (level,), steps, (CHECK, run), counting=True)
            traffics.append(simulate_all(job, 1, self.pool, "energy").traffic)
        return Use.of([traffic for traffic in traffics if traffic], setup.network)
