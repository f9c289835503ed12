"""Guesses about a log's shape that a general table cannot make: ids as its header, or a row per sensor."""

from dataclasses import replace
from itertools import islice, zip_longest

from netsim.errors import InputError
from netsim.readers.cells import is_clock, is_missing, is_number, is_value
from netsim.readers.headers.logs import check_log, has_ids_on_top
from netsim.readers.logs.log import LogOptions
from netsim.readers.tables import Table, TableOptions
from netsim.readers.text import Source, delimited

_FEWEST_STEPS = 12  # columns of a table that may have a row per sensor
_JUDGED_COLUMNS = 40
_CLEARLY_WIDE = 3  # columns for each row, from which a table of bare numbers has a row per sensor


def upright(source: Source, options: LogOptions, sensors: int | None) -> tuple[Table, list[str]]:
    """Return the table with a row per step, and how it was read. `sensors` is their number, if it is known."""
    table = Table(source, options.table)
    description = table.description()
    form_gives_names = table.form and table.options.header and not options.table.header
    if form_gives_names and options.layout != "transposed":
        return table, description
    if options.layout == "transposed" or (options.layout is None and _is_transposed(table, sensors)):
        return _transposed(table), [*description, "a row per sensor"]
    table = _with_ids(table, source)
    check_log(table.heading)
    return table, [*description, "a header" if table.header else "no header"]


def _with_ids(table: Table, source: Source) -> Table:
    """The table again with a header, if its first row holds the sensors' ids."""
    return Table(source, replace(table.options, header=True)) if has_ids_on_top(table.heading) else table


def _is_transposed(table: Table, sensors: int | None) -> bool:
    """Whether each row is a sensor. It refuses bare numbers whose shape does not tell."""
    side = [row[0] for row in table.sample if row and not is_missing(row[0])]
    top = (table.header or table.sample[0])[1:_JUDGED_COLUMNS]
    rows_are_timed = sum(map(is_clock, side)) > len(side) / 2
    if table.width < _FEWEST_STEPS or rows_are_timed:
        return False
    if all(map(is_clock, top)):
        return True
    rows = len(list(islice(table.lines(), table.width)))
    if rows >= table.width or table.width == sensors:
        return False
    rows_are_named = not any(map(is_value, side[1:])) and len(set(side)) == len(side)
    if rows_are_named:
        return True
    columns_are_named = table.header and not all(map(is_number, top))
    if columns_are_named:
        return False
    if rows == sensors or table.width >= _CLEARLY_WIDE * rows:
        return True
    raise InputError(
        f"with {rows} rows of {table.width} values, a row may be a step or a sensor. "
        "Settle it with --layout wide or --layout transposed."
    )


def _transposed(table: Table) -> Table:
    rows = [row for _, row in table.rows()]
    if table.header:
        rows.insert(0, table.header)
    source = Source(delimited(zip_longest(*rows, fillvalue=""), "\t").encode())
    turned = _with_ids(Table(source, TableOptions("tab", table.numbers.decimal)), source)
    turned.heading.ambiguities[:0] = table.warnings()
    return turned
