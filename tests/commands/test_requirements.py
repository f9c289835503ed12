"""Pass or fail, and the table of coverage."""

import math
from types import SimpleNamespace

import pytest
from support import assert_agrees, assert_share, built, scenario, shifted

import netsim
from netsim.commands.requirements import check, checks, sentence
from netsim.engines.answers import Threshold

CUT_OFF = {"gateways": [1], "period": 10, "loss": 0.02, "failures": [{"link": [5, 6]}]}
REQUIRE = {"false_alarm_every": "1 day", "detect_within": "10 min", "confidence": 0.5, "lifetime": "1 year"}
SITE = scenario(change={"place": "edge"}, detector={"gamma": None}, network=CUT_OFF, require=REQUIRE)


def outcomes(result):
    return {one["name"]: one["outcome"] for one in result["requirements"]}


def test_a_requirement_passes_only_beyond_its_error():
    found = [check("lifetime", 100, value, 2, "seconds") for value in (95, 99, 103, 105)]
    assert [one["outcome"] for one in found] == ["fail", "too close to call", "too close to call", "pass"]
    assert ([one["meets"] for one in found], found[-1]["margin"]) == (
        [False] * 3 + [True],
        pytest.approx(0.05),
    )


def test_a_verdict_does_not_call_a_requirement_unmet_that_is_too_close_to_call():
    found = [check("lifetime", 100, 90, 2, "seconds"), check("detect_within", 0.95, 0.959, 0.006, "share")]
    assert sentence(found) == " It does not meet: lifetime (fail). It is too close to call on detect_within."


def test_the_error_of_a_calibrated_threshold_counts_in_the_share_detected():
    """An ARL that is 10% off moves a delay by 10% / A. The delay is taken to be exponential, with 90% in time."""
    setup = built(require={"detect_within": 100, "confidence": 0.89})
    coverage = SimpleNamespace(detected=lambda deadline, everywhere: (0.9, 0.003))

    def detection(sought):
        threshold = Threshold(5.0, "simulation", arl=1_000, arl_se=100, sought=sought)
        return checks(setup, threshold, coverage, None, pool=None)[0]

    def in_time(stretch):
        return 1 - 0.1 ** (1 / stretch)

    moved = (in_time(0.98) - in_time(1.02)) / 2
    calibrated, given = detection(sought=True), detection(sought=False)
    assert calibrated["se"] == pytest.approx(math.hypot(0.003, moved), rel=1e-3)
    assert (calibrated["outcome"], given["outcome"], given["se"]) == ("too close to call", "pass", 0.003)


def test_the_commands_agree_on_the_requirements_and_a_blind_placement_is_a_miss():
    exact, simulated = netsim.analyze(SITE), netsim.estimate(SITE, runs=1_500)
    compared = netsim.compare(SITE, units=["edges"]).rows[0]
    expected = {"false_alarm_every": "pass", "detect_within": "pass", "lifetime": "fail"}
    assert outcomes(exact) == outcomes(simulated) == outcomes(compared) == expected
    assert "does not meet: lifetime (fail)" in exact.verdict
    table, share = exact.table("coverage"), exact.requirements[1]["value"]
    assert share == pytest.approx(table["detected_share"].mean()) and share < 0.8
    assert_agrees({"mean": simulated.requirements[1]["value"], "se": simulated.requirements[1]["se"]}, share)
    assert exact.requirements[2]["margin"] == pytest.approx(exact.network["first_death"] / 31_557_600 - 1)
    assert outcomes(netsim.analyze(SITE, overrides={"require.everywhere": True}))["detect_within"] == "fail"
    assert (
        outcomes(netsim.estimate(SITE, runs=5, overrides={"detector.threshold": 4}))["false_alarm_every"]
        == "fail"
    )


def test_a_deadline_takes_in_its_last_whole_step_and_no_more():
    """15 s hold one step of 10 s. A shift of 3 scores 3x - 4.5, which passes 4.5 at once half the time."""
    keys = scenario(
        topology={"sensors": 1},
        network={"period": 10},
        require={"detect_within": "15 s"},
        **shifted(3.0, [[1]], threshold=4.5),
    )
    exact, simulated = (
        result.requirements[0] for result in (netsim.analyze(keys), netsim.estimate(keys, runs=2_000))
    )
    assert exact["value"] == pytest.approx(0.5, abs=1e-4)
    assert_agrees({"mean": simulated["value"], "se": simulated["se"]}, 0.5)


def test_each_placement_has_the_figures_of_a_change_named_there():
    simulated = netsim.estimate(SITE, runs=3_000)
    exact, sampled, runs = (
        netsim.analyze(SITE).table("coverage"),
        simulated.table("coverage"),
        simulated.table("runs"),
    )
    assert exact["placement"].tolist() == sampled["placement"].tolist() == [[k, k + 1] for k in range(1, 6)]
    assert (exact["blind"].tolist(), exact["reason"][4]) == (
        [0, 0, 0, 0, 1],
        "the sensors read with it are out of reach",
    )
    for place in range(4):
        named = netsim.analyze(SITE, overrides={"change.groups": [exact["placement"][place]]})
        assert (exact["delay"][place], exact["delay_95"][place]) == (
            pytest.approx(named.delay),
            named.delay_quantiles["95%"],
        )
        own = sampled.iloc[place]
        assert_agrees({"mean": own["delay"], "se": own["delay_se"]}, named.delay)
        assert_share(own["detected_share"] * own["runs"], own["runs"], exact["detected_share"][place])
        assert runs["delay"][runs["placement"].map(own["placement"].__eq__)].mean() == pytest.approx(
            own["delay"]
        )
