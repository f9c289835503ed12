"""Readings that are the rows of a site's own log."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from netsim.world.baseline import Baseline
from netsim.world.sources.source import Onset, Source, block_lengths, cut, with_change

_LOOKED_BACK = 16  # rows before a run's first, in which a sensor that freezes finds its last reading


@dataclass(frozen=True, eq=False)
class Recorded(Source):
    """A source that reads a log. `values` has a row per step and a column per sensor, and begins with the
    `training` rows.

    A run reads the rows after the first `start`, to the end.
    """

    name = "the rows of a log"
    kinds = ("mean", "variance", "decouple", "frozen")
    values: np.ndarray
    training: int
    start: int
    absent: frozenset[int] = frozenset()

    @property
    def steps(self) -> int:
        """Return the most steps that a run can make before the log ends."""
        return len(self.values) - self.start

    def after(self, steps: int) -> "Recorded":
        """Return the same log, for a run that begins so many steps later."""
        return replace(self, start=self.start + steps)

    def rows(self, baseline: Baseline, onset: Onset, rng: np.random.Generator) -> Iterator[np.ndarray]:
        earlier = min(_LOOKED_BACK, self.start)
        onset = replace(onset, time=onset.time + earlier)
        blocks = self._blocks(self.start - earlier)
        for group in onset.change.separations():
            blocks = self._decoupled(blocks, self.start - earlier, onset, group, rng)
        return cut(with_change(blocks, baseline, onset), earlier)[1]

    def training_rows(self, baseline: Baseline, steps: int, rng: np.random.Generator) -> np.ndarray:
        return self.values[: self.training].copy()

    def _blocks(self, first: int) -> Iterator[np.ndarray]:
        for length in block_lengths(self.values.shape[1]):
            if first >= len(self.values):
                return
            yield self.values[first : first + length].copy()
            first += length

    def _decoupled(
        self,
        blocks: Iterator[np.ndarray],
        first: int,
        onset: Onset,
        group: tuple[int, ...],
        rng: np.random.Generator,
    ) -> Iterator[np.ndarray]:
        """Yield the blocks, with the group reading on as it did at another time of the log, taken at random.

        So that this makes no jump, a sensor keeps its distance from those readings, which fades as its memory does.
        """
        shift = int(rng.integers(len(self.values) // 4, 3 * len(self.values) // 4 + 1))
        before = first + onset.time - 1
        gaps = {k: self._gap(k, before, shift) for k in group}
        persistences = {k: self._persistence(k) for k in group}
        done = 0
        for rows in blocks:
            places = first + done + np.arange(len(rows))
            for k in group:
                fading = gaps[k] * persistences[k] ** np.maximum(places - before, 0)
                other = self.values[self._reflected(places + shift), k] + fading
                shares = onset.shares(k, done, len(rows))
                rows[:, k] += np.where(shares > 0, shares * (other - rows[:, k]), 0.0)
            done += len(rows)
            yield rows

    def _reflected(self, places: np.ndarray) -> np.ndarray:
        """Return these row numbers, with those past the log's end read backwards from it: to wrap round would jump."""
        last = len(self.values) - 1
        return last - np.abs(places % (2 * last) - last)

    def _gap(self, sensor: int, row: int, shift: int) -> float:
        """Return by how much a reading exceeded the one `shift` rows on, at the last row up to `row` with both."""
        places = np.arange(max(row - _LOOKED_BACK, 0), min(row + 1, len(self.values)))
        gaps = self.values[places, sensor] - self.values[self._reflected(places + shift), sensor]
        known = gaps[~np.isnan(gaps)]
        return float(known[-1]) if len(known) else 0.0

    def _persistence(self, sensor: int) -> float:
        """Return the correlation of its successive training readings, or 0 if that is not positive."""
        readings = self.values[: self.training, sensor]
        readings = readings[~np.isnan(readings)]
        if len(readings) < 2:
            return 0.0
        squared_moves = float(np.mean(np.diff(readings) ** 2))
        variance = float(readings.var())
        if not variance:
            return 1.0
        return max(1 - squared_moves / (2 * variance), 0.0)
