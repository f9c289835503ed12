"""Trained detectors and other sources in simulation, against told ones and against exact values."""

import math

import numpy as np
import pytest
from support import assert_agrees, reference, scenario, shifted

import netsim
from netsim.engines.blocks import error_of_mean
from netsim.engines.calibration.importance import ImportanceSampler
from netsim.engines.quiet import Quiet
from netsim.scenario.building import prepare
from netsim.world.sources.source import cut

TOLD = reference("memory")[0]
LINE = {"topology": {"kind": "line", "sensors": 10}, "change": {"groups": [[9, 10]]}}


def white(rng, change_time):
    """Independent readings whose last pair correlates at 0.7 after the change."""
    done = 0
    while True:
        rows = rng.standard_normal((50, 6))
        late = np.arange(done + 1, done + 51) > change_time
        rows[late, 5] = 0.7 * rows[late, 4] + math.sqrt(0.51) * rows[late, 5]
        done += 50
        yield rows


def test_a_function_that_makes_the_papers_readings_gives_its_exact_delay():
    exact = netsim.analyze(scenario(change={"time": 20})).delay
    own = {"kind": "own", "time": 20, "groups": [[5, 6]]}
    found = netsim.estimate(scenario(baseline={"source": white}, change=own, detector={"rho": 0.7}), runs=800)
    assert_agrees(found.delay, exact)
    assert found.engine == "simpy" and found.location_accuracy["mean"] > 0.9
    assert found.threshold_basis == "nominal" and "independent over time" not in found.verdict


def test_a_change_in_a_functions_readings_is_sized_by_their_own_spread():
    def wide(rng, change_time):
        while True:
            yield 20 + 5 * rng.standard_normal((100, 6))

    def changed(**change):
        keys = scenario(baseline={"source": wide}, change={"groups": [[1]], "rho": None} | change)
        setup = prepare(netsim.load(keys, {"detector.train": 10_000, "detector.units": None}))
        blocks, _ = cut(setup.world.rows(setup.visibility.placements[0], np.random.default_rng(0)), 10_000)
        return np.vstack(blocks)[:, 0]

    assert changed(kind="mean", shift=2).mean() == pytest.approx(30, abs=4 * 0.09)
    scaled = changed(kind="variance", scale=2)
    assert (scaled.mean(), scaled.std()) == pytest.approx((20, 10), abs=4 * 0.11)


def test_a_source_must_take_both_arguments():
    with pytest.raises(netsim.InputError, match=r"source\(rng, change_time\)"):
        netsim.run(scenario(baseline={"source": lambda rng: []}))


def test_a_source_that_runs_out_censors_its_runs_and_says_so():
    short = {
        "baseline": {"source": lambda rng, time: [np.zeros((7, 6))]},
        "change": {"kind": "none", "rho": 0.7},
    }
    found = netsim.estimate(scenario(**short, detector={"threshold": 50}), runs=3)
    assert (found.censored, found.steps) == (3, 21)
    assert any("the readings ran out" in warning for warning in found.warnings)


def test_under_a_wrong_belief_a_threshold_is_found_by_waiting_and_holds(monkeypatch):
    monkeypatch.setattr(ImportanceSampler, "_runs", lambda *_: pytest.fail("a run was tilted"))
    keys = scenario(baseline={"memory": 10}, change={"time": "steady"}, detector={"arl": 200})
    found = netsim.estimate(keys, runs=20)
    quiet = netsim.estimate(
        keys, runs=1_000, overrides={"change.kind": "none", "detector.threshold": found.threshold}
    )
    assert_agrees(quiet.run_length, 200, found.calibration["se"])
    assert found.threshold > 2 * netsim.analyze(scenario(detector={"arl": 200})).threshold


def test_thresholds_are_not_shared_between_periods_when_memory_is_a_duration():
    keys = scenario(baseline={"memory": "20 s"}, detector={"arl": 100}, network={"period": 20})
    slow, quick = netsim.sweep(keys, {"network.period": [20, 2]}, runs=2, workers=1).rows
    assert quick["threshold"] > 1.5 * slow["threshold"]


