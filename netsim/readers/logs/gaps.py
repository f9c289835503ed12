"""The usual time between a log's rows, in two measures."""

import numpy as np

LONG_GAP = 1.5  # times the usual one, above which a row seems to be missing


def median_gap(seconds: np.ndarray) -> float | None:
    """Return the median of the steps by which these times go forward, or None if they never do."""
    gaps = np.diff(seconds)
    forward = gaps[gaps > 0]
    return float(np.median(forward)) if len(forward) else None


def usual_interval(gaps: np.ndarray) -> float:
    """Return the mean of the usual gaps between a sensor's times, or 0.

    It is made whole if all the gaps then lose little.
    Unlike the median, it does not drift from a clock with jitter when steps are counted off by it.
    """
    if not (gaps > 0).any():
        return 0.0
    median = np.quantile(gaps[gaps > 0], 0.5, method="lower")
    usual = gaps[np.abs(gaps - median) < median / 2]
    mean = float(usual.mean())
    drift = abs(mean - round(mean)) * len(usual)
    return float(round(mean)) if mean > 1 and drift < mean / 4 else mean
