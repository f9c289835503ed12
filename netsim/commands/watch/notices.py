"""What `watch` says beside its alarms: warnings on standard error, and the same as events if those are asked for."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

Event = dict[str, Any]
OFTEN = 10  # times that a trouble is told whose instances differ, as skipped lines do
_FORGOTTEN_AFTER = 1_000  # steps without a trouble, after which it is news again


class Notices:
    """A trouble that lasts is told once. `step` gives the number of rows so far."""

    def __init__(
        self, step: Callable[[], int], warn: Callable[[str], None], send: Callable[[Event], None]
    ) -> None:
        self._step = step
        self._warn = warn
        self._send = send
        self._troubles: dict[str, tuple[int, int]] = {}  # how often each has come, and at which step last

    def say(self, event: str, message: str, **facts: Any) -> None:
        """Tell it now."""
        self._send({"event": event, "step": self._step(), "message": message, **facts})
        with suppress(OSError):  # a full disk under the warnings must not stop the alarms
            self._warn(message)

    def trouble(self, topic: str, event: str, message: str, times: int = 1) -> None:
        """Tell it, unless this `topic` has lately come so many `times`."""
        step = self._step()
        count, last = self._troubles.pop(topic, (0, step))
        if step - last > _FORGOTTEN_AFTER:
            count = 0
        self._troubles[topic] = (count + 1, step)
        if len(self._troubles) > _FORGOTTEN_AFTER:
            del self._troubles[next(iter(self._troubles))]
        if count < times:
            self.say(
                event, f"{message} More of the same are not reported." if 1 < times == count + 1 else message
            )

    def state(self) -> dict[str, tuple[int, int]]:
        """What has been told."""
        return self._troubles

    def resume(self, state: dict[str, tuple[int, int]]) -> None:
        self._troubles = state
