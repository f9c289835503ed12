"""Sites from tables whose columns have their roles: positions, links, and what was measured on those."""

from itertools import compress, permutations

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.cells import MISSING, is_missing, simplified
from netsim.readers.columns import Column, Doubt
from netsim.readers.sites.clues import are_chances, looks_like_degrees
from netsim.readers.sites.measures import Lengths, angles
from netsim.readers.sites.offers import as_lines
from netsim.readers.sites.roles import ENDS, GLOBE, PLANE, Roles, as_keys, spare_columns
from netsim.readers.sites.rows import Rows, sensor_id
from netsim.readers.sites.site import Site, in_order, measured_site
from netsim.readers.units import DEGREES, METRES, PERCENT

_NO_PARENT = MISSING | {"-1"}


def _in_degrees(column: Column) -> bool:
    return column.unit in DEGREES or any(mark in column.cells[0] for mark in "°ºNSEW" if column.cells)


def places_site(rows: Rows, roles: Roles, reach: float | None, settled: bool) -> Site:
    """Unless the scenario has `settled` it, x and y that look like degrees are asked about."""
    if "x" in roles and all(_in_degrees(roles[axis][0]) for axis in PLANE):
        north_first = roles["x"][0].cells[0].strip("-+.,°º'\" 0123456789") in ("N", "S")
        names = dict(zip(PLANE, GLOBE if north_first else GLOBE[::-1]))
        roles = {names.get(role, role): columns for role, columns in roles.items()}
    geographic = "latitude" in roles
    axes = {axis: roles[axis][0] for axis in (GLOBE if geographic else PLANE)}
    site = Site([], geographic=geographic, numbered="id" not in roles)
    lengths = Lengths(rows, [] if geographic else list(axes.values()), site.warnings)
    if geographic:
        columns, marks = angles(rows, axes)
    else:
        columns = [[lengths.of(line, axis, "a coordinate") for line in rows.lines] for axis in axes.values()]
        marks = lengths.unit_columns
    if "z" in roles:
        columns.append(_heights(rows, roles["z"][0], lengths, site))
    site.form = _form("positions", rows, roles | marks)
    site.notes.append("in degrees" if geographic else f"in {lengths.shown}")
    places: dict[str, tuple[float, ...]] = {}
    for number, (line, point) in enumerate(zip(rows.lines, zip(*columns)), 1):
        name = rows.name(line, roles["id"]) if "id" in roles else str(number)
        if number == len(rows.lines) and simplified(name) in ("total", "sum", "mean", "average"):
            raise InputError(
                f"line {line[0]}: '{name}' looks like a summary, not a sensor. Remove or rename it."
            )
        if places.setdefault(name, point) != point:
            more = [column for column in spare_columns(rows.columns, roles) if column.holds_names]
            choices = [as_keys(roles | {"id": [column, *roles["id"]]}, rows.columns) for column in more]
            doubt = (
                f"line {line[0]}: sensor '{name}' already has another position. Keep one, or tell them apart"
            )
            raise Doubt(doubt, rows.columns, choices)
    site.sensors = list(places)
    site.points = np.array(list(places.values()))
    if not (geographic or settled or lengths.stated) and looks_like_degrees(site.points, reach):
        raise _metres_or_degrees(rows, roles)
    if len(places) < len(rows.lines):
        site.notes.append(f"merged {len(rows.lines) - len(places)} repeated row(s)")
    return site


def _heights(rows: Rows, column: Column, plane: Lengths, site: Site) -> list[float]:
    """Beside miles or kilometres, a height with no unit is in metres."""
    lengths = Lengths(rows, [column], site.warnings, plane.usual if METRES[plane.usual] <= 1 else "m")
    given = [line for line in rows.lines if not is_missing(rows.cell(line, column))]
    known = {line[0]: lengths.of(line, column, "a height") for line in given}
    middle = float(np.median(list(known.values()))) if known else 0.0
    if blank := [number for number, _ in rows.lines if number not in known]:
        site.warnings.append(
            f"{len(blank):,} row(s) have no height (line {listing(blank, 3)}), and were given the median, {middle:g} m"
        )
    return [known.get(line[0], middle) for line in rows.lines]


