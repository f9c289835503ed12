"""Sites from graph files: GraphML, GML, GEXF, Pajek and node-link JSON."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from xml.etree import ElementTree

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.readers.cells import simplified
from netsim.readers.sites.site import Site
from netsim.world.topology import check_size, plain_name

# The attributes that may hold a node's position, the best first.
_AXES = (("latitude", "longitude"), ("lat", "lon"), ("lat", "lng"), ("x", "y", "z"), ("x", "y"))
Attributes = dict[str, Any]  # of a node


class _Section(NamedTuple):
    """A part of a Pajek file."""

    opening: list[str]  # the words of its first line, such as `*vertices 5`
    lines: list[str]


@contextmanager
def _parsing(form: str) -> Iterator[None]:
    """Turn the many ways in which a parser fails on a broken file into one refusal."""
    try:
        yield
    except InputError:
        raise
    except (SyntaxError, nx.NetworkXError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"this is not valid {form} ({error}). Export it again.") from None


def _undeclared(text: str) -> str:
    return re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL)


def read_graphml(text: str) -> Site:
    """Return the site in a GraphML file. Graphs inside its nodes are made one with it."""
    text = _undeclared(text)
    groups = 0
    with _parsing("GraphML"):
        if len(re.findall(r"<graph[\s>]", text)) > 1:
            text, groups = _flattened(text)
        graph = nx.parse_graphml(text, force_multigraph=True)
    site = _site("GraphML", dict(graph.nodes(data=True)), list(graph.edges()))
    if groups:
        site.notes.append(f"{groups:,} node(s) that only hold others are no sensors")
    return site


def _flattened(text: str) -> tuple[str, int]:
    """The file as one flat graph, and how many mere groups it had. networkx loses what is inside a node."""
    root = ElementTree.fromstring(text)
    top, *others = root.findall("{*}graph")
    if others:
        raise InputError(f"it holds {len(others) + 1} graphs. Save the site's own in a file by itself.")
    nodes = top.findall(".//{*}node")
    edges = top.findall(".//{*}edge")
    linked = {edge.get(end) for edge in edges for end in ("source", "target")}
    groups = 0
    top[:] = top.findall("{*}data")
    for node in nodes:
        inner = node.findall("{*}graph")
        node[:] = node.findall("{*}data")
        node.attrib.pop("yfiles.foldertype", None)
        if inner and node.get("id") not in linked:
            groups += 1
        else:
            top.append(node)
    top.extend(edges)
    return ElementTree.tostring(root, encoding="unicode"), groups


def read_gexf(text: str) -> Site:
    """Return the site in a GEXF file of version 1."""
    # networkx knows a few spellings of the namespace, and the nodes and edges are alike in all.
    text = re.sub(
        r"https?://(www\.)?gexf\.net/1\.\d(draft)?", "http://www.gexf.net/1.2draft", _undeclared(text)
    )
    with _parsing("GEXF"):
        graph = nx.read_gexf(io.BytesIO(re.sub(r'(<edge\s[^>]*?)\btype="\w+"', r"\1", text).encode()))
    return _site("GEXF", dict(graph.nodes(data=True)), list(graph.edges()))


def read_pajek(text: str) -> Site:
    """Return the site in a Pajek file, whose coordinates are those of a drawing.

    It is not left to networkx, which merges vertices of one label and reads only one section of links.
    """
    with _parsing("Pajek"):
        vertices, *others = _pajek_sections(text)
        count = int(vertices.opening[1])
        check_size("the file", count)
        listed = {row[0]: row[1:] for row in map(_pajek_cells, vertices.lines)}
        links = _pajek_links(others)
    # By each vertex's number: its label, and any coordinates.
    rows = {number: listed.get(number) or [number] for number in map(str, range(1, count + 1))}
    if unknown := [end for link in links for end in link if end not in rows]:
        raise InputError(f"a link ends at '{unknown[0]}', which is not among the {count} vertices. Mend it.")
    labels_differ = len({row[0] for row in rows.values()}) == count
    names = {number: row[0] if labels_differ else number for number, row in rows.items()}
    nodes = {
        names[number]: {"graphics": dict(zip("xy", row[1:])), "label": row[0]} for number, row in rows.items()
    }
    return _site("Pajek", nodes, [(names[a], names[b]) for a, b in links])


def _pajek_sections(text: str) -> list[_Section]:
    sections: list[_Section] = []
    for line in map(str.strip, text.splitlines()):
        if re.match(r"(?i)\*(?!network)", line):
            sections.append(_Section(line.lower().split(), []))
        elif sections and line and not line.startswith("%"):
            sections[-1].lines.append(line)
    return sections


def _pajek_cells(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]


def _pajek_links(sections: list[_Section]) -> list[tuple[str, str]]:
    links = []
    for (kind, *_), lines in sections:
        for number, row in enumerate(map(str.split, lines), 1):
            if kind in ("*edges", "*arcs"):
                links.append((row[0], row[1]))
            elif kind in ("*edgeslist", "*arcslist"):
                links += [(row[0], other) for other in row[1:]]
            elif kind == "*matrix":
                links += [(str(number), str(other)) for other, weight in enumerate(row, 1) if float(weight)]
    return links


def read_gml(text: str) -> Site:
    """Return the site in a GML file.

    Its sensors go by their ids, or by their labels if networkx seems to have written it.
    """
    # networkx refuses repeated edges unless the file declares them, and anything but ASCII.
    text = re.sub(r"^\s*(multigraph|key)\s+\S+\s*$", "", text, flags=re.MULTILINE)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    with _parsing("GML"):
        graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    labels = {node: str(data["label"]) for node, data in graph.nodes(data=True) if "label" in data}
    # networkx writes a node's own name as its label, under a running id.
    if "Creator" not in text and list(graph) == list(range(len(set(labels.values())))):
        graph = nx.relabel_nodes(graph, labels)
    return _site("GML", dict(graph.nodes(data=True)), list(graph.edges()))


def read_node_link(data: Any) -> Site:
    """Return the site in parsed JSON with a list of nodes and one of links, as networkx or d3 writes it."""
    try:
        data = _lower_keys(data)
        listed = [_lower_keys(node) if isinstance(node, dict) else {"id": node} for node in data["nodes"]]
        names = [str(node.get("id", node.get("name", place))) for place, node in enumerate(listed)]
        ends = [_lower_keys(link) for link in data["links" if "links" in data else "edges"]]
        links = [(link["source"], link["target"]) for link in ends]
        if not any("id" in node for node in listed):  # d3's form: links count along the list of nodes
            links = [(names[a], names[b]) if isinstance(a, int) else (a, b) for a, b in links]
    except (KeyError, TypeError, AttributeError, IndexError):
        raise InputError(
            "node-link JSON needs a list 'nodes', and a list 'links' or 'edges' whose entries have 'source' "
            "and 'target'. Export it with networkx.node_link_data, or as GeoJSON."
        ) from None
    nodes = dict(zip(names, listed))
    for number, link in enumerate(links, 1):
        for end in link:
            if str(end) not in nodes:
                raise InputError(
                    f"link {number} ends at '{end}', which is not among the nodes. Add it there."
                )
    site = _site("node-link JSON", nodes, links)
    if len(nodes) < len(names):
        site.notes.append(f"merged {len(names) - len(nodes)} repeated node(s)")
    return site


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()}


def _site(form: str, nodes: dict[Any, Attributes], links: list[tuple[Any, Any]]) -> Site:
    """The site of these nodes and links, with the labels and positions that the nodes' attributes give."""
    named = {plain_name(str(node)): _plain_attributes(own) for node, own in nodes.items()}
    site = Site(list(named), [(plain_name(str(a)), plain_name(str(b))) for a, b in links], form=form)
    if merged := len(nodes) - len(named):
        site.notes.append(f"merged {merged:,} name(s) that differ only in Unicode form or spacing")
    site.labels = {name: str(own["label"]) for name, own in named.items() if "label" in own}
    attributes = list(named.values())
    if axes := _axes(attributes):
        site.points = np.array([[_coordinate(own.get(axis)) for axis in axes] for own in attributes])
        site.geographic = axes[0] != "x"
        site.notes.append(f"positions from {', '.join(axes)}, in {'degrees' if site.geographic else 'm'}")
    else:
        _take_drawing(site, attributes)
    return site


