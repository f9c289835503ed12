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
    """Return the sensor that a cell names, in one spelling. A spreadsheet's 7.0 is sensor 7."""
    if cell.isdecimal():
        return unicodedata.normalize("NFKC", cell)
    return plain_name(re.sub(r"^(\d+)[.,]0+(e\+00)?$", r"\1", cell))


class Rows:
    """A site's table, held in memory. `section` is the scenario's, for the messages. `most` limits the rows held."""

    def __init__(self, table: Table, section: str, most: int | None = None) -> None:
        self.table = table
        self.section = section
        self.numbers = table.numbers
        self.width = table.width
        take_names_above_names(table.heading, islice(table.rows(), most))
        self.header = table.header
        self.lines = list(islice(table.rows(), most))
        if not self.lines:
            raise InputError("the file names no sensors. Check that it was saved whole.")
        self.columns = columns_of(self.header, [row for _, row in self.lines], self.width, self.numbers)
        self._take_row_of_units()

    def _take_row_of_units(self) -> None:
        """Give the columns whose names have no unit those in any line above the data."""
        for line in self.table.preamble:
            cells = [cell.strip("()[] ").lower() for cell in self.table.split(line)]
            units = {
                column: cell
                for column, cell in zip(self.columns, cells)
                if cell in SITE_UNITS - {column.title.lower()}
            }
            # Between spaces, a title falls into cells too.
            may_be_title = self.table.separator == " " and (len(cells) != self.width or len(units) < 2)
            if len(cells) > 1 and not may_be_title:
                for column, unit in units.items():
                    column.unit = column.unit or unit

    def qualifier(self, column: Column, words: Collection[str]) -> Column | None:
        """Return the next column that holds only such words, as one of units does; or else the nearest before it."""
        others = [*self.columns[column.place + 1 :], *self.columns[: column.place][::-1]]
        fitting = (c for c in others if c.cells and all(cell.lower() in words for cell in c.distinct))
        return next(fitting, None)

    def cell(self, line: Line, column: Column) -> str:
        """Return the line's cell in this column, which is empty if the line is too short."""
        return line[1][column.place] if column.place < len(line[1]) else ""

    def name(self, line: Line, columns: list[Column]) -> str:
        """Return the sensor that the line names in these columns, joined by points. An empty cell is refused."""
        for column in columns:
            if not self.cell(line, column):
                raise InputError(f"line {line[0]}, column {column.place + 1} is empty. Name a sensor there.")
        return ".".join([sensor_id(line[1][column.place]) for column in columns])

    def bad_cell(self, line: Line, place: int, what: str) -> InputError:
        """Return the refusal of the cell at `place`, from 0, which is no number. It asks for `what` there."""
        cell = line[1][place] if place < len(line[1]) else ""
        return InputError(f"line {line[0]}, column {place + 1}: '{cell}' is not a number. Give {what} there.")
