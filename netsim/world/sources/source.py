"""The interface that every source of readings has, and the planting of a change in its rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.changes.change import NO_CHANGE, Change
from netsim.world.course import ABRUPT, Course

_FIRST_ROWS = 32  # in a run's first block, since most runs are short
_MOST_ROWS = 2_048
_MOST_CELLS = 200_000


@dataclass(frozen=True)
class Onset:
    """A change, how it comes on, and the last row before it."""

    change: Change = NO_CHANGE
    course: Course = ABRUPT
    time: int = 0

    def shares(self, sensor: int, done: int, count: int) -> np.ndarray:
        """Return the share of its full size that the change has on one of its sensors, in the `count` rows after
        `done`.
        """
        ages = np.arange(done + 1, done + count + 1) - self.time
        grown = (ages - self.course.arrival(self.change, sensor) + 1) / self.course.ramp
        return np.where(ages <= self.course.lasts, grown.clip(0, 1), 0.0)


class Source(ABC):
    """Gives the readings of one run, in the sensors' own units."""

    name: ClassVar[str]  # as messages have it
    kinds: ClassVar[tuple[str, ...]]  # of the changes that it can carry
    memory: float = 0.0  # the steps in which its readings are known to forget their past
    absent: frozenset[int] = frozenset()  # the sensors of which it has no readings

    @abstractmethod
    def rows(self, baseline: Baseline, onset: Onset, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield the readings of one run, in blocks with a row per step and a column per sensor.

        NaN is a missing reading, and the blocks may run out. `with_change` puts a change of single sensors into
        quiet ones.
        """

    def training_rows(self, baseline: Baseline, steps: int, rng: np.random.Generator) -> np.ndarray:
        """Return a new array of so many quiet rows."""
        blocks, _ = cut(self.rows(baseline, Onset(), rng), steps)
        if (count := sum(map(len, blocks))) < steps:
            raise InputError(f"detector.train: the readings ran out after {count:,} rows. Train on fewer.")
        return np.vstack(blocks)


def moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each sensor's mean and deviation over the readings that it has. One that does not vary is given 1."""
    counts = (~np.isnan(rows)).sum(axis=0)
    mean = np.nansum(rows, axis=0) / np.maximum(counts, 1)
    deviation = np.sqrt(np.nansum(np.square(rows - mean), axis=0) / np.maximum(counts - 1, 1))
    return mean, np.where(deviation > 0, deviation, 1.0)


def block_lengths(sensors: int) -> Iterator[int]:
    """Yield the number of rows in each block of a run, without end. They grow with the run."""
    most = max(min(_MOST_ROWS, _MOST_CELLS // sensors), 1)
    length = min(_FIRST_ROWS, most)
    while True:
        yield length
        length = min(2 * length, most)


def with_change(blocks: Iterable[np.ndarray], baseline: Baseline, onset: Onset) -> Iterator[np.ndarray]:
    """Yield the blocks, with what the change does to each sensor by itself. They are edited in place."""
    change = onset.change
    last = dict.fromkeys(change.sensors, math.nan)  # the latest reading that each has given
    done = 0
    for rows in blocks:
        for sensor in change.sensors:
            column = rows[:, sensor]
            if done + len(rows) > onset.time:
                change.alter(baseline, sensor, column, onset.shares(sensor, done, len(rows)), last[sensor])
            given = column[~np.isnan(column)]
            if len(given):
                last[sensor] = given[-1]
        done += len(rows)
        yield rows


def cut(blocks: Iterator[np.ndarray], count: int) -> tuple[list[np.ndarray], Iterator[np.ndarray]]:
    """Return the blocks that hold the first `count` rows, or as many as there are, and those that follow them."""
    head: list[np.ndarray] = []
    if not count:
        return head, blocks
    for rows in blocks:
        head.append(rows[:count])
        if len(rows) >= count:
            return head, _joined(rows[count:], blocks)
        count -= len(rows)
    return head, blocks


def _joined(first: np.ndarray, rest: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    if len(first):
        yield first
    yield from rest
