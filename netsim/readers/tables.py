"""The one reader of tables, for site files and logs alike: it finds the separator, the header and the rows."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from netsim.errors import InputError, listing, suggest
from netsim.readers.cells import Numbers, is_clock, is_missing, is_number, is_value
from netsim.readers.comments import MARKS, Comments
from netsim.readers.containers import unpacked
from netsim.readers.text import LEGACY, Source
from netsim.readers.units import has_unit, quantity
from netsim.readers.vocabulary import is_known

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
    """`header` holds the column names, or None. `sample` holds the first rows below it."""

    def __init__(self, source: Source, options: TableOptions) -> None:
        self.options, self.form, self._added_lines = options, "", 0
        stated, plain = options.separator, False
        if inner := unpacked(source, options.sheet, options.encoding, options.prefix):
            source, stated = inner.source, inner.separator
            self.form, self._added_lines = inner.form, inner.added_lines
            if plain := inner.headed:
                self.options = options = replace(options, header=True, decimal=options.decimal or ".", skip=0)
        self._source = source
        self.encoding = "utf-8" if self.form else source.encoding(options.encoding)
        self._first_line, self.header_text = options.skip + 1, ""
        self._comments = Comments(list(islice(self._whole_lines(), 2 * _SAMPLE_LINES)))
        lines = [(number + self._added_lines, text) for number, text in islice(self.lines(), _SAMPLE_LINES)]
        if lines and (mark := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE)):
            stated, lines = stated or mark[1], lines[1:]
        if not lines:
            raise InputError("the file holds no rows. Check that it was saved whole.")
        self.separator = _separator([text for _, text in lines], stated, options.prefix)
        rows = [self.split(text) for _, text in lines]
        lead, named = (1, 0) if plain else _find_header(rows, self.separator)
        if options.header is not None and options.header != (named is not None):
            lead, named = (lead + 1, lead) if options.header else (named or 0, None)
        if lead >= len(rows):
            raise InputError("the file has a header but no rows. Check that it was saved whole.")
        self._first_line = lines[lead][0]
        self.header_text = "" if named is None else lines[named][1]
        self.titles = list(inner.titles) if inner else []
        self.titles += [text.strip() for place, (_, text) in enumerate(lines[:lead]) if place != named]
        between = range(0) if named is None else range(named + 1, lead)
        self.under_header = [(lines[place][0], rows[place]) for place in between]  # such as a row of units
        self.sample = rows[lead:]
        self.header = self._commented_header() if named is None else rows[named]
        if self.header and len(self.header) == len(self.sample[0]) - 1:
            self.header = _widened(self.header, self.sample[0])
        self.width = max(len(_trimmed(row)) for row in [*self.sample, self.header or []])
        self.numbers = self._numbers()

    def _numbers(self) -> Numbers:
        decimal, prefix = self.options.decimal, self.options.prefix
        decimal = {"point": ".", "comma": ","}.get(decimal or "", decimal)
        if decimal not in (None, ".", ","):
            raise InputError(f"{prefix}decimal: '{decimal}' is no decimal mark. Use 'point' or 'comma'.")
        if decimal:
            return Numbers(decimal)
        columns = [[row[c] for row in self.sample if c < len(row)] for c in range(min(self.width, 300))]
        # A clock such as 18.30 or 18.00.00 says nothing about the decimal mark.
        cells = (cell for column in columns if not any(map(is_clock, column[:20])) for cell in column)
        bare = (found[0] if (found := quantity(cell)) else cell for cell in cells)
        return Numbers.detect(bare, f"{prefix}decimal ('point' or 'comma')", self.separator == ";")

    @cached_property
    def preamble(self) -> list[str]:
        """The last lines above the rows: titles, comments and the header."""
        with self._source.lines(self.encoding) as text:
            return list(deque(islice(text, self._first_line - 1), _SAMPLE_LINES))

    def _commented_header(self) -> list[str] | None:
        """A header written as a comment just above the rows, as numpy.savetxt does."""
        above = "".join(self.preamble[-1:])
        names = self.split(above.lstrip("#% "))
        fits = above.startswith(("#", "%")) and len(names) == len(self.sample[0]) > 1
        return names if fits and self.options.header is None else None

    def split(self, line: str) -> list[str]:
        return split(line, self.separator)

    def _whole_lines(self) -> Iterator[tuple[int, str]]:
        """Those that hold something, with their numbers."""
        text = islice(self._source.bounded_lines(self.encoding), self._first_line - 1, None)
        numbered = enumerate(text, self._first_line - self._added_lines)
        for number, line in numbered:
            while (
                '"' in line
                and line.count('"') % 2
                and line[0] != "#"
                and re.search(r'(^|[,;|\t])"[^"]*$', line)
            ):
                more = next(numbered, None)  # a line break inside a quoted cell
                if more is None or more[0] > number + 20:
                    raise InputError(f"line {number} opens a quotation that never closes. Close it.")
                line = f"{line.rstrip()} {more[1]}"
            if not is_blank(line):
                yield number, line

    def lines(self) -> Iterator[tuple[int, str]]:
        """The rows as text with their line numbers, less empty rows, comments and repeats of the header."""
        for number, line in self._whole_lines():
            if line != self.header_text and not (line[0] in MARKS and self._comments.is_one(number, line)):
                yield number, line

    def rough_codes(self, places: list[int], first_line: int) -> np.ndarray:
        """Quickly, a number for each distinct cell of these columns, or −1. Odd lines are left out."""
        import pandas as pd

        with self._source.lines(self.encoding) as text:
            try:
                frame = pd.read_csv(
                    text,
                    sep=r"\s+" if self.separator == " " else self.separator,
                    header=None,
                    skiprows=first_line + self._added_lines - 1,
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
        """Once the rows have been read."""
        if not (lines := sorted(self._comments.like_rows)):
            return []
        return [
            f"{len(lines):,} line(s) that look like rows were taken as comments (line {listing(lines, 3)})"
        ]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows as cells, without trailing empty ones."""
        return ((number, _trimmed(self.split(line))) for number, line in self.lines())

    def description(self) -> list[str]:
        """How the file was read, guess by guess."""
        name = {mark: name for name, mark in SEPARATORS.items()}.get(self.separator, f"'{self.separator}'")
        encoding = self.encoding.removesuffix("-sig") + (" (a guess)" if self.encoding == LEGACY else "")
        mark = "comma" if self.numbers.decimal == "," else "point"
        parts = [self.form] if self.form else [f"encoding {encoding}", f"separator {name}", f"decimal {mark}"]
        return [
            *parts,
            *([f"skipped above the table: {listing(self.titles, 2)[:120]}"] if self.titles else []),
        ]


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


