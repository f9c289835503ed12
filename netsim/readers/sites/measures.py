"""A site's lengths in metres and its angles in degrees, wherever the table gives their units."""

import math
import re

from netsim.errors import InputError
from netsim.readers.columns import Column
from netsim.readers.headers.rows import Line
from netsim.readers.sites.roles import Roles
from netsim.readers.sites.rows import Rows
from netsim.readers.units import METRES, degrees, length_among, quantity

_HEMISPHERES = {"latitude": ("n", "s"), "longitude": ("e", "w")}
# Words that stand in a coordinate's brackets, and are no unit.
_LENGTHLESS = ("utm", "local", "wgs84", "epsg", "asl", "masl")
_FEET_MARKS = "'′’"
_IN_A_TITLE = re.compile(r"(?:\bin |\bunits?\W+|[(\[])(?:us |survey )*([a-z]+)\b")


def _named_unit(column: Column) -> str | None:
    if column.unit is None:
        return None
    known = length_among(column.unit)
    if known is None and not column.unit.startswith(_LENGTHLESS):
        raise InputError(
            f"column '{column.name}': '{column.unit}' is no known length. Use m, km, cm, mm, ft, yd or mi."
        )
    return known


class Lengths:
    """Reads as metres the cells of columns that share a unit.

    A cell's own unit comes first, then that in its column's name, in a column of units, in the others' names, and
    `usual`. A title is the last resort, and is warned of. `stated` says whether any was found, and `shown` names it.
    """

    def __init__(
        self, rows: Rows, columns: list[Column], warnings: list[str], usual: str | None = None
    ) -> None:
        self._rows = rows
        self._named: dict[Column, str] = {}  # the unit in each column's name
        self._beside: dict[Column, Column] = {}  # or else the column that holds its units
        for column in columns:
            if unit := _named_unit(column):
                self._named[column] = unit
            elif units := rows.qualifier(column, METRES):
                self._beside[column] = units
        in_cells = [column.cell_unit for column in columns if column.cell_unit]
        in_cells += [units.cells[0] for units in self._beside.values()]
        usual = next(iter(self._named.values()), usual)
        if columns and not (usual or in_cells):
            usual = self._from_title(warnings)
        self.stated = bool(usual or in_cells)
        self.usual = usual or "m"
        shown = in_cells[0] if in_cells else self.usual
        self.shown = shown.strip(_FEET_MARKS) or "ft"

    @property
    def unit_columns(self) -> Roles:
        """The columns that hold units, under the role `unit`, if there are any."""
        return {"unit": list(dict.fromkeys(self._beside.values()))} if self._beside else {}

    def _from_title(self, warnings: list[str]) -> str | None:
        lines = [line for line in self._rows.table.preamble if line != self._rows.table.header_text]
        said = [unit for unit in _IN_A_TITLE.findall(" ".join(lines).lower()) if unit in METRES]
        if said and METRES[said[0]] != 1:
            warnings.append(
                f"lengths were taken as {said[0]}, as the text above the table says. "
                "To settle it, put the unit in the columns' names, as in 'x (m)'"
            )
        return said[0] if said else None

    def of(self, line: Line, column: Column, what: str) -> float:
        """Return the cell's length in metres. A refusal asks for `what` there, such as 'a height'."""
        cell = self._rows.cell(line, column)
        unit = self._named.get(column, self.usual)
        if column in self._beside:
            unit = self._rows.cell(line, self._beside[column]) or self._beside[column].cells[0]
        number, unit = quantity(cell) or (cell, unit)
        value = self._rows.numbers.parse(number)
        if value is None or not math.isfinite(value) or unit.lower() not in METRES:
            raise self._rows.bad_cell(line, column.place, what)
        return value * METRES[unit.lower()]


def angles(rows: Rows, axes: dict[str, Column]) -> tuple[list[list[float]], Roles]:
    """Return the latitudes and longitudes, and any columns of their hemispheres. One alone could be a wall's side."""
    found = (rows.qualifier(column, _HEMISPHERES[axis]) for axis, column in axes.items())
    marks = [column for column in found if column]
    beside = dict(zip(axes, marks)) if len(marks) == len(axes) else {}
    values = [
        [_angle(rows, line, axes[axis], axis, beside.get(axis)) for line in rows.lines] for axis in axes
    ]
    return values, {"hemispheres": marks} if beside else {}


def _angle(rows: Rows, line: Line, column: Column, axis: str, beside: Column | None) -> float:
    """The cell's degrees. Its hemisphere is in the cell, in the column `beside` it, or in its column's name."""
    found = degrees(rows.cell(line, column), rows.numbers)
    if found is None:
        raise rows.bad_cell(line, column.place, "a coordinate")
    value, hemisphere = found
    in_name = (column.unit or "").strip("° ").removeprefix("deg")
    elsewhere = rows.cell(line, beside).lower() if beside else in_name
    if not hemisphere and elsewhere.strip() in ("s", "w", "south", "west"):
        value = -abs(value)
    is_of_other_axis = hemisphere and hemisphere.lower() not in _HEMISPHERES[axis]
    if is_of_other_axis or abs(value) > (90 if axis == "latitude" else 360):
        raise InputError(
            f"line {line[0]}: '{rows.cell(line, column)}' is no {axis}. Check the order of the columns."
        )
    return value
