"""Read a recording: wide, long or transposed, into a row per step in order of time."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.errors import InputError, in_file, listing, suggest
from netsim.phrases import counted, duration, figure
from netsim.readers.cells import is_missing, is_number
from netsim.readers.logs.body import Body, check_cells, read_body
from netsim.readers.logs.clock import parse_times
from netsim.readers.logs.columns import Guesser, Roles
from netsim.readers.logs.log import Log, LogOptions, Times
from netsim.readers.logs.shape import upright
from netsim.readers.tables import Table
from netsim.readers.text import LEGACY, Source, require_file

MAX_SENSORS = 10_000
LAYOUTS = ("wide", "long", "transposed")
_QUIET_LABELS = frozenset(["false", "no", "n", "normal", "ok", "good", "quiet", "benign", "nominal"])


def read_log(path: Path, options: LogOptions, sensors: int | None = None) -> Log:
    """`sensors` is their number, where another file has shown it."""
    if options.layout not in (None, *LAYOUTS):
        raise InputError(f"--layout: '{options.layout}' is not known. {suggest(options.layout, LAYOUTS)}")
    with in_file(path):
        require_file(path)
        table, description = upright(Source(path), options, sensors)
        _check_sensors(table.width)
        roles = Guesser(table, options).roles()
        body = read_body(table, roles, options.missing)
        description += roles.description()
        log = Log([roles.names[c] for c in roles.values], body.values, table.header is not None)
        if not log.named and not options.columns:
            log.names = [str(number) for number in range(1, len(roles.values) + 1)]
        log.notes += roles.notes
        if table.encoding == LEGACY and options.table.encoding is None:
            log.notes.append("read as Windows-1252; if names look wrong, use --encoding")
        log.description, log.times = description, _times(body, roles, table, options, description)
        if roles.label is not None:
            log.labels = _labels(body.texts[roles.label], table)
        if roles.sensor is not None:
            _widen(log, body, roles)
        if log.times is not None:
            _put_in_order(log, log.times)
        _tell_names_apart(log)
    log.description.append(f"{counted(len(log.values), 'row')} of {counted(len(log.names), 'sensor')}")
    log.notes = [f"{path.name}: {note}." for note in log.notes]
    return log


def _check_sensors(count: int) -> None:
    if count > MAX_SENSORS:
        raise InputError(f"there are {count:,} sensors, past the limit of {MAX_SENSORS:,}. Check --layout.")


def _times(
    body: Body, roles: Roles, table: Table, options: LogOptions, description: list[str]
) -> Times | None:
    if not roles.time:
        return None
    texts = body.texts[roles.time[0]]
    if len(roles.time) > 2:  # year, month, day and so on
        parts = [pd.Series(body.texts[column]).str.zfill(2).to_numpy(object) for column in roles.time[1:6]]
        for mark, part in zip("-- ::", [*parts, *["00"] * (5 - len(parts))]):
            texts = texts + mark + part
    elif len(roles.time) == 2:
        texts = texts + " " + body.texts[roles.time[1]]
    if not is_number(texts[0]):
        return parse_times(texts, body.lines, options.date_order, description)
    seconds = np.array(pd.to_numeric(texts, errors="coerce"), dtype=float)
    for row in np.flatnonzero(~np.isfinite(seconds)):
        if (value := table.numbers.parse(texts[row])) is None:
            raise InputError(
                f"line {body.lines[row]}: '{texts[row]}' is not a time. Mend it, or use --time none."
            )
        seconds[row] = value
    return Times(seconds, dated=False)


def _labels(texts: np.ndarray, table: Table) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    quiet = [
        is_missing(text) or text.lower() in _QUIET_LABELS or table.numbers.parse(text) == 0
        for text in distinct
    ]
    return ~np.array(quiet)[codes]


def _widen(log: Log, body: Body, roles: Roles) -> None:
    """From a row per reading to a row per time. Without times, each sensor's readings are counted off."""
    assert roles.sensor is not None
    ids = body.texts[roles.sensor]
    if (ids == "").any():
        raise InputError(
            f"line {body.lines[np.argmax(ids == '')]} names no sensor. Name one, or use --layout wide."
        )
    distinct = sorted(set(ids), key=lambda name: (0, int(name), name) if name.isdecimal() else (1, 0, name))
    if len(distinct) == 1 and len(log.names) > 1:
        return  # a wide table that says which device it came from
    _check_sensors(len(distinct) * len(log.names))
    sensor = pd.Categorical(ids, distinct).codes.astype(int)
    slots = (
        pd.Series(sensor).groupby(sensor).cumcount().to_numpy() if log.times is None else _slots(log, sensor)
    )
    _, first, row = np.unique(slots, return_index=True, return_inverse=True)
    check_cells(len(first) * len(distinct) * len(log.names))
    wide = np.full((len(first), len(distinct), len(log.names)), np.nan)
    wide[row[::-1], sensor[::-1]] = log.values[::-1]
    if repeats := len(row) - len(np.unique(row * len(distinct) + sensor)):
        log.notes.append(
            f"dropped {counted(repeats, 'repeated reading')} of one sensor at one time, keeping the first"
        )
    log.names = (
        distinct if len(log.names) == 1 else [f"{name}.{value}" for name in distinct for value in log.names]
    )
    log.values, log.named = np.asfortranarray(wide.reshape(len(first), -1)), True
    log.times = log.times and log.times.take(first)
    log.labels = None if log.labels is None else np.bincount(row, log.labels) > 0
    log.description.append(f"long layout, with the sensors in '{roles.names[roles.sensor]}'")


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
        f"the sensors' times differ, so they were gathered into steps of {_span(interval, log.times)}"
    )
    return np.floor((seconds - seconds.min() - cut) / interval)


