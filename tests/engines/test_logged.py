"""Simulation on a log, against replay and against faults planted by hand."""

import math

import numpy as np
import pandas as pd
import pytest
from logbook import noise, room, saved

import netsim
from netsim.engines.jobs import Job
from netsim.engines.simpy import logged
from netsim.scenario import variants
from netsim.scenario.building import prepare
from netsim.world.sources.source import cut

OFFSET = {"kind": "mean", "offset": [0.05, -0.05], "place": "anywhere"}


def on(values, change=OFFSET, train=900, **sections):
    keys = {"seed": 1, "log": {"path": saved(values), "interval": "1 min"}, "change": change}
    keys["detector"] = {"train": train, "gamma": 1_000}
    return keys | {name: keys.get(name, {}) | own for name, own in sections.items()}


def eventful():
    values = room(2_000)
    values[1_200, 1] += 30
    values[1_500:1_600, 4] = np.nan
    return values


@pytest.mark.parametrize("onboard", [True, False])
def test_with_nothing_planted_its_alarms_are_a_replays(onboard):
    keys = on(eventful(), {"kind": "none"}, detector={"onboard": onboard})
    replay = netsim.replay("log.csv", train=900, power=False, seed=1, overrides={"detector.onboard": onboard})
    run = netsim.run(keys, restart=True)
    assert len(replay.alarms) >= 1
    assert [(900 + one["step"], one["unit"], one["kind"]) for one in run.alarms] == [
        (one["step"], one["unit"], one["kind"]) for one in replay.alarms
    ]
    quiet = netsim.estimate(keys).quiet
    assert (quiet["steps"], quiet["alarms"]) == (1_100, len(replay.alarms))


def test_the_rows_before_those_that_count_are_gone_through_all_the_same():
    """The wild readings begin before them, so only a detector that began cold would alarm on those."""
    values = eventful()
    values[1_380:1_450, 2] += 30
    values[1_800, 3] += 30
    keys = on(values, {"kind": "none"}, detector={"onboard": False, "budget": 6})
    later = [one["step"] - 500 for one in netsim.run(keys, restart=True).alarms if one["step"] > 500]
    counted = netsim.load(keys, {"log.watch_from": 1_400})
    assert [one["step"] for one in netsim.run(counted, restart=True).alarms] == later and min(later) > 20
    assert netsim.estimate(counted).quiet["alarms"] == len(later)
    assert netsim.estimate(counted).table("runs")["steps"].iloc[0] == later[0]


def test_a_budget_of_all_the_sensors_meets_a_fault_of_one_step():
    keys = on(room(1_500), OFFSET | {"offset": 50, "lasts": 1}, detector={"onboard": False, "budget": 6})
    found = netsim.estimate(keys, runs=100, workers=1)
    assert (found.found_share, found.budget) == (1, 6)
    replay = netsim.replay("log.csv", train=900, power=False, overrides={"detector.budget": 6})
    assert replay.budget == len(replay.table("trace").filter(like="sensor_").columns) == 6


@pytest.mark.parametrize("onboard", [True, False])
def test_a_branch_is_the_detector_fed_the_whole_log_with_the_fault_in_it(onboard):
    setup = prepare(netsim.load(on(eventful(), detector={"onboard": onboard})))
    made = logged._quiet_pass(setup.scenario, 7.0)
    job = Job(logged.LogEngine, setup, (7.0,), 100)
    delays = []
    for run, change in enumerate(setup.visibility.placements):
        found = logged._branch(job, made, np.zeros(1, bool), run, change)
        rng = netsim.seeds.stream(1, "readings", 0, run)
        start = made.starts[rng.integers(np.searchsorted(made.starts, 1_000, "right"))]
        rows = pd.read_csv("log.csv").to_numpy()[900 : 900 + start + 100]
        rows[start:, change.sensors[0]] += change.size
        alarms = made.model.center().feed(rows)
        named = (
            one.step - start for one in alarms if one.step > start and change.sensors[0] in one.finding.unit
        )
        delays.append(next(named, 0))
        assert found.passage[0, 0] == delays[-1]
    assert len(set(delays)) > 2


