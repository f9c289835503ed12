"""Which lines that start with # are comments. `#1` can also be a sensor's name."""

import re

from netsim.readers.cells import is_value

MARKS = "#%`"  # that may open a comment
_JUDGED_COLUMNS = 50
_SPREADSHEET_ERROR = re.compile(r"#(N/A|(DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)", re.IGNORECASE)


def _cells(line: str) -> list[str]:
    mark = max("\t;|,", key=line.count)
    return [cell.strip(' "\n') for cell in line.split(mark)] if mark in line else line.split()


class Comments:
    """Judges a line against `sample`, the first lines of the file with their numbers."""

    def __init__(self, sample: list[tuple[int, str]]) -> None:
        plain = [_cells(line) for _, line in sample if line[0] not in MARKS]
        self._last = plain[-1] if plain else []
        self._only_header = len(plain) == 1 and not any(map(is_value, self._last))
        self._known = {cell for cells in plain for cell in cells[:_JUDGED_COLUMNS]}
        self.like_rows: set[int] = set()  # the numbers of comments that have the shape of a row

    def is_one(self, number: int, line: str) -> bool:
        """Return whether line `number` is a comment. One that may be a row put aside is added to `like_rows`."""
        if line[0] not in MARKS or _SPREADSHEET_ERROR.match(line):
            return False
        cells = _cells(line.lstrip(MARKS + " "))
        if not self._has_shape_of_row(cells):
            return True
        has_values = any(map(is_value, cells[1:]))
        if self._starts_with_name(line, cells[0], has_values):
            return False
        if has_values or not self._known.isdisjoint(cells):
            self.like_rows.add(number)
        return True

    def _has_shape_of_row(self, cells: list[str]) -> bool:
        """Whether they are as many as a row's, with values in the same columns."""
        if len(cells) != len(self._last) or len(cells) < 2:
            return False
        return self._only_header or list(map(is_value, cells[1:])) == list(map(is_value, self._last[1:]))

    def _starts_with_name(self, line: str, first_cell: str, has_values: bool) -> bool:
        """Whether the line's # is part of a sensor's name. `first_cell` is without it."""
        if f"#{first_cell}" in self._known:
            return True
        # Among plain numbers or times, or beside the same name without it, the mark puts a row aside.
        if is_value(self._last[0]) or first_cell in self._known or not re.match(r"#\w", line):
            return False
        return has_values or bool(re.match(r"#\w*\d", line))
