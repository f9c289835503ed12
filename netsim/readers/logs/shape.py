"""Guesses about a log's shape that a general table cannot make: ids as its header, or a row per sensor."""

from dataclasses import replace
from itertools import islice, zip_longest

from netsim.errors import InputError
from netsim.readers.cells import is_clock, is_missing, is_number, is_value
from netsim.readers.headers.logs import check_log, has_ids_on_top
from netsim.readers.logs.log import LogOptions
from netsim.readers.tables import Table, TableOptions
from netsim.readers.text import Source, delimited


def upright(source: Source, options: LogOptions, sensors: int | None) -> tuple[Table, list[str]]:
    """The table with a row per step, and how it was read. `sensors` is their number, if it is known."""
    table = Table(source, options.table)
    description = table.description()
    if table.options.header and table.form and not options.table.header and options.layout != "transposed":
        return table, description  # its names are not a guess
    if options.layout == "transposed" or (options.layout is None and _is_transposed(table, sensors)):
        return _transposed(table), [*description, "a row per sensor"]
    table = _with_ids(table, source)
    check_log(table.heading)
    return table, [*description, "a header" if table.header else "no header"]


def _with_ids(table: Table, source: Source) -> Table:
    """The table again with a header, if its first row holds the sensors' ids."""
    return Table(source, replace(table.options, header=True)) if has_ids_on_top(table.heading) else table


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
    source = Source(delimited(zip_longest(*rows, fillvalue=""), "\t").encode())
    turned = _with_ids(Table(source, TableOptions("tab", table.numbers.decimal)), source)
    turned.heading.ambiguities[:0] = table.warnings()
    return turned
