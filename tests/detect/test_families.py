import math
from itertools import combinations, islice

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import built

from netsim.detect.families import FAMILIES
from netsim.detect.family import Subsets
from netsim.world.topology import Topology

graphs = st.builds(nx.gnp_random_graph, st.integers(4, 9), st.floats(0.15, 0.9), st.integers(0, 999))


def family(name, graph, budget):
    return list(FAMILIES[name](Topology(list(graph), graph), budget))


@given(graphs, st.integers(2, 4))
def test_cliques_and_connected_sets_match_a_search_of_all_subsets(graph, budget):
    subsets = [(unit, graph.subgraph(unit)) for unit in combinations(graph, budget)]
    assert family("connected", graph, budget) == [unit for unit, part in subsets if nx.is_connected(part)]
    assert family("cliques", graph, budget) == [unit for unit, part in subsets if nx.density(part) == 1]


@given(graphs, st.integers(2, 4))
def test_a_cover_holds_every_edge(graph, budget):
    units = family("cover", graph, budget)
    assert all(len(set(unit)) == budget for unit in units)
    assert all(any({a, b} <= set(unit) for unit in units) for a, b in graph.edges)
    assert len(units) <= graph.number_of_edges()


def test_a_cover_of_a_line_is_the_smallest():
    assert len(family("cover", nx.path_graph(13), 4)) == 4


@given(graphs)
def test_a_matching_is_a_largest_one(graph):
    units = family("matching", graph, 2)
    assert nx.is_matching(graph, set(units))
    assert len(units) == len(nx.max_weight_matching(graph, maxcardinality=True))


@given(st.integers(4, 9), st.integers(1, 4), st.integers(0, 99))
def test_subsets_are_indexed_and_shuffled_without_being_listed(sensors, size, seed):
    natural, listed = Subsets(sensors, size), list(combinations(range(sensors), size))
    assert [natural[k] for k in range(natural.count)] == listed
    shuffled = natural.shuffled(np.random.default_rng(seed))
    assert sorted(shuffled) == listed
    assert sorted(shuffled.containing((1,))) == [(k, unit) for k, unit in enumerate(shuffled) if 1 in unit]


def test_all_triples_of_a_thousand():
    units = built(topology={"sensors": 1000}, detector={"units": "all", "budget": 3}).setting.units
    assert units.count == math.comb(1000, 3)
    assert list(islice(units, 2)) == [(0, 1, 2), (0, 1, 3)]


def test_orders():
    def order(value, seed=1):
        return list(built(detector={"order": value}, seed=seed).setting.units)

    assert order([[4, 3], [1, 2]]) == [(2, 3), (0, 1), (1, 2), (3, 4), (4, 5)]
    assert sorted(order("shuffle")) == order("natural")
    assert len({tuple(order("shuffle", seed)) for seed in range(5)}) > 1
    assert list(built(detector={"units": [[6, 5], ["1", 3]]}).setting.units) == [(5, 4), (0, 2)]
