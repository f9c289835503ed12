"""The rows of a log one line at a time, spelt as those of a file that was read whole before."""

import codecs
import io
import math
from collections.abc import Callable, Iterator
from typing import IO, Any

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.cells import Numbers, is_value
from netsim.readers.comments import MARKS
from netsim.readers.containers import json_cells
from netsim.readers.logs.bookmark import Bookmark, seconds_of
from netsim.readers.logs.clock import joined, parse_times
from netsim.readers.logs.log import Spelling, sensor_name
from netsim.readers.logs.readings import Readings, is_known_marker
from netsim.readers.logs.steps import BadLine, Gatherer, Row
from netsim.readers.tables import SEPARATORS, is_blank, split
from netsim.readers.text import LEGACY
from netsim.world.topology import plain_name

_LONGEST_LINE = 1 << 22


def batches(stream: IO[bytes], encoding: str) -> Iterator[list[str]]:
    """The whole lines that have arrived, without waiting for more. `encoding` serves unless a mark names another."""
    read, rest = getattr(stream, "read1", stream.read), ""
    content = read(1 << 16)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content.startswith(codecs.BOM_UTF8) or (encoding.startswith("utf") and b"\0" not in content):
        encoding = "utf-8-sig" if _is_utf8(content) else LEGACY
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    while content:
        *lines, rest = (rest + decoder.decode(content)).split("\n")
        yield lines
        rest, content = rest[:_LONGEST_LINE], read(1 << 16)
    yield (rest + decoder.decode(b"", final=True)).splitlines()


def _is_utf8(content: bytes) -> bool:
    """Judged by the header, since a bad line further down must not spoil the names."""
    return "\ufffd" not in content.partition(b"\n")[0].decode("utf-8", "replace").rstrip("\ufffd")


class RowReader:
    """A header may order the columns anew."""

    def __init__(self, spelling: Spelling, sensors: list[str], warn: Callable[[str], None]) -> None:
        self._spelling, self._sensors = spelling, sensors
        self._separator, self._width = spelling.separator, len(spelling.columns)
        self._places = list(range(self._width))  # of each of the log's columns, in the lines that come
        self._readings = Readings(Numbers(spelling.decimal), spelling.missing)
        self._begun = False  # whether a header or a row has come
        self._gatherer, self._bookmark = Gatherer(spelling, sensors), Bookmark(spelling, warn)

    def take(self, line: str) -> list[Row]:
        """The steps that this line completes."""
        if is_blank(line) or line.strip() in self._spelling.titles:
            return []
        try:
            time, keys, readings = self._parsed(self._cells(line))
        except BadLine:
            if self._is_header(line) or line[0] in MARKS:
                return []
            raise
        if not self._begun and self._is_header(line):  # of names that are numbers
            return []
        self._begun = True
        seconds = seconds_of(time, self._spelling.decimal, self._spelling.date_order)
        if self._bookmark.has_passed(line, time, seconds):
            return []
        if self._bookmark.starts_over(line, time):  # the monitor passes over whole steps
            self._gatherer = Gatherer(self._spelling, self._sensors)
        if not keys:
            return [Row(time, readings, time)]
        return self._gatherer.take(time, seconds, self._by_sensor(keys, readings))

    def _cells(self, line: str) -> list[str]:
        if self._separator != "json":
            return split(line, self._separator)
        try:
            record = {plain_name(name): cell for name, cell in json_cells(line).items()}
        except ValueError:
            raise BadLine("it is not a JSON record.") from None
        if record.keys().isdisjoint(self._spelling.columns):
            raise BadLine("it has none of the log's keys.")
        return [record.get(name, "") for name in self._spelling.columns]

    def _is_header(self, line: str) -> bool:
        spelling = self._spelling
        if line.strip() == spelling.header_line:
            self._begun = True
            return True
        if not spelling.header_line:
            return False
        needed = {
            c: spelling.columns[c].casefold() for c in (*spelling.time, *spelling.keys, *spelling.values)
        }
        for separator in (
            SEPARATORS.values() if self._separator == "json" else (self._separator, *SEPARATORS.values())
        ):
            names = [plain_name(cell).casefold() for cell in split(line.lstrip("#% "), separator)]
            lacking = [spelling.columns[c] for c, name in needed.items() if name not in names]
            if not lacking:
                self._separator, self._width, self._begun = separator, len(names), True
                self._places = [
                    names.index(needed[c]) if c in needed else 0 for c in range(len(self._places))
                ]
                return True
            if not self._begun and len(lacking) < len(needed) and not any(map(is_value, names)):
                raise InputError(
                    f"the header lacks {listing(lacking)}. Give the columns that the replay had."
                )
        return False

    def _parsed(self, cells: list[str]) -> tuple[str | None, list[str], list[float]]:
        spelling = self._spelling
        if any(cells[self._width :]) or (len(cells) < self._width and not spelling.ragged):
            raise BadLine(f"it has {len(cells)} cell(s), where the log has {self._width}.")
        cells += [""] * (self._width - len(cells))
        stamps, keys, texts = (
            [cells[self._places[c]] for c in columns]
            for columns in (spelling.time, spelling.keys, spelling.values)
        )
        if stamps and not is_value(stamps[0]):
            raise BadLine(f"'{stamps[0][:40]}' is not a time.")
        readings = []
        for column, text, unit in zip(spelling.values, texts, spelling.units):
            if (reading := math.nan if is_known_marker(text) else self._readings.of(text, unit)) is None:
                raise BadLine(f"'{text[:40]}' under '{spelling.columns[column]}' is not a number.")
            readings.append(reading)
        return joined([np.array([stamp], object) for stamp in stamps])[0] if stamps else None, keys, readings

    def _by_sensor(self, keys: list[str], readings: list[float]) -> dict[str, float]:
        quantities = self._spelling.quantities if len(readings) > 1 else [None]
        names = [sensor_name([plain_name(key) for key in keys], quantity) for quantity in quantities]
        if names[0] not in self._sensors:
            raise BadLine(f"'{names[0][:40]}' was not among the replay's sensors.")
        return dict(zip(names, readings))

    def flush(self) -> list[Row]:
        """A long log's unfinished step."""
        return self._gatherer.flush()

    def state(self) -> list[Any]:
        return [self._gatherer.state(), self._bookmark.state()]

    def resume(self, state: list[Any]) -> None:
        self._gatherer.resume(state[0])
        self._bookmark.resume(state[1])

    def shown(self, time: str | None) -> Any:
        """As the reader of the whole file reports it."""
        if time is None:
            return None
        if (number := Numbers(self._spelling.decimal).parse(time)) is not None:
            return int(number) if number.is_integer() else number
        if self._spelling.date_order is None:
            return time
        try:
            return parse_times(np.array([time], object), np.ones(1), self._spelling.date_order, []).shown(0)
        except InputError:
            return time
