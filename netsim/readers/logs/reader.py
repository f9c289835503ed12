"""Read a recording: wide, long or transposed, into a row per step in order of time."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from netsim.errors import InputError, in_file, listing, suggest
from netsim.phrases import counted
from netsim.readers.cells import is_missing, is_number
from netsim.readers.columns import Column
from netsim.readers.containers import JSON_LINES
from netsim.readers.foreign import refuse_foreign
from netsim.readers.logs.body import Body, check_sensors, read_body
from netsim.readers.logs.clock import joined, parse_times
from netsim.readers.logs.keys import choose_clock, choose_keys
from netsim.readers.logs.log import Log, LogOptions, Spelling, Times
from netsim.readers.logs.long import widen
from netsim.readers.logs.roles import Roles, first_roles, no_readings
from netsim.readers.logs.shape import upright
from netsim.readers.tables import Table
from netsim.readers.text import LEGACY, Source, require_file

LAYOUTS = ("wide", "long", "transposed")
_QUIET_LABELS = frozenset(["false", "no", "n", "normal", "ok", "good", "quiet", "benign", "nominal"])


def read_log(
    path: Path, options: LogOptions, sensors: int | None = None, content: bytes | None = None
) -> Log:
    """`sensors` is their number, where another file has shown it. `content` is the file's, if it is at hand."""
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
        dates: list[str] = []
        times = _times(body, roles, table, options, dates)
        choose_keys(
            roles, body, times.seconds if times else None, options.layout, fixed=bool(options.columns)
        )
        keys = [_key_texts(key, roles, body) for key in roles.keys]
        notes = [*table.warnings(), *_keep_readings(roles, body, options)]
        names = [column.name for column in roles.values]
        if table.header is None and not options.columns:
            names = [str(number) for number in range(1, len(names) + 1)]
        spelling = _spelling(table, roles, body, names, options)
        log = Log(names, body.values, table.header is not None, spelling, times, None, description, notes)
        log.description += [*roles.description(), *dates]
        spelling.date_order = times.order if times else None
        if roles.label is not None:
            log.labels = _labels(body.texts[roles.label], table)
        if keys and widen(log, keys, body.lines):
            spelling.keys = [key.place for key in roles.keys]
            log.description.append(
                f"long layout, with the sensors in {' and '.join(repr(key.name) for key in roles.keys)}"
            )
        if log.times is not None:
            _put_in_order(log, log.times)
        _tell_names_apart(log)
    if table.encoding == LEGACY and options.table.encoding is None:
        log.notes.append("read as Windows-1252; if names look wrong, use --encoding")
    log.description.append(f"{counted(len(log.values), 'row')} of {counted(len(log.names), 'sensor')}")
    log.notes = [f"{path.name}: {note}." for note in log.notes]
    return log


def _key_texts(key: Column, roles: Roles, body: Body) -> np.ndarray:
    if key in body.texts:
        return body.texts[key]
    codes, numbers = pd.factorize(body.values[:, roles.values.index(key)])
    return np.array([*(f"{number:.15g}" for number in numbers), ""], object)[codes]


def _keep_readings(roles: Roles, body: Body, options: LogOptions) -> list[str]:
    """Narrow the body to the columns that have turned out to hold readings, and say what they lack."""
    for place, column in enumerate(roles.values if not options.columns else ()):
        if (column in body.words or roles.keys) and np.isnan(body.values[:, place]).all():
            roles.left_out[column] = "events" if column in body.words else "empty"
    kept = [column for column in roles.values if column not in roles.left_out and column not in roles.keys]
    if not kept:
        raise no_readings()
    if kept != roles.values:
        body.values, roles.values = (
            np.asfortranarray(body.values[:, [roles.values.index(c) for c in kept]]),
            kept,
        )
    texts = [c for c, why in roles.left_out.items() if why == "text" and not (options.columns or roles.keys)]
    notes = []
    if texts:
        held = listing(
            (f"'{column.name}' holds text such as '{column.cells[0][:20]}'" for column in texts), 5
        )
        notes.append(
            f"{held}. Text is not watched; for a sensor, name it with --missing, or make its cells plain numbers"
        )
    if markers := body.markers(kept):
        counts = (f"'{word[:30]}' ({count:,})" for word, count in markers.most_common())
        notes.append(
            f"took {counted(markers.total(), 'marker')} among the numbers as missing readings: {listing(counts, 6)}"
        )
    return notes


def _spelling(table: Table, roles: Roles, body: Body, names: list[str], options: LogOptions) -> Spelling:
    return Spelling(
        columns=[column.name for column in roles.columns],
        values=[column.place for column in roles.values],
        quantities=list(names),
        units=[column.cell_unit for column in roles.values],
        time=[column.place for column in roles.time],
        header_line=table.header_text.strip() or table.separator.join(table.header or []),
        titles=table.titles,
        ragged=any(len(row) < table.width for row in table.sample),
        separator="json" if table.form == JSON_LINES else table.separator,
        decimal=table.numbers.decimal,
        encoding=table.encoding,
        missing=[*options.missing, *body.markers(roles.values)],
    )


def _times(
    body: Body, roles: Roles, table: Table, options: LogOptions, description: list[str]
) -> Times | None:
    if not roles.time:
        return None
    texts = joined([body.texts[column] for column in roles.time])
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
            f"the times are uneven ({counted(long, 'gap')} of up to {times.span(gaps.max())}, against a usual "
            f"{times.span(usual)}); every row is one step"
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
