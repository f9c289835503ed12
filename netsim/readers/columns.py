"""A table's columns, each known by the words in its name and by its content. Sites and logs get their roles so."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from netsim.errors import InputError, listing, suggest
from netsim.readers.cells import Numbers, is_clock, is_missing, is_number
from netsim.readers.units import SITE_UNITS, has_unit, quantity
from netsim.readers.vocabulary import says, words_of
from netsim.world.topology import plain_name

_JUDGED = 400  # cells, for a column's kind
_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}|\w\w([:-])\w\w(\2\w\w){4,}")  # IP or MAC, which pass for dates
_SHOWN = 30  # columns, in a message
MOST_OFFERS = 6  # lines to paste, in a message
_NUMERIC = 0.3  # of its cells make a column one of numbers, whatever stands between them
_EVEN = 0.9  # of its steps are the usual one, in a column that counts evenly


def _kind(cell: str) -> str:
    if _ADDRESS.fullmatch(cell):
        return "text"
    if is_number(cell) or has_unit(cell):
        return "number"
    return "clock" if is_clock(cell) else "text"


class Column:
    """One column of a table. `place` counts from 0, and `cells` are those that hold something.

    `title` is what the header calls it. `name` is the same, or its number from 1 if it has no title.
    """

    def __init__(self, place: int, title: str, cells: Iterable[str], numbers: Numbers) -> None:
        self.place = place
        self.title = plain_name(title)
        self._numbers = numbers
        self.name = self.title or str(place + 1)
        self.cells = [cell for cell in cells if not is_missing(cell)]
        self.words = words_of(title)

    def says(self, role: str) -> int:
        """Return how strongly its name speaks for the role: NAMED, MENTIONED or 0.

        A unit at the name's end is ignored.
        """
        return says(self.words[:-1] if self._worded_unit else self.words, role)

    @property
    def _worded_unit(self) -> str | None:
        return self.words[-1] if len(self.words) > 1 and self.words[-1] in SITE_UNITS else None

    @cached_property
    def unit(self) -> str | None:
        """The unit in its name, in lower case, or None."""
        title = unicodedata.normalize("NFKC", self.title).lower()
        if "%" in title:
            return "%"
        if bracketed := re.search(r"[(\[](?:in )?(.*?)[)\]]", title):
            return bracketed[1].strip()
        return "°" if "°" in title else self._worded_unit

    @cached_property
    def cell_unit(self) -> str | None:
        """The commonest unit in its cells, or None."""
        units = Counter(found[1] for cell in self.cells[:_JUDGED] if (found := quantity(cell)))
        return units.most_common(1)[0][0] if units else None

    @cached_property
    def kind(self) -> str:
        """What it holds: `number`, `clock` or `text`. One with no cells may yet hold numbers."""
        kinds = Counter(map(_kind, self.cells[:_JUDGED]))
        return "number" if kinds["number"] >= _NUMERIC * kinds.total() else kinds.most_common(1)[0][0]

    @cached_property
    def distinct(self) -> frozenset[str]:
        """Its different cells, as they are written."""
        return frozenset(self.cells)

    @cached_property
    def values(self) -> np.ndarray:
        """The number in each of `cells`, or NaN for one that is no plain number."""
        known = {cell: self._numbers.parse(cell) for cell in self.distinct}
        return np.array([known[cell] for cell in self.cells], dtype=float)

    @cached_property
    def holds_names(self) -> bool:
        """Whether its cells could name sensors: they are text, or whole numbers without a unit."""
        if self.kind != "number":
            return self.kind == "text"
        return bool(self.cells) and self.cell_unit is None and not (self.values % 1 > 0).any()

    def counts_up(self, evenly: bool, fewest: int = 5) -> bool:
        """Return whether its values rise and never fall over `fewest` steps or more; if `evenly`, mostly alike."""
        steps = np.diff(self.values)
        if len(steps) < fewest or not (steps >= 0).all() or not steps.any():
            return False
        if not evenly:
            return True
        usual = np.median(steps)
        return bool(usual > 0 and np.isclose(steps, usual, rtol=1e-3).mean() > _EVEN)


def columns_of(
    header: Sequence[str] | None, rows: Sequence[Sequence[str]], width: int, numbers: Numbers
) -> list[Column]:
    """Return the `width` columns of these rows. A row or the header may be shorter."""
    titles = [*(header or []), *[""] * width]
    return [Column(c, titles[c], (row[c] for row in rows if c < len(row)), numbers) for c in range(width)]


def find(columns: Sequence[Column], name: str | int, option: str) -> Column:
    """Return the column of this name, in any case, or of this number from 1. A refusal names the `option`."""
    text = plain_name(str(name))
    if isinstance(name, str):
        exact = [column for column in columns if column.name == text]
        in_any_case = [column for column in columns if column.name.lower() == text.lower()]
        if named := exact or in_any_case:
            return named[0]
    if text.isdecimal() and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    raise InputError(f"{option}: there is no column '{name}'. {suggest(name, [one.name for one in columns])}")


class Ambiguity(InputError):
    """A site that can be read in several ways. Each of `choices` has the keys of one, and is yet to be tried."""

    def __init__(self, text: str, columns: Sequence[Column], choices: Sequence[Mapping[str, Any]]) -> None:
        super().__init__(text)
        self.columns = columns
        self.choices = choices


def unsettled(ambiguity: str, columns: Sequence[Column], lines: Sequence[str]) -> InputError:
    """Return a refusal that states the `ambiguity`, shows the columns, and offers `lines` to paste."""
    parts = [f"{ambiguity}. The columns are:" if columns else f"{ambiguity}."]
    for one in columns[:_SHOWN]:
        cells = listing(cell[:24] for cell in one.cells[:3])
        parts.append(f"  {one.place + 1}. {one.title or '(no name)'}: {cells or 'empty'}")
    if len(columns) > _SHOWN:
        parts.append(f"  and {len(columns) - _SHOWN:,} more")
    if lines:
        parts.append(
            "Settle it with one of these:" if len(lines) > 1 else "If this is right, settle it with:"
        )
    return InputError("\n".join([*parts, *(f"  {line}" for line in lines[:MOST_OFFERS])]))
