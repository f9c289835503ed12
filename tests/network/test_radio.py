import numpy as np
import pytest
from support import assert_share, built

from netsim.network.channel import BurstyChannel
from netsim.network.radio import frame_success
from netsim.network.routing import routes


def test_frame_success():
    assert frame_success(np.array([-2, -1, 0]), 160) == pytest.approx([0.4344, 0.8320, 0.9745], abs=1e-4)


def test_delivery_follows_the_path_loss():
    distance = 10 ** ((101 - 55) / 24)  # −101 dBm, which is 1 dB below the noise
    radio = {"loss": "radio", "shadowing_db": 0, "sensitivity_dbm": -103}
    plan = built(topology={"spacing": distance}, network=radio).network
    assert plan.ends.tolist() == [[k, k + 1] for k in range(5)]
    assert plan.delivery == pytest.approx(0.8320, abs=1e-4)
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
    plan = built(topology={"sensors": 3}, change={"groups": [[2, 3]]}, network=network).network
    assert routes(plan).hops.tolist() == [0, 1, hops]


def test_each_sensor_uses_its_nearest_gateway():
    assert routes(built(network={"gateways": [1, 6]}).network).hops.tolist() == [0, 1, 2, 2, 1, 0]
