"""The built-in unit families: functions from a topology and a budget to units."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice

import networkx as nx

from netsim.detect.family import MAX_LISTED, Family, Listed, Subsets
from netsim.errors import InputError
from netsim.world.topology import Topology, Unit

_MAX_BLOSSOM_LINKS = 5_000


def _listed(units: Iterable[Unit], at_least: int = 0) -> Family:
    found = [] if at_least > MAX_LISTED else list(islice(units, MAX_LISTED + 1))
    if max(at_least, len(found)) > MAX_LISTED:
        raise InputError(
            f"detector.units: this family has more than {MAX_LISTED:,} units, the limit for a listed one. "
            "Use 'cover' or 'all', or a smaller budget."
        )
    return Listed(sorted(found))


def cliques(topology: Topology, budget: int) -> Family:
    """The m-sets in which every pair is linked."""
    later = [{other for other in topology.graph[k] if other > k} for k in range(topology.size)]

    def grow(unit: Unit, candidates: set[int]) -> Iterator[Unit]:
        if len(unit) == budget:
            yield unit
        elif len(unit) + len(candidates) >= budget:
            for sensor in candidates:
                yield from grow((*unit, sensor), candidates & later[sensor])

    return _listed(unit for k in range(topology.size) for unit in grow((k,), later[k]))


def connected(topology: Topology, budget: int) -> Family:
    """The connected m-sets, each found once by growing it from its lowest sensor."""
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
        return iter([(root,)]) if budget == 1 else grow((root,), frontier, set(frontier))

    stars = sum(math.comb(degree, budget - 1) for _, degree in graph.degree) // budget
    return _listed((unit for root in range(topology.size) for unit in rooted(root)), stars)


def matching(topology: Topology, budget: int) -> Family:
    """Disjoint edges: as many as possible on a small graph, a maximal set on a large one."""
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
    """Few m-sets that hold every edge: greedily, each sensor added covers the most uncovered edges."""
    if budget < 2:
        raise InputError("detector.units: 'cover' needs a budget of 2 or more. Raise it, or use 'all'.")
    graph, edges = topology.graph, topology.edges
    uncovered = [set(graph[k]) for k in range(topology.size)]
    pending = (edge for edge in edges if edge[1] in uncovered[edge[0]])
    units = []
    for edge in pending:
        unit = set(edge)
        while True:
            for a, b in combinations(unit, 2):
                uncovered[a].discard(b)
                uncovered[b].discard(a)
            if len(unit) == budget:
                break
            gains = Counter(other for sensor in unit for other in islice(uncovered[sensor], 64))
            if gains:
                unit.add(min(gains, key=lambda sensor: (-sum(sensor in uncovered[k] for k in unit), sensor)))
            elif len(unit) + 2 <= budget and (another := next(pending, None)):
                unit.update(another)
            else:
                spare = [other for sensor in sorted(unit) for other in islice(graph[sensor], budget)]
                unit.add(next(k for k in [*spare, *range(budget)] if k not in unit))
        units.append(tuple(sorted(unit)))
    return _listed(units)


FAMILIES: dict[str, Callable[[Topology, int], Family]] = {
    "all": lambda topology, budget: Subsets(topology.size, budget),
    "edges": lambda topology, budget: Listed(topology.edges),
    "blocks": lambda topology, budget: Listed(topology.blocks_of(budget)),
    "cliques": cliques,
    "connected": connected,
    "matching": matching,
    "cover": cover,
}


def cores_within(family: Family, size: int) -> Family:
    """The pairs (or single sensors) that lie inside some unit, in the order first met."""
    if isinstance(family, Subsets):
        return Subsets(family.sensors, size, family.keys)
    return Listed(list(dict.fromkeys(core for unit in family for core in combinations(sorted(unit), size))))
