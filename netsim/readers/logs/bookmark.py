"""How far a live log has been read, so that no line is watched twice after a restart."""

import re
import zlib
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.readers.cells import Numbers
from netsim.readers.logs.clock import parse_times
from netsim.readers.logs.log import UNIX_TIME, Spelling

_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d")
_LINES_AT_ONE_TIME = 20_000  # that are remembered


@lru_cache(maxsize=1)
def seconds_of(time: str | None, decimal: str, date_order: str | None) -> float | None:
    """As the reader of a whole file takes it."""
    if time is None:
        return None
    if (number := Numbers(decimal).parse(time)) is not None:
        return number if np.isfinite(number) else None
    try:
        moment = datetime.fromisoformat(time)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        pass
    try:
        return float(parse_times(np.array([time], object), np.ones(1), date_order, []).seconds[0])
    except InputError:
        return None


def _digest(line: str) -> int:
    return zlib.crc32(line.strip().encode(errors="replace"))


class Bookmark:
    """Goes by the times, if they are dates that can be read in one way only. Otherwise it knows just the first line."""

    def __init__(self, spelling: Spelling, warn: Callable[[str], None]) -> None:
        self._spelling, self._warn = spelling, warn
        self._opening: int | None = None  # the digest of the first line ever taken
        self._latest: tuple[float, str] | None = None  # the last line's time, in seconds and as written
        self._at_latest: deque[int] = deque(maxlen=_LINES_AT_ONE_TIME)
        self._may_repeat: list[int] | None = None  # of those, from a restart until a later line comes
        self._begun = False
        self._said: set[str] = set()

    def has_passed(self, line: str, time: str | None, seconds: float | None) -> bool:
        """Whether the line was taken before the restart. If not, the mark moves to it."""
        if time is None or seconds is None or not self._is_dated(time, seconds):
            return False
        latest, written = self._latest or (-np.inf, "")
        if self._may_repeat is not None and (seconds < latest or _digest(line) in self._may_repeat):
            if seconds == latest:
                self._may_repeat.remove(_digest(line))
            self._say_once("old", f"the state has seen the lines up to {written}, so those are passed over.")
            return True
        if seconds < latest and self._spelling.slots is None:
            self._say_once(
                "back", f"the time goes back from {written} to {time}. Rows are watched as they come."
            )
        if seconds != latest:
            self._latest, self._may_repeat = (seconds, time), None
            self._at_latest.clear()
        self._at_latest.append(_digest(line))
        return False

    def starts_over(self, line: str, time: str | None) -> bool:
        """Whether the first line taken since a restart is the timed log's first."""
        if self._begun:
            return False
        self._begun = True
        if self._opening is None:
            self._opening = _digest(line)
            return False
        return time is not None and _digest(line) == self._opening

    def _is_dated(self, time: str, seconds: float) -> bool:
        if Numbers(self._spelling.decimal).parse(time) is not None:
            return seconds >= UNIX_TIME
        return bool(self._spelling.date_order or _YEAR_FIRST.match(time))

    def _say_once(self, topic: str, warning: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._warn(warning)

    def state(self) -> list[Any]:
        return [self._opening, self._latest, self._at_latest]

    def resume(self, state: list[Any]) -> None:
        self._opening, self._latest, self._at_latest = state
        self._may_repeat = list(self._at_latest)
