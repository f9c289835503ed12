"""Which of an alarm's suspects is at fault: the kernel of `faulty` in `detect/finding.py`.

It goes back over the latest steps, and sums each candidate's likelihood over the steps at which it may have begun.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from netsim.detect.finding import COMPANIONS, SURE, steps_kept
from netsim.detect.policy import Setting
from netsim.engines.compiled.core import Out, Work
from netsim.engines.compiled.jit import called, inlined, routine
from netsim.engines.compiled.packing import link
from netsim.engines.compiled.vector import exp, factorise
from netsim.world.changes.change import both_ways
from netsim.world.changes.correlation import LEAST_Z, MOST_RHO
from netsim.world.laws import Law

_SHIFT, _SCALE, _APART, _LOG_SCALE = range(4)  # of a sensor's candidate. A scale of 0 marks a place with none
_NEGLIGIBLE = 20.0  # once all sums are so far below the highest, earlier steps cannot matter
_PAIR = Law((0.0, 0.0), (1.0, 1.0), (None, None), ((0, 1, 0.5),))  # on which to see what a kind does


class History(NamedTuple):
    """A ring of the latest steps, which is empty where no alarm has a choice of sensors; and the candidates."""

    steps: np.ndarray  # the step that each place holds
    sensors: np.ndarray  # padded with −1
    readings: np.ndarray
    correlations: np.ndarray  # as believed, or 0 × 0 for independent sensors
    singles: np.ndarray  # per sensor, or one for all, its candidates
    # The candidates of a pair are correlations. Or if `most_rho` is not 0, they are distances from the baseline's in
    # Fisher's z, which lead no further than that correlation.
    pairs: np.ndarray
    most_rho: float
    # Per suspect and candidate, then per pair of suspects: the log-likelihood ratio of the steps after.
    sums: np.ndarray
    totals: np.ndarray  # per suspect, and last for all pairs: the likelihood over every first step
    places: np.ndarray  # per suspect: its place among those read, or −1; then its companions' places,
    slopes: np.ndarray  # their coefficients in its regression, and last its variance given them
    spare: np.ndarray


class _Dependence(NamedTuple):
    """What only a dependent baseline needs, and so is compiled only for one."""

    regress: Callable[[int, int, int], None]  # `_regress`


@lru_cache(maxsize=2)
def _candidates(setting: Setting) -> tuple[np.ndarray, np.ndarray, float]:
    """`singles`, `pairs` and `most_rho` of a `History`."""
    suspicions = setting.scorer.watch.suspicions
    rows = []
    for sensor in range(setting.topology.size if any(one.per_sensor for one in suspicions) else 1):
        laws = [
            one.kind.edited(_PAIR, {(0,): size})
            for one in suspicions
            if one.kind.slot_size == 1
            for size in one.options(_PAIR, one.listed((sensor, sensor)))[(0,)]
        ]
        rows.append([(law.shift[0], law.scale[0], not law.pairs, math.log(law.scale[0])) for law in laws])
    singles = np.zeros((len(rows), max(map(len, rows)), 4))
    for own, row in zip(singles, rows):
        own[: len(row)] = row
    for one in suspicions:
        if one.kind.slot_size == 2:
            return (
                singles,
                np.array(one.values or both_ways(LEAST_Z), float),
                MOST_RHO if one.any_size else 0.0,
            )
    return singles, np.zeros(0), 0.0


def start(setting: Setting, width: int, most_suspects: int) -> History:
    """An empty history for steps that read up to `width` sensors. With no suspects, it keeps nothing."""
    length = 0
    correlations = np.eye(0)
    singles = np.zeros((0, 0, 4))
    pairs = np.zeros(0)
    most_rho = 0.0
    if most_suspects:
        # A power of two, so that a mask finds a step's row.
        length = 1 << (steps_kept(width) - 1).bit_length()
        correlations = setting.scorer.baseline.correlations
        singles, pairs, most_rho = _candidates(setting)
    return History(
        steps=np.zeros(length, np.int64),
        sensors=np.zeros((length, width), np.int32),
        readings=np.zeros((length, width)),
        correlations=correlations,
        singles=singles,
        pairs=pairs,
        most_rho=most_rho,
        sums=np.zeros(most_suspects * singles.shape[1] + math.comb(most_suspects, 2) * len(pairs)),
        totals=np.zeros(most_suspects + 1),
        places=np.zeros((most_suspects, COMPANIONS + 1), np.int64),
        slopes=np.zeros((most_suspects, COMPANIONS + 1)),
        spare=np.zeros((COMPANIONS + 1, COMPANIONS + 1)),
    )


@routine
def record(history: History, work: Work, step: int, count: int) -> None:
    """Keep one step, which read `count` sensors. A sensor whose reading was lost is left out."""
    row = step & (len(history.steps) - 1)
    history.steps[row] = step
    kept = 0
    for place in range(count):
        history.sensors[row, kept] = work.chosen[place]
        history.readings[row, kept] = work.readings[place]
        kept += not math.isnan(work.readings[place])  # losses cannot be predicted, so this is no branch
    for place in range(kept, len(work.chosen)):
        history.sensors[row, place] = -1


@inlined
def _find(history: History, row: int, suspect: int, sensor: int) -> None:
    """Note a suspect's place among the sensors read in this row of the ring, as yet with no companions."""
    places = history.places[suspect]
    places[:] = -1
    for place in range(history.sensors.shape[1]):
        if history.sensors[row, place] == sensor:
            places[0] = place
    history.slopes[suspect, -1] = 1.0


