"""A policy with its threshold, speaking in sensor ids: the object for a loop of your own."""

import math
import os
from collections.abc import Container, Mapping, Sequence
from typing import Any

from netsim.detect.center import Center
from netsim.detect.finding import LookBack
from netsim.detect.memory import read_state, restoring, write_state
from netsim.detect.policy import Policy
from netsim.errors import InputError, listing
from netsim.world.topology import SensorId

Told = Sequence[float | None] | Mapping[Any, float | None]


def readings_of(told: Told, asked: list[SensorId], everyone: Container[str]) -> list[float]:
    """Return the readings that a user gave for the `asked` sensors, in their order, with NaN for a missing one."""
    if isinstance(told, Mapping):
        known = {str(name): reading for name, reading in told.items()}
        told = [told.get(name, known.get(str(name))) for name in asked]
        if known and all(one is None for one in told) and not any(name in everyone for name in known):
            raise InputError(
                f"tell() got {listing(known, 4)}, which are no sensors' ids. It asked for {asked}."
            )
    elif hasattr(told, "keys"):
        raise InputError(
            "tell() cannot know if a Series goes by id or by order. Use its to_dict() or tolist()."
        )
    try:
        values = [math.nan if value is None else float(value) for value in told]
    except (TypeError, ValueError):
        values = []
    if len(values) != len(asked):
        raise InputError(f"tell() got {told!r}. Give a list with a number or None for each of {asked}.")
    return [value if math.isfinite(value) else math.nan for value in values]


class Detector:
    """Ask which sensors to read, tell it their readings, and hear whether to raise the alarm.

    It can be pickled, or saved as data and restored.
    """

    def __init__(self, policy: Policy, threshold: float) -> None:
        self._center = Center(policy, threshold)
        self._look_back = LookBack(policy.setting, policy.most_read(policy.setting))
        self.finding: dict[str, Any] | None = None
        self.alarm_unit: list[SensorId] | None = None

    @property
    def statistic(self) -> float:
        """Return the policy's evidence of a change. The detector alarms when it reaches `threshold`."""
        return self._center.policy.statistic

    @property
    def threshold(self) -> float:
        """Return the statistic at which it alarms."""
        return self._center.threshold

    @threshold.setter
    def threshold(self, value: float) -> None:
        self._center.threshold = value

    def ask(self) -> list[SensorId]:
        """Return the ids of the sensors to read next. It stays the same until `tell`."""
        if self.alarm_unit is not None:
            raise InputError("The detector has raised its alarm. Call reset() to go on watching.")
        return self._center.policy.setting.topology.ids(self._center.ask())

    def tell(self, readings: Told) -> bool:
        """Take the readings, in the order asked or by id, and return True on an alarm.

        None, NaN, infinity and an id left out are missing readings.
        """
        center = self._center
        topology = center.policy.setting.topology
        values = readings_of(readings, self.ask(), topology.position_of)
        self._look_back.seen.append((center.step + 1, center.ask(), values))
        for alarm in center.tell(values):
            self.alarm_unit = topology.ids(alarm.finding.unit)
            self.finding = self._look_back.finding(alarm.finding.unit)
        return self.alarm_unit is not None

    def reset(self) -> None:
        """Forget the evidence and the alarm."""
        self._center.restart()
        self._look_back.seen.clear()
        self.alarm_unit = None
        self.finding = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the evidence to a file."""
        state = {"threshold": self.threshold, "finding": self.finding, "alarm_unit": self.alarm_unit}
        write_state(path, self._owner, state | {"center": self._center.state(), "seen": self._look_back.seen})

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Go on from where a detector of the same scenario was saved."""
        state = read_state(path, self._owner, _from_format_1)
        with restoring(path):
            self._center.restore(state["center"])
            self._look_back.seen = state["seen"]
            self.threshold = state["threshold"]
            self.finding = state["finding"]
            self.alarm_unit = state["alarm_unit"]

    @property
    def _owner(self) -> str:
        origin = self._center.policy.setting.origin
        return origin.digest if origin else type(self._center.policy).__name__


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    center = {"step": state["_steps"], "polled": state["_asked"], "unit": state["_asked"] or ()}
    return state | {"center": center | {"has_crossed": False, "policy": state["policy"], "checks": None}}
