"""The one reader of tables, for site files and logs alike: it finds the separator, and gives the rows."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, zip_longest

import numpy as np

from netsim.errors import InputError, listing, suggest
from netsim.readers.cells import Numbers, is_clock, is_number
from netsim.readers.comments import MARKS, Comments
from netsim.readers.containers import unpacked
from netsim.readers.headers.later import order_under, sieve
from netsim.readers.headers.rows import Line, trimmed
from netsim.readers.headers.top import Heading
from netsim.readers.text import LEGACY, Source, delimited
from netsim.readers.units import has_unit, quantity

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_SAMPLE_LINES = 400
_EMPTY = ' \t\n,;|"\u00a0\x1a\ufeff'


@dataclass(frozen=True)
class TableOptions:
    """Each guess can be overruled. `prefix` is how the user spells the options: '--' or 'topology.'."""

    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None
    skip: int = 0
    sheet: str | None = None
    prefix: str = "--"


class Table:
    """`heading` is the judgement of the rows at the top, and `sample` holds the first rows of data."""

    def __init__(self, source: Source, options: TableOptions) -> None:
        inner = unpacked(source, options.sheet, options.encoding, options.prefix)
        if inner.headed:
            options = replace(options, header=True, decimal=options.decimal or ".", skip=0)
        self.options = options
        self.form = inner.form
        self._inner = inner
        self._source = inner.source
        self.encoding = "utf-8" if self.form else source.encoding(options.encoding)
        lines = self._whole_lines(options.skip + 1 - inner.added_lines)
        top = list(islice(lines, 2 * _SAMPLE_LINES))
        self._comments = Comments(top)
        uncommented = (line for line in chain(top, lines) if not self._comments.is_one(*line))
        self._top = list(islice(uncommented, _SAMPLE_LINES))
        stated = inner.separator or options.separator
        if self._top and (mark := re.fullmatch(r'"?sep=(.)"?\W*', self._top[0][1], re.IGNORECASE)):
            stated = stated or mark[1]
            del self._top[0]
        if not self._top:
            raise InputError("the file holds no rows. Check that it was saved whole.")
        self.separator = _separator([text for _, text in self._top], stated, options.prefix)
        rows = [(number, self.split(text)) for number, text in self._top]
        option = "--header" if options.prefix == "--" else f"{options.prefix}header = true"
        self.heading = Heading(rows, self.separator == " ", inner.headed, options.header, option)
        above = "".join(self._lines_above(self.heading.first_sound_line)[-1:])
        if above.startswith(("#", "%")):
            self.heading.take_comment(self.split(above.lstrip("#% ")))
        self.sample = [self.split(line) for _, line in islice(self.lines(), _SAMPLE_LINES)]
        if not self.sample:
            raise InputError("the file has a header but no rows. Check that it was saved whole.")
        self.width = max(len(trimmed(row)) for row in [*self.sample, self.header or []])
        self.numbers = self._numbers()

    @property
    def header(self) -> list[str] | None:
        """The columns' names."""
        return self.heading.names

    @property
    def header_text(self) -> str:
        """The header's line as it is written, or nothing."""
        return "" if self.heading.place is None else self._top[self.heading.place][1]

    @property
    def titles(self) -> list[str]:
        """The other lines above the data, as they are written."""
        above = (text for _, text in self._top[: self.heading.start] if text != self.header_text)
        return [*self._inner.titles, *map(str.strip, above)]

    @property
    def _first_line(self) -> int:
        return self._top[self.heading.start][0]

    def _numbers(self) -> Numbers:
        decimal, prefix = self.options.decimal, self.options.prefix
        decimal = {"point": ".", "comma": ","}.get(decimal or "", decimal)
        if decimal not in (None, ".", ","):
            raise InputError(f"{prefix}decimal: '{decimal}' is no decimal mark. Use 'point' or 'comma'.")
        if decimal:
            return Numbers(decimal)
        columns = islice(zip_longest(*self.sample, fillvalue=""), 300)
        # A clock such as 18.30 or 18.00.00 says nothing about the decimal mark.
        cells = (cell for column in columns if not any(map(is_clock, column[:20])) for cell in column)
        bare = (found[0] if (found := quantity(cell)) else cell for cell in cells)
        return Numbers.detect(bare, f"{prefix}decimal ('point' or 'comma')", self.separator == ";")

    @property
    def preamble(self) -> list[str]:
        """The last lines above the rows: titles, comments and the header."""
        return self._lines_above(self._first_line)

    def _lines_above(self, number: int) -> list[str]:
        with self._source.lines(self.encoding) as text:
            return list(deque(islice(text, number + self._inner.added_lines - 1), _SAMPLE_LINES))

    def split(self, line: str) -> list[str]:
        return split(line, self.separator)

    def _whole_lines(self, first: int) -> Iterator[tuple[int, str]]:
        """The lines that hold something, with their numbers, from line `first` on."""
        text = islice(self._source.bounded_lines(self.encoding), first + self._inner.added_lines - 1, None)
        numbered = enumerate(text, first)
        for number, line in numbered:
            while '"' in line and _opens_a_quotation(line):
                more = next(numbered, None)  # a line break inside a quoted cell
                if more is None or more[0] > number + 20:
                    raise InputError(f"line {number} opens a quotation that never closes. Close it.")
                line = f"{line.rstrip()} {more[1]}"
            if line[0] not in _EMPTY or not is_blank(line):  # the first test is only quicker
                yield number, line

    def lines(self) -> Iterator[tuple[int, str]]:
        """The rows as text with their line numbers, less empty rows, comments and headers.

        Rows below a header in another order are put in the order of the first.
        """
        if self.heading.start == len(self._top):
            return
        repeats = {text for _, text in self._top[: self.heading.start]} - {self.header_text}
        may_be_header = sieve(self.heading)
        has_tabs_for_blanks = self.separator == "\t" and not any(
            " " in "".join(row) for row in self.heading.sample
        )
        order = None
        for number, line in self._whole_lines(self._first_line):
            is_comment = line[0] in MARKS and self._comments.is_one(number, line)
            if may_be_header and may_be_header(line) and (self.heading.is_commented or not is_comment):
                row = self.split(line.lstrip("#% ") if is_comment else line)
                if places := order_under(self.heading, number, row):
                    order = None if places == list(range(len(places))) else places
                    continue
            if is_comment or (repeats and line in repeats):
                continue
            if has_tabs_for_blanks and " " in line and "\t" not in line and len(line.split()) == self.width:
                line = "\t".join(line.split()) + "\n"
            yield number, self._reordered(line, order) if order else line

    def _reordered(self, line: str, order: list[int | None]) -> str:
        cells = dict(enumerate(self.split(line)))
        absent = "NA" if self.separator == " " else ""
        row = (absent if place is None else cells.get(place, absent) for place in order)
        return delimited([row], self.separator)

    def rough_codes(self, places: list[int]) -> np.ndarray:
        """Quickly, a number for each distinct cell of these columns, or −1. Odd lines are left out."""
        import pandas as pd

        with self._source.lines(self.encoding) as text:
            try:
                frame = pd.read_csv(
                    text,
                    sep=r"\s+" if self.separator == " " else self.separator,
                    header=None,
                    skiprows=self._first_line + self._inner.added_lines - 1,
                    usecols=places,
                    dtype="category",
                    comment="#",
                    skipinitialspace=True,
                    on_bad_lines="skip",
                )
            except ValueError:
                return np.zeros((0, len(places)), int)
        cells = pd.api.types.union_categoricals([frame[place] for place in places])
        return cells.codes.astype(np.int64).reshape(len(places), -1).T

    @cached_property
    def line_count(self) -> int:
        """Of the whole file, empty ones too."""
        blocks = (np.frombuffer(block, np.uint8) for block in self._source.blocks())
        counts = [[np.count_nonzero(block == end) for end in b"\n\r"] for block in blocks]
        return int(np.sum(counts, axis=0).max()) + 1

    def warnings(self) -> list[str]:
        """What may have been misjudged, once the rows have been read."""
        warnings = self.heading.warnings()
        if lines := sorted(self._comments.like_rows):
            warnings.append(
                f"{len(lines):,} line(s) that look like rows were taken as comments (line {listing(lines, 3)})"
            )
        if self.encoding == LEGACY and self.options.encoding is None:
            warnings.append(f"read as Windows-1252; if names look wrong, set {self.options.prefix}encoding")
        return warnings

    def rows(self) -> Iterator[Line]:
        """The rows as cells, without trailing empty ones."""
        return ((number, trimmed(self.split(line))) for number, line in self.lines())

    def skipped(self) -> list[str]:
        """A note of the titles, if there are any beside the header and the rows that are warned of."""
        titles = [*self._inner.titles, *(self._top[place][1].strip() for place in self.heading.prose())]
        return [f"skipped above the table: {listing(titles, 2)[:120]}"] if titles else []

    def description(self) -> list[str]:
        """How the file was read, guess by guess."""
        name = {mark: name for name, mark in SEPARATORS.items()}.get(self.separator, f"'{self.separator}'")
        encoding = self.encoding.removesuffix("-sig") + (" (a guess)" if self.encoding == LEGACY else "")
        mark = "comma" if self.numbers.decimal == "," else "point"
        parts = [self.form] if self.form else [f"encoding {encoding}", f"separator {name}", f"decimal {mark}"]
        return parts + self.skipped()