@routine
def _regress(history: History, row: int, suspect: int, sensor: int) -> None:
    """Regress a suspect that was read in this row on the few other sensors there that it follows most closely."""
    read = history.sensors[row]
    places = history.places[suspect]
    slopes = history.slopes[suspect]
    factor = history.spare
    closeness = history.correlations[sensor]
    count = 0
    for place in range(len(read)):
        if read[place] < 0 or place == places[0]:
            continue
        slot = count + 1
        while slot > 1 and abs(closeness[read[places[slot - 1]]]) < abs(closeness[read[place]]):
            if slot <= COMPANIONS:
                places[slot] = places[slot - 1]
            slot -= 1
        if slot <= COMPANIONS:
            places[slot] = place
        count = min(count + 1, COMPANIONS)
    for i in range(count + 1):  # the sensor itself comes last
        for j in range(i + 1):
            first = places[(i + 1) % (count + 1)]
            second = places[(j + 1) % (count + 1)]
            factor[i, j] = history.correlations[read[first], read[second]]
    factorise(factor, count + 1)
    slopes[-1] = factor[count, count] ** 2
    for i in range(count - 1, -1, -1):
        slopes[i] = factor[count, i]
        for j in range(i + 1, count):
            slopes[i] -= factor[j, i] * slopes[j]
        slopes[i] /= factor[i, i]


@inlined
def _add_sensor(history: History, readings: np.ndarray, suspect: int, own: np.ndarray) -> None:
    """Add one step's log-likelihood ratios to the sums of a suspect's candidates."""
    places = history.places[suspect]
    slopes = history.slopes[suspect]
    reading = readings[places[0]]
    variance = slopes[-1]
    residual = reading
    for k in range(COMPANIONS):
        if places[k + 1] >= 0:
            residual -= slopes[k] * readings[places[k + 1]]
    for k in range(len(own)):
        ratio = 0.0
        if own[k, _APART]:
            ratio = (residual**2 / variance - reading**2 + math.log(variance)) / 2
        elif own[k, _SCALE]:
            undone = (reading - own[k, _SHIFT]) / own[k, _SCALE] - reading
            ratio = -undone * (residual + undone / 2) / variance - own[k, _LOG_SCALE]
        history.sums[suspect * len(own) + k] += ratio


@inlined
def _pair_density(x: float, y: float, rho: float) -> float:
    """The log density of two standard normals with correlation `rho`, up to a constant."""
    return -((x * x - 2 * rho * x * y + y * y) / (1 - rho * rho) + math.log1p(-rho * rho)) / 2


