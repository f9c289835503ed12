"""Printing: results on stdout, notes and warnings on stderr."""

import json
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netsim.results.folder import Result

_MOST_ROWS = 60  # of a printed table
_UNLIMITED = 1_000  # letters in a line of figures
_PIPED = 120  # letters in a line of prose that goes to no terminal
_VERDICT_LAST = ("compare", "plan", "paper", "sweep", "replay")  # whose long tables would scroll it away
_INTERRUPTED = 130  # the exit status after Ctrl-C


def warn(message: str) -> None:
    """Print a warning on stderr."""
    print(f"warning: {message}", file=sys.stderr)


def print_json(values: Mapping[str, Any]) -> None:
    """Print one JSON object on one line."""
    print(json.dumps(values, allow_nan=False))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a table. Figures are never cut or folded, however narrow the terminal; only prose is."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from netsim.results.exports import is_numeric

    figures = any(header)
    table = Table(box=None, show_header=figures, padding=(0, 0, 0, 2))
    for column, name in enumerate(header):
        numeric = is_numeric(("", list(header), list(map(list, rows))), column)
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in rows[:_MOST_ROWS]:
        table.add_row(*map(Text, row))
    prose_width = None if sys.stdout.isatty() else _PIPED
    console = Console(width=_UNLIMITED if figures else prose_width)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
    if len(rows) > _MOST_ROWS:
        print(f"  … and {len(rows) - _MOST_ROWS:,} more")


def show(result: "Result", as_json: bool, no_plots: bool) -> None:
    """Draw the pictures, and print the result. If it or the drawing was interrupted, then exit as after Ctrl-C."""
    pictures: list[Path] = []
    interrupted = result.summary.get("interrupted")
    if not (no_plots or interrupted):
        try:
            pictures = _drawn(result)
        except KeyboardInterrupt:
            interrupted = True
    for note in result.summary.get("notes", []):
        print(f"note: {note}", file=sys.stderr)
    for warning in result["warnings"]:
        warn(warning)
    if as_json:
        out = None if result.temporary else str(result.folder)
        print_json(result.summary | {"out": out, "files": list(map(str, pictures))})
    else:
        _print_result(result, pictures)
    if interrupted:
        sys.exit(_INTERRUPTED)


def _drawn(result: "Result") -> list[Path]:
    """Save the pictures and return their paths. Whatever goes wrong is only a warning, for the result is saved."""
    try:
        import viz

        return viz.plot(result)
    except Exception as error:
        warn(
            f"The result is saved, but not all its pictures are ({type(error).__name__}: {error}). "
            f"Try again with: netsim plot {shlex.quote(str(result.folder))}"
        )
        return []


def _print_result(result: "Result", pictures: Sequence[Path]) -> None:
    from netsim.results.tabulate import sections

    is_verdict_last = result["command"] in _VERDICT_LAST
    if not is_verdict_last:
        print(result["verdict"], end="\n\n")
    for title, header, rows in sections(result.summary):
        print(title)
        print_table(header, rows)
        print()
    if not result.temporary:
        drawn = f", with {', '.join(path.name for path in pictures)}" if pictures else ""
        print(f"Saved in {result.folder}{drawn}.")
    if is_verdict_last:
        print(f"\n{result['verdict']}")


def show_files(files: Sequence[Path], as_json: bool) -> None:
    """Print the paths of the files that a command wrote, one a line or as JSON."""
    if as_json:
        print_json({"files": list(map(str, files))})
    else:
        print(*files, sep="\n")
