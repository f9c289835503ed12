"""Read the log, fit the detector, run it, and write the result."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from netsim.commands.replay.fitted import Fitted
from netsim.commands.replay.inputs import LogFile, first_rows, is_row_count, rows_of
from netsim.commands.replay.labels import against_labels
from netsim.commands.replay.playing import Played, play
from netsim.commands.replay.power import Trials
from netsim.errors import InputError, in_file
from netsim.readers.logs.log import Log, LogOptions
from netsim.readers.tables import TableOptions
from netsim.results.alarm_rows import ALARM_COLUMNS, WORST_COLUMNS
from netsim.results.folder import PathLike, Record, Result, recording
from netsim.results.incident_words import headline
from netsim.results.site import sizes
from netsim.scenario.loading import ScenarioLike, with_seed
from netsim.scenario.logs import unwatched
from netsim.training.pitfalls import after_pauses, changed_resolution, silences, suspected_codes, wrapping
from netsim.training.storage import origin_of, save_model
from netsim.workers.pool import Pool
from netsim.world.topology import as_ids

Table: TypeAlias = pd.DataFrame | np.ndarray
Names = str | Sequence[Any] | None


def replay(
    data: PathLike | Table,
    *,
    train: int | PathLike | Table,
    scenario: ScenarioLike | None = None,
    whiten: bool = True,
    checks: bool = True,
    power: bool = True,
    label: str | None = None,
    missing: float | Names = None,
    columns: Names = None,
    ignore: Names = None,
    time: Names = None,
    sensor_column: Names = None,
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

    Either can be a DataFrame, or an array with a row per step.
    `checks` adds the sensors' limits and peers to the policy; `power` plants faults to see what would be found.
    The arguments from `label` to `sheet` say how to read the files, as the flags of the command do.
    """
    if skip < 0:
        raise InputError(f"--skip: {skip} does not fit. Give the number of lines above the table.")
    table = TableOptions(separator, decimal, header, encoding, skip, sheet)
    options = LogOptions(
        table=table,
        layout=layout,
        time=_listed(time),
        sensor_column=_listed(sensor_column),
        columns=_listed(columns),
        ignore=_listed(ignore) or (),
        label=label,
        missing=_listed(missing) or (),
        date_order=date_order,
    )
    overrides = with_seed(overrides, seed)
    if not whiten:
        overrides["detector.whiten"] = False
    if not checks:
        overrides["detector.checks"] = False
    with (
        recording("replay", None, out, overwrite) as record,
        Pool(progress=progress) as pool,
        ExitStack() as stack,
    ):
        file = LogFile(data, "data", record.folder)
        quiet = None if is_row_count(train) else LogFile(train, "training", record.folder)
        stack.enter_context(in_file(file.name))
        log = file.read(options)
        warnings = [*log.notes, *suspected_codes(log.names, log.values)]
        if quiet:
            skipped = 0
            training = rows_of(quiet, log, options, warnings)
        else:
            skipped = int(str(train))
            training = first_rows(log, skipped, warnings)
        fitted = Fitted(log, training, file.name, scenario, overrides)
        warnings += _check_watched_rows(fitted, log, training, skipped)
        trials = Trials(fitted.model, len(log.values) - skipped) if power else None
        played = play(record, fitted, log, skipped, trials, pool)
        values = _about_the_fit(fitted, log, Path(file.name).name, len(training))
        values |= _about_the_run(fitted, log, skipped, trials, played)
        _write_tables(record, values, fitted)
        record.scenario(fitted.site())
        save_model(record.folder, fitted.model, origin_of(log, skipped))
        warnings += [
            *fitted.warnings,
            *fitted.setup.cautions,
            *unwatched(fitted.dropped),
            *after_pauses(played["alarms"], log.times),
        ]
        arguments = [
            file.argument,
            "--train",
            quiet.argument if quiet else skipped,
            "--scenario",
            "scenario.toml",
        ]
        flags = _flags(file.options(options), whiten=whiten, checks=checks, power=power)
        record.conclude(_verdict(values), values, warnings, *arguments, *flags)
    return record.result


