"""What became of each of many runs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import reduce
from operator import add
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.world.topology import Unit

if TYPE_CHECKING:
    from netsim.network.traffic import Traffic


def _no_integers() -> np.ndarray:
    return np.zeros(0, int)


@dataclass
class Outcomes:
    """Each array and list has a row per run, or is empty where it does not apply."""

    passage: np.ndarray  # the step at which each level was first reached, or 0
    steps: np.ndarray
    located: np.ndarray  # whether the last suspects were affected by the change
    traffic: "Traffic | None" = None
    endings: list[str] = field(default_factory=list)  # why, for just those runs that the network cut short
    placement: np.ndarray = field(default_factory=_no_integers)  # which of `Job.changes` the run had
    # The step of a false alarm after which the run went back and tried again, or 0.
    false_alarm: np.ndarray = field(default_factory=_no_integers)
    labels: list[Any] = field(default_factory=list)  # `Change.label`, where there is a change
    spent: int = 0  # all the steps made, where that is not the sum of `steps`

    # Under importance sampling:
    tilted_at: np.ndarray = field(default_factory=_no_integers)  # the first step of the tilt
    odds: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the sets' mean odds at each passage
    excess: float = -math.inf  # the most by which the statistic rose above the log odds of the sets just read

    # Of a trained detector:
    # The training, or the stretch of a log, that runs share.
    block: np.ndarray = field(default_factory=_no_integers)
    alarms: np.ndarray = field(default_factory=_no_integers)  # how many the run raised
    # On a log, the step at which an alarm named a sensor of the change when it was not planted, or 0.
    unplanted: np.ndarray = field(default_factory=_no_integers)

    # If the job is isolating:
    suspects: list[Unit] = field(default_factory=list)  # the sensors that the last alarm suspects
    faulty: np.ndarray = field(default_factory=_no_integers)  # the one that it names as faulty, or −1
    identified: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # whether that one has changed

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def alarmed(self) -> np.ndarray:
        """Whether each run reached the threshold, which is the last level."""
        return self.passage[:, -1] > 0

    @property
    def first_alarm(self) -> np.ndarray:
        """The step of each run's first alarm, true or false; or where there was none, the steps made."""
        if not len(self.false_alarm):
            return self.steps
        return np.where(self.false_alarm > 0, self.false_alarm, self.steps)

    def lengths(self) -> np.ndarray:
        """Return for each run and level the step of its passage; or where there was none, the steps made."""
        return np.where(self.passage > 0, self.passage, self.steps[:, None])

    def blocks_of(self, runs: np.ndarray) -> np.ndarray:
        """Return the blocks of the runs that are flagged. That is empty if the runs are independent."""
        return self.block[runs] if len(self.block) else self.block

    def delays(self, change_time: int, level: int = -1) -> np.ndarray:
        """Return the steps from the change until one level was reached, in the runs that lasted until the change."""
        lengths = np.where(self.passage[:, level] > 0, self.passage[:, level], self.steps)
        return lengths[lengths > change_time] - change_time

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        """Return the runs of all the parts, in their order."""
        traffics = [part.traffic for part in parts if part.traffic]
        whole: dict[str, Any] = {
            "traffic": reduce(add, traffics) if traffics else None,
            "spent": sum(part.spent for part in parts),
            "excess": max(part.excess for part in parts),
        }
        filled = [part for part in parts if len(part)] or parts[:1]
        for name in (column.name for column in fields(cls) if column.name not in whole):
            if isinstance(getattr(parts[0], name), list):
                whole[name] = [row for part in parts for row in getattr(part, name)]
            else:
                whole[name] = np.concatenate([getattr(part, name) for part in filled])
        return cls(**whole)
