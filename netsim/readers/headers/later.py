"""Headers further down a table, which may put its columns in another order."""

import re
from collections.abc import Callable
from typing import NamedTuple

from netsim.errors import InputError, listing
from netsim.readers.cells import is_clock, is_value
from netsim.readers.headers.rows import JUDGED_ROWS, Row, is_reading, trimmed
from netsim.readers.headers.top import Heading

_MOST_AMBIGUITIES = 3  # that are warned of
_SIEVED_IDS = 6  # at the start of a line, which is enough to tell it from readings


class _Overlap(NamedTuple):
    """How a row's cells compare with the header's names."""

    shared: set[str]
    new: list[str]  # only in the row
    lacking: list[str]  # only in the header


def sieve(heading: Heading) -> Callable[[str], object] | None:
    """Return a quick test that any later header's line passes, and few lines of data do. None if no line can be one."""
    words = sorted((name.lower() for name in heading.written if name and not is_value(name)), key=len)
    if not words:
        return _sieve_of_ids(heading)
    longest = words[-1]
    next_longest = words[-2] if len(words) > 1 else longest
    digits = set("0123456789").difference(name[:1] for name in heading.written)  # that start no name
    return lambda line: line[0] not in digits and (longest in line.lower() or next_longest in line.lower())


def _sieve_of_ids(heading: Heading) -> Callable[[str], object] | None:
    """The sieve for a header of numbers, or None if rows of whole readings would pass it."""
    ids = set(heading.written) - {""}
    others = [row for row in heading.sample if set(row) - {""} != ids]
    whole = [row for row in others if not any(map(is_reading, row[:JUDGED_ROWS]))]
    if not ids or not others or any(not ids.isdisjoint(row) for row in whole):
        return None
    any_id = "|".join(map(re.escape, ids))
    return re.compile(rf"(?:\D*(?:{any_id})(?!\d)){{{min(len(ids), _SIEVED_IDS)}}}", re.IGNORECASE).match


def order_under(heading: Heading, number: int, cells: Row) -> list[int | None] | None:
    """Return where each column is in the rows below line `number`, if that is a header too. None if it is data."""
    if heading.is_commented and len(trimmed(cells)) != heading.data.width:
        return None
    names = [name.lower() for name in heading.written]
    row = [cell.lower() for cell in cells]
    overlap = _overlap(names, row)
    if not _is_header(row, overlap):
        return None
    unnamed = len(heading.names or names) - len(names)  # the first columns, which the header leaves out
    if trimmed(cells) == trimmed(heading.written):
        return list(range(unnamed + len(names)))
    if any(names.count(name) > 1 or row.count(name) > 1 for name in overlap.shared):
        raise InputError(f"line {number} is another header, and its names repeat. Split the file there.")
    for name, cell in zip(names, heading.data.typical):
        if name in overlap.lacking and is_clock(cell):
            raise InputError(
                f"line {number} is another header, and it lacks '{name}'. Name that column alike."
            )
    _warn(heading, number, overlap)
    return [*range(unnamed), *_places(names, row, unnamed)]


def _overlap(names: Row, row: Row) -> _Overlap:
    shared = set(names).intersection(row) - {""}
    new = [cell for cell in row if cell and cell not in shared]
    lacking = [name for name in names if name and name not in shared]
    return _Overlap(shared, new, lacking)


def _is_header(row: Row, overlap: _Overlap) -> bool:
    """Whether the row has all the header's names and no others, or enough of them and no values."""
    shared, new, lacking = overlap
    if not shared or len(new) > len(shared) or (len(shared) == 1 and lacking):
        return False
    is_complete = not new and not lacking
    return is_complete or not any(map(is_value, row))


def _places(names: Row, row: Row, first: int) -> list[int | None]:
    """The place of each name in the row, counted from `first`. An empty name is matched only at the start of both."""
    places = {name: first + place for place, name in enumerate(row) if name or place == 0}
    return [places.get(name) if name or place == 0 else None for place, name in enumerate(names)]


def _warn(heading: Heading, number: int, overlap: _Overlap) -> None:
    warning = f"line {number} is another header, and the rows below it were read by its names"
    if overlap.lacking:
        warning += f"; they lack {listing(overlap.lacking, 4)}"
    if overlap.new:
        warning += f"; not read: {listing(overlap.new, 4)}"
    if warning not in heading.ambiguities and len(heading.ambiguities) < _MOST_AMBIGUITIES:
        heading.ambiguities.append(warning)
