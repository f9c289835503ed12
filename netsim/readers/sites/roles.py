"""Which column of a site's table is what. Names propose, the content must agree, and the user settles the rest.

A *reading* here is one way to read the table: a choice of columns for the ends of links, or for coordinates.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from netsim.errors import InputError
from netsim.readers.columns import Ambiguity, Column, find
from netsim.readers.sites import clues
from netsim.readers.sites.clues import are_chances, identifier, may_be_lengths, may_hold, share_values
from netsim.readers.sites.matrix import is_matrix
from netsim.readers.sites.rows import Rows
from netsim.readers.units import METRES, PERCENT
from netsim.readers.vocabulary import NAMED

# Only an id or an end can take several columns. With none, the user has said that the role is not filled.
Roles = dict[str, list[Column]]
Pair = tuple[str, str]
ENDS = ("source", "target")
PLANE = ("x", "y")
GLOBE = ("latitude", "longitude")
# The pairs of roles that each `format` allows.
_PAIRS = {
    "edges": [ENDS],
    "links": [ENDS],
    "positions": [PLANE],
    "latlon": [GLOBE],
    None: [ENDS, GLOBE, PLANE],
}
_MOST_PAIRED = 40  # columns
_WIDEST_CUSTOMARY = 4  # columns: an id and three coordinates


class _Graded(NamedTuple):
    """A reading, with how well the columns' names suit its pair of roles."""

    grade: float
    pair: Pair
    roles: Roles


def _as(roles: Sequence[str], columns: Sequence[Column]) -> Roles:
    return {role: [column] for role, column in zip(roles, columns)}


def spare_columns(columns: Sequence[Column], roles: Roles) -> list[Column]:
    """Return the columns that hold something, and have no role."""
    taken = {column for own in roles.values() for column in own}
    return [column for column in columns if column.cells and column not in taken]


