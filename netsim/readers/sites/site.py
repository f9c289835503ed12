"""A site as read from a file, and its tidying into a topology. Whatever is merged or dropped is noted."""

from collections import Counter
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from netsim.errors import InputError, listing
from netsim.phrases import counted, figure
from netsim.world.topology import Topology, as_ids, check_size, links_within

_EARTH_RADIUS = 6_371_008.8  # metres, mean


@dataclass
class Site:
    sensors: list[str]
    links: list[tuple[str, str]] = field(default_factory=list)
    points: np.ndarray | None = None  # x, y[, z], or latitude, longitude[, height]; NaN where unknown
    geographic: bool = False
    delivery: dict[tuple[str, str], float] | None = None
    channels: dict[tuple[str, str], dict[int, float]] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    form: str = ""  # of the file, with the columns that were used
    numbered: bool = False  # whether the file has no names, so that the sensors go by their order
    drawn: bool = False  # whether the points are those of a drawing, and metres only if there are no links
    used_range: bool = False
    notes: list[str] = field(default_factory=list)  # the units, and what was tidied
    warnings: list[str] = field(default_factory=list)  # what was lost or guessed

    def topology(self, reach: float | None, section: str) -> Topology:
        if not self.sensors:
            raise InputError("the file names no sensors. Check that it was saved whole.")
        check_size("the file", len(self.sensors), 0)
        place = {name: index for index, name in enumerate(self.sensors)}
        positions, layout = self._places()
        graph = nx.empty_graph(len(place))
        loops = sum(a == b for a, b in self.links)
        graph.add_edges_from((place[a], place[b]) for a, b in self.links if a != b)
        check_size("the file", 0, graph.number_of_edges())
        notes, warnings = list(self.notes), list(self.warnings)
        if loops:
            notes.append(f"dropped {loops:,} self-loop(s)")
        if repeats := len(self.links) - loops - graph.number_of_edges():
            notes.append(f"merged {repeats:,} parallel or reversed link(s)")
        if not (self.links or self.used_range or self.delivery is not None):
            graph.add_edges_from(self._links_in_range(positions, reach, section))
            if reach is not None and len(place) > 1 and not graph.number_of_edges():
                warnings.append(f"no two sensors are within {section}.range. Check it, and the file's units")
        elif reach is not None and not self.used_range:
            warnings.append(f"{section}.range is not used, because the file gives its own links")
        uses = Counter(self.labels.values())
        if repeated := [label for label, count in uses.items() if count > 1]:
            notes.append(
                f"labels repeat ({listing(map(repr, repeated), 3)}); those sensors stay apart, under their ids"
            )
        extent = f"{counted(len(place), 'sensor')} and {counted(graph.number_of_edges(), 'link')}"
        if positions is not None and layout is not None:
            sides = np.ptp(layout, axis=0)
            size, unit = (1e3, "km") if sides.max() >= 1e4 else (1.0, "m")
            extent += f" over {figure(sides[0] / size, 3)} by {figure(sides[1] / size, 3)} {unit}"
        topology = Topology(as_ids(self.sensors), graph, positions, layout, numbered=self.numbered)
        if self.geographic and self.points is not None:
            topology.degrees = self.points[:, :2]
        topology.aliases = {label: place[name] for name, label in self.labels.items() if uses[label] == 1}
        topology.delivery = {(place[a], place[b]): p for (a, b), p in (self.delivery or {}).items()} or None
        topology.channels = {(place[a], place[b]): own for (a, b), own in self.channels.items()}
        topology.notes = ["; ".join([f"read as {self.form}", *notes, extent])]
        topology.warnings = warnings
        return topology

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
        positions, layout = self.points, self.points[:, :2]
        if self.geographic:
            latitude = np.radians(self.points[:, 0])
            longitude = np.radians(unbroken(self.points[:, 1]))
            positions = earth_centred(self.points)
            layout = _EARTH_RADIUS * np.column_stack([longitude * np.cos(np.nanmean(latitude)), latitude])
        return (None if np.isnan(positions).any() or (self.drawn and self.links) else positions), layout


def unbroken(longitudes: np.ndarray) -> np.ndarray:
    """The longitudes counted so that a site across 180°, or across 360°, stays in one piece."""
    for counted_so in (longitudes, longitudes % 360, (longitudes + 180) % 360 - 180):
        if np.nanmax(counted_so) - np.nanmin(counted_so) <= 180:
            return counted_so
    return longitudes


def earth_centred(points: np.ndarray) -> np.ndarray:
    """From latitude, longitude and perhaps height. Straight-line distances are then right anywhere on the globe."""
    latitude, longitude = np.radians(points[:, :2]).T
    radius = _EARTH_RADIUS + (points[:, 2] if points.shape[1] > 2 else 0)
    across = radius * np.cos(latitude)
    return np.column_stack(
        [across * np.cos(longitude), across * np.sin(longitude), radius * np.sin(latitude)]
    )


def in_order(links: list[tuple[str, str]]) -> list[str]:
    """Numbered sensors go by number, named ones as first met."""
    names = list(dict.fromkeys(name for link in links for name in link))
    return sorted(names, key=int) if all(name.isdecimal() for name in names) else names


def measured_site(measured: dict[tuple[str, str], float], least: float, mirror: bool = True) -> Site:
    """A pair is linked if delivery is above `least` both ways: a request needs its reply.

    With `mirror`, a table that gives most links one way only is taken to mean both.
    """
    delivery = {(a, b): value for (a, b), value in measured.items() if a != b}
    site, loops = Site(in_order(list(measured))), len(measured) - len(delivery)
    if mirror and sum((b, a) in delivery for a, b in delivery) <= len(delivery) / 2:
        delivery = {(b, a): value for (a, b), value in delivery.items()} | delivery
        site.notes.append("a link measured one way was taken to be the same both ways")
    senders = {a for a, _ in delivery}
    silent = [name for name in site.sensors if name not in senders]
    site.sensors = [name for name in site.sensors if name in senders]
    site.links = [(a, b) for a, b in delivery if a < b and delivery[a, b] > least < delivery.get((b, a), 0)]
    site.delivery = {ends: delivery[ends] for a, b in site.links for ends in ((a, b), (b, a))}
    weak = len({frozenset(ends) for ends in delivery if ends[1] in senders}) - len(site.links)
    for count, note in (
        (loops, "self-link(s)"),
        (len(silent), f"node(s) that never send ({listing(silent, 5)})"),
        (weak, f"pair(s) whose delivery is not above {least:g} both ways"),
    ):
        if count:
            site.notes.append(f"dropped {count:,} {note}")
    return site
