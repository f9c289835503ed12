"""The nodes of a scenario's radio network, and which of them can hear each other."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from netsim.errors import InputError, listing
from netsim.scenario.loading import Scenario
from netsim.scenario.schema import NetworkSection
from netsim.world.topology import Topology, links_within

CENTER = "fusion center"


@dataclass
class Layout:
    """The nodes, in a topology of their own, and which of them can hear each other."""

    nodes: Topology
    links: list[tuple[int, ...]]
    # The delivery from one node to another, where a file gives it.
    measured: dict[tuple[int, int], float] | None
    channels: dict[tuple[int, int], dict[int, float]]  # that delivery by channel
    notes: tuple[str, ...] = ()  # how its file was read


def _nodes(names: list[int | str], positions: np.ndarray | None, aliases: dict[str, int]) -> Topology:
    return Topology(names, nx.Graph(), positions, aliases=aliases)


def radio_layout(
    scenario: Scenario, section: NetworkSection, topology: Topology, warnings: list[str]
) -> Layout:
    """Return the radio's nodes and links: those of `network.links`, those within its range, or the topology's."""
    if section.links is None:
        layout = Layout(
            _nodes(topology.names, topology.positions, topology.aliases),
            topology.edges,
            topology.delivery,
            topology.channels,
        )
        if section.range:
            layout.links = list(links_within(positions_of(layout, "range"), section.range, "network.range"))
            layout.measured = None
        return layout
    from netsim.readers.sites.reader import read_site

    site = read_site(section.links, scenario.files[section.links], section, "network")
    warnings += site.warnings
    relays = [name for name in site.names if str(name) not in topology.position_of]
    if len(relays) == site.size:
        raise InputError(
            f"network.links: {section.links} names none of the sensors. Use their ids: {listing(topology.names, 5)}."
        )
    if relays:
        warnings.append(
            f"{section.links}: these nodes are not sensors, so they only relay: {listing(relays)}."
        )
    nodes = _nodes([*topology.names, *relays], None if relays else topology.positions, topology.aliases)
    place = [nodes.index(name, "network.links") for name in site.names]
    if site.positions is not None and site.size == nodes.size:
        nodes.positions = site.positions[np.argsort(place)]
    measured = site.delivery and {(place[a], place[b]): value for (a, b), value in site.delivery.items()}
    channels = {(place[a], place[b]): own for (a, b), own in site.channels.items()}
    return Layout(
        nodes, [(place[a], place[b]) for a, b in site.edges], measured or None, channels, tuple(site.notes)
    )


def positions_of(layout: Layout, key: str) -> np.ndarray:
    """Return the nodes' positions in metres, or refuse the key of [network] that needs them."""
    if layout.nodes.positions is None:
        raise InputError(
            f"network.{key}: this needs a position for every node. Use a line, ring, grid or "
            "random-geometric topology, or a file of positions."
        )
    return layout.nodes.positions


def one_hop(layout: Layout, gateways: tuple[int, ...], loss: float | str) -> tuple[int, ...]:
    """Keep only the links to the gateways, and return those. With none, add the fusion center in the middle."""
    old = layout.nodes
    if not gateways:
        positions = None if old.positions is None else np.vstack([old.positions, old.positions.mean(axis=0)])
        layout.nodes = _nodes([*old.names, CENTER], positions, old.aliases)
        gateways = (old.size,)
    if loss == "measured":
        layout.links = [link for link in layout.links if not set(link).isdisjoint(gateways)]
    else:
        layout.links = [
            (gateway, node) for gateway in gateways for node in range(old.size) if node not in gateways
        ]
    return gateways
