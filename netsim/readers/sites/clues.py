"""What the names and the content of a site's columns say of their roles."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from netsim.readers.columns import Column
from netsim.readers.sites.rows import Rows, sensor_id
from netsim.readers.units import PERCENT, length_among
from netsim.readers.vocabulary import NAMED, WORDS, is_worded

_SHARED = 0.3  # of the values of one end, which the other must also have
_NO_ENDS = ("x", "y", "z", "latitude", "longitude", "time", "distance", "loss", "delivery", "weight")
# Words for a sensor's name, best first.
_OWN_WORDS = ("id", "sensor", "node", "mote", "station", "device", "name", "label")


def may_hold(column: Column, role: str) -> bool:
    """Whether its name says so, and its content does not deny it."""
    said = column.says(role)
    if role not in ("source", "target"):
        return said == NAMED or bool(said and column.kind == "number")
    if any(map(column.says, _NO_ENDS)) or column.kind == "clock":
        return False
    return bool(said and (column.holds_names or (said == NAMED and len(column.name) > 1)))


def share_values(one: Column, other: Column) -> bool:
    """Whether they draw on one set of names, as the ends of links do, without being copies."""
    first, second = _names(one), _names(other)
    same = sum(a == b for a, b in zip(one.cells, other.cells))
    are_copies = len(one.cells) == len(other.cells) and same > len(one.cells) / 2
    return len(first & second) >= _SHARED * min(len(first), len(second)) and not are_copies


def _names(column: Column) -> set[str]:
    return set(map(sensor_id, column.distinct))


def likely_ends(columns: Sequence[Column]) -> list[tuple[Column, Column]]:
    """The pairs that share their values, the likeliest first. Twins such as `bus0` and `bus1` leave no rival."""
    pairs = [pair for pair in combinations(columns, 2) if share_values(*pair)]
    shared = {(one, other): len(_names(one) & _names(other)) for one, other in pairs}
    twins = [
        (one, other)
        for one, other in pairs
        if one.words[:-1] == other.words[:-1] != [] and shared[one, other] > _SHARED * max(shared.values())
    ]
    row_numbers = {column for column in columns if column.counts_up(evenly=True)}

    def rank(pair: tuple[Column, Column]) -> tuple[bool, float]:
        return row_numbers.isdisjoint(pair), shared[pair] / (pair[1].place - pair[0].place)

    return sorted(twins or pairs, key=rank, reverse=True)


def grade(pair: tuple[str, str], one: Column, other: Column) -> float:
    """Of two columns as this pair of roles; 0 rules it out. Their names should differ only in the roles' words."""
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
    return strength + alike / 2


def may_be_lengths(column: Column) -> bool:
    return column.unit is None or length_among(column.unit) is not None


def are_chances(column: Column, strictly: bool = True) -> bool:
    """`strictly` asks for some between 0 and 1."""
    if column.unit in PERCENT or column.cell_unit == "%":
        return True
    values = column.values[~np.isnan(column.values)]
    if not len(values) or values.min() < 0 or values.max() > 1:
        return False
    return bool((values % 1).any()) or not strictly


def identifier(rows: Rows, spare: Sequence[Column], coordinates: Sequence[Column]) -> list[Column]:
    """The best-named column that tells the places apart, if any. One called an id is taken at its word."""
    places = len({tuple(rows.cell(line, column) for column in coordinates) for line in rows.lines})
    named = sorted((column for column in spare if column.says("id") == NAMED), key=_rank_as_id)
    named = [column for column in named if _rank_as_id(column)[0] < len(_OWN_WORDS)]
    others = [column for column in spare if column.holds_names and column not in named]
    likely = [c for c in others if c.says("id") or c.kind == "text" or c.counts_up(evenly=False, fewest=1)]
    lone = others if len(spare) == 1 and spare[0].place == 0 else []
    for column in [*named, *likely, *lone]:
        if len(column.distinct) >= places or (column in named and _rank_as_id(column)[0] == 0):
            return [column]
    return named[:1]


def _rank_as_id(column: Column) -> tuple[int, bool]:
    """`sensor_id` goes before a bare `id`."""
    text = "".join(column.words)
    return min(
        (rank for rank, word in enumerate(_OWN_WORDS) if word in text), default=len(_OWN_WORDS)
    ), text == "id"


def looks_like_degrees(points: np.ndarray, reach: float | None) -> bool:
    """Far from the origin for their spread; or finer than any tape, and all within a sliver of the range."""
    flat = points[:, :2]
    if (np.sort(np.abs(flat).max(axis=0)) > [90, 180]).any() or not (flat % 1).any():
        return False
    spread, offset = np.ptp(flat, axis=0).max(), np.abs(flat.mean(axis=0)).max()
    fine = (np.abs(flat - flat.round(2)) > 1e-8).mean() > 0.5
    return bool((0 < spread < 2 and 5 * spread < offset) or (fine and 10 * spread < (reach or 0)))
