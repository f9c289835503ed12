"""One buffer for all that a run remembers, so that a copy of it is a snapshot to go back to."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from netsim.engines.compiled.jit import inlined

Parts = TypeVar("Parts")
LIVE, OLDER, NEWER, TRUNK = range(4)  # the rows: the state itself, and its snapshots


class Arena:
    def __init__(self, size: int | None = None, rows: int = 1) -> None:
        self.rows, self._used, self._counting = np.zeros((rows, size or 0)), 0, size is None

    def floats(self, *shape: int) -> np.ndarray:
        start, self._used = self._used, self._used + math.prod(shape)
        return np.zeros(shape) if self._counting else self.rows[LIVE, start : self._used].reshape(shape)

    def integers(self, *shape: int) -> np.ndarray:
        return self.floats(*shape).view(np.int64)

    @classmethod
    def holding(cls, lay_out: Callable[["Arena"], Parts], snapshots: bool) -> tuple[Parts, np.ndarray]:
        """What `lay_out` makes, and the buffer as integers. It is called twice: first to learn the size."""
        lay_out(counted := cls())
        arena = cls(counted._used, TRUNK + 1 if snapshots else 1)
        return lay_out(arena), arena.rows.view(np.int64)


@inlined
def copy(rows: np.ndarray, source: int, target: int) -> None:
    old, new = rows[source], rows[target]
    for k in range(len(old)):
        new[k] = old[k]