def test_with_long_training_and_no_noise_it_has_the_told_detectors_delay():
    keys = scenario(
        **LINE, baseline={"memory": 10}, detector={"threshold": 7, "train": 20_000, "checks": False}
    )
    assert_agrees(netsim.estimate(keys, runs=600, workers=1).delay, TOLD["delay"], TOLD["delay_se"])


def test_and_it_approaches_its_false_alarms_as_the_training_grows():
    quiet = {"kind": "none", "rho": 0.7}
    exact = netsim.analyze(scenario(change=quiet, detector={"gamma": 30})).arl

    def run_length(train):
        keys = scenario(
            baseline={"memory": 10}, change=quiet, detector={"gamma": 30, "train": train, "checks": False}
        )
        return netsim.estimate(keys | {"horizon": 2_000}, runs=300, workers=1).run_length

    assert_agrees(run_length(20_000), exact)
    short = run_length(100)
    assert abs(short["mean"] - exact) > 4 * short["se"]


def test_the_error_covers_the_luck_of_training():
    keys = scenario(
        topology={"kind": "line", "sensors": 2}, **shifted(0.7, [[1]], threshold=4, train=20, checks=False)
    )
    found = netsim.estimate(keys | {"horizon": 100}, runs=1_000, workers=1)
    delays = found.table("runs")["delay"].to_numpy(float)
    by_training = delays.reshape(20, 50).mean(axis=1)
    assert found.delay["se"] == pytest.approx(
        by_training.std(ddof=1) / math.sqrt(20) * 2.093 / 1.96, rel=1e-3
    )
    assert found.delay["se"] > 2 * delays.std() / math.sqrt(len(delays))


def test_two_errors_of_blocks_cover_the_truth_nineteen_times_in_twenty():
    rng = np.random.default_rng(0)
    blocks = np.repeat(np.arange(6), 30)
    draws = rng.normal(size=(2_000, 6))[:, blocks] + rng.normal(size=(2_000, 180))
    missed = np.mean([abs(values.mean()) > 1.96 * error_of_mean(values, blocks) for values in draws])
    assert abs(missed - 0.05) < 4 * math.sqrt(0.05 * 0.95 / 2_000)


@pytest.mark.parametrize("onboard", [True, False])
def test_a_slow_sensor_is_seen_to_jump_at_the_first_step_of_a_run(onboard):
    """That takes the readings before the run, since the offset stays within the sensor's range."""
    detector = {"units": None, "train": 2_000, "onboard": onboard, "gamma": 1e4, "budget": 6}
    change = {"kind": "mean", "offset": 1, "groups": [[3]]}
    found = netsim.run(scenario(baseline={"memory": 2_000}, change=change, detector=detector))
    assert (found.alarm_unit, found.finding["kind"]) == ([3], "jump") and found.delay <= 2


def test_lost_polls_are_not_taken_for_silent_sensors():
    network = {"loss": 0.3, "burst": 20, "period": 10}
    keys = scenario(
        change={"kind": "none"}, detector={"units": None, "train": 2_000, "gamma": 1e4}, network=network
    )
    found = netsim.run(keys | {"horizon": 6_000}, restart=True)
    assert found.network["delivery_rate"] < 0.6
    assert sum(alarm["kind"] == "silent" for alarm in found.alarms) <= 1
    dead = netsim.run(keys, overrides={"network.loss": 0, "network.failures": [{"sensor": 2, "time": 50}]})
    assert (dead.alarm_unit, dead.finding["kind"]) == ([2], "silent")


def test_sensors_with_a_board_pay_for_a_reading_at_every_step():
    def joules(onboard):
        detector = {"units": None, "train": 300, "onboard": onboard}
        network = {"sense_mj": 1_000, "idle_mw": 0, "send_mw": 0, "receive_mw": 0, "period": 10}
        keys = scenario(horizon=200, change={"kind": "none"}, detector=detector, network=network)
        return netsim.run(keys, restart=True).network["energy_per_step"]

    assert joules(True) == pytest.approx(6, rel=1e-3)  # idle power stops while a frame is on the air
    assert 1 < joules(False) <= 2


