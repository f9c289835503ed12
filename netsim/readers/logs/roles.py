"""Which columns of a log hold readings, times, labels or counters, as far as its first rows can tell.

What needs all the rows, such as the columns that name the sensors, is left to `keys.py`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.columns import Column, columns_of, find
from netsim.readers.logs.log import UNITS_PER_SECOND, LogOptions
from netsim.readers.logs.readings import unit_of
from netsim.readers.tables import Table
from netsim.readers.vocabulary import NAMED

_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_ROW_NUMBERS = ("index", "idx", "id", "row", "unnamed0")
_MOST_TEXTS = 12  # columns of text that are read, in case they name the sensors
_JUDGED_CELLS = 100_000  # in the first rows,
_FEWEST_JUDGED_ROWS = 20  # but no fewer rows than these
_TIME_OF_DAY_NAMES = (["time"], ["zeit"], ["hora"], ["heure"])
_WHOLE_STAMP = 16  # characters, which a date with a time has and a time of day lacks
# Seconds since 1970, from 1998 to 2096:
_EARLIEST = 9e8
_LATEST = 4e9
_FEWEST_TIMES = 10  # distinct values that can show a clock
_MOST_AT_ONE_TIME = 60  # rows, as a clock of minutes gives to readings each second
_ALIKE = 0.7  # of the times have equally many rows, under a clock that is even
_MOST_LABELS = 25  # distinct ones


@dataclass
class Roles:
    """What each of a log's columns is. `values` hold readings, and `time` make up one stamp."""

    columns: list[Column]
    values: list[Column] = field(default_factory=list)
    time: list[Column] = field(default_factory=list)
    clocks: list[Column] = field(default_factory=list)  # among which the time is yet to be chosen
    keys: list[Column] = field(default_factory=list)  # that name the sensor
    names: list[Column] = field(default_factory=list)  # that may name it
    label: Column | None = None
    left_out: dict[Column, str] = field(default_factory=dict)  # and why

    @property
    def textual(self) -> list[Column]:
        """The columns whose cells are kept as written."""
        listed = [*self.time, *self.clocks, *self.keys, *self.names]
        if self.label:
            listed.append(self.label)
        return list(dict.fromkeys(listed))

    def description(self) -> list[str]:
        """Return the roles in words: where the time is from, the units in the cells, and what is no sensor."""
        time = " and ".join(repr(column.name) for column in self.time)
        parts = [f"time from {time}" if time else "no time column"]
        if units := {f"'{column.name}' in {unit}" for column in self.values if (unit := unit_of(column))}:
            parts.append(listing(sorted(units), 6))
        if self.left_out:
            reasons = (
                f"'{column.name}' ({self.left_out[column]})"
                for column in self.columns
                if column in self.left_out
            )
            parts.append(f"not sensors: {listing(reasons)}")
        return parts


def first_roles(table: Table, options: LogOptions) -> Roles:
    """Return the roles that the `options` state, and for the other columns those that the first rows suggest."""
    columns = _sampled_columns(table, options.missing)
    headed = table.header is not None
    wanted = _stated(columns, options.columns, "--columns")
    roles = _stated_roles(columns, options)
    taken = {*wanted, *roles.left_out, roles.label, *roles.keys}
    free = [column for column in columns if column not in taken]
    if options.time is None:
        roles.clocks = [column for column in free if column.kind == "clock"]
        roles.time = _date_and_time(roles.clocks, free) if roles.clocks else _time_in_numbers(free, headed)
    elif [name.lower() for name in options.time] != ["none"]:
        roles.time = _stated(columns, options.time, "--time")
    free = [column for column in free if column not in roles.time]
    readings = _sort_out(free, roles, headed)
    roles.values = wanted or readings
    if not roles.values:
        raise no_readings()
    if options.layout != "wide":
        roles.names = _possible_names(free)
    return roles