@called
def _add_pairs(history: History, readings: np.ndarray, suspects: np.ndarray, first: int) -> None:
    """Add one step's log-likelihood ratios to the sums of the pairs' candidates, which begin at `first`."""
    slot = first
    for i in range(len(suspects)):
        for j in range(i):
            before = history.correlations[suspects[i], suspects[j]] if len(history.correlations) else 0.0
            for size in history.pairs:
                rho = math.tanh(math.atanh(before) + size) if history.most_rho else size
                if history.most_rho and abs(rho) > history.most_rho:
                    history.sums[slot] = -math.inf
                elif history.places[i, 0] >= 0 and history.places[j, 0] >= 0:
                    x = readings[history.places[i, 0]]
                    y = readings[history.places[j, 0]]
                    history.sums[slot] += _pair_density(x, y, rho) - _pair_density(x, y, before)
                slot += 1


@inlined
def _reads_any(read: np.ndarray, suspects: np.ndarray) -> bool:
    found = False
    for sensor in read:
        for suspect in suspects:
            found |= sensor == suspect
    return found


@called
def _take_step(
    history: History, dependence: _Dependence, suspects: np.ndarray, row: int, last_row: int
) -> None:
    """Add the step in this row of the ring to the sums. The regressions are those of `last_row`, unless it is −1."""
    read = history.sensors[row]
    is_same = last_row >= 0
    for place in range(len(read)):
        is_same &= read[place] == history.sensors[last_row, place]
    for suspect in range(len(suspects)):
        if not is_same:
            _find(history, row, suspect, suspects[suspect])
            if history.places[suspect, 0] >= 0 and len(history.correlations):
                dependence.regress(row, suspect, suspects[suspect])
        if history.places[suspect, 0] >= 0:
            own = history.singles[min(suspects[suspect], len(history.singles) - 1)]
            _add_sensor(history, history.readings[row], suspect, own)
    if len(history.pairs):
        _add_pairs(history, history.readings[row], suspects, len(suspects) * history.singles.shape[1])


@routine
def _faulty(history: History, dependence: _Dependence, out: Out, run: int, count: int, step: int) -> int:
    """The one of the run's `count` suspects that is surely at fault for an alarm at this step, or −1."""
    suspects = out.suspects[run, :count]
    each = history.singles.shape[1]
    sums = history.sums[: count * each + count * (count - 1) // 2 * len(history.pairs)]
    totals = history.totals
    mask = len(history.steps) - 1
    sums[:] = 0.0
    totals[:] = 0.0
    for slot in range(count * each):
        if not history.singles[min(suspects[slot // each], len(history.singles) - 1), slot % each, _SCALE]:
            sums[slot] = -math.inf
    top = -math.inf  # the totals are in units of exp(top)
    last_row = -1
    while step > 0 and history.steps[step & mask] == step:
        if _reads_any(history.sensors[step & mask], suspects):
            _take_step(history, dependence, suspects, step & mask, last_row)
            last_row = step & mask
            later = step
            highest = -math.inf
            for value in sums:
                highest = max(highest, value)
            if highest < top - _NEGLIGIBLE:
                break
            for owner in range(count + 1):
                totals[owner] *= exp(min(top - highest, 0.0))
            top = max(top, highest)
            # A change that first shows at this step began at any step since the last that read a suspect.
            while step > 1 and history.steps[(step - 1) & mask] == step - 1:
                if _reads_any(history.sensors[(step - 1) & mask], suspects):
                    break
                step -= 1
            for slot in range(len(sums)):
                totals[min(slot // each, count)] += (later - step + 1) * exp(sums[slot] - top)
        step -= 1
    whole = 0.0
    for owner in range(count + 1):
        whole += totals[owner]
    for owner in range(count):
        if whole > 0 and totals[owner] >= SURE * whole:
            return suspects[owner]
    return -1


def judge(history: History, out: Out) -> Callable[[int, int, int], int]:
    """A link that takes a run, its number of suspects and its alarm's step, and returns the faulty sensor or −1.

    It must not be called for a history that keeps nothing.
    """
    dependence = _Dependence(link(_regress, history, needed=len(history.correlations) > 0))
    return link(_faulty, history, dependence, out, needed=len(history.steps) > 0)
