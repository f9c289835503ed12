"""The lines of a live log, spelt as those of a file that was read whole before."""

import math
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.cells import Numbers, is_missing, is_value
from netsim.readers.comments import MARKS
from netsim.readers.containers import json_cells
from netsim.readers.logs.body import MAX_SENSORS
from netsim.readers.logs.clock import joined
from netsim.readers.logs.layout import Layout, Places, first_layout, lacking, layout_in, reshaped
from netsim.readers.logs.log import Spelling, sensor_name
from netsim.readers.logs.readings import Readings, is_known_marker, may_be_marker
from netsim.readers.separators import SEPARATORS, split
from netsim.readers.tables import is_blank
from netsim.world.topology import plain_name

_LASTING = 3  # odd lines of one shape, which show that the logger has changed
_WITHIN = 20  # lines, among which they must come
# The last columns are taken to be the lost ones, unless losing others leaves less than this share of the misfit.
_CLEARLY = 0.2
Digests = tuple[int, int]


@dataclass
class Entry:
    """A line of readings."""

    line: str
    time: str | None
    keys: list[str]  # that name the sensor, in a long log
    readings: list[float]
    words: dict[str, str]  # by column, the cells that are no readings and no marks for missing ones

    @cached_property
    def sensor(self) -> str | None:
        """The name that its keys give, or None in a wide log."""
        return sensor_name([plain_name(key) for key in self.keys], None) if self.keys else None

    @cached_property
    def digests(self) -> Digests:
        """Checksums of the line as it was written, and of what it says, which stays the same in another spelling."""
        said = repr((self.time, self.keys, self.readings))
        return _checksum(self.line.strip()), _checksum(said)


class _Fit(NamedTuple):
    """How well some lines suit a guess at their layout."""

    words: int  # among the readings
    misfit: float
    layout: Layout


class _OddLine(NamedTuple):
    """A line that does not suit the layout."""

    number: int
    text: str
    reason: str


class BadLine(InputError):
    """A line that is no row of the log. The next may be sound."""


