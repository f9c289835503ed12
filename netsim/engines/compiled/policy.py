"""All that the compiled engine asks of a policy."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from netsim.engines.compiled.arena import Arena
from netsim.engines.compiled.core import Cells, Out, Work
from netsim.engines.compiled.field import Decay
from netsim.engines.compiled.loop import Model, Parts
from netsim.engines.compiled.truth import Truth
from netsim.scenario.setup import Setup

# Makes a block of runs, and returns how many were finished.
OwnLoop = Callable[[Truth, Decay, Work, Out], int]


class CompiledPolicy:
    """A policy's compiled form, for one scenario. It is read-only once built, so threads share it.

    A subclass gives `parts` and `start`, and is listed in `registry.py`. All else has a default.
    """

    parts: ClassVar[Parts]
    terms_per_step: ClassVar[int] = 30  # of a score, that it works out in the time of the plainest step
    forgiving: ClassVar[bool] = True  # whether a cell that was given up is waited for again
    strides = False  # whether `parts.stride` suits the scenario

    def __init__(self, setup: Setup, cells: Cells, baseline: np.ndarray) -> None:
        """`baseline` is as in `Truth`: empty where the sensors of a step are drawn independently."""
        self.setup = setup
        self.cells = cells

    @staticmethod
    def keeps_scores_separate(setup: Setup) -> bool:
        """Whether it takes a score for each hypothesis of a cell, and not just that of their mixture."""
        return setup.setting.scorer.by_evidence and setup.policy.has_a_mixture(setup.setting)

    def start(self, arena: Arena, model: Model) -> Any:
        """The named tuple that its parts work on in one block of runs.

        What a run remembers must be in the arena. The model's tuples may be bound to a `packing.link`.
        """
        raise NotImplementedError

    def own_loop(self, out: Out) -> OwnLoop | None:
        """A quicker kernel than the shared step loop for these runs, if it has one.

        It is not asked for runs that are tilted, or that must keep their latest steps to name a faulty sensor.
        """
        return None

    def check(self, state: Any) -> None:
        """Raise an error if the policy broke a rule in the block that it made with this tuple from `start`."""

    def excess(self, state: Any) -> float:
        """`Outcomes.excess` for the block that it made with this tuple. It is −∞ where theory bounds the statistic."""
        return -math.inf
