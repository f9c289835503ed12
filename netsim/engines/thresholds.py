"""From `gamma`, `arl` or `threshold` to the threshold A, exactly where possible and otherwise by simulation."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.detect.pooled import Pooled
from netsim.detect.round_robin import RoundRobin
from netsim.engines.pool import Pool
from netsim.engines.runs import CALIBRATION, PILOT, Job, Outcomes, simulate_all
from netsim.errors import InputError, NotApplicable
from netsim.phrases import figure
from netsim.scenario.setup import Setup

if TYPE_CHECKING:
    from netsim.engines.exact.cycle import ExactEngine

_FEWEST_RUNS = 100
_MEASURABLE = 3.5  # the least threshold below which a slope can be measured
_ASYMPTOTIC = 5.0  # from this threshold on, a CUSUM's ARL is a constant times e^A to within 4%


class _DeadNetwork(InputError):
    """Its runs end before any alarm, so it has no ARL."""


@dataclass(frozen=True)
class _Effort:
    steps: float  # aimed at, for one calibration
    most_runs: int
    longest: float  # the ARL beyond which it extrapolates if it may
    limit: float  # and beyond which it refuses


_EFFORT = {True: _Effort(4e7, 4_000, 1e5, 1e8), False: _Effort(2e5, 1_000, 3e3, 2e5)}  # by whether compiled


@dataclass(frozen=True)
class Threshold:
    value: float
    basis: str  # given, guarantee, exact or simulation
    arl: float | None = None
    arl_se: float | None = None
    arl_at: Callable[[float], float] | None = None  # at lower thresholds
    warnings: Sequence[str] = field(default_factory=tuple)

    def summary(self) -> dict[str, Any]:
        calibration = None if self.arl is None else {"arl": self.arl, "se": self.arl_se}
        return {"threshold": self.value, "threshold_basis": self.basis, "calibration": calibration}


def known_threshold(setup: Setup) -> Threshold | None:
    """The scenario's threshold, if it can be had without simulation."""
    section = setup.scenario.spec.detector
    if section.threshold is not None:
        return Threshold(section.threshold, "given")
    if section.gamma is not None:
        safe = setup.policy.safe_threshold(setup.setting, section.gamma)
        return None if safe is None else Threshold(safe, "guarantee")
    return _exactly(setup, lambda engine: engine.calibrate(section.arl or 0))


def threshold_of(setup: Setup, pool: Pool) -> Threshold:
    """A policy with no guarantee has its `gamma` read as an ARL."""
    section = setup.scenario.spec.detector
    target = section.arl or section.gamma or 0
    try:
        return known_threshold(setup) or calibrate(setup, target, pool)
    except _DeadNetwork:
        if (safe := setup.policy.safe_threshold(setup.setting, target)) is None:
            raise
        note = "This network brings nothing to calibrate on, so detector.arl was read as a gamma."
        return Threshold(safe, "guarantee", warnings=[note])


def _exactly(setup: Setup, find: "Callable[[ExactEngine], float]") -> Threshold | None:
    with suppress(NotApplicable):
        if setup.quiet.as_if_ideal:
            engine = setup.ideal_exact
            value = find(engine)
            arl = engine.arl(value).first
            return _with_wear(
                Threshold(value, "exact", arl, 0.0, lambda level: engine.arl(level).first), setup
            )
    return None


def _with_wear(found: Threshold, setup: Setup) -> Threshold:
    if setup.network is None or not setup.network.wears_out:
        return found
    note = (
        "The ARL and any projection are for the network before it wears out: later or unrepaired "
        "failures are left out."
    )
    return replace(found, warnings=[*found.warnings, note])


def _quiet_job(setup: Setup) -> Job:
    """Where the network cannot lose a reading, the ideal links give the same ARL much sooner."""
    scenario = setup.scenario
    if setup.network is not None and setup.quiet.as_if_ideal:
        scenario = scenario.with_overrides({"network": None})
    job = Job(scenario, False, (), 0, quiet=True)
    return replace(job, compiled=not job.setup().why_not_compiled())


def calibrate(setup: Setup, arl: float, pool: Pool) -> Threshold:
    """The threshold with this true ARL."""
    if exact := _exactly(setup, lambda engine: engine.calibrate(arl)):
        return exact
    job = _quiet_job(setup)
    if not _grows_exponentially(setup):
        if arl > _EFFORT[job.compiled].limit:
            raise _too_long(job, "detector.arl", arl)
        return _with_wear(_search(job, arl, pool), setup)
    for reach in _reaches(setup, job):
        found = _search(job, min(arl, reach), pool)
        if reach >= arl:
            return _with_wear(found, setup)
        if _extendable(found, job):
            return _with_wear(_extended(found, job, arl=arl), setup)
    raise _too_long(job, "detector.arl", arl)


def measure(setup: Setup, threshold: float, pool: Pool) -> Threshold:
    """The true ARL of this threshold."""
    if exact := _exactly(setup, lambda engine: threshold):
        return exact
    job = _quiet_job(setup)
    for reach in _reaches(setup, job):
        if _pilot(job, reach, 0, pool) >= threshold:
            ladder = _ladder(job, threshold, min(reach, setup.quiet.typical_steps(threshold)), reach, 0, pool)
            return _with_wear(_read_off(ladder, threshold), setup)
        if _grows_exponentially(setup) and _extendable(found := _search(job, reach, pool), job):
            return _with_wear(_extended(found, job, threshold=threshold), setup)
    raise _too_long(job, "detector.threshold", _EFFORT[job.compiled].limit)


def _grows_exponentially(setup: Setup) -> bool:
    return setup.policy.safe_threshold(setup.setting, 2.0) is not None