class LineReader:
    """Turns lines into entries. It obeys every header. Lines of a new shape are skipped, unless they keep coming.

    `skip` is given a skipped line's number and the reason, and `warn` a message about the columns.
    """

    def __init__(
        self, spelling: Spelling, skip: Callable[[int, str], None], warn: Callable[[str], None]
    ) -> None:
        self._spelling = spelling
        self._skip = skip
        self._warn = warn
        self._readings = Readings(Numbers(spelling.decimal), spelling.missing)
        self._layout = first_layout(spelling)  # as the last header has it
        self._guessed: Layout | None = None  # for the lines of a shape that came without a header
        self._odd: list[_OddLine] = []  # that may yet prove to be of a new shape
        self._skipped: list[_OddLine] = []  # the latest of those that were given up
        self._last: dict[tuple[str, ...], list[float]] = {}  # the latest readings, by the sensor's keys

    def take(self, line: str, number: int) -> list[Entry]:
        """Return the entries that this line gives: none, its own, or also those of the odd lines that it confirms."""
        if is_blank(line) or line.strip() in self._spelling.titles:
            return []
        try:
            entry = self._entry(line, self._layout, self._guessed)
        except BadLine as error:
            if self._obeys_header(line) or line[0] in MARKS:
                return []
            return self._take_odd(line, number, str(error))
        may_be_header = entry.words or not (self._last or entry.time)  # names may be numbers
        if (may_be_header and self._obeys_header(line)) or (entry.words and line[0] in MARKS):
            return []
        self.skip_odd()
        self._remember(entry)
        return [entry]

    def _remember(self, entry: Entry) -> None:
        keys = tuple(entry.keys)
        last = self._last.pop(keys, entry.readings)
        self._last[keys] = [old if math.isnan(new) else new for old, new in zip(last, entry.readings)]
        if len(self._last) > MAX_SENSORS:
            del self._last[next(iter(self._last))]

    def sound(self, line: str) -> Entry | None:
        """Return the line's entry, or None if it has none or some cell of it looks like a number gone wrong."""
        return self._sound(line, self._layout)

    def _sound(self, line: str, layout: Layout) -> Entry | None:
        try:
            entry = self._entry(line, layout, self._guessed)
        except BadLine:
            return None
        return entry if all(map(may_be_marker, entry.words.values())) else None

    def misfit(self, entry: Entry) -> float:
        """Return the sum of the distances from the entry's readings to the latest ones of its sensors."""
        last = self._last.get(tuple(entry.keys), entry.readings)
        return sum(abs(new - old) for old, new in zip(last, entry.readings) if not math.isnan(new - old))

    def _entry(self, line: str, layout: Layout, guessed: Layout | None) -> Entry:
        """The line read by `layout`, or by the `guessed` one if it has that one's width and not the usual."""
        cells, places = self._cells(line, layout, guessed)
        spelling = self._spelling
        stamps = _picked(cells, places, spelling.time)
        keys = _picked(cells, places, spelling.keys)
        texts = _picked(cells, places, spelling.values)
        readings, words = self._readings_in(texts, layout.separator)
        if stamps and is_value(stamps[0]):
            return Entry(line, _one_stamp(stamps), keys, readings, words)
        if stamps:
            # A guess of the usual width says that the lines have kept their shape, and lost their times.
            clock_is_lost = guessed is not None and guessed.width == layout.width
            may_lack_time = clock_is_lost or places[spelling.time[0]] is None
            if not may_lack_time or all(map(math.isnan, readings)):
                raise BadLine(f"'{stamps[0][:40]}' is not a time.")
        if len(words) == len(readings):
            raise BadLine(f"'{texts[0][:40]}' is not a number.")
        return Entry(line, None, keys, readings, words)

    def _cells(self, line: str, layout: Layout, guessed: Layout | None) -> tuple[list[str], Places]:
        """The line's cells, and the places of the log's columns among them."""
        if _is_record(line, layout):
            return self._record(line), list(range(len(layout.places)))
        cells = split(line, layout.separator)
        if guessed and len(cells) == guessed.width and len(cells) != layout.width:
            return cells, guessed.places
        lacks_cells = len(cells) < layout.width and not self._spelling.ragged
        if lacks_cells or any(cells[layout.width :]):
            raise BadLine(f"it has {len(cells)} cell(s), where the log has {layout.width}.")
        return cells + [""] * (layout.width - len(cells)), layout.places

    def _width_of(self, line: str) -> int:
        if _is_record(line, self._layout):
            return self._layout.width
        return len(split(line, self._layout.separator))

    def has_text(self, line: str) -> bool:
        """Return whether any of the line's cells is a word."""
        cells = self._record(line) if _is_record(line, self._layout) else split(line, self._layout.separator)
        return not all(is_value(cell) or is_missing(cell) for cell in cells)

    def _record(self, line: str) -> list[str]:
        """The cells of a line of JSON, in the order of the log's columns."""
        try:
            record = {plain_name(name).casefold(): cell for name, cell in json_cells(line).items()}
        except ValueError:
            raise BadLine("it is not a JSON record.") from None
        names = [name.casefold() for name in self._spelling.columns]
        if record.keys().isdisjoint(names):
            raise BadLine("it has none of the log's keys.")
        return [record.get(name, "") for name in names]

    def _readings_in(self, texts: list[str], separator: str) -> tuple[list[float], dict[str, str]]:
        """The readings in these cells, and by column the cells that are words. A word's reading is NaN."""
        readings = []
        words = {}
        for name, text, unit in zip(self._spelling.quantities, texts, self._spelling.units):
            reading = self._reading(text, unit, separator)
            if reading is None:
                words[name] = text
                reading = math.nan
            readings.append(reading)
        return readings, words

    def _reading(self, text: str, unit: str | None, separator: str) -> float | None:
        if is_known_marker(text):
            return math.nan
        # A logger that has changed its separator may have changed its decimal mark too.
        if separator != self._spelling.separator and text.count(".") + text.count(",") == 1:
            text = re.sub("[.,]", self._spelling.decimal, text)
        return self._readings.of(text, unit)

    def _take_odd(self, line: str, number: int, reason: str) -> list[Entry]:
        """Hold a bad line. Once enough of its shape have come, read the held ones in a new way, or skip them."""
        width = self._width_of(line)
        if self._odd and self._width_of(self._odd[0].text) != width:
            self.skip_odd()
        self._odd.append(_OddLine(number, line, reason))
        lately = [old.text for old in self._skipped if 0 < number - old.number < _WITHIN]
        lines = [text for text in lately if self._width_of(text) == width] + [odd.text for odd in self._odd]
        if len(lines) < _LASTING:
            return []
        if not (self._change_separator(lines) or self._change_shape(lines, width)):
            self.skip_odd()
        entries = [self._entry(odd.text, self._layout, self._guessed) for odd in self._odd]
        self._odd = []
        return entries

    def _change_separator(self, lines: list[str]) -> bool:
        """Take up another separator if these lines are sound under one, and say whether they were."""
        if self._layout.separator == "json":
            return False
        for name, separator in SEPARATORS.items():
            layout = self._layout._replace(separator=separator)
            if layout != self._layout and all(self._sound(line, layout) for line in lines):
                self._layout = layout
                self._warn(f"the lines now have the separator '{name}', and are read so.")
                return True
        return False

    def _change_shape(self, lines: list[str], width: int) -> bool:
        """Take up the layout of this `width` that leaves the readings as they were, and say whether there was one."""
        fits = [fit for guess in reshaped(self._layout, width) if (fit := self._fit(lines, guess))]
        if not fits:
            return False
        best = min(fits, key=lambda fit: (fit.words, fit.misfit))
        plainest = next(fit for fit in fits if fit.words == best.words)
        self._guessed = best.layout if best.misfit < _CLEARLY * plainest.misfit else plainest.layout
        self._warn_of_shape(self._guessed)
        return True

    def _fit(self, lines: list[str], guess: Layout) -> _Fit | None:
        """How well the lines suit this guess, or None if it does not make rows of them all."""
        if not self._names_sensors(guess.places):
            return None
        try:
            entries = [self._entry(line, self._layout, guess) for line in lines]
        except BadLine:
            return None
        if not all(self._is_row(entry, guess.width) for entry in entries):
            return None
        return _Fit(sum(len(entry.words) for entry in entries), sum(map(self.misfit, entries)), guess)

    def _warn_of_shape(self, guessed: Layout) -> None:
        usual = self._layout.width
        if guessed.width == usual:
            self._warn(
                f"{self._odd[0].reason} Such lines keep coming, so they are watched without their times."
            )
            return
        gone = lacking(self._spelling, guessed.places)
        guess = f"they seem to lack {listing(gone)}" if gone else "the readings seem to be all there"
        self._warn(
            f"the lines now have {guessed.width} cells, and not {usual}; {guess}. Send a header to settle it."
        )

    def _is_row(self, entry: Entry, width: int) -> bool:
        """Whether a line of this `width` is still like a row.

        It has a reading, at most half as many cells again as usual, and its time or half the usual cells.
        """
        usual = self._layout.width
        if all(map(math.isnan, entry.readings)) or width > 1.5 * usual:
            return False
        return entry.time is not None or width >= usual / 2

    def skip_odd(self) -> None:
        """Report the odd lines so far as skipped."""
        for odd in self._odd:
            self._skip(odd.number, odd.reason)
            self._skipped = [*self._skipped, odd][-_LASTING:]
        self._odd = []

    def _names_sensors(self, places: Places) -> bool:
        return all(places[column] is not None for column in self._spelling.keys)

    def _obeys_header(self, line: str) -> bool:
        """Say whether the line is a header, and if so read the following ones by it."""
        if (header := layout_in(line, self._spelling, self._layout)) is None:
            return False
        if gone := lacking(self._spelling, header.places):
            if not (self._last and self._names_sensors(header.places)):
                raise InputError(f"the header lacks {listing(gone)}. Give the columns that the replay had.")
            self._warn(f"the header lacks {listing(gone)}. The other columns are watched.")
        self._layout = header
        self._guessed = None
        return True

    def is_whole_header(self, line: str) -> bool:
        """Return whether the line names all the columns that are needed, and has as many as the last header."""
        header = layout_in(line, self._spelling, self._layout)
        if header is None:
            return False
        return header.width == self._layout.width and not lacking(self._spelling, header.places)

    def state(self) -> list[Any]:
        """Return all that it remembers."""
        guessed = self._guessed and (self._guessed.width, self._guessed.places)
        return [*self._layout, guessed, list(map(tuple, self._odd)), self._last]

    def resume(self, state: list[Any]) -> None:
        """Go on from what `state` returned."""
        separator, width, places, guessed, odd, self._last = state
        self._layout = Layout(separator, width, places)
        self._guessed = guessed and Layout(separator, *guessed)
        self._odd = [_OddLine(*line) for line in odd]


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode(errors="replace"))


def _is_record(line: str, layout: Layout) -> bool:
    return layout.separator == "json" or line.lstrip().startswith("{")


def _picked(cells: list[str], places: Places, columns: list[int]) -> list[str]:
    """The cells of these columns of the log. That of a column that is gone is empty."""
    return ["" if (place := places[column]) is None else cells[place] for column in columns]


def _one_stamp(parts: list[str]) -> str:
    if len(parts) == 1:
        return parts[0]
    return joined([np.array([part], object) for part in parts])[0]
