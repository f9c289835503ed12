"""Decouplings, ramps and spreads: the readings against their formulas, on both simulating engines."""

import math

import numpy as np
import pytest
from support import assert_agrees, built, scenario, traced

import netsim

RUNS, SENSORS, STEPS = 1_000, 6, 12
NEIGHBOURS = {"decay_length": -1 / math.log(0.8)}
BEFORE = 0.8 ** abs(np.subtract.outer(range(SENSORS), range(SENSORS)))
COURSE = {"time": 2, "ramp": 4, "spread": 3, "reach": 2}


def readings(engine, **sections):
    """By run, step and sensor."""
    setup, rng = (
        built(**sections, detector={"policy": "full", "shift": 1, "watch": "mean"}),
        np.random.default_rng(0),
    )
    change, runs = setup.world.placement.draw(rng), []
    for _ in range(RUNS):
        if engine == "simpy":
            field = setup.world.field(change, rng)
            runs.append([field.read(step + 1, tuple(range(SENSORS))) for step in range(STEPS)])
        else:
            runs.append(traced(setup, STEPS, rng)[:, 1 + SENSORS :])
    return np.array(runs)


def grown(hops):
    """By step and sensor."""
    return np.clip((np.arange(1, STEPS + 1)[:, None] - 2 - 3 * np.array(hops)) / 4, 0, 1)


def assert_moments(found, means, covariances):
    deviations = np.sqrt(np.einsum("tii->ti", covariances))
    assert (abs(found.mean(axis=0) - means) < 4.5 * deviations / RUNS**0.5).all()
    measured = np.einsum("rti,rtj->tij", found - means, found - means) / RUNS
    errors = np.sqrt((np.einsum("ti,tj->tij", deviations, deviations) ** 2 + covariances**2) / RUNS)
    assert (abs(measured - covariances) < 4.5 * errors).all()


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("kind", ["mean", "variance", "correlation", "decouple"])
def test_a_change_grows_and_spreads(engine, kind):
    share, means = grown([1, 0, 0, 1, 2, 99]), np.zeros((STEPS, SENSORS))
    change, baseline = {"kind": kind, "groups": [[2, 3]]} | COURSE, NEIGHBOURS
    covariances = np.tile(BEFORE, (STEPS, 1, 1))
    if kind == "mean":
        change["shift"], means = [2, -1], share * [2, 2, -1, -1, -1, 0]
    elif kind == "variance":
        change["scale"] = 3
        covariances *= np.einsum("ti,tj->tij", 1 + 2 * share, 1 + 2 * share)
    elif kind == "correlation":
        change["rho"], baseline = 0.6, {}
        covariances = 0.6 * np.minimum(share[:, :, None], share[:, None, :])
    else:
        covariances *= 1 - np.maximum(share[:, :, None], share[:, None, :])
        covariances[:, [1, 2], [2, 1]] = 0.8
    if kind != "variance":
        covariances[:, range(SENSORS), range(SENSORS)] = 1
    assert_moments(readings(engine, change=change, baseline=baseline), means, covariances)


@pytest.mark.parametrize("kind", [{"kind": "decouple"}, {"kind": "mean", "shift": [1.5, -2.5]}])
def test_the_simulating_engines_agree_on_a_spread_placed_at_random(kind):
    change = kind | {"place": "anywhere", "ramp": 30, "spread": 8}
    keys = scenario(topology={"sensors": 12}, baseline=NEIGHBOURS, change=change, detector={"budget": 2})
    compiled, simpy = (
        netsim.estimate(keys, runs=5_000),
        netsim.estimate(keys, runs=400, engine="simpy", workers=1),
    )
    assert_agrees(simpy.delay, compiled.delay["mean"], compiled.delay["se"])
    assert netsim.analyze(keys).delay is None


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_an_alarm_on_a_sensor_not_yet_reached_is_not_located(engine):
    change = {"kind": "mean", "shift": 0.01, "groups": [[1]], "spread": 10**6}
    keys = scenario(change=change, detector={"units": [[4]], "shift": 2, "gamma": 5})
    assert netsim.estimate(keys, runs=20, engine=engine, workers=1).location_accuracy["mean"] == 0


def test_the_exact_delay_of_a_decoupling():
    change = {"kind": "decouple", "groups": [[5]]}
    found = netsim.analyze(
        scenario(topology={"sensors": 10}, baseline=NEIGHBOURS, change=change, detector={"arl": 1e4})
    )
    assert (found.threshold, found.delay) == pytest.approx((6.692, 15.81), rel=5e-3)


def test_units_with_no_correlation_to_lose_are_left_out():
    matrix = np.kron(np.eye(3), [[1, 0.9], [0.9, 1]]).tolist()
    sections = {"baseline": {"correlation": matrix}, "change": {"kind": "decouple", "place": "anywhere"}}
    for budget in (2, 3):
        found = netsim.estimate(
            scenario(**sections, detector={"units": "all", "policy": "pooled", "budget": budget})
        )
        assert found.delay["mean"] < 10
        assert any("are left out" in note for note in found.warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "decouple", "groups": [[1]]}, "independent already"),
        ({"reach": 2}, "Add change.spread"),
        ({"rho": -0.7, "spread": 5}, "once it has spread"),
        (
            {"kind": "distribution", "distribution": {"name": "expon"}, "groups": [[1]], "ramp": 5},
            "cannot grow",
        ),
    ],
)
def test_a_bad_course_is_refused(change, message):
    with pytest.raises(netsim.InputError, match=message):
        built(change=change)
