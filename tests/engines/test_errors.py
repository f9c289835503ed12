"""A stated error covers every source, and no answer depends on the order of listed values."""

import math
from collections import OrderedDict
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy import stats
from support import assert_agrees, built, scenario, shifted

import netsim
from netsim.engines import recall
from netsim.engines.compiled.engine import CompiledEngine
from netsim.engines.statistics import share_of
from netsim.scenario import visibility

SEEDS = range(60)


def one_sensor(policy, **change):
    """With one sensor `pooled` is round robin, but its threshold is found by simulation."""
    keys = scenario(topology={"sensors": 1}, **shifted(0.25, [[1]], policy=policy, arl=200))
    keys["change"] |= change
    return keys


def assert_covered(found, truth):
    """The errors are the right size: neither too small to cover the truth, nor padded."""
    gaps = np.array([(mean - truth) / se for mean, se in found])
    low, high = stats.chi2(len(gaps)).ppf([1e-4, 1 - 1e-4])
    assert low < gaps @ gaps < high
    assert (np.abs(gaps) > 1.96).sum() <= stats.binom(len(gaps), 0.05).isf(1e-4)


@pytest.fixture
def rough_thresholds(monkeypatch):
    """From 300 runs, so that their error outweighs the sampling and the test is quick."""
    monkeypatch.setattr(CompiledEngine, "pace", replace(CompiledEngine.pace, most_runs=300))
    monkeypatch.setattr(recall, "_kept", OrderedDict())


@pytest.mark.usefixtures("rough_thresholds")
@pytest.mark.parametrize("command", ["estimate", "sweep", "compare"])
def test_intervals_cover_the_exact_delay_over_many_seeds(command):
    keys, effort = one_sensor("pooled"), {"runs": 3_000, "workers": 1}
    if command == "estimate":
        delays = [netsim.estimate(keys, seed=seed, **effort).delay for seed in SEEDS]
        found = [(delay["mean"], (delay["ci95"][1] - delay["mean"]) / 1.96) for delay in delays]
    else:
        if command == "sweep":
            rows = netsim.sweep(keys, {"seed": SEEDS}, **effort).rows
        else:
            rows = [netsim.compare(keys, units=["all"], seed=seed, **effort).rows[0] for seed in SEEDS]
        found = [(row["delay"], row["delay_se"]) for row in rows]
    assert_covered(found, netsim.analyze(one_sensor("round-robin")).delay)


@pytest.mark.usefixtures("rough_thresholds")
def test_so_do_those_of_the_false_alarm_share_and_the_run_length():
    truth = netsim.estimate(one_sensor("round-robin", time=150), runs=150_000)
    found = [
        netsim.estimate(one_sensor("pooled", time=150), seed=seed, runs=3_000, workers=1) for seed in SEEDS
    ]
    for key in ("false_alarm_share", "run_length"):
        assert_covered([(one[key]["mean"], one[key]["se"]) for one in found], truth[key]["mean"])


def test_a_precision_is_met_by_calibrating_more_finely(cli, monkeypatch):
    found = netsim.estimate(one_sensor("pooled"), precision=0.002, seed=7, out="out")
    assert_agrees(found.delay, 43.43)
    assert found.delay["se_threshold"] < found.delay["se"] <= 0.002 * found.delay["mean"]
    monkeypatch.chdir("out")
    assert cli(*found.reproduce.split()[1:], "--json", "--no-plots").json["delay"] == found.delay


def test_a_precision_that_the_threshold_rules_out_is_said_to_be_missed(monkeypatch):
    keys = scenario(topology={"sensors": 1}, **shifted(1.0, [[1]], policy="cyclic", arl=1e4))
    monkeypatch.setattr(CompiledEngine, "pace", replace(CompiledEngine.pace, calibration_steps=1e3))
    found = netsim.estimate(keys, precision=0.002, seed=4_567)
    assert any("threshold's own error" in warning for warning in found.warnings)


def test_a_simulated_comparison_counts_its_sample_of_placements(monkeypatch):
    keys = scenario(topology={"sensors": 40}, change={"place": "edge"}, detector={"arl": 1e4})
    exact = netsim.analyze(keys).delay
    monkeypatch.setattr(visibility, "MOST_SURVEYED", 20)
    rows = [
        netsim.compare(keys, units=["edges"], engine="compiled", runs=1_000, seed=100 + seed, workers=1).rows[
            0
        ]
        for seed in SEEDS[:30]
    ]
    assert_covered([(row["delay"], row["delay_se"]) for row in rows], exact)


@pytest.mark.parametrize(("hits", "count"), [(0, 20), (3, 10), (950, 1_000), (7, 7)])
def test_a_share_has_wilsons_interval(hits, count):
    expected = stats.binomtest(hits, count).proportion_ci(method="wilson")
    assert share_of(hits, count, 0.0)["ci95"] == pytest.approx(expected, abs=1e-6)


def ring(shifts, sensors=20):
    return scenario(
        topology={"kind": "ring", "sensors": sensors},
        baseline={"coupling": 0.5},
        change={"kind": "mean", "shift": list(shifts), "place": "anywhere"},
        detector={"budget": 2, "hypotheses": "single", "arl": 1e4},
    )


@pytest.mark.parametrize("sensors", [20, 200])
def test_the_lower_bound_takes_in_every_listed_size(sensors):
    """A shift read beside its nearest neighbour carries shift² / 2(1 − ρ²). The larger ring is sampled."""
    rho = built(**ring([1], sensors)).world.baseline.dependence.correlation([0, 1])[0, 1]
    for shifts in ([0.5, 2], [2, 0.5], [1, 3, 0.5]):
        expected = np.mean([math.log(1e4) * 2 * (1 - rho**2) / shift**2 for shift in shifts])
        assert netsim.analyze(ring(shifts, sensors)).lower_bound == pytest.approx(expected)


@pytest.mark.parametrize("command", [netsim.analyze, netsim.estimate, netsim.run])
def test_the_order_of_listed_values_decides_nothing(command):
    first, *others = (command(ring(shifts, 6)).summary for shifts in permutations([0.5, -1, 2]))
    assert all(other == first for other in others)


def test_a_drift_is_warned_of_wherever_its_size_is_listed():
    keys = scenario(change={"place": "edge", "rho": [0.9, 0.8, 0.7, 0.6, -0.5]}, detector={"rho": 0.7})
    assert any("drift" in warning for warning in netsim.analyze(keys).warnings)


def test_a_sampled_lower_bound_is_within_its_error(monkeypatch):
    keys = ring([1.0], 60) | {"topology": {"kind": "random-geometric", "sensors": 60}}
    keys["baseline"] = {"decay_length": 0.1}
    whole = netsim.analyze(keys, overrides={"detector.policy": "cyclic"})
    monkeypatch.setattr("netsim.commands.lower_bound._SETS_AFFORDED", 1)
    part = netsim.analyze(keys, overrides={"detector.policy": "cyclic"})
    assert whole.lower_bound_se == 0 < part.lower_bound_se
    assert_agrees({"mean": part.lower_bound, "se": part.lower_bound_se}, whole.lower_bound)
