import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import assert_share, built, polling, scenario, shifted

import netsim
from netsim.network.mac.cells import DOWN, UP, cells, least_slotframe
from netsim.network.routing import routes

MICRO = 3e-6  # joules in a µC
STAR = {"kind": "star", "sensors": 11}
RADIO_ONLY = {
    "mac": "tsch",
    "routing": "hops",
    "idle_mw": 0,
    "sense_mj": 0,
    "keep_alive": 0,
    "broadcast_every": 0,
}


@pytest.mark.parametrize(("retries", "receive", "send"), [(1, 32.6, 54.5), (0, 22.6, 49.5)])
def test_the_charge_of_a_star_by_hand(retries, receive, send):
    network = polling([[2, 3], [4, 5]], 50, STAR, period=10.1, retries=retries, **RADIO_ONLY).network
    assert network["energy_per_step"] == pytest.approx((10 * 10 * 6.4 + 2 * (receive - 6.4 + send)) * MICRO)
    assert (network["complete_rate"], network["readings"]) == (1, "at a common instant")
    assert network["request_spread_max"] is network["lifetime_assumes"] is None


def test_an_idle_node_pays_for_sleep_listening_and_keep_alives():
    result = polling([[2]], 100, mac="tsch", routing="hops", period=60.6, broadcast_every=0)
    energy, seconds = result.table("sensors").set_index("sensor")["energy"], 6_060
    leaf = seconds * 0.021e-3 + (6_000 * 6.4 + 101 * 54.5) * MICRO
    assert energy["6"] == pytest.approx(leaf)
    assert energy["5"] == pytest.approx(leaf + (6_000 * 6.4 + 101 * (32.6 - 6.4)) * MICRO)


