"""Headers further down a table, which may put its columns in another order."""

import re
from collections.abc import Callable

from netsim.errors import InputError, listing
from netsim.readers.cells import is_clock, is_value
from netsim.readers.headers.rows import JUDGED_ROWS, Row, is_reading, trimmed
from netsim.readers.headers.top import Heading

_MOST_DOUBTS = 3
_SIEVED_IDS = 6  # at the start of a line, which is enough to tell it from readings


def sieve(heading: Heading) -> Callable[[str], object] | None:
    """A quick test that any later header's line passes, and few lines of data do. None if no line can be one."""
    words = sorted((name.lower() for name in heading.written if name and not is_value(name)), key=len)
    if words:
        longest, next_longest = words[-1], words[-2:][0]
        digits = set("0123456789").difference(name[:1] for name in heading.written)  # that start no name
        return lambda line: (
            line[0] not in digits and (longest in line.lower() or next_longest in line.lower())
        )
    ids = set(heading.written) - {""}
    others = [row for row in heading.sample if set(row) - {""} != ids]
    whole = [row for row in others if not any(map(is_reading, row[:JUDGED_ROWS]))]
    if not ids or not others or any(not ids.isdisjoint(row) for row in whole):
        return None  # readings would pass for them
    any_id = "|".join(map(re.escape, ids))
    return re.compile(rf"(?:\D*(?:{any_id})(?!\d)){{{min(len(ids), _SIEVED_IDS)}}}", re.IGNORECASE).match


def order_under(heading: Heading, number: int, cells: Row) -> list[int | None] | None:
    """If line `number` is a header too, where each column is in the rows below it. None if it is data."""
    names = [name.lower() for name in heading.written]
    row = [cell.lower() for cell in cells]
    known = set(names).intersection(filter(None, row))
    if not known or (heading.is_commented and len(trimmed(row)) != heading.data.width):
        return None
    new = [cell for cell in row if cell and cell not in known]
    lacking = [name for name in names if name and name not in known]
    if len(new) > len(known) or (len(known) == 1 and lacking):
        return None
    if any(map(is_value, row)) and (new or lacking):  # ids are a header only if they are all there
        return None
    unnamed = len(heading.names or names) - len(names)
    if trimmed(cells) == trimmed(heading.written):
        return list(range(unnamed + len(names)))
    if any(names.count(name) > 1 or row.count(name) > 1 for name in known):
        raise InputError(f"line {number} is another header, and its names repeat. Split the file there.")
    if times := [
        name for name, cell in zip(names, heading.data.typical) if name in lacking and is_clock(cell)
    ]:
        raise InputError(
            f"line {number} is another header, and it lacks '{times[0]}'. Name that column alike."
        )
    doubt = f"line {number} is another header, and the rows below it were read by its names"
    if lacking:
        doubt += f"; they lack {listing(lacking, 4)}"
    if new:
        doubt += f"; not read: {listing(new, 4)}"
    if doubt not in heading.doubts and len(heading.doubts) < _MOST_DOUBTS:
        heading.doubts.append(doubt)
    places = {name: unnamed + place for place, name in enumerate(row) if name or place == 0}
    own = [places.get(name) if name or place == 0 else None for place, name in enumerate(names)]
    return [*range(unnamed), *own]
