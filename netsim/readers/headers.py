"""Which of a table's rows are titles, which are its header, and where its data start.

A header is text above numbers. Without that, a site may have names above names, and a log ids above readings.
No row that could be data is skipped, and none that could be a header is read as data, without a warning.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, takewhile, zip_longest

import networkx as nx
import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.cells import is_clock, is_missing, is_number, is_value
from netsim.readers.columns import Column, Doubt
from netsim.readers.units import has_unit, is_unit
from netsim.readers.vocabulary import NAMED, WORDS, is_known, is_worded, says, words_of

Row = list[str]
Line = tuple[int, Row]  # its number, and its cells
_JUDGED_ROWS = 50
_JUDGED_COLUMNS = 300
_MOSTLY = 0.7  # of a column's cells decide its kind
_NUMBER = re.compile(r"[-+−~<>]?[.,]?\d")
# A column may well be named `0`, `2024` or `1st`, but hardly `0.9` or `1O`.
_FRACTION_OR_TYPO = re.compile(r"[-+−~<>]?(\d*[.,]\d|\d+\D$)")
_CAMPBELL = "TOA5"  # opens the line that such a logger writes about itself
_MOST_DOUBTS = 3
_EITHER = ({"header": True}, {"header": False})


def trimmed(row: Row) -> Row:
    """The row without its trailing empty cells."""
    end = len(row)
    while end and not row[end - 1]:
        end -= 1
    return row[:end]


class _Data:
    """What a table's data look like, judged by the later half of its first rows."""

    def __init__(self, rows: list[Row], spaced: bool) -> None:
        body = rows[len(rows) // 2 :]
        self.spaced = spaced  # between spaces, a title falls into cells too
        self.width = Counter(map(len, body)).most_common(1)[0][0]
        self.typical = next(row for row in body if len(row) == self.width)
        self.clocks = len(list(takewhile(is_clock, self.typical[:2])))  # the columns of a leading timestamp
        self.numeric: set[int] = set()
        self._with_units: set[int] = set()
        columns = zip_longest(*body[:_JUDGED_ROWS], fillvalue="")
        for place, cells in enumerate(islice(columns, min(self.width, _JUDGED_COLUMNS))):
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
        cells = enumerate(row[:_JUDGED_COLUMNS])
        return {place for place, cell in cells if not is_missing(cell) and not self._is_value(place, cell)}

    def _names_in(self, row: Row) -> set[str]:
        return {row[place] for place in self._words(row) - self.numeric if re.search(r"\w", row[place])}

    def fits(self, row: Row) -> bool:
        """Whether the row has cells enough for a header or for data. An index or a timestamp may lack a name."""
        if row[0] == _CAMPBELL:
            return False
        if sum(map(bool, row)) == 1 < self.width:
            names_a_series = self.spaced and self.width == self.clocks + 1 and not is_known(row[0])
            return names_a_series or (self.width == 2 and (len(row) == 2 or is_clock(self.typical[1])))
        if self.spaced:
            return len(row) == self.width or (self.clocks > 0 and len(row) == self.width - 1)
        return len(row) >= self.width - 1

    def may_be_header(self, row: Row) -> bool:
        """Whether the row fits, and has text above numbers."""
        return self.fits(row) and not self.numeric.isdisjoint(self._words(row))

    def is_sound(self, row: Row) -> bool:
        """Whether the row is data with no bad cell."""
        if len(row) == 1 < self.width - 1 and not is_number(row[0]):
            return False  # a title, even if it starts with a date
        is_whole = len(row) >= self.width or any(map(is_value, row))
        return not self._words(row) or (self.fits(row) and is_whole and not self.may_be_header(row))

    def is_damaged(self, row: Row, header: Row) -> bool:
        """Whether a row under the header is data with a bad cell: it has a value, or a name that comes again."""
        has_value = (
            any(map(is_value, row)) and (self.fits(row) or not self.spaced) and not self.holds_units(row)
        )
        return has_value or not self._names.isdisjoint(self._names_in(row).difference(header))

    def holds_units(self, row: Row) -> bool:
        """Whether at least half of what the row has above the readings are units."""
        cells = [row[place] for place in self._words(row) & self.numeric if place >= self.clocks]
        names_a_role = is_known(row[0]) and not is_unit(row[0])  # as `time, A, B, C` does
        return bool(cells) and not names_a_role and sum(map(is_unit, cells)) >= len(cells) / 2

    def rank_as_header(self, row: Row) -> tuple[bool, ...]:
        """The signs of a row of names, the weightiest first."""
        if self.spaced:
            roles = [cell for cell in row if any(says(words_of(cell), role) == NAMED for role in WORDS)]
            return _may_be_names(row), not self.holds_units(row), len(roles) > len(row) / 2
        return (
            _may_be_names(row),
            len(row) >= self.width and all(row[1 : self.width]),
            not self.holds_units(row),
            any(map(is_known, row[:_JUDGED_COLUMNS])),
            len(row) == self.width,
            not any(map(is_value, row)),
            is_known(row[0]),
        )


class Heading:
    """The judgement of a table's first `lines`. A table that `is_plain` has its header first, and no titles.

    `stated` is the user's word on whether there is a header, and `option` is how they say that there is one.
    Among the lines, `place` is that of the header or None, and `start` that of the first row of data.
    """

    def __init__(
        self, lines: list[Line], spaced: bool, is_plain: bool, stated: bool | None, option: str
    ) -> None:
        self._lines = lines
        self._rows = [trimmed(row) or [""] for _, row in lines]
        self._data = _Data(_first_table(self._rows), spaced)
        self._stated = stated
        self._option = option
        self._joined = range(0)  # the places of the rows that make up the names
        self._written: Row = []  # the names, less those that the header leaves out
        self.doubts: list[str] = []
        self.is_commented = False
        self.place, self.start = (0, 1) if is_plain else self._text_above_numbers()
        self.first_sound_line = lines[min(self.start, len(lines) - 1)][0]
        if stated is False and self.place is not None:
            self.start = self.place
            self.place = None
        elif self.place is not None:
            self._written = self._joined_names(self.place)
        elif stated:
            last_title = self._rows[self.start - 1] if self.start else []
            title_fits = len(last_title) == self._data.width - self._data.clocks
            self._take(self.start - 1 if title_fits and not _may_be_names(self.sample[0]) else self.start)

    @property
    def sample(self) -> list[Row]:
        """The first rows below the header, as they are written."""
        return [row for _, row in self._lines[self.start :]]

    @property
    def names(self) -> Row | None:
        """The columns' names. A header may lack those of a timestamp split at its space, or of the rows' names."""
        first = self._lines[min(self.start, len(self._lines) - 1)][1]
        lacking = len(first) - len(self._written)
        if self._written and lacking == 1 and self._data.clocks == 2:
            return ["date", "time", *self._written[1:]]
        if self._written and 0 < lacking <= max(1, self._data.clocks) and first[-1]:
            return [""] * lacking + self._written
        return self._written or None

    def _take(self, place: int) -> None:
        self.place = place
        self.start = place + 1
        self.is_commented = False
        self._written = self._lines[place][1]

    def _text_above_numbers(self) -> tuple[int | None, int]:
        """The header is the best row above the first sound one. Damaged rows below it are data, and get refused."""
        data, rows = self._data, self._rows
        candidates: list[int] = []
        for start, row in enumerate(rows):
            has_dashes_for_units = start - 1 in candidates and "-" in row and not any(map(is_value, row))
            if data.is_sound(row) and not has_dashes_for_units:
                break
            if data.may_be_header(row):
                candidates.append(start)
        else:
            start = candidates[0] + 1 if candidates else 0
        candidates = [place for place in candidates if place < start]
        if not candidates:
            return None, start
        # Of equals the first is the header; but between spaces it is more often a title.
        best = rows[max(candidates[:: -1 if data.spaced else 1], key=lambda k: data.rank_as_header(rows[k]))]
        place = max(k for k in candidates if sorted(rows[k]) == sorted(best))  # the last order holds
        return place, next((k for k in range(place + 1, start) if data.is_damaged(rows[k], best)), start)

    def _joined_names(self, place: int) -> Row:
        """The header's names, joined with those rows of groups, such as ports, that tell more of them apart."""
        data, names, used = self._data, self._lines[place][1], [place]
        for other, (_, row) in enumerate(self._lines[: self.start]):
            if other == place or data.spaced or len(row) < len(names) or not data.may_be_header(trimmed(row)):
                continue
            own, groups = names[data.clocks :], row[data.clocks :]
            pairs = zip(_spread(groups), own) if other < place else zip(own, groups)
            joined = [" ".join(pair).strip() if name else "" for name, pair in zip(own, pairs)]
            is_top_group = other < place == min(used) and all(groups) and len(set(groups)) < len(groups)
            if is_top_group or len(set(joined)) > len(set(own)):
                names = [*names[: data.clocks], *joined]
                used.append(other)
        self._joined = range(min(used), max(used) + 1)
        return names

    def take_comment(self, names: Row) -> None:
        """Take the comment just above the rows for the header, as numpy.savetxt writes it, if it fits them."""
        if self._stated is False or not _may_be_names(names) or not len(names) == self._data.width > 1:
            return
        if self.place is not None:  # a header was stated, but that row may be the first of the data
            row = self._rows[self.place]
            is_data = any(map(_is_reading, row)) or (_names_roles(names, []) and not _names_roles(row, []))
            if not (self._stated and self._data.is_sound(row) and is_data):
                return
            self.start = self.place
            self.place = None
        self.is_commented = True
        self._written = names

    def prose(self) -> list[int]:
        """The places of the skipped rows that need no warning."""
        return [place for place in self._skipped() if not self._is_doubtful(place)]

    def warnings(self) -> list[str]:
        """A warning for every row that may have been misjudged."""
        doubtful = [self._shown(place) for place in self._skipped() if self._is_doubtful(place)]
        if not doubtful:
            return list(self.doubts)
        return [
            f"skipped {listing(doubtful, 3)} above the table. Mend any row of data or of names",
            *self.doubts,
        ]

    def _skipped(self) -> list[int]:
        return [place for place in range(self.start) if place != self.place and place not in self._joined]

    def _is_doubtful(self, place: int) -> bool:
        """Whether a skipped row could be data, or the true header."""
        data, row = self._data, self._rows[place]
        words = _words_of_any_separator(row)
        values = sum(map(is_value, row))
        if row[0] == _CAMPBELL or data.holds_units(row):
            return False
        if values > 1 or (values and len(row) > 2 and not data.spaced) or all(map(is_number, words)):
            return True
        kinds = zip(map(is_value, words), map(is_value, _words_of_any_separator(data.typical)))
        starts_as_data = any(map(is_value, words)) and all(own == usual for own, usual in kinds)
        if self.place is None:
            names_a_sensor = any(row[0] in cells for cells in self.sample)
            may_be_header = data.fits(row) or len(words) in (data.width, data.width - data.clocks)
            return starts_as_data or names_a_sensor or may_be_header
        if place > self.place:
            lacks_a_name = not row[0] and self._rows[self.place][0]  # as no sensor's row does
            return not lacks_a_name and (len(row) > 1 or not is_known(row[0]))
        is_prose = data.spaced and any(map(is_known, self._written)) and not starts_as_data
        header = self._rows[self.place]
        is_rival = len(row) == data.width or (data.fits(row) and data.holds_units(header))
        return is_rival and not is_prose and sorted(row) != sorted(header)

    def _shown(self, place: int) -> str:
        return f"line {self._lines[place][0]} ({listing(self._rows[place], 4)[:80]})"

    def _guess(self) -> int | None:
        """The place of a header that neither the user nor a familiar name vouches for."""
        return self.place if self._stated is None and not any(map(is_known, self._written)) else None

    def _doubt_header(self, place: int) -> None:
        mend = f"If it is data, mend it; if not, use {self._option}"
        self.doubts.append(f"{self._shown(place)} was taken for the header. {mend}")

    def _doubt_first_row(self, is_apart: bool = False) -> None:
        """Warn of a first row of data that `is_apart`, or has a familiar name and none that comes again."""
        first, *below = self._rows[self.start :]
        words = [cell for cell in first[:_JUDGED_COLUMNS] if not is_value(cell)]
        is_familiar = any(map(is_known, words)) and not _come_again(words, below)
        if (is_familiar or is_apart) and self.names is None and self._stated is None:
            self.doubts.append(
                f"{self._shown(self.start)} was read as data. If it holds names, use {self._option}"
            )

    # Headers further down

    def sieve(self) -> Callable[[str], bool]:
        """A quick test that any later header's line passes, and few lines of data do."""
        words = sorted((name.lower() for name in self._written if name and not is_value(name)), key=len)
        if words:
            longest, next_longest = words[-1], words[-2:][0]
            digits = set("0123456789").difference(name[:1] for name in self._written)  # that start no name
            return lambda line: (
                line[0] not in digits and (longest in line.lower() or next_longest in line.lower())
            )
        ids = set(self._written) - {""}
        if not ids:
            return lambda line: False
        others = [row for row in self.sample if set(row) - {""} != ids]
        whole = [row for row in others if not any(map(_is_reading, row[:_JUDGED_ROWS]))]
        if not others or any(not ids.isdisjoint(row) for row in whole):
            return lambda line: False  # readings would pass for them
        longest = max(ids, key=len)
        points = "".join(self._written).count(".")
        return lambda line: longest in line and line.count(".") <= points

    def order_under(self, number: int, cells: Row) -> list[int | None] | None:
        """If line `number` is a header too, where each column is in the rows below it. None if it is data."""
        names = [name.lower() for name in self._written]
        row = [cell.lower() for cell in cells]
        known = set(names).intersection(filter(None, row))
        if not known or (self.is_commented and len(trimmed(row)) != self._data.width):
            return None
        new = [cell for cell in row if cell and cell not in known]
        lacking = [name for name in names if name and name not in known]
        if len(new) > len(known) or (len(known) == 1 and lacking):
            return None
        if any(map(is_value, row)) and (new or lacking):  # ids are a header only if they are all there
            return None
        unnamed = len(self.names or names) - len(names)
        if trimmed(cells) == trimmed(self._written):
            return list(range(unnamed + len(names)))
        if any(names.count(name) > 1 or row.count(name) > 1 for name in known):
            raise InputError(f"line {number} is another header, and its names repeat. Split the file there.")
        if times := [
            name for name, cell in zip(names, self._data.typical) if name in lacking and is_clock(cell)
        ]:
            raise InputError(
                f"line {number} is another header, and it lacks '{times[0]}'. Name that column alike."
            )
        doubt = f"line {number} is another header, and the rows below it were read by its names"
        if lacking:
            doubt += f"; they lack {listing(lacking, 4)}"
        if new:
            doubt += f"; not read: {listing(new, 4)}"
        if doubt not in self.doubts and len(self.doubts) < _MOST_DOUBTS:
            self.doubts.append(doubt)
        places = {name: unnamed + place for place, name in enumerate(row) if name or place == 0}
        own = [places.get(name) if name or place == 0 else None for place, name in enumerate(names)]
        return [*range(unnamed), *own]

    # Logs

    def has_ids_on_top(self) -> bool:
        """Whether the first row is distinct whole numbers, above readings that are seldom whole or are unlike them."""
        sample = self.sample
        first = [cell for cell in sample[0] if cell]
        if self.names or self._stated is not None or len(sample) < 3:
            return False
        if not all(cell.isdecimal() for cell in first) or len(set(first)) < len(first):
            return False
        ids = np.array(first, float)
        columns = [cells for cells in islice(zip(*sample[:_JUDGED_ROWS]), 200) if cells[0]]
        wholes = [[float(cell) for cell in cells[1:] if cell.lstrip("-").isdecimal()] for cells in columns]
        chance = np.prod([(len(own) + 1) / len(cells) for own, cells in zip(wholes, columns)])
        count_up = (np.diff(ids) == 1).all()
        apart = all(
            own and max(min(own) - top, top - max(own)) > np.ptp(own) for top, own in zip(ids, wholes)
        )
        lack_a_time = self._data.clocks > 0 and not sample[0][0]
        if chance < 1e-3 or lack_a_time:
            return True
        if count_up and ((ids[0] <= 1 and len(ids) > 3) or (apart and len(ids) > 2)):
            return True
        if (chance < 0.05 and (np.diff(ids) > 0).all()) or (apart and len(ids) > 1 and len(sample) > 20):
            doubt = f"{self._shown(self.start)} may be sensor ids or readings"
            raise InputError(f"{doubt}. Settle it with --header or --no-header.")
        return False

    def check_log(self) -> None:
        """Warn of a header that holds readings, and of a first row that holds a column's name."""
        place = self._guess()
        if place is not None and (any(map(_is_reading, self._written)) or is_number(self._written[0])):
            self._doubt_header(place)
        self._doubt_first_row()

    # Sites

    def take_names_above_names(self, lines: Iterable[Line]) -> None:
        """Among names, a header shows by its words, and by their not coming again in `lines`, the whole table."""
        if self.place is not None or self._stated is not None:
            return
        for place, row in islice(enumerate(self._rows), self.start, self.start + 3):
            below = self._rows[place + 1 :]
            if len(row) < 2 or any(map(is_number, row)):
                continue
            if _come_again(row, below):
                return
            is_named = _names_roles(row, [cells for cells in below if set(cells) != set(row)])
            stands_out = len(row) == self._data.width and _lacks_their_digits(row, below)
            if (is_named or stands_out) and not _come_again(row, (cells for _, cells in lines)):
                self._take(place)
                if not is_named and self._guess() is not None:
                    self._doubt_header(place)
                return

    def check_first_link(self, links: list[Row], columns: Sequence[Column]) -> None:
        """Warn of a first row of words that is apart from all the other `links`, and ask if those hang together."""
        first, *below = links
        may_be_names = self.names is None and self._stated is None and not any(map(is_number, first))
        is_apart = may_be_names and len(below) > 1 and all(set(first).isdisjoint(row) for row in below)
        is_plain = is_apart and all(len(row) <= 2 for row in links) and not _has_digits(first)
        if is_plain and nx.is_connected(nx.Graph((row[0], row[-1]) for row in below)):
            doubt = f"{self._shown(self.start)} may be a header, or a link apart from all the others"
            raise Doubt(doubt, columns, _EITHER)
        self._doubt_first_row(is_apart and not _has_their_stems(first, below))

    def check_site(self, columns: Sequence[Column], ends: list[Column], measures: list[Column]) -> None:
        """One bad cell makes a row look like a header. Ask about one with a number where a measure's name belongs.

        Only warn of one that names a sensor: `node1, node2, rssi` may well be above links of node1 and node2.
        """
        if (place := self._guess()) is None:
            return
        for column in columns:
            opening = _NUMBER if column in measures else _FRACTION_OR_TYPO
            if column.kind == "number" and opening.match(column.title):
                doubt = f"{self._shown(place)} may be a header, or data with a cell that is no number"
                raise Doubt(doubt, columns, _EITHER)
        if any(one.title in other.distinct for one in ends for other in ends):
            self._doubt_header(place)

    def check_links(self, lines: list[Line], ends: list[Column]) -> None:
        """Warn of a link that may be a second header: its ends are words among numbers, or names of columns."""
        words = set()
        for end in ends:
            if end.kind == "number":
                words |= {cell for cell in end.distinct if cell[0].isalpha()}
            else:
                words |= {cell for cell in end.distinct if not _has_digits([cell]) and is_known(cell)}
        below_first = lines if self.names else lines[1:]
        suspects = (line for line in below_first if len(words.intersection(line[1])) > 1)
        if len(words) > 1 and (line := next(suspects, None)):
            self.doubts.append(
                f"line {line[0]} ({listing(line[1], 4)}) was read as a link. Remove any header"
            )


def _first_table(rows: list[Row]) -> list[Row]:
    """The rows above a second header: one that comes after data, and has mostly the names of a row above those."""
    names: set[str] = set()
    has_data = False
    for place, row in enumerate(rows):
        if any(map(is_value, row[:_JUDGED_COLUMNS])):
            has_data |= bool(names) and len(row) >= len(rows[place - 1]) - 1
        elif has_data and len(names.intersection(row)) > max(1, len(row) / 2):
            return rows[:place]
        elif not has_data:
            names.update(row)
    return rows


def has_matrix_names(rows: list[Row], width: int, first_column: Column) -> bool:
    """Whether the first of a square's rows holds names that are numbers."""
    top, side = rows[0], [row[0] for row in rows]
    # Any symmetric matrix mirrors its first row in its first column. Names there break the diagonal.
    mirrored = len(rows) > 1 and top[1:] == side[1:] and side[:1] != rows[1][1:2]
    mirrored |= not top[0] and sorted(top[1:]) == sorted(side[1:])
    is_extra = len(rows) == width + 1 or (mirrored and first_column.holds_names)
    return is_extra and len(set(top)) == len(top) and (not top[0] or len(rows) > 3)


def _spread(row: Row) -> Row:
    """The row with each cell repeated in the empty ones after it, which a merged cell spans."""
    spread: Row = []
    for cell in row:
        spread.append(cell or "".join(spread[-1:]))
    return spread


def _is_reading(cell: str) -> bool:
    """Whether the cell is a time or a fraction, which a column's name seldom is."""
    return is_clock(cell) or (is_number(cell) and not cell.isdecimal())


def _may_be_names(row: Row) -> bool:
    """Whether the row has no readings, or starts with a familiar name as `time, 0.5, 1.5` does."""
    return is_known(row[0]) or not any(map(_is_reading, row))


def _words_of_any_separator(row: Row) -> list[str]:
    return re.findall(r"[^\s,;|]+", " ".join(row[:_JUDGED_COLUMNS]))


def _come_again(names: Row, rows: Iterable[Row]) -> bool:
    """Whether any of the names is in one of the rows, other than in a repeat of them all."""
    own = set(names)
    return any(not own.isdisjoint(row) and own != set(row) for row in rows)


def _has_their_stems(row: Row, below: list[Row]) -> bool:
    """Whether the row starts with names like those below: `a b` among letters, `node1 node2` among other nodes."""

    def stems(rows: list[Row]) -> set[str]:
        return {re.sub(r"\d+", "", cell) if len(cell) > 1 else "" for cells in rows for cell in cells[:2]}

    return stems([row]) <= stems(below[:_JUDGED_ROWS])


def _names_roles(row: Row, below: list[Row]) -> bool:
    """Whether the row names a pair of ends or of coordinates, or one end among familiar names: `node, parent`."""

    def named(role: str) -> bool:
        return any(says(words, role) == NAMED or is_worded(words, role) for words in map(words_of, row))

    if row[:2] != ["u", "v"] and _has_their_stems(row, below):
        return False
    pairs = (("source", "target"), ("x", "y"), ("latitude", "longitude"))
    has_pair = any(named(one) and named(other) for one, other in pairs)
    is_tree = all(map(is_known, row)) and (named("source") or named("target"))
    return (has_pair or is_tree) and (bool(below) or len(row[0]) > 1)


def _has_digits(row: Row) -> bool:
    return bool(re.search(r"\d", "".join(row)))


def _lacks_their_digits(row: Row, below: list[Row]) -> bool:
    return len(below) > 1 and not _has_digits(row) and all(map(_has_digits, below[:200]))
