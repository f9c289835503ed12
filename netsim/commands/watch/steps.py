"""A long log's lines, gathered into steps as they come. The steps are those that a replay makes of a whole file."""

import math
from typing import Any, NamedTuple

from netsim.readers.logs.log import Spelling
from netsim.readers.logs.stream import BadLine


class Row(NamedTuple):
    """One step, with its times as they were written."""

    time: str | None  # of its first line
    readings: list[float]  # one for each sensor
    end: str | None  # of its latest line


class Gatherer:
    """A step ends once it is whole, or at the first line that cannot belong to it."""

    def __init__(self, spelling: Spelling, sensors: list[str]) -> None:
        self._spelling = spelling
        self._sensors = sensors
        self._slot: float | None = None  # what the lines of the present step share
        self._time: str | None = None
        self._end: tuple[float | None, str | None] = (None, None)  # the latest line's seconds and time
        self._readings: dict[str, float] = {}

    def take(self, time: str | None, seconds: float | None, readings: dict[str, float]) -> list[Row]:
        """Take a line's time as written and as steady `seconds`, and return the steps that it completes."""
        is_new = self._readings.keys().isdisjoint(readings)
        slot = self._slot_of(seconds, is_new)
        if slot is None:  # each sensor's readings are counted off
            ended = [] if is_new else self.flush()
        elif self._slot is not None and slot < self._slot:
            raise BadLine("it came after its step had ended.")
        elif slot != self._slot:
            ended = self.flush()
        elif self._readings:
            ended = []
        else:  # a repeat, in a step that was whole
            return []
        if not self._readings:
            self._slot = slot
            self._time = time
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

    def _slot_of(self, seconds: float | None, is_new: bool) -> float | None:
        """Where the sensors share a clock, one that the step still lacks may be stamped a little early or late."""
        if seconds is None:
            return None
        if self._spelling.slots:
            start, length = self._spelling.slots
            return math.floor((seconds - start) / length)
        if self._slot is not None and self._readings and is_new:
            return self._slot if abs(seconds - self._slot) < (self._spelling.interval or 0) / 2 else seconds
        return seconds

    def _is_whole(self) -> bool:
        """A later line of the same time may fill a gap."""
        if len(self._readings) < len(self._sensors):
            return False
        return self._slot is None or not any(map(math.isnan, self._readings.values()))

    def flush(self) -> list[Row]:
        """The unfinished step, if there is one."""
        readings = self._readings
        self._readings = {}
        if not readings:
            return []
        return [Row(self._time, [readings.get(name, math.nan) for name in self._sensors], self._end[1])]

    def state(self) -> list[Any]:
        """All that it remembers."""
        return [self._slot, self._time, self._readings, self._end]

    def resume(self, state: list[Any]) -> None:
        self._slot, self._time, self._readings, self._end = state
