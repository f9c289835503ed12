"""The lines of JSON that `watch` prints. Each is a plain dict."""

from typing import Any, TypedDict, TypeGuard

from netsim.world.topology import SensorId


class AlarmRow(TypedDict):
    """An alarm, as a replay's result has it too."""

    step: int  # the row at which it was raised, from 1
    time: Any  # that row's own, or None
    unit: list[SensorId]
    kind: str
    statistic: float
    episode: int  # the number of its incident
    reading: float | None
    expected: float | None
    limit: float | None
    excess: float | None
    age: int  # the rows from the reading to the alarm
    site: bool
    id: str  # the same whenever the same readings raise it again


class Notice(TypedDict):
    """A warning about the stream, printed with `--events`."""

    event: str  # its kind, such as `clock`
    step: int
    message: str


class Heartbeat(TypedDict):
    """A sign of life, printed with `--heartbeat`."""

    event: str
    step: int
    quiet_for: float  # seconds since the last step


class Poll(TypedDict):
    """A request for the next step's readings, printed with `--poll`."""

    poll: list[SensorId]


Event = AlarmRow | Notice | Heartbeat | Poll


def is_alarm(event: Event) -> TypeGuard[AlarmRow]:
    """Return whether the line is an alarm, which must be kept until it is delivered."""
    return "id" in event