def _trimmed(row: list[str]) -> list[str]:
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


def _widened(header: list[str], first_row: list[str]) -> list[str]:
    """A header one name short: of a timestamp split at its space, of row names, or of an empty last cell."""
    if len(first_row) > 1 and is_clock(first_row[0]) and is_clock(first_row[1]):
        return ["date", "time", *header[1:]]
    return ["", *header] if first_row[-1] else header


def _one_value(word: str) -> bool:
    if word.count(".") > 1 and word.count(",") > 1:  # whichever is the decimal mark, a number has only one
        return False
    return is_number(word) or (is_clock(word) and "," not in word)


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
    marks = [mark for mark in "\t;|," if sum(mark in line for line in body) >= 0.6 * len(body)]
    for mark in sorted(marks, key=lambda mark: _fit(mark, lines), reverse=True):
        words = [line.split() for line in body]
        numeric = all(len(row) > 1 and all(map(_one_value, row)) for row in words)
        if mark == "," and numeric and not any(word.endswith(",") for row in words for word in row):
            return " "  # the commas are decimal marks
        ragged = len({line.count(mark) for line in body}) > 1 or any(" " in line for line in body)
        if (
            mark == "\t"
            and numeric
            and ragged
            and len(set(map(len, words))) == 1
            and not is_clock(words[0][0])
            and ":" not in body[0]
        ):
            return " "  # tabs and spaces only line the columns up
        return mark
    return " " if any(" " in line for line in body) or len(lines[0].split()) == 1 else ","


def _shares_a_name(row: list[str], below: list[list[str]], numeric: list[int]) -> bool:
    """Whether a name in the row comes again in the data, as a link's ends do and a header's words do not."""
    textual = set(range(300)).difference(numeric)

    def names(cells: list[str]) -> set[str]:
        return {cells[c] for c in textual if c < len(cells) and not is_missing(cells[c])}

    data = (cells for cells in below if any(is_value(cells[c]) for c in numeric if c < len(cells)))
    own = names(row)
    return any(own & names(cells) for cells in data)


def _may_be_title(row: list[str], below: list[str]) -> bool:
    """Between spaces a title falls into cells too, but it is not made of the names of roles."""
    return not all(map(is_known, row)) or any(map(is_known, below))


def _find_header(rows: list[list[str]], separator: str) -> tuple[int, int | None]:
    """How many rows stand above the data, and which of them is the header: text above numbers."""
    body = rows[len(rows) // 2 :]
    width = Counter(len(_trimmed(row)) for row in body).most_common(1)[0][0]
    numeric, with_units = [], set()
    for column in range(min(width, 300)):
        filled = [row[column] for row in body[:50] if column < len(row) and not is_missing(row[column])]
        if filled and sum(map(has_unit, filled)) >= 0.7 * len(filled):
            with_units.add(column)
        if column in with_units or (filled and sum(map(is_value, filled)) >= 0.7 * len(filled)):
            numeric.append(column)
    named = None
    for place, row in enumerate(_trimmed(row) for row in rows[:50]):
        words = [c for c, cell in enumerate(row[:300]) if not is_missing(cell) and not is_value(cell)]
        words = [c for c in words if c not in with_units or not has_unit(row[c])]
        fits = len(row) == width if separator == " " else len(row) >= width - 1
        fits |= len(row) == width - 1 > 1 and is_clock(body[0][0])
        fits &= sum(map(bool, row)) >= min(2, width)
        above_numbers = any(column in numeric for column in words)
        if row[:1] == ["TOA5"]:
            continue  # a Campbell logger's line about itself
        if named == place - 1 and "-" in row and not any(map(is_value, row)):
            continue  # a row of units
        if len(row) == 1 < width - 1 and not is_number(row[0]) and place + 1 < len(rows):
            continue  # a title that starts with a date
        if not words or (fits and not above_numbers and (len(row) >= width or any(map(is_value, row)))):
            return place, named
        if named is not None and separator != " " and any(map(is_value, row)):
            return place, named  # a row of data with a bad cell, which the caller reports
        if named is not None and fits and _shares_a_name(row, rows[place + 1 :], numeric):
            return place, named  # likewise, where the bad cell is its only number
        # Of several rows of text, the names are the first that is as wide as the data, and has no gaps.
        outdone = named is None or len(_trimmed(rows[named])) > width == len(row)
        outdone = outdone or (named is not None and separator == " " and _may_be_title(rows[named], row))
        outdone = outdone or (
            named is not None and "" in rows[named][1:width] and all(row) and len(row) == width
        )
        if fits and above_numbers and outdone:
            named = place
    return (0, None) if named is None else (named + 1, named)