def test_a_count_of_alarms_shows_what_the_poisson_tables_say():
    none = Quiet(3_000, (0,) * 8)
    assert none.most_per_step * 3_000 == pytest.approx(2.996, abs=1e-3)
    assert none.shows(1_000) and not none.shows(1_010) and not none.contradicts(1e9)
    assert none.steps_to_show(10_000) == pytest.approx(29_957, abs=1)
    spread = Quiet(3_000, (1, 0, 1, 0, 1, 0, 0, 0))
    assert spread.most_per_step * 3_000 == pytest.approx(7.754, abs=1e-3)
    assert spread.contradicts(3_700) and not spread.contradicts(3_600)  # the lower bound is 0.818
    assert spread.steps_to_show(1_000) is None
    longer = spread.steps_to_show(500)
    assert Quiet(round(longer), (1,) * round(longer / 1_000)).most_per_step == pytest.approx(
        1 / 500, rel=0.03
    )
    assert Quiet(3_000, (3, 0, 0, 0, 0, 0, 0, 0)).most_per_step * 3_000 == pytest.approx(3 * 4.744, abs=1e-2)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_a_change_that_ends_is_found_as_often_as_the_exact_delay_is_that_short(engine):
    within = netsim.analyze(scenario(require={"detect_within": 20})).requirements[0]["value"]
    found = netsim.estimate(scenario(change={"lasts": 20}), runs=1_500, engine=engine)
    assert_agrees({"mean": found.found_share, "se": found.found_share_se}, within)
    assert found.followed_for == 20 and not any("Raise it" in warning for warning in found.warnings)


def test_in_a_run_an_alarm_after_the_end_is_a_miss():
    found = netsim.run(scenario(change={"lasts": 1}))
    assert found.false_alarm and found.delay is None and "had ended" in found.verdict


def test_each_required_fault_is_checked_as_if_it_were_the_change():
    faults = [
        {"kind": "mean", "offset": 2, "place": "anywhere", "detect_within": 12},
        {"kind": "variance", "scale": 3, "groups": [[4]]},
    ]
    require = {"detect_within": 25, "confidence": 0.5}
    site = {"topology": {"kind": "line", "sensors": 6}, "baseline": {"deviation": 2}}
    found = netsim.analyze(site | {"detector": {"gamma": 200}, "require": require | {"faults": faults}})
    watch = {"gamma": 200, "watch": ["mean", "variance"], "shift": 1, "scale": 3}
    assert [(one["fault"], one["within"]) for one in found.requirements] == [(1, 12), (2, 25)]
    for check, fault in zip(found.requirements, faults):
        change = {key: value for key, value in fault.items() if key != "detect_within"}
        alone = site | {
            "change": change,
            "detector": watch,
            "require": require | {"detect_within": check["within"]},
        }
        assert check["value"] == pytest.approx(netsim.analyze(alone).requirements[0]["value"])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "frozen", "place": "anywhere"}, r"\(entry 1\): it has no deadline"),
        (
            {"kind": "mean", "place": "anywhere", "detect_within": 5},
            r"\(entry 1\): shift: .*or change\.offset",
        ),
        (
            {"kind": "frozen", "groups": [[9]], "detect_within": 5},
            r"\(entry 1\): groups: there is no sensor '9'",
        ),
        ({"kind": "frozen", "within": 5}, r"faults\.within: unknown key.*detect_within"),
    ],
)
def test_a_bad_fault_is_named(fault, message):
    with pytest.raises(netsim.InputError, match=message):
        netsim.estimate(scenario(require={"faults": [fault]}))


@pytest.mark.parametrize("noise", [0, 0.2])
def test_a_verdict_on_independent_readings_says_so(noise):
    verdict = netsim.estimate(scenario(baseline={"noise": noise}), runs=5).verdict
    assert all(words in verdict for words in ("independent over time", "baseline.memory", "[log]"))
