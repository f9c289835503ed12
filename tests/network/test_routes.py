"""Sharing out the load, and the time that routes take to heal."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import built, polling

from netsim.network.routing import routes

RING = {"kind": "ring", "sensors": 7}


def grid(rows, columns, **network):
    return built(topology={"kind": "grid", "rows": rows, "columns": columns}, network=network).network


def subtrees(parent):
    sizes = np.zeros(len(parent), int)
    for node in range(len(parent)):
        while node >= 0:
            sizes[node] += 1
            node = parent[node]
    return sizes


@pytest.mark.parametrize("routing", ["hops", "etx", "reliable"])
@pytest.mark.parametrize(("side", "gateway", "ways"), [(5, 1, 2), (9, 1, 2), (7, 25, 4)])
def test_the_relays_next_to_the_gateway_carry_even_shares(routing, side, gateway, ways):
    found = routes(grid(side, side, gateways=[gateway], routing=routing, loss=0.1))
    assert subtrees(found.parent)[found.hops == 1].max() <= (side * side - 1) / ways + 1


def test_under_tsch_no_tree_has_fewer_children_to_a_relay():
    config = grid(3, 4, gateways=[6], mac="tsch", period=60)
    found = routes(config)
    graph = nx.Graph(config.ends.tolist())
    relayed = np.flatnonzero(found.hops > 1)
    choices = [[up for up in graph[node] if found.hops[up] < found.hops[node]] for node in relayed]
    fewest = min(np.bincount(parents).max() for parents in product(*choices))
    assert np.bincount(found.parent[relayed]).max() == fewest == 2


def test_a_relay_with_a_larger_battery_carries_more():
    for small, large in ((2, 6), (6, 2)):
        found = routes(grid(5, 5, gateways=[1], battery={"default": 1e6, str(small): 100, str(large): 300}))
        assert subtrees(found.parent)[large - 1] >= 3 * subtrees(found.parent)[small - 1]


@given(st.integers(5, 60), st.integers(0, 100), st.sampled_from(["schedule", "tsch"]))
def test_sharing_lengthens_no_route_and_a_failure_moves_only_those_that_gain(sensors, seed, mac):
    network = {"routing": "hops", "gateways": [1, 2], "mac": mac, "period": 600, "slotframe": 301}
    config = built(
        seed=seed,
        topology={"kind": "random-geometric", "sensors": sensors},
        change={"groups": [[1, 2]]},
        detector={"units": "all"},
        network=network,
    ).network
    graph = nx.Graph(config.ends.tolist())
    graph.add_nodes_from(range(sensors))
    before, after = routes(config), routes(config, frozenset({4}))
    for found, working in ((before, graph), (after, graph.subgraph(set(graph) - {4}))):
        hops = nx.multi_source_dijkstra_path_length(working, {0, 1})
        assert found.hops.tolist() == [hops.get(node, np.inf) for node in range(sensors)]
        for node in np.flatnonzero(found.parent >= 0):
            assert working.has_edge(node, found.parent[node]) and hops[found.parent[node]] == hops[node] - 1
    for node in np.flatnonzero((before.parent != after.parent) & after.reachable):
        assert after.hops[before.parent[node]] >= after.hops[node]


@pytest.mark.parametrize("mac", ["schedule", "csma", "tsch"])
@pytest.mark.parametrize("reporting", ["poll", "push"])
@pytest.mark.parametrize("failure", [{"sensor": 2}, {"link": [1, 2]}])
def test_readings_are_lost_until_the_routes_have_healed(mac, reporting, failure):
    keys = {"mac": mac, "routing": "hops", "period": 60, "retries": 1, "reporting": reporting}
    result = polling([[3]], 20, RING, heal="3 min", failures=[failure | {"time": 10}], **keys)
    trace, events = result.table("trace"), result.table("events")
    assert trace["step"][trace["reading_1"].isna()].tolist() == [11, 12, 13]
    assert result.network["lost"] == 3
    own = events[events["source"] == "3"]
    assert list(zip(own["step"], own["state"])) == [(11, "unreachable"), (14, "working")]
    assert polling([[3]], 20, RING, failures=[failure | {"time": 10}], **keys).network["lost"] == 0
    if "sensor" in failure and mac != "csma":  # it pays nothing for what is still sent to it
        until_then = polling([[3]], 10, RING, **keys).table("sensors")["energy"][1]
        assert result.table("sensors")["energy"][1] == pytest.approx(until_then)


def test_a_failure_from_the_start_needs_no_healing_and_a_short_one_gets_none():
    keys = {"routing": "hops", "heal": 5}
    assert polling([[3]], 20, RING, failures=[{"sensor": 2}], **keys).network["lost"] == 0
    brief = polling([[3]], 20, RING, failures=[{"sensor": 2, "time": 10, "recover": 12}], **keys)
    assert (brief.network["lost"], brief.network["transmissions"]) == (2, 18 * 4 + 2)


def test_a_flat_battery_is_a_failure_too():
    result = polling([[3]], 20, RING, routing="hops", heal=4, idle_mw=1, battery={"2": 0.0105})
    assert result.network["lost"] == 4 and result.network["first_death_sensor"] == 2
