"""The rows of a site's table, with its header and its columns."""

import re
import unicodedata
from collections.abc import Collection
from itertools import islice

from netsim.errors import InputError
from netsim.readers.columns import Column, columns_of
from netsim.readers.headers.rows import Line
from netsim.readers.headers.sites import take_names_above_names
from netsim.readers.tables import Table
from netsim.readers.units import SITE_UNITS
from netsim.world.topology import plain_name


def sensor_id(cell: str) -> str:
    """A spreadsheet's 7.0 is sensor 7."""
    if cell.isdecimal():
        return unicodedata.normalize("NFKC", cell)
    return plain_name(re.sub(r"^(\d+)[.,]0+(e\+00)?$", r"\1", cell))


class Rows:
    """`section` is that of the scenario, for the messages. With `most`, only the first rows are held."""

    def __init__(self, table: Table, section: str, most: int | None = None) -> None:
        self.table, self.section, self.numbers, self.width = table, section, table.numbers, table.width
        take_names_above_names(table.heading, islice(table.rows(), most))
        self.header = table.header
        self.lines = list(islice(table.rows(), most))
        if not self.lines:
            raise InputError("the file names no sensors. Check that it was saved whole.")
        self.columns = columns_of(self.header, [row for _, row in self.lines], self.width, self.numbers)
        self._take_row_of_units()

    def _take_row_of_units(self) -> None:
        for line in self.table.preamble:
            cells = [cell.strip("()[] ").lower() for cell in self.table.split(line)]
            units = {
                column: cell
                for column, cell in zip(self.columns, cells)
                if cell in SITE_UNITS - {column.title.lower()}
            }
            # Between spaces, a title falls into cells too.
            if len(cells) > 1 and (
                self.table.separator != " " or (len(cells) == self.width and len(units) > 1)
            ):
                for column, unit in units.items():
                    column.unit = column.unit or unit

    def qualifier(self, column: Column, words: Collection[str]) -> Column | None:
        """The next column that holds only such words, as one of units does; or else the nearest before it."""
        others = [*self.columns[column.place + 1 :], *self.columns[: column.place][::-1]]
        fitting = (c for c in others if c.cells and all(cell.lower() in words for cell in c.distinct))
        return next(fitting, None)

    def cell(self, line: Line, column: Column) -> str:
        return line[1][column.place] if column.place < len(line[1]) else ""

    def name(self, line: Line, columns: list[Column]) -> str:
        """Several columns make one name, joined by points."""
        for column in columns:
            if not self.cell(line, column):
                raise InputError(f"line {line[0]}, column {column.place + 1} is empty. Name a sensor there.")
        return ".".join([sensor_id(line[1][column.place]) for column in columns])

    def bad_cell(self, line: Line, place: int, what: str) -> InputError:
        cell = line[1][place] if place < len(line[1]) else ""
        return InputError(f"line {line[0]}, column {place + 1}: '{cell}' is not a number. Give {what} there.")
