"""Read a recording: wide, long or transposed, into a row per step in order of time."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.errors import InputError, in_file, listing, suggest
from netsim.phrases import counted
from netsim.readers.cells import is_missing
from netsim.readers.columns import Column
from netsim.readers.containers import JSON_LINES
from netsim.readers.foreign import refuse_foreign
from netsim.readers.logs.body import Body, check_sensors, read_body
from netsim.readers.logs.clock import joined, parse_times
from netsim.readers.logs.gaps import usual_interval
from netsim.readers.logs.keys import choose_clock, choose_keys
from netsim.readers.logs.log import DUE, Log, LogOptions, Spelling, Times
from netsim.readers.logs.long import sensors_of, widen
from netsim.readers.logs.order import put_in_order, steady_times
from netsim.readers.logs.readings import unit_of
from netsim.readers.logs.roles import Roles, first_roles, no_readings
from netsim.readers.logs.shape import upright
from netsim.readers.tables import Table
from netsim.readers.text import Source, require_file

LAYOUTS = ("wide", "long", "transposed")
_QUIET_LABELS = frozenset(["false", "no", "n", "normal", "ok", "good", "quiet", "benign", "nominal"])


def read_log(
    path: Path, options: LogOptions, sensors: int | None = None, content: bytes | None = None
) -> Log:
    """Return the recording in a file, with notes of all that was guessed, sorted or dropped.

    `sensors` is their number, where another file has shown it. `content` is the file's, if it is at hand.
    """
    if options.layout not in (None, *LAYOUTS):
        raise InputError(f"--layout: '{options.layout}' is not known. {suggest(options.layout, LAYOUTS)}")
    with in_file(path):
        if content is None:
            require_file(path)
        source = Source(path if content is None else content)
        refuse_foreign(source.start())
        table, description = upright(source, options, sensors)
        check_sensors(table.width)
        roles = first_roles(table, options)
        body = read_body(table, roles, options.missing)
        choose_clock(roles, body)
        times = None
        if roles.time:
            stamps = joined([body.texts[column] for column in roles.time])
            times = parse_times(stamps, body.lines, table.numbers, options.date_order)
        seconds = times.seconds if times else None
        choose_keys(roles, body, seconds, options.layout, fixed=bool(options.columns))
        keys = [_key_texts(key, roles, body) for key in roles.keys]
        _keep_readings(roles, body, fixed=bool(options.columns))
        notes = [*table.warnings(), *body.notes]
        if not (options.columns or roles.keys):
            notes += _notes_of_text(roles)
        notes += _notes_of_markers(roles, body)
        names = [column.name for column in roles.values]
        spelling = _spelling(table, roles, body, options)
        log = Log(names, body.values, table.header is not None, spelling, times, None, description, notes)
        log.description += roles.description()
        if roles.label is not None:
            log.labels = _labels(body.texts[roles.label], table)
        _make_steps(log, roles, keys, body.lines)
        _tell_names_apart(log)
    log.description.append(f"{counted(len(log.values), 'row')} of {counted(len(log.names), 'sensor')}")
    log.notes = [f"{path.name}: {note}." for note in log.notes]
    return log


def _make_steps(log: Log, roles: Roles, keys: list[np.ndarray], lines: np.ndarray) -> None:
    """Turn the file's lines into a row per step, in order of time. `keys` are the columns that name the sensors."""
    sensors, sensor = sensors_of(keys, lines) if keys else ([], np.zeros(len(lines), int))
    is_long = len(sensors) > 1 or len(sensors) == len(log.names)  # a wide table may name its one device
    if log.times and not is_long and {"events", "text"} & set(roles.left_out.values()):
        rows = _without_events(log, log.times)
        log.keep(rows)
        sensor = sensor[rows]
        lines = lines[rows]
    steady = None
    if log.times:
        if log.times.told:
            log.description.append(log.times.told)
        steady = steady_times(log, log.times, sensor, lines)
    if is_long:
        first = widen(log, sensors, sensor, steady, lines)
        steady = None if steady is None else steady[first]
        log.spelling.keys = [key.place for key in roles.keys]
        named = " and ".join(repr(key.name) for key in roles.keys)
        log.description.append(f"long layout, with the sensors in {named}")
    if log.times and steady is not None:
        log.spelling.date_order = log.times.order
        log.spelling.as_written = log.times.written is not None
        put_in_order(log, log.times, steady)
        log.spelling.interval = usual_interval(np.diff(np.sort(steady))) or None
        log.spelling.interval_in_seconds = log.interval_in_seconds


