"""Square tables: adjacency, distances or correlations."""

import numpy as np

from netsim.errors import InputError
from netsim.readers.headers.rows import Line
from netsim.readers.headers.sites import has_matrix_names
from netsim.readers.sites.rows import Rows
from netsim.readers.sites.site import Site
from netsim.world.topology import check_size, plain_name

_JUDGED_COLUMNS = 50
_SMALL = 4  # rows, up to which a list of links or positions is often square by chance


def _parts(table: Rows) -> tuple[list[str] | None, list[Line], int]:
    """The names, the rows of numbers, and the column in which the numbers start."""
    rows = table.lines
    names = table.header
    if names is None and has_matrix_names([row for _, row in rows], table.width, table.columns[0]):
        names = rows[0][1]
        rows = rows[1:]
    if len(rows) == table.width - 1:  # each row starts with its name
        return [row[0] for _, row in rows], rows, 1
    return names and names[: table.width], rows, 0


def is_matrix(table: Rows, names_roles: bool) -> bool:
    """Return whether the table is a square of numbers, and not a list that happens to be one.

    A small one must be symmetric. So must one whose header `names_roles`, unless it holds only 0 and 1.
    """
    _, rows, start = _parts(table)
    columns = table.columns[start : start + _JUDGED_COLUMNS]
    is_square = len(rows) > 1 and len(rows) == table.width - start
    if not is_square or any(column.kind != "number" for column in columns):
        return False
    if len(rows) > _SMALL and (not names_roles or all(column.distinct <= {"0", "1"} for column in columns)):
        return True
    return _is_symmetric([[table.numbers.parse(cell) for cell in row[start:]] for _, row in rows])


def _is_symmetric(rows: list[list[float | None]]) -> bool:
    """Whether they mirror each other around a diagonal that is all 0, all 1, or empty."""
    cells = [row + [None] * (len(rows) - len(row)) for row in rows]
    diagonal = {row[place] for place, row in enumerate(cells)}
    return cells == [list(column) for column in zip(*cells)] and diagonal in ({0}, {1}, {None})


def read_matrix(table: Rows) -> tuple[list[str] | None, np.ndarray]:
    """Return a square table's names, or None, and its numbers. An empty cell is 0."""
    names, rows, start = _parts(table)
    size = len(rows)
    if size != table.width - start:
        raise InputError(f"a matrix must be square, but this has {size} rows and {table.width} columns.")
    matrix = np.zeros((size, size))
    for place, (line, row) in enumerate(rows):
        if len(row) > size + start:
            raise InputError(f"line {line} has {len(row) - start} values. Give {size}, as in the other rows.")
        for column, cell in enumerate(row[start:]):
            if cell not in ("", "0"):
                matrix[place, column] = _entry(table, (line, row), column + start)
    if not names:
        return names, matrix
    names = [plain_name(name) for name in names]
    if len(set(names)) < size:
        raise InputError("two rows of the matrix have one name. Give each sensor its own.")
    if start:  # the columns may be named in another order than the rows
        on_top = [plain_name(name) for name in (table.header or table.lines[0][1])[1 : size + 1]]
        if sorted(on_top) == sorted(names):
            matrix = matrix[:, [on_top.index(name) for name in names]]
    return names, matrix


def _entry(table: Rows, line: Line, place: int) -> float:
    cell = line[1][place]
    value = table.numbers.parse(cell.removesuffix("%"))
    if value is None or not np.isfinite(value):
        raise table.bad_cell(line, place, "a number, 0 for none,")
    return value / 100 if cell.endswith("%") else value


def matrix_site(table: Rows, reach: float | None) -> Site:
    """Return the site with a link for each entry but 0. With a range, weights above 1 around zeros are distances."""
    given, matrix = read_matrix(table)
    names = given or [str(k) for k in range(1, len(matrix) + 1)]
    site = Site(names, form="a matrix", numbered=given is None)
    linked = matrix != 0
    if one_way := int((linked & ~linked.T).sum()):
        site.notes.append(f"{one_way:,} one-way entries were taken as two-way links")
    if reach and matrix.max() > 1 and matrix.min() >= 0 and not matrix.diagonal().any():
        site.form = "a matrix of distances in metres"
        site.used_range = True
        linked &= matrix <= reach
    elif not np.isin(matrix, (0, 1)).all():
        site.warnings.append("weights were dropped: every non-zero entry is a link")
    pairs = np.triu(linked | linked.T)
    check_size("the file", len(names), int(np.triu(pairs, 1).sum()))
    site.links = [(names[a], names[b]) for a, b in np.argwhere(pairs)]
    return site