def _check_watched_rows(fitted: Fitted, log: Log, training: np.ndarray, skipped: int) -> list[str]:
    """Warnings about the rows after the first `skipped`. It refuses them if they hold no reading at all."""
    rows = log.values[skipped:]
    watched = {name: rows[:, column] for name, column in fitted.watched_columns.items()}
    if all(np.isnan(readings).all() for readings in watched.values()):
        raise InputError(
            "there are no readings to watch after the training rows. Check the file, and --missing."
        )
    return [
        *silences(watched, skipped + 1),
        *wrapping(log.names, log.values),
        *changed_resolution(log.names, training, rows, skipped + 1),
    ]


def _about_the_fit(fitted: Fitted, log: Log, name: str, training_rows: int) -> dict[str, Any]:
    """The summary's keys on the log and on the detector that was fitted to it."""
    polls = fitted.setup.setting.budget + fitted.model.training.rota.polls
    return sizes(fitted.setup) | {
        "budget": min(polls, len(fitted.names)),
        "onboard": fitted.onboard,
        "notes": fitted.notes,
        "scenario": name,
        "seed": fitted.setup.scenario.spec.seed,
        "columns": as_ids(fitted.table),
        "dropped": fitted.dropped,
        "read_as": log.description,
        "diagnosis": fitted.diagnosis,
        "threshold": fitted.threshold,
        "nominal_threshold": fitted.nominal,
        "training_rows": training_rows,
    }


def _about_the_run(
    fitted: Fitted, log: Log, skipped: int, trials: Trials | None, played: Played
) -> dict[str, Any]:
    """The summary's keys on the watched rows: their alarms, the self-test, and the labels."""
    steps = len(log.values) - skipped
    power = None
    if trials:
        deviations = np.array([fitted.table.get(name, {}).get("deviation", 0) for name in fitted.names])
        power = trials.power(deviations, played["alarms"], skipped)
    labels = None
    if log.labels is not None:
        labels = against_labels(played["alarms"], log.labels[skipped:], skipped + 1)
    return {
        "first_step": skipped + 1,
        "steps": steps,
        "promised_alarms": fitted.gamma and steps / fitted.gamma,
        "held_out": fitted.held_out,
        "power": power,
        **played,
        "labels": labels,
    }


def _write_tables(record: Record, values: dict[str, Any], fitted: Fitted) -> None:
    judged = ["false_alarm"] if values["labels"] else []
    record.table(
        "alarms",
        values["alarms"],
        ["step", "time", "unit", "statistic", "episode", *judged, "kind", *ALARM_COLUMNS],
    )
    columns = [
        "episode",
        "step",
        "time",
        "last_step",
        "alarms",
        "unit",
        "kinds",
        "end_step",
        "end_time",
        "site",
    ]
    rows = (row | {f"worst_{key}": row["worst"][key] for key in WORST_COLUMNS} for row in values["episodes"])
    record.table("episodes", rows, [*columns, *(f"worst_{key}" for key in WORST_COLUMNS)])
    record.table("diagnosis", [{"sensor": name} | row for name, row in fitted.table.items()])


def _listed(given: float | Names) -> list[str] | None:
    """One value or several as a list of texts, or None if there are none."""
    if given is None:
        return None
    if isinstance(given, str | int | float):
        return [str(given)]
    return [str(one) for one in given] or None


def _flags(options: LogOptions, **switches: bool) -> list[str]:
    """The flags that give these options and switches on the command line."""
    words = [f"--no-{name}" for name, on in switches.items() if not on]
    for key, value in (vars(options) | vars(options.table)).items():
        if key == "header" and value is not None:
            words.append("--header" if value else "--no-header")
        elif key == "sensor_column" and value:
            words.append(f"--sensor-column={','.join(value)}")
        elif value and key not in ("table", "prefix"):
            several = value if isinstance(value, list) else [value]
            words += [f"--{key.replace('_', '-')}={one}" for one in several]
    return words


def _verdict(values: dict[str, Any]) -> str:
    """The incidents come first, then the labels, and last what planted faults show."""
    text = headline(values)
    if power := values["power"]:
        found = sum(kind["found"] for kind in power.values())
        planted = sum(kind["planted"] for kind in power.values())
        text += f" In a self-test it found {found} of {planted} planted faults."
    return text
