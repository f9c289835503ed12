"""The parts of a built scenario, from which every engine starts.

`building.py` makes a `Setup`, and `variants.py` makes others from it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from netsim.detect.belief import Belief
from netsim.detect.family import Family
from netsim.detect.policy import Policy, Setting
from netsim.scenario.loading import Scenario
from netsim.scenario.reception import Reception
from netsim.scenario.schema import ChangeSection
from netsim.scenario.self_watching import is_self_watching
from netsim.scenario.trainee import Trainee
from netsim.scenario.visibility import Visibility
from netsim.world.world import World

if TYPE_CHECKING:  # they load SimPy, which a scenario with no network does not need
    from netsim.network.config import NetworkConfig
    from netsim.network.patience import Silences


@dataclass(frozen=True, eq=False)
class Setup:
    """What is true, what the fusion center believes and does, and the radio between them."""

    scenario: Scenario
    rebuild: Callable[[], "Setup"]  # makes this setup again, in another process
    world: World  # the truth
    belief: Belief
    policy: type[Policy]
    setting: Setting
    # If the detector is trained, `belief` and `setting` only stand for what it will learn.
    trainee: Trainee | None = None
    network: "NetworkConfig | None" = None
    silences: "Silences | None" = None  # how long that network leaves a unit unheard
    notes: tuple[str, ...] = ()  # how its files were read
    cautions: tuple[str, ...] = ()  # the warnings from building it
    faults: tuple[World, ...] = ()  # the world under each of the required faults
    fault: int | None = None  # which of those `world` is, if it is one

    def __reduce__(self) -> tuple[Callable[[], "Setup"], tuple[()]]:
        """Pickle the way to build it. A worker then builds it once for all its tasks."""
        return self.rebuild, ()

    @cached_property
    def watched(self) -> Family:
        """The sets of sensors that the policy scores together."""
        return self.policy.watched(self.setting)

    @cached_property
    def reception(self) -> Reception:
        """Which replies reach the fusion center."""
        least = self.setting.scorer.watch.least
        return Reception(self.world, self.network, self.watched, least, self.polls)

    @cached_property
    def visibility(self) -> Visibility:
        """Where the change can fall, and where the detector can see it."""
        spec = self.scenario.spec
        has_checks = self.trainee is not None and spec.detector.checks
        return Visibility(self.world, self.reception, spec.seed, has_checks, has_patrol=self.patrol > 0)

    @property
    def patrol(self) -> int:
        """The polls a step that a trained detector makes for its checks, beside the policy's."""
        return self.trainee.patrol if self.trainee else 0

    @property
    def polls(self) -> int:
        """The most sensors that are read in one step."""
        return self._with_patrol(self.policy.most_read(self.setting))

    @property
    def budget(self) -> int:
        """The polls a step that the detector is allowed. Sensors that watch themselves all read at every step."""
        if self.is_self_watching:
            return self.polls
        return self._with_patrol(self.setting.budget)

    def _with_patrol(self, polls: int) -> int:
        """No sensor is polled twice in a step."""
        return min(polls + self.patrol, self.world.topology.size)

    @property
    def is_self_watching(self) -> bool:
        """Whether each sensor keeps its own statistic, and sends only alarms."""
        return is_self_watching(self.scenario)

    @property
    def period(self) -> float | None:
        """The seconds in a step, if the scenario gives them."""
        return self.scenario.spec.period

    @property
    def believes_the_truth(self) -> bool:
        """Whether its scores are true likelihood ratios of independent readings, as all the theory needs."""
        return self.world.is_independent and not self.trainee

    @property
    def follows_theory(self) -> bool:
        """Whether information numbers and drifts say how soon the change is found."""
        return self.believes_the_truth and self.world.kind.has_law

    @property
    def change_keys(self) -> ChangeSection:
        """The scenario keys that its change was built from."""
        spec = self.scenario.spec
        return spec.change if self.fault is None else spec.faults[self.fault]

    @property
    def detect_within(self) -> float | None:
        """The steps within which its change must be detected, if that is required. It is no longer than the change."""
        spec = self.scenario.spec
        deadline = spec.require.detect_within if spec.require else None
        if self.fault is not None or self.scenario.borrows_its_change:
            deadline = spec.faults[self.fault or 0].detect_within or deadline
        if deadline is None:
            return None
        return min(deadline, self.world.course.lasts)
