"""Sites from tables whose columns have their roles: positions, links, and what was measured on those."""

from collections.abc import Iterable
from itertools import permutations

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.cells import MISSING, is_missing, simplified
from netsim.readers.columns import Ambiguity, Column
from netsim.readers.headers.rows import Line
from netsim.readers.sites.clues import are_chances, looks_like_degrees
from netsim.readers.sites.measures import Lengths, angles
from netsim.readers.sites.offers import as_lines
from netsim.readers.sites.roles import ENDS, GLOBE, PLANE, Roles, as_keys, spare_columns
from netsim.readers.sites.rows import Rows, sensor_id
from netsim.readers.sites.site import Site, in_order, measured_site
from netsim.readers.units import DEGREES, METRES, PERCENT

_NO_PARENT = MISSING | {"-1"}
_SUMMARIES = ("total", "sum", "mean", "average")  # names of a last row that is no sensor
_ROUNDING = 1e-12  # by which a distance in another unit may miss the range


def _in_degrees(column: Column) -> bool:
    if column.unit in DEGREES:
        return True
    return bool(column.cells) and any(mark in column.cells[0] for mark in "°ºNSEW")


def places_site(rows: Rows, roles: Roles, reach: float | None, settled: bool) -> Site:
    """Return the site of a table with a position in each row.

    Unless the scenario has `settled` it, x and y that look like degrees are asked about.
    """
    roles = _as_angles_if_marked(roles)
    geographic = "latitude" in roles
    site = Site([], geographic=geographic, numbered="id" not in roles)
    plane = [] if geographic else [roles[axis][0] for axis in PLANE]
    lengths = Lengths(rows, plane, site.warnings)
    if geographic:
        coordinates, qualifiers = angles(rows, {axis: roles[axis][0] for axis in GLOBE})
        site.notes.append("in degrees")
    else:
        coordinates = [[lengths.of(line, axis, "a coordinate") for line in rows.lines] for axis in plane]
        qualifiers = lengths.unit_columns
        site.notes.append(f"in {lengths.shown}")
    if "z" in roles:
        coordinates.append(_heights(rows, roles["z"][0], lengths, site))
    site.form = _form("positions", rows, roles | qualifiers)
    places = _places_by_name(rows, roles, zip(*coordinates))
    site.sensors = list(places)
    site.points = np.array(list(places.values()))
    unit_is_known = geographic or settled or lengths.stated
    if not unit_is_known and looks_like_degrees(site.points, reach):
        raise _metres_or_degrees(rows, roles)
    if repeats := len(rows.lines) - len(places):
        site.notes.append(f"merged {repeats} repeated row(s)")
    return site


def _as_angles_if_marked(roles: Roles) -> Roles:
    """The roles with x and y as longitude and latitude, if both are marked as degrees."""
    if "x" not in roles or not all(_in_degrees(roles[axis][0]) for axis in PLANE):
        return roles
    x_is_latitude = roles["x"][0].cells[0].strip("-+.,°º'\" 0123456789") in ("N", "S")
    names = dict(zip(PLANE, GLOBE if x_is_latitude else GLOBE[::-1]))
    return {names.get(role, role): columns for role, columns in roles.items()}


def _places_by_name(
    rows: Rows, roles: Roles, points: Iterable[tuple[float, ...]]
) -> dict[str, tuple[float, ...]]:
    """Each sensor's point, from one for each row. A sensor may come again only at the same place."""
    places: dict[str, tuple[float, ...]] = {}
    for number, (line, point) in enumerate(zip(rows.lines, points), 1):
        name = rows.name(line, roles["id"]) if "id" in roles else str(number)
        if number == len(rows.lines) and simplified(name) in _SUMMARIES:
            raise InputError(
                f"line {line[0]}: '{name}' looks like a summary, not a sensor. Remove or rename it."
            )
        if places.setdefault(name, point) != point:
            more = [column for column in spare_columns(rows.columns, roles) if column.holds_names]
            raise Ambiguity(
                f"line {line[0]}: sensor '{name}' already has another position. Keep one, or tell them apart",
                rows.columns,
                [as_keys(roles | {"id": [column, *roles["id"]]}, rows.columns) for column in more],
            )
    return places


def _heights(rows: Rows, column: Column, plane: Lengths, site: Site) -> list[float]:
    """Each row's height in metres. One with no unit has that of the `plane`, unless that is miles or kilometres."""
    lengths = Lengths(rows, [column], site.warnings, plane.usual if METRES[plane.usual] <= 1 else "m")
    given = [line for line in rows.lines if not is_missing(rows.cell(line, column))]
    known = {line[0]: lengths.of(line, column, "a height") for line in given}
    middle = float(np.median(list(known.values()))) if known else 0.0
    if blank := [number for number, _ in rows.lines if number not in known]:
        site.warnings.append(
            f"{len(blank):,} row(s) have no height (line {listing(blank, 3)}), and were given the median, {middle:g} m"
        )
    return [known.get(line[0], middle) for line in rows.lines]


def _metres_or_degrees(rows: Rows, roles: Roles) -> Ambiguity:
    rest = {role: columns for role, columns in roles.items() if role not in PLANE}
    x = roles["x"]
    y = roles["y"]
    readings = [roles, rest | {"latitude": y, "longitude": x}, rest | {"latitude": x, "longitude": y}]
    ambiguity = f"the positions may be metres or degrees; say which in {rows.section}.columns"
    return Ambiguity(ambiguity, rows.columns, [as_keys(one, rows.columns) for one in readings])


