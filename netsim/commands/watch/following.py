"""A monitor that follows the lines of a growing log."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from netsim.commands.watch.monitor import Monitor
from netsim.detect.memory import is_saved, write_state
from netsim.errors import InputError
from netsim.readers.logs.steps import BadLine, Row
from netsim.readers.logs.stream import RowReader


def follow(
    monitor: Monitor, batches: Iterable[list[str]], state: Path | None, warn: Callable[[str], None]
) -> Iterator[dict[str, Any]]:
    """The alarms. A batch holds the lines that have come so far; `state` is up to date before the next is awaited."""
    reader, number = RowReader(monitor.origin.spelling, monitor.sensors, warn), 0

    def save() -> None:
        if state:
            write_state(state, monitor.owner, monitor.state() | {"reader": reader.state()})

    def alarms_of(rows: Iterable[Row]) -> list[dict[str, Any]]:
        return [
            alarm | {"time": reader.shown(row.end)}
            for row in rows
            for alarm in monitor.feed(row.readings, row.time)
        ]

    if state and is_saved(state):
        saved = monitor.resume(state)
        if "reader" in saved:  # Python's monitor reads no lines
            reader.resume(saved["reader"])
    save()  # a path that cannot be written is refused before any row is taken
    for lines in batches:
        alarms = []
        for line in lines:
            number += 1
            try:
                alarms += alarms_of(reader.take(line))
            except BadLine as error:
                warn(f"line {number} was skipped: {error}")
            except InputError as error:
                save()
                yield from alarms
                raise InputError(f"standard input, line {number}: {error}") from None
        save()
        yield from alarms
    if not state:  # otherwise the rest of an unfinished step may yet come
        yield from alarms_of(reader.flush())
