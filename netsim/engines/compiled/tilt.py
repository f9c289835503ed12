"""The tilt of importance sampling: baseline readings are moved so that one cell follows a hypothesis."""

import numpy as np

from netsim.engines.compiled.core import POLICY, Cells, Work
from netsim.engines.compiled.jit import called, inlined, routine
from netsim.engines.compiled.laws import PLACES, VALUES, WHITE, whiten
from netsim.engines.compiled.truth import Truth
from netsim.engines.compiled.vector import uniform


@called
def _place_of(sensor: int, sensors: np.ndarray) -> int:
    """The place of the sensor among these, or −1."""
    for place in range(len(sensors)):
        if sensors[place] == sensor:
            return place
    return -1


@inlined
def _move(work: Work, before: np.ndarray, after: np.ndarray, sensors: np.ndarray, chosen: np.ndarray) -> bool:
    """Move the readings of `sensors` from the law `before` to the law `after`, and leave the moves in VALUES.

    Returns False, and moves nothing, unless they are all among those `chosen`.
    """
    spare = work.spare
    size = len(sensors)
    for i in range(size):
        place = _place_of(sensors[i], chosen)
        if place < 0:
            return False
        spare[PLACES, i] = i
        spare[VALUES, i] = work.readings[place]
    whiten(before, size, spare)
    for i in range(size):
        spare[VALUES, i] = spare[WHITE, i]
    whiten(after, size, spare)  # for its factor
    for i in range(size - 1, -1, -1):
        new = after[-1, i]
        for j in range(i + 1):
            new += spare[i, j] * spare[VALUES, j]
        place = _place_of(sensors[i], chosen)
        spare[VALUES, i] = new - work.readings[place]
        work.readings[place] = new
    return True


@inlined
def _move_the_others(
    truth: Truth, work: Work, before: np.ndarray, sensors: np.ndarray, chosen: np.ndarray
) -> None:
    """After `_move`, move the other readings too, so that given those of `sensors` they still follow the baseline."""
    spare = work.spare
    size = len(sensors)
    whiten(before, size, spare)
    for i in range(size - 1, -1, -1):  # WHITE becomes the inverse covariance times the moves
        for j in range(i + 1, size):
            spare[WHITE, i] -= spare[j, i] * spare[WHITE, j]
        spare[WHITE, i] /= spare[i, i]
    for place in range(len(chosen)):
        if _place_of(chosen[place], sensors) < 0:
            for i in range(size):
                work.readings[place] += truth.baseline[chosen[place], sensors[i]] * spare[WHITE, i]


@routine
def tilt(truth: Truth, cells: Cells, work: Work, cell: int, hypothesis: float, count: int) -> None:
    """If the cell's sensors are all among the `count` chosen, make their readings follow one of its hypotheses.

    `hypothesis`, from 0 to 1, picks the view and the hypothesis within it.
    """
    view, share = divmod(hypothesis * cells.views, 1.0)
    if not cells.separate:
        # A score that mixes at each step is the likelihood ratio of a hypothesis drawn afresh at each.
        share = uniform(work.counters, POLICY)
    kind = cells.kind[cell]
    first = cells.first[kind] + kind
    hypotheses = cells.first[kind + 1] - cells.first[kind]
    before = cells.laws[first]
    after = cells.laws[first + 1 + int(share * hypotheses)]
    sensors = cells.sensors[cell, : cells.size[cell]]
    chosen = work.chosen[:count]
    if not _move(work, before, after, sensors, chosen):
        return
    # In the second view the other sensors stay as they are.
    if view == 0 and len(truth.baseline) and count > len(sensors):
        _move_the_others(truth, work, before, sensors, chosen)
