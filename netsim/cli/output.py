"""Printing: results on stdout, notes and warnings on stderr."""

import json
import shlex
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netsim.results.folder import Result

_MOST_ROWS = 60


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def print_json(values: Mapping[str, Any]) -> None:
    print(json.dumps(values, allow_nan=False))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Figures are never cut or folded, however narrow the terminal; only prose is."""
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
    console = Console(width=1_000 if figures else None if sys.stdout.isatty() else 120)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
    if len(rows) > _MOST_ROWS:
        print(f"  … and {len(rows) - _MOST_ROWS:,} more")


def show(result: "Result", as_json: bool, no_plots: bool) -> None:
    """Draw the pictures, and print the result. A comparison ends with its verdict; the others begin with it."""
    from netsim.results.tabulate import sections

    pictures: list[Path] = []
    interrupted = result.summary.get("interrupted")
    if not (no_plots or interrupted):
        try:
            import viz

            pictures = viz.plot(result)
        except KeyboardInterrupt:
            interrupted = True
        except (
            Exception
        ) as error:  # whatever went wrong with a picture, the result is saved and must be shown
            warn(
                f"The result is saved, but not all its pictures are ({type(error).__name__}: {error}). "
                f"Try again with: netsim plot {shlex.quote(str(result.folder))}"
            )
    for note in result.summary.get("notes", []):
        print(f"note: {note}", file=sys.stderr)
    for warning in result["warnings"]:
        warn(warning)
    if as_json:
        print_json(
            result.summary
            | {"out": None if result.temporary else str(result.folder), "files": list(map(str, pictures))}
        )
    else:
        last = result["command"] in ("compare", "plan", "paper", "sweep", "replay")
        if not last:
            print(result["verdict"], end="\n\n")
        for title, header, rows in sections(result.summary):
            print(title)
            print_table(header, rows)
            print()
        if not result.temporary:
            drawn = f", with {', '.join(path.name for path in pictures)}" if pictures else ""
            print(f"Saved in {result.folder}{drawn}.")
        if last:
            print(f"\n{result['verdict']}")
    if interrupted:
        sys.exit(130)


def show_files(files: Sequence[Path], as_json: bool) -> None:
    if as_json:
        print_json({"files": list(map(str, files))})
    else:
        print(*files, sep="\n")
