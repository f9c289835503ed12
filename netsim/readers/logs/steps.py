"""A long log's lines, gathered into steps as they come. The steps are those that `long.widen` makes of a whole file."""

import math
from typing import Any, NamedTuple

from netsim.errors import InputError
from netsim.readers.logs.log import Spelling

_LATE = 3  # steps. Further back, a clock has been set, and the line begins a step.


class Row(NamedTuple):
    """One step, with its times as they were written."""

    time: str | None  # of its first line
    readings: list[float]  # one for each sensor
    end: str | None  # of its latest line


class BadLine(InputError):
    """The next line may be sound."""


class Gatherer:
    """A step ends once it is whole, or at the first line that cannot belong to it."""

    def __init__(self, spelling: Spelling, sensors: list[str]) -> None:
        self._spelling, self._sensors = spelling, sensors
        self._slot: int | str | None = None  # what the lines of the present step share
        self._time: str | None = None
        self._end: tuple[float | None, str | None] = (None, None)  # the latest line's seconds and time
        self._readings: dict[str, float] = {}

    def take(self, time: str | None, seconds: float | None, readings: dict[str, float]) -> list[Row]:
        slot = self._slot_of(time, seconds)
        if isinstance(slot, int) and isinstance(self._slot, int) and 0 < self._slot - slot <= _LATE:
            raise BadLine("it came after its step had ended.")
        if slot is None:  # each sensor's readings are counted off
            ended = [] if self._readings.keys().isdisjoint(readings) else self.flush()
        elif slot != self._slot:
            ended = self.flush()
        elif self._readings:
            ended = []
        else:  # a repeat, in a step that was whole
            return []
        if not self._readings:
            self._slot, self._time = slot, time
            self._end = (seconds, time)
        for name, reading in readings.items():
            if math.isnan(self._readings.get(name, math.nan)):
                self._readings[name] = reading
                if not math.isnan(reading) and self._is_later(seconds):
                    self._end = (seconds, time)
        return ended + (self.flush() if self._is_whole() else [])

    def _is_later(self, seconds: float | None) -> bool:
        latest = self._end[0]
        return seconds is not None and (latest is None or seconds > latest)

    def _slot_of(self, time: str | None, seconds: float | None) -> int | str | None:
        if self._spelling.slots is None:
            return time
        start, length = self._spelling.slots
        return None if seconds is None else math.floor((seconds - start) / length)

    def _is_whole(self) -> bool:
        """A later line of the same time may fill a gap."""
        if len(self._readings) < len(self._sensors):
            return False
        return self._slot is None or not any(map(math.isnan, self._readings.values()))

    def flush(self) -> list[Row]:
        readings, self._readings = self._readings, {}
        if not readings:
            return []
        return [Row(self._time, [readings.get(name, math.nan) for name in self._sensors], self._end[1])]

    def state(self) -> list[Any]:
        return [self._slot, self._time, self._readings, self._end]

    def resume(self, state: list[Any]) -> None:
        self._slot, self._time, self._readings, *end = state
        self._end = end[0] if end else (None, self._time)  # an earlier netsim saved no end
