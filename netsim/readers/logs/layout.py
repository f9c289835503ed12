"""Where a fitted log's columns stand in the lines of a live one, as a header says."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, islice
from typing import NamedTuple

from netsim.readers.cells import is_value
from netsim.readers.comments import MARKS
from netsim.readers.logs.log import Spelling
from netsim.readers.separators import SEPARATORS, split
from netsim.world.topology import plain_name

_MOST_CELLS = 50_000  # of a line, over all the layouts that are tried for it
Places = list[int | None]  # of each of the log's columns among a line's cells; None for one that is gone


class Layout(NamedTuple):
    """How a line is cut into cells, how many it has, and which of them are the log's columns."""

    separator: str  # or "json"
    width: int
    places: Places


def first_layout(spelling: Spelling) -> Layout:
    """Return the layout of the log that was fitted."""
    return Layout(spelling.separator, len(spelling.columns), list(range(len(spelling.columns))))


def lacking(spelling: Spelling, places: Places) -> list[str]:
    """Return the names of the columns that are needed, and have no place."""
    return [spelling.columns[column] for column in _needed(spelling) if places[column] is None]


def _needed(spelling: Spelling) -> list[int]:
    return [*spelling.time, *spelling.keys, *spelling.values]


def reshaped(layout: Layout, width: int) -> Iterator[Layout]:
    """Yield the layouts that lines of another `width` may have, by the cells lost or gained, from the last on."""
    widest = max(width, layout.width)
    choices = combinations(reversed(range(widest)), abs(width - layout.width))
    for lost_or_gained in islice(choices, max(_MOST_CELLS // widest, 1)):
        others = sorted(set(range(widest)).difference(lost_or_gained))
        moved = dict(enumerate(others))  # from a cell's place in the narrower line to that in the wider
        if width < layout.width:
            moved = {wider: narrower for narrower, wider in moved.items()}
        places = [None if place is None else moved.get(place) for place in layout.places]
        yield Layout(layout.separator, width, places)


def layout_in(line: str, spelling: Spelling, present: Layout) -> Layout | None:
    """Return the layout that the line gives if it is a header, and otherwise None.

    A header names all the needed columns under any separator, or enough of them under the `present` one.
    """
    if not spelling.header_line or line.lstrip().startswith("{"):
        return None
    if line.strip() == spelling.header_line and spelling.separator != "json":
        return first_layout(spelling)
    known = [name.casefold() for name in spelling.columns]
    separators = list(SEPARATORS.values())
    if present.separator != "json":
        line = _without_fragment(line, known, present)
        separators.insert(0, present.separator)
    partial = None
    for separator in separators:
        names = [plain_name(cell).casefold() for cell in split(line.lstrip("#% "), separator)]
        layout = Layout(separator, len(names), _places_of(known, names))
        if not lacking(spelling, layout.places):
            return layout
        is_like_rows = separator == present.separator and line[:1] not in MARKS and len(names) > 1
        if is_like_rows and _names_enough(spelling, layout, present) and not _has_values(names, known):
            partial = layout
    return partial


def _without_fragment(line: str, known: list[str], present: Layout) -> str:
    """The line from its first `known` name on, if it may be a header glued to a row that was cut."""
    if not line[:1].isdigit():
        return line
    first, *rest = split(line, present.separator)[-present.width :]
    if endings := [name for name in known if name and first.casefold().endswith(name)]:
        return present.separator.join([max(endings, key=len), *rest])
    return line


def _names_enough(spelling: Spelling, layout: Layout, present: Layout) -> bool:
    """Whether a header has half the needed columns; or the time, and another of them or the rows' width."""
    needed = len(_needed(spelling))
    named = needed - len(lacking(spelling, layout.places))
    has_time = any(layout.places[column] is not None for column in spelling.time)
    return 2 * named >= needed or (has_time and (named > 1 or layout.width == present.width))


def _has_values(names: list[str], known: list[str]) -> bool:
    return any(is_value(name) and name not in known for name in names)


def _places_of(wanted: list[str], names: list[str]) -> Places:
    """Where each of `wanted` stands among `names`. Those that share a name keep their order."""
    unused = defaultdict(list)
    for place, name in enumerate(names):
        unused[name].append(place)
    return [unused[name].pop(0) if unused[name] else None for name in wanted]
