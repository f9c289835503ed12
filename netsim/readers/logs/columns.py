"""Which columns of a log hold readings, and which hold times, sensor names, labels or counters."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from netsim.errors import InputError, listing, suggest
from netsim.readers.cells import is_clock, is_missing, is_number, simplified
from netsim.readers.logs.log import LogOptions
from netsim.readers.tables import Table

_WORDS = {
    "time": "time timestamp datetime date epoch unixtime unix ts times timeutc utc seconds elapsed elapsedtime "
    "timestep timems timesec timestampms datum zeit fecha hora heure",
    "counter": "t step index idx id row rownumber sample samplenumber n no nr reading seq sequence tick record "
    "unnamed0 second minute hour day",
    "label": "label labels anomaly isanomaly changepoint fault faulty faultnumber class target attack event "
    "groundtruth outlier abnormal",
    "sensor": "sensor sensorid sensorname moteid mote node nodeid station stationid device deviceid variable "
    "tag tagname channel name series metric parameter id",
}
_NAMED = {role: frozenset(words.split()) for role, words in _WORDS.items()}


@dataclass
class Roles:
    """Columns by their places, from 0."""

    names: list[str]
    values: list[int] = field(default_factory=list)
    time: list[int] = field(default_factory=list)
    sensor: int | None = None
    label: int | None = None
    left_out: dict[int, str] = field(default_factory=dict)  # and why
    notes: list[str] = field(default_factory=list)

    def description(self) -> list[str]:
        parts = [
            f"time from {' and '.join(repr(self.names[c]) for c in self.time)}"
            if self.time
            else "no time column"
        ]
        if self.left_out:
            parts.append(
                "not sensors: " + listing(f"'{self.names[c]}' ({why})" for c, why in self.left_out.items())
            )
        return parts


def _take_turns(cells: list[str]) -> bool:
    """Whether each value comes round at nearly even intervals, as ids do and readings do not."""
    last: dict[str, int] = {}
    gaps = []
    for place, cell in enumerate(cells):
        if cell in last:
            gaps.append(place - last[cell])
        last[cell] = place
    return len(last) > 1 and len(gaps) >= 20 and bool(np.mean(gaps) > max(1.5, np.std(gaps) / 0.45))


class Guesser:
    """Judges from the header and the first rows."""

    def __init__(self, table: Table, options: LogOptions) -> None:
        self._table, self._options = table, options
        header = [*(table.header or []), *[""] * table.width][: table.width]
        self._words = [simplified(name) for name in header]
        self._names = [name or str(place) for place, name in enumerate(header, 1)]
        self._missing = {word.strip().lower() for word in options.missing}
        self._rows = table.sample[: max(20, 100_000 // table.width)]

    def _cells(self, column: int) -> list[str]:
        cells = (row[column] for row in self._rows if column < len(row))
        return [cell for cell in cells if not is_missing(cell) and cell.lower() not in self._missing]

    def _numbers(self, column: int) -> np.ndarray:
        return np.array([self._table.numbers.parse(cell) for cell in self._cells(column)], dtype=float)

    def _kind(self, column: int) -> str:
        kinds = Counter(
            "number" if is_number(c) else "clock" if is_clock(c) else "text" for c in self._cells(column)[:60]
        )
        return "number" if not kinds or kinds["number"] >= 0.3 * kinds.total() else kinds.most_common(1)[0][0]

    def _counts_up(self, column: int, evenly: bool) -> bool:
        steps = np.diff(self._numbers(column))
        if len(steps) < 5 or not (steps >= 0).all() or not steps.any():
            return False
        return not evenly or bool(
            np.isclose(steps, np.median(steps), rtol=1e-3).mean() > 0.9 and np.median(steps) > 0
        )

    def find(self, name: str, flag: str) -> int:
        for candidates in (self._names, [known.lower() for known in self._names]):
            for spelling in (name, name.lower()):
                if spelling in candidates:
                    return candidates.index(spelling)
        if name.isdecimal() and 1 <= int(name) <= len(self._names):
            return int(name) - 1
        raise InputError(f"{flag}: there is no column '{name}'. {suggest(name, self._names)}")

    def _all(self, names: Sequence[str], flag: str) -> list[int]:
        return list(dict.fromkeys(self.find(name, flag) for name in names))

    def roles(self) -> Roles:
        options, roles = self._options, Roles(self._names)
        wanted = self._all(options.columns or (), "--columns")
        roles.left_out = dict.fromkeys(self._all(options.ignore, "--ignore"), "ignored")
        roles.label = None if options.label is None else self.find(options.label, "--label")
        if options.sensor_column is not None:
            roles.sensor = self.find(options.sensor_column, "--sensor-column")
        taken = {*wanted, *roles.left_out, roles.label, roles.sensor}
        kinds = {column: self._kind(column) for column in range(len(self._names)) if column not in taken}
        if options.time is None:
            roles.time = self._time(kinds)
        elif [name.lower() for name in options.time] != ["none"]:
            roles.time = self._all(options.time, "--time")
        kinds = {column: kind for column, kind in kinds.items() if column not in roles.time}
        if roles.sensor is None and options.layout != "wide":
            roles.sensor = self._sensor(kinds, roles.time)
        for column, kind in kinds.items():
            if column != roles.sensor and (why := self._why_no_sensor(column, kind)):
                roles.left_out[column] = why
                if why == "text" and not wanted:
                    roles.notes.append(
                        f"'{self._names[column]}' holds text such as '{self._cells(column)[0][:20]}', so it is not "
                        "watched; if it is a sensor, name that text with --missing, or make its cells plain numbers"
                    )
        roles.values = wanted or [c for c in kinds if c != roles.sensor and c not in roles.left_out]
        if not roles.values:
            raise InputError(
                "no column holds readings. Name some with --columns, or check --separator and --decimal."
            )
        return roles

    def _time(self, kinds: dict[int, str]) -> list[int]:
        clocks = [column for column, kind in kinds.items() if kind == "clock"]
        parts = {self._words[column]: column for column in kinds}
        if not clocks and {"year", "month", "day"} <= parts.keys():
            return [
                parts[part] for part in ("year", "month", "day", "hour", "minute", "second") if part in parts
            ]
        if clocks:
            # A date and a time of day are one stamp; any other clock column is a second opinion.
            bare = [
                c
                for c in clocks
                if len(cell := self._cells(c)[0]) < 16 and (":" in cell or cell.count(".") == 2)
            ]
            dates = [c for c in clocks if ":" not in self._cells(c)[0]]
            of_day = [c for c in bare if ":" in self._cells(c)[0]] or [c for c in bare if c != clocks[0]]
            if not of_day and dates:  # such as 18.30, which looks like a number
                of_day = [
                    c
                    for c in kinds
                    if self._words[c] in ("time", "zeit", "hora", "heure") and c not in clocks
                ]
            return [dates[0], of_day[0]] if dates and of_day and dates[0] != of_day[0] else clocks[:1]
        named = [column for column in kinds if self._words[column] in _NAMED["time"]]
        first = min(kinds, default=None)
        if named or first is None or kinds[first] != "number":
            return named[:1]
        word = self._words[first]
        if (
            word in _NAMED["counter"]
            and word != "id"
            and (word == "t" or self._counts_up(first, evenly=False))
        ):
            return (
                [first]
                if word != "t" or (len(set(self._cells(first))) > 1 and self._looks_timed(first))
                else []
            )
        return [first] if not self._table.header and len(kinds) > 1 and self._looks_timed(first) else []

    def _looks_timed(self, column: int) -> bool:
        """Even steps between its distinct values, in whatever order they come; or a steady rise."""
        values = np.unique(self._numbers(column))
        if len(values) < 10 or np.isnan(values).any():
            return False
        if any(9e8 * scale < values[0] < values[-1] < 4e9 * scale for scale in (1, 1e3)):
            return True  # seconds or milliseconds since 1970
        rising = self._counts_up(column, evenly=False) and len(values) > len(self._rows) / 60
        distinct = len(values) == len(self._cells(column)) > 30
        return rising and (distinct or self._counts_up(column, evenly=True) or self._repeats_evenly(column))

    def _repeats_evenly(self, column: int) -> bool:
        counts = Counter(Counter(self._cells(column)).values())
        return counts.most_common(1)[0][1] >= 0.7 * counts.total()

    def _sensor(self, kinds: dict[int, str], time: list[int]) -> int | None:
        """A column of names that repeat, under a telling header or beside times that repeat."""
        stamps = list(zip(*(self._cells(column) for column in time)))
        shared = len(set(stamps)) <= 0.6 * len(stamps) and len(stamps) > 0
        repeating = [column for column, kind in kinds.items() if self._holds_names(column, kind)]
        for column in repeating:
            if self._words[column] in _NAMED["sensor"]:
                return column
        for column in (column for column in repeating if self._words[column] not in _NAMED["label"]):
            cells = self._cells(column)
            narrow = len(kinds) == 2 and column == min(kinds) and bool(time)  # time, sensor, value
            paired = shared and len(set(zip(stamps, cells))) > 0.9 * len(cells)
            likely = (
                (paired or narrow) if kinds[column] == "text" else narrow and (paired or _take_turns(cells))
            )
            if likely or self._options.layout == "long":
                return column
        if self._options.layout == "long":
            raise InputError("--layout: no column names the sensors. Give it with --sensor-column.")
        return None

    def _holds_names(self, column: int, kind: str) -> bool:
        cells = self._cells(column)
        whole = kind == "text" or (kind == "number" and not (self._numbers(column) % 1).any())
        return whole and len(set(cells)) < len(cells)

    def _why_no_sensor(self, column: int, kind: str) -> str | None:
        word = self._words[column]
        if word in _NAMED["label"] and len(set(self._cells(column))) <= 25:
            return "a label"
        if kind != "number" or word in _NAMED["time"]:
            return "text" if kind == "text" else "a time"
        unnamed = self._table.header is not None and not word and column == 0
        counter = word in _NAMED["counter"] or column == 0
        if unnamed or (counter and self._counts_up(column, evenly=word not in ("index", "idx", "id", "row"))):
            return "a counter"
        if word in ("index", "idx", "id", "row", "unnamed0") and not (self._numbers(column) % 1).any():
            return "a counter"
        return None
