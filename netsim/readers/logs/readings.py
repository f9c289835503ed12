"""A log's cells as readings."""

import math
import re
from collections.abc import Sequence

import numpy as np

from netsim.readers.cells import MISSING, Numbers
from netsim.readers.columns import Column
from netsim.readers.units import factor, quantity

_MARKERS = re.compile(
    r"logged|unavailable|unknown|off ?line|no ?data|missing|invalid|bad( input)?|time(d )?out"
    r"|(over|under|out of) ?range|not (available|connected)|disconnected|[-*#]+"
)
_MULTIPLES = {"k": 1e3, "K": 1e3, "Mil": 1e6, "Bil": 1e9}  # as dashboards shorten large numbers
_LONGEST_MARKER = 40  # characters


def unit_of(column: Column) -> str | None:
    """Return the unit in the column's cells. Beside plain numbers, K is a thousand if that brings it nearer to them."""
    if column.cell_unit not in _MULTIPLES:
        return column.cell_unit
    plain = np.abs(column.values[~np.isnan(column.values)])
    shortened = [float(re.sub(r"[.,].*|\D", "", cell) or 0) for cell in column.cells if quantity(cell)]
    is_multiple = len(plain) and plain.max() > np.sqrt(1e3) * min(shortened)
    return None if is_multiple else column.cell_unit


def may_be_marker(cell: str) -> bool:
    """Return whether a word may mark a missing reading.

    With a digit it is likelier a reading gone wrong, which must show.
    """
    return len(cell) <= _LONGEST_MARKER and not re.search(r"\d", cell)


def is_known_marker(cell: str) -> bool:
    """Return whether the cell is one of the words that loggers write for no reading, such as `offline`."""
    return bool(_MARKERS.fullmatch(cell.lower().replace("_", " ")))


class Readings:
    """Turns cells into readings. `missing` holds further marks for none, and `codes` the numbers among those."""

    def __init__(self, numbers: Numbers, missing: Sequence[str]) -> None:
        self._numbers = numbers
        self._words = MISSING | {word.strip().lower() for word in missing}
        parsed = [*map(numbers.parse, missing), *map(Numbers().parse, missing)]
        self.codes = [code for code in parsed if code is not None]

    def of(self, cell: str, unit: str | None) -> float | None:
        """Return the cell's reading in its column's `unit`; NaN if it is missing, and None if it is no number."""
        if cell.strip().lower() in self._words:
            return math.nan
        value = self._numbers.parse(cell.removesuffix("%"))
        if value is None and (found := quantity(cell)):
            number = self._numbers.parse(found[0])
            scale = factor(found[1], unit) if unit else _MULTIPLES.get(found[1])
            value = None if number is None or scale is None else number * scale
        elif unit in _MULTIPLES:
            return None  # it may be a thousand times less than the others, or not
        return math.nan if value in self.codes else value
