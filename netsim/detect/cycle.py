"""A place in a family's visiting order."""

from collections.abc import Iterator

from netsim.detect.family import Family
from netsim.world.topology import Unit


class Cycle:
    """The units over and over. It keeps no copy of them, and is saved as one number."""

    def __init__(self, taken: int = 0) -> None:
        self.taken = taken
        self._rest: Iterator[Unit] = iter(())

    def next(self, units: Family) -> Unit:
        if (unit := next(self._rest, None)) is None:
            start = self.taken % units.count
            self._rest = map(units.__getitem__, range(start, units.count)) if start else iter(units)
            unit = next(self._rest)
        self.taken += 1
        return unit

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Cycle, (self.taken,)
