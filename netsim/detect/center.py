"""The one loop that asks, tells and alarms. Simulation, calibration, replay and the live detectors all drive it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from netsim.detect.belief import Belief
from netsim.detect.incidents import Alarm, Finding
from netsim.detect.memory import evidence_of
from netsim.detect.policy import Policy, Referee
from netsim.world.topology import Unit

if TYPE_CHECKING:
    from netsim.detect.checks import Checks

# Called after each step with it, the sensors polled, their scores, the policy's score and statistic, and any alarm.
Observer = Callable[[int, Unit, Sequence[float], float | None, float, bool], None]


class Center:
    """The fusion center's detector: at each step, `ask` which sensors to poll and `tell` it their readings.

    The policy's baseline was told to it, unless `belief` is a trained one. A policy that has reached its threshold
    starts anew at the next `ask`, so until then it can still be looked at.
    """

    def __init__(self, policy: Policy, threshold: float, belief: Belief | None = None) -> None:
        self.policy = policy
        self.threshold = threshold
        self.checks: Checks | None = None
        if belief and belief.training:
            from netsim.detect import checks  # it loads Numba, which a told detector can do without

            self.checks = checks.Checks(belief.training, policy.setting)
        self.step = 0  # the number that have been told
        self.polled: Unit | None = None  # from `ask` until `tell`
        self.values: Sequence[float] = ()  # the last step's readings, or with training their scores
        self._referee = Referee(policy, policy.setting)
        self._unit: Unit = ()  # the policy's part of the polls
        self._has_crossed = False

    def ask(self) -> Unit:
        """Return the sensors to poll at the next step. They stay the same until `tell`."""
        if self.polled is None:
            if self._has_crossed:
                self.restart()
            self._unit = self._referee.ask()
            self.polled = self._unit
            if self.checks:
                self.polled = self.checks.rota.joined(self._unit, self.step + 1)
        return self.polled

    def tell(self, readings: Sequence[float]) -> Sequence[Alarm]:
        """Take the polled sensors' readings, in their order, with NaN for a missing one. Returns the step's alarms."""
        checks = self.checks
        polled = self.polled or ()
        self.polled = None
        self.step += 1
        if checks is None:
            self.values = readings
            statistic = self._referee.tell(readings)
            self._has_crossed = statistic >= self.threshold
            if not self._has_crossed:
                return ()
            return [Alarm(self.step, Finding(self.suspects, "", statistic))]
        scored = len(self._unit)
        self.values = checks.hear(self.step, polled, readings, scored)
        statistic = self._referee.tell(self.values[:scored])
        if statistic >= self.threshold and self.suspects:
            self._has_crossed = checks.judge(self.step, self.suspects, statistic, self.threshold)
        return checks.alarms(self.step) if checks.findings else ()

    @property
    def suspects(self) -> Unit:
        """Return the sensors that the policy would name now."""
        return tuple(self.policy.suspect) or self._unit

    def suspicion(self) -> tuple[int, float] | None:
        """Return the policy's first suspect and the threshold that applied to it in the last step.

        It is None if the detector is not a trained one, or suspects nobody.
        """
        suspects = self.suspects
        if not (self.checks and suspects):
            return None
        return suspects[0], self.threshold * self.checks.raised(self.step, suspects)

    def restart(self) -> None:
        """Make the policy forget its evidence."""
        self.policy.reset()
        self.polled = None
        self._has_crossed = False

    def forget_alarms(self, policy: Policy | None = None) -> None:
        """Go on as if no alarm had been raised, and with this new policy if one is given."""
        if self.checks:
            self.checks.forget_incidents()
        if policy:
            self.policy = policy
            self._referee = Referee(policy, policy.setting)
            self._has_crossed = False

    def sense(self, rows: np.ndarray) -> None:
        """Put before the sensors what they will read at the next steps, once the last such rows are all told."""
        if self.checks:
            self.checks.sensors.end_rows()
            self.checks.sensors.begin_rows(rows, self.step)

    def feed(self, rows: np.ndarray, observer: Observer | None = None) -> list[Alarm]:
        """Make a step of each row, which has a column per sensor, and return the alarms.

        Only sensors that compute on board see the cells that are not polled.
        """
        policy = self.policy
        cell = rows.item
        found: list[Alarm] = []
        if self.checks:
            self.checks.sensors.begin_rows(rows, self.step)
        for row in range(len(rows)):
            polled = self.ask()
            readings = []
            for k in polled:  # a comprehension would cost a tenth of the step
                readings.append(cell(row, k))
            alarms = self.tell(readings)
            if alarms:
                found += alarms
            if observer:
                observer(self.step, polled, self.values, policy.score, policy.statistic, bool(alarms))
        if self.checks:
            self.checks.sensors.end_rows()
        return found

    def state(self) -> dict[str, Any]:
        """Return all that the center remembers. It is not a copy, so encode it before the next step."""
        return {
            "step": self.step,
            "polled": self.polled,
            "unit": self._unit,
            "has_crossed": self._has_crossed,
            "policy": evidence_of(self.policy),
            "checks": self.checks and self.checks.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state` of a center that was built alike."""
        self.step = state["step"]
        self.polled = state["polled"]
        self._unit = state["unit"]
        self._has_crossed = state["has_crossed"]
        self.policy._restore(state["policy"])
        if self.checks:
            self.checks.restore(state["checks"])
