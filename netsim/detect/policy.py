"""The contract between a sampling policy and whatever feeds it: the simulator, a replay or a live loop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from netsim.detect.family import Family, Listed
from netsim.detect.scores import Mixture, Scorer
from netsim.errors import PolicyError
from netsim.world.topology import Topology, Unit


class Origin(NamedTuple):
    """Where a setting came from: a digest of its scenario, and a function that builds it again."""

    digest: str
    build: Callable[[], "Setting"]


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
    own_patience: Callable[[Unit], int] | None = None  # where it differs by unit; `patience` is then the most
    origin: "Origin | None" = None
    likelihoods: tuple[float, ...] | None = None  # of each sensor's failing, as believed, if they differ
    may_score_jointly: bool = True
    parameters: Mapping[str, Any] = field(default_factory=dict)  # that the scenario gives the policy

    def __reduce__(self) -> tuple[Callable[[], "Setting"], tuple[()]]:
        """Return the way to build it again, which is all that a pickle holds: it is full of caches and solvers."""
        if self.origin is None:
            raise TypeError("only the setting of a scenario can be pickled")
        return self.origin.build, ()

    @property
    def sensors(self) -> list[int | str]:
        """Return the sensors' ids, by position."""
        return self.topology.names

    @cached_property
    def graph(self) -> nx.Graph:
        """Return the links between the sensors. A node has the attribute `pos` where positions are known."""
        graph = nx.Graph(self.topology.graph)
        if self.topology.positions is not None:
            nx.set_node_attributes(graph, dict(enumerate(map(tuple, self.topology.positions))), "pos")
        return graph

    @property
    def mean(self) -> np.ndarray:
        """Return each sensor's mean under the baseline."""
        return np.array(self.scorer.baseline.mean, float)

    @property
    def deviation(self) -> np.ndarray:
        """Return each sensor's standard deviation under the baseline."""
        return np.array(self.scorer.baseline.deviation, float)

    def correlation(self, sensors: Sequence[int]) -> np.ndarray:
        """Return the matrix of these sensors' correlations under the baseline."""
        unit = self._as_unit(sensors)
        dependence = self.scorer.baseline.dependence
        return dependence.correlation(unit) if dependence else np.eye(len(unit))

    @property
    def weights(self) -> np.ndarray:
        """Return how likely each sensor is believed to fail, as a share of the likeliest."""
        return np.array(self.likelihoods or [1.0] * self.topology.size)

    @property
    def mixing(self) -> str:
        """Return how a policy that `weighs_evidence` is to mix hypotheses: over the "evidence", or at each "step"."""
        return "evidence" if self.scorer.by_evidence else "step"

    def hypotheses(self, unit: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the covariances of these sensors under each hypothesis, in standard units."""
        covariances, means = self.scorer.mixture(self._as_unit(unit)).moments
        return means[1:].copy(), covariances[1:].copy()

    def scores(self, unit: Sequence[int], readings: Sequence[float]) -> np.ndarray | None:
        """Return the log-likelihood ratio of each hypothesis for these sensors' readings; None if too many are NaN."""
        return self.scorer.each(self._as_unit(unit), readings)

    def patience_of(self, unit: Unit) -> int:
        """Return the empty steps in a row after which to give these sensors up."""
        return self.own_patience(unit) if self.own_patience else self.patience

    def score(self, unit: Unit, readings: Sequence[float]) -> float | None:
        """Return the log-likelihood ratio of these sensors' readings; None if too many of them are NaN."""
        if type(unit) is not tuple:
            unit = self._as_unit(unit)
        return self.scorer.score(unit, readings)

    @staticmethod
    def _as_unit(given: Any) -> Unit:
        try:
            return tuple(map(int, given))
        except (TypeError, ValueError):
            raise PolicyError(
                f"the setting got {given!r}. Give the sensors' positions, such as setting.units[0]."
            ) from None

    @cached_property
    def cores(self) -> Family:
        """Return the pairs inside the units for a correlation watch, otherwise the sensors in them."""
        watch = self.scorer.watch
        baseline = self.scorer.baseline
        cores = self.units.cores(watch.core_size)
        if not watch.needs_dependence:
            return cores
        return Listed([core for core in cores if watch.could_show(baseline, core)])


class Policy(ABC):
    """Chooses the sensors to read and keeps the evidence of a change.

    The caller raises the alarm when `statistic` reaches the threshold. A policy is not told the
    threshold, so one simulation measures it at every threshold.
    """

    statistic: float = 0.0
    suspect: Unit = ()  # the sensors an alarm would name; empty means those just read
    score: float | None = None  # the latest score, for the trace

    within_budget = True
    adapts = True  # whether what it asks for depends on what it was told. If not, the sensors can push
    weighs_evidence = False  # whether it heeds `mixing`
    reads_whole_units = True  # so no unit may be larger than the budget
    # Whether a rise and a fall have statistics of their own, whatever `mixing` says.
    keeps_directions_apart = False
    cost_of_choosing = 0  # the steps of round robin in Python that `ask` takes as long as
    kept_on_reset: tuple[str, ...] = ()  # the attributes that are meant to outlast an alarm

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        self.setting = setting
        self.rng = rng
        vars(self).update(setting.parameters)
        self.reset()

    @abstractmethod
    def reset(self) -> None:
        """Forget the evidence. Called once at the start, and after each alarm."""

    @abstractmethod
    def ask(self) -> Sequence[int]:
        """Return the sensors to read next, at most `setting.budget` of them."""

    @abstractmethod
    def tell(self, readings: Sequence[float]) -> None:
        """Take their readings, in the order asked, and update `statistic`. NaN is a missing reading."""

    def _restore(self, evidence: dict[str, Any]) -> None:
        """Take up the attributes that another instance saved."""
        vars(self).update(evidence)

    @classmethod
    def scores_jointly(cls, setting: Setting) -> bool:
        """Return whether it scores each sensor by `joint.views`, and not by itself alone."""
        return False

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        """Return the sets of sensors that are scored together: a change that affects none of them goes unseen."""
        return setting.units

    @classmethod
    def has_a_mixture(cls, setting: Setting) -> bool:
        """Return whether the two ways of mixing make different detectors."""
        scorer = setting.scorer
        tried = scorer.unlike(cls.watched(setting))
        return cls.weighs_evidence and any(cls._mixes(scorer.mixture(cell)) for cell in tried)

    @staticmethod
    def _mixes(mixture: Mixture) -> bool:
        return len(mixture.hypotheses) > 1

    @classmethod
    def most_read(cls, setting: Setting) -> int:
        """Return the most sensors that it reads in one step."""
        return setting.budget if cls.within_budget else setting.topology.size

    @classmethod
    def most_suspects(cls, setting: Setting) -> int:
        """Return the most sensors that one alarm can name."""
        return cls.most_read(setting)

    @classmethod
    def round_steps(cls, setting: Setting) -> int:
        """Return the steps after which a policy on a fixed rota reads the same sensors again, and 1 for any other."""
        return 1

    @classmethod
    def scored_per_step(cls, setting: Setting) -> int:
        """Return the most watched sets that it scores in one step."""
        return 1

    @classmethod
    def safe_threshold(cls, setting: Setting, gamma: float) -> float | None:
        """Return a threshold that is proved to keep the ARL at `gamma` steps or more, or None to have it simulated."""
        return None


class Referee:
    """Holds a policy to the budget, whoever wrote it."""

    def __init__(self, policy: Policy, setting: Setting) -> None:
        self._policy = policy
        self._sensors = setting.topology.size
        self._most = policy.most_read(setting)
        self._approved: Unit | None = None

    def ask(self) -> Unit:
        """Return the sensors that the policy asks for. Raise `PolicyError` if they are no sensors, or too many."""
        asked = self._policy.ask()
        if asked is self._approved:  # for speed: a policy often stays with one tuple for many steps
            return self._approved
        try:
            unit = tuple(asked)
            valid = len(set(unit)) == len(unit)
            for sensor in unit:
                if not 0 <= sensor.__index__() < self._sensors:
                    valid = False
        except (TypeError, AttributeError):
            valid = False
        if valid and len(unit) <= self._most:
            self._approved = unit
            return unit
        name = type(self._policy).__name__
        if not valid:
            raise PolicyError(
                f"{name}.ask() returned {asked!r}. Return different sensor positions, 0 to {self._sensors - 1}."
            )
        raise PolicyError(f"{name} asked for {len(unit)} sensors, but the budget is {self._most}.")

    def tell(self, readings: Sequence[float]) -> float:
        """Pass the readings on and return the statistic."""
        self._policy.tell(readings)
        statistic = self._policy.statistic
        # NaN alone differs from itself. Unlike math.isnan, this leaves a statistic of the wrong type to the caller.
        if statistic != statistic:
            raise PolicyError(f"{type(self._policy).__name__}.statistic is NaN, so it could never alarm.")
        return statistic
