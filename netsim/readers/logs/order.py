"""The order of a log's rows: by time if that makes sense of them, and otherwise as the file has them."""

from collections import defaultdict

import numpy as np

from netsim.phrases import counted
from netsim.readers.logs.gaps import LONG_GAP, median_gap, usual_interval
from netsim.readers.logs.keys import INTERLEAVED
from netsim.readers.logs.log import Log, Times
from netsim.readers.logs.timeline import BEHIND, Line, Timeline

_SHUFFLED = 0.25  # of the steps go back, in a file whose order says nothing
_PAUSE = 10  # intervals without a row, which part a log
_HABIT = 3  # pauses, from which they are the log's habit
# How far a part may lie from the others, in its own lengths:
_REACH = 0.5
_REACH_BY_HABIT = 10
_SKEWED_ROUNDS = 10  # in which the stamps go back alike, before a sensor's clock is taken to be off
_COARSE = 10  # a clock is coarse if more than one row in so many repeats a time
_WORDING = {
    "back": "the clock goes back {}. The rows from there on are kept in the file's order",
    "summer time": "summer time ends {}. The hour that comes twice is kept in the file's order",
    "stray": "a stamp is out of place {}. Its row is kept in the file's order",
}


def steady_times(log: Log, times: Times, sensor: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Return a time for each line, by which to order them. `sensor` numbers each line's own, and is 0 in a wide log."""
    seconds = times.seconds
    rows = np.argsort(sensor, kind="stable")
    is_own = np.diff(sensor[rows]) == 0
    steps = np.diff(seconds[rows])[is_own]
    back = (steps < 0).sum() / max(np.count_nonzero(steps), 1)  # the share of the steps that go back
    interval = usual_interval(np.abs(steps))
    is_reversed = back > 1 - _SHUFFLED
    if (back > _SHUFFLED and not is_reversed) or not interval:
        if back:
            log.notes.append("the rows were out of order, and were sorted by time")
        return seconds
    in_file = np.arange(len(seconds))  # the rows as the logger wrote them
    if is_reversed:
        in_file = in_file[::-1]
        log.notes.append(
            "the newest row is first, so the rows were sorted by time, and steps count from the oldest"
        )
    if not (back or sensor.any()):
        return seconds
    is_misplacing = _strands(seconds[in_file], interval) or _is_skewed(seconds[in_file], sensor, interval)
    if is_misplacing or _clashes(log.values, seconds, sensor, in_file, interval):
        return _as_written(log, times, sensor, in_file, lines, interval)
    if back and not is_reversed:
        log.notes.append(_moved(seconds[rows], sensor[rows], lines[rows]))
    return seconds


def _moved(seconds: np.ndarray, sensor: np.ndarray, lines: np.ndarray) -> str:
    """A note of the first run of rows that sorting moves."""
    start = int(np.flatnonzero((np.diff(seconds) < 0) & (np.diff(sensor) == 0))[0]) + 1
    is_behind = (seconds[start:] <= seconds[start - 1]) & (sensor[start:] == sensor[start])
    end = start + int(np.append(is_behind, False).argmin()) - 1
    run = f"line {lines[start]}" if start == end else f"lines {lines[start]} to {lines[end]}"
    return f"the rows were out of order, first at {run}, and were sorted by time; steps count the sorted rows"


def _clashes(
    values: np.ndarray, seconds: np.ndarray, sensor: np.ndarray, in_file: np.ndarray, interval: float
) -> bool:
    """Whether sorting would give a sensor different readings at one time, from lines that the file has apart."""
    by_sensor = in_file[np.argsort(sensor[in_file], kind="stable")]
    ranks = np.lexsort((seconds[by_sensor], sensor[by_sensor]))
    rows = by_sensor[ranks]
    is_apart = np.diff(ranks) != 1
    is_close = (np.diff(seconds[rows]) <= interval / 2) & (np.diff(sensor[rows]) == 0)
    pairs = np.flatnonzero(is_apart & is_close)
    return bool((np.abs(values[rows[pairs]] - values[rows[pairs + 1]]) > 0).any())


def _strands(seconds: np.ndarray, interval: float) -> bool:
    """Whether sorting would move some rows far from all the others, for their length and the log's pauses."""
    rows = np.argsort(seconds, kind="stable")
    ordered = seconds[rows]
    ends = np.flatnonzero(np.diff(ordered) > _PAUSE * interval)  # of each part but the last
    lengths = ordered[np.append(ends, -1)] - ordered[np.append(0, ends + 1)] + interval
    reach = _REACH_BY_HABIT if len(ends) >= _HABIT else _REACH
    is_far = ordered[ends + 1] - ordered[ends] > reach * np.minimum(lengths[:-1], lengths[1:])
    is_crossed = np.maximum.accumulate(rows)[ends] > ends  # by a row that the file has after the pause
    return bool((is_far & is_crossed).any())


def _is_skewed(seconds: np.ndarray, sensor: np.ndarray, interval: float) -> bool:
    """Whether the stamps go back by one long way in round after round, as when one sensor's clock is off."""
    steps = np.diff(seconds)
    backs = np.flatnonzero(steps < -BEHIND * interval)
    two_rounds = 2 * (sensor.max() + 1)
    backs = backs[1:][np.diff(backs) <= two_rounds]
    return len(backs) >= _SKEWED_ROUNDS and np.ptp(np.quantile(steps[backs], [0.25, 0.75])) < interval


def _as_written(
    log: Log, times: Times, sensor: np.ndarray, in_file: np.ndarray, lines: np.ndarray, interval: float
) -> np.ndarray:
    """Steady times in the file's order. Sensors that the file lists one after another are followed apart."""
    jumps: dict[str, list[tuple[Line, Line]]] = defaultdict(list)
    steady = np.empty(len(sensor))
    if np.count_nonzero(np.diff(sensor)) > INTERLEAVED * len(sensor):
        runs = [in_file]
    else:
        by_sensor = in_file[np.argsort(sensor[in_file], kind="stable")]
        runs = np.split(by_sensor, np.bincount(sensor).cumsum()[:-1])
    for rows in runs:
        timeline = Timeline(interval, len(set(sensor[rows])), lambda kind, *both: jumps[kind].append(both))
        stamped = list(map(Line, times.seconds[rows].tolist(), sensor[rows].tolist(), rows))
        _walk(timeline, stamped, log, steady)
    _share_jumps(runs, times.seconds, steady)
    for kind, wording in _WORDING.items():
        if found := jumps[kind]:
            before, after = (line.content for line in found[0])
            others = f", and at {counted(len(found) - 1, 'more line')}" if len(found) > 1 else ""
            place = f"at line {lines[after]} (from {times.shown(before)} to {times.shown(after)}){others}"
            log.notes.append(wording.format(place))
    return steady


def _walk(timeline: Timeline, lines: list[Line], log: Log, steady: np.ndarray) -> None:
    """Fill in `steady`. A line that is given again gets the time of the first, so that it is dropped as a repeat."""
    firsts: dict[tuple[float, int], int] = {}  # the row that each stamp and sensor had
    repeats = {}
    for line in lines:
        row = line.content
        first = firsts.get((line.seconds, line.sensor), row)
        is_same = first != row and log.values[first].tobytes() == log.values[row].tobytes()
        if is_same and not timeline.is_next(line):
            repeats[row] = first
            continue
        firsts[line.seconds, line.sensor] = row
        for placed, time in timeline.take(line):
            steady[placed.content] = time
    for placed, time in timeline.flush():
        steady[placed.content] = time
    steady[list(repeats)] = steady[list(repeats.values())]


def _share_jumps(runs: list[np.ndarray], seconds: np.ndarray, steady: np.ndarray) -> None:
    """A sensor that was off while the clock went back must still be moved on with the others."""
    offsets = [steady[rows[-1]] - seconds[rows[-1]] for rows in runs]
    moved = runs[int(np.argmax(offsets))]
    reached = np.maximum.accumulate(seconds[moved])
    for rows, offset in zip(runs, offsets):
        if offset or not max(offsets):
            continue
        beside = moved[np.minimum(np.searchsorted(reached, seconds[rows]), len(moved) - 1)]
        steady[rows] += steady[beside] - seconds[beside]


def put_in_order(log: Log, times: Times, steady: np.ndarray) -> None:
    """Sort a log of a row per step by its `steady` times, and drop exact repeats."""
    order = np.argsort(steady, kind="stable")
    repeated = np.flatnonzero(np.diff(steady[order]) == 0) + 1
    these = log.values[order[repeated]]
    before = log.values[order[repeated - 1]]
    copies = repeated[((these == before) | (np.isnan(these) & np.isnan(before))).all(axis=1)]
    if len(copies) > len(repeated) / 2:  # otherwise the clock is coarse, and equal rows are chance
        order = np.delete(order, copies)
        log.notes.append(f"dropped {counted(len(copies), 'exact repeat')} of a row")
    if kept := len(repeated) - (len(steady) - len(order)):
        log.notes.append(f"kept {counted(kept, 'row')} with a repeated time, in the file's order")
        log.spelling.coarse = kept > len(order) / _COARSE
    log.keep(order)
    _note_long_gaps(log, times, steady[order])


def _note_long_gaps(log: Log, times: Times, seconds: np.ndarray) -> None:
    if (usual := median_gap(seconds)) is None:
        return
    gaps = np.diff(seconds)
    if long := int((gaps > LONG_GAP * usual).sum()):
        log.notes.append(
            f"the times are uneven ({counted(long, 'gap')} of up to {times.span(gaps.max())}, against a usual "
            f"{times.span(usual)}); every row is one step"
        )
