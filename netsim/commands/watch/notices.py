"""What `watch` says beside its alarms: warnings on standard error, and the same as events if those are asked for."""

from collections.abc import Callable
from contextlib import suppress

from netsim.commands.watch.events import Notice

OFTEN = 10  # times that a trouble is told whose instances differ, as skipped lines do
_FORGOTTEN_AFTER = 1_000  # steps without a trouble, after which it is news again
_MOST_TOPICS = 1_000  # that are remembered


class Notices:
    """Passes messages to `warn` and to `send`, a lasting trouble only once. `step` gives the rows so far."""

    def __init__(
        self, step: Callable[[], int], warn: Callable[[str], None], send: Callable[[Notice], None]
    ) -> None:
        self._step = step
        self._warn = warn
        self._send = send
        self._troubles: dict[str, tuple[int, int]] = {}  # how often each has come, and at which step last

    def say(self, event: str, message: str) -> None:
        """Give the message now, as an `event` of this kind and as a warning."""
        self._send(Notice(event=event, step=self._step(), message=message))
        with suppress(OSError):  # a full disk under the warnings must not stop the alarms
            self._warn(message)

    def trouble(self, topic: str, event: str, message: str, times: int = 1) -> None:
        """Give the message, unless its `topic` has lately come so many `times`."""
        step = self._step()
        count, last = self._troubles.pop(topic, (0, step))
        if step - last > _FORGOTTEN_AFTER:
            count = 0
        self._troubles[topic] = (count + 1, step)
        if len(self._troubles) > _MOST_TOPICS:
            del self._troubles[next(iter(self._troubles))]
        if count >= times:
            return
        if times > 1 and count + 1 == times:
            message += " More of the same are not reported."
        self.say(event, message)

    def state(self) -> dict[str, tuple[int, int]]:
        """Return for each recent trouble, how often it has come and at which step last."""
        return self._troubles

    def resume(self, state: dict[str, tuple[int, int]]) -> None:
        """Go on from what `state` returned."""
        self._troubles = state
