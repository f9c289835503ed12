"""Where the energy goes, on each board, against closed forms and the 6TiSCH simulator."""

import csv

import pytest
from support import NEVER, ROOT, polling, scenario, shifted

import netsim

MICRO = 3e-6  # joules in a µC
YEAR = 365.25 * 86_400
PARTS = ["listening", "upkeep", "polls", "relaying", "sensing", "sleep", "self_discharge"]
LINE = {"kind": "line", "sensors": 4}
TSCH = {"mac": "tsch", "routing": "hops", "period": 10.1, "retries": 1, "keep_alive": 0}
with (ROOT / "tests" / "reference" / "tsch-upkeep.csv").open() as file:
    UPKEEP = list(csv.DictReader(file))


def quiet(units, steps, topology=LINE, **network):
    """A scenario that reads these units in turn, and never alarms."""
    detector = {"units": units, "policy": "cyclic", "shift": 1, "hypotheses": "single", **NEVER}
    return scenario(
        horizon=steps, topology=topology, change={"kind": "none"}, detector=detector, network=network
    )


def spent(result):
    """Joules by sensor and part."""
    table = result.table("sensors").set_index("sensor")
    parts = table[[f"spent_{part}" for part in PARTS]].set_axis(PARTS, axis=1)
    activities = table[[f"energy_{name}" for name in ("sensing", "sending", "receiving", "idling")]]
    assert parts.sum(axis=1).tolist() == pytest.approx(table["energy"].tolist())
    assert activities.sum(axis=1).tolist() == pytest.approx(table["energy"].tolist())
    network = result.network
    assert sum(network["energy_parts"].values()) == pytest.approx(network["energy_per_step"])
    assert sum(network["first_death_parts"].values()) == pytest.approx(1)
    return parts


@pytest.mark.parametrize("row", UPKEEP, ids=lambda row: f"{row['site'][:4]}-{row['delivery_per_link']}")
def test_currents_and_years_are_the_6tisch_simulators(row):
    network = {"mac": "tsch", "gateways": [1], "period": 60, "retries": 3}
    network["loss"] = 1 - float(row["delivery_per_link"])
    if row["site"].startswith("line"):
        keys = quiet([[5]], 3_000, {"kind": "line", "sensors": 5}, **network)
    else:
        grid = {"kind": "grid", "rows": 5, "columns": 5}
        keys = scenario(horizon=3_000, topology=grid, change={"kind": "none"}, network=network)
        keys["detector"] = {"units": "edges", "rho": 0.7, **NEVER}
    result = netsim.estimate(keys, runs=4)
    microamps = result.table("sensors")["energy"][1:] / (3_000 * 60) / MICRO - 7
    assert microamps.min() == pytest.approx(float(row["least_microamps"]), rel=0.1)
    assert microamps.max() == pytest.approx(float(row["most_microamps"]), rel=0.1)
    assert result.network["first_death"] / YEAR == pytest.approx(float(row["years"]), rel=0.1)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_each_part_under_tsch_by_hand(engine):
    """Sensor 3 is polled in 50 steps of ten slotframes each. Sensor 2 relays for it, and sensor 4 is a leaf."""
    result = netsim.estimate(quiet([[3]], 50, self_discharge=0.02, **TSCH), runs=1, engine=engine)
    parts, frames, seconds = spent(result), 500, 505
    hop = 50 * (54.5 + 32.6 - 6.4) * MICRO  # to receive a frame and to send one, in every step
    assert parts["listening"][1:].tolist() == pytest.approx(
        [cells * frames * 6.4 * MICRO for cells in (2, 2, 1)]
    )
    assert parts["polls"][1:].tolist() == pytest.approx([0, hop, 0])
    assert parts["relaying"][1:].tolist() == pytest.approx([2 * hop, 0, 0])
    assert parts["sensing"][1:].tolist() == pytest.approx([0, 50 * 0.02e-3, 0])
    assert parts["sleep"][1:].tolist() == pytest.approx([seconds * 7 * MICRO] * 3)
    assert parts["self_discharge"].tolist() == pytest.approx([0] + [0.02 * 18_720 * seconds / YEAR] * 3)
    for sensor, neighbours in (("3", 2), ("4", 1)):
        silent = 0.899**neighbours  # each broadcasts in 10.1% of the shared cells
        cell = 0.101 * 49.5 + 0.899 * (silent * 6.4 + (1 - silent) * 22.6)
        assert parts["upkeep"][sensor] == pytest.approx(frames * cell * MICRO)
    assert (result.network["first_death_sensor"], result.network["hardware"]) == (2, "ltc5800")
    assert "on an LTC5800" in result.verdict
    assert f"relaying {parts['relaying']['2'] / parts.loc['2'].sum():.0%}" in result.to_markdown("Network")


def test_a_long_slotframe_does_not_thin_out_the_broadcasts_and_a_lossy_link_thins_those_heard():
    keys = TSCH | {"slotframe": 1_010, "loss": 0.5, "broadcast_every": "6 s"}
    heard = 0.5 / 3  # of the shared cells, which are 2 s apart
    cell = 49.5 / 3 + 2 / 3 * (heard * 22.6 + (1 - heard) * 6.4)
    assert spent(polling([[2]], 10, **keys))["upkeep"]["6"] == pytest.approx(101 / 2 * cell * MICRO)


