"""A clock that may be wrong, turned into a steady time that keeps the lines in the order in which they came.

Whole files and live streams both go through it. A stamp that does not fit is held until more lines have come. If
they agree with it, the clock has been set and is followed. If they do not, it was a stray, and moves nothing.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from netsim.readers.logs.stamps import DAY, HOUR, comes_twice

# In the log's intervals:
_AHEAD = 1.5  # a line that is further ahead of the others may be a stray
BEHIND = 3  # and so may one that is further behind them
_DELAYED = 1_000  # a stray that is no further behind the other sensors is a message that was held up
_CONFIRMING = 3  # lines that must agree on a new clock


class Line(NamedTuple):
    """A stamped line of a log."""

    seconds: float  # as stamped
    sensor: Any  # None in a wide log
    content: Any  # the caller's own


Placed = list[tuple[Line, float]]  # with their steady times
# Told the kind (`stray`, `back`, `summer time` or `ahead`), the last sound line, and the first odd one.
OnJump = Callable[[str, Line, Line], None]


class Timeline:
    """Gives each line a time that never runs back.

    `interval` is the usual time between a sensor's lines. If it is None, the first such time serves.
    """

    def __init__(self, interval: float | None, sensors: int, on_jump: OnJump) -> None:
        self.interval = interval or 0.0
        self.last: Line | None = None  # the latest sound line
        self._sensors = sensors
        self._on_jump = on_jump
        self._offset = 0.0  # added to the stamps, for the times that the clock has gone back
        self._latest: dict[Any, float] = {}  # the steady time of each sensor's last line
        self._held: list[Line] = []
        # By sensor, the steady time at which its last line was a stray.
        self._strayed_at: dict[Any, float] = {}

    @property
    def _now(self) -> float:
        return self.last.seconds + self._offset if self.last else -math.inf

    def take(self, line: Line) -> Placed:
        """Return the lines whose steady times this one settles, in their order."""
        if self.last is None or not self.interval:
            self.interval = self.interval or abs(line.seconds - self._latest.get(line.sensor, line.seconds))
            return [self._place(line)]
        if turn := self._turn(line):
            if turn == HOUR:
                self._on_jump("summer time", self.last, line)
            self._offset += turn
            self.last = line
        if self._fits(line):
            strays = self._release(line.seconds + self._offset) if self._held else []
            return [*strays, self._place(line)]
        self._held.append(line)
        return self._follow(self.last) if self._is_confirmed() else []

    def _is_confirmed(self) -> bool:
        """Whether most sensors have the held lines' clock. If it is far off, they must have it for more than a step."""
        held = len(self._held)
        sensors = len({line.sensor for line in self._held})
        is_near = 0 < self._held[0].seconds + self._offset - self._now <= _DELAYED * self.interval
        is_shared = 2 * sensors > self._sensors and (is_near or held > sensors)
        return held >= _CONFIRMING and (is_shared or held >= _CONFIRMING * self._sensors)

    def is_next(self, line: Line, turning: bool = True) -> bool:
        """Return whether it is stamped as its sensor's next line is due.

        With `turning`, summer time may just have ended.
        """
        return self._is_due(line, self._offset) or (turning and self._turn(line) > 0)

    def _is_due(self, line: Line, offset: float) -> bool:
        step = line.seconds + offset - self._latest.get(line.sensor, math.inf)
        return self.interval / 2 < step <= _AHEAD * self.interval

    def _fits(self, line: Line) -> bool:
        """Whether the line is not behind its sensor's last one, and is near the other sensors' lines."""
        time = line.seconds + self._offset
        if time < self._latest.get(line.sensor, time) - self.interval / 2:
            return False
        held_steps = len(self._held) // self._sensors
        return -BEHIND * self.interval <= time - self._now <= (_AHEAD + held_steps) * self.interval

    def _turn(self, line: Line) -> float:
        """The seconds by which the clock has just gone back of itself: at summer time's end, or a dateless midnight."""
        if line.seconds + self._offset > self._latest.get(line.sensor, -math.inf) + self.interval / 2:
            return 0.0
        if self.interval < 2 * HOUR and self._is_due(line, self._offset + HOUR) and comes_twice(line.seconds):
            return HOUR
        is_before_noon = 0 <= line.seconds < DAY / 2
        if is_before_noon and self.interval < DAY / 2 and self._is_due(line, self._offset + DAY):
            return DAY
        return 0.0

    def _place(self, line: Line) -> tuple[Line, float]:
        time = line.seconds + self._offset
        self._latest[line.sensor] = time
        self._strayed_at.pop(line.sensor, None)
        if time >= self._now:
            self.last = line
        return line, time

    def _follow(self, last: Line) -> Placed:
        """Adopt the held lines' clock. One that is behind is moved on by whole intervals, so steps keep their phase."""
        first, *rest = self._held
        self._held = []
        time = first.seconds + self._offset
        self._on_jump("ahead" if time > self._now else "back", last, first)
        if time <= self._now:
            own = round((self._latest.get(first.sensor, time) - time) / self.interval) + 1
            self._offset += self.interval * max(own, math.ceil((self._now - time) / self.interval))
        self.last = first
        placed = [self._place(first)]
        for line in rest:
            placed += self.take(line)
        return placed

    def flush(self) -> Placed:
        """Return the held lines, once no more will come to contradict them."""
        placed = []
        while self.last and self._held:
            placed += self._follow(self.last)
        return placed

    def _release(self, until: float) -> Placed:
        """Give up the held lines as strays. Each is its sensor's next reading, and is no later than `until`.

        Where no step is missing, one that is behind the other sensors is a delayed message, and keeps its time;
        unless its sensor strayed in an earlier step too, and so has a wrong clock.
        """
        may_be_delayed = self._sensors > 1 and until - self._now <= _AHEAD * self.interval
        placed = []
        for line in self._held:
            assert self.last is not None
            time = line.seconds + self._offset
            self._on_jump("stray", self.last, line)
            is_lasting = self._now - self._strayed_at.get(line.sensor, math.inf) > self.interval / 2
            self._strayed_at[line.sensor] = self._now
            if is_lasting or not (may_be_delayed and 0 <= self._now - time <= _DELAYED * self.interval):
                due = self._latest.get(line.sensor, -math.inf) + self.interval
                time = max(self._now, min(due, until))
                self._latest[line.sensor] = time
            placed.append((line, time))
        self._held = []
        return placed

    def state(self) -> list[Any]:
        """Return all that it remembers."""
        return [self.interval, self.last, self._offset, self._latest, self._held, self._strayed_at]

    def resume(self, state: list[Any]) -> None:
        """Go on from what `state` returned."""
        self.interval, last, self._offset, self._latest, held, self._strayed_at = state
        self.last = last and Line(*last)
        self._held = [Line(*line) for line in held]
