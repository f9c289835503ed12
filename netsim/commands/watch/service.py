"""`watch` as a program that is left running: it reads, prints and saves, in an order that loses no alarm."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from netsim.commands.watch.events import AlarmRow, Heartbeat, Notice
from netsim.commands.watch.following import Follower
from netsim.commands.watch.inlet import Inlet
from netsim.commands.watch.monitor import Monitor
from netsim.commands.watch.notices import Notices
from netsim.commands.watch.outbox import Outbox
from netsim.commands.watch.pacing import PAUSE
from netsim.commands.watch.polling import Poller
from netsim.detect.memory import is_saved, restoring, write_state
from netsim.errors import InputError
from netsim.phrases import duration

# In seconds:
_TICK = 0.2  # between two looks at the clock and at a request to stop
_FOR_READER = 0.1  # that a pipe's reader is given to take new alarms before they are saved as undelivered
_FOR_READER_AT_END = 1.0
_QUIET_AT_LEAST = 10.0  # without a row, before a warning
_QUIET_WITHOUT_CLOCK = 3_600.0  # and the same where the log's interval is not known


@dataclass(frozen=True)
class Settings:
    """The flags of `netsim watch`, with durations in seconds."""

    state: Path | None = None
    poll: bool = False
    events: bool = False
    heartbeat: float | None = None
    quiet_after: float | None = None


class Service:
    """Runs a monitor between two streams.

    An alarm is printed before the state that has passed it is saved, or else it is saved in that state.
    """

    def __init__(
        self,
        monitor: Monitor,
        settings: Settings,
        source: IO[Any],
        sink: IO[str],
        warn: Callable[[str], None],
    ) -> None:
        self._monitor = monitor
        self._settings = settings
        self._inlet = Inlet(source, "utf-8" if settings.poll else monitor.origin.spelling.encoding)
        self._outbox = Outbox(sink)
        self._notices = Notices(lambda: monitor.step, warn, self._send_event)
        self._feed = Poller(monitor, self._notices) if settings.poll else Follower(monitor, self._notices)
        self._lines = 0  # taken since this start
        self._fragment = ""  # the unfinished line at which the last start ended
        self._has_changed = True  # since the state was last saved
        self._saved_alarms = 0  # that the state on the disk has as undelivered
        self._quiet_after = settings.quiet_after or _usual_quiet(monitor)
        self._is_quiet = False
        self._last_step = (monitor.step, time.monotonic())  # and when it came
        self._next_beat = 0.0

    def run(self, must_stop: Callable[[], bool]) -> None:
        """Go on until the input ends, or `must_stop` says so."""
        self._resume()
        self._deliver(must_stop)  # a state that cannot be written is refused before any row is taken
        while not (self._inlet.has_ended or must_stop()):
            for line in self._read():
                self._take(line, must_stop)
            self._tick()
            self._keep_time()
            self._deliver(must_stop)
        is_final = self._settings.state is None
        if is_final and self._inlet.has_ended and self._inlet.rest:
            self._take(self._inlet.rest, must_stop)
        self._post(self._feed.end(is_final))
        self._has_changed = True
        self._deliver(must_stop, is_last=True)

    def _read(self) -> list[str]:
        """The whole lines that come within a tick."""
        unfinished = self._inlet.rest
        lines = self._inlet.lines(min(_TICK, self._settings.heartbeat or _TICK))
        if self._inlet.rest != unfinished:
            self._has_changed = True
        return lines

    def _tick(self) -> None:
        step = self._monitor.step
        self._post(self._feed.tick())
        if self._monitor.step != step:
            self._has_changed = True

    def _resume(self) -> None:
        path = self._settings.state
        if path is None or not is_saved(path):
            return
        saved = self._monitor.resume(path)
        with restoring(path):
            self._feed.resume(saved)
            if "service" in saved:
                alarms, self._fragment, notices = saved["service"]
                self._post(alarms)
                self._notices.resume(notices)
        self._last_step = (self._monitor.step, time.monotonic())

    def _take(self, line: str, must_stop: Callable[[], bool]) -> None:
        self._lines += 1
        self._has_changed = True
        if self._fragment and (completed := self._feed.completed(self._fragment, line)) is not None:
            line = completed
            self._fragment = ""
        try:
            self._post(self._feed.take(line, self._lines))
        except InputError as error:
            self._deliver(must_stop)
            raise InputError(f"standard input, line {self._lines}: {error}") from None
        if self._settings.poll:
            self._deliver(must_stop)

    def _post(self, alarms: list[AlarmRow]) -> None:
        for alarm in alarms:
            self._outbox.put(alarm)

    def _send_event(self, event: Notice) -> None:
        if self._settings.events:
            self._outbox.put(event)

    def _keep_time(self) -> None:
        """Say when the rows stop and when they come again, and beat the heart."""
        now = time.monotonic()
        step, since = self._last_step
        if step != self._monitor.step:
            if self._is_quiet:
                self._notices.say("resumed", f"rows are coming again, after {duration(now - since)}.")
            self._is_quiet = False
            self._last_step = (self._monitor.step, now)
        elif not self._is_quiet and now - since >= self._quiet_after:
            self._is_quiet = True
            self._notices.say(
                "quiet", f"no new row has come for {duration(now - since)}, so nothing is being watched."
            )
        if self._settings.heartbeat and now >= self._next_beat:
            self._next_beat = now + self._settings.heartbeat
            waited = round(now - self._last_step[1], 1)
            self._outbox.put(Heartbeat(event="heartbeat", step=self._monitor.step, quiet_for=waited))

    def _patience(self, is_last: bool) -> float:
        """The seconds to wait for the reader of the alarms. Without a state, none could be kept anyway."""
        if self._settings.state is None:
            return 0
        if is_last:
            return _FOR_READER_AT_END
        return _FOR_READER if self._outbox.is_blocked else 0

    def _deliver(self, must_stop: Callable[[], bool], is_last: bool = False) -> None:
        """Print what there is room for, and save. Only then ask for more, or wait for a reader that has stalled."""
        outbox = self._outbox
        patience = self._patience(is_last)
        try:
            try:
                outbox.send()
                outbox.confirm(patience)
            finally:
                if self._has_changed or len(outbox.alarms) != self._saved_alarms:
                    self._save()
            if prompt := self._feed.prompt():
                outbox.put(prompt)
                outbox.send()
            while outbox.is_blocked and not must_stop():
                outbox.send(_TICK)
        except OSError as error:
            kept = " The alarms are kept in the state, for the next start." if self._settings.state else ""
            raise InputError(f"standard output: {error.strerror}. Check what it goes to.{kept}") from None

    def _save(self) -> None:
        if self._settings.state is None:
            return
        alarms = self._outbox.alarms
        service = [alarms, self._unfinished_line(), self._notices.state()]
        state = self._monitor.state() | self._feed.state() | {"service": service}
        write_state(self._settings.state, self._monitor.owner, state, durable=True)
        self._saved_alarms = len(alarms)
        self._has_changed = False

    def _unfinished_line(self) -> str:
        """All that has come of the last line, before this start too, unless that part is being given again."""
        rest = self._inlet.rest
        is_given_again = rest.startswith(self._fragment) or (rest and self._fragment.startswith(rest))
        return rest if is_given_again else self._fragment + rest


def _usual_quiet(monitor: Monitor) -> float:
    """The seconds without a row that are worth a warning."""
    interval = monitor.origin.spelling.interval_in_seconds
    if interval is None:
        return _QUIET_WITHOUT_CLOCK
    return max(PAUSE * monitor.origin.stride * interval, _QUIET_AT_LEAST)
