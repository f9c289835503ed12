"""Which of a stream's rows are steps, for a detector that was planned at a certain period."""

from typing import Any
from warnings import warn

from netsim.phrases import figure
from netsim.readers.logs.bookmark import seconds_of
from netsim.training.storage import Origin

# Of the log's interval. A row that comes sooner is of a faster stream, and not merely early.
_LEAST_WHOLE = 0.6
_SLOW_ROWS = 10  # in a row, each over a period after the last, that are worth a warning


class Pacer:
    """Takes one row in each `origin.stride`. Rows that have times count by them, whatever their pace."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._waiting = 0.0  # the log's own intervals until the next step
        self._last: float | None = None  # the time of the last row, on the log's clock
        self._slow_rows = 0

    def is_after_training(self, time: Any) -> bool:
        """Whether a row's time shows that it is later than all the training rows."""
        end = self._origin.trained_until
        now = None if end is None else self._seconds(time)
        return end is not None and now is not None and now > end

    def is_step(self, time: Any) -> bool:
        """Take the next row's time, or None, and say whether the row is to be watched."""
        elapsed = self._intervals_until(time)
        self._warn_if_slow(elapsed)
        self._waiting -= elapsed
        if self._waiting > min(elapsed, 1) / 2:
            return False
        self._waiting = self._origin.stride
        return True

    def _seconds(self, time: Any) -> float | None:
        spelling = self._origin.spelling
        return None if time is None else seconds_of(str(time), spelling.decimal, spelling.date_order)

    def _intervals_until(self, time: Any) -> float:
        """The log's intervals from the last row to this one, or 1 if their times do not say."""
        if not self._origin.interval:
            return 1
        last = self._last
        self._last = now = self._seconds(time)
        if now is None or last is None or now <= last:
            return 1
        elapsed = (now - last) / self._origin.interval
        return round(elapsed) if elapsed >= _LEAST_WHOLE else elapsed

    def _warn_if_slow(self, elapsed: float) -> None:
        if self._slow_rows == _SLOW_ROWS:
            return
        self._slow_rows = self._slow_rows + 1 if elapsed > self._origin.stride else 0
        if self._slow_rows == _SLOW_ROWS:
            warn(
                f"Rows come {figure(elapsed / self._origin.stride, 2)} periods apart, so the plan's figures do not "
                "hold. Send them more often, or plan again with that period.",
                stacklevel=2,
            )

    def state(self) -> list[Any]:
        return [self._waiting, self._last]

    def resume(self, state: list[Any]) -> None:
        self._waiting, self._last = state
