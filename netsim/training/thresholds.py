"""The policy's threshold for each sensor, from how its scores behaved in training."""

import math
from itertools import islice

import numpy as np

from netsim.detect.family import Family
from netsim.detect.scores import Scorer
from netsim.training.limits import block_maxima, extrapolated

_UNITS_TRIED = 3  # of those that hold each sensor
_BY_CHANCE = 3.0  # above log n. A CUSUM of n true likelihood ratios gets so high in under 5% of trainings


def policy_raises(
    scores: np.ndarray, watched: Family, scorer: Scorer, nominal: float, rarity: float, may_streak: np.ndarray
) -> np.ndarray:
    """Return, for each sensor, the factor on the `nominal` threshold. `scores` has a column per sensor, with NaN
    for none.

    The nominal threshold rests on scores that are independent and normal. Where a sensor's CUSUM climbed higher in
    training than those allow, or its scores `may_streak`, its threshold is learnt from the climbs, as the limit of
    a check is.
    """
    size = scores.shape[1]
    climbs = np.zeros(scores.shape, np.float32, order="F")
    for k in range(size):
        for _, unit in islice(watched.containing((k,)), _UNITS_TRIED):
            own = scores[:, unit].astype(float)
            complete = ~np.isnan(own).any(axis=1)
            sums = np.cumsum(scorer.mixture(unit).of_rows(own[complete]))
            cusum = sums - np.minimum.accumulate(np.minimum(sums, 0))
            climbs[complete, k] = np.maximum(climbs[complete, k], cusum)
    maxima = block_maxima(climbs).astype(float)
    refuted = maxima.max(axis=0) > math.log(len(scores)) + _BY_CHANCE
    return np.where(refuted | may_streak, np.maximum(extrapolated(maxima, rarity) / nominal, 1), 1.0)
