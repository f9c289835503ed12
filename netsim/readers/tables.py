"""The one reader of tables, for site files and logs alike: it finds the separator, the header and the rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from netsim.errors import InputError, listing, suggest
from netsim.readers.cells import Numbers, is_clock, is_missing, is_number, is_value
from netsim.readers.text import LEGACY, Source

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
        self._options = options
        self._form = ""
        if source.start(4) == b"PK\x03\x04":
            source, self._form = _workbook(source, options)
        self._source = source
        self.encoding = "utf-8" if self._form else source.encoding(options.encoding)
        self._first_line, self._header_text = options.skip + 1, ""
        lines = list(islice(self.lines(), _SAMPLE_LINES))
        stated = options.separator
        if lines and (mark := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.IGNORECASE)):
            stated, lines = stated or mark[1], lines[1:]
        if not lines:
            raise InputError("the file holds no rows. Check that it was saved whole.")
        self.separator = (
            "\t" if self._form else _separator([text for _, text in lines], stated, options.prefix)
        )
        rows = [self.split(text) for _, text in lines]
        lead, named = _find_header(rows, self.separator)
        if options.header is not None and options.header != (named is not None):
            lead, named = (lead + 1, lead) if options.header else (named or 0, None)
        if lead >= len(rows):
            raise InputError("the file has a header but no rows. Check that it was saved whole.")
        self._first_line = lines[lead][0]
        self._header_text = "" if named is None else lines[named][1]
        self.titles = [text.strip() for place, (_, text) in enumerate(lines[:lead]) if place != named]
        self.sample = rows[lead:]
        self.header = self._commented_header() if named is None else rows[named]
        if self.header and len(self.header) == len(self.sample[0]) - 1:
            self.header = _widened(self.header, self.sample[0])
        self.width = max(len(_trimmed(row)) for row in [*self.sample, self.header or []])
        self.numbers = self._numbers()

    def _numbers(self) -> Numbers:
        decimal, prefix = self._options.decimal, self._options.prefix
        decimal = {"point": ".", "comma": ","}.get(decimal or "", decimal)
        if decimal not in (None, ".", ","):
            raise InputError(f"{prefix}decimal: '{decimal}' is no decimal mark. Use 'point' or 'comma'.")
        if decimal:
            return Numbers(decimal)
        columns = [[row[c] for row in self.sample if c < len(row)] for c in range(min(self.width, 300))]
        # A clock such as 18.30 or 18.00.00 says nothing about the decimal mark.
        cells = (cell for column in columns if not any(map(is_clock, column[:20])) for cell in column)
        return Numbers.detect(cells, f"{prefix}decimal ('point' or 'comma')")

    def _commented_header(self) -> list[str] | None:
        """A header written as a comment just above the rows, as numpy.savetxt does."""
        with self._source.lines(self.encoding) as text:
            above = "".join(islice(text, max(self._first_line - 2, 0), self._first_line - 1))
        names = self.split(above.lstrip("#% "))
        fits = above.startswith(("#", "%")) and len(names) == len(self.sample[0]) > 1
        return names if fits and self._options.header is None else None

    def split(self, line: str) -> list[str]:
        line = line.rstrip("\n\x1a").lstrip("\ufeff")
        if self.separator == " ":
            if '"' not in line:
                return line.split()
            line = line.replace("\t", " ").strip()
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.separator)]
        return [
            cell.strip() for cell in next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        ]

    def lines(self) -> Iterator[tuple[int, str]]:
        """The rows as text with their line numbers, less empty rows, comments and repeats of the header."""
        with self._source.lines(self.encoding) as text:
            numbered = enumerate(islice(text, self._first_line - 1, None), self._first_line)
            for number, line in numbered:
                while line.count('"') % 2 and line[0] != "#" and re.search(r'(^|[,;|\t])"[^"]*$', line):
                    more = next(numbered, None)  # a line break inside a quoted cell
                    if more is None or more[0] > number + 20:
                        raise InputError(f"line {number} opens a quotation that never closes. Close it.")
                    line = f"{line.rstrip()} {more[1]}"
                comment = line[0] in "#%`" and not line.upper().startswith("#N/A")
                if line.strip(_EMPTY) and not comment and line != self._header_text:
                    yield number, line

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows as cells, without trailing empty ones."""
        return ((number, _trimmed(self.split(line))) for number, line in self.lines())

    def description(self) -> list[str]:
        """How the file was read, guess by guess."""
        name = {mark: name for name, mark in SEPARATORS.items()}.get(self.separator, f"'{self.separator}'")
        encoding = self.encoding.removesuffix("-sig") + (" (a guess)" if self.encoding == LEGACY else "")
        mark = "comma" if self.numbers.decimal == "," else "point"
        parts = (
            [self._form] if self._form else [f"encoding {encoding}", f"separator {name}", f"decimal {mark}"]
        )
        return [
            *parts,
            *([f"skipped above the table: {listing(self.titles, 2)[:120]}"] if self.titles else []),
        ]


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
    return is_number(word) or (is_clock(word) and "," not in word)


