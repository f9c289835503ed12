"""Sensors that push their readings, and sensors that send only their alarms."""

import numpy as np
import pytest
from support import assert_agrees, assert_share, polling, reference, scenario

import netsim

MICRO = 3e-6  # joules in a µC
ENGINES = ["compiled", "simpy"]
GRID = {"kind": "grid", "rows": 2, "columns": 3}
RUN_LENGTHS = {
    (row["shift"], row["threshold"], row["true_mean"]): row["run_length"]
    for row in reference("cusum-run-lengths")
}


def alarming(sensors=6, threshold=9, shift=2, groups=None, **network):
    """A line whose last sensor shifts, and whose sensors watch themselves."""
    return {
        "seed": 1,
        "topology": {"kind": "line", "sensors": sensors},
        "change": {"kind": "mean", "shift": shift, "groups": groups or [[sensors]]},
        "detector": {"threshold": threshold},
        "network": {"reporting": "alarm", **network},
    }


def assert_engines_agree(keys, runs):
    quick, slow = (netsim.estimate(keys, runs=count, engine=name) for name, count in zip(ENGINES, runs))
    assert_agrees(slow.delay, quick.delay["mean"], quick.delay["se"])
    return quick, slow


def test_a_pushed_reading_takes_no_request_and_no_cell_to_listen_for_one():
    keys = {"mac": "tsch", "routing": "hops", "period": 10.1, "retries": 1, "keep_alive": 0}
    result = polling([[6]], 10, reporting="push", **keys)
    sensors = result.table("sensors")
    assert (result.network["transmissions"], result.network["complete_rate"]) == (50, 1)
    assert (sensors["spent_listening"][4:] / MICRO).tolist() == pytest.approx([100 * 6.4, 0])
    assert sensors["spent_polls"][5] == pytest.approx(10 * 54.5 * MICRO)
    assert sensors["spent_relaying"][4] == pytest.approx(10 * (54.5 + 32.6 - 6.4) * MICRO)
    assert 0.04 < result.network["latency_max"] < 0.05  # five cells in a row


@pytest.mark.parametrize("mac", ["schedule", "csma", "tsch"])
def test_a_pushed_reading_risks_each_link_once(mac):
    network = polling([[4]], 1_500, reporting="push", mac=mac, routing="hops", loss=0.2, period=2.02).network
    assert_share(network["delivered"], 1_500, 0.8**3)
    assert network["readings"] == "at a common instant"


@pytest.mark.parametrize(
    ("policy", "network"),
    [
        ("cyclic", {"mac": "tsch", "period": 3, "loss": 0.3, "retries": 2}),
        ("full", {"loss": 0.2, "burst": 3, "patience": 20}),
        ("random", {"loss": 0.2}),
    ],
)
def test_the_engines_agree_on_push(policy, network):
    network = {"reporting": "push", "gateways": [1], **network}
    keys = scenario(topology=GRID, change={"rho": 0.9}, detector={"policy": policy}, network=network)
    quick, slow = assert_engines_agree(keys, (4_000, 150))
    for key in ("delivery_rate", "latency_mean", "energy_per_step"):
        assert slow.network[key] == pytest.approx(quick.network[key], rel=0.05)
    # A calibration counts no traffic, and draws only which readings arrive.
    calibrated = netsim.estimate(keys, runs=2, overrides={"detector.arl": 300})
    quiet = {"change.kind": "none", "detector.rho": 0.9, "detector.threshold": calibrated.threshold}
    assert_agrees(
        netsim.estimate(keys, runs=4_000, overrides=quiet).run_length, 300, calibrated.calibration["se"]
    )


def test_push_takes_a_rota_by_default_and_refuses_a_policy_that_adapts():
    keys = scenario(network={"reporting": "Push"})
    assert netsim.run(keys).policy == "cyclic" and "policy" not in netsim.load(keys).to_toml()
    with pytest.raises(netsim.InputError, match=r"detector.policy: 'pooled'.*'cyclic'"):
        netsim.run(keys, overrides={"detector.policy": "pooled"})


def test_a_trained_detector_can_be_pushed_to_but_cannot_watch_itself():
    keys = {"network.reporting": "push", "detector.train": 400, "change.time": 50, "detector.budget": 3}
    result = netsim.run("slow-field", overrides=keys)
    assert (result.budget, result.network["reporting"]) == (3, "push") and result.delay
    with pytest.raises(netsim.InputError, match=r"network.reporting.*detector.train"):
        netsim.run("slow-field", overrides={"network.reporting": "alarm"})


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 5_000), ("simpy", 400)])
def test_alarms_on_ideal_links_are_separate_cusums(engine, runs):
    changed = netsim.estimate(alarming(shift=1), runs=runs, engine=engine)
    # The five quiet sensors take under 0.05% from that.
    assert_agrees(changed.delay, RUN_LENGTHS[1, 9, 1])
    quiet = alarming(4, 3) | {"change": {"kind": "none"}, "detector": {"shift": 2, "threshold": 3}}
    # So large a shift makes each run length all but geometric, and so the least of four.
    least = 1 / (1 - (1 - 1 / RUN_LENGTHS[2, 3, 0]) ** 4)
    assert_agrees(netsim.estimate(quiet, runs=runs, engine=engine).run_length, least)


