"""The readings that a run records have the joint law that its scenario states."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from support import built, scenario

import netsim

STEPS = 3_000


class ReadsAll(netsim.Policy):
    """Scores nothing, since a score under other marginals takes longer than the readings do."""

    def reset(self):
        pass

    def ask(self):
        return (0, 1, 2, 3)

    def tell(self, readings):
        pass


def recorded(baseline, change):
    """All four sensors at every step: before the change, and after it."""
    detector = {
        "policy": ReadsAll,
        "budget": 4,
        "units": "all",
        "watch": "variance",
        "scale": 2,
        "threshold": 1,
    }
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


GAMMA = {"distribution": {"name": "gamma", "a": 9}}  # mean 9, deviation 3


@pytest.mark.parametrize(
    ("change", "mean", "deviation"),
    [({"kind": "mean", "shift": 0.5}, 10.5, 3), ({"kind": "variance", "scale": 1.5}, 9, 4.5)],
)
def test_shift_and_scale_act_in_the_marginals_own_deviations_about_its_mean(change, mean, deviation):
    world = built(baseline=GAMMA, change=change | {"groups": [[1]]}, detector={"units": "all"}).world
    field = world.field(world.placement.draw(None), np.random.default_rng(0))
    values = np.array([field.read(step, (0,))[0] for step in range(1, STEPS + 1)])
    assert abs(values.mean() - mean) < 4 * deviation / STEPS**0.5
    assert abs(values.std() / deviation - 1) < 4 * ((2 + 6 / 9) / 4 / STEPS) ** 0.5


@pytest.mark.parametrize("change", [{"kind": "mean", "shift": 1.0}, {"kind": "variance", "scale": 1.5}])
def test_a_normal_marginal_of_any_place_and_width_gives_the_gaussian_delay(change):
    keys = scenario(change=change | {"groups": [[6]]}, detector={"units": "all"})
    other = netsim.analyze(keys | {"baseline": {"distribution": {"name": "norm", "loc": 50, "scale": 7}}})
    assert (other.delay, other.arl) == pytest.approx(
        (netsim.analyze(keys).delay, netsim.analyze(keys).arl), rel=5e-3
    )


@pytest.mark.parametrize(
    ("distribution", "note"),
    [
        ({"name": "expon"}, "-0.7 gives -0.486"),
        ({"name": "uniform"}, f"-0.7 gives {6 / np.pi * np.arcsin(-0.35):.3f}"),
        ({"name": "lognorm", "s": 1}, f"-0.7 gives {np.expm1(-0.7) / np.expm1(1):.3f}"),
        ({"name": "cauchy"}, "no correlation"),
    ],
)
def test_the_correlation_that_a_copula_gives_is_printed(distribution, note):
    found = netsim.run(scenario(baseline={"distribution": distribution}, change={"rho": -0.7}, horizon=1))
    assert any("copula" in warning and note in warning for warning in found.warnings)