def _without_events(log: Log, times: Times) -> np.ndarray:
    """The rows, less those that only record an event: they hold no reading, and come before the next is due."""
    is_kept = ~np.isnan(log.values).all(axis=1)
    interval = usual_interval(np.abs(np.diff(times.seconds[is_kept])))
    previous = np.inf
    for row in np.flatnonzero(~is_kept):
        if row and is_kept[row - 1]:
            previous = times.seconds[row - 1]
        is_kept[row] = abs(times.seconds[row] - previous) >= DUE * interval
    if not is_kept.all():
        log.notes.append(f"dropped {counted(int((~is_kept).sum()), 'row')} with an event and no readings")
    return np.flatnonzero(is_kept)


def _key_texts(key: Column, roles: Roles, body: Body) -> np.ndarray:
    """The cells of a column that names the sensors, as text even if they were read as numbers."""
    if key in body.texts:
        return body.texts[key]
    codes, numbers = pd.factorize(body.values[:, roles.values.index(key)])
    return np.array([*(f"{number:.15g}" for number in numbers), ""], object)[codes]


def _keep_readings(roles: Roles, body: Body, fixed: bool) -> None:
    """Narrow the body to the columns that have turned out to hold readings. `fixed`: the user has named those."""
    if not fixed:
        _leave_out_empty(roles, body)
    kept = [column for column in roles.values if column not in roles.left_out and column not in roles.keys]
    if not kept:
        raise no_readings()
    if kept != roles.values:
        body.values = np.asfortranarray(body.values[:, [roles.values.index(column) for column in kept]])
        roles.values = kept


def _leave_out_empty(roles: Roles, body: Body) -> None:
    """A column of words alone records events. An empty one is a silent sensor in a wide log, and none in a long one."""
    for column, values in zip(roles.values, body.values.T):
        if (column in body.words or roles.keys) and np.isnan(values).all():
            roles.left_out[column] = "events" if column in body.words else "empty"


def _notes_of_text(roles: Roles) -> list[str]:
    texts = [column for column, why in roles.left_out.items() if why == "text"]
    if not texts:
        return []
    held = listing((f"'{column.name}' holds text such as '{column.cells[0][:20]}'" for column in texts), 5)
    return [
        f"{held}. Text is not watched; for a sensor, name it with --missing, or make its cells plain numbers"
    ]


def _notes_of_markers(roles: Roles, body: Body) -> list[str]:
    markers = body.markers(roles.values)
    if not markers:
        return []
    counts = listing((f"'{word[:30]}' ({count:,})" for word, count in markers.most_common()), 6)
    return [f"took {counted(markers.total(), 'marker')} among the numbers as missing readings: {counts}"]


def _spelling(table: Table, roles: Roles, body: Body, options: LogOptions) -> Spelling:
    return Spelling(
        columns=[column.name for column in roles.columns],
        values=[column.place for column in roles.values],
        quantities=[column.name for column in roles.values],
        units=[unit_of(column) for column in roles.values],
        time=[column.place for column in roles.time],
        header_line=table.header_text.strip() or table.separator.join(table.header or []),
        titles=table.titles,
        ragged=any(len(row) < table.width for row in table.sample),
        separator="json" if table.form == JSON_LINES else table.separator,
        decimal=table.numbers.decimal,
        encoding=table.encoding,
        missing=[*options.missing, *body.markers(roles.values)],
    )


def _labels(texts: np.ndarray, table: Table) -> np.ndarray:
    """Whether each of a label column's cells marks an event."""
    codes, distinct = pd.factorize(texts)
    quiet = [
        is_missing(text) or text.lower() in _QUIET_LABELS or table.numbers.parse(text) == 0
        for text in distinct
    ]
    return ~np.array(quiet)[codes]


def _tell_names_apart(log: Log) -> None:
    """Number the later columns of one name, as in `a (2)`, passing over a number that is taken."""
    uses: Counter[str] = Counter()
    for place, name in enumerate(log.names):
        while uses[name] and f"{name} ({uses[name] + 1})" in log.names:
            uses[name] += 1
        uses[name] += 1
        log.names[place] = name if uses[name] == 1 else f"{name} ({uses[name]})"
    if repeated := [name for name, count in uses.items() if count > 1]:
        log.notes.append(f"columns share a name ({listing(repeated)}), so the later ones were numbered")