def _reaches(setup: Setup, job: Job) -> list[float]:
    """The ARLs to simulate up to, in turn, until one is the target or can be extrapolated from."""
    effort = _EFFORT[job.compiled]
    # A CUSUM that is updated once a cycle takes many cycles to forget that it started at 0.
    start = max(effort.longest, 0 if setup.policy in (RoundRobin, Pooled) else 50 * setup.watched.count)
    return [start * 10**k for k in range(8) if start * 10**k < effort.limit] + [effort.limit]


def _too_long(job: Job, key: str, arl: float) -> InputError:
    return InputError(
        f"{key}: this ARL ({figure(arl)} or more) must be found by simulation, whose limit here is "
        f"{figure(_EFFORT[job.compiled].limit)}. Ask for less, or give detector.threshold to `estimate`."
    )


def _extendable(found: Threshold, job: Job) -> bool:
    return found.value >= (_ASYMPTOTIC if job.setup().network is None else _MEASURABLE)


def _extended(
    found: Threshold, job: Job, arl: float | None = None, threshold: float | None = None
) -> Threshold:
    """Beyond what was simulated, to this `arl` or this `threshold`.

    log ARL rises with A at slope 1. Where readings get lost it is steeper, because `patience` cuts long
    visits short, so there the slope is measured, and its error grows with the distance.
    """
    base, base_arl, below = found.value, found.arl or 1.0, found.arl_at
    assert below is not None
    error, slope, slope_error = math.hypot((found.arl_se or 0) / base_arl, 0.04), 1.0, 0.0
    if job.setup().network is not None:
        slope, slope_error = max(math.log(base_arl / below(base - 2)) / 2, 1.0), math.hypot(error / 2, 0.06)

    def arl_at(level: float) -> float:
        return below(level) if level < base else base_arl * math.exp(min(slope * (level - base), 600))

    value = threshold or base + math.log((arl or base_arl) / base_arl) / slope
    error = math.hypot(error, slope_error * (value - base))
    note = (
        f"The ARL was simulated up to {figure(base_arl, 2)} and extended from there, so it is good to "
        f"about {error:.0%}."
    )
    return Threshold(value, "simulation", arl_at(value), error * arl_at(value), arl_at, [note])


def _checked(job: Job, runs: int, pool: Pool) -> Outcomes:
    outcomes = simulate_all(job, runs, pool, "calibrating")
    if outcomes.endings:
        raise _DeadNetwork(
            f"network: no threshold can be calibrated, because {outcomes.endings[0]}. "
            "Mend the network, or give detector.gamma or detector.threshold."
        )
    return outcomes


def _runs(job: Job, steps: float) -> int:
    effort = _EFFORT[job.compiled]
    affordable = effort.steps / steps / job.setup().step_cost(job.compiled)
    return int(np.clip(affordable, _FEWEST_RUNS, effort.most_runs))


def _pilot(job: Job, steps: float, attempt: int, pool: Pool) -> float:
    """The median of the highest statistic in `steps` steps: as a threshold, its ARL is near steps / log 2."""
    levels = np.geomspace(1e-3, 1e5, 2000)
    runs = _runs(job, steps) // 20 + 30
    pilot = replace(job, levels=tuple(levels), horizon=math.ceil(steps), purpose=(PILOT, attempt))
    reached = (_checked(pilot, runs, pool).passage > 0).sum(axis=1)
    return float(levels[min(int(np.median(reached)), len(levels) - 1)])


@dataclass(frozen=True)
class _Ladder:
    levels: np.ndarray
    arl: np.ndarray
    error: np.ndarray  # relative


def _ladder(job: Job, top: float, typical: float, most: float, attempt: int, pool: Pool) -> _Ladder:
    """One set of runs up to `top` gives the ARL of every threshold below it."""
    runs, levels = _runs(job, typical), np.linspace(0, top, 201)[1:]
    climb = replace(job, levels=tuple(levels), horizon=math.ceil(40 * most), purpose=(CALIBRATION, attempt))
    lengths = _checked(climb, runs, pool).lengths()
    return _Ladder(
        levels, lengths.mean(axis=0), lengths.std(axis=0, ddof=1) / lengths.mean(axis=0) / math.sqrt(runs)
    )


def _read_off(ladder: _Ladder, threshold: float) -> Threshold:
    def arl_at(level: float) -> float:
        return math.exp(np.interp(level, ladder.levels, np.log(ladder.arl)))

    error = float(np.interp(threshold, ladder.levels, ladder.error))
    return Threshold(threshold, "simulation", arl_at(threshold), error * arl_at(threshold), arl_at)


def _search(job: Job, arl: float, pool: Pool) -> Threshold:
    for attempt in range(8):
        steps = arl * 2**attempt
        ladder = _ladder(job, _pilot(job, steps, attempt, pool), arl, steps, attempt, pool)
        if ladder.arl[0] > 1.1 * arl:
            raise InputError(
                f"detector.arl: even a threshold near 0 gives an ARL of {ladder.arl[0]:.3g}. Ask for more."
            )
        if ladder.arl[-1] < arl:
            continue
        above = int(np.searchsorted(ladder.arl, arl))
        if above and ladder.arl[above] < 1.25 * ladder.arl[above - 1]:
            return _read_off(ladder, float(np.interp(math.log(arl), np.log(ladder.arl), ladder.levels)))
        found = _read_off(ladder, float(ladder.levels[above]))
        note = f"The ARL rises in jumps, and the first at or above {figure(arl)} is {figure(found.arl)}."
        return replace(found, warnings=[note])
    raise InputError(
        f"detector.arl: no threshold reaches an ARL of {figure(arl)}. Check the policy's statistic."
    )
