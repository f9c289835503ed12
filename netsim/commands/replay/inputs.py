"""The logs of a replay, from files or from memory, and its training rows."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from netsim.errors import InputError, in_file, listing
from netsim.readers.logs.log import Log, LogOptions
from netsim.readers.logs.reader import read_log
from netsim.readers.tables import TableOptions
from netsim.scenario.logs import FEWEST_READINGS
from netsim.scenario.objects import log_frame


class LogFile:
    """A log that a replay is given, as a path or a table. `argument` names it in the command that repeats the run.

    A table in memory is saved in the result's `folder`, and read from there, so that the result can be rerun.
    """

    def __init__(self, given: Any, role: str, folder: Path) -> None:
        self.in_memory = not isinstance(given, str | os.PathLike)
        self._is_array = self.in_memory and not isinstance(given, pd.DataFrame | pd.Series | dict)
        if self.in_memory:
            self.name = role
            self.argument = Path("inputs", f"{role}.csv")
            self.path = folder / self.argument
            self.path.parent.mkdir(exist_ok=True)
            log_frame(given, self.name).to_csv(self.path, index=False, lineterminator="\n")
        else:
            self.name = os.fspath(given)
            self.argument = Path(given).resolve()
            self.path = Path(given)

    def options(self, given: LogOptions) -> LogOptions:
        """Return the `given` options, and what need not be guessed of a table that was saved here.

        An array holds nothing but readings.
        """
        if not self.in_memory:
            return given
        options = replace(given, table=TableOptions("comma", "point", True, "utf-8"))
        if not self._is_array or given.layout or given.sensor_column:
            return options
        return replace(options, layout="wide", time=given.time or ["none"])

    def read(self, options: LogOptions, sensors: int | None = None) -> Log:
        """Read the log. `sensors` is their number, where another file has shown it."""
        with in_file(self.name):
            try:
                log = read_log(self.path, self.options(options), sensors)
            except InputError as error:
                raise InputError(str(error).removeprefix(f"{self.path}: ")) from None
        if self._is_array:
            log.named = False
        return log


def is_row_count(train: Any) -> bool:
    """Return whether `train` is a number of rows, and not a log. Digits are a log if a file has that name."""
    if isinstance(train, float):
        raise InputError(f"train: {train} is no count of rows. Give a whole number, or a log.")
    if isinstance(train, str | os.PathLike):
        return str(train).lstrip("-").isdecimal() and not Path(train).exists()
    return isinstance(train, int | np.integer)


def first_rows(log: Log, rows: int, warnings: list[str]) -> np.ndarray:
    """Return the log's first `rows`, to train on. A labelled event among them adds to the `warnings`."""
    if not FEWEST_READINGS <= rows < len(log.values):
        raise InputError(
            f"--train: {rows:,} does not fit. Give at least {FEWEST_READINGS} rows, and fewer than the "
            f"{len(log.values):,} that there are."
        )
    if log.labels is not None and log.labels[:rows].any():
        warnings.append(
            f"The training rows are not quiet: row {log.labels.argmax() + 1:,} is labelled as an event."
        )
    return log.values[:rows]


def rows_of(file: LogFile, log: Log, options: LogOptions, warnings: list[str]) -> np.ndarray:
    """Return the rows of a separate training log, with the columns of `log`."""
    quiet = file.read(replace(options, label=None), len(log.names))  # its label column may be absent
    log.description.append(f"training file: {', '.join(quiet.description)}")
    warnings += quiet.notes
    with in_file(file.name):
        if len(quiet.values) < FEWEST_READINGS:
            raise InputError(f"there are only {len(quiet.values)} rows. Train on at least {FEWEST_READINGS}.")
        if not (log.named and quiet.named):
            if len(quiet.names) != len(log.names):
                raise InputError(
                    f"it has {len(quiet.names)} sensors and the data has {len(log.names)}, without names to match "
                    "them by. Give both files the same columns."
                )
            return quiet.values
        places = {name.lower(): place for place, name in enumerate(quiet.names)}
        places |= {name: place for place, name in enumerate(quiet.names)}
        found = [places.get(name, places.get(name.lower(), -1)) for name in log.names]
        if absent := [name for name, place in zip(log.names, found) if place < 0]:
            raise InputError(
                f"it lacks these columns of the data: {listing(absent)}. Add them, or use --columns."
            )
    return quiet.values[:, found]
