"""A policy with its threshold, speaking in sensor ids: the object for a loop of your own."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import Any

from netsim.detect.finding import Witness
from netsim.detect.memory import evidence_of, read_state, write_state
from netsim.detect.policy import Policy, Referee
from netsim.errors import InputError, listing
from netsim.world.topology import SensorId, Unit


class Detector:
    """Ask which sensors to read, tell it their readings, and hear whether to raise the alarm.

    It can be pickled, or saved as data and restored.
    """

    _SAVED = ("_asked", "_steps", "threshold", "finding", "alarm_unit")

    def __init__(self, policy: Policy, threshold: float) -> None:
        self._policy, self._referee = policy, Referee(policy, policy.setting)
        self._asked: Unit | None = None
        self._witness, self._steps = Witness(policy.setting, policy.most_read(policy.setting)), 0
        self.threshold = threshold
        self.finding: dict[str, Any] | None = None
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
            readings = self._by_id(readings, asked)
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
        unit, self._asked, self._steps = self._asked or (), None, self._steps + 1
        self._witness.seen.append((self._steps, unit, values))
        if self._referee.tell(values) >= self.threshold:
            suspects = tuple(self._policy.suspect) or unit
            self.alarm_unit = self._policy.setting.topology.ids(suspects)
            self.finding = self._witness.finding(suspects)
        return self.alarm_unit is not None

    def _by_id(self, readings: Mapping[Any, float | None], asked: list[SensorId]) -> list[float | None]:
        known = {str(name): reading for name, reading in readings.items()}
        found = [readings.get(name, known.get(str(name))) for name in asked]
        topology = self._policy.setting.topology
        if known and all(one is None for one in found) and topology.position_of.keys().isdisjoint(known):
            raise InputError(
                f"tell() got {listing(known, 4)}, which are no sensors' ids. It asked for {asked}."
            )
        return found

    def reset(self) -> None:
        """Forget the evidence and the alarm."""
        self._policy.reset()
        self._witness.seen.clear()
        self._asked = self.alarm_unit = self.finding = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the evidence to a file."""
        state = {name: getattr(self, name) for name in self._SAVED}
        write_state(
            path, self._owner, state | {"policy": evidence_of(self._policy), "seen": self._witness.seen}
        )

    def restore(self, path: str | os.PathLike[str]) -> None:
        """Go on from where a detector of the same scenario was saved."""
        state = read_state(path, self._owner)
        vars(self).update({name: state[name] for name in self._SAVED})
        vars(self._policy).update(state["policy"])
        self._witness.seen = state["seen"]

    @property
    def _owner(self) -> str:
        origin = self._policy.setting.origin
        return origin.digest if origin else type(self._policy).__name__
