"""Where a fitted log's columns stand in the lines of a live one, as a header says."""

from collections import defaultdict
from typing import NamedTuple

from netsim.readers.cells import is_value
from netsim.readers.comments import MARKS
from netsim.readers.logs.log import Spelling
from netsim.readers.separators import SEPARATORS, split
from netsim.world.topology import plain_name

Places = list[int | None]  # of each of the log's columns among a line's cells; None for one that is gone


class Layout(NamedTuple):
    separator: str  # or "json"
    width: int
    places: Places


def first_layout(spelling: Spelling) -> Layout:
    """That of the log itself."""
    return Layout(spelling.separator, len(spelling.columns), list(range(len(spelling.columns))))


def lacking(spelling: Spelling, places: Places) -> list[str]:
    """The names of the columns that are needed, and have no place."""
    needed = (*spelling.time, *spelling.keys, *spelling.values)
    return [spelling.columns[column] for column in needed if places[column] is None]


def layout_in(line: str, spelling: Spelling, present: Layout) -> Layout | None:
    """None unless the line is a header: one that names all the columns, or is cut as rows are and names enough."""
    if not spelling.header_line or line.lstrip().startswith("{"):
        return None
    is_table = present.separator != "json"
    if line.strip() == spelling.header_line and spelling.separator != "json":
        return first_layout(spelling)
    known = [name.casefold() for name in spelling.columns]
    needed = len(lacking(spelling, [None] * len(known)))
    if line[:1].isdigit() and is_table:  # it may be glued to a line that was cut
        first, *rest = split(line, present.separator)[-present.width :]
        if endings := [name for name in known if name and first.casefold().endswith(name)]:
            line = present.separator.join([max(endings, key=len), *rest])
    partial = None
    for separator in (present.separator, *SEPARATORS.values()) if is_table else SEPARATORS.values():
        names = [plain_name(cell).casefold() for cell in split(line.lstrip("#% "), separator)]
        layout = Layout(separator, len(names), _places_of(known, names))
        named = needed - len(lacking(spelling, layout.places))
        if named == needed:
            return layout
        has_time = any(layout.places[column] is not None for column in spelling.time)
        is_named = 2 * named >= needed or (has_time and (named > 1 or len(names) == present.width))
        is_like_rows = separator == present.separator and line[:1] not in MARKS and len(names) > 1
        has_values = any(is_value(name) and name not in known for name in names)
        if is_named and is_like_rows and not has_values:
            partial = layout
    return partial


def _places_of(wanted: list[str], names: list[str]) -> Places:
    """Where each of `wanted` stands among `names`. Those that share a name keep their order."""
    unused = defaultdict(list)
    for place, name in enumerate(names):
        unused[name].append(place)
    return [unused[name].pop(0) if unused[name] else None for name in wanted]
