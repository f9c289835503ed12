"""Printing: results on stdout, warnings on stderr."""

import json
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

    figures = any(header)
    table = Table(box=None, show_header=figures, padding=(0, 0, 0, 2))
    for column, name in enumerate(header):
        numeric = figures and all(row[column][:1] in "0123456789-–≥" for row in rows)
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
    if not no_plots and not result.summary.get("interrupted"):
        import viz

        pictures = viz.plot(result)
    for warning in result["warnings"]:
        warn(warning)
    if as_json:
        print_json(
            result.summary
            | {"out": None if result.temporary else str(result.folder), "files": list(map(str, pictures))}
        )
    else:
        last = result["command"] in ("compare", "paper", "sweep", "replay")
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
    if result.summary.get("interrupted"):
        sys.exit(130)


def show_files(files: Sequence[Path], as_json: bool) -> None:
    if as_json:
        print_json({"files": list(map(str, files))})
    else:
        print(*files, sep="\n")
