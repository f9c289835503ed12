"""Run a fitted detector over the watched rows, and write the tables that its pictures need."""

from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from netsim.commands.replay.fitted import Fitted
from netsim.commands.replay.power import WINDOW, Trials
from netsim.detect.incidents import Alarm, Incident
from netsim.engines.pool import Pool
from netsim.readers.logs.log import Log
from netsim.results.alarm_rows import Row, alarm_row, incident_row
from netsim.results.folder import Record
from netsim.results.site import write_site
from netsim.results.trace import RoundedTraceWriter
from netsim.world.changes.change import NO_CHANGE
from netsim.world.course import ABRUPT
from netsim.world.topology import Unit

_BATCH_CELLS = 200_000
_SIGNAL_POINTS, _SIGNALS = 1_000, 60
_MOST_RAW = 400_000  # readings; a report with more would be slow to open


def play(
    record: Record, fitted: Fitted, log: Log, skipped: int, trials: Trials | None, pool: Pool
) -> tuple[list[Row], list[Row]]:
    """The alarms and the incidents. The trace's readings are normal scores; the raw ones have their own table."""
    model = fitted.model
    rows = log.values[skipped:]
    center = model.center()
    assert center.checks
    incidents: list[Incident] = []
    center.checks.incidents.on_start = incidents.append
    found: list[Alarm] = []
    polls: list[Unit] = []
    batches = range(0, len(rows), max(_BATCH_CELLS // len(model.names), 1))
    keeps_raw = len(rows) * model.most_read <= _MOST_RAW
    with (
        closing(
            RoundedTraceWriter(record.folder / "trace.csv", model.ids, model.most_read, skipped)
        ) as trace,
        pool.bar("rows", len(rows)) as advance,
    ):

        def write_and_keep(step: int, polled: Unit, *rest: Any) -> None:
            polls.append(polled)
            trace.write(step, polled, *rest)

        for start, stop in pairwise(sorted({*batches, len(rows), *(trials.starts if trials else ())})):
            if trials and start in trials.starts:
                trials.keep(center, fitted.arranged(rows[start : start + WINDOW]))
            found += center.feed(
                fitted.arranged(rows[start:stop]), write_and_keep if keeps_raw else trace.write
            )
            trace.flush()
            advance(stop - start)

    def time_of(step: int) -> Any:
        return log.times and log.times.shown(step - 1)

    ids = model.ids
    is_open = center.checks.incidents.is_open
    alarms = [alarm_row(alarm, ids, skipped, time_of(skipped + alarm.step)) for alarm in found]
    episodes = [incident_row(one, is_open(one, center.step), ids, skipped, time_of) for one in incidents]
    named = replace(model.setup.world.topology, names=model.ids)
    write_site(record, named, NO_CHANGE, ABRUPT, **trace.sampling())
    _write_signals(record, fitted, log, skipped, alarms)
    if keeps_raw:
        _write_raw(record, fitted, log, skipped, polls)
    return alarms, episodes


def _write_raw(record: Record, fitted: Fitted, log: Log, skipped: int, polls: list[Unit]) -> None:
    """Each step's time, and the raw readings of the sensors in the trace, in its order."""
    columns, names = fitted.columns, [f"raw_{place}" for place in range(1, fitted.model.most_read + 1)]
    rows = (
        {"step": row + 1, "time": log.times and log.times.shown(row)}
        | {name: log.values.item(row, c) for name, k in zip(names, polled) if (c := columns[k]) is not None}
        for row, polled in enumerate(polls, skipped)
    )
    record.table("raw", rows, ["step", "time", *names])


def _write_signals(record: Record, fitted: Fitted, log: Log, skipped: int, alarms: list[Row]) -> None:
    """The lowest and highest raw reading in each stretch of steps, for the sensors that alarmed first."""
    column = {name: c for name, c in zip(fitted.names, fitted.columns) if c is not None}
    alarmed = [str(sensor) for alarm in alarms for sensor in alarm["unit"]]
    starts = np.arange(skipped, len(log.values), -(-(len(log.values) - skipped) // _SIGNAL_POINTS))
    rows = (
        {"sensor": name, "step": step, "low": low, "high": high}
        for name in [name for name in dict.fromkeys([*alarmed, *column]) if name in column][:_SIGNALS]
        for step, low, high in zip(
            (starts + 1).tolist(),
            *(end.reduceat(log.values[:, column[name]], starts).tolist() for end in (np.fmin, np.fmax)),
        )
    )
    record.table("signals", rows, ["sensor", "step", "low", "high"])