class Guess:
    """Finds the columns' roles. `form`, `stated` and `reach` are the scenario's `format`, `columns` and `range`."""

    def __init__(self, rows: Rows, form: str | None, stated: Mapping[str, Any], reach: float | None) -> None:
        self._rows = rows
        self._form = form
        self._reach = reach
        self._key = f"{rows.section}.columns"
        self._stated: Roles = {role: self._found(role, names) for role, names in stated.items()}
        self._free = spare_columns(rows.columns, self._stated)
        # Those that may hold the ends of links.
        self._names = [c for c in self._free if c.holds_names and not c.says("weight")][:_MOST_PAIRED]

    def _found(self, role: str, names: Any) -> list[Column]:
        if names == "none" and all(column.name != names for column in self._rows.columns):
            return []
        if not isinstance(names, list):
            return [find(self._rows.columns, names, f"{self._key}.{role}")]
        if role not in ("id", *ENDS):
            raise InputError(f"{self._key}: {role} takes one column. Give a name or a number.")
        return [find(self._rows.columns, name, f"{self._key}.{role}") for name in names]

    def roles(self) -> Roles | None:
        """Return the columns of each role, or None for a matrix.

        It raises `Ambiguity` unless there is just one reading.
        """
        if self._form == "matrix":
            return None
        if asked := [pair for pair in _PAIRS[None] if self._stated.keys() & set(pair)]:
            readings = self._as_stated(asked[0])
        else:
            readings = self._by_name(_PAIRS[self._form])
            if self._form is None and is_matrix(self._rows, names_roles=bool(readings)):
                return None
            readings = readings or self._by_order() or self._by_content()
        roles = self._only(readings) | self._stated
        spare = spare_columns(self._free, roles)
        more = self._about_links(roles, spare) if "source" in roles else self._about_places(roles, spare)
        return {role: columns for role, columns in (more | roles).items() if columns}

    def _only(self, readings: list[Roles]) -> Roles:
        """The one reading. It refuses none, and several."""
        if len(readings) == 1:
            return readings[0]
        if readings:
            raise self._ambiguity("the table can be read in more than one way", readings)
        if sum(bool(column.cells) for column in self._rows.columns) < 2:
            raise InputError(
                f"only one column holds anything. Give two ends or a position in each row, "
                f"or check {self._rows.section}.separator."
            )
        raise self._ambiguity("the columns' roles are not clear", self._offers())

    def _may_hold(self, role: str) -> list[Column]:
        return [column for column in self._free if may_hold(column, role)]

    def _as_stated(self, pair: Pair) -> list[Roles]:
        """The readings of a pair of roles of which the scenario states one or both."""
        options = (
            [self._stated[role]] if role in self._stated else [[column] for column in self._may_hold(role)]
            for role in pair
        )
        readings = [dict(zip(pair, both)) for both in product(*options) if all(both)]
        if any(roles[pair[0]] == roles[pair[1]] for roles in readings):
            raise InputError(f"{self._key}: {' and '.join(pair)} are one column. Give each its own.")
        return readings

    def _by_name(self, pairs: Sequence[Pair]) -> list[Roles]:
        """The best-named readings. Links go before places, unless there is a range to link those by."""
        leading = self._leading(pairs)
        if not leading:
            return []
        first, *others = dict.fromkeys(one.pair for one in leading)
        if first != ENDS:
            return _best_of(first, leading)
        readings = _one_of_each_graph(_best_of(ENDS, leading))
        if self._reach and others:
            readings += _best_of(others[0], leading)
        return readings

    def _leading(self, pairs: Sequence[Pair]) -> list[_Graded]:
        """The readings whose names speak most strongly for their roles, whether or not the names are alike."""
        graded = [
            _Graded(grade, pair, _as(pair, both))
            for pair in pairs
            for both in product(*map(self._may_hold, pair))
            if (grade := clues.grade(pair, *both))
        ]
        strongest = max((int(one.grade) for one in graded), default=0)
        return [one for one in graded if int(one.grade) == strongest]

    def _by_order(self) -> list[Roles]:
        """The customary layouts. They count only where the columns have no names, or `format` gives the layout."""
        columns = self._free
        if self._form is None and (self._rows.header is not None or len(columns) > _WIDEST_CUSTOMARY):
            return []
        places = [] if self._form in ("edges", "links") else self._places_in_order()
        starts_with_names = len(columns) >= 2 and self._names[:2] == columns[:2]
        if self._form in ("positions", "latlon") or not starts_with_names:
            return places
        ends = [_as(ENDS, columns)]
        if places:
            return self._ends_or_places(ends, places)
        return ends if self._may_start_with_ends() else []

    def _may_start_with_ends(self) -> bool:
        """Whether the first two columns share values; or else no others do, and no later one could hold ids."""
        first, second, *rest = self._free
        if share_values(first, second):
            return True
        may_hold_ids = any(
            column.kind == "text" and len(column.cells) > 2 and len(column.distinct) == len(column.cells)
            for column in rest
        )
        return not may_hold_ids and not clues.likely_ends(self._names)

    def _ends_or_places(self, ends: list[Roles], places: list[Roles]) -> list[Roles]:
        """The likelier of two customary readings that both fit, or both."""
        first, _, *rest = self._free
        if rest and len(first.distinct) < len(self._rows.lines):  # an id would not come again
            return ends
        if self._reach:
            return places
        if not rest or (len(rest) == 1 and are_chances(rest[0])):
            return ends
        return ends + places

    def _places_in_order(self) -> list[Roles]:
        """The reading as perhaps an id, then two coordinates or, without a header, three; if it fits."""
        named = len(self._free) > 2 and self._free[0].holds_names
        numbers = self._free[1:] if named else self._free
        if self._rows.header:
            numbers = [column for column in numbers if column.kind == "number"]
        too_many = self._rows.header is not None and len(numbers) > 2
        if len(numbers) < 2 or too_many or any(c.kind != "number" for c in numbers[:3]):
            return []
        axes = (*(GLOBE if self._form == "latlon" else PLANE), "z")
        return [(_as(["id"], self._free) if named else {}) | _as(axes, numbers)]

    def _by_content(self) -> list[Roles]:
        """The readings as links, whose ends share their values. Beside a range, numbers may as well be places."""
        if self._form in ("positions", "latlon"):
            return []
        pairs = clues.likely_ends(self._names)
        if self._reach and all(column.kind == "number" for pair in pairs for column in pair):
            return []
        return _one_of_each_graph([_as(ENDS, pair) for pair in pairs])

    def _about_places(self, roles: Roles, spare: list[Column]) -> Roles:
        """The further roles in a table of positions: the height and the id."""
        heights = [c for c in spare if c.kind == "number" and may_be_lengths(c)]
        coordinates = [column for columns in roles.values() for column in columns]
        return {"z": self._best("z", heights, roles), "id": identifier(self._rows, spare, coordinates)}

    def _about_links(self, roles: Roles, spare: list[Column]) -> Roles:
        """The further roles in a table of links: the delivery or the loss and, with a range, the distance."""
        numbers = [column for column in spare if column.kind == "number"]
        is_settled = bool(roles.keys() & {"delivery", "loss"}) or self._form == "edges"
        found = {} if is_settled else self._measure(roles, numbers)
        if not self._reach or "distance" in roles:
            return found
        distance = self._distance(roles, spare_columns(numbers, found), is_optional=is_settled or bool(found))
        return found | {"distance": distance}

    def _distance(self, roles: Roles, numbers: list[Column], is_optional: bool) -> list[Column]:
        """The column of distances, if any. Unless one `is_optional`, numbers that could be it are asked about."""
        lengths = self._best("distance", list(filter(may_be_lengths, numbers)), roles)
        if not lengths:
            lengths = [column for column in numbers if column.unit in METRES or column.cell_unit in METRES]
        if len(lengths) == 1 or not numbers or (is_optional and not lengths):
            return lengths
        choices = [roles | {"distance": [column]} for column in (lengths or numbers)[:4]]
        raise self._ambiguity(
            f"{self._rows.section}.range needs a distance, and no column is named as one",
            [*choices, roles | {"distance": []}],
        )

    def _measure(self, roles: Roles, numbers: list[Column]) -> Roles:
        """The delivery or the loss, if any. The third of three nameless columns is a delivery by custom."""
        if named := self._named_measure(roles, numbers):
            return named
        nameless = self._rows.header is None
        if self._form != "links":
            is_customary = nameless and self._rows.width == 3 and any(map(are_chances, numbers))
            return _as(["delivery"], numbers) if is_customary else {}
        if len(numbers) == 1 or (nameless and numbers):
            return _as(["delivery"], numbers)
        choices = [roles | {"delivery": [column]} for column in numbers]
        raise self._ambiguity("no column is named as the delivery", choices or [roles])

    def _named_measure(self, roles: Roles, numbers: list[Column]) -> Roles:
        """The column of shares that is named as the delivery, or else the one named as the loss, if any."""
        shares = [column for column in numbers if column.unit in (None, *PERCENT, "0-1", "-")]
        for role in ("delivery", "loss"):
            fit = [
                column
                for column in shares
                if column.says(role) == NAMED or are_chances(column, strictly=False)
            ]
            if role == "delivery":
                fit = [column for column in fit if not column.says("loss")]
            if best := self._best(role, fit, roles):
                return {role: best}
        return {}

    def _best(self, role: str, candidates: list[Column], roles: Roles) -> list[Column]:
        """The candidate whose name says the role most strongly, if any does. It refuses a tie."""
        top = max((column.says(role) for column in candidates), default=0)
        best = [column for column in candidates if top and column.says(role) == top]
        if len(best) > 1 and role not in roles:
            raise self._ambiguity(
                f"more than one column may hold the {role}", [roles | {role: [one]} for one in best]
            )
        return best

    def _offers(self) -> list[Roles]:
        """Readings for the user to edit, where none is plausible."""
        offers = [_as(ENDS, pair) for pair in clues.likely_ends(self._names)[:3]]
        numbers = [column for column in self._free if column.kind == "number"]
        fractions = [column for column in numbers if not column.holds_names]
        numbers = fractions[:2] if len(fractions) > 1 else numbers[-2:]
        if len(numbers) == 2:
            own = identifier(self._rows, [column for column in self._free if column not in numbers], numbers)
            offers += [({"id": own} if own else {}) | _as(axes, numbers) for axes in (PLANE, GLOBE)]
        return offers or [_as(ENDS, list(dict.fromkeys([*self._names, *self._rows.columns])))]

    def _ambiguity(self, text: str, readings: Sequence[Roles]) -> InputError:
        rows = self._rows
        otherwise = f", or set {rows.section}.format" if rows.header is None and self._form is None else ""
        choices = [as_keys(roles | self._stated, rows.columns) for roles in readings]
        return Ambiguity(f"{text}; say which in {self._key}{otherwise}", rows.columns, choices)