def _roots(rows: Rows, roles: Roles) -> dict[int, str]:
    """By their lines, the sensors with no parent, if the table lists each sensor once beside its parent."""
    for (child, *more), (parent, *_) in permutations(roles[end] for end in ENDS):
        if more or len(child.distinct) < len(rows.lines):
            continue
        blank = [line for line in rows.lines if rows.cell(line, parent).lower() in _NO_PARENT]
        roots = {line[0]: rows.name(line, [child]) for line in blank}
        parents, children = (set(map(sensor_id, column.distinct)) for column in (parent, child))
        if roots and ("parent" in parent.words or set(roots.values()) <= parents - _NO_PARENT <= children):
            return roots
    return {}


def links_site(rows: Rows, roles: Roles, reach: float | None, least: float) -> Site:
    """Return the site of a table with two ends in each row.

    `least` is the delivery that a measured link must exceed.
    """
    roots = _roots(rows, roles)
    lines = [line for line in rows.lines if line[0] not in roots]
    links = {line[0]: (rows.name(line, roles["source"]), rows.name(line, roles["target"])) for line in lines}
    sensors = in_order([(root, root) for root in roots.values()] + list(links.values()))
    range_notes: list[str] = []
    warnings: list[str] = []
    if reach and "distance" in roles:
        lengths = Lengths(rows, roles["distance"], warnings)
        for line in lines:
            if lengths.of(line, roles["distance"][0], "a distance") > reach * (1 + _ROUNDING):
                del links[line[0]]
        roles = roles | lengths.unit_columns
        range_notes.append(
            f"distances in {lengths.shown}; {len(lines) - len(links):,} pair(s) are beyond the range"
        )
    if roles.keys() & {"delivery", "loss"}:
        site = _measured(rows, roles, links, least)
        site.form = _form("measured links", rows, roles)
        if range_notes:
            site.sensors += _unlinked(sensors, links.values())
    else:
        site = Site(sensors, list(links.values()), form=_form("links", rows, roles))
        warnings += _unused_measures(rows, roles)
    site.used_range = bool(range_notes)
    site.warnings += warnings
    site.notes = range_notes + site.notes
    if roots:
        site.notes.append(f"no parent is given for {listing(roots.values(), 3)}")
    return site


def _unlinked(sensors: list[str], links: Iterable[tuple[str, str]]) -> list[str]:
    linked = {end for link in links for end in link}
    return [name for name in sensors if name not in linked]


def _unused_measures(rows: Rows, roles: Roles) -> list[str]:
    """Warnings of what may have been meant as the links' quality."""
    spare = spare_columns(rows.columns, roles)
    if len(spare) == 1 and spare[0].kind == "number" and are_chances(spare[0]):
        line = as_lines(as_keys(roles | {"delivery": spare}, rows.columns))
        return [f"'{spare[0].name}' was not used. If it is the delivery, add {line}; or likewise as the loss"]
    numbers = [column for column in spare if column.kind == "number" and column.unit is None]
    meant = [f"'{c.name}'" for c in numbers if c.says("loss") or c.says("delivery") or c.says("packets")]
    if not meant:
        return []
    return [
        f"no losses were read from {listing(meant)}, which are no shares. "
        "For measured links, add a column 'delivery' with the share from 0 to 1"
    ]


def _measured(rows: Rows, roles: Roles, links: dict[int, tuple[str, str]], least: float) -> Site:
    """The site of these `links`, which are by the number of their line, with the mean delivery of each."""
    role = "delivery" if "delivery" in roles else "loss"
    blank = []
    measured: dict[tuple[str, str], list[float]] = {}
    for line in rows.lines:
        number = line[0]
        if number not in links:
            continue
        if is_missing(rows.cell(line, roles[role][0])):
            blank.append(number)
            continue
        share = _probability(rows, roles, role, line)
        measured.setdefault(links[number], []).append(share if role == "delivery" else 1 - share)
    site = measured_site({ends: float(np.mean(values)) for ends, values in measured.items()}, least)
    if blank:
        site.warnings.append(f"dropped {len(blank):,} row(s) without a value (line {listing(blank, 3)})")
    if repeats := sum(len(values) - 1 for values in measured.values()):
        site.notes.append(f"averaged {repeats:,} repeated measurement(s)")
    return site


def _probability(rows: Rows, roles: Roles, role: str, line: Line) -> float:
    """The line's delivery or loss, as `role` says, from 0 to 1."""
    column = roles[role][0]
    cell = rows.cell(line, column)
    if (value := rows.numbers.parse(cell.removesuffix("%"))) is None:
        raise rows.bad_cell(line, column.place, f"the {role} as a probability")
    if cell.endswith("%") or column.unit in PERCENT:
        value /= 100
    if not 0 <= value <= 1:
        raise Ambiguity(
            f"line {line[0]}: {cell} is no probability. Give a value from 0 to 1, or put % in the column's name, "
            f"unless '{column.name}' is not the {role} of packets",
            rows.columns,
            [{"format": "edges"}, as_keys(roles | {role: []}, rows.columns)],
        )
    return value


def _form(what: str, rows: Rows, roles: Roles) -> str:
    """How the table was read, in words: as `what`, with each role's columns and those that have none."""

    def shown(column: Column) -> str:
        return f"'{column.title}'" if column.title else f"column {column.place + 1}"

    ordered = sorted(roles.items(), key=lambda role: role[1][0].place)
    used = ", ".join(f"{role} = {' + '.join(map(shown, columns))}" for role, columns in ordered)
    if spare := spare_columns(rows.columns, roles):
        return f"{what} ({used}; not used: {listing(map(shown, spare), 6)})"
    return f"{what} ({used})"
