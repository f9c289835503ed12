"""What is particular to a site's header: it may be names above names, and must suit the columns' roles."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice

import networkx as nx

from netsim.errors import listing
from netsim.readers.cells import is_number
from netsim.readers.columns import Ambiguity, Column
from netsim.readers.headers.rows import Line, Row, come_again, has_their_stems, names_roles
from netsim.readers.headers.top import Heading
from netsim.readers.vocabulary import is_known

_NUMBER = re.compile(r"[-+−~<>]?[.,]?\d")
# A column may well be named `0`, `2024` or `1st`, but hardly `0.9` or `1O`.
_FRACTION_OR_TYPO = re.compile(r"[-+−~<>]?(\d*[.,]\d|\d+\D$)")
_TRIED_ROWS = 3  # at the top, of which one may be the header
_JUDGED_ROWS = 200
_EITHER = ({"header": True}, {"header": False})


def take_names_above_names(heading: Heading, lines: Iterable[Line]) -> None:
    """Find the header of a table of names, by its words and by their not coming again in all the `lines`."""
    if heading.place is not None or heading.stated is not None:
        return
    for place, row in islice(enumerate(heading.rows), heading.start, heading.start + _TRIED_ROWS):
        below = heading.rows[place + 1 :]
        if len(row) < 2 or any(map(is_number, row)):
            continue
        if come_again(row, below):
            return
        is_named = names_roles(row, [cells for cells in below if set(cells) != set(row)])
        stands_out = len(row) == heading.data.width and _lacks_their_digits(row, below)
        if (is_named or stands_out) and not come_again(row, (cells for _, cells in lines)):
            heading.take(place)
            if not is_named and heading.guess() is not None:
                heading.warn_of_header(place)
            return


def check_first_link(heading: Heading, links: list[Row], columns: Sequence[Column]) -> None:
    """Warn of a first row of words that is apart from all the other `links`, and ask if those hang together."""
    first, *below = links
    may_be_names = heading.names is None and heading.stated is None and not any(map(is_number, first))
    is_apart = may_be_names and len(below) > 1 and all(set(first).isdisjoint(row) for row in below)
    is_plain = is_apart and all(len(row) <= 2 for row in links) and not _has_digits(first)
    if is_plain and nx.is_connected(nx.Graph((row[0], row[-1]) for row in below)):
        ambiguity = f"{heading.shown(heading.start)} may be a header, or a link apart from all the others"
        raise Ambiguity(ambiguity, columns, _EITHER)
    heading.warn_of_first_row(is_apart and not has_their_stems(first, below))


def check_site(
    heading: Heading, columns: Sequence[Column], ends: list[Column], measures: list[Column]
) -> None:
    """Ask about a header with a number where a measure's name belongs, since one bad cell makes a row look like one.

    Only warn of one that names a sensor: `node1, node2, rssi` may well be above links of node1 and node2.
    """
    if (place := heading.guess()) is None:
        return
    for column in columns:
        opening = _NUMBER if column in measures else _FRACTION_OR_TYPO
        if column.kind == "number" and opening.match(column.title):
            ambiguity = f"{heading.shown(place)} may be a header, or data with a cell that is no number"
            raise Ambiguity(ambiguity, columns, _EITHER)
    if any(one.title in other.distinct for one in ends for other in ends):
        heading.warn_of_header(place)


def check_links(heading: Heading, lines: list[Line], ends: list[Column]) -> None:
    """Warn of a link that may be a second header: its ends are words among numbers, or names of columns."""
    words = set()
    for end in ends:
        if end.kind == "number":
            words |= {cell for cell in end.distinct if cell[0].isalpha()}
        else:
            words |= {cell for cell in end.distinct if not _has_digits([cell]) and is_known(cell)}
    below_first = lines if heading.names else lines[1:]
    suspects = (line for line in below_first if len(words.intersection(line[1])) > 1)
    if len(words) > 1 and (line := next(suspects, None)):
        heading.ambiguities.append(
            f"line {line[0]} ({listing(line[1], 4)}) was read as a link. Remove any header"
        )


def has_matrix_names(rows: list[Row], width: int, first_column: Column) -> bool:
    """Return whether the first of a square's rows holds names that are numbers."""
    top = rows[0]
    has_empty_corner = not top[0]
    if len(set(top)) < len(top) or (len(rows) <= 3 and not has_empty_corner):
        return False
    if len(rows) == width + 1:
        return True
    side = [row[0] for row in rows]
    # Any symmetric matrix mirrors its first row in its first column. Names there break the diagonal.
    is_mirrored = len(rows) > 1 and top[1:] == side[1:] and side[:1] != rows[1][1:2]
    has_same_names = has_empty_corner and sorted(top[1:]) == sorted(side[1:])
    return (is_mirrored or has_same_names) and first_column.holds_names


def _has_digits(row: Row) -> bool:
    return bool(re.search(r"\d", "".join(row)))


def _lacks_their_digits(row: Row, below: list[Row]) -> bool:
    return len(below) > 1 and not _has_digits(row) and all(map(_has_digits, below[:_JUDGED_ROWS]))