def _separator(lines: list[str], stated: str | None, prefix: str) -> str:
    if stated is not None:
        mark = {**SEPARATORS, "\\t": "\t", "whitespace": " "}.get(stated.lower(), stated)
        if len(mark) != 1:
            raise InputError(f"{prefix}separator: '{stated}' is not one. {suggest(stated, SEPARATORS)}")
        return mark
    body = [re.sub(r'"[^"]*"', "x", line).strip(" \n") for line in lines[len(lines) // 2 :]]
    for mark in "\t;|,":
        if sum(mark in line for line in body) < 0.6 * len(body):
            continue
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
        ):
            return " "  # tabs and spaces only line the columns up
        return mark
    return " " if any(" " in line for line in body) or len(lines[0].split()) == 1 else ","


def _find_header(rows: list[list[str]], separator: str) -> tuple[int, int | None]:
    """How many rows stand above the data, and which of them is the header: text above numbers."""
    body = rows[len(rows) // 2 :]
    width = Counter(len(_trimmed(row)) for row in body).most_common(1)[0][0]
    numeric = []
    for column in range(min(width, 300)):
        filled = [row[column] for row in body[:50] if column < len(row) and not is_missing(row[column])]
        if filled and sum(map(is_value, filled)) >= 0.7 * len(filled):
            numeric.append(column)
    named = None
    for place, row in enumerate(_trimmed(row) for row in rows[:50]):
        words = [c for c, cell in enumerate(row[:300]) if not is_missing(cell) and not is_value(cell)]
        fits = len(row) == width if separator == " " else len(row) >= width - 1
        fits |= len(row) == width - 1 > 1 and is_clock(body[0][0])
        fits &= sum(map(bool, row)) >= min(2, width)
        above_numbers = any(column in numeric for column in words)
        if row[:1] == ["TOA5"]:
            continue  # a Campbell logger's line about itself
        if named == place - 1 and "-" in row and not any(map(is_value, row)):
            continue  # a row of units
        if not words or (fits and not above_numbers and (len(row) >= width or any(map(is_value, row)))):
            return place, named
        if named is not None and separator != " " and any(map(is_value, row)):
            return place, named  # a row of data with a bad cell, which the caller reports
        # Of several rows of text, the names are the first that is as wide as the data.
        outdone = named is None or separator == " " or len(_trimmed(rows[named])) > width == len(row)
        if fits and above_numbers and outdone:
            named = place
    return (0, None) if named is None else (named + 1, named)


def _workbook(source: Source, options: TableOptions) -> tuple[Source, str]:
    """One sheet of an xlsx workbook as tab-separated text."""
    import openpyxl

    try:
        with source.binary() as stream:
            book = openpyxl.load_workbook(io.BytesIO(stream.read()), read_only=True, data_only=True)
        filled = [s.title for s in book if any(any(c is not None for c in r) for r in islice(s.values, 200))]
    except Exception:  # openpyxl fails in many ways on other zip files
        raise InputError("this is a zip file but no xlsx workbook. Unpack it, or save it as CSV.") from None
    sheet = options.sheet or (filled[0] if len(filled) == 1 else None)
    if sheet not in filled:
        raise InputError(
            f"the sheets with data are: {listing(filled) or 'none'}. Name one with {options.prefix}sheet."
        )
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(
        [" ".join(c.split()) if isinstance(c, str) else c for c in row] for row in book[sheet].values
    )
    return Source(text.getvalue().encode()), f"xlsx sheet '{sheet}'"
