"""A recording in memory, and the options for reading one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from netsim.readers.tables import TableOptions


@dataclass(frozen=True)
class LogOptions:
    """Each guess can be overruled. A column is given by its name, or its number from 1."""

    table: TableOptions = field(default_factory=TableOptions)
    layout: str | None = None  # wide, long or transposed
    time: Sequence[str] | None = None  # ["none"]: there is no time column
    sensor_column: str | None = None
    columns: Sequence[str] | None = None
    ignore: Sequence[str] = ()
    label: str | None = None
    missing: Sequence[str] = ()
    date_order: str | None = None  # dmy, mdy or ymd


@dataclass
class Times:
    """`seconds` orders the rows. `written` holds the text to report, where that is the file's own."""

    seconds: np.ndarray
    written: np.ndarray | None = None
    dated: bool = True

    def take(self, rows: np.ndarray) -> "Times":
        return Times(self.seconds[rows], None if self.written is None else self.written[rows], self.dated)

    def shown(self, row: int) -> Any:
        if self.written is not None:
            return str(self.written[row])
        value = float(self.seconds[row])
        if not self.dated:
            return int(value) if value.is_integer() else value
        text = np.datetime_as_string(np.datetime64(round(value * 1000), "ms"))
        return str(text).replace("T", " ").removesuffix(".000")


@dataclass
class Log:
    """A row per step and a column per sensor. NaN is a missing reading."""

    names: list[str]
    values: np.ndarray
    named: bool  # False: the names are the columns' numbers
    times: Times | None = None
    labels: np.ndarray | None = None  # True in an event
    description: list[str] = field(default_factory=list)  # how the file was read
    notes: list[str] = field(default_factory=list)  # what was sorted, merged or dropped