def _sampled_columns(table: Table, missing: Sequence[str]) -> list[Column]:
    """The columns of the table's first rows, without the user's marks for `missing` readings."""
    rows = table.sample[: max(_FEWEST_JUDGED_ROWS, _JUDGED_CELLS // table.width)]
    if marks := {word.strip().lower() for word in missing}:
        rows = [["" if cell.lower() in marks else cell for cell in row] for row in rows]
    return columns_of(table.header, rows, table.width, table.numbers)


def _stated(columns: list[Column], names: Sequence[str] | None, flag: str) -> list[Column]:
    return list(dict.fromkeys(find(columns, name, flag) for name in names or ()))


def _stated_roles(columns: list[Column], options: LogOptions) -> Roles:
    """The columns that the user has named to be ignored, as the label, and as the sensors' names."""
    roles = Roles(columns)
    roles.left_out = dict.fromkeys(_stated(columns, options.ignore, "--ignore"), "ignored")
    if options.label is not None:
        roles.label = find(columns, options.label, "--label")
    roles.keys = _stated(columns, _key_names(options.sensor_column, columns), "--sensor-column")
    return roles


def _sort_out(free: list[Column], roles: Roles, headed: bool) -> list[Column]:
    """The columns that may hold readings. The others are added to those left out."""
    readings = []
    for column in free:
        if why := _why_no_sensor(column, headed):
            roles.left_out[column] = why
        else:
            readings.append(column)
    return readings


def _possible_names(free: list[Column]) -> list[Column]:
    """The columns that may name a long log's sensors, the best named first."""
    names = [
        column
        for column in free
        if (column.kind == "text" or (column.holds_names and column.says("sensor")))
        and column.says("label") < NAMED
    ]
    names.sort(key=lambda column: -column.says("sensor") - column.says("quantity"))
    return names[:_MOST_TEXTS]


def no_readings() -> InputError:
    """Return the refusal of a log in which no column holds readings."""
    return InputError(
        "no column holds readings. Name some with --columns, or check --separator and --decimal."
    )


def _key_names(given: Sequence[str] | None, columns: list[Column]) -> list[str]:
    """The names in `--sensor-column`. Several can have commas between them, unless that is one column's name."""
    whole = {column.name.lower() for column in columns}
    return [
        part.strip()
        for name in given or ()
        for part in ([name] if name.lower() in whole else name.split(","))
    ]


def _time_in_numbers(free: list[Column], headed: bool) -> list[Column]:
    """The time of a log with no column of stamps: the parts of a date, a column known as a time, or the first."""
    parts = {"".join(column.words): column for column in free}
    if parts.keys() >= {"year", "month", "day"}:
        return [parts[part] for part in _DATE_PARTS if part in parts]
    named = [column for column in free if column.says("time") == NAMED]
    if times := named + list(filter(_is_unix_clock, free)):
        changing = [column for column in times if len(column.distinct) != 1]
        return (changing or times)[:1]
    if free and _first_is_time(free, headed):
        return free[:1]
    return []


def _is_unix_clock(column: Column) -> bool:
    if column.kind != "number" or not _is_epoch(column):
        return False
    return bool(column.says("time")) or _rises(column)


def _first_is_time(free: list[Column], headed: bool) -> bool:
    """Whether the first column is a counter that rises; or is called t, or nothing, and looks like a clock."""
    first = free[0]
    if first.kind != "number":
        return False
    word = "".join(first.words)
    if first.says("counter") == NAMED and word not in ("id", "t"):
        return first.counts_up(evenly=False)
    may_be_time = word == "t" or (not headed and len(free) > 1)
    return may_be_time and _looks_timed(first)


def _date_and_time(clocks: list[Column], free: list[Column]) -> list[Column]:
    """A column of dates and one of times of day, which make one stamp. Without such a pair, `choose_clock` decides."""
    date = next((column for column in clocks if ":" not in column.cells[0]), None)
    of_day = _time_of_day(clocks, free)
    if date is None or of_day is None or date is of_day:
        return []
    return [date, of_day]


def _time_of_day(clocks: list[Column], free: list[Column]) -> Column | None:
    """The first column with times such as 18:30; or else 18.30.00 after a date; or else 18.30 under a telling name."""
    short = [column for column in clocks if len(column.cells[0]) < _WHOLE_STAMP]
    for column in short:
        if ":" in column.cells[0] and "/" not in column.cells[0]:
            return column
    for column in short:
        if column is not clocks[0] and (":" in column.cells[0] or column.cells[0].count(".") == 2):
            return column
    return next(
        (column for column in free if column.words in _TIME_OF_DAY_NAMES and column not in clocks), None
    )


def _is_epoch(column: Column) -> bool:
    """Whether its values could all be seconds, milliseconds and so on since 1970."""
    values = column.values
    if not len(values):
        return False
    return any(
        _EARLIEST * scale < values.min() and values.max() < _LATEST * scale for scale in UNITS_PER_SECOND
    )


def _rises(column: Column) -> bool:
    return len(column.distinct) >= _FEWEST_TIMES and column.counts_up(evenly=False)


def _looks_timed(column: Column) -> bool:
    """Whether it holds Unix times, or rises as a clock does: by even steps, or with equally many rows at each value."""
    times = len(column.distinct)
    rows = len(column.cells)
    if times < _FEWEST_TIMES or np.isnan(column.values).any():
        return False
    if _is_epoch(column):
        return True
    if not _rises(column) or times <= rows / _MOST_AT_ONE_TIME:
        return False
    rows_per_time = Counter(Counter(column.cells).values())
    repeats_evenly = max(rows_per_time.values()) >= _ALIKE * times
    return repeats_evenly or column.counts_up(evenly=True)


def _why_no_sensor(column: Column, headed: bool) -> str | None:
    """What the column is, in words, if it holds no readings; and otherwise None."""
    word = "".join(column.words)
    if column.says("label") == NAMED and len(column.distinct) <= _MOST_LABELS:
        return "a label"
    if column.kind != "number" or column.says("time") == NAMED:
        return "text" if column.kind == "text" else "a time"
    if headed and not word and column.place == 0:
        return "a counter" if column.cells else "empty"
    may_count = column.says("counter") == NAMED or column.place == 0
    if may_count and column.counts_up(evenly=word not in _ROW_NUMBERS):
        return "a counter"
    return "a counter" if word in _ROW_NUMBERS and column.holds_names else None
