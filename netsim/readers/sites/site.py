"""A site as read from a file, and its tidying into a topology. Whatever is merged or dropped is noted."""

from collections import Counter
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from netsim.errors import InputError, listing
from netsim.world.topology import Topology, as_ids, check_size, links_within

_EARTH_RADIUS = 6_371_008.8  # metres, mean


@dataclass
class Site:
    sensors: list[str]
    links: list[tuple[str, str]] = field(default_factory=list)
    points: np.ndarray | None = None  # x, y[, z], or latitude, longitude[, height]; NaN where unknown
    geographic: bool = False
    delivery: dict[tuple[str, str], float] | None = None
    labels: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def topology(self, reach: float | None, section: str) -> Topology:
        if not self.sensors:
            raise InputError("the file names no sensors. Check that it was saved whole.")
        check_size("the file", len(self.sensors), len(self.links) // 2)
        place = {name: index for index, name in enumerate(self.sensors)}
        positions, layout = self._places()
        graph = nx.empty_graph(len(place))
        loops = sum(a == b for a, b in self.links)
        graph.add_edges_from((place[a], place[b]) for a, b in self.links if a != b)
        notes = list(self.notes)
        if loops:
            notes.append(f"dropped {loops:,} self-loop(s)")
        if repeats := len(self.links) - loops - graph.number_of_edges():
            notes.append(f"merged {repeats:,} parallel or reversed link(s)")
        if not self.links and positions is not None:
            if reach is None:
                raise InputError(f"the file gives positions but no links. Add {section}.range, in metres.")
            graph.add_edges_from(links_within(positions, reach, f"{section}.range"))
        elif reach is not None:
            notes.append(f"{section}.range is not used, because the file gives its own links")
        uses = Counter(self.labels.values())
        if repeated := [label for label, count in uses.items() if count > 1]:
            notes.append(
                f"labels repeat ({listing(map(repr, repeated), 3)}); those sensors stay apart, under their ids"
            )
        aliases = {label: place[name] for name, label in self.labels.items() if uses[label] == 1}
        delivery = {(place[a], place[b]): p for (a, b), p in (self.delivery or {}).items()}
        return Topology(
            as_ids(self.sensors), graph, positions, layout, None, delivery or None, aliases, notes
        )

    def _places(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Positions in metres if every sensor has one, and a flat layout for drawing."""
        if self.points is None or np.isnan(self.points).all():
            return None, None
        positions, layout = self.points, self.points[:, :2]
        if self.geographic:
            # Earth-centred coordinates: straight-line distances are right anywhere on the globe.
            latitude, longitude = np.radians(self.points[:, :2]).T
            radius = _EARTH_RADIUS + (self.points[:, 2] if self.points.shape[1] > 2 else 0)
            across = radius * np.cos(latitude)
            positions = np.column_stack(
                [across * np.cos(longitude), across * np.sin(longitude), radius * np.sin(latitude)]
            )
            layout = _EARTH_RADIUS * np.column_stack([longitude * np.cos(np.nanmean(latitude)), latitude])
        return (None if np.isnan(positions).any() else positions), layout
