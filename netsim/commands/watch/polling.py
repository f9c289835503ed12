"""A monitor that polls plain sensors through another program, a line of JSON each way."""

import json
import math
from typing import Any

from netsim.commands.watch.events import AlarmRow, Poll
from netsim.commands.watch.monitor import Monitor
from netsim.commands.watch.notices import OFTEN, Notices
from netsim.errors import InputError
from netsim.readers.cells import is_missing


class Poller:
    """Feeds a monitor from replies, with the methods of `Follower`.

    A reply that cannot be read is reported and counts as no answer, so that each poll is still one step.
    """

    def __init__(self, monitor: Monitor, notices: Notices) -> None:
        self._monitor = monitor
        self._notices = notices
        self._asked_at = -1  # the step whose poll was last sent

    def prompt(self) -> Poll | None:
        """Return the next step's poll, unless it has been sent."""
        if self._asked_at == self._monitor.step:
            return None
        self._asked_at = self._monitor.step
        return Poll(poll=self._monitor.ask())

    def take(self, line: str, number: int) -> list[AlarmRow]:
        """Take the reply to the last poll, and return that step's alarms."""
        if not line.strip():
            return []
        monitor = self._monitor
        asked = monitor.ask()
        try:
            reply = _reply(line)
            time = None if "time" in monitor.sensors else reply.pop("time", None)
            readings = {
                name: self._reading(value, name, number)
                for name, value in reply.items()
                if name in map(str, asked)
            }
            if reply and not readings:
                raise InputError(
                    f"it has none of the polled sensors, {json.dumps(asked, ensure_ascii=False)}."
                )
        except InputError as error:
            self._notices.trouble("skipped", "skipped", f"line {number} counts as no answer: {error}", OFTEN)
            time = None
            readings = {}
        return monitor.tell(readings, time)

    def _reading(self, value: Any, name: str, number: int) -> float | None:
        """The reading in a reply's value, which may be a number in quotes. Anything else is a missing one."""
        if value is None or (isinstance(value, str) and is_missing(value)):
            return None
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            message = f"line {number}: {json.dumps(value)[:40]} is not a number, so '{name}' has no reading."
            self._notices.trouble(f"word {name}", "unreadable", message)
            return None

    def tick(self) -> list[AlarmRow]:
        """Return no alarms, since no step passes without a reply."""
        return []

    def end(self, is_final: bool) -> list[AlarmRow]:
        """Return no alarms, since each reply has been a whole step."""
        return []

    def completed(self, fragment: str, line: str) -> str | None:
        """Return the line as it is. The poll is sent again after a restart, so half a reply is not needed."""
        return line

    def state(self) -> dict[str, Any]:
        """Return nothing to save, since the monitor remembers the poll."""
        return {}

    def resume(self, saved: dict[str, Any]) -> None:
        """Do nothing, since the monitor's evidence is all that was saved."""


def _reply(line: str) -> dict[str, Any]:
    try:
        reply = json.loads(line, parse_constant=lambda _: None, parse_float=_finite)
    except (ValueError, RecursionError):
        reply = None
    if not isinstance(reply, dict):
        raise InputError(
            'it is not a JSON object. Reply with the readings by id, as in {"a": 20.1, "b": null}.'
        )
    return reply


def _finite(text: str) -> float | None:
    return float(text) if math.isfinite(float(text)) else None