def split(line: str, separator: str) -> list[str]:
    line = line.rstrip("\n\x1a").lstrip("\ufeff")
    if separator == " ":
        if '"' not in line:
            return line.split()
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:  # a cell of absurd length, which is then no name and no number
        return [line]


def is_blank(line: str) -> bool:
    return not line.lstrip(_EMPTY)


def _opens_a_quotation(line: str) -> bool:
    return line.count('"') % 2 == 1 and line[0] != "#" and bool(re.search(r'(^|[,;|\t])"[^"]*$', line))


def _is_one_value(word: str) -> bool:
    """Whether it is one number or time, and not several with commas between them, as `00,4.2` is."""
    if is_clock(word):
        return "," not in word
    return not re.match(r"0\d+,", word) and any(Numbers(mark).parse(word) is not None for mark in ".,")


def _fit(mark: str, lines: list[str]) -> tuple[int, int]:
    """A mark that is only inside some cells is not as often in the header as in the rows, and frees fewer numbers."""
    counts = Counter(re.sub(r'"[^"]*"', "x", line).count(mark) for line in lines)
    cells = (cell for line in lines[-10:] for cell in line.split(mark, 50)[:50])
    del counts[0]
    return max(counts.values()), sum(is_number(cell) or has_unit(cell) for cell in cells)


