import re
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
from support import DATA, assert_share, built, needs_data, scenario

import netsim
from netsim.network.channel import BurstyChannel
from netsim.network.radio import frame_success
from netsim.network.routing import routes


def test_frame_success():
    assert frame_success(np.array([-2, -1, 0]), 160) == pytest.approx([0.4344, 0.8320, 0.9745], abs=1e-4)


def test_delivery_follows_the_path_loss():
    distance = 10 ** ((101 - 55) / 24)  # −101 dBm, which is 1 dB below the noise
    radio = {"loss": "radio", "shadowing_db": 0, "sensitivity_dbm": -103}
    config = built(topology={"spacing": distance}, network=radio).network
    assert config.ends.tolist() == [[k, k + 1] for k in range(5)]
    assert config.delivery[:2] == pytest.approx(0.8320, abs=1e-4)
    assert config.delivery[2] == pytest.approx(0.8320 ** (11 / 20), abs=1e-4)
    assert not len(
        built(topology={"spacing": distance}, network=radio | {"sensitivity_dbm": -95}).network.ends
    )


def test_bursts_have_the_stated_loss_and_length():
    channel, states = BurstyChannel(np.random.default_rng(0), burst=5), []
    for channel.step in range(100_000):
        states.append(channel.arrives(0, 0.8))
    now, following = np.array(states[:-1]), np.array(states[1:])
    assert_share(following[~now].sum(), (~now).sum(), 1 / 5)
    assert_share((~following[now]).sum(), now.sum(), 0.2 / 0.8 / 5)


def test_a_link_used_now_and_then_keeps_its_memory():
    channel, states = BurstyChannel(np.random.default_rng(0), burst=5), []
    for channel.step in range(0, 150_000, 3):
        states.append(channel.arrives(0, 0.8))
    now, following = np.array(states[:-1]), np.array(states[1:])
    three_steps = np.linalg.matrix_power([[0.95, 0.05], [0.2, 0.8]], 3)
    assert_share(following[~now].sum(), (~now).sum(), three_steps[1, 0])


@pytest.mark.parametrize(("routing", "hops"), [("hops", 1), ("etx", 2)])
def test_etx_goes_round_a_poor_link(routing, hops, tmp_path):
    (tmp_path / "links.csv").write_text("from,to,prr\n1,2,0.95\n2,3,0.95\n1,3,0.2\n")
    network = {"links": "links.csv", "routing": routing}
    config = built(topology={"sensors": 3}, change={"groups": [[2, 3]]}, network=network).network
    assert routes(config).hops.tolist() == [0, 1, hops]


def test_each_sensor_uses_its_nearest_gateway():
    assert routes(built(network={"gateways": [1, 6]}).network).hops.tolist() == [0, 1, 2, 2, 1, 0]


@pytest.mark.parametrize(("dbm", "delivery"), [(-96, 0.1494), (-95, 0.2340), (-92.5, 0.66125), (-70, 1)])
def test_empirical_loss_follows_the_measured_curve(dbm, delivery):
    topology = {"spacing": 10 ** ((-dbm - 55) / 24)}
    config = built(topology=topology, network={"loss": "empirical", "shadowing_db": 0}).network
    assert config.delivery[:, config.arc_ends.tolist().index([0, 1])] == pytest.approx(delivery)


def test_the_radio_model_says_where_measured_links_do_worse():
    notes = built(topology={"spacing": 46}, network={"loss": "radio", "shadowing_db": 0}).cautions
    assert ["'empirical'" in note and "25%" in note for note in notes] == [True]


@pytest.mark.parametrize("retries", [0, 3])
def test_reliable_routes_are_the_best_of_all_paths(retries, tmp_path):
    graph, rng = nx.complete_graph(range(1, 7), nx.DiGraph), np.random.default_rng(retries)
    delivery = dict(zip(graph.edges, rng.uniform(0.05, 0.9, 30).round(3)))
    (tmp_path / "links.csv").write_text(
        "from,to,prr\n" + "".join(f"{a},{b},{p}\n" for (a, b), p in delivery.items())
    )

    def chance(path):
        return np.prod(
            [1 - (1 - delivery[arc]) ** (retries + 1) for a, b in pairwise(path) for arc in ((a, b), (b, a))]
        )

    best = [max(map(chance, nx.all_simple_paths(graph, 1, sensor))) for sensor in range(2, 7)]
    config = built(network={"links": "links.csv", "routing": "reliable", "retries": retries}).network
    assert routes(config).chance[1:] == pytest.approx(best)


@needs_data
def test_on_the_intel_labs_links_reliable_routes_deliver_half_as_much_again():
    topology = {"kind": "file", "path": str(DATA / "topologies" / "mote_locs.txt"), "range": 6}
    network = {"links": str(DATA / "topologies" / "conn_scaled_1.00.txt"), "retries": 3}
    (note,) = (note for note in built(topology=topology, network=network).cautions if "reliable" in note)
    assert re.findall(r"\d+%", note) == ["50%", "74%"]


def test_links_that_can_hardly_deliver_are_named_and_count_as_unobservable():
    """At −104 dBm a link is above this sensitivity, and 4 dB below the noise."""
    keys = scenario(
        topology={"spacing": 110},
        change={"place": "edge"},
        network={"loss": "radio", "shadowing_db": 0, "sensitivity_dbm": -110},
    )
    result = netsim.estimate(keys, runs=1)
    assert (result.blind, result.network["observable_units"], result.censored) == (1, 0, 1)
    assert any(
        re.search("hardly deliver.*2, 3, 4, 5, 6.*noise floor", warning) for warning in result.warnings
    )
