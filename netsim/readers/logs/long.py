"""From a row per reading to a row per time."""

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.phrases import counted
from netsim.readers.logs.body import check_cells, check_sensors
from netsim.readers.logs.log import Log, sensor_name
from netsim.world.topology import plain_name


def _in_order(key: tuple[str, ...]) -> list[tuple[int, int, str]]:
    return [(0, int(name), name) if name.isdecimal() else (1, 0, name) for name in key]


def widen(log: Log, keys: list[np.ndarray], lines: np.ndarray) -> bool:
    """`keys` name each row's sensor. Without times, each sensor's readings are counted off.

    False for a wide table that merely says which device it came from.
    """
    codes, written = pd.MultiIndex.from_arrays(keys).factorize()
    names = [tuple(map(plain_name, key)) for key in written]
    if nameless := [code for code, key in enumerate(names) if not any(key)]:
        raise InputError(
            f"line {lines[np.argmax(codes == nameless[0])]} names no sensor. Name one, or use --layout wide."
        )
    place = {key: place for place, key in enumerate(sorted(set(names), key=_in_order))}
    if len(place) == 1 and len(log.names) > 1:
        return False
    check_sensors(len(place) * len(log.names))
    sensor = np.array([place[key] for key in names])[codes]
    slots = (
        pd.Series(sensor).groupby(sensor).cumcount().to_numpy() if log.times is None else _slots(log, sensor)
    )
    _, first, row = np.unique(slots, return_index=True, return_inverse=True)
    check_cells(len(first) * len(place) * len(log.names))
    wide, dropped = np.full((len(first), len(place), len(log.names)), np.nan), np.zeros(len(row), bool)
    is_kept = np.zeros(len(row), bool)
    for quantity, readings in enumerate(log.values.T):  # rows of one sensor and time may each hold a part
        given = np.flatnonzero(~np.isnan(readings))
        kept = given[np.unique(row[given] * len(place) + sensor[given], return_index=True)[1]]
        wide[row[kept], sensor[kept], quantity] = readings[kept]
        is_kept[kept] = True
        dropped[np.setdiff1d(given, kept, assume_unique=True)] = True
    if dropped.any():
        log.notes.append(
            f"dropped {counted(int(dropped.sum()), 'repeated reading')} of one sensor at one time, keeping the first "
            f"(from line {lines[dropped.argmax()]})"
        )
    quantities = log.names if len(log.names) > 1 else [None]
    log.names = [sensor_name(key, quantity) for key in place for quantity in quantities]
    log.values, log.named = np.asfortranarray(wide.reshape(len(first), -1)), True
    if log.times and log.spelling.slots:
        is_kept[first] = True
        log.ends = log.times.take(_latest_lines(log.times.seconds, row, is_kept))
    log.times = log.times and log.times.take(first)
    log.labels = None if log.labels is None else np.bincount(row, log.labels) > 0
    return True


def _latest_lines(seconds: np.ndarray, row: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """For each row, the latest of its lines that were kept."""
    return pd.Series(seconds)[is_kept].groupby(row[is_kept]).idxmax().to_numpy()


def _slots(log: Log, sensor: np.ndarray) -> np.ndarray:
    """The times; or, where each sensor keeps a clock of its own, slots as long as the usual interval."""
    assert log.times is not None
    seconds = log.times.seconds
    order = np.lexsort((seconds, sensor))
    gaps = np.diff(seconds[order])[np.diff(sensor[order]) == 0]
    if not (gaps > 0).any() or len(np.unique(seconds)) <= 1.5 * np.bincount(sensor).max():
        return seconds
    interval = float(np.median(gaps[gaps > 0]))
    usual = gaps[np.abs(gaps - interval) < interval / 2]
    interval = float(usual.mean()) if len(usual) else interval
    phases = np.sort((seconds - seconds.min()) % interval)
    pauses = np.diff(phases, append=phases[0] + interval)
    cut = phases[pauses.argmax()] + pauses.max() / 2  # between slots, where readings are rarest
    log.notes.append(
        f"the sensors' times differ, so they were gathered into steps of {log.times.span(interval)}"
    )
    start = float(seconds.min() + cut)
    log.spelling.slots = [start, interval]
    return np.floor((seconds - start) / interval)
