"""From a row per reading to a row per time."""

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.phrases import counted
from netsim.readers.logs.body import check_cells, check_sensors
from netsim.readers.logs.gaps import usual_interval
from netsim.readers.logs.log import Log, sensor_name
from netsim.world.topology import plain_name

# Distinct times for each line of the busiest sensor, up to which the sensors may share a clock.
_SHARED_CLOCK = 1.5


def _in_order(key: tuple[str, ...]) -> list[tuple[int, int, str]]:
    """A key that sorts numbered sensors by number, before the named ones."""
    return [(0, int(name), name) if name.isdecimal() else (1, 0, name) for name in key]


def sensors_of(keys: list[np.ndarray], lines: np.ndarray) -> tuple[list[tuple[str, ...]], np.ndarray]:
    """Return the sensors that these columns name, and each line's place among them."""
    codes, written = pd.MultiIndex.from_arrays(keys).factorize()
    names = [tuple(map(plain_name, key)) for key in written]
    if nameless := [code for code, key in enumerate(names) if not any(key)]:
        raise InputError(
            f"line {lines[np.argmax(codes == nameless[0])]} names no sensor. Name one, or use --layout wide."
        )
    place = {key: place for place, key in enumerate(sorted(set(names), key=_in_order))}
    return list(place), np.array([place[key] for key in names])[codes]


def widen(
    log: Log, keys: list[tuple[str, ...]], sensor: np.ndarray, steady: np.ndarray | None, lines: np.ndarray
) -> np.ndarray:
    """Make a row of each step, and return the first line of each. Without `steady` times, readings are counted off."""
    check_sensors(len(keys) * len(log.names))
    slots = _turns(sensor) if steady is None else _rounds(log, _slots(log, steady, sensor), sensor)
    _, first, row = np.unique(slots, return_index=True, return_inverse=True)
    check_cells(len(first) * len(keys) * len(log.names))
    wide = np.full((len(first), len(keys), len(log.names)), np.nan)
    dropped = np.zeros(len(row), bool)
    is_kept = np.zeros(len(row), bool)
    for quantity, readings in enumerate(log.values.T):  # rows of one sensor and time may each hold a part
        given = np.flatnonzero(~np.isnan(readings))
        kept = given[np.unique(row[given] * len(keys) + sensor[given], return_index=True)[1]]
        wide[row[kept], sensor[kept], quantity] = readings[kept]
        is_kept[kept] = True
        dropped[np.setdiff1d(given, kept, assume_unique=True)] = True
    if dropped.any():
        log.notes.append(
            f"dropped {counted(int(dropped.sum()), 'repeated reading')} of one sensor at one time, keeping the first "
            f"(from line {lines[dropped.argmax()]})"
        )
    quantities = log.names if len(log.names) > 1 else [None]
    log.names = [sensor_name(key, quantity) for key in keys for quantity in quantities]
    log.values = np.asfortranarray(wide.reshape(len(first), -1))
    log.named = True
    if log.times and steady is not None and log.spelling.slots:
        is_kept[first] = True
        log.ends = log.times.take(_latest_lines(steady, row, is_kept))
    log.times = log.times and log.times.take(first)
    log.labels = None if log.labels is None else np.bincount(row, log.labels) > 0
    return first


def _latest_lines(seconds: np.ndarray, row: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """For each row, the latest of its lines that were kept."""
    return pd.Series(seconds)[is_kept].groupby(row[is_kept]).idxmax().to_numpy()


def _turns(*groups: np.ndarray) -> np.ndarray:
    """How many lines of its own group come before each line."""
    return pd.Series(groups[0]).groupby(list(groups)).cumcount().to_numpy()


def _rounds(log: Log, slots: np.ndarray, sensor: np.ndarray) -> np.ndarray:
    """The slots, split where most sensors report other readings at one time, as under a clock that is stuck."""
    slots = np.unique(slots, return_inverse=True)[1]
    part = np.isnan(log.values).argmin(axis=1)  # the lines of one sensor and time may each hold a part
    turn = _turns(slots, sensor, part)
    if not turn.any():
        return slots
    lines = pd.DataFrame(
        {"slot": slots, "turn": turn, "sensor": sensor, "sum": np.nansum(log.values, axis=1)}
    )
    lines["is_other"] = lines["sum"] != lines.groupby([slots, sensor, part])["sum"].transform("first")
    rounds = lines.groupby(["slot", "turn"])
    has_most_sensors = 2 * rounds["sensor"].transform("nunique") > sensor.max() + 1
    is_step = has_most_sensors & rounds["is_other"].transform("any")
    return slots * (turn.max() + 1) + np.where(is_step, turn, 0)


def _slots(log: Log, seconds: np.ndarray, sensor: np.ndarray) -> np.ndarray:
    """The times; or, where the sensors' stamps differ, slots as long as the usual interval."""
    assert log.times is not None
    order = np.lexsort((seconds, sensor))
    is_own = np.diff(sensor[order]) == 0
    if not (interval := usual_interval(np.diff(seconds[order])[is_own])):
        return seconds
    phases = np.sort((seconds - seconds.min()) % interval)
    pauses = np.diff(phases, append=phases[0] + interval)
    start = float(seconds.min() + phases[pauses.argmax()] + pauses.max() / 2)  # where readings are rarest
    slots = np.floor((seconds - start) / interval)
    times = len(np.unique(seconds))
    loses_some = (is_own & (np.diff(slots[order]) == 0) & (np.diff(seconds[order]) > 0)).any()
    if times <= _SHARED_CLOCK * np.bincount(sensor).max() and (loses_some or times == len(np.unique(slots))):
        return seconds
    log.notes.append(
        f"the sensors' times differ, so they were gathered into steps of {log.times.span(interval)}"
    )
    log.spelling.slots = [start, interval]
    return slots
