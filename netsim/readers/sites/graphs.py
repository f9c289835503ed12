"""Sites from graph files: GraphML, GML, GEXF, Pajek and node-link JSON."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.readers.cells import simplified
from netsim.readers.sites.site import Site
from netsim.world.topology import check_size, plain_name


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
    text, groups = _undeclared(text), 0
    with _parsing("GraphML"):
        if len(re.findall(r"<graph[\s>]", text)) > 1:
            text, groups = _flattened(text)
        graph = nx.parse_graphml(text, force_multigraph=True)
    site = _site("GraphML", dict(graph.nodes(data=True)), list(graph.edges()))
    if groups:
        site.notes.append(f"{groups:,} node(s) that only hold others are no sensors")
    return site


def _flattened(text: str) -> tuple[str, int]:
    """networkx loses what is inside a node. Returns one flat graph, and how many mere groups it had."""
    root = ElementTree.fromstring(text)
    top, *others = root.findall("{*}graph")
    if others:
        raise InputError(f"it holds {len(others) + 1} graphs. Save the site's own in a file by itself.")
    nodes, edges = top.findall(".//{*}node"), top.findall(".//{*}edge")
    linked, groups = {edge.get(end) for edge in edges for end in ("source", "target")}, 0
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
    # networkx knows a few spellings of the namespace, and the nodes and edges are alike in all.
    text = re.sub(
        r"https?://(www\.)?gexf\.net/1\.\d(draft)?", "http://www.gexf.net/1.2draft", _undeclared(text)
    )
    with _parsing("GEXF"):
        graph = nx.read_gexf(io.BytesIO(re.sub(r'(<edge\s[^>]*?)\btype="\w+"', r"\1", text).encode()))
    return _site("GEXF", dict(graph.nodes(data=True)), list(graph.edges()))


def read_pajek(text: str) -> Site:
    """Its coordinates are those of a drawing. networkx merges vertices of one label, and reads one section of links."""
    sections: list[tuple[list[str], list[str]]] = []
    with _parsing("Pajek"):
        for line in map(str.strip, text.splitlines()):
            if re.match(r"(?i)\*(?!network)", line):
                sections.append((line.lower().split(), []))
            elif sections and line and not line.startswith("%"):
                sections[-1][1].append(line)
        (opening, listed), *rest = sections
        check_size("the file", count := int(opening[1]))
        cells = {row[0]: row[1:] for row in map(_pajek_cells, listed)}
        links = _pajek_links(rest)
    rows = {str(k): cells.get(str(k)) or [str(k)] for k in range(1, count + 1)}
    if stray := [end for link in links for end in link if end not in rows]:
        raise InputError(f"a link ends at '{stray[0]}', which is not among the {count} vertices. Mend it.")
    are_distinct = len({row[0] for row in rows.values()}) == count
    names = {k: row[0] if are_distinct else k for k, row in rows.items()}
    nodes = {names[k]: {"graphics": dict(zip("xy", row[1:])), "label": row[0]} for k, row in rows.items()}
    return _site("Pajek", nodes, [(names[a], names[b]) for a, b in links])


def _pajek_cells(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]


def _pajek_links(sections: list[tuple[list[str], list[str]]]) -> list[tuple[str, str]]:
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
    """From parsed JSON, as networkx or d3 writes it."""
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


def _site(form: str, nodes: dict[Any, dict[str, Any]], links: list[tuple[Any, Any]]) -> Site:
    named = {plain_name(str(node)): data for node, data in nodes.items()}
    site = Site(list(named), [(plain_name(str(a)), plain_name(str(b))) for a, b in links], form=form)
    if len(named) < len(nodes):
        site.notes.append(
            f"merged {len(nodes) - len(named):,} name(s) that differ only in Unicode form or spacing"
        )
    attributes = [{simplified(key): value for key, value in data.items()} for data in named.values()]
    for data in attributes:
        if isinstance(data.get("pos"), list):
            data.update(zip("xyz", data["pos"]))
    site.labels = {name: str(data["label"]) for name, data in zip(named, attributes) if "label" in data}
    for keys in (("latitude", "longitude"), ("lat", "lon"), ("lat", "lng"), ("x", "y", "z"), ("x", "y")):
        if any(all(key in data for key in keys) for data in attributes):
            site.points = np.array([[_coordinate(data.get(key)) for key in keys] for data in attributes])
            site.geographic = keys[0] != "x"
            site.notes.append(f"positions from {', '.join(keys)}, in {'degrees' if site.geographic else 'm'}")
            return site
    drawings = [_drawing(data) for data in attributes]
    places = [(one["x"], one["y"]) for one in drawings if "x" in one and "y" in one]
    if len(places) == len(drawings) and len(set(places)) > 1:
        site.points = np.array([list(map(_coordinate, place)) for place in places])
        site.drawn = True
        if not links:
            site.notes.append("the drawing's coordinates were taken as metres")
    return site


def _drawing(data: dict[str, Any]) -> dict[str, Any]:
    """Where an editor drew the node."""
    found = data["viz"].get("position") if isinstance(data.get("viz"), dict) else data.get("graphics")
    return found if isinstance(found, dict) else {}


def _coordinate(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan
