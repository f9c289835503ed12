"""Read a site file of any form into a topology."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol, Self

import numpy as np

from netsim.errors import InputError, in_file
from netsim.readers.columns import Doubt
from netsim.readers.foreign import refuse_foreign
from netsim.readers.headers.sites import check_first_link, check_links, check_site
from netsim.readers.sites import graphs
from netsim.readers.sites.geojson import is_geojson, read_geojson
from netsim.readers.sites.k7 import lines_above_k7, read_k7
from netsim.readers.sites.matrix import matrix_site, read_matrix
from netsim.readers.sites.offers import tried
from netsim.readers.sites.roles import ENDS, Guess, Roles
from netsim.readers.sites.rows import Rows
from netsim.readers.sites.site import Site
from netsim.readers.sites.tables import links_site, places_site
from netsim.readers.tables import Table, TableOptions
from netsim.readers.text import Source
from netsim.world.topology import MAX_LINKS, Topology, check_size

# How each opens, what marks a link in it, and its reader.
_GRAPH_FILES: dict[str, tuple[str, str, Callable[[str], Site]]] = {
    "gexf": (r"(?s)\s*<.{0,2000}?(?<=<)gexf[\s>]", r"<edge\s", graphs.read_gexf),
    "graphml": (r"\s*<(\?xml|graphml|!--|!DOCTYPE)", r"<edge\s", graphs.read_graphml),
    "pajek": (r"(?i)(\s*%.*\n)*\s*(\*network.*\n\s*)?\*vertices\s", r"\n", graphs.read_pajek),
    "gml": (r"(?s).{0,2000}?(^|\s)graph\s*\[", r"\bsource\s", graphs.read_gml),
}
_JSON = r'\s*(\{|\[\s*[\[{"])'
MAX_ROWS = 2 * MAX_LINKS + 1_000  # links both ways, and a header
MAX_CELLS = 50_000_000
_SAMPLE = 2_000  # rows, by which a very long table is judged before it is held


class SiteKeys(Protocol):
    """What a scenario says about how to read the file."""

    range: float | None
    format: Any
    columns: Any
    min_delivery: float
    separator: str | None
    decimal: str | None
    header: bool | None
    encoding: str | None
    sheet: str | None

    def model_copy(self, *, update: Mapping[str, Any]) -> Self: ...


def read_site(name: str, content: bytes, keys: SiteKeys, section: str) -> Topology:
    """`keys` come from the scenario's `section`, which the messages name."""

    def read(changes: Mapping[str, Any]) -> Topology:
        return _read(Source(content), keys.model_copy(update=changes), section).topology(keys.range, section)

    with in_file(name):
        try:
            topology = read({})
        except Doubt as doubt:
            raise tried(doubt, read) from None
    topology.notes = [f"{name}: {note}." for note in topology.notes]
    topology.warnings = [f"{name}: {warning}." for warning in topology.warnings]
    return topology


def read_square(content: bytes) -> tuple[list[str] | None, np.ndarray]:
    """A matrix of numbers, with its names if it has any."""
    source = Source(content)
    source.check_size()
    return read_matrix(Rows(_bounded(Table(source, TableOptions())), "baseline"))


def _read(source: Source, keys: SiteKeys, section: str) -> Site:
    start = source.start()
    refuse_foreign(start)
    source.check_size()
    options = TableOptions(
        keys.separator, keys.decimal, keys.header, keys.encoding, 0, keys.sheet, f"{section}."
    )
    if not start.startswith((b"PK\x03\x04", b"PAR1")):
        declared = re.match(
            rb"<\?xml[^>]*encoding=.(iso[\w-]+|windows[\w-]+|latin[\w-]+)", start, re.IGNORECASE
        )
        text = source.text(keys.encoding or (declared[1].decode() if declared else None))
        refuse_foreign(text)
        above = lines_above_k7(text)
        if keys.format == "k7" or (keys.format is None and above is not None):
            description = "\n".join(text.split("\n", above or 0)[: above or 0])
            return read_k7(Table(source, replace(options, skip=above or 0)), description, keys.min_delivery)
        if keys.format in ("json", "geojson") or re.match(_JSON, text[:20_000]):
            return _json_site(text, keys, section)
        for form, (opening, link, read) in _GRAPH_FILES.items():
            if keys.format == form or (keys.format is None and re.match(opening, text[:20_000])):
                _count_links(link, text, MAX_ROWS if form == "pajek" else MAX_LINKS)
                return _no_table(read(text), keys, section)
        if inside := re.search(r'^(\[\s*)?\{\s*"|^<\?xml', text[:2_000], re.MULTILINE):
            line = text.count("\n", 0, inside.start()) + 1
            raise InputError(
                f"JSON or XML starts at line {line}. Remove the lines above it, and any after its end."
            )
        source = _without_python(text) or source
    return _table_site(_bounded(Table(source, options)), keys, section)


