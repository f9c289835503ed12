"""Which lines of a timed log have been watched, so that none is watched twice, whatever its clock does.

The latest lines are known by their content. Of the others only the spans of their stamps are kept.
After a restart, a line among those may be old, or new under a clock that has gone back. So it waits: old lines lead
up to the known ones, and come faster than any logger writes them.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any

import numpy as np

from netsim.readers.logs.gaps import median_gap
from netsim.readers.logs.log import UNIX_TIME
from netsim.readers.logs.stamps import comes_twice
from netsim.readers.logs.stream import Digests, Entry

REMEMBERED = 500  # lines
PATIENCE = 30.0  # seconds for which lines wait
_BACKLOG = 10_000  # waiting lines, which no live logger sends in that time
_CONFIRMING = 3  # new lines in a row, after which no more old ones are expected
# Known lines in a row that prove the waiting ones old. Under a clock that runs twice, fewer may match by chance.
_MATCHING = 64
_SPANS = 64  # into which the stamps of the other lines are merged
_FOLLOWING = 10  # usual gaps after the latest line, within which the first since a restart is its sequel
Stamped = tuple[Entry, float]  # with its stamp in seconds


class _Spans:
    """The stretches of time that some stamps cover. Only the widest gaps between them are kept."""

    def __init__(self, spans: list[list[float]]) -> None:
        self.spans = spans  # each with its lowest and highest stamp
        self.low = min((low for low, _ in spans), default=math.inf)
        self.high = max((high for _, high in spans), default=-math.inf)

    def __contains__(self, stamp: float) -> bool:
        return any(low <= stamp <= high for low, high in self.spans)

    def add(self, stamp: float) -> None:
        """Cover this stamp too, and merge the spans across their narrowest gaps if there are too many."""
        self.spans.append([stamp, stamp])
        self.low = min(self.low, stamp)
        self.high = max(self.high, stamp)
        if len(self.spans) > 2 * _SPANS:
            lows, highs = np.array(sorted(self.spans)).T
            highs = np.maximum.accumulate(highs)
            ends = np.sort(np.argsort(lows[1:] - highs[:-1])[1 - _SPANS :])
            self.spans = np.column_stack([lows[np.append(0, ends + 1)], highs[np.append(ends, -1)]]).tolist()


class Bookmark:
    """Lets through only the lines that are new. `on_old` is called whenever others are passed over."""

    def __init__(self, on_old: Callable[[], None]) -> None:
        self._on_old = on_old
        self._recent: deque[tuple[int, int, float]] = deque()  # each line's digests and stamp
        self._known: Counter[int] = Counter()  # those digests
        self._forgotten = _Spans([])  # the stamps of the lines before them
        self._is_first = False  # whether no line has come since a restart
        self._reached: int | None = None  # the place among the known lines up to which they have come again
        self._is_from_start = False  # whether the lines are known to be coming again from the first
        self._lines_to_confirm = 0  # the new lines that must yet come before no line waits any more
        self._known_in_a_row = 0
        self._waiting: list[Stamped] = []
        self._waiting_since = 0.0

    @property
    def _latest(self) -> float:
        return self._recent[-1][2] if self._recent else self._forgotten.high

    def take(self, entry: Entry, seconds: float, is_next: Callable[[bool], bool]) -> list[Stamped]:
        """Return the lines that are now known to be new. `seconds` is NaN for a stamp that cannot be read.

        A known line is new too if it is stamped as the next is due, since equal lines come in an hour that repeats.
        `is_next` says so, and is told whether this is the first line since a restart.
        """
        is_first = self._is_first
        self._is_first = False
        if not self._is_known(entry):
            self._known_in_a_row = 0
            return self._take_unknown((entry, seconds), is_first)
        self._known_in_a_row += 1
        if self._may_match_by_chance():
            return self._wait((entry, seconds))
        is_due = not is_first if math.isnan(seconds) else is_next(is_first)
        is_amid_old_lines = self._reached is not None or bool(self._waiting)
        if is_amid_old_lines or not is_due:
            self._pass_over(entry.digests)
            return []
        return self._take_unknown((entry, seconds), is_first)

    def _may_match_by_chance(self) -> bool:
        """Whether the known lines in a row are too few to show that the forgotten ones have ended."""
        is_among_forgotten = self._waiting or (
            self._is_from_start and self._lines_to_confirm and self._forgotten.spans
        )
        return bool(is_among_forgotten) and self._known_in_a_row < min(_MATCHING, len(self._recent))

    def _take_unknown(self, line: Stamped, is_first: bool) -> list[Stamped]:
        """Take a line that repeats none of the latest. It waits if it may be one of those that are forgotten."""
        _, seconds = line
        self._reached = None
        if is_first and not self._is_sequel(seconds):
            self._lines_to_confirm = _CONFIRMING
        is_outside = seconds < self._forgotten.low or seconds > self._forgotten.high
        if self._lines_to_confirm and not is_outside:
            return self._wait(line)
        settled = self.settle(is_contradicted=self._forgotten.high < seconds <= self._latest)
        self._lines_to_confirm = max(self._lines_to_confirm - 1, 0)
        if not self._lines_to_confirm:
            self._is_from_start = False
        return [*settled, self._remember(line)]

    def _is_known(self, entry: Entry) -> bool:
        return any(digest in self._known for digest in entry.digests)

    def _is_sequel(self, seconds: float) -> bool:
        """Whether the stamp comes soon after the latest line's, or later and at a time that has had no lines."""
        usual_gap = median_gap(np.array([stamp for _, _, stamp in self._recent])) or 0.0
        return 0 <= seconds - self._latest <= _FOLLOWING * usual_gap or self._is_ahead(seconds)

    def _is_ahead(self, seconds: float) -> bool:
        return seconds > self._latest and seconds not in self._forgotten

    def start_over(self) -> None:
        """Expect the log to come again from its first line."""
        self._waiting = []
        self._is_first = False
        self._is_from_start = True
        self._lines_to_confirm = _CONFIRMING
        self._reached = 0
        self._on_old()

    def _pass_over(self, digests: Digests) -> None:
        """Known lines count as old until the latest of them has come, in its turn."""
        self._waiting = []
        self._is_from_start = False
        self._lines_to_confirm = 0
        later = range(self._reached or 0, len(self._recent))
        place = next((k for k in later if not set(digests).isdisjoint(self._recent[k][:2])), later.start)
        self._reached = place + 1 if place + 1 < len(self._recent) else None
        self._on_old()

    def _wait(self, line: Stamped) -> list[Stamped]:
        self._lines_to_confirm = _CONFIRMING
        if not self._waiting:
            self._waiting_since = time.monotonic()
        self._waiting.append(line)
        return self.settle() if len(self._waiting) == _BACKLOG else []

    def tick(self) -> list[Stamped]:
        """Return the waiting lines, if they have come so slowly that they must be live."""
        if not self._waiting or time.monotonic() < self._waiting_since + PATIENCE:
            return []
        settled = self.settle(is_contradicted=True)
        self._is_from_start = False  # if lines go on coming slowly, they are of a new clock
        return settled

    def settle(self, is_contradicted: bool = False) -> list[Stamped]:
        """Return the waiting lines that are new.

        All are, if something shows it, or their clock is one that runs twice.
        """
        waiting = self._waiting
        self._waiting = []
        if not waiting:
            return []
        start = waiting[0][1]
        runs_twice = math.isnan(start) or start < UNIX_TIME or comes_twice(start)
        if self._is_from_start or not (is_contradicted or runs_twice):
            waiting = waiting[self._old_among(waiting) :]
        if len(waiting) >= _CONFIRMING and (is_contradicted or runs_twice or self._is_ahead(waiting[-1][1])):
            self._lines_to_confirm = 0
        return [self._remember(line) for line in waiting]

    def _old_among(self, lines: list[Stamped]) -> int:
        """How many are old: all up to the last two in a row whose times have had lines. One alone may be a stray."""
        was_covered = [stamp in self._forgotten or self._is_known(entry) for entry, stamp in lines]
        pairs = [end for end in range(2, len(lines) + 1) if was_covered[end - 2] and was_covered[end - 1]]
        count = max(pairs, default=0)
        if count:
            self._on_old()
        return count

    def _remember(self, line: Stamped) -> Stamped:
        entry, seconds = line
        self._recent.append((*entry.digests, seconds))
        self._known.update(entry.digests)
        if len(self._recent) > REMEMBERED:
            *old, stamp = self._recent.popleft()
            for digest in old:
                self._known[digest] -= 1
                if not self._known[digest]:
                    del self._known[digest]
            if not math.isnan(stamp):
                self._forgotten.add(stamp)
        return line

    def state(self) -> list[Any]:
        """Return all that it remembers of the lines that were taken."""
        return [
            np.array(self._recent, float),
            np.array(self._forgotten.spans),
            self._is_from_start,
        ]

    def resume(self, state: list[Any]) -> None:
        """Go on from what `state` returned, as after a restart."""
        recent, spans, self._is_from_start = state
        self._recent = deque((int(line), int(said), stamp) for line, said, stamp in recent.tolist())
        self._known = Counter(digest for line in self._recent for digest in line[:2])
        self._forgotten = _Spans(spans.tolist())
        self._is_first = True
