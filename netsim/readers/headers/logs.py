"""What is particular to a log's header: it may be ids above readings."""

from itertools import islice

import numpy as np

from netsim.errors import InputError
from netsim.readers.cells import is_number
from netsim.readers.headers.rows import JUDGED_ROWS, is_reading
from netsim.readers.headers.top import Heading


def has_ids_on_top(heading: Heading) -> bool:
    """Whether the first row is distinct whole numbers, above readings that are seldom whole or are unlike them."""
    sample = heading.sample
    first = [cell for cell in sample[0] if cell]
    if heading.names or heading.stated is not None or len(sample) < 3:
        return False
    if not all(cell.isdecimal() for cell in first) or len(set(first)) < len(first):
        return False
    ids = np.array(first, float)
    columns = [cells for cells in islice(zip(*sample[:JUDGED_ROWS]), 200) if cells[0]]
    wholes = [[float(cell) for cell in cells[1:] if cell.lstrip("-").isdecimal()] for cells in columns]
    chance = np.prod([(len(own) + 1) / len(cells) for own, cells in zip(wholes, columns)])
    count_up = (np.diff(ids) == 1).all()
    apart = all(own and max(min(own) - top, top - max(own)) > np.ptp(own) for top, own in zip(ids, wholes))
    lack_a_time = heading.data.clocks > 0 and not sample[0][0]
    if chance < 1e-3 or lack_a_time:
        return True
    if count_up and ((ids[0] <= 1 and len(ids) > 3) or (apart and len(ids) > 2)):
        return True
    if (chance < 0.05 and (np.diff(ids) > 0).all()) or (apart and len(ids) > 1 and len(sample) > 20):
        doubt = f"{heading.shown(heading.start)} may be sensor ids or readings"
        raise InputError(f"{doubt}. Settle it with --header or --no-header.")
    return False


def check_log(heading: Heading) -> None:
    """Warn of a header that holds readings, and of a first row that holds a column's name."""
    place = heading.guess()
    if place is not None and (any(map(is_reading, heading.written)) or is_number(heading.written[0])):
        heading.doubt_header(place)
    heading.doubt_first_row()
