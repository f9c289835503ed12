"""A site as read from a file, and its tidying into a topology. Whatever is merged or dropped is noted."""

from collections import Counter
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from netsim.errors import InputError, listing
from netsim.phrases import counted, figure
from netsim.world.topology import Topology, as_ids, check_size, links_within

_EARTH_RADIUS = 6_371_008.8  # metres, mean
_SHOWN_IN_KM = 1e4  # metres across a site, from which its size is given in kilometres
Deliveries = dict[tuple[str, str], float]  # the share of packets that arrive, by sender and receiver


@dataclass
class Site:
    """What a file says of its sensors and links, by the sensors' names. `delivery` and `channels` are by direction."""

    sensors: list[str]
    links: list[tuple[str, str]] = field(default_factory=list)
    points: np.ndarray | None = None  # x, y[, z], or latitude, longitude[, height]; NaN where unknown
    geographic: bool = False
    delivery: Deliveries | None = None
    channels: dict[tuple[str, str], dict[int, float]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    form: str = ""  # of the file, with the columns that were used
    numbered: bool = False  # whether the file has no names, so that the sensors go by their order
    drawn: bool = False  # whether the points are those of a drawing, and metres only if there are no links
    used_range: bool = False  # whether the range has already chosen the links, from distances in the file
    notes: list[str] = field(default_factory=list)  # the units, and what was tidied
    warnings: list[str] = field(default_factory=list)  # what was lost or guessed

    def topology(self, reach: float | None, section: str) -> Topology:
        """Return the site with numbered sensors and single links.

        `reach` is the `range` in the scenario's `section`.
        """
        if not self.sensors:
            raise InputError("the file names no sensors. Check that it was saved whole.")
        check_size("the file", len(self.sensors), 0)
        place = {name: index for index, name in enumerate(self.sensors)}
        positions, layout = self._places()
        graph = nx.empty_graph(len(place))
        graph.add_edges_from((place[a], place[b]) for a, b in self.links if a != b)
        check_size("the file", 0, graph.number_of_edges())
        notes = [f"read as {self.form}", *self.notes, *self._tidied(graph)]
        warnings = [*self.warnings, *self._apply_range(graph, positions, reach, section)]
        notes.append(_extent(graph, None if positions is None else layout))

        topology = Topology(as_ids(self.sensors), graph, positions, layout, numbered=self.numbered)
        if self.geographic and self.points is not None:
            topology.degrees = self.points[:, :2]
        uses = Counter(self.labels.values())
        topology.aliases = {label: place[name] for name, label in self.labels.items() if uses[label] == 1}
        if self.delivery:
            topology.delivery = {(place[a], place[b]): share for (a, b), share in self.delivery.items()}
        topology.channels = {(place[a], place[b]): own for (a, b), own in self.channels.items()}
        topology.notes = ["; ".join(notes)]
        topology.warnings = warnings
        return topology

    def _tidied(self, graph: nx.Graph) -> list[str]:
        """Notes of the file's links that are not in the `graph`, and of the labels that name no single sensor."""
        notes = []
        if loops := sum(a == b for a, b in self.links):
            notes.append(f"dropped {loops:,} self-loop(s)")
        if repeats := len(self.links) - loops - graph.number_of_edges():
            notes.append(f"merged {repeats:,} parallel or reversed link(s)")
        if repeated := [label for label, count in Counter(self.labels.values()).items() if count > 1]:
            notes.append(
                f"labels repeat ({listing(map(repr, repeated), 3)}); those sensors stay apart, under their ids"
            )
        return notes

    def _apply_range(
        self, graph: nx.Graph, positions: np.ndarray | None, reach: float | None, section: str
    ) -> list[str]:
        """Link the sensors within range, unless the file gives links. Returns any warning."""
        if self.used_range:
            return []
        if self.links or self.delivery is not None:
            if reach is not None:
                return [f"{section}.range is not used, because the file gives its own links"]
            return []
        graph.add_edges_from(self._links_in_range(positions, reach, section))
        if reach is not None and len(graph) > 1 and not graph.number_of_edges():
            return [f"no two sensors are within {section}.range. Check it, and the file's units"]
        return []

    def _links_in_range(
        self, positions: np.ndarray | None, reach: float | None, section: str
    ) -> list[tuple[int, int]]:
        if positions is not None and reach is not None:
            return links_within(positions, reach, f"{section}.range")
        if positions is not None:
            raise InputError(f"the file gives positions but no links. Add {section}.range, in metres.")
        if reach is not None:
            raise InputError(
                f"the file has no links, and not every sensor has a position for {section}.range to link it by. "
                "Add the links or the positions."
            )
        return []

    def _places(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Positions in metres if every sensor has one, and a flat layout for drawing."""
        if self.points is None or np.isnan(self.points).all():
            return None, None
        positions = self.points
        layout = self.points[:, :2]
        if self.geographic:
            latitude = np.radians(self.points[:, 0])
            longitude = np.radians(unbroken(self.points[:, 1]))
            positions = earth_centred(self.points)
            layout = _EARTH_RADIUS * np.column_stack([longitude * np.cos(np.nanmean(latitude)), latitude])
        if np.isnan(positions).any() or (self.drawn and self.links):
            return None, layout
        return positions, layout


def _extent(graph: nx.Graph, layout: np.ndarray | None) -> str:
    """The site's size in words: its sensors, its links and, with a `layout` in metres, its sides."""
    extent = f"{counted(len(graph), 'sensor')} and {counted(graph.number_of_edges(), 'link')}"
    if layout is None:
        return extent
    sides = np.ptp(layout, axis=0)
    unit = "m"
    if sides.max() >= _SHOWN_IN_KM:
        sides = sides / 1e3
        unit = "km"
    return f"{extent} over {figure(sides[0], 3)} by {figure(sides[1], 3)} {unit}"


def unbroken(longitudes: np.ndarray) -> np.ndarray:
    """Return the longitudes counted so that a site across 180°, or across 360°, stays in one piece."""
    for counted_so in (longitudes, longitudes % 360, (longitudes + 180) % 360 - 180):
        if np.nanmax(counted_so) - np.nanmin(counted_so) <= 180:
            return counted_so
    return longitudes


def earth_centred(points: np.ndarray) -> np.ndarray:
    """Return metres from the earth's centre, for rows of latitude, longitude and perhaps height.

    Straight-line distances are then right anywhere on the globe.
    """
    latitude, longitude = np.radians(points[:, :2]).T
    radius = _EARTH_RADIUS + (points[:, 2] if points.shape[1] > 2 else 0)
    across = radius * np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), radius * np.sin(latitude)]
    )


