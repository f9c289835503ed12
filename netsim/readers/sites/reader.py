"""Read a site file of any form into a topology."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from netsim.errors import InputError, in_file
from netsim.readers.columns import Ambiguity
from netsim.readers.containers import PARQUET_MARK, ZIP_MARK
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


class _GraphFile(NamedTuple):
    opening: str  # a pattern for the file's start
    link: str  # and one that each link matches
    read: Callable[[str], Site]


_GRAPH_FILES = {
    "gexf": _GraphFile(r"(?s)\s*<.{0,2000}?(?<=<)gexf[\s>]", r"<edge\s", graphs.read_gexf),
    "graphml": _GraphFile(r"\s*<(\?xml|graphml|!--|!DOCTYPE)", r"<edge\s", graphs.read_graphml),
    "pajek": _GraphFile(r"(?i)(\s*%.*\n)*\s*(\*network.*\n\s*)?\*vertices\s", r"\n", graphs.read_pajek),
    "gml": _GraphFile(r"(?s).{0,2000}?(^|\s)graph\s*\[", r"\bsource\s", graphs.read_gml),
}
_JSON = r'\s*(\{|\[\s*[\[{"])'
_OPENING = 20_000  # characters, by which a file's form is judged
_LONGEST_TITLE = 2_000  # characters above JSON or XML, which are then pointed out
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

    def model_copy(self, *, update: Mapping[str, Any]) -> Self:
        """Return a copy with the keys in `update` changed."""


def read_site(name: str, content: bytes, keys: SiteKeys, section: str) -> Topology:
    """Return the topology in the file of this `name` and `content`. `keys` come from the scenario's `section`."""

    def read(changes: Mapping[str, Any]) -> Topology:
        return _read(Source(content), keys.model_copy(update=changes), section).topology(keys.range, section)

    with in_file(name):
        try:
            topology = read({})
        except Ambiguity as ambiguity:
            raise tried(ambiguity, read) from None
    topology.notes = [f"{name}: {note}." for note in topology.notes]
    topology.warnings = [f"{name}: {warning}." for warning in topology.warnings]
    return topology


def read_square(content: bytes) -> tuple[list[str] | None, np.ndarray]:
    """Return a matrix of numbers, with its names if it has any."""
    source = Source(content)
    source.check_size()
    table = Table(source, TableOptions())
    _check_length(table)
    return read_matrix(Rows(table, "baseline"))


def _read(source: Source, keys: SiteKeys, section: str) -> Site:
    start = source.start()
    refuse_foreign(start)
    source.check_size()
    options = TableOptions(
        keys.separator, keys.decimal, keys.header, keys.encoding, sheet=keys.sheet, prefix=f"{section}."
    )
    if start.startswith((ZIP_MARK, PARQUET_MARK)):
        return _table_site(Table(source, options), keys, section)
    text = source.text(keys.encoding or _declared_encoding(start))
    refuse_foreign(text)
    above = lines_above_k7(text)
    if keys.format == "k7" or (keys.format is None and above is not None):
        skipped = above or 0
        description = "\n".join(text.split("\n", skipped)[:skipped])
        return read_k7(Table(source, replace(options, skip=skipped)), description, keys.min_delivery)
    if keys.format in ("json", "geojson") or re.match(_JSON, text[:_OPENING]):
        return _json_site(text, keys, section)
    if site := _graph_site(text, keys.format):
        return _no_table(site, keys, section)
    _refuse_title_above_markup(text)
    return _table_site(Table(_without_python(text) or source, options), keys, section)


def _declared_encoding(start: bytes) -> str | None:
    """The code page that an XML file names, if any."""
    declared = re.match(rb"<\?xml[^>]*encoding=.(iso[\w-]+|windows[\w-]+|latin[\w-]+)", start, re.IGNORECASE)
    return declared[1].decode() if declared else None


def _graph_site(text: str, stated: str | None) -> Site | None:
    """The site in a graph file of the `stated` format, or of the one that its start shows. None for any other."""
    for form, file in _GRAPH_FILES.items():
        if stated == form or (stated is None and re.match(file.opening, text[:_OPENING])):
            _count_links(file.link, text, MAX_ROWS if form == "pajek" else MAX_LINKS)
            return file.read(text)
    return None


def _refuse_title_above_markup(text: str) -> None:
    if markup := re.search(r'^(\[\s*)?\{\s*"|^<\?xml', text[:_LONGEST_TITLE], re.MULTILINE):
        line = text.count("\n", 0, markup.start()) + 1
        raise InputError(
            f"JSON or XML starts at line {line}. Remove the lines above it, and any after its end."
        )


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
    if not (records := _records(data)):
        return _no_table(graphs.read_node_link(data), keys, section)
    lines = Source("\n".join(map(json.dumps, records)).encode())
    if keys.format in ("json", "geojson"):
        keys = keys.model_copy(update={"format": None})
    try:
        return _table_site(Table(lines, TableOptions(decimal=keys.decimal)), keys, section)
    except InputError as error:
        error.args = (re.sub(r"^line (?=\d)", "record ", str(error)),)
        raise


def _records(data: Any) -> list[dict[str, Any]]:
    """The records in JSON that is, or holds, one list of them and no other list."""
    parts = data.values() if isinstance(data, dict) else [data]
    lists = [part for part in parts if isinstance(part, list)]
    if len(lists) == 1 and all(record and isinstance(record, dict) for record in lists[0]):
        return lists[0]
    return []


def _without_python(text: str) -> Source | None:
    """An edge list that networkx wrote, less its attributes in braces and with its tuples quoted; or None."""
    braces = 0
    tuples = 0
    if "{" in text:
        text, braces = re.subn(r"(?<![ \t,;])[ \t,;]+\{.*\}[ \t]*$", "", text, flags=re.MULTILINE)
    if re.search(r"^\([^()\n]*,[^()\n]*\)[ \t,;]+\(", text[:_OPENING], re.MULTILINE):
        text, tuples = re.subn(r'\([^()"\n]*\)', r'"\g<0>"', text)
    return Source(text.encode("utf-8-sig")) if braces or tuples else None


def _check_length(table: Table) -> None:
    if table.line_count > MAX_ROWS:
        raise InputError(
            f"it has {table.line_count:,} lines, past the limit of {MAX_LINKS:,} links listed both ways. "
            "Use a smaller site."
        )
    if table.line_count * table.width > MAX_CELLS:
        raise InputError(
            f"it has more than {MAX_CELLS:,} cells, the limit. Give a list of links, with fewer columns."
        )


def _table_site(table: Table, keys: SiteKeys, section: str) -> Site:
    _check_length(table)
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
