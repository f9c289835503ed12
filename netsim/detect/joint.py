"""Scoring a change of one sensor's mean or scale beside the sensors that it depends on.

Its neighbours explain most of its noise, so a change of that sensor alone stands out far more beside them. A
change that they share hides there. So a sensor has two views, each a true likelihood ratio of all that was read:
by its own reading, and by its reading given the others.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice

import networkx as nx
import numpy as np

from netsim.detect.policy import Setting
from netsim.detect.scores import LARGEST_READING, Scorer, log_mean
from netsim.world.baseline import Baseline
from netsim.world.dependence import MAX_DENSE
from netsim.world.topology import Topology, Unit

MOST_INFORMANTS = 8  # of one sensor
_SEARCHED = 64  # sensors nearest by hops, among which they are sought where the whole matrix is too large
_LEAST_GAIN = 0.01


def applies(setting: Setting) -> bool:
    """Return whether the sensors of one step could tell on each other, and only single sensors are watched."""
    watch = setting.scorer.watch
    baseline = setting.scorer.baseline
    if not setting.may_score_jointly or setting.budget < 2 or baseline.dependence is None:
        return False
    return watch.core_size == 1 and watch.gaussian and baseline.marginal is None


def coarse(value: float, bits: int) -> float:
    """Return `value` rounded to so many binary digits, which keeps its products with whole numbers exact."""
    mantissa, exponent = math.frexp(value)
    return math.ldexp(round(mantissa * 2**bits), exponent - bits)


def closest(topology: Topology, baseline: Baseline, sensor: int) -> list[tuple[int, float]]:
    """Return the sensors most correlated with this one, strongest first, each with the size of that correlation."""
    if baseline.dependence is None:
        return []
    if topology.size <= MAX_DENSE:
        others = np.arange(topology.size)
        sizes = np.abs(baseline.correlations[sensor]).round(10)
    else:
        others = np.array([sensor, *(k for _, k in islice(nx.bfs_edges(topology.graph, sensor), _SEARCHED))])
        sizes = np.abs(baseline.dependence.correlation(others.tolist())[0]).round(10)
    order = np.argsort(-sizes, kind="stable")[: _SEARCHED + 1]
    return [(k, size) for k, size in zip(others[order].tolist(), sizes[order].tolist()) if k != sensor]


@lru_cache(maxsize=20_000)
def informants(setting: Setting, sensor: int) -> list[tuple[int, float]]:
    """Return the watched sensors that tell most of this one, each with its gain, −log(1 − ρ²)."""
    found: list[tuple[int, float]] = []
    for other, size in closest(setting.topology, setting.scorer.baseline, sensor):
        gain = coarse(-math.log1p(-min(size**2, 1 - 1e-12)), 8)
        if gain < _LEAST_GAIN or len(found) == MOST_INFORMANTS:
            break
        if next(setting.cores.containing((other,)), None):
            found.append((other, gain))
    return found


@lru_cache(maxsize=1024)
def _precision(baseline: Baseline, sensors: Unit) -> np.ndarray:
    assert baseline.dependence is not None
    return np.linalg.inv(baseline.dependence.correlation(sensors))


def views(scorer: Scorer, unit: Unit, readings: Sequence[float]) -> list[np.ndarray | None]:
    """Return, for each sensor, its scores by itself and then those given the others; None if its reading is missing.

    A view has a score for each hypothesis if they are mixed over the evidence, and otherwise one.
    """
    values = np.clip(scorer.standardised(unit, readings), -LARGEST_READING, LARGEST_READING)
    places = np.flatnonzero(~np.isnan(values)).tolist()
    found: list[np.ndarray | None] = [None] * len(unit)
    if not places:
        return found
    precision = _precision(scorer.baseline, tuple(unit[place] for place in places))
    sharpness = np.diag(precision)  # 1 / the variance given the others
    residuals = precision @ values[places] / sharpness
    for place, residual, own in zip(places, residuals.tolist(), sharpness.tolist()):
        mixture = scorer.mixture((unit[place],))
        shifts, scales = mixture.moves
        reading = values[place]
        undone = (reading - shifts) / scales - reading  # the move that takes each hypothesis back
        alone = -undone * (reading + undone / 2) - np.log(scales)
        given = -undone * (residual + undone / 2) * own - np.log(scales)
        if scorer.by_evidence:
            found[place] = np.concatenate((alone, given))
        else:
            found[place] = np.array([log_mean(alone), log_mean(given)])
    return found