def _plain_attributes(given: Attributes) -> Attributes:
    """The attributes under simplified names, with a list `pos` spread over x, y and z."""
    attributes = {simplified(key): value for key, value in given.items()}
    if isinstance(attributes.get("pos"), list):
        attributes.update(zip("xyz", attributes["pos"]))
    return attributes


def _axes(attributes: list[Attributes]) -> tuple[str, ...] | None:
    """The first names of coordinates that some node has all of."""
    return next((axes for axes in _AXES if any(own.keys() >= set(axes) for own in attributes)), None)


def _take_drawing(site: Site, attributes: list[Attributes]) -> None:
    """Give the site the points at which an editor drew its nodes, if it drew them all and not at one spot."""
    places = [(one["x"], one["y"]) for one in map(_drawing, attributes) if "x" in one and "y" in one]
    if len(places) < len(attributes) or len(set(places)) < 2:
        return
    site.points = np.array([list(map(_coordinate, place)) for place in places])
    site.drawn = True
    if not site.links:
        site.notes.append("the drawing's coordinates were taken as metres")


def _drawing(data: Attributes) -> dict[str, Any]:
    """Where an editor drew the node."""
    found = data["viz"].get("position") if isinstance(data.get("viz"), dict) else data.get("graphics")
    return found if isinstance(found, dict) else {}


def _coordinate(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan
