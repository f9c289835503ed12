"""A policy with its threshold, speaking in sensor ids: the object for a loop of your own."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from netsim.detect.policy import Policy, Referee
from netsim.errors import InputError
from netsim.world.topology import SensorId, Unit


class Detector:
    """Ask which sensors to read, tell it their readings, and hear whether to raise the alarm."""

    def __init__(self, policy: Policy, threshold: float) -> None:
        self._policy, self._referee = policy, Referee(policy, policy.setting)
        self._asked: Unit | None = None
        self.threshold = threshold
        self.alarm_unit: list[SensorId] | None = None

    @property
    def statistic(self) -> float:
        return self._policy.statistic

    def ask(self) -> list[SensorId]:
        """The ids of the sensors to read next. It stays the same until `tell`."""
        if self.alarm_unit is not None:
            raise InputError("The detector has raised its alarm. Call reset() to go on watching.")
        if self._asked is None:
            self._asked = self._referee.ask()
        return self._policy.setting.topology.ids(self._asked)

    def tell(self, readings: Sequence[float | None] | Mapping[Any, float | None]) -> bool:
        """Take the readings, in the order asked or by id, and return True on an alarm.

        None, NaN, infinity and an id left out are missing readings.
        """
        asked = self.ask()
        if isinstance(readings, Mapping):
            readings = [readings.get(name, readings.get(str(name))) for name in asked]
        elif hasattr(readings, "keys"):
            raise InputError(
                "tell() cannot know if a Series goes by id or by order. Use its to_dict() or tolist()."
            )
        try:
            values = [math.nan if value is None else float(value) for value in readings]
        except (TypeError, ValueError):
            values = []
        if len(values) != len(asked):
            raise InputError(
                f"tell() got {readings!r}. Give a list with a number or None for each of {asked}."
            )
        values = [value if math.isfinite(value) else math.nan for value in values]
        self._asked = None
        if self._referee.tell(values) >= self.threshold:
            self.alarm_unit = self._policy.setting.topology.ids(self._policy.suspect) or asked
        return self.alarm_unit is not None

    def reset(self) -> None:
        """Forget the evidence and the alarm."""
        self._policy.reset()
        self._asked = self.alarm_unit = None
