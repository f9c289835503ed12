"""The cells and columns that the tables of text are made of."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from netsim.phrases import duration, figure, lifetime, with_error

Row = Mapping[str, Any]
Section = tuple[str, list[str], list[list[str]]]  # title, header (all empty for facts), rows
Cell = Callable[[Row], str]  # gives a column's text for one row
Columns = Mapping[str, Cell]  # by their headings


def table(title: str, rows: Sequence[Row], columns: Columns) -> Section:
    """Return these rows as a table of text. A column with nothing in it is left out."""
    cells = {name: [cell(row) for row in rows] for name, cell in columns.items()}
    cells = {name: column for name, column in cells.items() if set(column) - {"", "–"}}
    return title, list(cells), [list(row) for row in zip(*cells.values())]


def facts(title: str, known: Mapping[str, str | None]) -> Section:
    """Return a table of names and values with no header. A fact that is not known is left out."""
    return title, ["", ""], [[name, value] for name, value in known.items() if value and value != "–"]


def number(key: str, digits: int = 4) -> Callable[[Row], str]:
    """Return the cell that shows a row's number under `key`, to so many significant digits."""
    return lambda row: figure(row.get(key), digits)


def measured(key: str) -> Callable[[Row], str]:
    """Return the cell that shows a row's number under `key`, ± its standard error."""
    return lambda row: with_error(row.get(key), row.get(f"{key}_se"))


def at_least(censored: object) -> str:
    """Return the sign to put before a mean that censored runs make a lower bound, or else nothing."""
    return "≥ " if censored else ""


def percent(share: float | None) -> str:
    """Return a share as a percentage of three digits, or a dash if it is not known."""
    return "–" if share is None else f"{figure(100 * share, 3)}%"


def life(key: str) -> Callable[[Row], str]:
    """Return the cell that shows the seconds under `key` as a lifetime, with the board that it is for."""
    return lambda row: lifetime(row[key], row) if row.get(key) else "–"


def millijoules(row: Row) -> str:
    """Return a row's energy per step in millijoules, without the unit."""
    return figure(row.get("energy_per_step") and 1e3 * row["energy_per_step"])


def time(key: str) -> Callable[[Row], str]:
    """Return the cell that shows the seconds under `key` as a duration."""
    return lambda row: duration(row[key]) if row.get(key) else "–"


TIMES = {"mean in time": time("delay_seconds"), "95% in time": time("delay_95_seconds")}