def _span(seconds: float, times: Times) -> str:
    return duration(seconds) if times.dated else figure(seconds)


def _put_in_order(log: Log, times: Times) -> None:
    order = np.argsort(times.seconds, kind="stable")
    if (np.diff(times.seconds) < 0).any():
        log.notes.append("the rows were out of order, and were sorted by time; steps count the sorted rows")
    repeated = np.flatnonzero(np.diff(times.seconds[order]) == 0) + 1
    these, before = log.values[order[repeated]], log.values[order[repeated - 1]]
    copies = repeated[((these == before) | (np.isnan(these) & np.isnan(before))).all(axis=1)]
    if len(copies) > len(repeated) / 2:  # otherwise the clock is coarse, and equal rows are chance
        order = np.delete(order, copies)
        log.notes.append(f"dropped {counted(len(copies), 'exact repeat')} of a row")
    if kept := len(repeated) - (len(times.seconds) - len(order)):
        log.notes.append(f"kept {counted(kept, 'row')} with a repeated time, in the file's order")
    if not np.array_equal(order, np.arange(len(times.seconds))):
        for column in log.values.T:  # in place: a log may fill most of the memory
            column[: len(order)] = column[order]
        log.values, log.times = log.values[: len(order)], times.take(order)
        log.labels = None if log.labels is None else log.labels[order]
    gaps = np.diff(times.seconds[order])
    if (gaps > 0).any() and (long := int((gaps > 1.5 * (usual := np.median(gaps[gaps > 0]))).sum())):
        log.notes.append(
            f"the times are uneven ({counted(long, 'gap')} of up to {_span(gaps.max(), times)}, against a usual "
            f"{_span(usual, times)}); every row is one step"
        )


def _tell_names_apart(log: Log) -> None:
    uses: Counter[str] = Counter()
    for place, name in enumerate(log.names):
        while uses[name] and f"{name} ({uses[name] + 1})" in log.names:
            uses[name] += 1
        uses[name] += 1
        log.names[place] = name if uses[name] == 1 else f"{name} ({uses[name]})"
    if repeated := [name for name, count in uses.items() if count > 1]:
        log.notes.append(f"columns share a name ({listing(repeated)}), so the later ones were numbered")
