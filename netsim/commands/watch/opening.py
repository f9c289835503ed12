"""Knowing a log by its first lines, when it is given from its start again."""

import zlib
from typing import Any

from netsim.readers.logs.stream import Entry

Digests = tuple[int, int]
_LENGTH = 32  # lines. Where readings are coarse, a logger that starts anew repeats a few by chance.


def digests_of(entry: Entry) -> Digests:
    """Of the line as it was written, and of what it says, which stays the same in another spelling."""
    said = repr((entry.time, entry.keys, entry.readings))
    return zlib.crc32(entry.line.strip().encode(errors="replace")), zlib.crc32(said.encode(errors="replace"))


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
        """The lines to let through; or None if this one shows that the log has started over."""
        if self._repeats_left:
            self._repeats_left -= 1
            return []
        may_start = self._is_first or (self._is_timed and self._is_whole)
        self._is_first = False
        if (self._held or may_start) and not set(digests_of(entry)).isdisjoint(
            self._digests[len(self._held)]
        ):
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
            self._digests += map(digests_of, entries)
            self._is_whole = len(self._digests) >= _LENGTH
        return entries

    def state(self) -> list[Any]:
        """All that it remembers."""
        return [self._digests, self._is_whole, self._count]

    def resume(self, state: list[Any]) -> None:
        self._digests, self._is_whole, self._count = state
        self._is_first = len(set(self._digests)) > (0 if self._is_timed else 1)  # equal rows mark no start
