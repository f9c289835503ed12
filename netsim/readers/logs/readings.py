"""A log's cells as readings."""

import math
import re
from collections.abc import Sequence

from netsim.readers.cells import MISSING, Numbers
from netsim.readers.units import factor, quantity

_MARKERS = re.compile(
    r"logged|unavailable|unknown|off ?line|no ?data|missing|invalid|bad( input)?|time(d )?out"
    r"|(over|under|out of) ?range|not (available|connected)|disconnected|[-*#]+"
)


def may_be_marker(cell: str) -> bool:
    """With a digit it is more likely a reading gone wrong, which must not vanish."""
    return len(cell) <= 40 and not re.search(r"\d", cell)


def is_known_marker(cell: str) -> bool:
    return bool(_MARKERS.fullmatch(cell.lower().replace("_", " ")))


class Readings:
    """`missing` holds further marks for no reading."""

    def __init__(self, numbers: Numbers, missing: Sequence[str]) -> None:
        self._numbers, self._words = numbers, MISSING | {word.strip().lower() for word in missing}
        parsed = [*map(numbers.parse, missing), *map(Numbers().parse, missing)]
        self.codes = [code for code in parsed if code is not None]

    def of(self, cell: str, unit: str | None) -> float | None:
        """In its column's `unit`. NaN for a missing reading, and None for a cell that is neither that nor a number."""
        if cell.strip().lower() in self._words:
            return math.nan
        value = self._numbers.parse(cell.removesuffix("%"))
        if value is None and unit and (found := quantity(cell)):
            number, scale = self._numbers.parse(found[0]), factor(found[1], unit)
            value = None if number is None or scale is None else number * scale
        return math.nan if value in self.codes else value
