"""Read a site file of any form into a topology."""

import re

from netsim.errors import in_file
from netsim.readers.sites.graphs import read_gml, read_graphml, read_node_link
from netsim.readers.sites.site import Site
from netsim.readers.sites.tables import SiteTable
from netsim.readers.tables import Table, TableOptions
from netsim.readers.text import LEGACY, Source
from netsim.scenario.schema import SiteFile
from netsim.world.topology import Topology

_GRAPH_FILES = {
    "graphml": (r"\s*<(\?xml|graphml|!--|!DOCTYPE)", read_graphml),
    "json": (r'\s*(\{|\[\s*[\[{"])', read_node_link),
    "gml": (r"(?s).{0,2000}?(^|\s)graph\s*\[", read_gml),
}


def read_site(name: str, content: bytes, keys: SiteFile, section: str) -> Topology:
    """`keys` come from the scenario's `section`, which the messages name."""
    with in_file(name):
        topology = _read(Source(content), keys, section).topology(keys.range, section)
    topology.notes = [f"{name}: {note}." for note in topology.notes]
    return topology


def _read(source: Source, keys: SiteFile, section: str) -> Site:
    start = source.start()
    if not start.startswith(b"PK\x03\x04"):
        declared = re.match(
            rb"<\?xml[^>]*encoding=.(iso[\w-]+|windows[\w-]+|latin[\w-]+)", start, re.IGNORECASE
        )
        text = source.text(keys.encoding or (declared[1].decode() if declared else None))
        for form, (opening, read) in _GRAPH_FILES.items():
            if keys.format == form or (keys.format is None and re.match(opening, text)):
                return read(text)
        # networkx ends the lines of an edge list with attributes in braces.
        bare, count = re.subn(r"[ \t,;]+\{.*\}[ \t]*$", "", text, flags=re.MULTILINE)
        source = Source(bare.encode("utf-8-sig")) if count else source
    options = TableOptions(
        keys.separator, keys.decimal, keys.header, keys.encoding, 0, keys.sheet, f"{section}."
    )
    table = Table(source, options)
    rows = SiteTable(table, section)
    form = keys.format or rows.recognise(keys.range is not None)
    if form in ("positions", "latlon"):
        site = rows.positions(geographic=form == "latlon")
    else:
        site = (
            rows.links(keys.min_delivery)
            if form == "links"
            else rows.matrix()
            if form == "matrix"
            else rows.edges()
        )
    if table.titles:
        site.notes.append(table.description()[-1])
    if table.encoding == LEGACY:
        site.notes.append(f"read as Windows-1252; if names look wrong, set {section}.encoding")
    return site
