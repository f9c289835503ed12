"""What a row looks like, by itself and beside a table's data."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import islice, takewhile, zip_longest

from netsim.readers.cells import is_clock, is_missing, is_number, is_value
from netsim.readers.units import has_unit, is_unit
from netsim.readers.vocabulary import NAMED, WORDS, is_known, is_worded, says, words_of

Row = list[str]
Line = tuple[int, Row]  # its number, and its cells
JUDGED_ROWS = 50
JUDGED_COLUMNS = 300
_MOSTLY = 0.7  # of a column's cells decide its kind
CAMPBELL = "TOA5"  # opens the line that such a logger writes about itself


def trimmed(row: Row) -> Row:
    """Return the row without its trailing empty cells."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


class Data:
    """What a table's data look like, judged by the later half of its first rows.

    `width` is their usual number of cells, `typical` a row of that width, and `numeric` the columns of values.
    """

    def __init__(self, rows: list[Row], spaced: bool) -> None:
        body = rows[len(rows) // 2 :]
        self.spaced = spaced  # between spaces, a title falls into cells too
        self.width = Counter(map(len, body)).most_common(1)[0][0]
        self.typical = next(row for row in body if len(row) == self.width)
        self.clocks = len(list(takewhile(is_clock, self.typical[:2])))  # the columns of a leading timestamp
        self.numeric: set[int] = set()
        self._with_units: set[int] = set()
        columns = zip_longest(*body[:JUDGED_ROWS], fillvalue="")
        for place, cells in enumerate(islice(columns, min(self.width, JUDGED_COLUMNS))):
            filled = [cell for cell in cells if not is_missing(cell)]
            if filled and sum(is_value(cell) or has_unit(cell) for cell in filled) >= _MOSTLY * len(filled):
                self.numeric.add(place)
                if any(map(has_unit, filled)):
                    self._with_units.add(place)
        sound = (row for row in rows if self.is_sound(row) and any(map(is_value, row)))
        self._names = {name for row in sound for name in self._names_in(row)}

    def _is_value(self, place: int, cell: str) -> bool:
        return is_value(cell) or (place in self._with_units and has_unit(cell))

    def _words(self, row: Row) -> set[int]:
        """The places of the row's cells that hold something other than a value."""
        cells = enumerate(row[:JUDGED_COLUMNS])
        return {place for place, cell in cells if not is_missing(cell) and not self._is_value(place, cell)}

    def _names_in(self, row: Row) -> set[str]:
        """The row's words in the columns of text."""
        return {row[place] for place in self._words(row) - self.numeric if re.search(r"\w", row[place])}

    def fits(self, row: Row) -> bool:
        """Return whether the row has cells enough for a header or for data. An index or a timestamp may lack a name."""
        if row[0] == CAMPBELL:
            return False
        if sum(map(bool, row)) == 1 and self.width > 1:
            return self._fits_with_one_cell(row)
        if self.spaced:
            return len(row) == self.width or (self.clocks > 0 and len(row) == self.width - 1)
        return len(row) >= self.width - 1

    def _fits_with_one_cell(self, row: Row) -> bool:
        """Whether a lone cell may name the one column beside an index or a timestamp. Otherwise it is a title."""
        if self.spaced and self.width == self.clocks + 1 and not is_known(row[0]):
            return True
        return self.width == 2 and (len(row) == 2 or is_clock(self.typical[1]))

    def may_be_header(self, row: Row) -> bool:
        """Return whether the row fits, and has text above numbers."""
        return self.fits(row) and not self.numeric.isdisjoint(self._words(row))

    def is_sound(self, row: Row) -> bool:
        """Return whether the row is data with no bad cell."""
        if len(row) == 1 and self.width > 2 and not is_number(row[0]):
            return False  # a title, even if it starts with a date
        is_whole = len(row) >= self.width or any(map(is_value, row))
        return not self._words(row) or (self.fits(row) and is_whole and not self.may_be_header(row))

    def is_damaged(self, row: Row, header: Row) -> bool:
        """Return whether a row under the header is data with a bad cell: it has a value, or a name that comes again."""
        may_be_data = self.fits(row) or not self.spaced
        if may_be_data and any(map(is_value, row)) and not self.holds_units(row):
            return True
        return not self._names.isdisjoint(self._names_in(row).difference(header))

    def holds_units(self, row: Row) -> bool:
        """Return whether at least half of what the row has above the readings are units."""
        cells = [row[place] for place in self._words(row) & self.numeric if place >= self.clocks]
        names_a_role = is_known(row[0]) and not is_unit(row[0])  # as `time, A, B, C` does
        return bool(cells) and not names_a_role and sum(map(is_unit, cells)) >= len(cells) / 2

    def rank_as_header(self, row: Row) -> tuple[bool, ...]:
        """Return a key that sorts the likeliest header last: the signs of a row of names, the weightiest first."""
        if self.spaced:
            roles = [cell for cell in row if any(says(words_of(cell), role) == NAMED for role in WORDS)]
            return may_be_names(row), not self.holds_units(row), len(roles) > len(row) / 2
        return (
            may_be_names(row),
            len(row) >= self.width and all(row[1 : self.width]),
            not self.holds_units(row),
            any(map(is_known, row[:JUDGED_COLUMNS])),
            len(row) == self.width,
            not any(map(is_value, row)),
            is_known(row[0]),
        )


def is_reading(cell: str) -> bool:
    """Return whether the cell is a time or a fraction, which a column's name seldom is."""
    return is_clock(cell) or (is_number(cell) and not cell.isdecimal())


def may_be_names(row: Row) -> bool:
    """Return whether the row has no readings, or starts with a familiar name as `time, 0.5, 1.5` does."""
    return is_known(row[0]) or not any(map(is_reading, row))


def come_again(names: Row, rows: Iterable[Row]) -> bool:
    """Return whether any of the names is in one of the rows, other than in a repeat of them all."""
    own = set(names)
    return any(not own.isdisjoint(row) and own != set(row) for row in rows)


def has_their_stems(row: Row, below: list[Row]) -> bool:
    """Return whether the row starts with names like those below: `a b` among letters, `node1 node2` among nodes."""

    def stems(rows: list[Row]) -> set[str]:
        return {re.sub(r"\d+", "", cell) if len(cell) > 1 else "" for cells in rows for cell in cells[:2]}

    return stems([row]) <= stems(below[:JUDGED_ROWS])


def names_roles(row: Row, below: list[Row]) -> bool:
    """Return whether the row names both ends or both coordinates, or one end among familiar names: `node, parent`."""

    def named(role: str) -> bool:
        return any(says(words, role) == NAMED or is_worded(words, role) for words in map(words_of, row))

    if row[:2] != ["u", "v"] and has_their_stems(row, below):
        return False
    pairs = (("source", "target"), ("x", "y"), ("latitude", "longitude"))
    has_pair = any(named(one) and named(other) for one, other in pairs)
    is_tree = all(map(is_known, row)) and (named("source") or named("target"))
    return (has_pair or is_tree) and (bool(below) or len(row[0]) > 1)
