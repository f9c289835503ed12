"""Which column of a site's table is what. Names propose, the content must agree, and a doubt is put to the user."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from netsim.errors import InputError
from netsim.readers.columns import Column, Doubt, find
from netsim.readers.sites import clues
from netsim.readers.sites.clues import are_chances, identifier, may_be_lengths, may_hold, share_values
from netsim.readers.sites.matrix import is_matrix
from netsim.readers.sites.rows import Rows
from netsim.readers.units import METRES, PERCENT
from netsim.readers.vocabulary import NAMED

# Only an id or an end can take several columns. With none, the user has said that the role is not filled.
Roles = dict[str, list[Column]]
Pair = tuple[str, str]
ENDS, PLANE, GLOBE = ("source", "target"), ("x", "y"), ("latitude", "longitude")
_PAIRS = {
    "edges": [ENDS],
    "links": [ENDS],
    "positions": [PLANE],
    "latlon": [GLOBE],
    None: [ENDS, GLOBE, PLANE],
}
_MOST_PAIRED = 40  # columns


def _as(roles: Sequence[str], columns: Sequence[Column]) -> Roles:
    return {role: [column] for role, column in zip(roles, columns)}


def spare_columns(columns: Sequence[Column], roles: Roles) -> list[Column]:
    """The columns that hold something, and have no role."""
    taken = {column for own in roles.values() for column in own}
    return [column for column in columns if column.cells and column not in taken]


class Guess:
    """`form` and `stated` are the scenario's `format` and `columns`; `reach` is its `range`."""

    def __init__(self, rows: Rows, form: str | None, stated: Mapping[str, Any], reach: float | None) -> None:
        self._rows, self._form, self._reach, self._key = rows, form, reach, f"{rows.section}.columns"
        self._stated: Roles = {role: self._found(role, names) for role, names in stated.items()}
        self._free = spare_columns(rows.columns, self._stated)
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
        """None for a matrix."""
        if self._form == "matrix":
            return None
        if asked := [pair for pair in _PAIRS[None] if self._stated.keys() & set(pair)]:
            readings = self._as_stated(asked[0])
        else:
            readings = self._by_name(_PAIRS[self._form])
            if self._form is None and is_matrix(self._rows, doubted=bool(readings)):
                return None
            readings = readings or self._by_order() or self._by_content()
        if not readings and sum(bool(column.cells) for column in self._rows.columns) < 2:
            raise InputError(
                f"only one column holds anything. Give two ends or a position in each row, "
                f"or check {self._rows.section}.separator."
            )
        if not readings:
            raise self._doubt("the columns' roles are not clear", self._offers())
        if len(readings) > 1:
            raise self._doubt("the table can be read in more than one way", readings)
        roles = readings[0] | self._stated
        spare = spare_columns(self._free, roles)
        more = self._about_links(roles, spare) if "source" in roles else self._about_places(roles, spare)
        return {role: columns for role, columns in (more | roles).items() if columns}

    def _as_stated(self, pair: Pair) -> list[Roles]:
        options = (
            [self._stated[role]] if role in self._stated else [[c] for c in self._free if may_hold(c, role)]
            for role in pair
        )
        readings = [dict(zip(pair, both)) for both in product(*options) if all(both)]
        if any(roles[pair[0]] == roles[pair[1]] for roles in readings):
            raise InputError(f"{self._key}: {' and '.join(pair)} are one column. Give each its own.")
        return readings

    def _by_name(self, pairs: Sequence[Pair]) -> list[Roles]:
        """The best-named readings. Links go before places, unless there is a range to link those by."""
        graded = [
            (clues.grade(pair, *both), pair, both)
            for pair in pairs
            for both in product(*([c for c in self._free if may_hold(c, role)] for role in pair))
        ]
        best = max((value for value, _, _ in graded), default=0)
        level = [(value, pair, both) for value, pair, both in graded if value and int(value) == int(best)]
        if not level:
            return []
        kinds = list(dict.fromkeys(pair for _, pair, _ in level))
        readings = []
        for kind in kinds[: 2 if self._reach and kinds[0] == ENDS else 1]:
            top = max(value for value, pair, _ in level if pair == kind)
            own = [_as(kind, both) for value, pair, both in level if (value, pair) == (top, kind)]
            readings += _one_of_each_graph(own) if kind == ENDS else own
        return readings

    def _by_order(self) -> list[Roles]:
        """The customary layouts. They count only where the columns have no names, or `format` gives the layout."""
        columns, headed = self._free, self._rows.header is not None
        if self._form is None and (headed or len(columns) > 4):
            return []
        places = [] if self._form in ("edges", "links") else self._places_in_order()
        if self._form in ("positions", "latlon") or len(columns) < 2 or self._names[:2] != columns[:2]:
            return places
        first, second, *rest = columns
        if not (places or share_values(first, second)):
            rivals = clues.likely_ends(self._names)
            if rivals or any(c.kind == "text" and len(c.distinct) == len(c.cells) > 2 for c in rest):
                return []
        ends = [_as(ENDS, columns)]
        if not places or (rest and len(first.distinct) < len(self._rows.lines)):
            return ends
        if self._reach:
            return places
        return ends if not rest or (len(rest) == 1 and are_chances(rest[0])) else ends + places

    def _places_in_order(self) -> list[Roles]:
        """Perhaps an id, then two coordinates or, without names, three."""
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
        """Ends share their values. Beside a range, numbers may as well be places."""
        if self._form in ("positions", "latlon"):
            return []
        pairs = clues.likely_ends(self._names)
        if self._reach and all(column.kind == "number" for pair in pairs for column in pair):
            return []
        return _one_of_each_graph([_as(ENDS, pair) for pair in pairs])

    def _about_places(self, roles: Roles, spare: list[Column]) -> Roles:
        heights = [c for c in spare if c.kind == "number" and may_be_lengths(c)]
        coordinates = [column for columns in roles.values() for column in columns]
        return {"z": self._best("z", heights, roles), "id": identifier(self._rows, spare, coordinates)}

    def _about_links(self, roles: Roles, spare: list[Column]) -> Roles:
        numbers = [column for column in spare if column.kind == "number"]
        measured = roles.keys() & {"delivery", "loss"} or self._form == "edges"
        found = {} if measured else self._measure(roles, numbers)
        numbers = spare_columns(numbers, found)
        if not self._reach or "distance" in roles:
            return found
        lengths = self._best("distance", [c for c in numbers if may_be_lengths(c)], roles)
        lengths = lengths or [
            column for column in numbers if column.unit in METRES or column.cell_unit in METRES
        ]
        if len(lengths) == 1 or not numbers or ((measured or found) and not lengths):
            return found | {"distance": lengths}
        choices = [roles | {"distance": own} for own in [*([one] for one in (lengths or numbers)[:4]), []]]
        raise self._doubt(
            f"{self._rows.section}.range needs a distance, and no column is named as one", choices
        )

    def _measure(self, roles: Roles, numbers: list[Column]) -> Roles:
        """The delivery or the loss. The third of three nameless columns is a delivery by custom."""
        shares = [column for column in numbers if column.unit in (None, *PERCENT, "0-1", "-")]
        for role in ("delivery", "loss"):
            fit = [c for c in shares if c.says(role) == NAMED or are_chances(c, strictly=False)]
            if best := self._best(role, [c for c in fit if role == "loss" or not c.says("loss")], roles):
                return {role: best}
        nameless = self._rows.header is None
        if self._form != "links":
            is_customary = nameless and self._rows.width == 3 and any(map(are_chances, numbers))
            return _as(["delivery"], numbers) if is_customary else {}
        if len(numbers) == 1 or (nameless and numbers):
            return _as(["delivery"], numbers)
        raise self._doubt(
            "no column is named as the delivery", [roles | {"delivery": [c]} for c in numbers] or [roles]
        )

    def _best(self, role: str, candidates: list[Column], roles: Roles) -> list[Column]:
        top = max((column.says(role) for column in candidates), default=0)
        best = [column for column in candidates if column.says(role) == top > 0]
        if len(best) > 1 and role not in roles:
            raise self._doubt(
                f"more than one column may hold the {role}", [roles | {role: [one]} for one in best]
            )
        return best

    def _offers(self) -> list[Roles]:
        """Lines to edit, where nothing is plausible."""
        offers = [_as(ENDS, pair) for pair in clues.likely_ends(self._names)[:3]]
        numbers = [column for column in self._free if column.kind == "number"]
        fractions = [column for column in numbers if not column.holds_names]
        numbers = fractions[:2] if len(fractions) > 1 else numbers[-2:]
        if len(numbers) == 2:
            own = identifier(self._rows, [column for column in self._free if column not in numbers], numbers)
            offers += [({"id": own} if own else {}) | _as(axes, numbers) for axes in (PLANE, GLOBE)]
        return offers or [_as(ENDS, list(dict.fromkeys([*self._names, *self._rows.columns])))]

    def _doubt(self, text: str, readings: Sequence[Roles]) -> InputError:
        rows = self._rows
        otherwise = f", or set {rows.section}.format" if rows.header is None and self._form is None else ""
        choices = [as_keys(roles | self._stated, rows.columns) for roles in readings]
        return Doubt(f"{text}; say which in {self._key}{otherwise}", rows.columns, choices)


def as_keys(roles: Roles, columns: Sequence[Column]) -> dict[str, Any]:
    """The roles as a scenario states them. A column with no name of its own goes by its number."""
    titles = [column.title.lower() for column in columns]
    stated: dict[str, Any] = {}
    for role, own in roles.items():
        names = [c.title if c.title and titles.count(c.title.lower()) == 1 else c.place + 1 for c in own]
        stated[role] = names if len(names) > 1 else next(iter(names), "none")
    return {"columns": stated}


def _one_of_each_graph(readings: list[Roles]) -> list[Roles]:
    """Ends given both by id and by name are one reading, under the ids."""
    if len(readings) < 2:
        return readings
    kept: dict[tuple[int, ...], Roles] = {}
    for roles in sorted(readings, key=lambda roles: "id" not in roles["source"][0].words):
        numbers: dict[str, int] = {}
        cells = (cell for end in ENDS for cell in roles[end][0].cells)
        kept.setdefault(tuple(numbers.setdefault(cell, len(numbers)) for cell in cells), roles)
    return list(kept.values())
