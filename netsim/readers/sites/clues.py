"""What the names and the content of a site's columns say of their roles."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from netsim.readers.columns import Column
from netsim.readers.sites.rows import Rows, sensor_id
from netsim.readers.units import PERCENT, length_among
from netsim.readers.vocabulary import NAMED, WORDS, is_worded

_SHARED = 0.3  # of the values of one end, which the other must also have
_FINEST_TAPE = 2  # decimals of a metre
_NO_ENDS = ("x", "y", "z", "latitude", "longitude", "time", "distance", "loss", "delivery", "weight")
# Words for a sensor's name, best first.
_OWN_WORDS = ("id", "sensor", "node", "mote", "station", "device", "name", "label")


def may_hold(column: Column, role: str) -> bool:
    """Return whether the column's name says the role, and its content does not deny it."""
    said = column.says(role)
    if not said:
        return False
    if role not in ("source", "target"):
        return said == NAMED or column.kind == "number"
    if any(map(column.says, _NO_ENDS)) or column.kind == "clock":
        return False
    return column.holds_names or (said == NAMED and len(column.name) > 1)


def share_values(one: Column, other: Column) -> bool:
    """Return whether two columns draw on one set of names, as the ends of links do, without being copies."""
    first = _names(one)
    second = _names(other)
    same = sum(a == b for a, b in zip(one.cells, other.cells))
    are_copies = len(one.cells) == len(other.cells) and same > len(one.cells) / 2
    return len(first & second) >= _SHARED * min(len(first), len(second)) and not are_copies


def _names(column: Column) -> set[str]:
    return set(map(sensor_id, column.distinct))


def likely_ends(columns: Sequence[Column]) -> list[tuple[Column, Column]]:
    """Return the pairs that share their values, the likeliest first. Twins such as `bus0` and `bus1` leave no rival."""
    pairs = [pair for pair in combinations(columns, 2) if share_values(*pair)]
    shared = {(one, other): len(_names(one) & _names(other)) for one, other in pairs}
    twins = [
        (one, other)
        for one, other in pairs
        if _are_twins(one, other) and shared[one, other] > _SHARED * max(shared.values())
    ]
    row_numbers = {column for column in columns if column.counts_up(evenly=True)}

    def rank(pair: tuple[Column, Column]) -> tuple[bool, float]:
        return row_numbers.isdisjoint(pair), shared[pair] / (pair[1].place - pair[0].place)

    return sorted(twins or pairs, key=rank, reverse=True)


def _are_twins(one: Column, other: Column) -> bool:
    """Whether their names differ only in the last of several words."""
    return len(one.words) > 1 and one.words[:-1] == other.words[:-1]


def grade(pair: tuple[str, str], one: Column, other: Column) -> float:
    """Return how well two columns' names suit this pair of roles; 0 rules it out.

    It is the weaker of what they say, and half a point more if they differ only in the roles' words.
    """
    if one is other:
        return 0
    strength = min(one.says(pair[0]), other.says(pair[1]))
    rests = [
        [word for word in column.words if word not in WORDS[role]] for role, column in zip(pair, (one, other))
    ]
    alike = rests[0] == rests[1]
    # From and to are ends even in a star, whose ends share nothing. But phase a and phase b could be anything.
    vouched = strength == NAMED or (alike and is_worded(one.words, "source"))
    if pair[0] == "source" and not (vouched or share_values(one, other)):
        return 0
    return strength + 0.5 if alike else strength


def may_be_lengths(column: Column) -> bool:
    """Return whether the column's name has a unit of length, or none."""
    return column.unit is None or length_among(column.unit) is not None


def are_chances(column: Column, strictly: bool = True) -> bool:
    """Return whether the column holds percentages, or numbers from 0 to 1; if `strictly`, not only 0 and 1."""
    if column.unit in PERCENT or column.cell_unit == "%":
        return True
    values = column.values[~np.isnan(column.values)]
    if not len(values) or values.min() < 0 or values.max() > 1:
        return False
    return bool((values % 1).any()) or not strictly


def identifier(rows: Rows, spare: Sequence[Column], coordinates: Sequence[Column]) -> list[Column]:
    """Return the best-named column that tells the places apart, if any. One called an id is taken at its word."""
    places = len({tuple(rows.cell(line, column) for column in coordinates) for line in rows.lines})
    named = [column for column in spare if column.says("id") == NAMED and _own_word(column)]
    named.sort(key=_rank_as_id)
    for column in named:
        if len(column.distinct) >= places or _own_word(column) == "id":
            return [column]
    for column in spare:
        if _may_name_places(column, is_alone=len(spare) == 1) and len(column.distinct) >= places:
            return [column]
    return named[:1]


def _may_name_places(column: Column, is_alone: bool) -> bool:
    """Whether a column that is not called an id may be one. It `is_alone` if no other is spare."""
    if not column.holds_names:
        return False
    if column.says("id") or column.kind == "text" or column.counts_up(evenly=False, fewest=1):
        return True
    return is_alone and column.place == 0


def _own_word(column: Column) -> str:
    """The best word for a sensor's name that is in the column's, or nothing."""
    text = "".join(column.words)
    return next((word for word in _OWN_WORDS if word in text), "")


def _rank_as_id(column: Column) -> tuple[int, bool]:
    """A key that sorts the best first. `sensor_id` goes before a bare `id`."""
    return _OWN_WORDS.index(_own_word(column)), "".join(column.words) == "id"


def looks_like_degrees(points: np.ndarray, reach: float | None) -> bool:
    """Return whether x and y may be longitude and latitude, in either order.

    They must be far from the origin for their spread; or finer than any tape, and all within a sliver of the range.
    """
    flat = points[:, :2]
    are_beyond_degrees = (np.sort(np.abs(flat).max(axis=0)) > [90, 180]).any()
    if are_beyond_degrees or not (flat % 1).any():
        return False
    spread = np.ptp(flat, axis=0).max()
    offset = np.abs(flat.mean(axis=0)).max()
    are_huddled_far_out = 0 < spread < 2 and 5 * spread < offset
    are_fine = (np.abs(flat - flat.round(_FINEST_TAPE)) > 1e-8).mean() > 0.5
    are_dwarfed_by_range = 10 * spread < (reach or 0)
    return bool(are_huddled_far_out or (are_fine and are_dwarfed_by_range))