def _separator(lines: list[str], stated: str | None, prefix: str) -> str:
    if stated is not None:
        mark = {**SEPARATORS, "\\t": "\t", "whitespace": " "}.get(stated.lower(), stated)
        if len(mark) != 1:
            raise InputError(f"{prefix}separator: '{stated}' is not one. {suggest(stated, SEPARATORS)}")
        return mark
    body = [re.sub(r'"[^"]*"', "x", line).strip(" \n") for line in lines[len(lines) // 2 :]]
    # TNTP ends its rows with a semicolon.
    body = [line.removesuffix(" ;") if line.count(";") == 1 else line for line in body]
    marks = [mark for mark in "\t;|," if sum(mark in line for line in body) >= 0.6 * len(body)]
    if not marks:
        return " " if any(" " in line for line in body) or len(lines[0].split()) == 1 else ","
    mark = max(marks, key=lambda mark: _fit(mark, lines))
    return " " if _blanks_separate(mark, lines, body) else mark


def _blanks_separate(mark: str, lines: list[str], body: list[str]) -> bool:
    """Whether the commas are only decimal marks, or the tabs only line the columns up as spaces do."""
    words = [line.split() for line in body]
    are_values = all(len(row) > 1 and all(map(_is_one_value, row)) for row in words)
    if mark == ",":
        has_header = any(len(line.split()) == 1 and line.count(",") == body[0].count(",") for line in lines)
        return are_values and not has_header and not any(word.endswith(",") for row in words for word in row)
    if mark != "\t" or len(set(map(len, words))) > 1 or is_clock(words[0][0]) or ":" in body[0]:
        return False
    alike = [line for line in lines if len(line.split()) == len(words[0]) and is_number(line.split()[-1])]
    is_ragged = len({line.count("\t") for line in alike}) > 1
    has_only_words = any(split(line, "\t") == line.split() for line in body)
    return (is_ragged and (are_values or has_only_words)) or (are_values and " " in "".join(body))
