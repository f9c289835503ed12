"""Late and steady changes, and the law of the delay: the exact engine against references, and the others against it."""

import math

import pytest
from support import assert_agrees, assert_share, reference, scenario, shifted

import netsim

LINE = {"topology": {"sensors": 10}, "detector": {"arl": 1e4}}
LAST_PAIR = LINE | {"change": {"groups": [[9, 10]]}}
DECOUPLING = LINE | {
    "baseline": {"decay_length": -1 / math.log(0.8)},
    "change": {"kind": "decouple", "groups": [[5]]},
}
SHARES = ("50%", "95%", "99%")


@pytest.mark.parametrize(
    ("sections", "time", "mean", "quantiles"),
    [
        (LAST_PAIR, 0, 57.72, (50, 115, 160)),
        (LAST_PAIR, "steady", 47.22, (40, 105, 150)),
        (DECOUPLING, 0, 15.81, (12, 39, 57)),
        (DECOUPLING, "steady", 16.51, (13, 40, 59)),
    ],
)
def test_the_reference_delays(sections, time, mean, quantiles):
    found = netsim.analyze(scenario(**sections), overrides={"change.time": time})
    assert found.delay == pytest.approx(mean, rel=5e-3)
    assert [found.delay_quantiles[share] for share in SHARES] == pytest.approx(quantiles, abs=1)
    law = found.table("delays")
    assert (1 - law["detected_share"]).sum() == pytest.approx(mean, rel=5e-3)


@pytest.mark.parametrize("row", reference("cusum-steady-state"), ids=lambda row: str([*row.values()][:3]))
def test_one_sensor_against_spc(row):
    watch = shifted(row["true_mean"], [[1]], threshold=row["threshold"])
    keys = netsim.load(scenario(topology={"sensors": 1}, **watch), {"detector.shift": row["shift"]})
    steady = netsim.analyze(keys, overrides={"change.time": "steady"})
    assert steady.delay == pytest.approx(row["steady_state_delay"], rel=1e-4)
    at_once = netsim.analyze(keys)
    assert [at_once.delay_quantiles[share] for share in SHARES] == [row["q50"], row["q95"], row["q99"]]
    assert at_once.delay_worst_time == pytest.approx(
        at_once.delay, rel=1e-4
    )  # Lorden's worst case is a level of 0


def test_the_worst_change_time_bounds_every_other():
    keys = scenario(**LINE, change={"groups": [[1, 2]]})
    each = [netsim.analyze(keys, overrides={"change.time": time}) for time in (0, 1, 3, 10, 40, "steady")]
    assert (
        each[0].delay
        < max(one.delay for one in each)
        <= each[0].delay_worst_time
        < 1.4 * max(one.delay for one in each)
    )
    assert each[0].delay_worst_time >= each[0].delay_worst_start


LOSSY = {"gateways": [1], "loss": 0.08, "patience": 2}
LATE = {
    "long after the ARL": {"change": {"time": 2_000}, "detector": {"arl": 1_000}},
    "within the first cycles": {
        "topology": {"sensors": 30},
        "change": {"time": 120},
        "detector": {"arl": 200},
    },
    "steady": {"topology": {"sensors": 20}, "change": {"time": "steady"}, "detector": {"arl": 300}},
    "lossy": {"change": {"time": 9, "groups": [[2, 3]]}, "network": LOSSY},
    "lossy and steady": {"change": {"time": "steady", "place": "edge"}, "network": LOSSY},
    "unlike units": {"baseline": {"coupling": 0.8}, "change": {"time": 25, "rho": -0.2, "groups": [[1, 2]]}},
}


@pytest.mark.parametrize("name", LATE)
def test_the_engines_agree_on_a_late_change(name):
    keys = scenario(**LATE[name])
    exact, compiled = netsim.analyze(keys), netsim.estimate(keys, runs=10_000)
    assert (compiled.engine, compiled.delay["count"]) == ("compiled", 10_000)
    assert_agrees(compiled.delay, exact.delay)
    runs, law = compiled.table("runs"), exact.table("delays").set_index("steps")["detected_share"]
    assert_share((runs["ending"] == "located").sum(), 10_000, exact.located)
    for share in ("25%", "95%"):
        steps = exact.delay_quantiles[share]
        assert_share((runs["delay"] <= steps).sum(), 10_000, law[law.index <= steps].iloc[-1])
    if name == "steady":
        assert_agrees(netsim.estimate(keys, runs=150, engine="simpy", workers=1).delay, exact.delay)


def test_runs_that_go_back_still_count_their_false_alarms():
    found = netsim.estimate(scenario(**LATE["long after the ARL"]), runs=3_000)
    assert_share(found.false_alarms, 3_000, 0.866)  # 1 − e^(−2), but for the first few steps
    assert (found.table("runs")["steps"] <= 2_000).sum() == found.false_alarms
    assert "3,000 count in the delay" in found.verdict


@pytest.mark.parametrize("policy", ["pooled", "cyclic"])
def test_going_back_gives_what_throwing_away_does(policy):
    keys = scenario(
        change={"time": 201},
        detector={"policy": policy, "rho": [0.7, -0.7], "mixing": "evidence", "threshold": 3},
    )
    runs = netsim.estimate(keys, runs=60_000).table("runs")
    kept, retried = (runs["delay"][which] for which in (runs["steps"] > 201, runs["steps"] <= 201))
    assert min(len(kept), len(retried)) > 10_000
    assert_agrees({"mean": retried.mean(), "se": retried.sem()}, kept.mean(), kept.sem())


def test_a_detector_that_must_alarm_first_has_no_delay():
    detector = {"policy": "tras", "top": 6, "delta": 5, "threshold": 100}
    keys = scenario(**shifted(**detector))
    assert netsim.estimate(keys, runs=20, overrides={"change.time": 5_000}).delay["count"] == 0
    with pytest.raises(netsim.InputError, match="never lasts long enough"):
        netsim.estimate(keys, runs=20, overrides={"change.time": "steady"})


def test_a_single_run_says_which_step_stands_for_steady():
    found = netsim.run(scenario(change={"time": "Steady"}, detector={"gamma": 1e6}))
    assert found.change_time == 200 and any("takes 200" in note for note in found.warnings)
    with pytest.raises(netsim.InputError, match="no steady state"):
        netsim.run(scenario(change={"time": "steady"}, network={"failures": [{"sensor": 2, "time": 50}]}))
