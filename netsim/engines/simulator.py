"""What the simulating engines share. Each has only to say how it makes a block of runs, and how fast."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from netsim.detect.policies import POLICIES
from netsim.engines import curves, statistics
from netsim.engines.answers import NEARBY, Curve, Effort, Performance, Sample, Threshold, Use
from netsim.engines.calibration.search import Calibration
from netsim.engines.coverage import FOUND, Coverage, Sampled
from netsim.engines.engine import Engine
from netsim.engines.recall import recalled
from netsim.engines.runs import (
    CHECK,
    COVERAGE,
    ISOLATION,
    MAIN,
    SEARCH,
    TRIAL,
    Job,
    Outcomes,
    simulate,
    simulate_all,
)
from netsim.errors import InputError
from netsim.scenario import costs, variants
from netsim.scenario.setup import Setup
from netsim.world.changes.change import Change

_USE_RUNS = 8  # that measure a network's use,
_ROUGH_RUNS = 2  # or take a first look at it
_STEPS_PER_UNIT = 30  # in all of them, so that each sensor is polled often
_CYCLES = 20  # in a run, beyond which it hardly matters where in one it ends


@dataclass(frozen=True)
class Pace:
    """How much work suits an engine. Steps are plain ones, as `step_cost` counts them."""

    threads: bool  # whether it releases the GIL
    speed: float  # steps a second on one core, very roughly
    horizon: int  # steps after the change, where the scenario gives none
    block_steps: float  # in one task for a worker,
    block_runs: int  # which holds at most so many runs
    calibration_steps: float
    curve_steps: float
    most_runs: int  # of a calibration or a curve, unless more are asked for
    arl_limit: float  # the longest for which it waits
    run_steps: float  # that a planted run is worth before it makes any
    branches: int  # planted runs that share one trunk
    # Relative errors of a planted ARL, each with how many times the usual work it is worth.
    error_aims: tuple[tuple[float, float], ...]
    use_steps: float  # that measure a network's use
    trainings: int = 0  # among which the runs of a job are shared out, if each block of them has its own


def _levels(threshold: Threshold) -> list[float]:
    """The threshold, after a nearby level if it has an error to follow up."""
    return [NEARBY * threshold.value, threshold.value] if threshold.relative_error else [threshold.value]


class Simulator(Engine):
    pace: ClassVar[Pace]

    @staticmethod
    def block(job: Job, start: int, changes: Sequence[Change], stop: np.ndarray) -> Outcomes:
        """The runs numbered from `start`, one per change, or those that end before `stop` is raised."""
        raise NotImplementedError

    @staticmethod
    def step_cost(setup: Setup) -> float:
        """Roughly how many of its plainest steps one step of this scenario is worth."""
        return costs.step_cost(setup)

    @staticmethod
    def can_tilt(setup: Setup) -> bool:
        """Whether its planted runs give the ARL, provided that they show no `excess`."""
        if setup.policy not in POLICIES.values():
            return True
        return setup.policy.safe_threshold(setup.setting, 2.0) is not None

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

    def memory(self, threshold: float) -> int:
        quiet = Job(type(self), variants.for_arl(self.setup), (), 0)
        question = "memory", self.name, threshold
        return recalled(
            quiet.setup,
            self.pool,
            question,
            lambda: Calibration(quiet, self.pool).memory(threshold),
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
        job = self._job(*_levels(threshold), purpose=TRIAL if effort.pilot else MAIN)
        job = replace(job, isolating=effort.isolating)
        enough = None
        if effort.precision:
            enough = statistics.Precision(effort.precision, self.setup.world.change_time, threshold)
        outcomes = self._outcomes(job, effort.runs, enough)
        values = {"engine": self.name, **statistics.summarised(self.setup, threshold, outcomes)}
        values |= {"horizon": job.horizon, "interrupted": self.pool.interrupted}
        network: Any = values.get("network", {})
        if network.get("first_death_basis") == "projected" and not (self.pool.interrupted or effort.pilot):
            use = self.network_use(threshold.value).summary
            network.update({key: value for key, value in use.items() if key.startswith("first_death")})
        warnings = statistics.caveats(
            values, outcomes, self.setup.world.may_be_missed or self.setup.world.is_logged
        )
        if self.passed_over and self.setup.network and not self.setup.trainee:
            warnings.append(f"These runs took the slower {self.name} engine, because {self.passed_over}.")
        if enough and not self.pool.interrupted:
            warnings += enough.shortfall()
        setup, coverage = self.setup, None
        if setup.world.changes and not effort.pilot:
            blind = {one.label for one in setup.visibility.placements} - {
                one.label for one in setup.visibility.seen
            }
            coverage = Sampled(setup, outcomes, blind)
            values |= coverage.found(job.horizon)
        return Sample(outcomes, values, warnings, coverage)

    def mean_delay(self, threshold: Threshold, effort: Effort) -> tuple[float, float]:
        """`effort.runs` is the most to make. Slow engines and long runs make fewer."""
        job, change_time = self._job(*_levels(threshold), purpose=SEARCH), self.setup.world.change_time
        horizon = min(job.horizon, change_time + (effort.longest or job.horizon))
        job = replace(job, horizon=horizon, changes=self.setup.visibility.seen, traffic=False)
        outcomes = curves.runs_within_budget(job, None, self.pool, "search", effort.runs)
        delays = outcomes.delays(change_time)
        if len(delays) < 2:
            raise InputError(
                "change.time: hardly a run lasts until the change. Make it earlier, or raise the ARL."
            )
        found = statistics.mean_of(
            delays, np.zeros(len(delays), bool), threshold, outcomes.delays(change_time, 0)
        )
        return found["mean"], found["se"]

    def isolation(self, threshold: Threshold, runs: int | None) -> dict[str, Any]:
        job = self._job(threshold.value, purpose=ISOLATION)
        job = replace(job, changes=self.setup.visibility.seen, traffic=False, isolating=True)
        return statistics.isolation(
            self.setup, threshold, curves.runs_within_budget(job, runs, self.pool, "alarms")
        )

    def _outcomes(self, job: Job, runs: int, enough: "statistics.Precision | None") -> Outcomes:
        return simulate(job, runs, self.pool, "runs", enough)

    def coverage(self, threshold: Threshold, effort: Effort) -> Coverage:
        """A pilot does not measure the detector's memory, but takes it to be within a third of its longest run."""
        setup = self.setup
        longest = int(min(effort.longest or self.pace.horizon, setup.world.course.lasts))
        memory = 0
        if setup.trainee:
            longest = min(
                longest, max(self.longest_run - setup.world.change_time, int(setup.detect_within or 1))
            )
        elif setup.world.steady:
            memory = longest // 3 + 1 if effort.pilot else self.memory(threshold.value)
        horizon, purpose = setup.world.change_time + longest, (COVERAGE, int(effort.pilot), effort.look)
        job = Job(type(self), setup, (threshold.value,), horizon, purpose, setup.visibility.seen)
        require = setup.scenario.spec.require
        everywhere = bool(require and require.everywhere)  # the rarest placement then needs as many runs
        job = replace(job, evenly=everywhere, uneven=True, traffic=False, memory=memory)
        return Sampled(setup, simulate_all(job, effort.runs, self.pool, "delays"))

    def performance(self, threshold: Threshold, effort: Effort) -> Performance:
        sample = self.sample(threshold, effort)
        values, delay = sample.values, sample.values["delay"]
        found = Performance(self.name, threshold.arl, threshold.arl_se, warnings=sample.warnings)
        found.coverage = sample.coverage
        found.found = {key: values[key] for key in FOUND if key in values}
        found.runs, found.censored = values["runs"], values["censored"]
        found.false_alarms, found.network = values["false_alarms"], values.get("network")
        if not (self.setup.world.changes or found.censored or threshold.quiet):
            found.arl, found.arl_se = values["run_length"]["mean"], values["run_length"]["se"]
        if not self.setup.visibility.blind:
            found.delay, found.lower_bound_only = delay["mean"], delay["lower_bound_only"]
            found.delay_se = None if found.lower_bound_only else delay["se"]
            found.quantiles = delay["quantiles"]
            found.located = values["location_accuracy"]["mean"]
        return found

    def network_use(self, threshold: float, rough: bool = False) -> Use:
        """Runs that end at an alarm would not do: they linger on the changed sensors, and drain those."""
        if self.setup.is_self_watching:
            from netsim.engines.resting import use_at_rest

            return recalled(
                variants.quiet(self.setup), self.pool, "rest", lambda: use_at_rest(self.setup), timed=True
            )
        level = threshold if self.setup.trainee else math.inf  # a trained detector goes on after an alarm
        question = "use", self.name, level, rough
        return recalled(
            variants.quiet(self.setup), self.pool, question, lambda: self._quiet_use(level, rough), timed=True
        )

    def _quiet_use(self, level: float, rough: bool) -> Use:
        setup = self.setup
        assert setup.network is not None
        cycle = setup.watched.count / min(setup.policy.scored_per_step(setup.setting), setup.polls)  # steps
        usual = self.pace.use_steps / self.step_cost(setup)
        steps = math.ceil(min(max(_STEPS_PER_UNIT * cycle, usual), 10 * usual) / _USE_RUNS)
        if rough:
            steps = math.ceil(min(max(_STEPS_PER_UNIT * cycle, usual / _USE_RUNS), 10 * usual) / _ROUGH_RUNS)
        # Where a run makes few cycles, each takes the units in an order of its own.
        is_partial = steps < (1 if rough else _CYCLES) * 3 * cycle
        traffics = []
        for run in range(_ROUGH_RUNS if rough else _USE_RUNS):
            own = variants.shuffled(variants.quiet(setup), run) if is_partial else variants.quiet(setup)
            job = Job(type(self), own, (level,), steps, (CHECK, run), counting=True)
            traffics.append(simulate_all(job, 1, self.pool, "energy").traffic)
        return Use.of([traffic for traffic in traffics if traffic], setup.network)
