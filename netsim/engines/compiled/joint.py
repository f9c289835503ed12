"""The arrays and the scores of sensors that are scored beside each other, as in `detect/joint.py`."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.detect.joint import MOST_INFORMANTS, informants
from netsim.detect.policy import Setting
from netsim.engines.compiled import scoring
from netsim.engines.compiled.core import EMPTY, Cells, Work
from netsim.engines.compiled.jit import inlined, shared
from netsim.engines.compiled.vector import factorise

_SHIFT, _SCALE, _LOG_SCALE = range(3)


class Joint(NamedTuple):
    """The arrays are empty where each sensor is scored by itself."""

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
    size = setting.topology.size
    mixtures = {sensor: setting.scorer.mixture((sensor,)) for (sensor,) in setting.cores}
    others, gains = np.full((size, MOST_INFORMANTS), -1), np.zeros((size, MOST_INFORMANTS))
    moves = np.ones((size, max(len(mixture.hypotheses) for mixture in mixtures.values()), 3))
    for sensor, mixture in mixtures.items():
        for place, (other, gain) in enumerate(informants(setting, sensor)):
            others[sensor, place], gains[sensor, place] = other, gain
        shifts, scales = mixture.moves
        moves[sensor, : len(shifts)] = np.column_stack([shifts, scales, np.log(scales)])
    return setting.scorer.baseline.correlations, others, gains, moves


def start(setting: Setting, cells: Cells) -> Joint:
    width = setting.budget if cells.views > 1 else 0
    none = np.eye(0), np.zeros((0, 0), np.int64), np.eye(0), np.zeros((0, 0, 3))
    correlations, others, gains, moves = _tables(setting) if width else none
    factor, arrived = np.zeros((width + 2, width)), np.zeros(width, np.int64)
    return Joint(correlations, others, gains, moves, factor, arrived, np.zeros(width), np.zeros(width))


@shared
def regress(joint: Joint, chosen: np.ndarray, readings: np.ndarray, count: int) -> None:
    """Fill `residuals` and `sharpness` for the readings that arrived."""
    factor, arrived, size = joint.factor, joint.arrived, 0
    white, column = factor[-1], factor[-2]
    for place in range(count):
        arrived[size] = place
        size += not math.isnan(readings[place])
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
        sharpness = product = 0.0
        for i in range(k, size):
            rest = 1.0 if i == k else 0.0
            for j in range(k, i):
                rest -= factor[i, j] * column[j]
            column[i] = rest / factor[i, i]
            sharpness += column[i] ** 2
            product += column[i] * white[i]
        joint.residuals[arrived[k]], joint.sharpness[arrived[k]] = product / sharpness, sharpness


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
    given, moves, reading = work.scores[count:], joint.moves[work.chosen[place]], work.readings[place]
    for k in range(hypotheses):
        undone = (reading - moves[k, _SHIFT]) / moves[k, _SCALE] - reading
        given[k] = (
            -undone * (joint.residuals[place] + undone / 2) * joint.sharpness[place] - moves[k, _LOG_SCALE]
        )
    if not cells.separate:
        given[0] = scoring.log_mean(given, hypotheses)
    return 2 * count
