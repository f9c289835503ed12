"""Generated topologies. Sensors are named 1…K."""

import math
from itertools import combinations

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.world.topology import Topology, Unit, check_size, links_within


def _named(
    graph: nx.Graph, layout: np.ndarray, positions: np.ndarray | None = None, blocks: list[Unit] | None = None
) -> Topology:
    return Topology(list(range(1, len(graph) + 1)), graph, positions, layout, blocks)


def _circle(count: int) -> np.ndarray:
    angles = math.pi / 2 - 2 * math.pi * np.arange(count) / max(count, 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def line(sensors: int, spacing: float = 1.0) -> Topology:
    """Return a line, with each sensor linked to the next. A long line is drawn folded."""
    index = np.arange(sensors)
    width = sensors if sensors <= 20 else math.ceil(math.sqrt(2 * sensors))
    row, column = np.divmod(index, width)
    layout = np.column_stack([np.where(row % 2, width - 1 - column, column), -row]).astype(float)
    return _named(nx.path_graph(sensors), layout, np.column_stack([index * spacing, np.zeros(sensors)]))


def ring(sensors: int, spacing: float = 1.0) -> Topology:
    """Return a line closed into a circle, with neighbours `spacing` metres apart."""
    if sensors < 3:
        raise InputError("topology.sensors: a ring needs at least 3 sensors. Add some, or use kind = 'line'.")
    points = _circle(sensors) * spacing / (2 * math.sin(math.pi / sensors))
    return _named(nx.cycle_graph(sensors), points, points)


def grid(rows: int, columns: int, spacing: float = 1.0) -> Topology:
    """Return a lattice numbered row by row, with each sensor linked to its four neighbours."""
    check_size("topology.rows × topology.columns", rows * columns)
    graph = nx.empty_graph(rows * columns)
    graph.add_edges_from((k, k + 1) for k in range(rows * columns) if (k + 1) % columns)
    graph.add_edges_from((k, k + columns) for k in range((rows - 1) * columns))
    row, column = np.divmod(np.arange(rows * columns), columns)
    points = np.column_stack([column, -row]) * float(spacing)
    return _named(graph, points, points)


def blocks(sensors: int, block_size: int) -> Topology:
    """Return disjoint cliques of consecutive sensors."""
    if sensors % block_size:
        whole = math.ceil(sensors / block_size) * block_size
        raise InputError(
            f"topology.block_size: {sensors} sensors do not divide into blocks of {block_size}. "
            f"Use sensors = {whole}, or another block_size."
        )
    check_size("topology.block_size", sensors, sensors * (block_size - 1) // 2)
    members = [tuple(range(start, start + block_size)) for start in range(0, sensors, block_size)]
    graph = nx.empty_graph(sensors)
    graph.add_edges_from(pair for block in members for pair in combinations(block, 2))
    row, column = np.divmod(np.arange(sensors) // block_size, math.ceil(math.sqrt(len(members))))
    layout = 3.2 * np.column_stack([column, -row]) + np.tile(_circle(block_size), (len(members), 1))
    return _named(graph, layout, blocks=members)


def star(sensors: int) -> Topology:
    """Return a star, in which sensor 1 is linked to all the others."""
    return _named(nx.star_graph(sensors - 1), np.vstack([[0.0, 0.0], _circle(sensors - 1)]))


def tree(sensors: int, branching: int = 2) -> Topology:
    """Return a tree filled level by level from sensor 1."""
    layout = np.zeros((sensors, 2))
    branching = min(branching, sensors)
    start = 0  # the first sensor of a level
    width = 1
    depth = 0
    while start < sensors:
        count = min(width, sensors - start)
        layout[start : start + count] = np.column_stack([(np.arange(count) + 0.5) / width, [-depth] * count])
        start += count
        width *= branching
        depth += 1
    layout[:, 1] *= 0.6 / depth
    return _named(nx.full_rary_tree(branching, sensors), layout)


def complete(sensors: int) -> Topology:
    """Return a topology in which every pair is linked."""
    check_size("topology.sensors", sensors, math.comb(sensors, 2))
    return _named(nx.complete_graph(sensors), _circle(sensors))


def random_geometric(
    sensors: int, rng: np.random.Generator, reach: float | None = None, side: float = 1.0
) -> Topology:
    """Return uniform points in a square, linked within `reach` metres.

    The default reach, side·√(2 log K / πK), connects the graph more often than not.
    """
    points = rng.random((sensors, 2)) * side
    reach = reach or side * math.sqrt(2 * math.log(sensors + 1) / (math.pi * sensors))
    graph = nx.empty_graph(sensors)
    graph.add_edges_from(links_within(points, reach, "topology.range"))
    return _named(graph, points, points)
