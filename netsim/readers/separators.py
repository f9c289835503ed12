"""Which mark separates a table's cells, and the cells of a line. The mark " " stands for any run of blanks."""

import csv
import re
from collections import Counter

from netsim.errors import InputError, suggest
from netsim.readers.cells import Numbers, is_clock, is_number
from netsim.readers.units import has_unit

SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_COMMON = 0.6  # of the rows must hold a mark, for it to be their separator
# In which the numbers that a mark frees are counted:
_JUDGED_LINES = 10
_JUDGED_CELLS = 50


def split(line: str, separator: str) -> list[str]:
    """Return the line's cells, without their quotes and the blanks around them."""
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


def find_separator(lines: list[str], stated: str | None, prefix: str) -> str:
    """Return the `stated` separator, or else the one that a table's first `lines` show.

    `prefix` opens the option's name.
    """
    if stated is not None:
        return _stated_mark(stated, prefix)
    rows = [_bare(line) for line in lines[len(lines) // 2 :]]  # the later half is below any titles
    marks = [mark for mark in "\t;|," if sum(mark in row for row in rows) >= _COMMON * len(rows)]
    if not marks:
        has_spaces = any(" " in row for row in rows)
        return " " if has_spaces or len(lines[0].split()) == 1 else ","
    mark = max(marks, key=lambda mark: _fit(mark, lines))
    if mark == "," and _commas_mark_decimals(lines, rows):
        return " "
    if mark == "\t" and _tabs_only_align(lines, rows):
        return " "
    return mark


def _stated_mark(stated: str, prefix: str) -> str:
    mark = {**SEPARATORS, "\\t": "\t", "whitespace": " "}.get(stated.lower(), stated)
    if len(mark) != 1:
        raise InputError(f"{prefix}separator: '{stated}' is not one. {suggest(stated, SEPARATORS)}")
    return mark


def _without_quotations(line: str) -> str:
    return re.sub(r'"[^"]*"', "x", line)


def _bare(line: str) -> str:
    """The line without marks that separate nothing: those in quotes, and the semicolon that ends a row of TNTP."""
    line = _without_quotations(line).strip(" \n")
    return line.removesuffix(" ;") if line.count(";") == 1 else line


def _fit(mark: str, lines: list[str]) -> tuple[int, int]:
    """How many lines hold the mark equally often, and how many numbers it frees.

    A mark that is only inside some cells is not as often in the header as in the rows, and frees fewer numbers.
    """
    counts = Counter(_without_quotations(line).count(mark) for line in lines)
    del counts[0]
    cells = (
        cell for line in lines[-_JUDGED_LINES:] for cell in line.split(mark, _JUDGED_CELLS)[:_JUDGED_CELLS]
    )
    return max(counts.values()), sum(is_number(cell) or has_unit(cell) for cell in cells)


def _commas_mark_decimals(lines: list[str], rows: list[str]) -> bool:
    """Whether blanks separate the cells, and the commas are only inside numbers."""
    commas = rows[0].count(",")
    has_header_with_commas = any(len(line.split()) == 1 and line.count(",") == commas for line in lines)
    commas_end_words = any(word.endswith(",") for row in rows for word in row.split())
    return _are_values_between_blanks(rows) and not has_header_with_commas and not commas_end_words


def _tabs_only_align(lines: list[str], rows: list[str]) -> bool:
    """Whether the tabs only line the columns up, as spaces do, so that two in a row hold no empty cell."""
    words = rows[0].split()
    if any(len(row.split()) != len(words) for row in rows) or is_clock(words[0]) or ":" in rows[0]:
        return False
    are_values = _are_values_between_blanks(rows)
    if are_values and " " in "".join(rows):
        return True
    alike = [line for line in lines if len(line.split()) == len(words) and is_number(line.split()[-1])]
    tabs_vary = len({line.count("\t") for line in alike}) > 1
    has_row_of_words = any(split(row, "\t") == row.split() for row in rows)
    return tabs_vary and (are_values or has_row_of_words)


def _are_values_between_blanks(rows: list[str]) -> bool:
    return all(len(words) > 1 and all(map(_is_one_value, words)) for words in map(str.split, rows))


def _is_one_value(word: str) -> bool:
    """Whether it is one number or time, and not several with commas between them, as `00,4.2` is."""
    if is_clock(word):
        return "," not in word
    return not re.match(r"0\d+,", word) and any(Numbers(mark).parse(word) is not None for mark in ".,")
