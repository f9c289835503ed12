"""A named set of sensors and their links.

Inside netsim a sensor is its position 0…K−1 in `Topology.names`. Ids appear only at the edges.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
import numpy as np

from netsim.errors import InputError, listing, suggest

SensorId = int | str
Unit = tuple[int, ...]

MAX_SENSORS = 200_000
MAX_LINKS = 2_000_000


def check_size(key: str, sensors: int, links: int = 0) -> None:
    """Refuse a topology past the limits, before anything that large is built."""
    if sensors > MAX_SENSORS:
        raise InputError(f"{key}: {sensors:,} sensors is past the limit of {MAX_SENSORS:,}. Use fewer.")
    if links > MAX_LINKS:
        raise InputError(f"{key}: {links:,} links is past the limit of {MAX_LINKS:,}. Use a sparser graph.")


def plain_name(name: str) -> str:
    """Return a name in its plain form. Names that differ only in Unicode form, spaces or marks of no width are one."""
    if name.isascii():
        return name
    visible = re.sub("[\u200b\u2060\ufeff\u00ad]", "", name)
    spaced = re.sub(r"\s", " ", visible)
    return unicodedata.normalize("NFC", spaced).strip()


def as_ids(labels: Iterable[object]) -> list[SensorId]:
    """Return labels as ids: integers if every one is written as a plain integer, and otherwise text."""
    texts = [str(label) for label in labels]
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) for text in texts):
        return [int(text) for text in texts]
    return list(texts)


def links_within(positions: np.ndarray, reach: float, key: str) -> list[tuple[int, int]]:
    """Return the pairs of points at most `reach` apart, in lexicographic order."""
    from scipy.spatial import KDTree

    tree = KDTree(positions)
    reach *= 1 + 1e-12  # a pair exactly at the range is linked, whatever the rounding
    check_size(key, len(positions), (int(tree.count_neighbors(tree, reach)) - len(positions)) // 2)
    return sorted(tree.query_pairs(reach))


@dataclass(eq=False)
class Topology:
    """Sensors and links. `graph` has the nodes 0…K−1."""

    names: list[SensorId]
    graph: nx.Graph
    positions: np.ndarray | None = None  # metres, where the sensors have real places
    layout: np.ndarray | None = None  # where to draw them; NaN leaves it to the picture
    blocks: list[Unit] | None = None
    delivery: dict[tuple[int, int], float] | None = None  # measured, per direction
    aliases: dict[str, int] = field(default_factory=dict)  # labels that also name a sensor
    notes: list[str] = field(default_factory=list)  # how the file was read
    channels: dict[tuple[int, int], dict[int, float]] = field(default_factory=dict)  # `delivery` by channel
    warnings: list[str] = field(default_factory=list)  # what reading it lost or guessed
    numbered: bool = False  # whether the file had no names for its sensors
    degrees: np.ndarray | None = None  # latitude and longitude, where the file gave those

    @property
    def size(self) -> int:
        """Return the number of sensors."""
        return len(self.names)

    @cached_property
    def edges(self) -> list[Unit]:
        """Return the links in lexicographic order."""
        return sorted((a, b) if a < b else (b, a) for a, b in self.graph.edges)

    @cached_property
    def position_of(self) -> dict[str, int]:
        """Return each sensor's position, by its id as text and by any alias."""
        return self.aliases | {str(name): index for index, name in enumerate(self.names)}

    def index(self, name: object, key: str) -> int:
        """Return the position of the sensor called `name`; `7` and `"7"` are the same sensor."""
        if (text := plain_name(str(name))) not in self.position_of:
            named = isinstance(self.names[0], str)
            hint = suggest(name, self.names) if named else f"Use one of {listing(self.names)}."
            raise InputError(f"{key}: there is no sensor '{name}'. {hint}")
        return self.position_of[text]

    def indices(self, names: Sequence[object], key: str) -> Unit:
        """Return the positions of several different sensors, in the order given."""
        found = tuple(self.index(name, key) for name in names)
        if len(set(found)) < len(found):
            raise InputError(f"{key}: {list(names)} names a sensor twice. List each once.")
        return found

    def ids(self, sensors: Iterable[int]) -> list[SensorId]:
        """Return the ids of the sensors at these positions."""
        return [self.names[sensor] for sensor in sensors]

    def blocks_of(self, size: int) -> list[Unit]:
        """Return the topology's own blocks, else runs of `size` consecutive sensors (the last may overlap)."""
        if self.blocks is not None:
            return self.blocks
        starts = [min(start, self.size - size) for start in range(0, self.size, size)]
        return [tuple(range(start, start + size)) for start in starts]
