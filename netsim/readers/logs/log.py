"""A recording in memory, and the options for reading one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from netsim.phrases import duration, figure
from netsim.readers.logs.gaps import median_gap
from netsim.readers.tables import TableOptions

UNIX_TIME = 1e9  # 2001. A smaller number may count from the logger's own start.
DUE = 0.98  # of the interval. A row with no readings that comes sooner only records an event.
UNITS_PER_SECOND = (1, 1e3, 1e6, 1e9)  # in which a Unix time may count


@dataclass(frozen=True)
class LogOptions:
    """What the user states in place of a guess. A column is given by its name, or its number from 1."""

    table: TableOptions = field(default_factory=TableOptions)
    layout: str | None = None  # wide, long or transposed
    time: Sequence[str] | None = None  # ["none"]: there is no time column
    sensor_column: Sequence[str] | None = None
    columns: Sequence[str] | None = None
    ignore: Sequence[str] = ()
    label: str | None = None
    missing: Sequence[str] = ()
    date_order: str | None = None  # dmy, mdy or ymd


@dataclass
class Times:
    """The times of a log's rows. `seconds` orders them. `written` holds the text to report, if it is the file's own."""

    seconds: np.ndarray
    written: np.ndarray | None = None
    dated: bool = True  # False: the times are plain numbers, in any unit
    order: str | None = None  # of day, month and year, where it is known and matters
    told: str = ""  # how the dates were read

    def take(self, rows: np.ndarray) -> "Times":
        """Return the times of these rows, in this order."""
        written = None if self.written is None else self.written[rows]
        return replace(self, seconds=self.seconds[rows], written=written)

    @cached_property
    def interval(self) -> float | None:
        """The usual time from one row to the next; None if the clock never moves."""
        return median_gap(self.seconds)

    def span(self, seconds: float) -> str:
        """Return a length on this clock in words: a duration if the times are dates, and otherwise a number."""
        return duration(seconds) if self.dated else figure(seconds)

    def shown(self, row: int) -> Any:
        """Return the row's time as it is reported: as written, as a plain number, or as an ISO date and time."""
        if self.written is not None:
            text = str(self.written[row])
            return int(text) if text.isdecimal() else text
        value = float(self.seconds[row])
        if not self.dated:
            return int(value) if value.is_integer() else value
        moment = np.datetime_as_string(np.datetime64(round(value * 1000), "ms"))
        return str(moment).replace("T", " ").removesuffix(".000")


@dataclass
class Spelling:
    """How a log's lines were read, for reading more of them. Columns go by their places in `columns`."""

    columns: list[str]
    values: list[int]
    quantities: list[str]  # the names of those
    units: list[str | None]  # in their cells
    time: list[int] = field(default_factory=list)
    keys: list[int] = field(default_factory=list)  # that name the sensor in a long log
    # A step's start and length in seconds, if its sensors keep their own clocks.
    slots: list[float] | None = None
    header_line: str = ""
    titles: list[str] = field(default_factory=list)
    ragged: bool = False  # whether rows leave out their empty last cells
    separator: str = ","  # or "json"
    decimal: str = "."
    encoding: str = "utf-8"
    missing: list[str] = field(default_factory=list)
    date_order: str | None = None
    as_written: bool = False  # whether its dates are reported so, although their order is known
    interval: float | None = None  # between its steps, on its own clock
    interval_in_seconds: float | None = None
    coarse: bool = False  # whether several rows have one time as a rule


def sensor_name(keys: Sequence[str], quantity: str | None) -> str:
    """Return a sensor's name in a long log. `quantity` is its column's name, where several hold readings."""
    return ".".join(filter(None, [*keys, quantity]))


@dataclass
class Log:
    """A recording, with a row per step and a column per sensor. NaN is a missing reading."""

    names: list[str]
    values: np.ndarray
    named: bool  # False: the names are the columns' numbers
    spelling: Spelling
    times: Times | None = None
    labels: np.ndarray | None = None  # True in an event
    description: list[str] = field(default_factory=list)  # how the file was read
    notes: list[str] = field(default_factory=list)  # what was sorted, merged or dropped
    # The time of each row's last reading, where a row was gathered from lines of several times.
    ends: Times | None = None

    def keep(self, rows: np.ndarray) -> None:
        """Narrow it to these rows, in this order."""
        if np.array_equal(rows, np.arange(len(self.values))):
            return
        for column in self.values.T:  # in place: a log may fill most of the memory
            column[: len(rows)] = column[rows]
        self.values = self.values[: len(rows)]
        self.times = self.times and self.times.take(rows)
        self.labels = None if self.labels is None else self.labels[rows]

    def time_of(self, row: int) -> Any:
        """Return the time to report for this row, counted from 0: never before any of its readings.

        None without times.
        """
        times = self.ends or self.times
        return times and times.shown(row)

    @property
    def interval_in_seconds(self) -> float | None:
        """The usual time between rows, if the times are dates or Unix times, whose unit is known."""
        if self.times is None or (interval := self.times.interval) is None:
            return None
        if self.times.dated:
            return interval
        for per_second in UNITS_PER_SECOND:
            if UNIX_TIME <= self.times.seconds[0] / per_second < 10 * UNIX_TIME:
                return interval / per_second
        return None