def test_each_sensor_raises_its_own_alarms_and_alone_starts_anew():
    result = netsim.run(alarming(threshold=4, shift=1, groups=[[2, 5]]) | {"horizon": 300}, restart=True)
    readings = result.table("trace")[[f"reading_{k}" for k in range(1, 7)]].to_numpy()
    sums, expected = np.zeros(6), []
    for step, row in enumerate(readings, 1):
        sums = np.maximum(sums + row - 0.5, 0)
        expected += [(step, [sensor + 1]) for sensor in np.flatnonzero(sums >= 4)]
        sums[sums >= 4] = 0
    assert sorted((alarm["step"], alarm["unit"]) for alarm in result.alarms) == expected
    assert len({step for step, _ in expected}) < len(expected) == result.network["delivered"]


def test_the_false_alarm_rate_is_that_of_the_sensors_with_a_route():
    keys = alarming(8, routing="hops", failures=[{"sensor": 5}], groups=[[2]])
    keys["detector"] = {"arl": RUN_LENGTHS[2, 9, 0] / 4}
    result = netsim.estimate(keys, runs=2)
    assert abs(result.threshold - 9) < 4 * result.calibration["se"] / result.calibration["arl"]


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 3_000), ("simpy", 300)])
def test_a_lost_alarm_is_sent_again_and_a_slow_one_arrives_steps_later(engine, runs):
    lossy = netsim.estimate(alarming(4, routing="hops", loss=0.4), runs=runs, engine=engine)
    assert_agrees(lossy.delay, RUN_LENGTHS[2, 9, 2] + 1 / 0.6**3 - 1)
    assert_share(lossy.network["delivered"], lossy.network["requested"], 0.6**3)
    # It waits half a slotframe of 20 steps for its cell, and takes 2¾ slots of a tenth of a step from there.
    slow = alarming(4, 12, routing="hops", mac="tsch", slotframe=200, period=0.1)
    sooner = netsim.estimate(alarming(4, 12), runs=20_000).delay
    late = netsim.estimate(slow, runs=runs, engine=engine).delay
    assert_agrees(late, sooner["mean"] + 10 - 0.5 + 0.275, sooner["se"])


@pytest.mark.parametrize("time", [0, 30, "steady"])
def test_the_engines_agree_on_alarms_over_a_lossy_radio(time):
    keys = alarming(threshold=12, mac="tsch", routing="hops", loss=0.3, retries=1, period=0.5)
    keys["change"] = {"kind": "mean", "shift": 2, "place": "anywhere", "time": time}
    assert_engines_agree(keys, (2_000, 150))


def test_alarms_that_could_race_are_left_to_simpy_and_the_first_to_arrive_counts():
    keys = alarming(3, shift=100, groups=[[2, 3]], routing="direct", loss=0.8)
    keys["detector"]["shift"] = 100
    result = netsim.estimate(keys, runs=400)
    assert result.engine == "simpy"
    assert_agrees(result.delay, 1 / (1 - 0.8**2))


def test_a_dead_sensor_raises_no_alarm():
    keys = alarming(failures=[{"sensor": 6, "time": 1, "recover": 50}], shift=1) | {"horizon": 50}
    assert netsim.run(keys).network["requested"] == 0


def test_a_sensor_that_watches_itself_pays_for_every_reading_and_its_heartbeats():
    keys = alarming(3, mac="tsch", routing="hops", retries=1, period=2, heartbeat="2 min", broadcast_every=0)
    network = netsim.estimate(keys, runs=2).network
    send, receive = 54.5 * MICRO, (32.6 - 6.4) * MICRO
    watts = {
        "listening": 6.4 * MICRO / 1.01,
        "upkeep": receive / 120,  # its own link has a heartbeat a minute, and the leaf's half as many
        "polls": send / 120,
        "relaying": (send + receive) / 120,
        "sensing": 0.02e-3 / 2,
        "sleep": 7 * MICRO,
        "self_discharge": 0,
    }
    total = sum(watts.values())
    assert (network["first_death_sensor"], network["first_death"]) == (2, pytest.approx(18_720 / total))
    assert network["first_death_parts"] == pytest.approx({part: own / total for part, own in watts.items()})


def test_a_sensor_that_watches_itself_spends_nothing_while_it_has_failed():
    lasting, failing = (
        netsim.estimate(alarming(2, routing="hops", **keys), runs=2).network
        for keys in ({}, {"sensor_failure": 0.01, "sensor_recovery": 0.03})
    )
    assert_agrees(
        {"mean": failing["first_death"], "se": failing["first_death_se"]}, lasting["first_death"] / 0.75
    )


def test_heartbeats_that_a_link_cannot_carry_are_refused():
    with pytest.raises(netsim.InputError, match=r"network.heartbeat: .* Give 10 or more"):
        netsim.run(alarming(mac="tsch", routing="hops", heartbeat=5))


@pytest.mark.parametrize("kind", ["correlation", "decouple"])
def test_it_says_that_it_cannot_see_a_change_of_dependence(kind):
    change = {"kind": kind, "place": "edge"} | ({"rho": 0.5} if kind == "correlation" else {})
    keys = scenario(baseline={"decay_length": 5}, change=change, network={"reporting": "alarm"})
    result = netsim.estimate(keys, runs=20)
    assert result.blind == 1 and any("blind" in note and "dependence" in note for note in result.warnings)
    assert all("dependence" in reason for reason in result.table("coverage")["reason"])
    assert any("no use for detector.units" in note for note in result.warnings)
