"""A job: runs of one kind, and what is needed of the engine that makes them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netsim.detect.policies import POLICIES
from netsim.engines.outcomes import Outcomes
from netsim.scenario import costs
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import Change

# The purposes of runs. Each draws from streams of its own, so append new ones.
MAIN, PILOT, CALIBRATION, CHECK, TRIAL, TILTED, POINT, COVERAGE, QUIET, ISOLATION, SEARCH = range(11)
NEVER_STEADY = "change.time: this detector never lasts long enough to be steady. Raise its threshold."


@dataclass(frozen=True)
class Pace:
    """How much work suits an engine. Steps are plain ones, as `step_cost` counts them."""

    threads: bool  # whether it releases the GIL
    speed: float  # steps a second on one core, very roughly
    horizon: int  # steps after the change, where the scenario gives none
    block_steps: float  # in one task for a worker
    block_runs: int  # the most in one task
    calibration_steps: float  # the usual work of a calibration
    curve_steps: float  # the usual work of a curve of delays
    most_runs: int  # of a calibration or a curve, unless more are asked for
    arl_limit: float  # the longest ARL that it finds by waiting for false alarms
    run_steps: float  # that a tilted run is worth before it makes any
    branches: int  # tilted runs that share one trunk, which is their way in before the tilt
    # Relative errors of an ARL by importance sampling, each with how many times the usual work it is worth.
    error_aims: tuple[tuple[float, float], ...]
    use_steps: float  # that measure a network's use
    trainings: int = 0  # among which the runs of a job are shared out, if each block of them has its own


class Runner:
    """What a simulating engine supplies. Workers call these methods on the class, with no engine made."""

    name: ClassVar[str]
    pace: ClassVar[Pace]

    @staticmethod
    def block(job: "Job", start: int, changes: Sequence[Change], stop: np.ndarray) -> Outcomes:
        """Make the runs numbered from `start`, one per change; or those that end before `stop[0]` is raised."""
        raise NotImplementedError

    @staticmethod
    def step_cost(setup: Setup) -> float:
        """Return roughly how many of its plainest steps one step of this scenario is worth."""
        return costs.step_cost(setup)

    @staticmethod
    def can_tilt(setup: Setup) -> bool:
        """Whether importance sampling gives the ARL, provided that the runs show no `excess`."""
        is_plugin = setup.policy not in POLICIES.values()
        return is_plugin or setup.policy.safe_threshold(setup.setting, 2.0) is not None


@dataclass(frozen=True)
class Job:
    """Runs that differ only in their random streams and the placement of their change."""

    engine: type[Runner]
    setup: Setup
    levels: tuple[float, ...]  # ascending; the last is the threshold
    horizon: int
    purpose: tuple[int, ...] = (MAIN,)
    changes: Sequence[Change] | None = None  # draw from these instead of the scenario's placement
    evenly: bool = False  # whether to draw from them alike, and not by their weights
    uneven: bool = False  # whether a few runs may be far longer than the rest, which calls for small blocks
    traffic: bool = True  # whether what the network does is wanted
    memory: int = 0  # for a steady change: the steps over which the detector remembers
    # Each run gets a watched change, at a step up to the horizon, on one of the "watched" sets or of their "cores".
    tilted: str = ""
    counting: bool = False  # whether a trained detector's runs go on after their alarms, and count them
    isolating: bool = False  # whether to say which sensors each run's alarm names
    shared: int = 1  # the runs that share one training

    def tilts(self, start: int, count: int) -> np.ndarray:
        """Return a row per run: the first step of its tilt, then its set and its hypothesis as shares of them all.

        The runs that branch from one trunk take one part of the horizon each, in order.
        """
        if not self.tilted:
            return np.zeros((0, 3))
        branches = self.engine.pace.branches
        tilts = stream(self.setup.scenario.spec.seed, "plants", *self.purpose, start).random((count, 3))
        part = np.arange(count) % branches
        tilts[:, 0] = np.floor((part + tilts[:, 0]) * self.horizon / branches) + 1
        return tilts

    @property
    def step_cost(self) -> float:
        """How many of its engine's plainest steps one of its steps is worth."""
        return self.engine.step_cost(self.setup)
