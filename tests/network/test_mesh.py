import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import NEVER, assert_agrees, assert_share, polling, scenario, shifted

import netsim

FRAME, ACK = 160 / 250_000, 88 / 250_000


def test_direct_loss_stretches_the_delay_by_four_transmissions():
    ideal = netsim.analyze(scenario()).delay
    lossy = netsim.estimate(
        scenario(network={"routing": "direct", "loss": 0.1, "patience": 1000}), runs=1500, workers=1
    )
    assert_agrees(lossy.delay, ideal / 0.9**4)
    assert lossy.engine == "compiled"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("detector", [{}, {"arl": 500}, {"policy": "pooled", "budget": 3}])
def test_a_lossless_network_gives_the_ideal_run(seed, detector):
    ideal = netsim.run(scenario(seed=seed, detector=detector))
    meshed = netsim.run(scenario(seed=seed, detector=detector, network={"routing": "hops", "retries": 1}))
    assert meshed.table("trace").equals(ideal.table("trace"))


def test_delivery_over_hops_with_retries_matches_its_closed_form():
    network = polling([[4]], 4_000, routing="hops", loss=0.4, retries=2).network
    assert_share(network["delivered"], 4_000, (1 - 0.4**3) ** 6)


def test_latency_and_energy_by_hand():
    result = polling([[3]], 10, routing="hops", retries=1, period=2.0)
    assert result.network["latency_max"] == pytest.approx(4 * (FRAME + ACK))
    busy = 2 * (FRAME + ACK)  # the relay sends two frames and two acknowledgements, and receives as many
    relay = 10 * (busy * (57.42 + 62) + (2 - 2 * busy) * 1.4) / 1e3
    energy = result.table("sensors").set_index("sensor")["energy"]
    assert (energy["2"], energy["6"]) == pytest.approx((relay, 20 * 1.4e-3))
    assert result.network["first_death"] == pytest.approx(18_720 / (relay / 20))
    assert result.network["first_death_basis"] == "projected"


def test_a_radio_takes_one_frame_at_a_time_and_late_replies_are_dropped():
    assert polling([[2, 3, 4]], 5, routing="direct").network["latency_max"] == pytest.approx(6 * FRAME)
    tight = polling([[2, 3, 4]], 5, routing="direct", period=5.5 * FRAME)
    assert (tight.network["delivered"], tight.network["late"]) == (10, 5)
    ample = polling([[2, 3, 4]], 5, routing="direct").table("trace")
    assert tight.table("trace")["reading_3"].isna().all()
    assert tight.table("trace")["reading_1"].equals(ample["reading_1"])  # nothing slipped into a later step


@given(
    st.fixed_dictionaries(
        {
            "routing": st.sampled_from(["hops", "etx"]),
            "mac": st.sampled_from(["schedule", "csma"]),
            "loss": st.floats(0, 0.6),
            "period": st.sampled_from([0.004, 0.02, 1.0]),
            "link_failure": st.sampled_from([0, 0.05]),
            "link_recovery": st.just(0.3),
        },
        optional={"burst": st.floats(1, 5)},
    )
)
def test_packets_and_energy_balance(network):
    result = polling([[2, 3], [4, 6]], 60, **network)
    totals, sensors, trace = result.network, result.table("sensors"), result.table("trace")
    assert (
        totals["requested"]
        == 2 * result.steps
        == sum(totals[fate] for fate in ("delivered", "lost", "late", "unrouted"))
    )
    assert (
        totals["delivered"] == sensors["delivered"].sum() == trace.filter(like="reading").notna().sum().sum()
    )
    sending, receiving = sensors["energy_sending"] / 57.42e-3, sensors["energy_receiving"] / 62e-3
    assert sending.sum() == pytest.approx(totals["transmissions"] * FRAME)
    if network["mac"] == "schedule":
        assert receiving.sum() == pytest.approx(sending.sum())
    resting = 1.4e-3 if network["mac"] == "schedule" else 62e-3
    seconds = sending + receiving + sensors["energy_idling"] / resting
    assert seconds.to_numpy() == pytest.approx(result.steps * network["period"])
    assert totals["energy"] == pytest.approx(sensors["energy"][1:].sum())


def test_a_battery_runs_out_when_it_should_and_cuts_off_what_it_relayed():
    result = polling([[2], [6]], 100, routing="hops", battery={"4": 0.07}, send_mw=1.4, receive_mw=1.4)
    assert (result.network["first_death"], result.network["first_death_basis"]) == (
        pytest.approx(50),
        "simulated",
    )
    assert (result.network["down"], result.network["unreachable"]) == ([4], [5, 6])
    assert result.network["observable_units"] == 0.5
    assert result.table("sensors")["energy"][3] == pytest.approx(0.07)