def _best_of(pair: Pair, graded: list[_Graded]) -> list[Roles]:
    """The readings with the highest grade among those of this pair of roles."""
    own = [one for one in graded if one.pair == pair]
    top = max(one.grade for one in own)
    return [one.roles for one in own if one.grade == top]


def as_keys(roles: Roles, columns: Sequence[Column]) -> dict[str, Any]:
    """Return the roles as a scenario states them. A column with no name of its own goes by its number."""
    titles = [column.title.lower() for column in columns]
    stated: dict[str, Any] = {}
    for role, own in roles.items():
        names = [c.title if c.title and titles.count(c.title.lower()) == 1 else c.place + 1 for c in own]
        if len(names) == 1:
            stated[role] = names[0]
        else:
            stated[role] = names or "none"
    return {"columns": stated}


def _one_of_each_graph(readings: list[Roles]) -> list[Roles]:
    """The readings less those that give the same graph, as ends by id and by name do. The ids are kept."""
    if len(readings) < 2:
        return readings
    kept: dict[tuple[int, ...], Roles] = {}
    for roles in sorted(readings, key=lambda roles: "id" not in roles["source"][0].words):
        numbers: dict[str, int] = {}
        cells = (cell for end in ENDS for cell in roles[end][0].cells)
        kept.setdefault(tuple(numbers.setdefault(cell, len(numbers)) for cell in cells), roles)
    return list(kept.values())
