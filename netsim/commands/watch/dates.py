"""The stamps of a live log, where the replay's rows may have been too few to show the order of its dates."""

import math
from typing import Any

import numpy as np

from netsim.readers.cells import Numbers
from netsim.readers.logs.clock import parse_times
from netsim.readers.logs.log import Spelling
from netsim.readers.logs.stamps import DAY, seconds_by_order

_SOON = 7 * DAY  # a date this near the first under one order alone shows that order


class Dates:
    """Reads stamps. Until their order shows, each is read in the one that puts it nearest to the stream's first."""

    def __init__(self, spelling: Spelling) -> None:
        self._spelling = spelling
        self._order = spelling.date_order
        self._first: dict[str, float] = {}  # the first stamp's seconds, by order

    def seconds(self, time: str | None) -> float:
        """Return the stamp in seconds, on one scale with all the others, or NaN if it cannot be read."""
        if time is None:
            return math.nan
        by_order = seconds_by_order(time, self._spelling.decimal, self._order)
        self._first = self._first or by_order
        distances = {
            order: abs(by_order[order] - first) for order, first in self._first.items() if order in by_order
        }
        if not distances:
            return math.nan
        order = min(distances, key=distances.__getitem__)
        near = [one for one, distance in distances.items() if distance < _SOON]
        if len(self._first) > 1 and near == [order]:
            self._order = order
        origin = next(iter(self._first.values()))  # of the scale, whichever order proves right
        return by_order[order] + (origin - self._first[order])

    def shown(self, time: str | None) -> Any:
        """Return the stamp as a replay reports it."""
        spelling = self._spelling
        numbers = Numbers(spelling.decimal)
        if time is None or not seconds_by_order(time, spelling.decimal, spelling.date_order):
            return time
        if numbers.parse(time) is None and (spelling.date_order is None or spelling.as_written):
            return time
        return parse_times(np.array([time], object), np.ones(1), numbers, spelling.date_order).shown(0)

    def state(self) -> list[Any]:
        """Return all that it remembers."""
        return [self._order, self._first]

    def resume(self, state: list[Any]) -> None:
        """Go on from what `state` returned."""
        self._order, self._first = state
