"""What the fusion center takes quiet readings to be. It is told that, or learns it from quiet rows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from netsim.detect.rota import Rota
from netsim.world.baseline import Baseline

if TYPE_CHECKING:
    from netsim.detect.peers import Regression


@dataclass(frozen=True, eq=False)
class Training:
    """What was learnt from quiet rows. The arrays have a row per sensor."""

    onboard: bool
    rota: Rota
    sensors: np.ndarray  # of `sensing.SENSOR`
    knots: np.ndarray  # two rows, of errors and their normal scores, for one sensor after another
    raises: np.ndarray  # the factor on the policy's threshold when it suspects this sensor
    silence: np.ndarray  # the limits of unanswered polls in a row, and of the rows that they span
    regressions: "tuple[Regression, ...]"
    rows: int  # from which it was learnt


@dataclass(frozen=True, eq=False)
class Belief:
    """What the center takes to be true of quiet readings. Scores are built from this alone, never from the world.

    `baseline` is the law of what the policy is told: the readings, or with `training` their normal scores.
    """

    baseline: Baseline
    training: Training | None = None