def in_order(links: list[tuple[str, str]]) -> list[str]:
    """Return the sensors at the ends of these links: by number if all are numbered, and otherwise as first met."""
    names = list(dict.fromkeys(name for link in links for name in link))
    return sorted(names, key=int) if all(name.isdecimal() for name in names) else names


def measured_site(measured: Deliveries, least: float, mirror: bool = True) -> Site:
    """Return the site that links each pair whose delivery is above `least` both ways, since a request needs its reply.

    With `mirror`, a table that gives most links one way only is taken to mean both.
    """
    delivery = {(a, b): share for (a, b), share in measured.items() if a != b}
    loops = len(measured) - len(delivery)
    notes = []
    if mirror and _is_mostly_one_way(delivery):
        delivery = {(b, a): share for (a, b), share in delivery.items()} | delivery
        notes.append("a link measured one way was taken to be the same both ways")
    names = in_order(list(measured))
    senders = {sender for sender, _ in delivery}
    silent = [name for name in names if name not in senders]
    site = Site([name for name in names if name in senders], _links_above(least, delivery), notes=notes)
    site.delivery = {ends: delivery[ends] for a, b in site.links for ends in ((a, b), (b, a))}
    pairs = {frozenset((sender, receiver)) for sender, receiver in delivery if receiver in senders}
    if loops:
        site.notes.append(f"dropped {loops:,} self-link(s)")
    if silent:
        site.notes.append(f"dropped {len(silent):,} node(s) that never send ({listing(silent, 5)})")
    if weak := len(pairs) - len(site.links):
        site.notes.append(f"dropped {weak:,} pair(s) whose delivery is not above {least:g} both ways")
    return site


def _is_mostly_one_way(delivery: Deliveries) -> bool:
    return sum((b, a) in delivery for a, b in delivery) <= len(delivery) / 2


def _links_above(least: float, delivery: Deliveries) -> list[tuple[str, str]]:
    """Each pair, once, whose delivery is above `least` both ways."""
    return [
        (a, b) for a, b in delivery if a < b and delivery[a, b] > least and delivery.get((b, a), 0) > least
    ]
