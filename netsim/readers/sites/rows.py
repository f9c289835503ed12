"""The rows of a site's table, with its header and its columns."""

import re
from collections.abc import Collection
from itertools import islice

import networkx as nx

from netsim.errors import InputError, listing
from netsim.readers.columns import Column, columns_of, unsettled
from netsim.readers.tables import Table
from netsim.readers.units import SITE_UNITS
from netsim.readers.vocabulary import NAMED, is_worded, says, words_of
from netsim.world.topology import plain_name

Line = tuple[int, list[str]]  # its number, and its cells


def sensor_id(cell: str) -> str:
    """A spreadsheet's 7.0 is sensor 7."""
    return cell if cell.isdecimal() else plain_name(re.sub(r"^(\d+)[.,]0+(e\+00)?$", r"\1", cell))


class Rows:
    """`section` is that of the scenario, for the messages. With `most`, only the first rows are held."""

    def __init__(self, table: Table, section: str, most: int | None = None) -> None:
        self.table, self.section, self.numbers, self.width = table, section, table.numbers, table.width
        self.lines, self.header = list(islice(table.rows(), most)), table.header
        self.titles: list[str] = []  # of the table's rows, those above the header
        if self.header is None and table.options.header is None:
            self._find_header()
        self.columns = self._columns()
        self._take_row_of_units()

    def _columns(self) -> list[Column]:
        return columns_of(self.header, [row for _, row in self.lines], self.width, self.numbers)

    def _doubtful(self) -> list[Line]:
        """Rows under the header that hold no number and no unit: each may be a sensor's, or more header."""
        under = self.table.under_header
        return [(number, row) for number, row in under if row[0] and SITE_UNITS.isdisjoint(map(_bare, row))]

    def skipped(self) -> list[str]:
        """The rows above the data, less the header and those that are warned of."""
        warned = [row for _, row in self._doubtful()]
        return [title for title in self.table.titles if self.table.split(title) not in warned] + self.titles

    def warnings(self) -> list[str]:
        return [
            f"line {number} ({listing(row, 4)}) has no number, and was skipped as part of the header. "
            "If it is data, mend its cells"
            for number, row in self._doubtful()
        ]

    def _take_row_of_units(self) -> None:
        for line in self.table.preamble:
            cells = [_bare(cell) for cell in self.table.split(line)]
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

    def _find_header(self) -> None:
        """Above names, rather than numbers, a header shows by its words, and by their not coming again."""
        for place, (_, row) in enumerate(self.lines[:3]):
            below = [cells for _, cells in self.lines[place + 1 :]]
            if len(row) < 2 or any(self.numbers.parse(cell) is not None for cell in row):
                continue
            if any(not set(row).isdisjoint(cells) for cells in below):
                break
            if _names_roles(row, below) or (len(row) == self.width and _lacks_their_digits(row, below)):
                self.titles = [" ".join(cells) for _, cells in self.lines[:place]]
                self.header, self.lines = row, self.lines[place + 1 :]
                return
        self._doubt_first_link()

    def _doubt_first_link(self) -> None:
        links = [tuple(row) for _, row in self.lines]
        if len(links) < 3 or any(len(link) != 2 for link in links) or re.search(r"\d", "".join(links[0])):
            return
        rest = nx.Graph(links[1:])
        if rest.nodes.isdisjoint(links[0]) and nx.is_connected(rest):
            doubt = (
                f"the first row, '{', '.join(links[0])}', may be a header or a link apart from all the others"
            )
            raise unsettled(doubt, self._columns(), ["header = true", "header = false"])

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


def _bare(cell: str) -> str:
    return cell.strip("()[] ").lower()


def _names_roles(row: list[str], below: list[list[str]]) -> bool:
    """`u v` above names does, but not `a b` above other letters, nor `node1 node2` above `node3 node4`."""

    def stem(cell: str) -> str:
        return re.sub(r"\d+", "", cell) if len(cell) > 1 else ""

    def named(role: str) -> bool:
        return any(says(words, role) == NAMED or is_worded(words, role) for words in map(words_of, row))

    if (
        below
        and row[:2] != ["u", "v"]
        and {stem(cell) for cell in row[:2]} <= {stem(cell) for cells in below[:50] for cell in cells[:2]}
    ):
        return False
    pairs = (("source", "target"), ("x", "y"), ("latitude", "longitude"))
    return any(named(one) and named(other) for one, other in pairs) and (bool(below) or len(row[0]) > 1)


def _lacks_their_digits(row: list[str], below: list[list[str]]) -> bool:
    digits = [bool(re.search(r"\d", "".join(cells))) for cells in [row, *below[:200]]]
    return len(below) > 1 and not digits[0] and all(digits[1:])
