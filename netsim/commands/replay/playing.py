"""Run a fitted detector over the watched rows, and write the tables that its pictures need."""

import math
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from netsim.commands.replay.closeups import Closeups, Findings
from netsim.commands.replay.fitted import Fitted
from netsim.commands.replay.power import WINDOW, Trials
from netsim.detect.incidents import Alarm, Incident
from netsim.readers.logs.log import Log
from netsim.results.alarm_rows import Row, alarm_row, incident_row
from netsim.results.folder import Record
from netsim.results.site import write_site
from netsim.results.trace import RoundedTraceWriter
from netsim.workers.pool import Pool
from netsim.world.changes.change import NO_CHANGE
from netsim.world.course import ABRUPT

_BATCH_CELLS = 200_000
_SIGNALS = 60  # sensors whose readings are drawn over the whole log,
_SIGNAL_POINTS = 1_000  # each in so many stretches
_MOST_RAW = 400_000  # readings; a report with more would be slow to open


class Played(TypedDict):
    """What a run adds to a replay's summary."""

    alarms: list[Row]
    episodes: list[Row]
    closeup_reach: int  # rows to either side of an alarm that are kept in full


def play(record: Record, fitted: Fitted, log: Log, skipped: int, trials: Trials | None, pool: Pool) -> Played:
    """Watch the log's rows after the first `skipped`, write their tables, and return their alarms and incidents.

    The trace's readings are normal scores; the raw ones have their own tables.
    """
    model = fitted.model
    rows = log.values[skipped:]
    center = model.center()
    assert center.checks
    incidents: list[Incident] = []
    findings = Findings()
    center.checks.incidents.on_start = incidents.append
    center.checks.incidents.on_finding = findings
    found: list[Alarm] = []
    batches = range(0, len(rows), max(_BATCH_CELLS // len(model.names), 1))
    trace = RoundedTraceWriter(
        record.folder / "trace.csv", model.ids, model.most_read, skipped, center.suspicion
    )
    cuts = {*batches, len(rows)}
    if trials:
        cuts |= trials.starts
    with closing(trace), pool.bar("rows", len(rows)) as advance:
        for start, stop in pairwise(sorted(cuts)):
            if trials and start in trials.starts:
                trials.keep(center, fitted.arranged(rows[start : start + WINDOW]))
            found += center.feed(fitted.arranged(rows[start:stop]), trace.write)
            trace.flush()
            advance(stop - start)

    def time_of(step: int) -> Any:
        return log.time_of(step - 1)

    ids = model.ids
    is_open = center.checks.incidents.is_open
    alarms = [alarm_row(alarm, ids, skipped, time_of(skipped + alarm.step)) for alarm in found]
    episodes = [incident_row(one, is_open(one, center.step), ids, skipped, time_of) for one in incidents]
    named = replace(model.setup.world.topology, names=model.ids)
    write_site(record, named, NO_CHANGE, ABRUPT, **trace.sampling())
    closeups = Closeups(fitted, rows, found, incidents)
    polls = np.concatenate(trace.polls)
    every = findings.frame()
    kept = closeups.findings(every)
    record.frame("findings", kept.assign(step=kept["step"] + skipped))
    record.frame("closeups", _timed(closeups.readings(polls, every, center.checks.sensors.lag), log, skipped))
    alarmed = [str(sensor) for alarm in alarms for sensor in alarm["unit"]]
    record.frame("signals", _signals(fitted, log, skipped, [*alarmed, *closeups.sensors]))
    record.frame("raw", _timed(_raw(fitted, rows, polls, closeups), log, skipped))
    return {"alarms": alarms, "episodes": episodes, "closeup_reach": closeups.reach}


def _timed(table: pd.DataFrame, log: Log, skipped: int) -> pd.DataFrame:
    """The table with its steps counted from the log's first row, and each followed by its time."""
    table["step"] += skipped
    steps, places = np.unique(table["step"], return_inverse=True)
    table.insert(1, "time", np.array([log.time_of(step - 1) for step in steps.tolist()], object)[places])
    return table


def _raw(fitted: Fitted, rows: np.ndarray, polls: np.ndarray, closeups: Closeups) -> pd.DataFrame:
    """The raw readings of the sensors in the trace, in its order: at every step, or if too many, round the alarms."""
    kept = np.arange(len(rows))
    if polls.size > _MOST_RAW:
        kept = closeups.rows[: _MOST_RAW // polls.shape[1]]
    columns = np.array([-1 if c is None else c for c in [*fitted.columns, None]])[polls[kept]]
    readings = np.where(columns >= 0, rows[kept[:, None], columns], np.nan)
    return pd.DataFrame({"step": kept + 1} | {f"raw_{place}": own for place, own in enumerate(readings.T, 1)})


def _signals(fitted: Fitted, log: Log, skipped: int, first: list[str]) -> pd.DataFrame:
    """The lowest and highest raw reading in each stretch of steps, for the sensors named `first`, and some others."""
    column = fitted.watched_columns
    stretch = math.ceil((len(log.values) - skipped) / _SIGNAL_POINTS)
    starts = np.arange(skipped, len(log.values), stretch)
    times = np.array([log.time_of(row) for row in starts.tolist()], object)
    tables = []
    for name in [name for name in dict.fromkeys([*first, *column]) if name in column][:_SIGNALS]:
        readings = log.values[:, column[name]]
        low = np.fmin.reduceat(readings, starts)
        high = np.fmax.reduceat(readings, starts)
        tables.append(
            pd.DataFrame({"sensor": name, "step": starts + 1, "low": low, "high": high, "time": times})
        )
    return pd.concat(tables)
