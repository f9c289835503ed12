"""Mixing over the evidence, unknown sizes, and several kinds in one watch."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_agrees, built, scenario

import netsim
from netsim.engines.compiled.engine import CompiledEngine
from netsim.scenario.obstacles import warnings_of

LINE = {"topology": {"sensors": 10}, "change": {"place": "edge"}}


def watching(policy, **keys):
    detector = {
        "policy": policy,
        "units": [[1]],
        "shift": [1, -2],
        "mixing": "evidence",
        "threshold": 99,
    } | keys
    return netsim.detector(scenario(topology={"sensors": 1}, change={"kind": "none"}, detector=detector))


def ratios(reading):
    return stats.norm([1, -2]).pdf(reading) / stats.norm.pdf(reading)


def test_round_robin_stands_at_the_mean_likelihood_ratio_of_the_visit():
    live, product = watching("round-robin"), np.ones(2)
    for reading in [2.0, -0.2, None, 1.5, -0.9, -0.9, -3.0]:
        live.tell([reading])
        product *= 1 if reading is None else ratios(reading)
        assert live.statistic == pytest.approx(math.log(product.mean()))
        if product.mean() <= 1:
            product = np.ones(2)
    assert product == pytest.approx(ratios(-3.0))  # so one visit did end


@pytest.mark.parametrize("policy", ["pooled", "cyclic", "full"])
def test_a_bank_keeps_a_cusum_for_each_hypothesis(policy):
    live, cusums = watching(policy), np.ones(2)
    for reading in [2.0, -0.2, 1.5, -3.0, None, -1.0]:
        live.tell([reading])
        cusums = np.maximum(cusums * (1 if reading is None else ratios(reading)), 1)
        assert live.statistic == pytest.approx(math.log(cusums.mean()))
    for _ in range(3):
        live.tell([None])
    live.tell([0.0])
    assert live.statistic == pytest.approx(0)


def fresh_arl(keys, threshold):
    quiet = {"change.kind": "none", "detector.threshold": threshold, "detector.watch": "correlation"}
    return netsim.estimate(keys, runs=300, overrides=quiet, seed=77).run_length


@pytest.mark.parametrize(("policy", "most"), [("round-robin", (230, 82, 30)), ("pooled", (170, 71, 30))])
def test_an_unknown_correlation_is_found_nearly_as_soon_as_a_known_one(policy, most):
    keys = scenario(**LINE, detector={"policy": policy, "rho": "unknown", "arl": 1e4})
    found = netsim.estimate(keys, runs=2)
    assert_agrees(fresh_arl(keys, found.threshold), 1e4, found.calibration["se"])
    for rho, limit, known in zip((0.5, 0.7, 0.9), most, (104, 47, 20)):
        given = {"change.rho": rho, "detector.threshold": found.threshold}
        assert known < netsim.estimate(keys, runs=8_000, overrides=given).delay["mean"] <= limit


def test_triples_no_longer_pay_at_every_step():
    keys = netsim.load("no-prior-knowledge", {"detector.budget": 3, "detector.mixing": "evidence"})
    found = netsim.estimate(keys, runs=4_000)
    assert_agrees(found.delay, 196, 0.03 * 196)
    assert found.delay["mean"] <= 215
    assert_agrees(fresh_arl(keys, found.threshold), 1e4, found.calibration["se"])
    assert not any("drift" in note for note in found.warnings)
    assert any(
        "mixing = 'evidence'" in note for note in warnings_of(built(detector={"units": "all", "budget": 3}))
    )


@pytest.mark.parametrize(("changed", "published"), [(1, 29.9), (10, 9.2)])
def test_two_sided_tras_is_the_published_method(changed, published, monkeypatch):
    keys = scenario(
        topology={"sensors": 100},
        change={"kind": "mean", "shift": [1.5, -1.5], "place": "anywhere", "size": changed},
        detector={"policy": "tras", "units": [[k] for k in range(1, 101)], "budget": 10, "top": 10}
        | {"delta": 0.03, "arl": 1000},
    )
    monkeypatch.setattr(CompiledEngine, "pace", replace(CompiledEngine.pace, most_runs=400))
    assert_agrees(netsim.estimate(keys, runs=3_000).delay, published, 0.01 * published)


WATCHES = [
    {"rho": "unknown"},
    {"shift": "unknown"},
    {"scale": "unknown"},
    {"watch": "decouple", "mixing": "evidence"},
    {"watch": ["mean", "decouple", "variance"], "shift": [1, -1], "scale": "unknown"},
]


@given(
    st.sampled_from(["round-robin", "pooled", "cyclic", "random", "full"]),
    st.integers(2, 3),
    st.sampled_from(WATCHES),
    st.floats(2, 15),
    st.sampled_from([{"coupling": 0.4}, {"decay_length": 30}]),
    st.sampled_from([0, 0.2]),
)
def test_the_arl_is_at_least_gamma(policy, budget, watch, gamma, baseline, loss):
    """Runs are cut short, which only lowers the mean."""
    detector = {"policy": policy, "budget": budget, "units": "connected", "gamma": gamma} | watch
    keys = scenario(horizon=int(20 * gamma), baseline=baseline, change={"kind": "none"}, detector=detector)
    lossy = {"network.loss": loss} if loss else {}
    runs = netsim.estimate(keys, runs=300, overrides=lossy, workers=1).table("runs")["steps"]
    assert runs.mean() - 4 * runs.sem() >= gamma


@pytest.mark.parametrize(("before", "after"), [(0.99, 0.9), (0.99, -0.91), (0.9, 0.99), (0.5, 0.0)])
def test_an_unknown_correlation_is_spaced_to_suit_the_baseline(before, after):
    keys = scenario(
        topology={"sensors": 2},
        baseline={"correlation": [[1, before], [before, 1]]},
        change={"rho": after, "groups": [[1, 2]]},
        detector={"gamma": 1e4},
    )
    unknown = netsim.estimate(keys, runs=2_000, overrides={"detector.rho": "unknown"})
    assert unknown.delay["mean"] < 1.35 * netsim.analyze(keys).delay + 1


def test_an_unknown_correlation_covers_a_decoupling_among_three_strong_ones():
    keys = scenario(
        baseline={"decay_length": 100},
        change={"kind": "decouple", "groups": [[1]]},
        detector={"rho": "unknown", "units": "connected", "budget": 3},
    )
    known = netsim.estimate(keys, runs=500, overrides={"detector.rho": None}).delay["mean"]
    assert netsim.estimate(keys, runs=500).delay["mean"] < 1.35 * known + 1


@pytest.mark.parametrize("change", [{"kind": "mean", "shift": -1.0}, {"kind": "correlation", "rho": 0.7}])
def test_one_watch_finds_either_kind(change):
    detector = {"watch": ["Correlation", "mean"], "rho": "Unknown", "shift": "unknown", "gamma": 1e4}
    found = netsim.estimate(scenario(change=change | {"place": "edge"}, detector=detector), runs=300)
    assert found.location_accuracy["mean"] > 0.98 and found.delay["mean"] < 150


def test_with_one_hypothesis_the_mixings_are_one_detector():
    for policy in ("round-robin", "pooled"):
        runs = [
            netsim.run(scenario(detector={"policy": policy, "mixing": one})) for one in ("step", "evidence")
        ]
        first, second = (run.table("trace")["statistic"].to_numpy() for run in runs)
        assert first == pytest.approx(second)
    assert netsim.analyze(scenario(detector={"mixing": "evidence"})).delay == netsim.analyze(scenario()).delay
    assert netsim.analyze(scenario(detector={"rho": "unknown"})).delay is None


def test_a_comparison_shows_both_mixings_where_they_differ():
    rows = netsim.compare(scenario(), runs=200).rows
    assert {row["mixing"] for row in rows} == {"step"}
    both = netsim.compare(scenario(detector={"rho": [0.7, -0.7]}), runs=500)
    delays = {row["label"]: row["delay"] for row in both.rows}
    assert delays["edges, evidence mixing"] < delays["edges"]
    assert "--mixings step,evidence" in both.reproduce


@pytest.mark.parametrize(
    ("detector", "message"),
    [
        ({"rho": "unknwon"}, "a number, a list of numbers, or 'unknown'"),
        ({"watch": ["mean", "corelation"]}, "Did you mean 'correlation'"),
        ({"watch": ["mean", "correlation"]}, "or shift = 'unknown'"),
        ({"watch": "decouple"}, "correlated to begin with"),
        ({"mixing": "evidense"}, "Did you mean 'evidence'"),
    ],
)
def test_a_bad_watch_is_refused(detector, message):
    with pytest.raises(netsim.InputError, match=message):
        built(detector=detector)
