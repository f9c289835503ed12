"""The readings that a run records have the joint law that its scenario states."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from support import scenario

import netsim

STEPS = 3_000


def recorded(baseline, change):
    """All four sensors at every step: before the change, and after it."""
    detector = {"policy": "full", "units": "all", "watch": "mean", "shift": 0.001, "threshold": 1e5}
    if "distribution" in baseline:
        detector = {"policy": "full", "units": "all", "watch": "variance", "scale": 1.001, "threshold": 1e5}
    keys = scenario(
        topology={"kind": "line", "sensors": 4}, baseline=baseline, change=change | {"time": STEPS}
    )
    trace = netsim.run(keys | {"detector": detector, "horizon": 2 * STEPS}).table("trace")
    values = trace.filter(like="reading_").to_numpy()
    return values[:STEPS], values[STEPS:]


def assert_law(values, mean, deviation, correlation):
    assert (np.abs(values.mean(axis=0) - mean) < 4 * np.array(deviation) / STEPS**0.5).all()
    assert (np.abs(values.std(axis=0) / deviation - 1) < 4 / (2 * STEPS) ** 0.5).all()
    pairs = np.triu_indices(4, 1)
    assert (
        np.abs(np.arctanh(np.corrcoef(values.T)[pairs]) - np.arctanh(correlation[pairs])) < 4 / STEPS**0.5
    ).all()


def markov(coupling):
    covariance = np.linalg.inv(
        np.eye(4) * (1 - coupling) + coupling * nx.normalized_laplacian_matrix(nx.path_graph(4)).toarray()
    )
    return covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))


GIVEN = np.array([[1, 0.3, 0, -0.2], [0.3, 1, 0.1, 0], [0, 0.1, 1, 0.4], [-0.2, 0, 0.4, 1]])


@pytest.mark.parametrize(
    ("dependence", "matrix"),
    [
        ({}, np.eye(4)),
        ({"correlation": GIVEN.tolist()}, GIVEN),
        ({"decay_length": 0.8}, np.exp(-np.abs(np.subtract.outer(range(4), range(4))) / 0.8)),
        ({"coupling": 0.5}, markov(0.5)),
    ],
)
def test_correlations_of_either_sign_on_each_baseline(dependence, matrix):
    mean, deviation = [10, -3, 0, 5], [2, 0.5, 1, 3]
    change = {"kind": "correlation", "rho": [0.7, -0.5], "groups": [[1, 2], [3, 4]]}
    before, after = recorded({"mean": mean, "deviation": deviation, **dependence}, change)
    assert_law(before, mean, deviation, matrix)
    changed = matrix.copy()
    changed[[0, 1], [1, 0]], changed[[2, 3], [3, 2]] = 0.7, -0.5
    assert_law(after, mean, deviation, changed)


def test_shifts_and_scales_differ_by_sensor_and_keep_the_dependence():
    baseline = {"mean": 10, "deviation": 2, "correlation": GIVEN.tolist()}
    _, after = recorded(baseline, {"kind": "mean", "shift": [[1, -2], 0.5], "groups": [[1, 2], [4]]})
    assert_law(after, [12, 6, 10, 11], [2] * 4, GIVEN)
    _, after = recorded(baseline, {"kind": "variance", "scale": [3, 0.5], "groups": [[1], [3]]})
    assert_law(after, [10] * 4, [6, 2, 1, 2], GIVEN)


def test_any_marginals_are_joined_by_a_gaussian_copula():
    baseline = {"distribution": {"name": "t", "df": 4}, "correlation": GIVEN.tolist()}
    before, after = recorded(
        baseline, {"kind": "distribution", "distribution": {"name": "gamma", "a": 2}, "groups": [[3]]}
    )
    assert stats.kstest(before[:, 2], stats.t(4).cdf).pvalue > 1e-4
    assert stats.kstest(after[:, 2], stats.gamma(2).cdf).pvalue > 1e-4
    uniforms = np.column_stack(
        [(stats.gamma(2) if k == 2 else stats.t(4)).cdf(after[:, k]) for k in range(4)]
    )
    assert_law(stats.norm.ppf(uniforms), [0] * 4, [1] * 4, GIVEN)


def test_the_first_changed_step_follows_the_change_time():
    keys = scenario(
        topology={"kind": "line", "sensors": 1},
        change={"kind": "mean", "shift": 500, "time": 7, "groups": [[1]]},
    )
    result = netsim.run(keys | {"detector": {"gamma": 100}})
    assert (result.alarm_time, result.delay, result.false_alarm) == (8, 1, False)
