"""The one reader of tables, for site files and logs alike: it finds their separator and header, and gives the rows."""

import re
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, islice, zip_longest

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.cells import Numbers, is_clock
from netsim.readers.comments import MARKS, Comments
from netsim.readers.containers import unpacked
from netsim.readers.headers.later import order_under, sieve
from netsim.readers.headers.rows import JUDGED_COLUMNS, Line, trimmed
from netsim.readers.headers.top import Heading
from netsim.readers.separators import SEPARATORS, find_separator, split
from netsim.readers.text import LEGACY, Source, delimited
from netsim.readers.units import quantity

_SAMPLE_LINES = 400  # by which a table is judged
_JUDGED_FOR_CLOCKS = 20  # cells of a column
_LONGEST_QUOTATION = 20  # line breaks in one cell
_EMPTY = ' \t\n,;|"\u00a0\x1a\ufeff'


@dataclass(frozen=True)
class TableOptions:
    """What the user states in place of a guess. `prefix` is how they spell an option: '--' or 'topology.'."""

    separator: str | None = None
    decimal: str | None = None
    header: bool | None = None
    encoding: str | None = None
    skip: int = 0
    sheet: str | None = None
    prefix: str = "--"


class Table:
    """A table of any form. `heading` is the judgement of its top, and `sample` holds its first rows of data."""

    def __init__(self, source: Source, options: TableOptions) -> None:
        self._inner = unpacked(source, options.sheet, options.encoding, options.prefix)
        if self._inner.headed:
            options = replace(options, header=True, decimal=options.decimal or ".", skip=0)
        self.options = options
        self.form = self._inner.form
        self._source = self._inner.source
        self.encoding = "utf-8" if self.form else source.encoding(options.encoding)
        self._comments, self._top = self._read_top()
        declared = self._take_declared_separator()
        if not self._top:
            raise InputError("the file holds no rows. Check that it was saved whole.")
        stated = self._inner.separator or options.separator
        if declared and not stated:
            stated = declared
        self.separator = find_separator([text for _, text in self._top], stated, options.prefix)
        self.heading = self._judge_heading()
        self.sample = [self.split(line) for _, line in islice(self.lines(), _SAMPLE_LINES)]
        if not self.sample:
            raise InputError("the file has a header but no rows. Check that it was saved whole.")
        self.width = max(len(trimmed(row)) for row in [*self.sample, self.header or []])
        self.numbers = self._numbers()

    def _read_top(self) -> tuple[Comments, list[tuple[int, str]]]:
        """The judge of comments, and the first lines that are none, with their numbers."""
        lines = self._whole_lines(self.options.skip + 1 - self._inner.added_lines)
        first = list(islice(lines, 2 * _SAMPLE_LINES))
        comments = Comments(first)
        uncommented = (line for line in chain(first, lines) if not comments.is_one(*line))
        return comments, list(islice(uncommented, _SAMPLE_LINES))

    def _take_declared_separator(self) -> str | None:
        """Remove a first line such as `sep=;`, which Excel obeys, and return its separator."""
        if self._top and (declared := re.fullmatch(r'"?sep=(.)"?\W*', self._top[0][1], re.IGNORECASE)):
            del self._top[0]
            return declared[1]
        return None

    def _judge_heading(self) -> Heading:
        """Find the header among the top rows, or in the comment just above the data."""
        prefix = self.options.prefix
        heading = Heading(
            [(number, self.split(text)) for number, text in self._top],
            spaced=self.separator == " ",
            is_plain=self._inner.headed,
            stated=self.options.header,
            option="--header" if prefix == "--" else f"{prefix}header = true",
        )
        above = self._lines_above(heading.first_sound_line)
        if above and above[-1].startswith(("#", "%")):
            heading.take_comment(self.split(above[-1].lstrip("#% ")))
        return heading

    @property
    def header(self) -> list[str] | None:
        """The columns' names, or None if they have none."""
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
        """The decimal mark that is stated, or else the one that the sample shows."""
        prefix = self.options.prefix
        decimal = self.options.decimal
        decimal = {"point": ".", "comma": ","}.get(decimal or "", decimal)
        if decimal not in (None, ".", ","):
            raise InputError(f"{prefix}decimal: '{decimal}' is no decimal mark. Use 'point' or 'comma'.")
        if decimal:
            return Numbers(decimal)
        columns = islice(zip_longest(*self.sample, fillvalue=""), JUDGED_COLUMNS)
        # A clock such as 18.30 or 18.00.00 says nothing about the decimal mark.
        without_clocks = (column for column in columns if not any(map(is_clock, column[:_JUDGED_FOR_CLOCKS])))
        bare = map(_without_unit, chain.from_iterable(without_clocks))
        return Numbers.detect(bare, f"{prefix}decimal ('point' or 'comma')", self.separator == ";")

    @property
    def preamble(self) -> list[str]:
        """The last lines above the rows: titles, comments and the header."""
        return self._lines_above(self._first_line)

    def _lines_above(self, number: int) -> list[str]:
        with self._source.lines(self.encoding) as text:
            return list(deque(islice(text, number + self._inner.added_lines - 1), _SAMPLE_LINES))

    def split(self, line: str) -> list[str]:
        """Return the line's cells, under this table's separator."""
        return split(line, self.separator)

    def _whole_lines(self, first: int) -> Iterator[tuple[int, str]]:
        """The lines that hold something, with their numbers, from line `first` on."""
        text = islice(self._source.bounded_lines(self.encoding), first + self._inner.added_lines - 1, None)
        numbered = enumerate(text, first)
        for number, line in numbered:
            while '"' in line and _opens_a_quotation(line):
                more = next(numbered, None)  # a line break inside a quoted cell
                if more is None or more[0] > number + _LONGEST_QUOTATION:
                    raise InputError(f"line {number} opens a quotation that never closes. Close it.")
                line = f"{line.rstrip()} {more[1]}"
            if line[0] not in _EMPTY or not is_blank(line):  # the first test is only quicker
                yield number, line

    def lines(self) -> Iterator[tuple[int, str]]:
        """Return the rows as text with their line numbers, less empty rows, comments and headers.

        Rows below a header in another order are put in the order of the first.
        """
        if self.heading.start == len(self._top):
            return
        titles = {text for _, text in self._top[: self.heading.start]} - {self.header_text}
        may_be_header = sieve(self.heading)
        spaces_may_be_tabs = self._spaces_may_be_tabs()
        order = None
        for number, line in self._whole_lines(self._first_line):
            is_comment = line[0] in MARKS and self._comments.is_one(number, line)
            if (
                may_be_header
                and may_be_header(line)
                and (places := self._order_under(number, line, is_comment))
            ):
                order = None if places == list(range(len(places))) else places
                continue
            if is_comment or (titles and line in titles):
                continue
            if spaces_may_be_tabs and " " in line:
                line = self._with_tabs(line)
            if order:
                line = self._reordered(line, order)
            yield number, line

    def _order_under(self, number: int, line: str, is_comment: bool) -> list[int | None] | None:
        """Where each column stands below this line, if it is a header. A comment can be one only if the first is."""
        if not is_comment:
            return order_under(self.heading, number, self.split(line))
        if self.heading.is_commented:
            return order_under(self.heading, number, self.split(line.lstrip("#% ")))
        return None

    def _spaces_may_be_tabs(self) -> bool:
        """Whether tabs separate the cells, and none of the first cells holds a space."""
        return self.separator == "\t" and not any(" " in "".join(row) for row in self.heading.sample)

    def _with_tabs(self, line: str) -> str:
        """The line with tabs between its words, if it has none and its words make a whole row."""
        if "\t" in line or len(line.split()) != self.width:
            return line
        return "\t".join(line.split()) + "\n"

    def _reordered(self, line: str, order: list[int | None]) -> str:
        cells = dict(enumerate(self.split(line)))
        absent = "NA" if self.separator == " " else ""
        row = (absent if place is None else cells.get(place, absent) for place in order)
        return delimited([row], self.separator)

    def rough_codes(self, places: list[int]) -> np.ndarray:
        """Return these columns with a number for each distinct cell, and −1 for an empty one.

        Odd lines are left out.
        """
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
        """The number of lines in the whole file, empty ones too."""
        blocks = (np.frombuffer(block, np.uint8) for block in self._source.blocks())
        counts = [[np.count_nonzero(block == end) for end in b"\n\r"] for block in blocks]
        return int(np.sum(counts, axis=0).max()) + 1

    def warnings(self) -> list[str]:
        """Return warnings of what may have been misjudged. They are complete once the rows have been read."""
        warnings = self.heading.warnings()
        if lines := sorted(self._comments.like_rows):
            warnings.append(
                f"{len(lines):,} line(s) that look like rows were taken as comments (line {listing(lines, 3)})"
            )
        if self.encoding == LEGACY and self.options.encoding is None:
            warnings.append(f"read as Windows-1252; if names look wrong, set {self.options.prefix}encoding")
        return warnings

    def rows(self) -> Iterator[Line]:
        """Return the rows as cells, without trailing empty ones, with their line numbers."""
        return ((number, trimmed(self.split(line))) for number, line in self.lines())

    def skipped(self) -> list[str]:
        """Return a note of the titles, if there are any beside the header and the rows that are warned of."""
        titles = [*self._inner.titles, *(self._top[place][1].strip() for place in self.heading.prose())]
        return [f"skipped above the table: {listing(titles, 2)[:120]}"] if titles else []

    def description(self) -> list[str]:
        """Return how the file was read, guess by guess."""
        if self.form:
            return [self.form, *self.skipped()]
        encoding = self.encoding.removesuffix("-sig")
        if self.encoding == LEGACY:
            encoding += " (a guess)"
        names = {mark: name for name, mark in SEPARATORS.items()}
        separator = names.get(self.separator, f"'{self.separator}'")
        decimal = "comma" if self.numbers.decimal == "," else "point"
        return [f"encoding {encoding}", f"separator {separator}", f"decimal {decimal}", *self.skipped()]


def is_blank(line: str) -> bool:
    """Return whether the line holds nothing but blanks, separators and quotes."""
    return not line.lstrip(_EMPTY)


def _opens_a_quotation(line: str) -> bool:
    return line.count('"') % 2 == 1 and line[0] != "#" and bool(re.search(r'(^|[,;|\t])"[^"]*$', line))


def _without_unit(cell: str) -> str:
    found = quantity(cell)
    return found[0] if found else cell
