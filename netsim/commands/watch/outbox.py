"""Standard output as lines of JSON. An alarm stays in the outbox until it has been delivered."""

import json
import os
import select
import stat
import sys
import time
from collections import deque
from contextlib import suppress
from typing import IO

from netsim.commands.watch.events import AlarmRow, Event, is_alarm

_GLANCE = 0.002  # seconds between two looks at a pipe


class Outbox:
    """A line is delivered once it is on the disk or, in a pipe, once the program at the other end has read it."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream
        self._unwritten: deque[Event] = deque()
        # Alarms, each with the bytes written up to its end.
        self._unread: deque[tuple[int, AlarmRow]] = deque()
        self._written = 0
        try:
            self._descriptor: int | None = stream.fileno()
            self._mode = os.fstat(stream.fileno()).st_mode
        except (OSError, ValueError):  # a stream in memory
            self._descriptor = None
            self._mode = 0

    @property
    def is_blocked(self) -> bool:
        """Whether some lines are yet to be written."""
        return bool(self._unwritten)

    @property
    def alarms(self) -> list[AlarmRow]:
        """The alarms that have not been delivered, in their order."""
        unread = [alarm for _, alarm in self._unread]
        return unread + [event for event in self._unwritten if is_alarm(event)]

    def put(self, event: Event) -> None:
        """Add a line to be written."""
        self._unwritten.append(event)

    def send(self, timeout: float = 0.0) -> None:
        """Write as many lines as there is room for, after waiting up to `timeout` seconds for room."""
        while self._unwritten and self._has_room(timeout):
            event = self._unwritten[0]
            self._write(json.dumps(event, allow_nan=False) + "\n")
            self._unwritten.popleft()
            if is_alarm(event):
                self._unread.append((self._written, event))

    def confirm(self, timeout: float) -> None:
        """Forget the alarms that have been delivered, after waiting up to `timeout` seconds for all of them to be."""
        if self._unread and self._descriptor is not None and stat.S_ISREG(self._mode):
            os.fsync(self._descriptor)
        deadline = time.monotonic() + timeout
        while self._unread:
            if self._unread[0][0] <= self._written - self._bytes_in_pipe():
                self._unread.popleft()
            elif time.monotonic() < deadline:
                time.sleep(_GLANCE)
            else:
                break

    def _has_room(self, timeout: float) -> bool:
        if self._descriptor is None or sys.platform == "win32":
            return True
        return bool(select.select([], [self._descriptor], [], timeout)[1])

    def _write(self, line: str) -> None:
        """Write past Python's buffer, which would try a failed line again at the exit."""
        if self._descriptor is None:
            print(line, end="", file=self._stream, flush=True)
            return
        content = line.encode()
        done = 0
        try:
            while done < len(content):
                done += os.write(self._descriptor, content[done:])
        except OSError:
            if done:  # half a line would spoil the one that is written after it
                with suppress(OSError):
                    os.ftruncate(self._descriptor, os.fstat(self._descriptor).st_size - done)
            raise
        self._written += done

    def _bytes_in_pipe(self) -> int:
        if sys.platform == "win32" or self._descriptor is None or not stat.S_ISFIFO(self._mode):
            return 0
        import fcntl
        import termios

        return int.from_bytes(fcntl.ioctl(self._descriptor, termios.FIONREAD, bytes(4)), sys.byteorder)
