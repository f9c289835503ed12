"""Which lines that start with # are comments. `#1` can also be a sensor's name."""

import re

from netsim.readers.cells import is_value

MARKS = "#%`"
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
        self._known = {cell for cells in plain for cell in cells[:50]}
        self.like_rows: set[int] = set()  # the numbers of comments that have the shape of a row

    def is_one(self, number: int, line: str) -> bool:
        if line[0] not in MARKS or _SPREADSHEET_ERROR.match(line):
            return False
        cells = _cells(line.lstrip(MARKS + " "))
        values = [is_value(cell) for cell in cells[1:]]
        if len(cells) != len(self._last) or len(cells) < 2:
            return True
        if values != [is_value(cell) for cell in self._last[1:]] and not self._only_header:
            return True
        name = f"#{cells[0]}"
        numbered = bool(re.match(r"#\w*\d", line))
        # Among plain numbers or times, or beside the same name without it, the mark puts a row aside.
        aside = is_value(self._last[0]) or cells[0] in self._known or not re.match(r"#\w", line)
        if name in self._known or (not aside and (numbered or any(values))):
            return False
        if any(values) or not self._known.isdisjoint(cells):
            self.like_rows.add(number)
        return True
