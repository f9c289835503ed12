import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import built, shifted

from netsim.detect.scores import Mixture
from netsim.world.laws import Law


def scorer(**detector):
    return built(detector={"units": "all", **detector}).setting.scorer


def density(point, pairs):
    matrix = np.eye(len(point))
    for (i, j), rho in pairs.items():
        matrix[i, j] = matrix[j, i] = rho
    return stats.multivariate_normal(cov=matrix).pdf(point)


@pytest.mark.parametrize(
    ("budget", "rho", "hypotheses", "count"),
    [
        (3, 0.7, "patterns", 7),
        (3, 0.95, "patterns", 4),
        (4, 0.7, "cliques", 11),
        (4, 0.7, "single", 6),
        (4, 0.7, "whole", 1),
        (2, [0.7, -0.7], "patterns", 2),
    ],
)
def test_the_number_of_hypotheses(budget, rho, hypotheses, count):
    assert (
        len(scorer(budget=budget, rho=rho, hypotheses=hypotheses).mixture(tuple(range(budget))).hypotheses)
        == count
    )


def test_a_score_is_the_log_ratio_of_the_mixture():
    point = [0.3, -1.2, 2.0]
    mixture = np.mean(
        [density(point, {pair: rho}) for pair in [(0, 1), (0, 2), (1, 2)] for rho in (0.7, -0.4)]
    )
    found = scorer(budget=3, rho=[0.7, -0.4], hypotheses="single").score((0, 1, 2), point)
    assert found == pytest.approx(math.log(mixture / density(point, {})))


def test_missing_readings_are_scored_by_the_marginal_laws():
    triple = scorer(budget=3, hypotheses="single")
    point = [0.3, 2.0]
    expected = math.log((density(point, {(0, 1): 0.7}) / density(point, {}) + 2) / 3)
    assert triple.score((0, 1, 2), [0.3, math.nan, 2.0]) == pytest.approx(expected)
    assert triple.score((0, 1, 2), [0.3, math.nan, math.nan]) is None


def test_each_unit_is_scored_against_its_own_baseline():
    setup = built(baseline={"mean": [0, 0, 0, 0, 5, -1], "deviation": {"5": 2.0}, "decay_length": 1.0})
    point = [(6.0 - 5) / 2, 0.5 + 1]
    expected = math.log(density(point, {(0, 1): 0.7}) / density(point, {(0, 1): math.exp(-1)}))
    assert setup.setting.score((4, 5), [6.0, 0.5]) == pytest.approx(expected)


def test_a_change_of_marginal():
    change = {"kind": "distribution", "distribution": {"name": "poisson", "mu": 6}, "groups": [[1]]}
    setup = built(
        baseline={"distribution": {"name": "poisson", "mu": 3}}, change=change, detector={"units": "all"}
    )
    assert setup.setting.score((0,), [4.0]) == pytest.approx(4 * math.log(2) - 3)


@given(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3))
def test_scores_stay_finite_at_any_reading(point):
    assert math.isfinite(scorer(budget=3, rho=[0.7, -0.3]).score((0, 1, 2), point))
    assert math.isfinite(built(**shifted([1.0], budget=3)).setting.score((0, 1, 2), point))


@pytest.mark.parametrize("reading", [0.0, 0.3, -1.7, 900.0, -900.0, 1e70])
def test_one_sensor_is_scored_alike_singly_and_in_bulk(reading):
    laws = [Law((shift,), (scale,), (None,)) for shift, scale in [(2, 1), (-2, 1), (0.5, 2)]]
    mixture = Mixture(Law((0,), (1,), (None,)), laws)
    assert mixture([reading]) == pytest.approx(mixture.of_rows(np.array([[reading]]))[0], rel=1e-12)


def test_one_sensor_with_two_shifts_may_be_missing_or_infinite():
    both_ways = scorer(watch="mean", shift=[2.0, -2.0], budget=1)
    assert both_ways.score((0,), [0.4]) == pytest.approx(math.log(math.cosh(0.8)) - 2)
    assert both_ways.score((0,), [math.nan]) is None
    assert math.isfinite(both_ways.score((0,), [math.inf]))