def test_routes_heal_and_a_sensor_recovers():
    failures = [{"sensor": 2, "time": 10, "recover": 20}, {"link": [1, 6], "time": 15, "recover": 17}]
    keys = scenario(
        topology={"kind": "ring", "sensors": 6}, horizon=30, **shifted(0.001, units=[[3]], **NEVER)
    )
    trace = netsim.run(keys | {"network": {"routing": "hops", "failures": failures}}).table("trace")
    assert trace["step"][trace["reading_1"].isna()].tolist() == [16, 17]


def test_random_failures_leave_a_sensor_up_for_its_share_of_the_time():
    keys = scenario(
        horizon=60,
        network={"sensor_failure": 0.2, "sensor_recovery": 0.3},
        **shifted(0.001, units=[[3]], **NEVER),
    )
    ups = [netsim.run(keys, seed=seed).table("trace")["reading_1"].notna()[9::10] for seed in range(80)]
    assert_share(np.sum(ups), np.size(ups), 0.6)


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        ({"routing": "hops", "failures": [{"sensor": 1, "time": 3}]}, "no gateway is working"),
        ({"routing": "hops", "failures": [{"sensor": 2}]}, "cut off"),
        ({"loss": 1.0}, "cut off"),
        ({"period": 1e-4}, "within the period"),
        ({"period": 3.5 * FRAME}, "no unit's readings arrived"),
    ],
)
def test_a_network_that_can_bring_nothing_ends_the_run(network, reason, cli):
    keys = scenario(network=network, detector={"gamma": 1e9})
    result = netsim.run(keys, out="out")
    assert (result.alarm_time, result.censored) == (None, True)
    assert reason in result.verdict
    assert [cli(command, "out").code for command in ("plot", "report")] == [0, 0]
    estimate = netsim.estimate(keys, runs=2)
    assert (estimate.censored, estimate.delay["mean"]) == (2, None)


def test_a_dead_gateway_gives_a_result_even_where_an_arl_was_asked_for():
    result = netsim.run(
        scenario(detector={"arl": 500}, network={"routing": "hops", "failures": [{"sensor": 1}]})
    )
    assert (result.ended, result.threshold_basis) == ("no gateway is working", "guarantee")


def test_the_guarantee_holds_under_loss_and_dead_sensors():
    network = {"loss": 0.3, "failures": [{"sensor": 4}]}
    keys = scenario(
        topology={"sensors": 10}, change={"kind": "none"}, detector={"rho": 0.7, "gamma": 8}, network=network
    )
    length = netsim.estimate(keys, runs=150, workers=1).run_length
    assert length["mean"] - 4 * length["se"] >= 8


def test_a_sensor_that_dies_with_positive_evidence_stalls_nothing():
    keys = scenario(
        change={"kind": "mean", "shift": 3, "groups": [[1], [6]]}, detector={"units": "all", "threshold": 25}
    )
    result = netsim.run(keys | {"network": {"failures": [{"sensor": 1, "time": 2}]}})
    trace = result.table("trace")
    assert trace["statistic"][1] > 0
    assert trace["sensor_1"][:6].tolist() == ["1"] * 5 + ["2"]
    assert (result.alarm_unit, result.located) == ([6], True)


def test_nodes_that_are_only_in_the_links_file_relay(tmp_path):
    (tmp_path / "radio.txt").write_text("".join(f"mast {k}\n" for k in range(1, 7)) + "hut mast\n")
    result = polling([[6]], 4, links="radio.txt", gateways=["hut"])
    assert (result.sensors, result.network["transmissions"]) == (6, 16)


def test_complete_steps_and_the_spread_of_requests_are_reported(cli):
    result = polling([[2, 4]], 300, routing="hops", loss=0.1)
    complete = result.table("trace").filter(like="reading").notna().all(axis=1)
    assert result.network["complete_rate"] == pytest.approx(complete.mean())
    direct = polling([[2, 3, 4]], 5, routing="direct").network
    assert (direct["request_spread_mean"], direct["request_spread_max"]) == pytest.approx((2 * FRAME,) * 2)
    printed = cli("run", "relay-dies", "--no-plots").out
    assert "treated as simultaneous" in printed
    assert printed.count("assuming free wake-ups") == 2
