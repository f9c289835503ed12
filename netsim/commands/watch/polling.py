"""A monitor that polls plain sensors through another program, a line of JSON each way."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from netsim.commands.watch.monitor import Monitor
from netsim.errors import InputError
from netsim.readers.cells import is_missing


def poll(monitor: Monitor, replies: Iterable[str], warn: Callable[[str], None]) -> Iterator[dict[str, Any]]:
    """Each step's poll, and after its reply that step's alarms. It ends with the replies.

    A reply that cannot be read is reported and counts as no answer, so that each poll is still one step.
    """
    lines = ((number, line) for number, line in enumerate(replies, 1) if line.strip())
    while True:
        asked = monitor.ask()
        yield {"poll": asked}
        number, line = next(lines, (0, None))
        if line is None:
            return
        try:
            reply = _reply(line)
            time = None if "time" in monitor.sensors else reply.pop("time", None)
            readings = {
                name: _reading(value, name, number, warn)
                for name, value in reply.items()
                if name in map(str, asked)
            }
            if reply and not readings:
                raise InputError(
                    f"it has none of the polled sensors, {json.dumps(asked, ensure_ascii=False)}."
                )
        except InputError as error:
            warn(f"line {number} counts as no answer: {error}")
            time = None
            readings = {}
        yield from monitor.tell(readings, time)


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


def _reading(value: Any, name: str, number: int, warn: Callable[[str], None]) -> float | None:
    """A number may be in quotes. Anything else is a missing reading."""
    if value is None or (isinstance(value, str) and is_missing(value)):
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        warn(f"line {number}: {json.dumps(value)[:40]} is not a number, so '{name}' has no reading.")
        return None
