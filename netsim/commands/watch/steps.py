"""A long log's lines, gathered into steps as they come. The steps are those that a replay makes of a whole file."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from netsim.readers.logs.log import Spelling


class Row(NamedTuple):
    """One step, with its times as they were written."""

    time: str | None  # of its first line
    readings: list[float]  # one for each sensor
    end: str | None  # of its latest line


class Gatherer:
    """Makes steps of lines. A step ends once it is whole, or at the first line that cannot belong to it.

    Sensors that report again at one time make another step if they are most of all, as under a clock that is stuck.
    `tell` is given a trouble (`late`, `slow`, `twice` or `stuck`), the sensor if it has one, and the time.
    """

    def __init__(
        self, spelling: Spelling, sensors: list[str], tell: Callable[[str, str, str | None], None]
    ) -> None:
        self._spelling = spelling
        self._sensors = sensors
        self._tell = tell
        self.stuck_at: str | None = None  # the last stamp that has had several steps
        self._slot: float | None = None  # what the lines of the present step share
        self._time: str | None = None
        self._end: tuple[float | None, str | None] = (None, None)  # the latest line's seconds and time
        self._readings: dict[str, float] = {}
        self._again: dict[str, float] = {}  # second readings in this slot
        self._first: dict[str, float] | None = None  # the readings of the step that this slot has given
        self._late_in: dict[str, float] = {}  # by sensor, the slot in which its last line came late

    def take(self, time: str | None, seconds: float | None, readings: dict[str, float]) -> list[Row]:
        """Take a line's time as written and as steady `seconds`, and return the steps that it completes."""
        name = next(iter(readings))
        is_new = self._readings.keys().isdisjoint(readings)
        slot = self._slot_of(seconds, is_new)
        if slot is not None and self._slot is not None and slot < self._slot:
            is_slow = self._late_in.get(name, math.inf) < self._slot
            self._late_in[name] = self._slot
            self._tell("slow" if is_slow else "late", name, time)
            if not is_slow:
                return []
            slot = self._slot
        else:
            self._late_in.pop(name, None)
        ended = []
        if slot != self._slot or (slot is None and not is_new):  # without times, readings are counted off
            ended = self.flush()
            self._slot = slot
            self._first = None
        elif not self._again.keys().isdisjoint(readings):
            ended = self._next_round()
        if not self._readings:
            self._time = time
            self._end = (seconds, time)
        self._add(time, seconds, readings)
        if self._is_whole():
            ended += self._next_round()
        return ended

    def _add(self, time: str | None, seconds: float | None, readings: dict[str, float]) -> None:
        for name, reading in readings.items():
            if math.isnan(self._readings.get(name, math.nan)):
                self._readings[name] = reading
                if not math.isnan(reading) and self._is_later(seconds):
                    self._end = (seconds, time)
            elif not math.isnan(reading):
                self._again[name] = reading

    def _is_later(self, seconds: float | None) -> bool:
        latest = self._end[0]
        return seconds is not None and (latest is None or seconds > latest)

    def _slot_of(self, seconds: float | None, is_new: bool) -> float | None:
        """What the lines of this one's step share: the number of its slot, or the step's time.

        Where the sensors share a clock, one that `is_new` to the step may be stamped a little early or late.
        """
        if seconds is None:
            return None
        if self._spelling.slots:
            start, length = self._spelling.slots
            return math.floor((seconds - start) / length)
        is_near = self._slot is not None and abs(seconds - self._slot) < (self._spelling.interval or 0) / 2
        return self._slot if is_near and is_new and self._readings else seconds

    def _is_whole(self) -> bool:
        """Whether every sensor has reported. With times a gap does not count, since a later line may fill it."""
        if len(self._readings) < len(self._sensors):
            return False
        return self._slot is None or not any(map(math.isnan, self._readings.values()))

    def _next_round(self) -> list[Row]:
        """End the present step, and go on with the second readings."""
        readings = self._readings
        self._readings = self._again
        self._again = {}
        if not readings:
            return []
        if self._first is None or self._slot is None:
            self._first = readings
        elif _repeat(readings, self._first):
            return []
        elif 2 * len(readings) <= len(self._sensors):
            self._tell("twice", next(iter(readings)), self._time)
            return []
        else:
            self.stuck_at = self._time
            self._tell("stuck", "", self._time)
        return [Row(self._time, [readings.get(name, math.nan) for name in self._sensors], self._end[1])]

    def flush(self) -> list[Row]:
        """End the unfinished steps, and return them."""
        return [*self._next_round(), *self._next_round()]

    def state(self) -> list[Any]:
        """Return all that it remembers."""
        return [
            self._slot,
            self._time,
            self._readings,
            self._end,
            self._again,
            self._first,
            self._late_in,
        ]

    def resume(self, state: list[Any]) -> None:
        """Go on from what `state` returned."""
        self._slot, self._time, self._readings, self._end, self._again, self._first, self._late_in = state


def _repeat(readings: dict[str, float], earlier: dict[str, float]) -> bool:
    """Whether the readings say nothing that the earlier ones did not."""
    return all(earlier.get(name) == reading or math.isnan(reading) for name, reading in readings.items())
