"""One buffer for all that a run remembers, so that a copy of it is a snapshot to go back to."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from netsim.engines.compiled.jit import called

Parts = TypeVar("Parts")
LIVE, OLDER, NEWER, TRUNK = range(4)  # the rows: the state itself, and its snapshots


class Arena:
    """Hands out arrays that are views of one buffer. Without a `size` it only counts, and they are separate arrays."""

    def __init__(self, size: int | None = None, rows: int = 1) -> None:
        self.rows = np.zeros((rows, size or 0))
        self._used = 0
        self._counting = size is None

    def floats(self, *shape: int) -> np.ndarray:
        """A new array of floats, which are 0 at the start of each run."""
        start = self._used
        self._used += math.prod(shape)
        if self._counting:
            return np.zeros(shape)
        return self.rows[LIVE, start : self._used].reshape(shape)

    def integers(self, *shape: int) -> np.ndarray:
        """A new array of 64-bit integers, which are 0 at the start of each run."""
        return self.floats(*shape).view(np.int64)

    @classmethod
    def holding(cls, lay_out: Callable[["Arena"], Parts], snapshots: bool) -> tuple[Parts, np.ndarray]:
        """What `lay_out` makes, and the buffer as integers. It is called twice: first to learn the size."""
        counted = cls()
        lay_out(counted)
        arena = cls(counted._used, TRUNK + 1 if snapshots else 1)
        return lay_out(arena), arena.rows.view(np.int64)


@called
def copy(rows: np.ndarray, source: int, target: int) -> None:
    """Copy one row of an arena over another."""
    old = rows[source]
    new = rows[target]
    for k in range(len(old)):
        new[k] = old[k]
