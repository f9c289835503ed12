"""Readings from a function of the user's."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.changes.faults import OwnChange
from netsim.world.sources.source import Onset, Source, with_change

NEVER = 10**15  # the change time that a function is given when it is to make no change


@dataclass(frozen=True, eq=False)
class Function(Source):
    """A source whose `make(rng, change_time)` yields arrays of rows.

    It is called once for each run and each training.
    """

    name = "readings from a function"
    kinds = ("mean", "variance", "frozen", "own")
    make: Callable[[np.random.Generator, int], Iterable[Any]]

    def rows(self, baseline: Baseline, onset: Onset, rng: np.random.Generator) -> Iterator[np.ndarray]:
        made = self.make(rng, onset.time if isinstance(onset.change, OwnChange) else NEVER)
        if not isinstance(made, Iterable):
            raise InputError(
                f"baseline.source: it returned a {type(made).__name__}. Make it yield arrays of rows."
            )
        blocks = (_checked(given, len(baseline.mean)) for given in made)
        return with_change((rows for rows in blocks if len(rows)), baseline, onset)


def _checked(given: Any, sensors: int) -> np.ndarray:
    """Return what the function gave as a new array of rows, with NaN for whatever is not finite."""
    try:
        rows = np.array(given, dtype=float, order="C", ndmin=2)
    except (TypeError, ValueError):
        raise InputError(
            f"baseline.source: it gave {repr(given)[:40]}, which is no array of numbers. Make it yield such arrays."
        ) from None
    if rows.ndim != 2 or rows.shape[1] != sensors:
        raise InputError(
            f"baseline.source: it gave an array of the shape {np.shape(given)}. Make it yield a row per step, with a "
            f"column for each of the {sensors:,} sensors."
        )
    rows[np.isinf(rows)] = np.nan
    return rows
