"""The built-in unit families: functions from a topology and a budget to units."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice

import networkx as nx

from netsim.detect.family import MAX_LISTED, Family, Listed, Subsets
from netsim.errors import InputError
from netsim.world.topology import Topology, Unit

_MAX_BLOSSOM_LINKS = 5_000  # beyond which the search for a largest matching takes too long
_NEIGHBOURS_WEIGHED = 64  # of each sensor of a unit of `cover`, so that a hub costs no more than another


def _listed(units: Iterable[Unit], at_least: int = 0) -> Family:
    """Return the units as a sorted family, unless they are too many. They are known to number `at_least`."""
    found = [] if at_least > MAX_LISTED else list(islice(units, MAX_LISTED + 1))
    if max(at_least, len(found)) > MAX_LISTED:
        raise InputError(
            f"detector.units: this family has more than {MAX_LISTED:,} units, the limit for a listed one. "
            "Use 'cover' or 'all', or a smaller budget."
        )
    return Listed(sorted(found))


def cliques(topology: Topology, budget: int) -> Family:
    """Return the m-sets in which every pair is linked."""
    later = [{other for other in topology.graph[k] if other > k} for k in range(topology.size)]

    def grow(unit: Unit, candidates: set[int]) -> Iterator[Unit]:
        if len(unit) == budget:
            yield unit
        elif len(unit) + len(candidates) >= budget:
            for sensor in candidates:
                yield from grow((*unit, sensor), candidates & later[sensor])

    return _listed(unit for k in range(topology.size) for unit in grow((k,), later[k]))


def connected(topology: Topology, budget: int) -> Family:
    """Return the connected m-sets, each found once by growing it from its lowest sensor."""
    graph = topology.graph

    def grow(unit: Unit, frontier: list[int], known: set[int]) -> Iterator[Unit]:
        if len(unit) == budget - 1:
            yield from (tuple(sorted((*unit, sensor))) for sensor in frontier)
            return
        for place, sensor in enumerate(frontier):
            new = [other for other in graph[sensor] if other > unit[0] and other not in known]
            yield from grow((*unit, sensor), frontier[place + 1 :] + new, known.union(new))

    def rooted(root: int) -> Iterator[Unit]:
        frontier = [other for other in graph[root] if other > root]
        if budget == 1:
            return iter([(root,)])
        return grow((root,), frontier, set(frontier))

    # A sensor with any of its neighbours is connected, which shows at once if the family is far too large.
    stars = sum(math.comb(degree, budget - 1) for _, degree in graph.degree) // budget
    return _listed((unit for root in range(topology.size) for unit in rooted(root)), stars)


def matching(topology: Topology, budget: int) -> Family:
    """Return disjoint edges: as many as possible on a small graph, and a maximal set on a large one."""
    taken: set[int] = set()
    edges = []
    for edge in topology.edges:
        if taken.isdisjoint(edge):
            taken.update(edge)
            edges.append(edge)
    if len(taken) < topology.size - 1 and len(topology.edges) <= _MAX_BLOSSOM_LINKS:
        best = nx.max_weight_matching(nx.Graph(topology.edges), maxcardinality=True)
        edges = max(edges, [tuple(sorted(edge)) for edge in best], key=len)
    return _listed(edges)


def cover(topology: Topology, budget: int) -> Family:
    """Return few m-sets that together hold every edge. Greedily, each sensor added covers the most new edges."""
    if budget < 2:
        raise InputError("detector.units: 'cover' needs a budget of 2 or more. Raise it, or use 'all'.")
    # For each sensor, the neighbours with which it shares no unit yet.
    uncovered = [set(topology.graph[k]) for k in range(topology.size)]
    # This is lazy, so it passes over the edges that are covered by the time it comes to them.
    pending = (edge for edge in topology.edges if edge[1] in uncovered[edge[0]])
    units = []
    for edge in pending:
        unit = set(edge)
        _mark_covered(unit, uncovered)
        while len(unit) < budget:
            if (neighbour := _best_neighbour(unit, uncovered)) is not None:
                unit.add(neighbour)
            elif len(unit) + 2 <= budget and (another_edge := next(pending, None)):
                unit.update(another_edge)
            else:
                unit.add(_filler(unit, topology, budget))
            _mark_covered(unit, uncovered)
        units.append(tuple(sorted(unit)))
    return _listed(units)


def _mark_covered(unit: set[int], uncovered: list[set[int]]) -> None:
    for a, b in combinations(unit, 2):
        uncovered[a].discard(b)
        uncovered[b].discard(a)


def _best_neighbour(unit: set[int], uncovered: list[set[int]]) -> int | None:
    """Return the sensor with the most uncovered edges into `unit`, or None if none has any. Ties go to the lowest."""
    candidates = {other for sensor in unit for other in islice(uncovered[sensor], _NEIGHBOURS_WEIGHED)}

    def new_edges(candidate: int) -> int:
        return sum(candidate in uncovered[sensor] for sensor in unit)

    return max(sorted(candidates), key=new_edges, default=None)


def _filler(unit: set[int], topology: Topology, budget: int) -> int:
    """Return a sensor that only fills up `unit`: a neighbour if there is one, or else the lowest."""
    neighbours = [other for sensor in sorted(unit) for other in islice(topology.graph[sensor], budget)]
    return next(sensor for sensor in [*neighbours, *range(budget)] if sensor not in unit)


FAMILIES: dict[str, Callable[[Topology, int], Family]] = {
    "all": lambda topology, budget: Subsets(topology.size, budget),
    "edges": lambda topology, budget: Listed(topology.edges),
    "blocks": lambda topology, budget: Listed(topology.blocks_of(budget)),
    "cliques": cliques,
    "connected": connected,
    "matching": matching,
    "cover": cover,
}
