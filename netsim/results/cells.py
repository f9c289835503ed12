"""The cells and columns that the tables of text are made of."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from netsim.phrases import duration, figure, lifetime, with_error

Row = Mapping[str, Any]
Section = tuple[str, list[str], list[list[str]]]  # title, header (all empty for facts), rows
Cell = Callable[[Row], str]
Columns = Mapping[str, Cell]


def table(title: str, rows: Sequence[Row], columns: Columns) -> Section:
    """A column with nothing in it is left out."""
    cells = {name: [cell(row) for row in rows] for name, cell in columns.items()}
    cells = {name: column for name, column in cells.items() if set(column) - {"", "–"}}
    return title, list(cells), [list(row) for row in zip(*cells.values())]


def facts(title: str, known: Mapping[str, str | None]) -> Section:
    return title, ["", ""], [[name, value] for name, value in known.items() if value and value != "–"]


def number(key: str, digits: int = 4) -> Callable[[Row], str]:
    return lambda row: figure(row.get(key), digits)


def measured(key: str) -> Callable[[Row], str]:
    return lambda row: with_error(row.get(key), row.get(f"{key}_se"))


def at_least(censored: object) -> str:
    return "≥ " if censored else ""


def percent(share: float | None) -> str:
    return "–" if share is None else f"{figure(100 * share, 3)}%"


def life(key: str) -> Callable[[Row], str]:
    return lambda row: lifetime(row[key], row) if row.get(key) else "–"


def millijoules(row: Row) -> str:
    return figure(row.get("energy_per_step") and 1e3 * row["energy_per_step"])


def time(key: str) -> Callable[[Row], str]:
    return lambda row: duration(row[key]) if row.get(key) else "–"


TIMES = {"mean in time": time("delay_seconds"), "95% in time": time("delay_95_seconds")}
