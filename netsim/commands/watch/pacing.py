"""Which of a log's rows are steps, for a detector whose period is several rows long."""

from typing import Any

from netsim.readers.logs.bookmark import seconds_of
from netsim.training.storage import Origin


class Pacer:
    """Takes one row in each `origin.stride`. Rows that come further apart than the log's count for as many more."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._waiting = 0  # rows of the log's own interval until the next step
        self._last: float | None = None  # the time of the last row, on the log's clock

    def is_step(self, time: Any) -> bool:
        """Take the next row's time, or None, and say whether the row is to be watched."""
        origin = self._origin
        if origin.stride == 1:
            return True
        now = (
            None
            if time is None
            else seconds_of(str(time), origin.spelling.decimal, origin.spelling.date_order)
        )
        elapsed = 1
        if origin.interval and now is not None and self._last is not None:
            elapsed = max(round((now - self._last) / origin.interval), 1)
        self._last = now
        self._waiting -= elapsed
        if self._waiting > 0:
            return False
        self._waiting = origin.stride
        return True

    def state(self) -> list[Any]:
        return [self._waiting, self._last]

    def resume(self, state: list[Any]) -> None:
        self._waiting, self._last = state