def _metres_or_degrees(rows: Rows, roles: Roles) -> Doubt:
    rest = {role: columns for role, columns in roles.items() if role not in PLANE}
    x, y = roles["x"], roles["y"]
    readings = [roles, rest | {"latitude": y, "longitude": x}, rest | {"latitude": x, "longitude": y}]
    doubt = f"the positions may be metres or degrees; say which in {rows.section}.columns"
    return Doubt(doubt, rows.columns, [as_keys(one, rows.columns) for one in readings])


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
    """The site of a table with two ends in each row. `least` is the delivery that a measured link must exceed."""
    roots = _roots(rows, roles)
    lines = [line for line in rows.lines if line[0] not in roots]
    links = [(rows.name(line, roles["source"]), rows.name(line, roles["target"])) for line in lines]
    sensors = in_order([(root, root) for root in roots.values()] + links)
    notes: list[str] = []
    warnings: list[str] = []
    if reach and "distance" in roles:
        column = roles["distance"][0]
        lengths = Lengths(rows, [column], warnings)
        near = [lengths.of(line, column, "a distance") <= reach * (1 + 1e-12) for line in lines]
        lines, links = list(compress(lines, near)), list(compress(links, near))
        roles = roles | lengths.unit_columns
        notes.append(f"distances in {lengths.shown}; {near.count(False):,} pair(s) are beyond the range")
    if roles.keys() & {"delivery", "loss"}:
        site = _measured(rows, roles, dict(zip((line[0] for line in lines), links)), least)
        if notes:
            linked = {end for link in links for end in link}
            site.sensors += [name for name in sensors if name not in linked]
    else:
        site = Site(sensors, links)
        warnings += _unused_measures(rows, roles)
    site.form = _form("measured links" if site.delivery is not None else "links", rows, roles)
    site.used_range = bool(notes)
    site.warnings += warnings
    site.notes[:0] = notes
    if roots:
        site.notes.append(f"no parent is given for {listing(roots.values(), 3)}")
    return site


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
    """`links` are by the number of their line."""
    role = "delivery" if "delivery" in roles else "loss"
    column, blank = roles[role][0], []
    measured: dict[tuple[str, str], list[float]] = {}
    for line in (line for line in rows.lines if line[0] in links):
        if is_missing(cell := rows.cell(line, column)):
            blank.append(line[0])
            continue
        if (value := rows.numbers.parse(cell.removesuffix("%"))) is None:
            raise rows.bad_cell(line, column.place, f"the {role} as a probability")
        value /= 100 if cell.endswith("%") or column.unit in PERCENT else 1
        if not 0 <= value <= 1:
            raise Doubt(
                f"line {line[0]}: {cell} is no probability. Give a value from 0 to 1, or put % in the column's name, "
                f"unless '{column.name}' is not the {role} of packets",
                rows.columns,
                [{"format": "edges"}, as_keys(roles | {role: []}, rows.columns)],
            )
        measured.setdefault(links[line[0]], []).append(value if role == "delivery" else 1 - value)
    site = measured_site({ends: float(np.mean(values)) for ends, values in measured.items()}, least)
    if blank:
        site.warnings.append(f"dropped {len(blank):,} row(s) without a value (line {listing(blank, 3)})")
    if repeats := sum(len(values) - 1 for values in measured.values()):
        site.notes.append(f"averaged {repeats:,} repeated measurement(s)")
    return site


def _form(what: str, rows: Rows, roles: Roles) -> str:
    def shown(column: Column) -> str:
        return f"'{column.title}'" if column.title else f"column {column.place + 1}"

    ordered = sorted(roles.items(), key=lambda role: role[1][0].place)
    used = ", ".join(f"{role} = {' + '.join(map(shown, columns))}" for role, columns in ordered)
    spare = spare_columns(rows.columns, roles)
    return f"{what} ({used}{f'; not used: {listing(map(shown, spare), 6)}' if spare else ''})"
