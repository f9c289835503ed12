"""The lines of a live log, spelt as those of a file that was read whole before."""

import math
import re
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.cells import Numbers, is_missing, is_value
from netsim.readers.comments import MARKS
from netsim.readers.containers import json_cells
from netsim.readers.logs.body import MAX_SENSORS
from netsim.readers.logs.clock import joined
from netsim.readers.logs.layout import Layout, Places, first_layout, lacking, layout_in
from netsim.readers.logs.log import Spelling
from netsim.readers.logs.readings import Readings, is_known_marker, may_be_marker
from netsim.readers.separators import SEPARATORS, split
from netsim.readers.tables import is_blank
from netsim.world.topology import plain_name

_LASTING = 3  # odd lines of one shape, which show that the logger has changed
_WITHIN = 20  # lines, among which they must come
_CLEARLY = 0.2  # of the misfit of losing the last columns, below which others are taken to be the lost ones
_MOST_CELLS = 50_000  # of a line, over all the ways that are tried of losing some, from the last on


class Entry(NamedTuple):
    """A line of readings."""

    line: str
    time: str | None
    keys: list[str]  # that name the sensor, in a long log
    readings: list[float]
    words: dict[str, str]  # by column, the cells that are no readings and no marks for missing ones


class _Fit(NamedTuple):
    words: int  # among the readings
    misfit: float
    places: Places


class BadLine(InputError):
    """The next line may be sound."""


