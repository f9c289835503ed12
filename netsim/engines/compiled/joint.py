"""The arrays and the scores of sensors that are scored beside each other, as in `detect/joint.py`."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.detect.joint import MOST_INFORMANTS, informants
from netsim.detect.policy import Setting
from netsim.engines.compiled import scoring
from netsim.engines.compiled.core import EMPTY, Cells, Work
from netsim.engines.compiled.jit import inlined, routine
from netsim.engines.compiled.vector import factorise

_SHIFT, _SCALE, _LOG_SCALE = range(3)
_NO_TABLES = np.eye(0), np.zeros((0, 0), np.int64), np.eye(0), np.zeros((0, 0, 3))


class Joint(NamedTuple):
    """What it takes to score each sensor given the others read. The arrays are empty where that is not done."""

    correlations: np.ndarray
    informants: np.ndarray  # per sensor, padded with −1,
    gains: np.ndarray  # and the gain from each
    moves: np.ndarray  # per sensor and hypothesis: the shift, the scale and its log
    factor: np.ndarray  # room for the Cholesky factor of the sensors read, and two vectors
    arrived: np.ndarray  # their places
    residuals: np.ndarray  # per place: its reading less what the others give,
    sharpness: np.ndarray  # and 1 / the variance of that


@lru_cache(maxsize=2)
def _tables(setting: Setting) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The first four fields of a `Joint`."""
    size = setting.topology.size
    mixtures = {sensor: setting.scorer.mixture((sensor,)) for (sensor,) in setting.cores}
    others = np.full((size, MOST_INFORMANTS), -1)
    gains = np.zeros((size, MOST_INFORMANTS))
    moves = np.ones((size, max(len(mixture.hypotheses) for mixture in mixtures.values()), 3))
    for sensor, mixture in mixtures.items():
        for place, (other, gain) in enumerate(informants(setting, sensor)):
            others[sensor, place] = other
            gains[sensor, place] = gain
        shifts, scales = mixture.moves
        moves[sensor, : len(shifts)] = np.column_stack([shifts, scales, np.log(scales)])
    return setting.scorer.baseline.correlations, others, gains, moves


def start(setting: Setting, cells: Cells) -> Joint:
    """The arrays for one block of runs."""
    width = setting.budget if cells.views > 1 else 0
    correlations, others, gains, moves = _tables(setting) if width else _NO_TABLES
    return Joint(
        correlations=correlations,
        informants=others,
        gains=gains,
        moves=moves,
        factor=np.zeros((width + 2, width)),
        arrived=np.zeros(width, np.int64),
        residuals=np.zeros(width),
        sharpness=np.zeros(width),
    )


@routine
def regress(joint: Joint, work: Work, count: int) -> None:
    """Fill `residuals` and `sharpness` for those of the `count` readings that arrived."""
    chosen = work.chosen
    readings = work.readings
    factor = joint.factor
    arrived = joint.arrived
    white = factor[-1]
    column = factor[-2]
    size = 0
    for place in range(count):
        arrived[size] = place
        size += not math.isnan(readings[place])  # losses cannot be predicted, so this is no branch
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = joint.correlations[chosen[arrived[i]], chosen[arrived[j]]]
    factorise(factor, size)
    for i in range(size):
        rest = readings[arrived[i]]
        for j in range(i):
            rest -= factor[i, j] * white[j]
        white[i] = rest / factor[i, i]
    for k in range(size):  # by column k of the factor's inverse
        sharpness = 0.0
        product = 0.0
        for i in range(k, size):
            rest = 1.0 if i == k else 0.0
            for j in range(k, i):
                rest -= factor[i, j] * column[j]
            column[i] = rest / factor[i, i]
            sharpness += column[i] ** 2
            product += column[i] * white[i]
        joint.residuals[arrived[k]] = product / sharpness
        joint.sharpness[arrived[k]] = sharpness


@inlined
def add_view(joint: Joint, cells: Cells, work: Work, place: int, hypotheses: int) -> int:
    """Follow the scores of the sensor read at this place, by each hypothesis, with those given the others. Both are
    mixed as the scenario says. Returns how many scores there are."""
    if work.state[EMPTY]:
        count = 2 * hypotheses if cells.separate else 2
        for k in range(count):
            work.scores[k] = work.scores[0]
        return count
    count = scoring.mixed(cells, work, hypotheses)
    given = work.scores[count:]
    moves = joint.moves[work.chosen[place]]
    reading = work.readings[place]
    for k in range(hypotheses):
        undone = (reading - moves[k, _SHIFT]) / moves[k, _SCALE] - reading
        given[k] = (
            -undone * (joint.residuals[place] + undone / 2) * joint.sharpness[place] - moves[k, _LOG_SCALE]
        )
    if not cells.separate:
        given[0] = scoring.log_mean(given, hypotheses)
    return 2 * count
