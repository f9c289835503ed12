"""Guesses about a log's shape that a general table cannot make: ids as its header, or a row per sensor."""

import csv
import io
from dataclasses import replace
from itertools import islice, zip_longest

import numpy as np

from netsim.errors import InputError
from netsim.readers.cells import is_clock, is_missing, is_number, is_value
from netsim.readers.logs.log import LogOptions
from netsim.readers.tables import Table, TableOptions
from netsim.readers.text import Source


def upright(source: Source, options: LogOptions, sensors: int | None) -> tuple[Table, list[str]]:
    """The table with a row per step, and how it was read. `sensors` is their number, if it is known."""
    table = Table(source, options.table)
    description = table.description()
    if table.options.header and table.form and not options.table.header and options.layout != "transposed":
        return table, description  # its names are not a guess
    if options.layout == "transposed" or (options.layout is None and _is_transposed(table, sensors)):
        return _transposed(table), [*description, "a row per sensor"]
    if table.header is None and options.table.header is None and _ids_on_top(table):
        table = Table(source, replace(options.table, header=True))
    return table, [*description, "a header" if table.header else "no header"]


def _ids_on_top(table: Table) -> bool:
    """Distinct whole numbers above readings that are seldom whole, or that count up and are unlike them."""
    first = [cell for cell in table.sample[0] if cell]
    if len(table.sample) < 3 or not all(cell.isdecimal() for cell in first) or len(set(first)) < len(first):
        return False
    ids = np.array([float(cell) for cell in first])
    columns = list(islice(zip(*table.sample[:50]), 200))
    chance = np.prod(
        [np.mean([cell.lstrip("-").isdecimal() for cell in cells]) for cells in columns if cells[0]]
    )
    if chance < 1e-3 or (len(ids) > 3 and ids[0] <= 1 and (np.diff(ids) == 1).all()):
        return True
    below = [
        [float(cell) for cell in cells[1:] if cell.lstrip("-").isdecimal()] for cells in columns if cells[0]
    ]
    apart = all(
        own and not min(own) - np.ptp(own) <= top <= max(own) + np.ptp(own) for top, own in zip(ids, below)
    )
    if apart and len(ids) > 2 and (np.diff(ids) == 1).all():
        return True
    if (chance < 0.05 and (np.diff(ids) > 0).all()) or (apart and len(ids) > 1 and len(table.sample) > 20):
        raise InputError(
            "the first row may be sensor ids or readings. Settle it with --header or --no-header."
        )
    return False


def _is_transposed(table: Table, sensors: int | None) -> bool:
    first = [row[0] for row in table.sample if row and not is_missing(row[0])]
    top = (table.header or table.sample[0])[1:40]
    if table.width < 12 or sum(map(is_clock, first)) > len(first) / 2:
        return False
    if all(map(is_clock, top)):
        return True
    rows = sum(1 for _ in islice(table.lines(), table.width))
    if rows >= table.width or (sensors is not None and table.width == sensors):
        return False
    if not any(map(is_value, first[1:])) and len(set(first)) == len(first):
        return True  # a name at the start of each row
    if table.header and not all(map(is_number, top)):
        return False
    if rows == sensors or table.width >= 3 * rows:
        return True
    raise InputError(
        f"with {rows} rows of {table.width} values, a row may be a step or a sensor. "
        "Settle it with --layout wide or --layout transposed."
    )


def _transposed(table: Table) -> Table:
    rows = [*([table.header] if table.header else []), *(row for _, row in table.rows())]
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(zip_longest(*rows, fillvalue=""))
    source, turned = Source(text.getvalue().encode()), TableOptions("tab", table.numbers.decimal)
    result = Table(source, turned)
    return (
        Table(source, replace(turned, header=True))
        if result.header is None and _ids_on_top(result)
        else result
    )
