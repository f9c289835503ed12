"""The words for what goes wrong in a live log."""

from netsim.commands.watch.notices import OFTEN, Notices
from netsim.phrases import duration, figure
from netsim.readers.cells import is_number
from netsim.readers.logs.log import Spelling


class Troubles:
    """Words each kind of trouble. `line` is the number of the line at hand, and stamps are as they were written."""

    def __init__(self, notices: Notices, spelling: Spelling) -> None:
        self._notices = notices
        self._spelling = spelling
        self._has_told_of_old = False
        self.line = 0

    def skipped(self, number: int, reason: str) -> None:
        """Tell that line `number` is no row."""
        self._notices.trouble("skipped", "skipped", f"line {number} was skipped: {reason}", OFTEN)

    def columns(self, message: str) -> None:
        """Tell that the lines have another shape."""
        self._notices.trouble(message, "columns", message)

    def word(self, name: str, word: str) -> None:
        """Tell that a sensor's reading is a word."""
        message = f"'{word[:40]}' is not a number, so '{name}' has no reading while that lasts."
        self._notices.trouble(f"word {name}", "unreadable", message)

    def stranger(self, name: str) -> None:
        """Tell that a long log's line is of a sensor that the detector does not know."""
        message = f"'{name[:40]}' was not among the replay's sensors, so its lines are skipped."
        self._notices.trouble(f"sensor {name[:40]}", "skipped", message)

    def old(self, latest: str | None) -> None:
        """Tell, once in each start, that lines have come again. `latest` is the stamp of the last one seen."""
        if self._has_told_of_old:
            return
        self._has_told_of_old = True
        message = "the lines that it has seen are passed over."
        if latest:
            message = f"it has seen the lines up to {latest}; if the time goes back, those are passed over."
        self._notices.say("repeat", message)

    def in_step(self, kind: str, name: str, stamp: str | None) -> None:
        """Tell that a long log's line does not fit its step, in one of the ways that `Gatherer` tells apart."""
        if kind == "late":
            message = f"line {self.line} was skipped: it came after its step had ended ('{name}' at {stamp})."
            self._notices.trouble(kind, "skipped", message, OFTEN)
        elif kind == "twice":
            message = f"'{name}' has a second reading in the step at {stamp}, which is dropped."
            self._notices.trouble(kind, "skipped", message, OFTEN)
        elif kind == "slow":
            message = f"the clock of '{name}' is behind the others', so its readings are taken as they come."
            self._notices.trouble(f"slow {name}", "clock", message)
        elif not self._spelling.coarse:
            message = f"several rounds of readings have the time {stamp}, so they are watched as they come."
            self._notices.trouble(kind, "clock", message)

    def jump(self, kind: str, before: str, after: str, length: float) -> None:
        """Tell that the clock has leapt by `length`, in one of the ways that `Timeline` tells apart."""
        leap = f"from {before} to {after}"
        if kind == "stray":
            self._notices.trouble(
                kind, "clock", f"the stamp {after} does not follow {before}, and moves nothing."
            )
        elif kind == "summer time":
            self._notices.say("clock", f"summer time ends, {leap}. The hour is watched again.")
        elif kind == "back":
            message = f"the time goes back {leap}, and stays so. The new clock is followed."
            self._notices.trouble(kind, "clock", message, OFTEN)
        else:
            message = f"the time skips {self._span(length, after)}, {leap}, and is followed."
            self._notices.trouble(kind, "gap", message, OFTEN)

    def _span(self, length: float, stamp: str) -> str:
        """A length on the log's clock, as a duration if its unit is known."""
        spelling = self._spelling
        if not is_number(stamp):
            return duration(length)
        if spelling.interval and spelling.interval_in_seconds:
            return duration(length * spelling.interval_in_seconds / spelling.interval)
        return figure(length)
