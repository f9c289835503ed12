"""Square tables: adjacency, distances or correlations."""

import numpy as np

from netsim.errors import InputError
from netsim.readers.headers.rows import Line
from netsim.readers.headers.sites import has_matrix_names
from netsim.readers.sites.rows import Rows
from netsim.readers.sites.site import Site
from netsim.world.topology import check_size, plain_name


def _parts(table: Rows) -> tuple[list[str] | None, list[Line], int]:
    """The names, the rows of numbers, and the column in which the numbers start."""
    rows, names, width = table.lines, table.header, table.width
    if names is None and has_matrix_names([row for _, row in rows], width, table.columns[0]):
        names, rows = rows[0][1], rows[1:]
    if len(rows) == width - 1:
        return [row[0] for _, row in rows], rows, 1
    return names and names[:width], rows, 0


def is_matrix(table: Rows, doubted: bool) -> bool:
    """A square of numbers. If it is small, or its names have `doubted` it, it must also be symmetric or of 0 and 1."""
    _, rows, start = _parts(table)
    numbers = table.columns[start : start + 50]
    is_square = len(rows) == table.width - start > 1
    if not is_square or any(column.kind != "number" for column in numbers):
        return False
    if len(rows) > 4 and (not doubted or all(column.distinct <= {"0", "1"} for column in numbers)):
        return True
    cells = [[table.numbers.parse(cell) for cell in row[start:]] for _, row in rows]
    cells = [row + [None] * (len(rows) - len(row)) for row in cells]
    diagonal = {row[place] for place, row in enumerate(cells)}
    return cells == [list(column) for column in zip(*cells)] and diagonal in ({0}, {1}, {None})


def read_matrix(table: Rows) -> tuple[list[str] | None, np.ndarray]:
    """With its names if it has any. An empty cell is 0."""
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
                value = table.numbers.parse(cell.removesuffix("%"))
                if value is None or not np.isfinite(value):
                    raise table.bad_cell((line, row), column + start, "a number, 0 for none,")
                matrix[place, column] = value / 100 if cell.endswith("%") else value
    names = names and [plain_name(name) for name in names]
    order = [plain_name(name) for name in (table.header or table.lines[0][1])[1 : size + 1]]
    if start and names and sorted(order) == sorted(names):
        matrix = matrix[:, [order.index(name) for name in names]]
    if names and len(set(names)) < size:
        raise InputError("two rows of the matrix have one name. Give each sensor its own.")
    return names, matrix


def matrix_site(table: Rows, reach: float | None) -> Site:
    """With a range, weights above 1 around a diagonal of zeros are distances."""
    given, matrix = read_matrix(table)
    names = given or [str(k) for k in range(1, len(matrix) + 1)]
    site, linked = Site(names, form="a matrix", numbered=given is None), matrix != 0
    if one_way := int((linked & ~linked.T).sum()):
        site.notes.append(f"{one_way:,} one-way entries were taken as two-way links")
    if reach and matrix.max() > 1 and matrix.min() >= 0 and not matrix.diagonal().any():
        site.form, site.used_range = "a matrix of distances in metres", True
        linked &= matrix <= reach
    elif not np.isin(matrix, (0, 1)).all():
        site.warnings.append("weights were dropped: every non-zero entry is a link")
    pairs = np.triu(linked | linked.T)
    check_size("the file", len(names), int(np.triu(pairs, 1).sum()))
    site.links = [(names[a], names[b]) for a, b in np.argwhere(pairs)]
    return site
