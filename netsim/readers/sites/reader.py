"""Read a site file of any form into a topology."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

import numpy as np

from netsim.errors import InputError, in_file
from netsim.readers.foreign import refuse_foreign
from netsim.readers.sites import graphs
from netsim.readers.sites.header_check import check_header
from netsim.readers.sites.k7 import lines_above_k7, read_k7
from netsim.readers.sites.matrix import matrix_site, read_matrix
from netsim.readers.sites.roles import Guess
from netsim.readers.sites.rows import Rows
from netsim.readers.sites.site import Site
from netsim.readers.sites.tables import links_site, places_site
from netsim.readers.tables import Table, TableOptions
from netsim.readers.text import LEGACY, Source
from netsim.world.topology import MAX_LINKS, Topology, check_size

# How each opens, what marks a link in it, and its reader.
_GRAPH_FILES: dict[str, tuple[str, str, Callable[[str], Site]]] = {
    "gexf": (r"(?s)\s*<.{0,2000}?(?<=<)gexf[\s>]", r"<edge\s", graphs.read_gexf),
    "graphml": (r"\s*<(\?xml|graphml|!--|!DOCTYPE)", r"<edge\s", graphs.read_graphml),
    "json": (r'\s*(\{|\[\s*[\[{"])', r'"source"|"Point"', graphs.read_json),
    "pajek": (r"(?i)(\s*%.*\n)*\s*(\*network.*\n\s*)?\*vertices\s", r"\n", graphs.read_pajek),
    "gml": (r"(?s).{0,2000}?(^|\s)graph\s*\[", r"\bsource\s", graphs.read_gml),
}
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


def read_site(name: str, content: bytes, keys: SiteKeys, section: str) -> Topology:
    """`keys` come from the scenario's `section`, which the messages name."""
    with in_file(name):
        topology = _read(Source(content), keys, section).topology(keys.range, section)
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
        stated = "json" if keys.format == "geojson" else keys.format
        for form, (opening, link, read) in _GRAPH_FILES.items():
            if stated == form or (stated is None and re.match(opening, text[:20_000])):
                if next(
                    islice(re.finditer(link, text), MAX_ROWS if form == "pajek" else MAX_LINKS, None), None
                ):
                    raise InputError(f"it has more than {MAX_LINKS:,} links, the limit. Use a sparser graph.")
                site = read(text)
                if isinstance(keys.columns, dict):
                    site.warnings.append(f"{section}.columns is not used, because this is no table")
                return site
        if inside := re.search(r'^\{\s*"|^<\?xml', text[:2_000], re.MULTILINE):
            line = text.count("\n", 0, inside.start()) + 1
            raise InputError(
                f"JSON or XML starts at line {line}. Remove the lines above it, and any after its end."
            )
        source = _without_python(text) or source
    return _table_site(_bounded(Table(source, options)), keys, section)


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
    if not rows.lines:
        raise InputError("the file names no sensors. Check that it was saved whole.")
    roles = Guess(rows, keys.format, stated, keys.range).roles()
    doubts = [] if roles is None else check_header(rows, roles)
    if roles is None:
        site = matrix_site(rows, keys.range)
    elif "source" in roles:
        site = links_site(rows, roles, keys.range, keys.min_delivery)
    else:
        site = places_site(rows, roles, keys.range, settled=bool(keys.format or "x" in stated))
    if titles := rows.skipped():
        site.notes.append(f"skipped above the table: {', '.join(titles[:2])[:120]}")
    site.warnings += doubts + table.warnings() + rows.warnings()
    if table.encoding == LEGACY and keys.encoding is None:
        site.warnings.append(f"read as Windows-1252; if names look wrong, set {section}.encoding")
    return site


def _count_first(sample: Rows, keys: SiteKeys, stated: dict[str, Any]) -> None:
    """Refuse too many links or sensors without holding the rows."""
    import pandas as pd

    roles = Guess(sample, keys.format, stated, keys.range).roles() or {}
    if "source" not in roles:
        check_size("the file", sample.table.line_count - 1)
    if roles.keys() - {"source", "target"}:
        return  # some of its rows may be no links
    ends = sample.table.rough_codes([roles["source"][0].place, roles["target"][0].place], sample.lines[0][0])
    ends = np.sort(ends[(ends[:, 0] != ends[:, 1]) & (ends.min(axis=1) >= 0)], axis=1)
    sensors = int(ends.max(initial=-1)) + 1
    check_size("the file", sensors, len(pd.unique(ends[:, 0] * sensors + ends[:, 1])))
