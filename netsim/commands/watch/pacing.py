"""Which of a stream's rows are steps, for a detector that was planned at a certain period."""

from typing import Any
from warnings import warn

from netsim.phrases import figure
from netsim.readers.logs.stamps import seconds_of
from netsim.training.storage import Origin

# Of the log's interval. A row that comes sooner is of a faster stream, and not merely early.
_LEAST_WHOLE = 0.6
PAUSE = 10  # periods without a row, which are no longer a matter of pace
_SLOW_ROWS = 10  # in a row, each over a period after the last, that are worth a warning


class Pacer:
    """Takes one row in each `origin.stride`. Rows that have times count by them, whatever their pace."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._waiting = 0.0  # the log's own intervals until the next step
        self._last: float | None = None  # the time of the last row, on the log's clock
        self._slow_rows = 0
        self._pace = 1.0  # the log's intervals between the last two rows whose times were sound
        self._was_paused = False

    def is_after_training(self, time: Any) -> bool:
        """Return whether a row's time shows that it is later than the training rows. A wild one shows nothing."""
        origin = self._origin
        if origin.trained_until is None or (now := self.seconds(time)) is None:
            return False
        last = self._last
        self._last = now
        ahead = now - origin.trained_until
        is_confirmed = last is not None and origin.trained_until < last < now
        if ahead > 0 and (is_confirmed or ahead <= PAUSE * origin.stride * (origin.interval or 0)):
            self._last = None
            return True
        return False

    def is_step(self, time: Any) -> bool:
        """Take the next row's time, or None, and say whether the row is to be watched."""
        elapsed = self._intervals_until(time)
        self._warn_if_slow(elapsed)
        self._waiting -= elapsed
        if self._waiting > min(elapsed, 1) / 2:
            return False
        self._waiting = self._origin.stride
        return True

    def seconds(self, time: Any) -> float | None:
        """Return a row's time on the log's own clock, if it can be read."""
        spelling = self._origin.spelling
        return None if time is None else seconds_of(str(time), spelling.decimal, spelling.date_order)

    def _intervals_until(self, time: Any) -> float:
        """The log's intervals from the last row to this one. Across a lone leap of the clock, the pace is kept."""
        if not self._origin.interval:
            return 1
        last = self._last
        now = self.seconds(time)
        self._last = now
        if now is None or last is None or now == last:
            return 1
        elapsed = (now - last) / self._origin.interval
        was_paused = self._was_paused
        self._was_paused = elapsed > PAUSE * self._origin.stride
        if elapsed > 0 and (was_paused or not self._was_paused):
            self._pace = round(elapsed) if elapsed >= _LEAST_WHOLE else elapsed
        return self._pace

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
        """Return all that it remembers across a restart."""
        return [self._waiting, self._last, self._pace]

    def resume(self, state: list[Any]) -> None:
        """Go on from what `state` returned. An older state lacks the pace."""
        self._waiting, self._last, *pace = state
        self._pace = pace[0] if pace else 1.0
