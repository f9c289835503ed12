"""`pooled` scores a sensor beside those that it depends on."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import assert_agrees, built, scenario

import netsim
from netsim.detect import joint
from netsim.engines.calibration.search import Calibration

GRID = {
    "seed": 1,
    "topology": {"kind": "grid", "rows": 4, "columns": 6},
    "baseline": {"decay_length": 8},
    "change": {"kind": "mean", "shift": 1.0, "place": "anywhere"},
    "detector": {"budget": 2, "arl": 10_000, "policy": "pooled", "units": "all"},
}
FIELD = {
    "baseline": {"decay_length": 4},
    "change": {"kind": "mean", "shift": 1.0, "place": "anywhere"},
    "detector": {"policy": "pooled", "budget": 3, "units": "all"},
}


def test_the_views_are_the_likelihood_ratios_of_one_reading_and_of_all():
    watch = {"watch": ["mean", "variance"], "shift": [1.5], "scale": [2.0], "mixing": "evidence"}
    setting = built(**FIELD | {"detector": FIELD["detector"] | watch}).setting
    readings, heard = np.array([0.3, math.nan, -1.1, 0.8]), [0, 2, 3]
    views = joint.views(setting.scorer, (0, 1, 2, 4), readings)
    assert views[1] is None
    before, values = setting.correlation([0, 2, 4]), readings[heard]
    for place, view in enumerate(views[k] for k in heard):
        own, reading = np.eye(3)[place], values[place]
        together = stats.multivariate_normal(cov=before).logpdf(values)
        expected = [
            stats.norm(1.5).logpdf(reading) - stats.norm.logpdf(reading),
            stats.norm(0, 2).logpdf(reading) - stats.norm.logpdf(reading),
            stats.multivariate_normal(1.5 * own, before).logpdf(values) - together,
            stats.multivariate_normal(cov=before * np.outer(1 + own, 1 + own)).logpdf(values) - together,
        ]
        assert view == pytest.approx(expected)


def test_on_a_dependent_grid_it_is_as_quick_as_round_robin_on_pairs():
    rival = netsim.analyze(GRID, overrides={"detector.policy": "round-robin", "detector.units": "matching"})
    together = netsim.estimate(GRID, runs=4_000).delay
    assert together["mean"] + 4 * together["se"] < 1.1 * rival.delay
    assert netsim.estimate(GRID, overrides={"detector.joint": False}).delay["mean"] > 2 * together["mean"]


def test_a_shift_that_neighbours_share_is_found_no_later_than_by_single_scores():
    shared = {"change.place": "edge", "detector.arl": 1_000}
    together = netsim.estimate(GRID, runs=3_000, overrides=shared).delay
    assert (
        together["mean"] < netsim.estimate(GRID, overrides=shared | {"detector.joint": False}).delay["mean"]
    )


@pytest.mark.parametrize("network", [{}, {"network": {"loss": 0.3}}], ids=["ideal", "lossy"])
@pytest.mark.parametrize("mixing", ["step", "evidence"])
def test_the_guarantee_holds(mixing, network):
    detector = FIELD["detector"] | {"watch": "mean", "shift": [1, -1], "mixing": mixing, "gamma": 50}
    keys = scenario(**FIELD | network | {"change": {"kind": "none"}, "detector": detector})
    assert built(**keys).policy.scores_jointly(built(**keys).setting)
    length = netsim.estimate(keys, runs=1_000).run_length
    assert length["mean"] - 4 * length["se"] > 50


def test_a_threshold_from_tilted_runs_gives_the_arl_that_waiting_does(monkeypatch):
    monkeypatch.delattr(Calibration, "_by_waiting")
    detector = FIELD["detector"] | {"watch": "mean", "shift": 1.0, "arl": 4_000}
    found = netsim.estimate(scenario(**FIELD | {"change": {"kind": "none"}, "detector": detector}), runs=800)
    assert_agrees(found.run_length, 4_000)


def test_the_simulating_engines_agree():
    keys = scenario(**FIELD, network={"loss": 0.2})
    compiled = netsim.estimate(keys, runs=10_000).delay
    simpy = netsim.estimate(keys, runs=300, engine="simpy", workers=1).delay
    assert_agrees(simpy, compiled["mean"], compiled["se"])


def test_a_state_saved_with_single_scores_goes_on_with_them():
    """The sample is of release f718784: its state after 60 rows, and what it did on the next 60."""
    folder = Path(__file__).parent / "saved"
    went_on = json.loads((folder / "pooled-went-on.json").read_text())
    live = netsim.detector(went_on["scenario"])
    live.restore(folder / "pooled-state.json")
    for asked, readings, statistic in went_on["steps"]:
        assert list(live.ask()) == asked
        live.tell(readings)
        assert live.statistic == pytest.approx(statistic)
