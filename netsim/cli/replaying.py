"""The `replay` and `watch` commands."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import netsim
from netsim.cli import options as flag
from netsim.cli.output import show, warn
from netsim.errors import InputError


def replay(
    data: Annotated[
        Path,
        Argument(
            metavar="DATA", help="A log: CSV, TSV, whitespace, JSON Lines, gzip of these, xlsx or Parquet."
        ),
    ],
    train: Annotated[
        str, Option(metavar="ROWS|FILE", help="Quiet data: the first so many rows, or another file.")
    ],
    scenario: Annotated[
        str | None, Option(help="Take the topology and the detector from this scenario.")
    ] = None,
    whiten: Annotated[
        bool,
        Option(
            help="Score each reading against its sensor's past. Without it, sensors are taken to be plain."
        ),
    ] = True,
    checks: Annotated[
        bool, Option(help="Also watch for jumps, frozen or silent sensors, and those that leave their peers.")
    ] = True,
    power: Annotated[bool, Option(help="Plant faults, to show what could have been seen.")] = True,
    label: Annotated[
        str | None, Option(metavar="COLUMN", help="Score the alarms against this column.")
    ] = None,
    missing: Annotated[
        list[str] | None, Option(metavar="VALUE", help="Also means 'no reading'. Repeatable.")
    ] = None,
    columns: Annotated[
        list[str] | None, Option(metavar="A,B", help="The columns of readings, by name or number.")
    ] = None,
    ignore: Annotated[list[str] | None, Option(metavar="A,B", help="Columns to leave out.")] = None,
    time: Annotated[
        list[str] | None, Option(metavar="A[,B]", help="The time column or columns, or none.")
    ] = None,
    sensor_column: Annotated[
        str | None,
        Option(metavar="A[,B]", help="The column or columns that name the sensor in a long table."),
    ] = None,
    layout: Annotated[str | None, Option(help="wide, long, or transposed (a row per sensor).")] = None,
    date_order: Annotated[str | None, Option(help="dmy, mdy or ymd.")] = None,
    separator: Annotated[
        str | None, Option(help="comma, semicolon, tab, space, bar or one character.")
    ] = None,
    decimal: Annotated[str | None, Option(help="point or comma.")] = None,
    header: Annotated[
        bool | None, Option(help="Whether the first row holds names.", show_default=False)
    ] = None,
    encoding: Annotated[str | None, Option(help="The code page of a file that is not Unicode.")] = None,
    skip: Annotated[int, Option(help="Lines to pass over at the top.", show_default=False)] = 0,
    sheet: Annotated[str | None, Option(help="The sheet of an xlsx workbook.")] = None,
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Run the detector on a recording.

    By default it reads two sensors per row, and watches for a shift of ±2 deviations, with gamma = 1000,
    and for the faults under --checks. --set detector.gamma=N sets every limit, for one false alarm in N rows.
    --set detector.onboard=false is for sensors that only answer with a reading.
    The flags from --columns to --sheet overrule its guesses about the file.
    """
    result = netsim.replay(
        data,
        train=train,
        scenario=scenario,
        whiten=whiten,
        checks=checks,
        power=power,
        label=label,
        missing=missing,
        columns=flag.words(columns),
        ignore=flag.words(ignore),
        time=flag.words(time),
        sensor_column=sensor_column,
        layout=layout,
        date_order=date_order,
        separator=separator,
        decimal=decimal,
        header=header,
        encoding=encoding,
        skip=skip,
        sheet=sheet,
        overrides=flag.overrides(settings),
        seed=seed,
        out=flag.folder(out, data, "replay"),
        overwrite=overwrite,
        progress=True,
    )
    show(result, as_json, no_plots)


def watch(
    replay: Annotated[
        Path, Argument(metavar="FOLDER", help="The folder of a replay, or of a plan on a log.")
    ],
    state: Annotated[
        Path | None,
        Option(metavar="FILE", help="Keep the evidence here, and go on from it at the next start."),
    ] = None,
    poll: Annotated[
        bool,
        Option("--poll", help="Drive plain sensors: print each step's poll, and read a JSON reply to it."),
    ] = False,
    events: Annotated[
        bool, Option("--events", help="Also print each warning about the stream as a line of JSON.")
    ] = False,
    heartbeat: Annotated[
        str | None, Option(metavar="DURATION", help="Print a line of JSON this often, such as '60 s'.")
    ] = None,
    quiet_after: Annotated[
        str | None,
        Option(metavar="DURATION", help="Warn when no row has come for this long. Default: ten steps."),
    ] = None,
    as_json: Annotated[bool, Option("--json", hidden=True)] = False,
) -> None:
    """Run the detector of a replay or a plan on rows from standard input, with the log's header first.

    It prints a line of JSON for each alarm, and warns of bad lines, clocks and pauses. SIGTERM ends it cleanly.
    """
    with _noting_signals() as signals, ExitStack() as stack:
        from netsim.commands.watch.locking import sole_use
        from netsim.commands.watch.service import Service, Settings

        beat, quiet = _seconds("--heartbeat", heartbeat), _seconds("--quiet-after", quiet_after)
        monitor = netsim.watch(replay)
        if state:
            stack.callback(sole_use(state).release)
        service = Service(monitor, Settings(state, poll, events, beat, quiet), sys.stdin, sys.stdout, warn)
        service.run(must_stop=lambda: bool(signals))
    if signal.SIGINT in signals:
        sys.exit(130)


def _seconds(flag: str, text: str | None) -> float | None:
    """Return the seconds that a flag gives, as a duration or as a bare number."""
    from netsim.scenario.durations import seconds_in

    if text is None:
        return None
    seconds = seconds_in(f"{text} s" if text.replace(".", "", 1).isdecimal() else text, flag, None)
    if not seconds:
        raise InputError(f"{flag}: '{text}' is no time at all. Give a duration such as '60 s'.")
    return seconds


@contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Yield a list of the requests to stop that have come. They do nothing else, so no step is left half done."""
    signals: list[int] = []
    before = {}
    # On Windows nothing but a signal's own handler ends a wait for input.
    if threading.current_thread() is threading.main_thread() and sys.platform != "win32":
        for number in (signal.SIGTERM, signal.SIGINT):
            before[number] = signal.signal(number, lambda number, _: signals.append(number))
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
