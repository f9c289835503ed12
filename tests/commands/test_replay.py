from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logbook import noise, replayed, room, saved, steps
from scipy.signal import lfilter
from support import DATA, needs_data

import netsim

PLANT = DATA / "tennessee-eastman"


def test_on_gaussian_data_the_nominal_rate_holds_at_little_cost_in_delay():
    """Many short shifts, each on the sensor that the known-baseline detector also meets."""
    known = {"topology": {"kind": "line", "sensors": 5}, "detector": {"shift": [2, -2], "gamma": 1000}}
    exact = netsim.analyze(known | {"change": {"kind": "mean", "shift": 2, "place": "anywhere"}}).delay
    delays, false_alarms, quiet = [], 0, 0
    for seed in range(4):
        values, labels = noise(22_000, 5, seed), np.zeros(22_000, int)
        for number, start in enumerate(range(2_100, 22_000, 200)):
            values[start : start + 100, number % 5] += 2 * (-1) ** number
            labels[start : start + 100] = 1
        found = netsim.replay(saved(values, fault=labels), train=2_000, label="fault", power=False).labels
        delays += [event["delay"] for event in found["events"]]
        false_alarms, quiet = false_alarms + found["false_alarms"], quiet + found["quiet_steps"]
    assert np.mean(delays) + 2 * np.std(delays) / len(delays) ** 0.5 <= 1.25 * exact
    assert false_alarms <= quiet / 1000


SHAPES = {
    "autocorrelated": lambda x: lfilter([1], [1, -0.95], x, axis=0),
    "a random walk": lambda x: x.cumsum(axis=0),
    "heavy-tailed": lambda x: x**3,
    "quantised": lambda x: (x / 3).round(),
    "noise that comes and goes": lambda x: x * (2 + np.sin(np.arange(len(x)) / 100))[:, None] ** 2,
    "with gaps": lambda x: np.where(noise(*x.shape, 1) > 0.5, np.nan, lfilter([1], [1, -0.7], x, axis=0)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_nominal_rate_holds_on_quiet_data_that_breaks_the_assumptions(shape):
    result = netsim.replay(
        saved(SHAPES[shape](noise(22_000, 4)), time=range(22_000)), train=2_000, power=False
    )
    assert len(result.alarms) <= result.promised_alarms == 20
    assert "look independent" not in result.diagnosis[0]


def test_whitening_can_be_turned_off_and_the_held_out_rows_then_raise_the_threshold():
    result = netsim.replay(
        saved(SHAPES["autocorrelated"](noise(3_000, 4))), train=2_000, whiten=False, power=False
    )
    assert result.table("diagnosis")["order"].max() == 0
    assert result.threshold > 2 * result.nominal_threshold


def test_a_planted_correlation_is_found_on_the_right_pair():
    shocks = noise(3_000, 6)
    shocks[2_300:, 3] = 0.8 * shocks[2_300:, 2] + 0.6 * shocks[2_300:, 3]
    watch = {"topology.kind": "line", "detector.units": "edges", "detector.rho": 0.8, "detector.gamma": 1e4}
    result = netsim.replay(
        saved(lfilter([1], [1, -0.9], shocks, axis=0)), train=2_000, overrides=watch, power=False
    )
    assert result.alarms[0]["unit"] == ["c", "d"]
    assert 2_300 < result.alarms[0]["step"] < 2_400
    assert len(result.episodes) == 1 and result.episodes[0]["end_step"] is None


def test_only_the_past_is_used():
    values = SHAPES["noise that comes and goes"](noise(1_500, 3)).cumsum(axis=0)
    whole, part = (
        netsim.replay(saved(values[:rows]), train=1_000, power=False).table("trace")
        for rows in (1_500, 1_200)
    )
    assert whole[:200].equals(part)


def test_steps_are_rows_and_a_dead_sensor_silences_nothing():
    values = noise(700, 3)
    values[520:, 0], values[600:, 1] = np.nan, values[600:, 1] + 50
    stamps = pd.date_range("2024-01-01", periods=700, freq="h")
    result = netsim.replay(saved(values, when=stamps), train=500)
    first = next(alarm for alarm in result.alarms if alarm["kind"] != "silent")
    assert (result.steps, first["unit"], first["time"]) == (200, ["b"], str(stamps[first["step"] - 1]))
    assert 600 < first["step"] < 615
    separate = netsim.replay(saved(values[500:]), train=saved(values[:500, ::1], "quiet.csv"))
    assert [step + 500 for step in steps(separate)] == steps(result)


def test_useless_columns_are_named_and_left_out():
    values = noise(400, 2)
    result = netsim.replay(saved(values, flat=1.0, copy=values[:, 0], rare=[1, 2] + [None] * 398), train=300)
    assert result.columns == ["a", "b"]
    assert result.dropped == {"flat": "constant", "copy": "a duplicate of 'a'", "rare": "nearly empty"}


@pytest.mark.parametrize(
    "odd",
    [
        3 - 1e-4 * np.arange(900),
        np.where(np.arange(900) < 420, 0, 30) + noise(900, 1, 5)[:, 0],
        np.r_[noise(400, 1, 5)[:, 0], 9 * np.sin(np.arange(500) / 9)],
    ],
    ids=["ramp", "jump", "swings"],
)
def test_one_unpredictable_column_does_not_deafen_the_others(odd):
    values = noise(900, 4)
    values[750:, 2] += 3
    result = netsim.replay(saved(values, battery=odd), train=600, power=False)
    assert 750 < next(alarm["step"] for alarm in result.alarms if alarm["unit"] == ["c"]) < 775
    thresholds = result.table("diagnosis").set_index("sensor")["threshold"]
    assert thresholds[list("abcd")].tolist() == pytest.approx([result.nominal_threshold] * 4)
    assert result.threshold == result.nominal_threshold


def test_silence_is_not_taken_for_quiet():
    values = noise(900, 3)
    values[700:, 1] = np.nan
    assert (
        "b (from row 701)"
        in netsim.replay(saved(values, time=range(900)), train=600, power=False).warnings[0]
    )
    values[600:] = np.nan
    with pytest.raises(netsim.InputError, match="no readings"):
        netsim.replay(saved(values, time=range(900)), train=600, power=False)


def test_the_fitted_baseline_is_a_scenario(cli, monkeypatch):
    values = noise(3_000, 3) @ np.array([[1, 0.6, 0], [0, 0.8, 0], [0, 0, 1]]) * [2, 3, 4] + [10, 20, 30]
    result = netsim.replay(saved(values), train=2_500, out="out")
    assert netsim.run("out").located
    every = {"detector.policy": "full", "detector.threshold": 1e5, "change.kind": "none", "horizon": 4_000}
    drawn = netsim.run("out", overrides=every).table("trace").filter(like="reading").to_numpy()
    assert drawn.mean(axis=0) == pytest.approx([10, 20, 30], abs=4 * 4 * (1 / 2_500 + 1 / 4_000) ** 0.5)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(0.6, abs=4 * 0.64 * (1 / 2_500 + 1 / 4_000) ** 0.5)
    monkeypatch.chdir("out")
    assert cli(*result.reproduce.split()[1:], "--json", "--no-plots").json["alarms"] == result.alarms


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--train", "5"], "at least 20"),
        (["--train", "100"], "fewer than the 100"),
        (["--train", "nowhere.csv"], "nowhere.csv: no such file"),
        (["--train", "50", "--label", "lable"], "--label: there is no column"),
        (["--train", "50", "--set", "topology.kind=line", "--set", "topology.sensors=7"], "do not match"),
    ],
)
def test_bad_input(arguments, message, cli):
    done = cli("replay", saved(noise(100, 3)), *arguments)
    assert done.code == 2
    assert message in done.err


