"""`replay`: the detector on a recording."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from netsim.engines.pool import Pool
from netsim.errors import InputError, in_file, listing
from netsim.phrases import counted, figure
from netsim.readers.logs.log import Log, LogOptions
from netsim.readers.logs.reader import read_log
from netsim.readers.tables import TableOptions
from netsim.recordings.diagnosis import FEWEST_READINGS, silences, suspected_codes
from netsim.recordings.events import Row, against_labels, episodes
from netsim.recordings.feed import feed
from netsim.recordings.fitted import Fitted
from netsim.results.folder import PathLike, Record, Result, recording
from netsim.results.site import sizes, write_site
from netsim.results.trace import TraceWriter
from netsim.scenario.loading import ScenarioLike, with_seed
from netsim.world.topology import as_ids
from netsim.world.world import NO_CHANGE

_SIGNAL_POINTS, _SIGNALS = 1_000, 60
Names = str | Sequence[Any] | None


def replay(
    data: PathLike,
    *,
    train: int | PathLike,
    scenario: ScenarioLike | None = None,
    whiten: bool = True,
    label: str | None = None,
    missing: float | Names = None,
    columns: Names = None,
    ignore: Names = None,
    time: Names = None,
    sensor_column: str | None = None,
    layout: str | None = None,
    date_order: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    skip: int = 0,
    sheet: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Fit the baseline on the first `train` rows, or on the file `train`, and watch the rest of `data`.

    The arguments from `label` to `sheet` say how to read the files, as the flags of the command do.
    """
    if not isinstance(data, str | os.PathLike):
        raise InputError(
            "replay() reads a file. Save the table, with to_csv for instance, and give its path."
        )
    if skip < 0:
        raise InputError(f"--skip: {skip} does not fit. Give the number of lines above the table.")
    table = TableOptions(separator, decimal, header, encoding, skip, sheet)
    chosen, ignored, codes = _listed(columns), _listed(ignore) or (), _listed(missing) or ()
    options = LogOptions(
        table, layout, _listed(time), sensor_column, chosen, ignored, label, codes, date_order
    )
    overrides = with_seed(overrides, seed)
    with recording("replay", None, out, overwrite) as record, Pool(progress=progress) as pool, in_file(data):
        log = read_log(Path(data), options)
        warnings = [*log.notes, *suspected_codes(log.names, log.values)]
        training, skipped = _training(log, train, options, warnings)
        fitted = Fitted(log, training, os.fspath(data), scenario, overrides, whiten)
        steps, setup = len(log.values) - skipped, fitted.setup
        scores = fitted.scores(log.values)[skipped:]
        watched = [k for k, column in enumerate(fitted.columns) if column is not None]
        warnings += silences({fitted.names[k]: scores[:, k] for k in watched}, skipped + 1)
        if np.isnan(scores).all():
            raise InputError(
                "there are no readings to watch after the training rows. Check the file, and --missing."
            )
        alarms = _watch(record, fitted, log, scores, pool)
        grouped = episodes(alarms, gap=max(100, 5 * min(setup.watched.count, 10_000)))
        labels = None if log.labels is None else against_labels(alarms, log.labels[skipped:], skipped + 1)
        record.table(
            "alarms",
            alarms,
            ["step", "time", "unit", "statistic", "episode", *["false_alarm"] * bool(labels)],
        )
        record.table("episodes", grouped, ["episode", "step", "time", "last_step", "alarms", "unit"])
        record.table("diagnosis", [{"sensor": name} | row for name, row in fitted.table.items()])
        _write_signals(record, fitted, log, skipped, alarms)
        record.scenario(fitted.site())
        values = sizes(setup) | {
            "scenario": Path(data).name,
            "seed": setup.scenario.spec.seed,
            "columns": as_ids(fitted.table),
            "dropped": fitted.dropped,
            "read_as": log.description,
            "diagnosis": fitted.diagnosis,
            "threshold": fitted.threshold,
            "nominal_threshold": fitted.nominal,
            "training_rows": len(training),
            "first_step": skipped + 1,
            "steps": steps,
            "promised_alarms": fitted.promise and steps / fitted.promise,
            "alarms": alarms,
            "episodes": grouped,
            "labels": labels,
        }
        warnings += [
            *fitted.warnings,
            *setup.notes,
            *(f"'{k}' is {why}, so it is not watched." for k, why in fitted.dropped.items()),
        ]
        source = train if skipped else Path(os.fspath(train)).resolve()  # type: ignore[arg-type]
        arguments = [
            Path(data).resolve(),
            "--train",
            source,
            "--scenario",
            "scenario.toml",
            *_flags(options, whiten),
        ]
        record.conclude(_verdict(values), values, warnings, *arguments)
    return record.result