def _count_links(mark: str, text: str, most: int) -> None:
    if next(islice(re.finditer(mark, text), most, None), None):
        raise InputError(f"it has more than {MAX_LINKS:,} links, the limit. Use a sparser graph.")


def _no_table(site: Site, keys: SiteKeys, section: str) -> Site:
    if isinstance(keys.columns, dict):
        site.warnings.append(f"{section}.columns is not used, because this is no table")
    return site


def _json_site(text: str, keys: SiteKeys, section: str) -> Site:
    """GeoJSON, a graph of nodes and links, or one list of records, which are a table's rows."""
    _count_links(r'"source"|"Point"', text, MAX_LINKS)
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: this is not valid JSON ({error.msg}). Export it again."
        ) from None
    except RecursionError:
        data = None
    if is_geojson(data):
        return _no_table(read_geojson(data, keys.format, keys.range), keys, section)
    lists = [one for one in (data.values() if isinstance(data, dict) else [data]) if isinstance(one, list)]
    if len(lists) != 1 or not lists[0] or not all(record and isinstance(record, dict) for record in lists[0]):
        return _no_table(graphs.read_node_link(data), keys, section)
    records = Source("\n".join(map(json.dumps, lists[0])).encode())
    if keys.format in ("json", "geojson"):
        keys = keys.model_copy(update={"format": None})
    try:
        return _table_site(_bounded(Table(records, TableOptions(decimal=keys.decimal))), keys, section)
    except InputError as error:
        error.args = (re.sub(r"^line (?=\d)", "record ", str(error)),)
        raise


def _without_python(text: str) -> Source | None:
    """networkx writes an edge list with attributes in braces, and a grid's nodes as tuples."""
    braces = tuples = 0
    if "{" in text:
        text, braces = re.subn(r"(?<![ \t,;])[ \t,;]+\{.*\}[ \t]*$", "", text, flags=re.MULTILINE)
    if re.search(r"^\([^()\n]*,[^()\n]*\)[ \t,;]+\(", text[:20_000], re.MULTILINE):
        text, tuples = re.subn(r'\([^()"\n]*\)', r'"\g<0>"', text)
    return Source(text.encode("utf-8-sig")) if braces or tuples else None


def _bounded(table: Table) -> Table:
    if table.line_count > MAX_ROWS:
        raise InputError(
            f"it has {table.line_count:,} lines, past the limit of {MAX_LINKS:,} links listed both ways. "
            "Use a smaller site."
        )
    if table.line_count * table.width > MAX_CELLS:
        raise InputError(
            f"it has more than {MAX_CELLS:,} cells, the limit. Give a list of links, with fewer columns."
        )
    return table


def _table_site(table: Table, keys: SiteKeys, section: str) -> Site:
    stated = keys.columns if isinstance(keys.columns, dict) else {}
    if table.line_count > MAX_LINKS:
        _count_first(Rows(table, section, _SAMPLE), keys, stated)
    rows = Rows(table, section)
    roles = _roles(rows, keys, stated)
    if roles is None:
        site = matrix_site(rows, keys.range)
    elif "source" in roles:
        site = links_site(rows, roles, keys.range, keys.min_delivery)
    else:
        site = places_site(rows, roles, keys.range, settled=bool(keys.format or "x" in stated))
    site.notes += table.skipped()
    site.warnings += table.warnings()
    return site


def _roles(rows: Rows, keys: SiteKeys, stated: dict[str, Any]) -> Roles | None:
    """The columns' roles, or None for a matrix. The header is checked against them."""
    heading = rows.table.heading
    check_first_link(heading, [row for _, row in rows.lines], rows.columns)
    roles = Guess(rows, keys.format, stated, keys.range).roles()
    if roles is not None:
        ends = [column for end in ENDS for column in roles.get(end, [])]
        measures = [column for role, own in roles.items() if role not in ("id", *ENDS) for column in own]
        check_site(heading, rows.columns, ends, measures)
        check_links(heading, rows.lines, ends)
    return roles


def _count_first(sample: Rows, keys: SiteKeys, stated: dict[str, Any]) -> None:
    """Refuse too many links or sensors without holding the rows."""
    import pandas as pd

    roles = Guess(sample, keys.format, stated, keys.range).roles() or {}
    if "source" not in roles:
        check_size("the file", sample.table.line_count - 1)
    if roles.keys() - {"source", "target"}:
        return  # some of its rows may be no links
    ends = sample.table.rough_codes([roles[end][0].place for end in ENDS])
    ends = np.sort(ends[(ends[:, 0] != ends[:, 1]) & (ends.min(axis=1) >= 0)], axis=1)
    sensors = int(ends.max(initial=-1)) + 1
    check_size("the file", sensors, len(pd.unique(ends[:, 0] * sensors + ends[:, 1])))
