"""Which columns of a log hold readings, times, labels or counters, as far as its first rows can tell.

What needs all the rows, such as the columns that name the sensors, is left to `keys.py`.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.columns import Column, columns_of, find
from netsim.readers.logs.log import LogOptions
from netsim.readers.logs.readings import unit_of
from netsim.readers.tables import Table
from netsim.readers.vocabulary import NAMED

_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_ROW_NUMBERS = ("index", "idx", "id", "row", "unnamed0")
_MOST_TEXTS = 12  # columns of text that are read, in case they name the sensors


@dataclass
class Roles:
    columns: list[Column]
    values: list[Column] = field(default_factory=list)
    time: list[Column] = field(default_factory=list)
    clocks: list[Column] = field(default_factory=list)  # among which the time is yet to be chosen
    keys: list[Column] = field(default_factory=list)  # that name the sensor
    names: list[Column] = field(default_factory=list)  # that may
    label: Column | None = None
    left_out: dict[Column, str] = field(default_factory=dict)  # and why

    @property
    def textual(self) -> list[Column]:
        """Those whose cells are kept as written."""
        listed = [*self.time, *self.clocks, *self.keys, *self.names, *([self.label] if self.label else [])]
        return list(dict.fromkeys(listed))

    def description(self) -> list[str]:
        parts = [
            f"time from {' and '.join(repr(c.name) for c in self.time)}" if self.time else "no time column"
        ]
        if units := {f"'{c.name}' in {unit}" for c in self.values if (unit := unit_of(c))}:
            parts.append(listing(sorted(units), 6))
        if reasons := [
            f"'{c.name}' ({why})" for c, why in sorted(self.left_out.items(), key=lambda one: one[0].place)
        ]:
            parts.append(f"not sensors: {listing(reasons)}")
        return parts


def first_roles(table: Table, options: LogOptions) -> Roles:
    missing = {word.strip().lower() for word in options.missing}
    rows = table.sample[: max(20, 100_000 // table.width)]
    rows = [["" if cell.lower() in missing else cell for cell in row] for row in rows] if missing else rows
    columns = columns_of(table.header, rows, table.width, table.numbers)

    def stated(names: Sequence[str] | None, flag: str) -> list[Column]:
        return list(dict.fromkeys(find(columns, name, flag) for name in names or ()))

    roles, wanted = Roles(columns), stated(options.columns, "--columns")
    roles.left_out = dict.fromkeys(stated(options.ignore, "--ignore"), "ignored")
    roles.label = None if options.label is None else find(columns, options.label, "--label")
    roles.keys = stated(_key_names(options.sensor_column, columns), "--sensor-column")
    taken = {*wanted, *roles.left_out, roles.label, *roles.keys}
    free = [column for column in columns if column not in taken]
    if options.time is None:
        roles.time = _time(free, table.header is not None)
        roles.clocks = [column for column in free if column.kind == "clock"]
    elif [name.lower() for name in options.time] != ["none"]:
        roles.time = stated(options.time, "--time")
    free = [column for column in free if column not in roles.time]
    for column in free:
        if why := _why_no_sensor(column, table.header is not None):
            roles.left_out[column] = why
    roles.values = wanted or [column for column in free if column not in roles.left_out]
    if options.layout != "wide":
        texts = [c for c in free if c.kind == "text" or (c.holds_names and c.says("sensor"))]
        texts = [c for c in texts if c.says("label") < NAMED]
        roles.names = sorted(texts, key=lambda c: -c.says("sensor") - c.says("quantity"))[:_MOST_TEXTS]
    if not roles.values:
        raise no_readings()
    return roles


def no_readings() -> InputError:
    return InputError(
        "no column holds readings. Name some with --columns, or check --separator and --decimal."
    )


def _key_names(given: Sequence[str] | None, columns: list[Column]) -> list[str]:
    """Several can be given with commas between them, unless that is one column's name."""
    whole = {column.name.lower() for column in columns}
    return [
        part.strip()
        for name in given or ()
        for part in ([name] if name.lower() in whole else name.split(","))
    ]


def _time(free: list[Column], headed: bool) -> list[Column]:
    """Unless it is one of the clock columns by itself."""
    clocks = [column for column in free if column.kind == "clock"]
    if clocks:
        return _date_and_time(clocks, free)
    parts = {"".join(column.words): column for column in free}
    if parts.keys() >= set(_DATE_PARTS[:3]):
        return [parts[part] for part in _DATE_PARTS if part in parts]
    named = [column for column in free if column.says("time") == NAMED]
    named += [
        column
        for column in free
        if column.kind == "number" and _is_epoch(column) and (column.says("time") or _rises(column))
    ]
    if named or not free or free[0].kind != "number":
        return sorted(named, key=lambda column: len(column.distinct) == 1)[:1]
    first, word = free[0], "".join(free[0].words)
    if first.says("counter") == NAMED and word not in ("id", "t"):
        return [first] if first.counts_up(evenly=False) else []
    return [first] if (word == "t" or (not headed and len(free) > 1)) and _looks_timed(first) else []


def _date_and_time(clocks: list[Column], free: list[Column]) -> list[Column]:
    """A date and a time of day are one stamp."""
    dates = [c for c in clocks if ":" not in c.cells[0]]
    bare = [c for c in clocks if len(cell := c.cells[0]) < 16 and (":" in cell or cell.count(".") == 2)]
    of_day = [c for c in bare if ":" in c.cells[0] and "/" not in c.cells[0]] or [
        c for c in bare if c is not clocks[0]
    ]
    if not of_day:  # such as 18.30, which looks like a number
        of_day = [c for c in free if c.words in (["time"], ["zeit"], ["hora"], ["heure"]) and c not in clocks]
    return [dates[0], of_day[0]] if dates and of_day and dates[0] is not of_day[0] else []


def _is_epoch(column: Column) -> bool:
    """Seconds, milliseconds and so on since 1970."""
    values = column.values
    return len(values) > 0 and any(
        9e8 * scale < values.min() <= values.max() < 4e9 * scale for scale in (1, 1e3, 1e6, 1e9)
    )


def _rises(column: Column) -> bool:
    return len(column.distinct) >= 10 and column.counts_up(evenly=False)


def _looks_timed(column: Column) -> bool:
    """Even steps between its distinct values, in whatever order they come; or a steady rise."""
    distinct = len(column.distinct)
    if distinct < 10 or np.isnan(column.values).any():
        return False
    if _is_epoch(column):
        return True
    repeats = Counter(Counter(column.cells).values())
    even = column.counts_up(evenly=True) or repeats.most_common(1)[0][1] >= 0.7 * repeats.total()
    return (
        _rises(column) and distinct > len(column.cells) / 60 and (even or distinct == len(column.cells) > 30)
    )


def _why_no_sensor(column: Column, headed: bool) -> str | None:
    word = "".join(column.words)
    if column.says("label") == NAMED and len(column.distinct) <= 25:
        return "a label"
    if column.kind != "number" or column.says("time") == NAMED:
        return "text" if column.kind == "text" else "a time"
    if headed and not word and column.place == 0:
        return "a counter" if column.cells else "empty"
    counter = column.says("counter") == NAMED or column.place == 0
    if counter and column.counts_up(evenly=word not in _ROW_NUMBERS):
        return "a counter"
    return "a counter" if word in _ROW_NUMBERS and column.holds_names else None
