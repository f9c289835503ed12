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
        """Return the unit whose turn it is, and move on. Give it the same family each time."""
        unit = next(self._rest, None)
        if unit is None:
            start = self.taken % units.count
            if start:  # it was restored in the middle of a round
                self._rest = map(units.__getitem__, range(start, units.count))
            else:
                self._rest = iter(units)
            unit = next(self._rest)
        self.taken += 1
        return unit

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Cycle, (self.taken,)