class LineReader:
    """Obeys every header. Lines of a new shape are skipped, unless they keep coming.

    `skip` is given a skipped line's number and the reason, and `warn` a message about the columns.
    """

    def __init__(
        self, spelling: Spelling, skip: Callable[[int, str], None], warn: Callable[[str], None]
    ) -> None:
        self._spelling = spelling
        self._skip = skip
        self._warn = warn
        self._readings = Readings(Numbers(spelling.decimal), spelling.missing)
        self._separator, self._width, self._places = first_layout(spelling)  # as the last header has them
        self._changed: tuple[int, Places] | None = None  # a width and places that came without a header
        self._odd: list[tuple[int, str, str]] = []  # the lines of a new shape: number, text and reason
        self._skipped: list[
            tuple[int, str]
        ] = []  # the latest of those that were given up, with their numbers
        self._last: dict[tuple[str, ...], list[float]] = {}  # the latest readings, by the sensor's keys

    def take(self, line: str, number: int) -> list[Entry]:
        """The entries that this line gives: none, its own, or also those of the odd lines that it confirms."""
        if is_blank(line) or line.strip() in self._spelling.titles:
            return []
        try:
            entry = self._entry(line)
        except BadLine as error:
            if self._obeys_header(line) or line[0] in MARKS:
                return []
            return self._take_odd(line, number, str(error))
        may_be_header = entry.words or not (self._last or entry.time)  # names may be numbers
        if (may_be_header and self._obeys_header(line)) or (entry.words and line[0] in MARKS):
            return []
        self.skip_odd()
        keys = tuple(entry.keys)
        last = self._last.pop(keys, entry.readings)
        self._last[keys] = [old if math.isnan(new) else new for old, new in zip(last, entry.readings)]
        if len(self._last) > MAX_SENSORS:
            del self._last[next(iter(self._last))]
        return [entry]

    def sound(self, line: str) -> Entry | None:
        """The line's entry, unless some cell of it looks like a number gone wrong."""
        try:
            entry = self._entry(line)
        except BadLine:
            return None
        return entry if all(map(may_be_marker, entry.words.values())) else None

    def misfit(self, entry: Entry) -> float:
        """How far its readings are from the latest ones, in all."""
        last = self._last.get(tuple(entry.keys), entry.readings)
        return sum(abs(new - old) for old, new in zip(last, entry.readings) if not math.isnan(new - old))

    def _entry(self, line: str) -> Entry:
        if self._is_record(line):
            return self._parsed(line, self._record(line), list(range(len(self._places))))
        cells = split(line, self._separator)
        if self._changed and len(cells) == self._changed[0] != self._width:
            return self._parsed(line, cells, self._changed[1])
        if any(cells[self._width :]) or (len(cells) < self._width and not self._spelling.ragged):
            raise BadLine(f"it has {len(cells)} cell(s), where the log has {self._width}.")
        return self._parsed(line, cells + [""] * (self._width - len(cells)), self._places)

    def _is_record(self, line: str) -> bool:
        return self._separator == "json" or line.lstrip().startswith("{")

    def _width_of(self, line: str) -> int:
        return self._width if self._is_record(line) else len(split(line, self._separator))

    def has_text(self, line: str) -> bool:
        """Whether any of its cells is a word."""
        cells = self._record(line) if self._is_record(line) else split(line, self._separator)
        return not all(is_value(cell) or is_missing(cell) for cell in cells)

    def _record(self, line: str) -> list[str]:
        try:
            record = {plain_name(name).casefold(): cell for name, cell in json_cells(line).items()}
        except ValueError:
            raise BadLine("it is not a JSON record.") from None
        names = [name.casefold() for name in self._spelling.columns]
        if record.keys().isdisjoint(names):
            raise BadLine("it has none of the log's keys.")
        return [record.get(name, "") for name in names]

    def _parsed(self, line: str, cells: list[str], places: Places) -> Entry:
        spelling = self._spelling
        stamps, keys, texts = (
            ["" if (place := places[column]) is None else cells[place] for column in columns]
            for columns in (spelling.time, spelling.keys, spelling.values)
        )
        readings, words = [], {}
        for name, text, unit in zip(spelling.quantities, texts, spelling.units):
            reading = math.nan if is_known_marker(text) else self._reading(text, unit)
            if reading is None:
                words[name] = text
            readings.append(math.nan if reading is None else reading)
        if stamps and is_value(stamps[0]):
            time = stamps[0] if len(stamps) == 1 else joined([np.array([one], object) for one in stamps])[0]
            return Entry(line, time, keys, readings, words)
        if stamps and (all(map(math.isnan, readings)) or not self._expects_no_time(places)):
            raise BadLine(f"'{stamps[0][:40]}' is not a time.")
        if len(words) == len(readings):
            raise BadLine(f"'{texts[0][:40]}' is not a number.")
        return Entry(line, None, keys, readings, words)

    def _reading(self, text: str, unit: str | None) -> float | None:
        """A logger that has changed its separator may have changed its decimal mark too."""
        if self._separator != self._spelling.separator and text.count(".") + text.count(",") == 1:
            text = re.sub("[.,]", self._spelling.decimal, text)
        return self._readings.of(text, unit)

    def _expects_no_time(self, places: Places) -> bool:
        is_unreadable = self._changed is not None and self._changed[0] == self._width
        return is_unreadable or places[self._spelling.time[0]] is None

    def _take_odd(self, line: str, number: int, reason: str) -> list[Entry]:
        width = self._width_of(line)
        if self._odd and self._width_of(self._odd[0][1]) != width:
            self.skip_odd()
        self._odd.append((number, line, reason))
        lately = [
            text for at, text in self._skipped if 0 < number - at < _WITHIN and self._width_of(text) == width
        ]
        lines = [*lately, *(text for _, text, _ in self._odd)]
        if len(lines) < _LASTING:
            return []
        if not (self._change_separator(lines) or self._change_shape(lines, width)):
            self.skip_odd()
        entries = [self._entry(text) for _, text, _ in self._odd]
        self._odd = []
        return entries

    def _change_separator(self, lines: list[str]) -> bool:
        """Take up another separator, if these lines are sound under one."""
        before = self._separator
        for name, self._separator in SEPARATORS.items():
            if self._separator != before != "json" and all(map(self.sound, lines)):
                self._warn(f"the lines now have the separator '{name}', and are read so.")
                return True
        self._separator = before
        return False

    def _change_shape(self, lines: list[str], width: int) -> bool:
        """Take these lines as having lost or gained the cells that leave the readings as they were."""
        lost = self._width - width
        before = self._changed
        fits = []
        widest = max(width, self._width)
        for odd in islice(combinations(reversed(range(widest)), abs(lost)), max(_MOST_CELLS // widest, 1)):
            others = sorted(set(range(widest)).difference(odd))
            moved = {old: new for new, old in enumerate(others)} if lost > 0 else dict(enumerate(others))
            places = [None if place is None else moved.get(place) for place in self._places]
            self._changed = (width, places)
            with suppress(BadLine):
                entries = [self._entry(line) for line in lines]
                if self._names_sensors(places) and all(self._is_row(entry, lost) for entry in entries):
                    words = sum(len(entry.words) for entry in entries)
                    fits.append(_Fit(words, sum(map(self.misfit, entries)), places))
        if not fits:
            self._changed = before
            return False
        best = min(fits, key=lambda fit: (fit.words, fit.misfit))
        last = next(fit for fit in fits if fit.words == best.words)
        self._changed = (width, best.places if best.misfit < _CLEARLY * last.misfit else last.places)
        if lost:
            gone = lacking(self._spelling, self._changed[1])
            guess = f"they seem to lack {listing(gone)}" if gone else "the readings seem to be all there"
            self._warn(
                f"the lines now have {width} cells, and not {self._width}; {guess}. Send a header to settle it."
            )
        else:
            self._warn(f"{self._odd[0][2]} Such lines keep coming, so they are watched without their times.")
        return True

    def _is_row(self, entry: Entry, lost: int) -> bool:
        """Whether a line that has `lost` cells is still like a row: it has a reading, and its time or most cells."""
        has_enough = -self._width <= 2 * lost and (entry.time is not None or 2 * lost <= self._width)
        return has_enough and not all(map(math.isnan, entry.readings))

    def skip_odd(self) -> None:
        """Report the odd lines so far as skipped."""
        for number, line, reason in self._odd:
            self._skip(number, reason)
            self._skipped = [*self._skipped[1 - _LASTING :], (number, line)]
        self._odd = []

    def _names_sensors(self, places: Places) -> bool:
        return all(places[column] is not None for column in self._spelling.keys)

    def _header_in(self, line: str) -> Layout | None:
        return layout_in(line, self._spelling, Layout(self._separator, self._width, self._places))

    def _obeys_header(self, line: str) -> bool:
        """If the line is a header, read the following ones by it."""
        if (header := self._header_in(line)) is None:
            return False
        if gone := lacking(self._spelling, header.places):
            if not (self._last and self._names_sensors(header.places)):
                raise InputError(f"the header lacks {listing(gone)}. Give the columns that the replay had.")
            self._warn(f"the header lacks {listing(gone)}. The other columns are watched.")
        self._separator, self._width, self._places = header
        self._changed = None
        return True

    def is_whole_header(self, line: str) -> bool:
        """Whether it names all the columns that are needed, and has as many as the last header."""
        header = self._header_in(line)
        return (
            header is not None and header.width == self._width and not lacking(self._spelling, header.places)
        )

    def state(self) -> list[Any]:
        """All that it remembers."""
        return [self._separator, self._width, self._places, self._changed, self._odd, self._last]

    def resume(self, state: list[Any]) -> None:
        self._separator, self._width, self._places, self._changed, self._odd, self._last = state
