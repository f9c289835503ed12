"""When there have been enough runs for the precision that the user asked for."""

import math

import numpy as np

from netsim.engines.answers import Threshold
from netsim.engines.blocks import error_from_blocks
from netsim.engines.outcomes import Outcomes
from netsim.phrases import counted

_FEWEST_DELAYS = 200  # a standard error from fewer is itself too uncertain to stop on
_MOST_WITHOUT_DELAYS = 100 * _FEWEST_DELAYS  # runs, if hardly one lasts until the change
_FEWEST_BLOCKS = 8  # trainings or stretches of a log, whose scatter is otherwise too uncertain to stop on
_MOST_ON_FEW_BLOCKS = 5_000  # runs on so few blocks, beyond which more hardly narrow the error
_HOPELESS = 0.9  # of the precision: if the threshold's error takes more, no number of runs is worth it


class Precision:
    """Called with each block of runs in turn, it says whether the mean delay is now known well enough.

    With no change it is the mean run length. `wanted` is the standard error as a share of the mean.
    """

    def __init__(self, wanted: float, change_time: int, threshold: Threshold) -> None:
        self._wanted = wanted
        self._change_time = change_time
        self._threshold = threshold
        self._runs = 0
        self._sums = np.zeros(3)  # the delays' count, sum, and sum of squares
        self._nearby = np.zeros(2)  # their count and sum at a threshold a little lower
        # Of runs that share trainings or stretches of a log: their delays, and the block of each.
        self._delays: list[np.ndarray] = []
        self._blocks: list[np.ndarray] = []
        # The relative error of the mean, by its source:
        self._from_sampling = math.inf
        self._from_threshold = 0.0
        self._from_blocks = 0.0

    def __call__(self, runs: Outcomes) -> bool:
        self._add(runs)
        if self._sums[0] < _FEWEST_DELAYS:
            return self._runs >= _MOST_WITHOUT_DELAYS
        self._update_errors()
        if self._blocks and len(np.unique(np.concatenate(self._blocks))) <= _FEWEST_BLOCKS:
            return self._runs >= _MOST_ON_FEW_BLOCKS or (self._is_met and self._runs >= 2 * _FEWEST_DELAYS)
        if self._is_hopeless:
            return bool(self._from_sampling <= self._wanted)
        return self._is_met

    def _add(self, runs: Outcomes) -> None:
        delays = runs.delays(self._change_time).astype(float)
        nearby = runs.delays(self._change_time, 0)
        self._runs += len(runs)
        self._sums += len(delays), delays.sum(), delays @ delays
        self._nearby += len(nearby), nearby.sum()
        if len(runs.block):
            self._delays.append(delays)
            self._blocks.append(runs.blocks_of(runs.lengths()[:, -1] > self._change_time))

    def _update_errors(self) -> None:
        count, total, squares = self._sums
        mean = total / count
        nearby_mean = self._nearby[1] / max(self._nearby[0], 1)
        self._from_sampling = math.sqrt(max(squares - total * mean, 0) / (count - 1) / count) / mean
        self._from_threshold = self._threshold.error_in_mean(mean, nearby_mean) / mean
        if self._blocks:
            self._from_blocks = (
                error_from_blocks(np.concatenate(self._delays), np.concatenate(self._blocks)) / mean
            )

    @property
    def _is_met(self) -> bool:
        return math.hypot(self._from_sampling, self._from_threshold, self._from_blocks) <= self._wanted

    @property
    def _is_hopeless(self) -> bool:
        return self._from_threshold > _HOPELESS * self._wanted

    def shortfall(self) -> list[str]:
        """Return a warning that says why the precision was not reached, if it was not."""
        if self._is_met:
            return []
        text = f"The precision of {self._wanted:.2%} was not reached in {counted(self._runs, 'run')}."
        if self._is_hopeless:
            text += (
                f" The threshold's own error is {self._from_threshold:.2%} of the mean, and to calibrate it "
                "more finely would take too long. Give detector.threshold or detector.gamma instead."
            )
        elif self._from_blocks > self._from_sampling:
            text += " Most of the error is the luck of the training or of the log's hours, which runs share."
        return [text]
