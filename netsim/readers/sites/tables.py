"""Sites from tables: edge lists, adjacency matrices, positions and measured links."""

import re

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.cells import is_missing, is_number, simplified
from netsim.readers.sites.site import Site
from netsim.readers.tables import Table

_ROLES = {
    "id": "sensorid nodeid moteid stationid deviceid id sensor node mote station device name label",
    "x": "x xm posx xpos xcoord xcoordinate easting east",
    "y": "y ym posy ypos ycoord ycoordinate northing north",
    "z": "z zm posz zpos zcoord height altitude alt elevation",
    "latitude": "latitude lat",
    "longitude": "longitude lon lng long",
    "source": "source sender from src tx transmitter node1 sensor1 nodea sensora fromnode fromnodeid "
    "sourceid senderid fromid start",
    "target": "target receiver to dst rx destination dest node2 sensor2 nodeb sensorb tonode tonodeid "
    "targetid receiverid toid end",
    "delivery": "delivery deliveryprobability deliveryrate deliveryratio probability prob p prr pdr success",
}


class SiteTable:
    """Recognises the form of a table, and reads it in that form."""

    def __init__(self, table: Table, section: str) -> None:
        self._table, self._section = table, section
        self._rows = list(table.rows())
        self._header = table.header
        self._columns = _roles(self._header or [])
        if self._header is None:  # above names rather than numbers, a header shows only by its words
            for place, (_, row) in enumerate(self._rows[:3]):
                words = [simplified(cell) for cell in row[:2]]
                roles = _roles(row).keys()
                if {"source", "target"} <= roles or {"id", "x", "y"} <= roles or words == ["u", "v"]:
                    self._header, self._columns, self._rows = row, _roles(row), self._rows[place + 1 :]
                    break

    def _column(self, column: int) -> list[str]:
        return [row[column] for _, row in self._rows if column < len(row) and not is_missing(row[column])]

    def _numeric(self, column: int) -> bool:
        cells = self._column(column)
        return bool(cells) and sum(map(is_number, cells)) >= 0.7 * len(cells)

    def _fractional(self, column: int) -> bool:
        return any((self._table.numbers.parse(cell) or 0.0) % 1 for cell in self._column(column))

    def _number(self, line: int, row: list[str], column: int, what: str) -> float:
        cell = row[column] if column < len(row) else ""
        value = self._table.numbers.parse(cell.removesuffix("%"))
        if value is None or not np.isfinite(value):
            raise InputError(
                f"line {line}, column {column + 1}: '{cell}' is not a number. Give {what} there."
            )
        return value / 100 if cell.endswith("%") else value

    def recognise(self, ranged: bool) -> str:
        """The form, from the header if it tells, otherwise from the shape. `ranged`: a range was given."""
        roles, width = self._columns.keys(), self._table.width
        if {"source", "target"} <= roles:
            return "links" if "delivery" in roles else "edges"
        if {"latitude", "longitude"} <= roles:
            return "latlon"
        if {"x", "y"} <= roles:
            return "positions"
        if self._is_matrix():
            return "matrix"
        places = 2 <= width <= 4 and all(self._numeric(column) for column in range(1, width))
        places &= self._numeric(0) if width == 2 else True
        named_ends = width >= 2 and not (self._fractional(0) or self._fractional(1))
        if places and not named_ends:
            return self._metres_or_degrees()
        distinct = width == 2 or len(set(self._column(0))) == len(self._rows)
        if places and distinct and ranged:
            return self._metres_or_degrees()
        if named_ends and width == 3 and self._fractional(2):
            values = [self._table.numbers.parse(cell) or 0.0 for cell in self._column(2)]
            if min(values) >= 0 and max(values) <= 1:
                return "links"
        if named_ends and width <= 4 and not (places and distinct and width > 2):
            return "edges"
        raise InputError(
            f"a table of {len(self._rows)} rows and {width} columns without a telling header could be several "
            f"things. Set {self._section}.format to 'edges', 'matrix', 'positions', 'latlon' or 'links'."
        )

    def _metres_or_degrees(self) -> str:
        points = self.positions(geographic=False).points
        assert points is not None
        spread, offset = np.ptp(points[:, :2], axis=0).max(), np.abs(points[:, :2].mean(axis=0)).max()
        if spread < 2 and 5 * spread < offset <= 180:
            raise InputError(
                "the positions may be metres or degrees. "
                f"Set {self._section}.format to 'positions' (x, y) or 'latlon' (latitude, longitude)."
            )
        return "positions"

    def _matrix_parts(self) -> tuple[list[str] | None, list[tuple[int, list[str]]], int]:
        """The names, the rows of numbers, and the column in which the numbers start."""
        rows, names, width = self._rows, self._header, self._table.width
        first = [row[0] for _, row in rows]
        # Any symmetric matrix mirrors its first row in its first column. Names there break the diagonal.
        mirrored = len(rows) > 1 and rows[0][1][1:] == first[1:] and first[:1] != rows[1][1][1:2]
        if names is None and (len(rows) == width + 1 or (mirrored and not self._fractional(0))):
            distinct = len(set(rows[0][1])) == len(rows[0][1])
            if distinct and (not first[0] or len(rows) > 3):
                names, rows = rows[0][1], rows[1:]
        if len(rows) == width - 1:
            return [row[0] for _, row in rows], rows, 1
        return names and names[:width], rows, 0

    def _is_matrix(self) -> bool:
        _, rows, start = self._matrix_parts()
        if len(rows) != self._table.width - start or len(rows) < 2:
            return False
        if len(rows) > 4:
            return True
        cells = [[self._table.numbers.parse(cell) for cell in row[start:]] for _, row in rows]
        cells = [row + [None] * (len(rows) - len(row)) for row in cells]
        diagonal = {row[place] for place, row in enumerate(cells)}
        return cells == [list(column) for column in zip(*cells)] and diagonal in ({0}, {1}, {None})

    def values(self) -> tuple[list[str] | None, np.ndarray]:
        """A square matrix, with its names if it has any. An empty cell is 0."""
        names, rows, start = self._matrix_parts()
        size = len(rows)
        if size != self._table.width - start:
            raise InputError(
                f"a matrix must be square, but this has {size} rows and {self._table.width} columns."
            )
        matrix = np.zeros((size, size))
        for place, (line, row) in enumerate(rows):
            if len(row) > size + start:
                raise InputError(
                    f"line {line} has {len(row) - start} values. Give {size}, as in the other rows."
                )
            for column, cell in enumerate(row[start:]):
                if cell not in ("", "0"):
                    matrix[place, column] = self._number(line, row, column + start, "a number, 0 for none,")
        if start and names and sorted(order := (self._header or [])[1 : size + 1]) == sorted(names):
            matrix = matrix[:, [order.index(name) for name in names]]
        if names and len(set(names)) < size:
            raise InputError("two rows of the matrix have one name. Give each sensor its own.")
        return names, matrix

    def matrix(self) -> Site:
        names, matrix = self.values()
        names = names or [str(k) for k in range(1, len(matrix) + 1)]
        linked = matrix != 0
        site = Site(names)
        site.links = [(names[a], names[b]) for a, b in np.argwhere(np.triu(linked | linked.T))]
        if one_way := int((linked & ~linked.T).sum()):
            site.notes.append(f"{one_way:,} one-way entries were taken as two-way links")
        if not np.isin(matrix, (0, 1)).all():
            site.notes.append("weights were dropped: every non-zero entry is a link")
        return site

    def positions(self, geographic: bool) -> Site:
        columns, width = self._columns, self._table.width
        axes = ("latitude", "longitude", "z") if geographic else ("x", "y", "z")
        if axes[0] in columns and axes[1] in columns:
            used = [columns[axis] for axis in axes if axis in columns]
            ids = columns.get("id", 0 if 0 not in used else None)
        else:
            ids = 0 if width > 2 and not self._fractional(0) else None
            used = list(range(0 if ids is None else 1, max(width, 2)))[:3]
        places: dict[str, tuple[float, ...]] = {}
        for number, (line, row) in enumerate(self._rows, 1):
            point = tuple(self._number(line, row, column, "a coordinate") for column in used)
            if geographic and (abs(point[0]) > 90 or abs(point[1]) > 360):
                raise InputError(f"line {line}: {point[:2]} is no latitude and longitude. Check their order.")
            name = str(number) if ids is None else self._name(line, row, ids)
            if number == len(self._rows) and simplified(name) in ("total", "sum", "mean", "average"):
                raise InputError(
                    f"line {line}: '{name}' looks like a summary, not a sensor. Remove or rename it."
                )
            if places.setdefault(name, point) != point:
                raise InputError(
                    f"line {line}: sensor '{name}' already has another position. Keep one of them."
                )
        site = Site(list(places), points=np.array(list(places.values())), geographic=geographic)
        if len(places) < len(self._rows):
            site.notes.append(f"merged {len(self._rows) - len(places)} repeated row(s)")
        return site

    def _name(self, line: int, row: list[str], column: int) -> str:
        if column >= len(row) or not row[column]:
            raise InputError(f"line {line}, column {column + 1} is empty. Name a sensor there.")
        return re.sub(r"^(\d+)[.,]0+(e\+00)?$", r"\1", row[column])  # a spreadsheet's 7.0 is sensor 7

    def _ends(self, line: int, row: list[str]) -> tuple[str, str]:
        source, target = self._columns.get("source", 0), self._columns.get("target", 1)
        return self._name(line, row, source), self._name(line, row, target)

    def edges(self) -> Site:
        links = [self._ends(line, row) for line, row in self._rows]
        site = Site(_in_order(links), links)
        if self._table.width > 2:
            site.notes.append("columns other than the two ends were dropped")
        return site

    def links(self, least: float) -> Site:
        """A pair is linked if delivery is above `least` both ways: a request needs its reply."""
        column = self._columns.get("delivery", 2)
        percent = bool(self._header and column < len(self._header) and "%" in self._header[column])
        measured: dict[tuple[str, str], list[float]] = {}
        blank = []
        for line, row in self._rows:
            if column >= len(row) or is_missing(row[column]):
                blank.append(line)
                continue
            value = self._number(line, row, column, "a delivery probability")
            value /= 100 if percent and not row[column].endswith("%") else 1
            if not 0 <= value <= 1:
                raise InputError(f"line {line}: {row[column]} is no probability. Give a value from 0 to 1.")
            measured.setdefault(self._ends(line, row), []).append(value)
        delivery = {(a, b): float(np.mean(values)) for (a, b), values in measured.items() if a != b}
        site = Site(_in_order(list(measured)))
        if sum((b, a) in delivery for a, b in delivery) <= len(delivery) / 2:
            delivery = {(b, a): value for (a, b), value in delivery.items()} | delivery
            site.notes.append("a link measured one way was taken to be the same both ways")
        senders = {a for a, _ in delivery}
        silent = [name for name in site.sensors if name not in senders]
        site.sensors = [name for name in site.sensors if name in senders]
        pairs = [(a, b) for a, b in delivery if a < b and delivery[a, b] > least < delivery.get((b, a), 0)]
        site.links, site.delivery = (
            pairs,
            {ends: delivery[ends] for a, b in pairs for ends in ((a, b), (b, a))},
        )
        weak = len({frozenset(ends) for ends in delivery if ends[1] in senders}) - len(pairs)
        for count, note in (
            (len(blank), f"row(s) without a value (line {listing(blank, 3)})"),
            (sum(a == b for a, b in measured), "self-link(s)"),
            (len(silent), f"node(s) that never send ({listing(silent, 5)})"),
            (weak, f"pair(s) whose delivery is not above {least:g} both ways"),
        ):
            if count:
                site.notes.append(f"dropped {count:,} {note}")
        if repeats := sum(len(values) - 1 for values in measured.values()):
            site.notes.append(f"averaged {repeats:,} repeated measurement(s)")
        return site


def _roles(header: list[str]) -> dict[str, int]:
    names = [simplified(name) for name in header]
    found = {role: [word for word in words.split() if word in names] for role, words in _ROLES.items()}
    return {role: names.index(words[0]) for role, words in found.items() if words}


def _in_order(links: list[tuple[str, str]]) -> list[str]:
    """Numbered sensors go by number, named ones as first met."""
    names = list(dict.fromkeys(name for link in links for name in link))
    return sorted(names, key=int) if all(name.isdecimal() for name in names) else names
