"""Knowing a log by its first lines, when it is given from its start again."""

from typing import Any

from netsim.readers.logs.stream import Digests, Entry

_LENGTH = 32  # lines. Where readings are coarse, a logger that starts anew repeats a few by chance.


class Opening:
    """Holds lines back while they are the log's first ones. A log without times can start over only at a restart."""

    def __init__(self, is_timed: bool) -> None:
        self._is_timed = is_timed
        self._digests: list[Digests] = []
        self._is_whole = False
        self._count = 0  # of the lines that have been let through
        self._is_first = False  # whether no line has come since a restart
        self._held: list[Entry] = []
        self._repeats_left = 0  # of a log without times, which can only be counted off

    def take(self, entry: Entry) -> list[Entry] | None:
        """Return the lines to let through; or None if this one shows that the log has started over."""
        if self._repeats_left:
            self._repeats_left -= 1
            return []
        may_start = self._is_first or (self._is_timed and self._is_whole)
        self._is_first = False
        if (self._held or may_start) and self._continues_opening(entry):
            self._held.append(entry)
            if len(self._held) < len(self._digests):
                return []
            self._repeats_left = 0 if self._is_timed else self._count - len(self._held)
            self._held = []
            return None
        entries = [*self._held, entry]
        self._held = []
        self._count += len(entries)
        if not self._is_whole:
            self._digests += [one.digests for one in entries]
            self._is_whole = len(self._digests) >= _LENGTH
        return entries

    def _continues_opening(self, entry: Entry) -> bool:
        """Whether the line is the one that followed the held ones when the log began."""
        return not set(entry.digests).isdisjoint(self._digests[len(self._held)])

    def state(self) -> list[Any]:
        """Return all that it remembers."""
        return [self._digests, self._is_whole, self._count]

    def resume(self, state: list[Any]) -> None:
        """Go on from what `state` returned, as after a restart."""
        self._digests, self._is_whole, self._count = state
        fewest = 1 if self._is_timed else 2  # without times, rows that are all equal mark no start
        self._is_first = len(set(self._digests)) >= fewest