def _listed(given: float | Names) -> list[str] | None:
    if given is None:
        return None
    return [str(one) for one in ([given] if isinstance(given, str | int | float) else given)] or None


def _training(
    log: Log, train: int | PathLike, options: LogOptions, warnings: list[str]
) -> tuple[np.ndarray, int]:
    """The training rows with the log's columns, and how many of the log's own rows they are."""
    if isinstance(train, int | np.integer) or (
        str(train).lstrip("-").isdecimal() and not Path(train).exists()
    ):
        rows = int(str(train))
        if not FEWEST_READINGS <= rows < len(log.values):
            raise InputError(
                f"--train: {rows:,} does not fit. Give at least {FEWEST_READINGS} rows, and fewer than the "
                f"{len(log.values):,} that there are."
            )
        if log.labels is not None and log.labels[:rows].any():
            warnings.append(
                f"The training rows are not quiet: row {log.labels.argmax() + 1:,} is labelled as an event."
            )
        return log.values[:rows], rows
    # Its label column is beside the point, and may be absent.
    quiet = read_log(Path(train), replace(options, label=None), len(log.names))
    log.description.append(f"training file: {', '.join(quiet.description)}")
    warnings += quiet.notes
    with in_file(train):
        if len(quiet.values) < FEWEST_READINGS:
            raise InputError(f"there are only {len(quiet.values)} rows. Train on at least {FEWEST_READINGS}.")
        if not (log.named and quiet.named):
            if len(quiet.names) != len(log.names):
                raise InputError(
                    f"it has {len(quiet.names)} sensors and the data has {len(log.names)}, without names to match "
                    "them by. Give both files the same columns."
                )
            return quiet.values, 0
        places = {name.lower(): place for place, name in enumerate(quiet.names)} | {
            n: p for p, n in enumerate(quiet.names)
        }
        found = [places.get(name, places.get(name.lower())) for name in log.names]
        if absent := [name for name, place in zip(log.names, found) if place is None]:
            raise InputError(
                f"it lacks these columns of the data: {listing(absent)}. Add them, or use --columns."
            )
    return quiet.values[:, found], 0  # type: ignore[index]


def _watch(record: Record, fitted: Fitted, log: Log, scores: np.ndarray, pool: Pool) -> list[Row]:
    """Writes the trace, whose readings are the scores that the policy was told."""
    setup, alarms = fitted.setup, []
    named = replace(setup.world.topology, names=as_ids(fitted.names))
    skipped = len(log.values) - len(scores)
    width = setup.policy.most_read(setup.setting)
    with (
        closing(TraceWriter(record.folder / "trace.csv", named.names, width)) as trace,
        pool.bar("rows", len(scores)) as advance,
    ):
        for step, (unit, readings, policy, alarm) in enumerate(
            feed(setup, scores, fitted.threshold), skipped + 1
        ):
            trace.write(step, unit, readings, policy.score, policy.statistic, alarm)
            if not step % 4096:
                advance(4096)
            if alarm:
                when, suspects = log.times and log.times.shown(step - 1), named.ids(policy.suspect or unit)
                alarms.append({"step": step, "time": when, "unit": suspects, "statistic": policy.statistic})
    write_site(record, named, NO_CHANGE, **trace.sampling())
    return alarms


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


def _flags(options: LogOptions, whiten: bool) -> list[str]:
    words = [] if whiten else ["--no-whiten"]
    for key, value in (vars(options) | vars(options.table)).items():
        if key == "header" and value is not None:
            words.append("--header" if value else "--no-header")
        elif value and key not in ("table", "prefix"):
            words += [
                f"--{key.replace('_', '-')}={one}" for one in (value if isinstance(value, list) else [value])
            ]
    return words


def _verdict(values: dict[str, Any]) -> str:
    alarms, labels = values["alarms"], values["labels"]
    text = f"{counted(len(alarms), 'alarm')} in {counted(values['steps'], 'row')}"
    if len(values["episodes"]) < len(alarms):
        text += f", in {counted(len(values['episodes']), 'episode')}"
    if values["promised_alarms"]:
        text += f"; quiet data would give at most {figure(values['promised_alarms'], 2)} on average"
    if alarms:
        when = "" if alarms[0]["time"] is None else f" ({alarms[0]['time']})"
        text += f". The first is at row {alarms[0]['step']:,}{when}, on {listing(alarms[0]['unit'])}"
    if labels:
        late = f", {figure(labels['mean_delay'], 3)} rows late on average" if labels["found"] else ""
        text += f". It found {labels['found']} of {counted(len(labels['events']), 'labelled event')}{late}"
        text += f", with {counted(labels['false_alarms'], 'false alarm')}"
    return text + "."
