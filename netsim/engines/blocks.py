"""Standard errors of runs that come in blocks: those of one training, or of one stretch of a log."""

import math

import numpy as np

Z_95 = 1.959964


def error_of_mean(values: np.ndarray, blocks: np.ndarray) -> float:
    """Return the standard error of the mean of two or more values. `blocks` has each one's block, or is empty.

    Runs of one block share its luck, so the error comes from how the blocks differ. Few blocks show that only
    roughly, so it is widened until two errors cover as much as Student's interval would.
    """
    from scipy.special import stdtrit

    independent = float(values.std(ddof=1)) / math.sqrt(len(values))
    count = len(np.unique(blocks))
    if count < 2:
        return independent
    excesses = np.bincount(blocks, values - values.mean())
    between = math.sqrt(excesses @ excesses * count / (count - 1)) / len(values)
    return max(independent, between * float(stdtrit(count - 1, 0.975)) / Z_95)


def error_from_blocks(values: np.ndarray, blocks: np.ndarray) -> float:
    """Return what the blocks add, in quadrature, to the error that independent values would have."""
    if len(blocks) < 2:
        return 0.0
    return math.sqrt(error_of_mean(values, blocks) ** 2 - error_of_mean(values, blocks[:0]) ** 2)