@needs_data
def test_few_alarms_on_public_fault_free_recordings():
    assert len(netsim.replay(PLANT / "d00_te.dat", train=PLANT / "d00.dat", power=False).alarms) <= 2
    assert len(netsim.replay(DATA / "skab" / "anomaly-free.csv", train=3_000, power=False).alarms) <= 13


@needs_data
@pytest.mark.parametrize("fault", ["01", "04", "11"])
def test_the_plants_faults_are_found(fault):
    assert any(
        160 < step <= 260
        for step in steps(netsim.replay(PLANT / f"d{fault}_te.dat", train=PLANT / "d00.dat", power=False))
    )


@needs_data
@pytest.mark.parametrize(
    ("name", "sensors", "rows"),
    [
        ("skab/valve1-0.csv", 8, 1147),
        ("skab/valve1-1.csv", 8, 1145),
        ("logs/AirQualityUCI.csv", 13, 9357),
        ("logs/singlehop.csv", 8, 5041),
        ("tennessee-eastman/d00.dat", 52, 500),
    ],
)
def test_the_other_public_recordings_replay(name, sensors, rows):
    result = netsim.replay(Path(DATA, name), train=400, missing=-200, power=False)
    assert (len(result.columns), result.steps) == (sensors, rows - 400)


def test_an_alarm_is_tied_to_the_pause_before_it():
    values, minutes = room(1_200, 3), np.arange(1_200)
    values[1_100:, 0] += 30
    paused, steady = (
        netsim.replay(saved(values, time=minutes + hours * 60 * (minutes >= 1_100)), train=900, power=False)
        for hours in (5, 0)
    )
    assert any(
        f"at row {paused.alarms[0]['step']:,}, follows one of 301" in warning for warning in paused.warnings
    )
    assert not any("pause" in warning for warning in steady.warnings)


def test_a_topologys_numbers_count_the_sensors_of_a_log_without_a_header():
    frame = pd.DataFrame(room(400, 3), pd.date_range("2024-01-01", periods=400, freq="min"))
    frame.to_csv("log.csv", header=False)
    line = {"topology.kind": "line", "topology.sensors": 4}
    result = netsim.replay("log.csv", train=300, power=False, overrides=line)
    assert "never report: 4." in " ".join(result.warnings)
    assert netsim.watch(result.folder)._model.names == ["2", "3", "4", "sensor 4"]


def test_the_self_test_counts_the_trials_whose_sensor_alarms_with_nothing_planted():
    """Each trial spans all 300 watched rows, and each of the four sensors has five trials."""
    values = room(1_200, 4)
    values[1_000, 0] += 80
    result = replayed(values, power=True)
    assert {sensor for alarm in result.alarms for sensor in alarm["unit"]} == {"a"}
    assert {(kind["planted"], kind["found_unplanted"]) for kind in result.power.values()} == {(20, 5)}
