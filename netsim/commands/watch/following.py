"""A monitor that follows the lines of a growing log: each is read, known as new, placed in time, and made a step."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from netsim.commands.watch.bookmark import Bookmark, Stamped
from netsim.commands.watch.dates import Dates
from netsim.commands.watch.events import AlarmRow, Poll
from netsim.commands.watch.monitor import Monitor
from netsim.commands.watch.notices import Notices
from netsim.commands.watch.opening import Opening
from netsim.commands.watch.pacing import PAUSE
from netsim.commands.watch.steps import Gatherer, Row
from netsim.commands.watch.troubles import Troubles
from netsim.readers.logs.log import DUE, sensor_name
from netsim.readers.logs.stream import Entry, LineReader
from netsim.readers.logs.timeline import Line, Placed, Timeline

# In intervals. Beside a larger number, a float could no longer tell one step from the next.
_LARGEST_STAMP = 1e14


class Follower:
    """Feeds a monitor from a log's lines. Each of `take`, `tick` and `end` returns the alarms that it has led to."""

    def __init__(self, monitor: Monitor, notices: Notices) -> None:
        self._monitor = monitor
        spelling = monitor.origin.spelling
        self._spelling = spelling
        self._sensors = frozenset(monitor.sensors)
        self._troubles = Troubles(notices, spelling)
        self._reader = LineReader(spelling, self._troubles.skipped, self._troubles.columns)
        self._dates = Dates(spelling)
        self._opening = Opening(is_timed=bool(spelling.time))
        self._bookmark = Bookmark(self._tell_of_old)
        interval = spelling.interval or monitor.origin.interval or (spelling.slots and spelling.slots[1])
        series = len(self._sensors) // len(spelling.values) if spelling.keys else 1
        self._timeline = Timeline(interval or None, series, self._tell_of_jump)
        self._gatherer = Gatherer(spelling, monitor.sensors, self._troubles.in_step)

    def prompt(self) -> Poll | None:
        """Return None, since a log comes unasked."""
        return None

    def take(self, line: str, number: int) -> list[AlarmRow]:
        """Take a whole line, which is the `number`-th since this start."""
        self._troubles.line = number
        alarms = []
        for entry in self._reader.take(line, number):
            entries = self._opening.take(entry)
            if entries is None:
                self._bookmark.start_over()
            for one in entries or ():
                alarms += self._watch(self._new(one))
        return alarms

    def _new(self, entry: Entry) -> list[Stamped]:
        """The lines that this one shows to be new, with their stamps."""
        seconds = self._dates.seconds(entry.time)
        interval = self._timeline.interval
        if interval > 0 and abs(seconds) > _LARGEST_STAMP * interval:
            seconds = math.nan
        if not self._spelling.time:
            return [(entry, seconds)]
        return self._bookmark.take(entry, seconds, partial(self._is_next, entry, seconds))

    def tick(self) -> list[AlarmRow]:
        """Watch the lines that have waited long enough to prove new."""
        return self._watch(self._bookmark.tick())

    def end(self, is_final: bool) -> list[AlarmRow]:
        """Watch the lines that still wait. Unless the end `is_final`, an unfinished step is kept for the next start."""
        alarms = self._watch(self._bookmark.settle())
        if is_final:
            self._reader.skip_odd()
            alarms += self._feed([*self._gathered(self._timeline.flush()), *self._gatherer.flush()])
        return alarms

    def completed(self, fragment: str, line: str) -> str | None:
        """Return the first line since a restart, joined to the `fragment` before it if it is the rest of that.

        None for a header, after which the rest may yet come.
        """
        joined = fragment + line
        if self._reader.is_whole_header(joined):
            return joined
        if self._reader.is_whole_header(line):
            return None
        if self._reader.sound(joined) is None:
            return line
        return min(joined, line, key=self._strangeness)

    def _strangeness(self, line: str) -> tuple[float, float]:
        """How far a line is from the last, in time and then in its readings."""
        entry = self._reader.sound(line)
        if entry is None or (entry.keys and not self._is_of_a_sensor(entry)):
            return math.inf, math.inf
        return self._seconds_from_last(entry), self._reader.misfit(entry)

    def _seconds_from_last(self, entry: Entry) -> float:
        """How far its stamp is from the last sound one: 0 if it has none, and infinite if it cannot be read."""
        if not entry.time:
            return 0
        seconds = self._dates.seconds(entry.time)
        if math.isnan(seconds):
            return math.inf
        last = self._timeline.last
        return abs(seconds - (last.seconds if last else 0))

    def _is_of_a_sensor(self, entry: Entry) -> bool:
        return self._name(entry.sensor, self._spelling.quantities[0]) in self._sensors

    def _is_next(self, entry: Entry, seconds: float, is_first: bool) -> bool:
        """Whether the line is stamped as its sensor's next is due. Under a coarse clock, that may be as the last."""
        last = self._timeline.last
        is_coarse = self._spelling.coarse or entry.time == self._gatherer.stuck_at
        if is_coarse and last and not is_first and seconds == last.seconds:
            return True
        return self._timeline.is_next(Line(seconds, entry.sensor, None), turning=not is_first)

    def _watch(self, lines: list[Stamped]) -> list[AlarmRow]:
        return [alarm for entry, seconds in lines for alarm in self._feed(self._rows(entry, seconds))]

    def _rows(self, entry: Entry, seconds: float) -> list[Row]:
        """The steps that a new line completes. A wide log's row is watched at once, whatever its stamp."""
        line = Line(seconds, entry.sensor, (entry.time, entry.readings))
        for column, word in entry.words.items():
            self._troubles.word(self._name(line.sensor, column), word)
        if not entry.keys:
            if self._is_event(entry, line):
                return []
            if not math.isnan(seconds):
                self._timeline.take(line)
            return [Row(entry.time, entry.readings, entry.time)]
        if not self._is_of_a_sensor(entry):
            self._troubles.stranger(line.sensor)
            return []
        if math.isnan(seconds):
            return self._gathered([(line, math.nan)])
        return self._gathered(self._timeline.take(line))

    def _is_event(self, entry: Entry, line: Line) -> bool:
        """Whether the row only records an event, as when a logger's button is pressed."""
        last = self._timeline.last
        is_early = last is not None and abs(line.seconds - last.seconds) < DUE * self._timeline.interval
        return is_early and all(map(math.isnan, entry.readings)) and self._reader.has_text(entry.line)

    def _name(self, sensor: str | None, column: str) -> str:
        if sensor is None:
            return column
        return sensor_name([sensor], column if len(self._spelling.values) > 1 else None)

    def _gathered(self, placed: Placed) -> list[Row]:
        """The steps that these lines of a long log complete. A wide log's lines have been watched already."""
        if not self._spelling.keys:
            return []
        rows = []
        for line, seconds in placed:
            time, readings = line.content
            names = (self._name(line.sensor, column) for column in self._spelling.quantities)
            steady = None if math.isnan(seconds) else seconds
            rows += self._gatherer.take(time, steady, dict(zip(names, readings)))
        return rows

    def _feed(self, rows: Iterable[Row]) -> list[AlarmRow]:
        """The alarms of these steps, each with the time of its step's latest line."""
        alarms = []
        for row in rows:
            for alarm in self._monitor.feed(row.readings, row.time):
                alarm["time"] = self._dates.shown(row.end)
                alarms.append(alarm)
        return alarms

    def _tell_of_old(self) -> None:
        last = self._timeline.last
        self._troubles.old(last.content[0] if last else None)

    def _tell_of_jump(self, kind: str, last: Line, line: Line) -> None:
        length = line.seconds - last.seconds
        if kind != "ahead" or length > PAUSE * self._monitor.origin.stride * self._timeline.interval:
            self._troubles.jump(kind, last.content[0], line.content[0], length)

    def _parts(self) -> dict[str, Any]:
        return {
            "reader": self._reader,
            "dates": self._dates,
            "opening": self._opening,
            "bookmark": self._bookmark,
            "timeline": self._timeline,
            "gatherer": self._gatherer,
        }

    def state(self) -> dict[str, Any]:
        """Return all that it remembers beside the monitor's evidence."""
        return {"lines": {name: part.state() for name, part in self._parts().items()}}

    def resume(self, saved: dict[str, Any]) -> None:
        """Go on from a state. One that a monitor saved from Python has read no lines."""
        if "reader" in saved:
            self._resume_format_1(*saved["reader"])
        elif "lines" in saved:
            for name, part in self._parts().items():
                part.resume(saved["lines"][name])

    def _resume_format_1(self, step: list[Any], mark: list[Any]) -> None:
        """That format knew the first line, the latest date with its lines, and a long log's unfinished step."""
        slot, time, readings = step[:3]
        opening, latest, at_latest = mark
        if isinstance(slot, str):
            slot = self._dates.seconds(slot)
        self._gatherer.resume([slot, time, readings, (None, time), {}, None if readings else {}, {}])
        if math.isnan(seconds := self._dates.seconds(latest[1] if latest else time)):
            return  # the monitor counts off the rows of such a log
        before = math.nextafter(seconds, -math.inf) if latest or readings else seconds
        recent = np.array([(digest, digest, before) for digest in at_latest], float)
        self._opening.resume([[(opening, opening)], True, 0])
        self._bookmark.resume([recent, np.array([[-math.inf, before]]), False])
