"""Sites from graph files: GraphML, GML and node-link JSON."""

import json
import re
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.readers.cells import simplified
from netsim.readers.sites.site import Site


def read_graphml(text: str) -> Site:
    try:
        graph = nx.parse_graphml(
            re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL), force_multigraph=True
        )
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"this is not valid GraphML ({error}). Export it again.") from None
    return _site(dict(graph.nodes(data=True)), list(graph.edges()))


def read_gml(text: str) -> Site:
    # networkx refuses repeated edges unless the file declares them, and anything but ASCII.
    text = re.sub(r"^\s*(multigraph|key)\s+\S+\s*$", "", text, flags=re.MULTILINE)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label=None)
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"this is not valid GML ({error}). Export it again.") from None
    labels = {node: str(data["label"]) for node, data in graph.nodes(data=True) if "label" in data}
    # networkx writes a node's own name as its label, under a running id.
    if "Creator" not in text and list(graph) == list(range(len(set(labels.values())))):
        graph = nx.relabel_nodes(graph, labels)
    return _site(dict(graph.nodes(data=True)), list(graph.edges()))


def read_node_link(text: str) -> Site:
    try:
        data = _lower_keys(json.loads(text))
        listed = [_lower_keys(node) if isinstance(node, dict) else {"id": node} for node in data["nodes"]]
        names = [str(node.get("id", node.get("name", place))) for place, node in enumerate(listed)]
        ends = [_lower_keys(link) for link in data["links" if "links" in data else "edges"]]
        links = [(link["source"], link["target"]) for link in ends]
        if not any("id" in node for node in listed):  # d3's form: links count along the list of nodes
            links = [(names[a], names[b]) if isinstance(a, int) else (a, b) for a, b in links]
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: this is not valid JSON ({error.msg}). Export it again."
        ) from None
    except (KeyError, TypeError, AttributeError, IndexError, RecursionError):
        raise InputError(
            "node-link JSON needs a list 'nodes', and a list 'links' or 'edges' whose entries have 'source' "
            "and 'target'. Export it with networkx.node_link_data."
        ) from None
    nodes = dict(zip(names, listed))
    for number, link in enumerate(links, 1):
        for end in link:
            if str(end) not in nodes:
                raise InputError(
                    f"link {number} ends at '{end}', which is not among the nodes. Add it there."
                )
    site = _site(nodes, links)
    if len(nodes) < len(names):
        site.notes.append(f"merged {len(names) - len(nodes)} repeated node(s)")
    return site


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()}


def _site(nodes: dict[Any, dict[str, Any]], links: list[tuple[Any, Any]]) -> Site:
    site = Site([str(node) for node in nodes], [(str(a), str(b)) for a, b in links])
    attributes = [{simplified(key): value for key, value in data.items()} for data in nodes.values()]
    for data in attributes:
        if isinstance(data.get("pos"), list):
            data.update(zip("xyz", data["pos"]))
    site.labels = {
        name: str(data["label"]) for name, data in zip(site.sensors, attributes) if "label" in data
    }
    for keys in (("latitude", "longitude"), ("lat", "lon"), ("lat", "lng"), ("x", "y", "z"), ("x", "y")):
        if any(all(key in data for key in keys) for data in attributes):
            site.points = np.array([[_coordinate(data.get(key)) for key in keys] for data in attributes])
            site.geographic = keys[0] != "x"
            break
    return site


def _coordinate(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan
