"""The top of a table: its titles, its header, and its first row of data."""

import re

from netsim.errors import listing
from netsim.readers.cells import is_number, is_value
from netsim.readers.headers.rows import (
    CAMPBELL,
    JUDGED_COLUMNS,
    Data,
    Line,
    Row,
    come_again,
    is_reading,
    may_be_names,
    names_roles,
    trimmed,
)
from netsim.readers.vocabulary import is_known


class Heading:
    """The judgement of a table's first `lines`. A table that `is_plain` has its header first, and no titles.

    `stated` is the user's word on whether there is a header, and `option` is how they say that there is one.
    Among the lines, `place` is that of the header or None, and `start` that of the first row of data.
    """

    def __init__(
        self, lines: list[Line], spaced: bool, is_plain: bool, stated: bool | None, option: str
    ) -> None:
        self._lines = lines
        self.rows = [trimmed(row) or [""] for _, row in lines]
        self.data = Data(_first_table(self.rows), spaced)
        self.stated = stated
        self._option = option
        self._joined = range(0)  # the places of the rows that make up the names
        self.written: Row = []  # the names, less those that the header leaves out
        self.ambiguities: list[str] = []  # warnings of rows that may have been misjudged
        self.is_commented = False  # whether the header is a comment
        self.place, self.start = (0, 1) if is_plain else self._text_above_numbers()
        self.first_sound_line = lines[min(self.start, len(lines) - 1)][0]
        if stated is False and self.place is not None:
            self.start = self.place
            self.place = None
        elif self.place is not None:
            self.written = self._joined_names(self.place)
        elif stated:
            self.take(self._stated_place())

    def _stated_place(self) -> int:
        """The place of a header that only the user sees: the first row, or the title above it if that is readings."""
        last_title = self.rows[self.start - 1] if self.start else []
        title_fits = len(last_title) == self.data.width - self.data.clocks
        if title_fits and not may_be_names(self.sample[0]):
            return self.start - 1
        return self.start

    @property
    def sample(self) -> list[Row]:
        """The first rows below the header, as they are written."""
        return [row for _, row in self._lines[self.start :]]

    @property
    def names(self) -> Row | None:
        """The columns' names, or None. A header may lack those of a timestamp split at its space, or of an index."""
        if not self.written:
            return None
        first = self._lines[min(self.start, len(self._lines) - 1)][1]
        lacking = len(first) - len(self.written)
        if lacking == 1 and self.data.clocks == 2:
            return ["date", "time", *self.written[1:]]
        if 0 < lacking <= max(1, self.data.clocks) and first[-1]:
            return [""] * lacking + self.written
        return self.written

    def take(self, place: int) -> None:
        """Make the row at `place` the header."""
        self.place = place
        self.start = place + 1
        self.is_commented = False
        self.written = self._lines[place][1]

    def _text_above_numbers(self) -> tuple[int | None, int]:
        """The places of the header and of the first row of data.

        The header is the best row above the first sound one. Damaged rows below it are data, and get refused.
        """
        candidates, first_sound = self._candidates()
        if not candidates:
            return None, first_sound
        # Of equals the first is the header; but between spaces it is more often a title.
        preferred = candidates[::-1] if self.data.spaced else candidates
        best = max((self.rows[place] for place in preferred), key=self.data.rank_as_header)
        # If its names come again in another order, the last order holds.
        header = max(place for place in candidates if sorted(self.rows[place]) == sorted(best))
        for place in range(header + 1, first_sound):
            if self.data.is_damaged(self.rows[place], best):
                return header, place
        return header, first_sound

    def _candidates(self) -> tuple[list[int], int]:
        """The places of the rows that may be the header, and that of the first sound row, which is below them."""
        candidates: list[int] = []
        for place, row in enumerate(self.rows):
            has_dashes_for_units = place - 1 in candidates and "-" in row and not any(map(is_value, row))
            if self.data.is_sound(row) and not has_dashes_for_units:
                return candidates, place
            if self.data.may_be_header(row):
                candidates.append(place)
        if not candidates:
            return [], 0
        return candidates[:1], candidates[0] + 1  # no row is sound, so all below the first are damaged

    def _joined_names(self, place: int) -> Row:
        """The header's names, joined with those rows of groups, such as ports, that tell more of them apart."""
        data = self.data
        names = self._lines[place][1]
        used = [place]
        for other, (_, row) in enumerate(self._lines[: self.start]):
            if other == place or data.spaced or len(row) < len(names) or not data.may_be_header(trimmed(row)):
                continue
            own = names[data.clocks :]
            groups = row[data.clocks :]
            pairs = zip(_spread(groups), own) if other < place else zip(own, groups)
            joined = [" ".join(pair).strip() if name else "" for name, pair in zip(own, pairs)]
            is_above_all = other < place and place == min(used)
            is_top_group = is_above_all and all(groups) and len(set(groups)) < len(groups)
            if is_top_group or len(set(joined)) > len(set(own)):
                names = [*names[: data.clocks], *joined]
                used.append(other)
        self._joined = range(min(used), max(used) + 1)
        return names

    def take_comment(self, names: Row) -> None:
        """Take the comment just above the rows for the header, as numpy.savetxt writes it, if it fits them."""
        fits = len(names) == self.data.width and self.data.width > 1
        if self.stated is False or not fits or not may_be_names(names):
            return
        if self.place is not None:  # a header was stated, but that row may be the first of the data
            row = self.rows[self.place]
            is_data = any(map(is_reading, row)) or (names_roles(names, []) and not names_roles(row, []))
            if not (self.stated and self.data.is_sound(row) and is_data):
                return
            self.start = self.place
            self.place = None
        self.is_commented = True
        self.written = names

    def prose(self) -> list[int]:
        """Return the places of the skipped rows that need no warning."""
        return [place for place in self._skipped() if not self._is_ambiguous(place)]

    def warnings(self) -> list[str]:
        """Return a warning for every row that may have been misjudged."""
        ambiguous = [self.shown(place) for place in self._skipped() if self._is_ambiguous(place)]
        if not ambiguous:
            return list(self.ambiguities)
        return [
            f"skipped {listing(ambiguous, 3)} above the table. Mend any row of data or of names",
            *self.ambiguities,
        ]

    def _skipped(self) -> list[int]:
        return [place for place in range(self.start) if place != self.place and place not in self._joined]

    def _is_ambiguous(self, place: int) -> bool:
        """Whether a skipped row could be data, or the true header."""
        row = self.rows[place]
        if row[0] == CAMPBELL or self.data.holds_units(row):
            return False
        if self._has_values_of_a_row(row):
            return True
        if self.place is None:
            return self._may_open_the_table(row)
        header = self.rows[self.place]
        if place > self.place:
            lacks_a_name = not row[0] and header[0]  # as no sensor's row does
            return not lacks_a_name and (len(row) > 1 or not is_known(row[0]))
        return self._rivals_header(row, header)

    def _has_values_of_a_row(self, row: Row) -> bool:
        """Whether it has more values than a title would."""
        values = sum(map(is_value, row))
        has_one_among_cells = values == 1 and len(row) > 2 and not self.data.spaced
        return values > 1 or has_one_among_cells or all(map(is_number, _words_of_any_separator(row)))

    def _starts_as_data(self, row: Row) -> bool:
        """Whether it has values where a typical row has, as far as both go, whatever its separator."""
        own = list(map(is_value, _words_of_any_separator(row)))
        usual = map(is_value, _words_of_any_separator(self.data.typical))
        return any(own) and all(one == other for one, other in zip(own, usual))

    def _may_open_the_table(self, row: Row) -> bool:
        """Whether a row above a table without a header could be its header, or its first row."""
        data = self.data
        words = len(_words_of_any_separator(row))
        may_be_header = data.fits(row) or words in (data.width, data.width - data.clocks)
        names_a_sensor = any(row[0] in cells for cells in self.sample)
        return may_be_header or names_a_sensor or self._starts_as_data(row)

    def _rivals_header(self, row: Row, header: Row) -> bool:
        """Whether a row above the header could be the true one."""
        data = self.data
        is_prose = data.spaced and any(map(is_known, self.written)) and not self._starts_as_data(row)
        if is_prose or sorted(row) == sorted(header):
            return False
        return len(row) == data.width or (data.fits(row) and data.holds_units(header))

    def shown(self, place: int) -> str:
        """Return the row's line number and first cells, for a message."""
        return f"line {self._lines[place][0]} ({listing(self.rows[place], 4)[:80]})"

    def guess(self) -> int | None:
        """Return the place of the header if neither the user nor a familiar name vouches for it, and otherwise None."""
        return self.place if self.stated is None and not any(map(is_known, self.written)) else None

    def warn_of_header(self, place: int) -> None:
        """Warn that the row at `place` was taken for the header."""
        mend = f"If it is data, mend it; if not, use {self._option}"
        self.ambiguities.append(f"{self.shown(place)} was taken for the header. {mend}")

    def warn_of_first_row(self, is_apart: bool = False) -> None:
        """Warn of a first row of data that `is_apart`, or has a familiar name and none that comes again."""
        first, *below = self.rows[self.start :]
        words = [cell for cell in first[:JUDGED_COLUMNS] if not is_value(cell)]
        is_familiar = any(map(is_known, words)) and not come_again(words, below)
        if (is_familiar or is_apart) and self.names is None and self.stated is None:
            self.ambiguities.append(
                f"{self.shown(self.start)} was read as data. If it holds names, use {self._option}"
            )


def _first_table(rows: list[Row]) -> list[Row]:
    """The rows above a second header: one that comes after data, and has mostly the names of a row above those."""
    names: set[str] = set()
    has_data = False
    for place, row in enumerate(rows):
        if any(map(is_value, row[:JUDGED_COLUMNS])):
            has_data |= bool(names) and len(row) >= len(rows[place - 1]) - 1
        elif has_data and len(names.intersection(row)) > max(1, len(row) / 2):
            return rows[:place]
        elif not has_data:
            names.update(row)
    return rows


def _spread(row: Row) -> Row:
    """The row with each cell repeated in the empty ones after it, which a merged cell spans."""
    spread: Row = []
    for cell in row:
        spread.append(spread[-1] if spread and not cell else cell)
    return spread


def _words_of_any_separator(row: Row) -> list[str]:
    return re.findall(r"[^\s,;|]+", " ".join(row[:JUDGED_COLUMNS]))