def test_a_dense_site_is_told_that_its_shared_cell_is_crowded_and_saves_nothing_by_crowding_it_more():
    dense = {"kind": "complete", "sensors": 12}
    usual, long = (spent(polling([[2]], 1, dense, slotframe=slots, **TSCH)) for slots in (101, 505))
    assert long["upkeep"].tolist() == pytest.approx(usual["upkeep"].tolist())
    assert any("crowded" in note for note in polling([[2]], 1, dense, **TSCH).warnings)
    assert not any(
        "crowded" in note for note in polling([[2]], 1, dense, broadcast_every=60, **TSCH).warnings
    )


def test_a_cc2650_pays_by_the_length_of_the_frame():
    keys = TSCH | {"hardware": "CC2650", "broadcast_every": 0, "reply_bytes": 100}
    result = polling([[6]], 10, **keys)
    request, reply = 38.34 + 0.244 * 20 - 21.82, 36.55 + 0.345 * 100
    expected = {"listening": 100 * 21.82, "upkeep": 0, "polls": 10 * (request + reply), "sleep": 101 * 16}
    assert (spent(result).loc["6", list(expected)] / MICRO).to_dict() == pytest.approx(expected)
    unacknowledged = spent(polling([[6]], 10, **keys | {"retries": 0}))["polls"]["6"]
    assert unacknowledged == pytest.approx(10 * (0.259 * 20 + 13.67 + 0.399 * 100) * MICRO)


def test_a_boards_figures_can_be_overridden_and_the_lifetime_says_so():
    keys = TSCH | {"hardware": "cc2420", "broadcast_every": 0, "idle_mw": 0.021, "send_acked_uc": 100}
    result = netsim.estimate(quiet([[4]], 10, **keys), runs=1)
    in_vain = 2.2e-3 * 62e-3  # the guard time, at the power of receiving
    request = (1.1e-3 + 20 * 32e-6) * 62e-3 + 25 * 32e-6 * 57.42e-3 - in_vain
    expected = {"listening": 100 * in_vain, "polls": 10 * (request + 100 * MICRO), "sleep": 101 * 0.021e-3}
    assert spent(result).loc["4", list(expected)].to_dict() == pytest.approx(expected)
    assert "on a CC2420 with your idle_mw and send_acked_uc" in result.verdict


@pytest.mark.parametrize("engine", ["exact", "compiled", "simpy"])
def test_each_part_on_the_ideal_schedule_by_hand(engine):
    keys = quiet([[3]], 20, routing="hops", hardware="cc2650", retries=1)
    keys["detector"] |= {"policy": "round-robin", "threshold": 20}
    result = netsim.analyze(keys) if engine == "exact" else netsim.estimate(keys, runs=1, engine=engine)
    parts = spent(result) / (1 if engine == "exact" else 20)
    air = 31 * 32e-6  # a frame and its acknowledgement
    hop = air * (18.3e-3 + 17.7e-3)
    assert parts.loc["3", ["polls", "relaying", "sleep"]].tolist() == pytest.approx(
        [hop, 0, (1 - 2 * air) * 48e-6]
    )
    assert parts.loc["2", ["polls", "relaying", "listening"]].tolist() == pytest.approx([0, 2 * hop, 0])


def test_under_csma_a_node_listens_and_never_sleeps():
    parts = spent(polling([[3]], 10, mac="csma", routing="hops", hardware="cc2650"))
    frame, sensing = 20 * 32e-6 * (18.3e-3 + 17.7e-3), 128e-6 * 17.7e-3
    assert parts["polls"][1:4].tolist() == pytest.approx([0, 10 * (frame + sensing), 0])
    assert parts["relaying"][1:4].tolist() == pytest.approx([20 * (frame + sensing), 0, 0])
    assert parts.loc["6", ["listening", "sleep"]].tolist() == pytest.approx([10 * 17.7e-3, 0])


def test_a_long_life_comes_with_a_note_until_self_discharge_is_given():
    keys = quiet([[4]], 100, **TSCH | {"period": 606})
    plain = netsim.estimate(keys, runs=1)
    leaking = netsim.estimate(keys, runs=1, overrides={"network.self_discharge": 0.02})
    years, shorter = (result.network["first_death"] / YEAR for result in (plain, leaking))
    assert years > 5 and shorter == pytest.approx(1 / (1 / years + 0.02))
    assert any(f"would be {shorter:.3g} years" in note for note in plain.warnings)
    brief = netsim.estimate(keys, runs=1, overrides={"network.hardware": "cc2650"})
    assert not any("self_discharge" in note for note in leaking.warnings + brief.warnings)


def test_a_battery_runs_out_by_self_discharge_alone():
    keys = {"routing": "hops", "period": 1e6, "idle_mw": 0, "self_discharge": 0.5}
    network = netsim.run(scenario(horizon=70, network=keys, **shifted(units=[[1]], **NEVER))).network
    assert (network["first_death_basis"], network["first_death"]) == ("simulated", pytest.approx(2 * YEAR))


def test_the_bundled_site_of_small_batteries_sees_one_run_out():
    assert netsim.run("battery-site").network["first_death_basis"] == "simulated"


def test_a_node_that_fails_twice_idles_only_while_it_is_up():
    failures = [{"sensor": 6, "time": 10, "recover": 20}, {"sensor": 6, "time": 30, "recover": 45}]
    sleep = spent(polling([[2]], 60, routing="hops", idle_mw=1, failures=failures))["sleep"]
    assert sleep[["5", "6"]].tolist() == pytest.approx([60e-3, (60 - 10 - 15) * 1e-3])
