"""What is particular to a log's header: it may be ids above readings."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from netsim.errors import InputError
from netsim.readers.cells import is_number
from netsim.readers.headers.rows import JUDGED_ROWS, Row, is_reading
from netsim.readers.headers.top import Heading

_JUDGED_COLUMNS = 200
# Chances that a row of readings is all whole numbers:
_NEGLIGIBLE = 1e-3  # below which such a row is a header
_UNLIKELY = 0.05  # below which the user is asked, if the numbers also rise
_MANY_ROWS = 20  # more than these seldom leave one row far from all the others


def has_ids_on_top(heading: Heading) -> bool:
    """Return whether the first row is distinct whole numbers, above readings that are seldom whole or are unlike them.

    It refuses a row that may well be either.
    """
    sample = heading.sample
    first = [cell for cell in sample[0] if cell]
    if heading.names or heading.stated is not None or len(sample) < 3 or not _are_ids(first):
        return False
    ids = np.array(first, float)
    chance, are_apart = _beside_readings(ids, sample[:JUDGED_ROWS])
    lacks_its_time = heading.data.clocks > 0 and not sample[0][0]
    if chance < _NEGLIGIBLE or lacks_its_time or _number_the_columns(ids, are_apart):
        return True
    rise_unlike_readings = chance < _UNLIKELY and (np.diff(ids) > 0).all()
    stand_out = are_apart and len(ids) > 1 and len(sample) > _MANY_ROWS
    if rise_unlike_readings or stand_out:
        raise InputError(
            f"{heading.shown(heading.start)} may be sensor ids or readings. Settle it with --header or --no-header."
        )
    return False


def _beside_readings(ids: np.ndarray, rows: list[Row]) -> tuple[float, bool]:
    """The chance that a row is all whole numbers, as the first is, and whether its `ids` lie apart from the others."""
    columns = [cells for cells in islice(zip(*rows), _JUDGED_COLUMNS) if cells[0]]
    wholes = [_whole_numbers(cells[1:]) for cells in columns]
    chance = float(np.prod([(len(own) + 1) / len(rows) for own in wholes]))
    return chance, all(map(_is_apart, ids, wholes))


def _are_ids(cells: Sequence[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def _whole_numbers(cells: Sequence[str]) -> list[float]:
    return [float(cell) for cell in cells if cell.lstrip("-").isdecimal()]


def _is_apart(top: float, below: list[float]) -> bool:
    """Whether a number is further from those below it than they are from each other."""
    if not below:
        return False
    return max(min(below) - top, top - max(below)) > max(below) - min(below)


def _number_the_columns(ids: np.ndarray, are_apart: bool) -> bool:
    """Whether they count up by one: four or more from 0 or 1, or three or more that `are_apart` from the readings."""
    if not (np.diff(ids) == 1).all():
        return False
    return (ids[0] <= 1 and len(ids) >= 4) or (are_apart and len(ids) >= 3)


def check_log(heading: Heading) -> None:
    """Warn of a header that holds readings, and of a first row that holds a column's name."""
    place = heading.guess()
    if place is not None and (any(map(is_reading, heading.written)) or is_number(heading.written[0])):
        heading.warn_of_header(place)
    heading.warn_of_first_row()