def test_the_error_comes_from_the_hours_of_the_log_and_not_from_the_runs():
    """The fault shows in the first half of the watched rows. The second half has times but no readings."""
    values = noise(2_900, 3)
    values[1_900:] = np.nan
    change = {"kind": "mean", "offset": 20, "place": "anywhere"}
    keys = on(values, change, require={"detect_within": 10}, detector={"checks": False, "shift": 2})
    pd.DataFrame(values, columns=list("abc")).assign(time=range(2_900)).to_csv("log.csv", index=False)
    few, many = (netsim.estimate(keys, runs=runs, workers=1).requirements[0] for runs in (200, 3_000))
    assert abs(many["value"] - 0.5) < 0.1
    assert many["se"] > 10 * math.sqrt(0.25 / 3_000) and many["se"] > 0.8 * few["se"]


def test_the_weakest_placements_are_those_missed_most():
    keys = on(room(2_000), require={"detect_within": 4}, detector={"onboard": False})
    found = netsim.estimate(keys, runs=300, workers=1, overrides={"change.offset": [0.5, -0.5]})
    shares = sorted(found.table("coverage")["detected_share"])
    assert [row["detected_share"] for row in found.weakest] == pytest.approx(shares[:8])
    assert shares[0] < shares[7]


def test_a_log_that_never_misses_still_has_an_error():
    keys = on(room(1_500), OFFSET | {"offset": 50}, require={"detect_within": 60, "confidence": 0.95})
    (check,) = netsim.estimate(keys, runs=500, workers=1).requirements
    assert (check["value"], check["outcome"], check["meets"]) == (1, "not shown", False)
    assert check["se"] == pytest.approx(1 / 11)


def test_a_verdict_gives_the_share_at_the_deadline():
    keys = on(room(1_500), OFFSET | {"offset": 50}, detector={"onboard": False}, require={"detect_within": 2})
    found = netsim.estimate(keys, runs=100, workers=1)
    assert f"(fail, at {found.requirements[0]['value']:.1%})" in found.verdict


def test_alarms_that_would_have_come_anyway_are_counted_apart():
    values = room(2_000)
    values[1_450, 2] += 30
    keys = on(values, {"kind": "mean", "offset": 1e-9, "groups": [["c"]]}, require={"detect_within": 200})
    found = netsim.estimate(keys, runs=200, workers=1)
    (check,) = found.requirements
    assert check["value"] == check["found_unplanted"] > 0.2
    assert found.found_share == found.found_unplanted > check["value"]
    elsewhere = netsim.estimate(keys, runs=200, workers=1, overrides={"change.groups": [["e"]]})
    assert elsewhere.found_share == 0


def test_a_decoupled_sensor_leaves_its_peers_without_a_jump():
    setup = prepare(
        netsim.load(
            on(room(2_000), {"kind": "decouple", "groups": [[1]]}, topology={"kind": "line", "sensors": 6})
        )
    )
    world = variants.changing_at(setup, 50).world
    rows = np.vstack(cut(world.rows(setup.visibility.placements[0], np.random.default_rng(0)), 400)[0])
    moves = np.diff(rows, axis=0)
    assert (rows[:50] == pd.read_csv("log.csv").to_numpy()[900:950]).all()
    assert abs(moves[49, 0]) < 4 * moves[:, 1].std()
    assert np.corrcoef(moves[50:, 1], moves[50:, 2])[0, 1] > 0.9
    assert abs(np.corrcoef(moves[50:, 0], moves[50:, 1])[0, 1]) < 4 / math.sqrt(350)


def test_a_radio_loses_readings_on_top():
    keys = on(room(1_500), OFFSET | {"offset": 50}, network={"loss": 0.3}, detector={"onboard": False})
    lossy = netsim.estimate(keys, runs=200, workers=1)
    ideal = netsim.estimate(keys, runs=200, workers=1, overrides={"network": None})
    assert lossy.network["delivery_rate"] == pytest.approx(0.49, abs=0.05) and lossy.network["period"] == 60
    assert lossy.delay["mean"] > 1.5 * ideal.delay["mean"]


def test_a_period_takes_every_so_many_rows_and_durations_follow_it():
    values = room(1_500).round(5)
    setup = prepare(netsim.load(on(values, train="10 h", log={"period": "3 min", "until": "20 h"})))
    assert setup.world.source.values == pytest.approx(values[:1_200:3])
    assert (setup.world.source.training, setup.world.source.steps) == (200, 200)


