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
from netsim.commands.replay.playing import play
from netsim.commands.replay.power import Trials
from netsim.errors import InputError, in_file
from netsim.readers.logs.log import LogOptions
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
    chosen, ignored, codes = _listed(columns), _listed(ignore) or (), _listed(missing) or ()
    options = LogOptions(
        table, layout, _listed(time), _listed(sensor_column), chosen, ignored, label, codes, date_order
    )
    overrides = with_seed(overrides, seed)
    overrides |= {
        f"detector.{name}": False for name, on in (("whiten", whiten), ("checks", checks)) if not on
    }
    with (
        recording("replay", None, out, overwrite) as record,
        Pool(progress=progress) as pool,
        ExitStack() as stack,
    ):
        file = LogFile(data, "data", record.folder)
        quiet = None if is_row_count(train) else LogFile(train, "training", record.folder)
        stack.enter_context(in_file(file.name))
        log = file.read(options)
        warnings, skipped = (
            [*log.notes, *suspected_codes(log.names, log.values)],
            0 if quiet else int(str(train)),
        )
        training = rows_of(quiet, log, options, warnings) if quiet else first_rows(log, skipped, warnings)
        fitted = Fitted(log, training, file.name, scenario, overrides)
        watched = {
            name: log.values[skipped:, c] for name, c in zip(fitted.names, fitted.columns) if c is not None
        }
        if all(np.isnan(column).all() for column in watched.values()):
            raise InputError(
                "there are no readings to watch after the training rows. Check the file, and --missing."
            )
        warnings += silences(watched, skipped + 1)
        warnings += wrapping(log.names, log.values)
        warnings += changed_resolution(log.names, training, log.values[skipped:], skipped + 1)
        steps = len(log.values) - skipped
        trials = Trials(fitted.model, steps) if power else None
        played = play(record, fitted, log, skipped, trials, pool)
        alarms = played["alarms"]
        deviations = np.array([fitted.table.get(name, {}).get("deviation", 0) for name in fitted.names])
        values = sizes(fitted.setup) | {
            "budget": min(fitted.setup.setting.budget + fitted.model.training.rota.polls, len(fitted.names)),
            "onboard": fitted.onboard,
            "notes": fitted.notes,
            "scenario": Path(file.name).name,
            "seed": fitted.setup.scenario.spec.seed,
            "columns": as_ids(fitted.table),
            "dropped": fitted.dropped,
            "read_as": log.description,
            "diagnosis": fitted.diagnosis,
            "threshold": fitted.threshold,
            "nominal_threshold": fitted.nominal,
            "training_rows": len(training),
            "first_step": skipped + 1,
            "steps": steps,
            "promised_alarms": fitted.gamma and steps / fitted.gamma,
            "held_out": fitted.held_out,
            "power": trials and trials.power(deviations, alarms, skipped),
            **played,
            "labels": None
            if log.labels is None
            else against_labels(alarms, log.labels[skipped:], skipped + 1),
        }
        _write_tables(record, values, fitted)
        record.scenario(fitted.site())
        save_model(record.folder, fitted.model, origin_of(log, skipped))
        warnings += [
            *fitted.warnings,
            *fitted.setup.cautions,
            *unwatched(fitted.dropped),
            *after_pauses(alarms, log.times),
        ]
        flags = _flags(file.options(options), whiten=whiten, checks=checks, power=power)
        arguments = [
            file.argument,
            "--train",
            quiet.argument if quiet else skipped,
            "--scenario",
            "scenario.toml",
            *flags,
        ]
        record.conclude(_verdict(values), values, warnings, *arguments)
    return record.result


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
    if given is None:
        return None
    return [str(one) for one in ([given] if isinstance(given, str | int | float) else given)] or None


def _flags(options: LogOptions, **switches: bool) -> list[str]:
    words = [f"--no-{name}" for name, on in switches.items() if not on]
    for key, value in (vars(options) | vars(options.table)).items():
        if key == "header" and value is not None:
            words.append("--header" if value else "--no-header")
        elif key == "sensor_column" and value:
            words.append(f"--sensor-column={','.join(value)}")
        elif value and key not in ("table", "prefix"):
            words += [
                f"--{key.replace('_', '-')}={one}" for one in (value if isinstance(value, list) else [value])
            ]
    return words


def _verdict(values: dict[str, Any]) -> str:
    """The incidents come first, then the labels, and last what planted faults show."""
    text = headline(values)
    if power := values["power"]:
        found, planted = (sum(kind[key] for kind in power.values()) for key in ("found", "planted"))
        text += f" In a self-test it found {found} of {planted} planted faults."
    return text
