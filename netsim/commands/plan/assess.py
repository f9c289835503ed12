"""Gives a plan the row of any design, and measures none twice."""

from collections.abc import Callable

from netsim.commands.plan.measuring import DesignTask, figures_of
from netsim.commands.plan.rows import Row, Settings
from netsim.commands.plan.space import Space
from netsim.errors import InputError
from netsim.results.partial import Partial, part_key
from netsim.results.summary import strict
from netsim.scenario.plugins import plugin_name
from netsim.workers.pool import Pool


class Assessor:
    """Measures the designs of one space, and saves each row as it ends.

    The search is determined by the rows, so a killed plan resumes.
    """

    def __init__(self, space: Space, pool: Pool, saved: Partial, advance: Callable[[int], None]) -> None:
        self.space = space
        self._pool = pool
        self._saved = saved
        self._advance = advance
        self.rows: dict[str, Row] = {}  # the finest for each design, by its settings
        self.keys: list[str] = []  # under which rows are saved
        self.resumed = 0  # the rows that had been saved before
        self.lifetime_to_beat = 0.0  # seconds. A screened design that lasts less gets no second look

    def row(self, settings: Settings, confirm: bool = False, listed: bool = True) -> Row:
        """Return a design's row, screened or confirmed. One that cannot run has its reason under `skipped`.

        A design that is not `listed` stays out of `rows`, and so out of the plan's table.
        """
        shown = {key: plugin_name(value) if callable(value) else value for key, value in settings.items()}
        try:
            scenario = self.space.scenario(settings, confirm)
        except InputError as error:
            return {**_skipped(error), "settings": shown}
        known = self.rows.get(repr(shown))
        if known and (known["confirmed"] or not confirm):
            return known
        to_beat = 0.0 if confirm else self.lifetime_to_beat
        figures = self._figures(DesignTask(scenario, confirm, to_beat))
        self._advance(1)
        row: Row = {"settings": shown, **figures, "confirmed": confirm}
        if listed:
            self.rows[repr(shown)] = row
        return row

    def _figures(self, task: DesignTask) -> Row:
        """Return the task's figures as they were saved, or else measure and save them."""
        key = part_key(task)
        self.keys.append(key)
        if figures := self._saved.get(key):
            self.resumed += 1
            return figures
        try:
            figures = strict(figures_of(task, self._pool))
        except InputError as error:
            figures = _skipped(error)
        self._saved.put(key, figures)
        return figures


def _skipped(error: InputError) -> Row:
    return {
        "detected_share": None,
        "false_alarm_seconds": None,
        "lifetime_seconds": None,
        "meets": False,
        "confirmed": False,
        "skipped": str(error),
    }