def test_the_clock_gives_the_interval_and_a_table_in_memory_can_be_rerun(cli, monkeypatch):
    frame = pd.DataFrame(room(1_200, 3), pd.date_range("2025-01-01", periods=1_200, freq="30s"), list("abc"))
    keys = on(room(30), train="5 h") | {"log": {"path": frame}}
    first = netsim.estimate(keys, runs=40, out="first")
    assert first.quiet["steps"] == 600 and first.delay_seconds["mean"] == 30 * first.delay["mean"]
    monkeypatch.chdir("first")
    assert cli(*first.reproduce.split()[1:], "--json", "--no-plots").json["delay"] == first.delay


def test_compare_and_sweep_give_each_row_its_false_alarms_and_its_share():
    keys = on(eventful(), detector={"onboard": False})
    compared = netsim.compare(keys, budgets=[2, 6], runs=100, workers=1).rows
    swept = netsim.sweep(keys, {"detector.budget": [6, 2]}, runs=100, workers=1).rows
    assert [row["budget"] for row in compared] == [6, 2] and compared[0]["rank"] == 1
    for one, other in zip(compared, swept):
        assert one["quiet"] == other["quiet"] and one["quiet"]["steps"] == 1_100
        assert abs(one["found_share"] - other["found_share"]) < 4 * math.hypot(
            one["found_share_se"], other["found_share_se"]
        )


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"detector.train": None}, r"detector\.train: a \[log\] has no baseline"),
        ({"detector.train": 1_495}, r"detector\.train: it takes 1,495 of the log's 1,500 rows"),
        ({"log.period": 90}, r"log\.period: 90 s is no whole multiple of the log's interval, 60 s\. Use 120"),
        ({"log.period": 120, "network.loss": 0.1}, r"log\.period: with a \[network\]"),
        ({"log.interval": None, "detector.train": "1 day"}, r"Add log\.interval, or give steps"),
        ({"log.interval": None, "network.loss": 0.1}, r"log\.interval: the log's times do not say"),
        ({"log.until": 2_000}, r"log\.until: that is row 2,000, and the log has 1,500"),
        ({"log.path": "lag.csv"}, r"log\.path: .*Did you mean 'log\.csv'"),
        ({"log.columns": ["z"]}, r"log\.path: log\.csv: .*'z'.*a key of \[log\]"),
        ({"log.colums": ["a"]}, r"log\.colums: unknown key\. Did you mean 'columns'"),
        ({"log": "log.csv"}, r"log: this must be a section"),
        (
            {"change": {"kind": "correlation", "rho": 0.5, "place": "anywhere"}},
            "cannot be planted in the rows of a log",
        ),
        ({"require.detect_within": 400}, r"require\.detect_within: a deadline of 400 steps"),
        (
            {"require.faults": [{"kind": "frozen", "place": "anywhere", "detect_within": 400}]},
            r"require\.faults \(entry 1\): a deadline of 400 steps",
        ),
        ({"change.lasts": "50 s"}, r"change\.lasts: a change of '50 s' can come and go between two steps"),
        ({"change": {"offset": 1}, "require.faults": [{"kind": "frozen"}]}, r"edit the fault's own entry"),
        ({"network.failures": [{"sensor": "a", "time": 5}]}, r"network\.failures: on a log"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_its_mend(overrides, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.estimate(on(room(1_500)), runs=5, overrides=overrides)


def test_a_column_that_cannot_be_watched_is_left_out_or_blind():
    values = room(1_500)
    values[:, 2] = 4
    alone = netsim.estimate(on(values), runs=20)
    assert alone.sensors == 5 and any("'c' is constant" in warning for warning in alone.warnings)
    placed = netsim.estimate(on(values, topology={"kind": "line", "sensors": 6}), runs=20)
    assert placed.blind == pytest.approx(1 / 6) and "no readings" in placed.weakest[0]["reason"]


@pytest.mark.parametrize(("values", "has_memory"), [(room(1_000), True), (noise(1_000, 4), False)])
def test_an_estimate_of_a_replays_folder_warns_if_that_log_had_memory(values, has_memory):
    netsim.replay(saved(values), train=900, power=False, out="site")
    warnings = netsim.estimate("site", runs=5).warnings
    assert any("log had memory" in warning for warning in warnings) == has_memory
