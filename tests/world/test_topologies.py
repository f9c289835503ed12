import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from support import built

TWO = {"groups": [[1, 2]]}


@pytest.mark.parametrize(
    ("topology", "expected"),
    [
        ({"kind": "line", "sensors": 7}, nx.path_graph(7)),
        ({"kind": "ring", "sensors": 7}, nx.cycle_graph(7)),
        ({"kind": "grid", "rows": 3, "columns": 4}, nx.grid_2d_graph(3, 4)),
        ({"kind": "blocks", "sensors": 9, "block_size": 3}, nx.caveman_graph(3, 3)),
        ({"kind": "star", "sensors": 7}, nx.star_graph(6)),
        ({"kind": "tree", "sensors": 7}, nx.balanced_tree(2, 2)),
        ({"kind": "complete", "sensors": 5}, nx.complete_graph(5)),
    ],
)
def test_generated_shapes(topology, expected):
    found = built(topology=topology, change=TWO).world.topology
    assert nx.is_isomorphic(found.graph, expected)
    assert found.names == list(range(1, len(expected) + 1))


def test_random_geometric_links_exactly_the_near_pairs_and_follows_the_seed():
    keys = {"kind": "random-geometric", "sensors": 40, "range": 0.3}
    first, other = (built(topology=keys, seed=seed).world.topology for seed in (1, 2))
    assert len(first.edges) == (pdist(first.positions) <= 0.3).sum()
    assert not np.allclose(first.positions, other.positions)
    assert np.array_equal(
        first.positions, built(topology=keys, detector={"gamma": 7}).world.topology.positions
    )


@pytest.mark.parametrize(
    ("change", "groups"),
    [
        ({"place": "edge"}, {(k, k + 1) for k in range(5)}),
        ({"place": "block", "size": 3}, {(0, 1, 2), (3, 4, 5)}),
        ({"place": "neighborhood"}, {(0, 1), (4, 5), *((k, k + 1, k + 2) for k in range(4))}),
        ({"place": "anywhere", "size": 2}, {(a, b) for b in range(6) for a in range(b)}),
    ],
)
def test_random_placements_reach_every_group_and_no_other(change, groups):
    placement, rng = built(change=change).world.placement, np.random.default_rng(0)
    assert {placement.draw(rng).groups[0] for _ in range(300)} == groups
    assert {one.groups[0] for one in placement.survey(100, rng)} == groups
