"""The contract between a sampling policy and whatever feeds it: the simulator, a replay or a live loop."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from netsim.detect.families import cores_within
from netsim.detect.family import Family
from netsim.detect.scores import Scorer
from netsim.errors import PolicyError
from netsim.world.topology import Topology, Unit


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a policy may know. Sensors are positions 0…K−1; `sensors[k]` is the id of sensor k."""

    topology: Topology
    budget: int
    units: Family
    scorer: Scorer
    patience: int = 3
    delta: float = 0.1  # of `tras`
    top: int = 1  # of `tras`

    @property
    def sensors(self) -> list[int | str]:
        return self.topology.names

    def score(self, unit: Unit, readings: Sequence[float]) -> float | None:
        """The log-likelihood ratio of these sensors' readings; None if too many of them are NaN."""
        return self.scorer.score(unit, readings)

    @cached_property
    def cores(self) -> Family:
        """The pairs inside the units for a correlation watch, otherwise the sensors in them."""
        return cores_within(self.units, self.scorer.watch.core_size)


class Policy(ABC):
    """Chooses the sensors to read and keeps the evidence of a change.

    The caller raises the alarm when `statistic` reaches the threshold. A policy is not told the
    threshold, so one simulation measures it at every threshold.
    """

    statistic: float = 0.0
    suspect: Unit = ()  # the sensors an alarm would name; empty means those just read
    score: float | None = None  # the latest score, for the trace

    within_budget = True
    reads_whole_units = True  # so no unit may be larger than the budget

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self.setting, self.rng = setting, rng
        self.reset()

    @abstractmethod
    def reset(self) -> None:
        """Forget the evidence. Called once at the start, and after each alarm."""

    @abstractmethod
    def ask(self) -> Sequence[int]:
        """The sensors to read next, at most `setting.budget` of them."""

    @abstractmethod
    def tell(self, readings: Sequence[float]) -> None:
        """Take their readings, in the order asked, and update `statistic`. NaN is a missing reading."""

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        """The sets of sensors that are scored together: a change that affects none of them goes unseen."""
        return setting.units

    @classmethod
    def most_read(cls, setting: Setting) -> int:
        """In one step."""
        return setting.budget if cls.within_budget else setting.topology.size

    @classmethod
    def scored_per_step(cls, setting: Setting) -> int:
        return 1

    @classmethod
    def safe_threshold(cls, setting: Setting, gamma: float) -> float | None:
        """A threshold proved to keep the ARL at `gamma` or more. With None it is found by simulation."""
        return None


class Referee:
    """Holds a policy to the budget, whoever wrote it."""

    def __init__(self, policy: Policy, setting: Setting) -> None:
        self._policy, self._sensors = policy, setting.topology.size
        self._most = policy.most_read(setting)
        self._approved: Unit | None = None

    def ask(self) -> Unit:
        asked = self._policy.ask()
        if asked is self._approved:
            return self._approved
        name = type(self._policy).__name__
        try:
            unit = asked if type(asked) is tuple else tuple(asked)
            valid = all(k.__index__() >= 0 and k < self._sensors for k in unit) and len(set(unit)) == len(
                unit
            )
        except (TypeError, AttributeError):
            valid = False
        if not valid:
            raise PolicyError(
                f"{name}.ask() returned {asked!r}. Return different sensor positions, 0 to {self._sensors - 1}."
            )
        if len(unit) > self._most:
            raise PolicyError(f"{name} asked for {len(unit)} sensors, but the budget is {self._most}.")
        self._approved = unit
        return unit

    def tell(self, readings: Sequence[float]) -> float:
        """Pass the readings on and return the statistic."""
        self._policy.tell(readings)
        statistic = self._policy.statistic
        if statistic != statistic:
            raise PolicyError(f"{type(self._policy).__name__}.statistic is NaN, so it could never alarm.")
        return statistic