def test_traffic_stands_in_for_keep_alives():
    polled = [
        polling([[2]], 100, STAR, **RADIO_ONLY | {"period": 10.1, "keep_alive": alive}) for alive in (0, 60)
    ]
    without, kept = (result.table("sensors")["energy"] for result in polled)
    assert (kept - without)[1:3].tolist() == pytest.approx([0, 1_010 // 60 * 54.5 * MICRO])


def test_a_keep_alive_is_paid_for_at_each_try_and_by_the_parent_only_when_it_arrives():
    keys = RADIO_ONLY | {"period": 60.6, "loss": 0.4, "retries": 2}
    without, kept = (
        polling([[2]], 100, **keys | {"keep_alive": alive}).table("sensors").set_index("sensor")["energy"]
        for alive in (0, 60)
    )
    tries = 101 * (1 + 0.64 + 0.64**2)  # a try fails unless the frame and its acknowledgement both arrive
    assert (kept - without)["6"] == pytest.approx(tries * 54.5 * MICRO)
    assert (kept - without)["5"] == pytest.approx(tries * (54.5 + 0.6 * (32.6 - 6.4)) * MICRO)


def test_delivery_and_tries_under_loss_match_their_closed_forms():
    steps, loss, retries = 4_000, 0.4, 2
    network = polling([[3]], steps, loss=loss, retries=retries, period=20.2, **RADIO_ONLY).network
    hop = 1 - loss ** (retries + 1)
    assert_share(network["delivered"], steps, hop**4)
    hops, tries = sum(hop**k for k in range(4)), sum((1 - (1 - loss) ** 2) ** k for k in range(retries + 1))
    deviation = 3  # of a poll's transmissions, which lie between 3 and 12, is below this
    assert abs(network["transmissions"] / steps - hops * tries) < 4 * deviation / steps**0.5


def test_a_poll_makes_one_pass_and_the_next_on_its_link_waits_a_slotframe():
    one, two = (polling([unit], 5, period=2.02, **RADIO_ONLY).network for unit in ([6], [5, 6]))
    assert 0.09 < one["latency_max"] < 0.10  # ten cells in a row
    assert two["latency_max"] == pytest.approx(one["latency_max"] + 1.01)


def test_a_shorter_slotframe_buys_latency_with_energy():
    found = [
        polling([[5, 6]], 200, mac="tsch", routing="hops", period=10, slotframe=n).network
        for n in (17, 101, 401)
    ]
    for short, long in pairwise(found):
        assert short["latency_mean"] < long["latency_mean"]
        assert short["first_death"] < long["first_death"]


@given(st.integers(2, 60), st.integers(0, 100), st.sampled_from([1, 3, 16]))
def test_no_radio_or_channel_is_booked_twice_and_cells_follow_the_routes(sensors, seed, channels):
    topology = {"kind": "random-geometric", "sensors": sensors}
    found = routes(
        built(
            seed=seed,
            topology=topology,
            change={"groups": [[1, 2]]},
            detector={"units": "all"},
            network={"routing": "hops"},
        ).network
    )
    length = least_slotframe(found, channels)
    schedule, children = cells(found, length, channels), np.flatnonzero(found.parent >= 0)
    booked = [
        (node, slot % length)
        for child in children
        for slot in schedule.slot[:, child]
        for node in (child, found.parent[child])
    ]
    booked += [
        (-1 - offset, slot % length)
        for offset, slot in zip(schedule.offset[:, children].flat, schedule.slot[:, children].flat)
    ]
    assert len(set(booked)) == len(booked) == 6 * len(children)
    assert schedule.offset.max() < channels
    for child in children:
        down, up = schedule.slot[:, child]
        parent = found.parent[child]
        assert 0 <= down < up
        assert found.parent[parent] < 0 or schedule.slot[DOWN, parent] < down < up < schedule.slot[UP, parent]


@given(
    st.integers(0, 3), st.floats(0, 0.6), st.sampled_from([1.01, 3.0, 10.1]), st.sampled_from([11, 53, 101])
)
def test_charges_balance(retries, loss, period, slotframe):
    keys = {"retries": retries, "loss": loss, "period": period, "slotframe": slotframe}
    result = polling([[2, 3], [4, 6]], 60, **RADIO_ONLY | keys)
    totals, sensors = result.network, result.table("sensors")
    assert (
        totals["requested"] == 120 == sum(totals[fate] for fate in ("delivered", "lost", "late", "unrouted"))
    )
    assert (totals["latency_max"] or 0) < period
    send, receive = (54.5, 32.6) if retries else (49.5, 22.6)
    assert sensors["energy_sending"].sum() == pytest.approx(totals["transmissions"] * send * MICRO)
    in_vain = 10 * 60 * period / (slotframe * 0.01) * 6.4  # five links, with a listener at either end
    arrived = (sensors["energy_receiving"].sum() / MICRO - in_vain) / (receive - 6.4)
    assert arrived == pytest.approx(round(arrived), abs=1e-6)
    assert 2 * totals["delivered"] + totals["duplicates"] <= round(arrived) <= totals["transmissions"]
    assert loss or round(arrived) == totals["transmissions"]
    assert totals["energy"] == pytest.approx(sensors["energy"][1:].sum())


def test_a_battery_runs_out_from_listening_alone_and_its_parent_then_listens_less():
    cell = 6.4 * MICRO  # each step here is ten slotframes
    result = polling([[2]], 100, period=10.1, battery={"6": 305 * cell}, **RADIO_ONLY)
    assert result.network["first_death"] == pytest.approx(305 * 1.01)
    assert result.table("sensors")["energy"][4] == pytest.approx((1_000 + 300) * cell)


def test_a_slotframe_that_is_too_short_names_the_least_that_works():
    with pytest.raises(netsim.InputError, match="Use 20 or more"):
        polling([[2]], 1, STAR, slotframe=19, **RADIO_ONLY)
    assert polling([[11]], 9, STAR, slotframe=20, **RADIO_ONLY).network["complete_rate"] == 1


@pytest.mark.parametrize("period", [0.5, 1.0, 1.5, 2.9])
def test_a_period_that_is_too_short_names_values_that_work(period):
    keys = RADIO_ONLY | {"period": period}
    try:
        result = polling([[4, 5, 6]], 200, **keys)
        assert result.network["late"] > 0
        (message,) = (warning for warning in result.warnings if "too short" in warning)
    except netsim.InputError as error:
        message = str(error)
    mends = re.findall(r"(period|slotframe) = ([\d.]*\d)", message)
    assert len(mends) == 2
    for key, value in mends:
        mended = polling([[4, 5, 6]], 200, **keys | {key: float(value)})
        assert mended.network["complete_rate"] == 1
        assert not any("too short" in warning for warning in mended.warnings)


def test_the_period_that_is_offered_holds_the_retries_too():
    keys = RADIO_ONLY | {"period": 1.5, "loss": 0.1, "retries": 2}
    (message,) = (warning for warning in polling([[4, 5, 6]], 3, **keys).warnings if "too short" in warning)
    period = float(re.search(r"period = ([\d.]*\d)", message)[1])
    mended = polling([[4, 5, 6]], 3, **keys | {"period": period})
    assert not any("slotframe" in warning for warning in mended.warnings)


def write_k7(good_channels):
    rows = (
        f"2020-01-01T00:00:00.0,{a},{b},{channel},-70,{int(channel in good_channels)},100\n"
        for a, b in ((1, 2), (2, 1))
        for channel in range(11, 27)
    )
    Path("site.k7").write_text(
        '{"node_count": 2}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n' + "".join(rows)
    )


def test_a_cell_hops_through_the_standard_sequence():
    """The request's cell is in slot 0 and the reply's in slot 1, so they take neighbours in the sequence."""
    write_k7({23, 18, 25})
    trace = polling([[2]], 32, links="site.k7", period=0.17, slotframe=17, **RADIO_ONLY).table("trace")
    assert trace["step"][trace["reading_1"].notna()].tolist() == [3, 19]
    stuck = polling([[2]], 32, links="site.k7", period=0.16, slotframe=16, **RADIO_ONLY)
    assert stuck.network["delivered"] == 0
    assert any("only 1 of the 16 channels" in warning for warning in stuck.warnings)


HOPPING = {"links": "site.k7", "slotframe": 125, "period": 60} | RADIO_ONLY


@pytest.mark.parametrize(("period", "kept"), [(60, "one channel"), (5, "4 channels")])
def test_a_period_that_pins_a_poll_to_few_channels_names_one_that_does_not(period, kept):
    write_k7(set(range(11, 27)) - {16})
    stuck = polling([[2]], 32, **HOPPING | {"period": period})
    (warning,) = (note for note in stuck.warnings if f"keeps each poll on {kept}" in note)
    assert stuck.network["delivery_rate"] <= 0.75
    mended = polling([[2]], 32, **HOPPING | {"period": float(re.search(r"period = ([\d.]*\d)", warning)[1])})
    assert mended.network["delivery_rate"] == 14 / 16 and not any("keeps" in note for note in mended.warnings)


def test_a_rota_can_pin_a_poll_too():
    write_k7(set(range(11, 27)) - {16})
    stuck = polling([[2], [1]], 64, **HOPPING | {"period": 1.25})
    assert any("keeps each poll on 8 channels" in note for note in stuck.warnings)


def test_a_plan_never_recommends_a_period_that_pins():
    write_k7(set(range(11, 27)) - {11})  # which the pinned polls would never meet
    keys = scenario(topology={"sensors": 2}, network=HOPPING, **shifted(3, [[2]]))
    keys["require"] = {"false_alarm_every": "1 day", "detect_within": "1 hour"}
    vary = {
        "network.slotframe": [125],
        "network.retries": [0],
        "detector.budget": [1],
        "detector.policy": ["pooled"],
    }
    assert netsim.plan(keys, vary | {"network.period": [51.25, 60]}).best["period"] == 51.25
    with pytest.raises(netsim.InputError, match="few of the channels"):
        netsim.plan(keys, vary | {"network.period": [60]})


def test_a_period_that_no_slotframe_could_serve_gets_a_longer_one():
    network = {"mac": "tsch", "gateways": [1], "slotframe": 11, "period": 0.11}
    found = polling([[2, 3, 4, 5, 6]], 3, **network)
    assert any("Use period =" in note and "or slotframe" not in note for note in found.warnings)


def test_an_acknowledgement_takes_the_chance_of_the_way_back():
    """Every pushed reading arrives at its first try. It is sent again unless the acknowledgement does too."""
    Path("links.csv").write_text("from,to,prr\n2,1,1\n1,2,0.25\n")
    keys = RADIO_ONLY | {"links": "links.csv", "reporting": "push", "period": 5.05, "retries": 1}
    watch = shifted(0.001, [[2]], units=[[2]], policy="cyclic", threshold=1e5)
    network = netsim.run(scenario(horizon=400, topology={"sensors": 2}, network=keys, **watch)).network
    assert (network["delivered"], network["transmissions"]) == (400, 400 + network["duplicates"])
    assert_share(network["duplicates"], 400, 0.75)
