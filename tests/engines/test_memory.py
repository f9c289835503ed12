"""Readings with memory and noise on the compiled engine: against a reference, a formula and SimPy."""

import itertools
import math

import numpy as np
import pytest
from support import assert_agrees, assert_share, built, reference, scenario, shifted, traced

import netsim
from netsim.engines.compiled import field, lanes
from netsim.engines.compiled.engine import MAX_JOINT, CompiledEngine
from netsim.engines.compiled.machine import Machine
from netsim.engines.jobs import Job
from netsim.errors import NotApplicable
from netsim.workers.pool import Pool

MEMORY = {"memory": 4}
NOISY = {"memory": 8, "noise": 0.3}
DEPENDENT = {"decay_length": 3}
QUIET = {"change": {"kind": "none"}}
SIMPY_STEPS = 40_000  # for each figure of the reference,
FEWEST_SIMPY_RUNS = 30  # unless that gives fewer runs


def reference_keys(row, measure):
    first = int(row["first_changed"])
    change = {"groups": [[first, first + 1]], "rho": row["rho"]}
    return scenario(
        topology={"sensors": int(row["sensors"])},
        baseline={"memory": row["memory"], "noise": row["noise"]},
        change=change if measure == "delay" else {"kind": "none"},
        detector={"rho": row["rho"], "threshold": row["threshold"]},
    )


@pytest.mark.parametrize("measure", ["arl", "delay"])
@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("row", reference("memory"), ids=lambda row: f"{row['memory']:g}, {row['noise']:g}")
def test_the_reference(row, engine, measure):
    runs = 20_000 if engine == "compiled" else max(int(SIMPY_STEPS / row[measure]), FEWEST_SIMPY_RUNS)
    found = netsim.estimate(reference_keys(row, measure), runs=runs, engine=engine, workers=1).run_length
    assert abs(found["mean"] - row[measure]) <= 4 * math.hypot(found["se"], row[f"{measure}_se"])


def covariances(setup, steps):
    """Of the readings of all sensors, indexed by step, sensor, step and sensor, from the field's recursion."""
    world = setup.world
    kept = world.source.persistence
    sensors = tuple(range(world.topology.size))
    change = world.placement.draw(None)
    result = np.zeros((steps, len(sensors), steps, len(sensors)))
    now = world.baseline.law(sensors).correlation
    for step in range(steps):
        shocks = world.course.law(change, world.baseline, sensors, step + 1 - world.change_time).correlation
        now = kept**2 * now + (1 - kept**2) * shocks
        for later in range(step, steps):
            result[step, :, later] = result[later, :, step] = kept ** (later - step) * now
    own = np.eye(steps * len(sensors)).reshape(result.shape)
    return (1 - world.source.noise) * result + world.source.noise * own


LAWS = {
    "a pair from the start": {"baseline": NOISY, "change": {"rho": 0.9, "groups": [[2, 3]]}},
    "two groups, late": {
        "baseline": MEMORY,
        "change": {"rho": [0.9, -0.9], "groups": [[1, 2, 3], [5, 6]], "time": 4},
    },
    "a ramp that spreads": {
        "baseline": {"memory": 2},
        "change": {"rho": 0.9, "groups": [[3, 4]], "time": 2, "ramp": 4, "spread": 2},
    },
    "a decoupling": {
        "baseline": NOISY | DEPENDENT,
        "change": {"kind": "decouple", "groups": [[2]], "time": 3},
    },
    "a decoupling that spreads": {
        "baseline": MEMORY | DEPENDENT,
        "change": {"kind": "decouple", "groups": [[4]], "ramp": 2, "spread": 3},
    },
    "one dependent sensor a step": {"baseline": NOISY | DEPENDENT, **shifted(0.001)},
    "noise alone": {
        "baseline": {"noise": 0.5} | DEPENDENT,
        "change": {"kind": "correlation", "rho": 0.3, "groups": [[2, 3]], "ramp": 3},
    },
    "independent, with noise alone": {"baseline": {"noise": 0.5}, "change": {"rho": 0.9}},
}


@pytest.mark.parametrize("name", LAWS)
def test_the_readings_have_the_covariances_of_the_recursion(name):
    steps = 12
    runs = 2_000
    sections = LAWS[name]
    setup = built(**sections | {"detector": sections.get("detector", {}) | {"policy": "cyclic"}})
    rng = np.random.default_rng(1)
    traces = np.array([traced(setup, steps, rng) for _ in range(runs)])
    sensors = traces[0, :, 1 : 1 + setup.polls].astype(int).ravel()
    times = np.arange(steps).repeat(setup.polls)
    readings = traces[:, :, 1 + setup.polls :].reshape(runs, -1)
    expected = covariances(setup, steps)[times, sensors][:, times, sensors]
    errors = (readings.T @ readings / runs - expected) / np.sqrt((1 + expected**2) / runs)
    assert np.abs(errors).max() < 4.5  # the largest of up to 300


LOSSY = {"gateways": [1], "loss": 0.1, "patience": 3}
CASES = {
    "pooled, anywhere": {
        "baseline": NOISY,
        "change": {"rho": 0.9, "place": "edge", "time": 5},
        "detector": {"policy": "pooled", "budget": 3, "threshold": 5},
    },
    "random, a variance": {
        "baseline": NOISY,
        "change": {"kind": "variance", "scale": 2.5, "place": "anywhere", "ramp": 5},
        "detector": {"policy": "random", "units": "all", "threshold": 5},
    },
    "full, a dependent field": {
        "baseline": NOISY | DEPENDENT,
        "change": {"kind": "decouple", "place": "anywhere"},
        "detector": {"policy": "full", "threshold": 5},
    },
    "tras, a shift in a dependent field": {
        "baseline": MEMORY | DEPENDENT,
        **shifted(1.5, [[3]], policy="tras", budget=2, threshold=8),
    },
    "a decoupling anywhere": {
        "baseline": {"memory": 1, "decay_length": 8},
        "change": {"kind": "decouple", "place": "anywhere", "time": 6},
        "detector": {"threshold": 8},
    },
    "an offset anywhere": {
        "baseline": NOISY | {"deviation": [4, 1, 1, 1, 0.5, 0.5]},
        "change": {"kind": "mean", "offset": 1.5, "place": "anywhere"},
        "detector": {"units": "all", "shift": 1.5, "threshold": 8},
    },
    "lost replies": {"baseline": MEMORY, "network": LOSSY, "detector": {"threshold": 3}},
    "bursts under TSCH": {
        "baseline": NOISY,
        "network": LOSSY | {"mac": "tsch", "burst": 4, "period": 60, "slotframe": 31},
        "change": {"groups": [[1, 2]]},
        "detector": {"policy": "cyclic", "threshold": 1.5},
    },
    "late, among false alarms": {
        "baseline": {"memory": 30},
        "change": {"time": 30},
        "detector": {"threshold": 7},
    },
    "steady": {"baseline": {"memory": 2}, "change": {"time": "steady"}, "detector": {"threshold": 7}},
    "steady, among false alarms": {
        "baseline": {"memory": 100},
        "change": {"time": "steady"},
        "detector": {"threshold": 7},
    },
}


@pytest.mark.parametrize("name", CASES)
def test_simpy_agrees(name):
    keys = scenario(**CASES[name])
    compiled = netsim.estimate(keys, runs=6_000)
    simpy = netsim.estimate(keys, runs=500, engine="simpy", workers=1)
    assert compiled.engine == "compiled"
    assert_agrees(simpy.delay, compiled.delay["mean"], compiled.delay["se"])
    located = compiled.location_accuracy["mean"]
    assert_share(simpy.location_accuracy["mean"] * simpy.delay["count"], simpy.delay["count"], located)


def test_going_back_gives_what_throwing_away_does():
    """A field that has stayed low makes for a long run, and a snapshot that is too young would not show that."""
    time = 200
    keys = scenario(topology={"sensors": 1}, baseline={"memory": 300}, **shifted(0.5, [[1]], threshold=5))
    runs = netsim.estimate(keys, runs=40_000, overrides={"change.time": time}).table("runs")
    kept = runs["delay"][runs["steps"] > time]
    retried = runs["delay"][runs["steps"] <= time].dropna()
    assert min(len(kept), len(retried)) > 3_000
    assert_agrees({"mean": retried.mean(), "se": retried.sem()}, kept.mean(), kept.sem())


def test_steady_runs_are_independent():
    sections = shifted(0.5, [[1]], threshold=12)
    keys = scenario(topology={"sensors": 1}, baseline={"memory": 300}, **sections)
    delays = netsim.estimate(keys, runs=20_000, overrides={"change.time": "steady"}).table("runs")["delay"]
    assert abs(delays.autocorr()) < 4 / math.sqrt(len(delays))


def outcomes(setup, runs, levels=(2.0, 4.0, 9.0), horizon=3_000, trace=None, stop=False):
    """One block of compiled runs, always from the same random numbers."""
    rng = np.random.default_rng(1)
    changes = [setup.world.placement.draw(rng) for _ in range(runs)]
    job = Job(CompiledEngine, setup, levels, horizon)
    return Machine(setup).simulate(job, changes, rng, np.array([stop]), trace=trace)


@pytest.mark.parametrize(
    "sections",
    [
        {"baseline": MEMORY, "detector": {"rho": 0.7}} | QUIET,
        {"baseline": NOISY, "change": {"place": "edge", "time": 40, "ramp": 9}},
        {"baseline": NOISY, "change": {"rho": 0.5, "groups": [[2, 5], [3, 4]]}},
        {"baseline": NOISY, **shifted(1.0, [[4]])},
        {"baseline": MEMORY, "change": {"kind": "variance", "scale": 2, "place": "anywhere", "time": 7}}
        | {"detector": {"units": "all"}},
    ],
)
def test_round_robins_own_loop_makes_the_runs_of_the_shared_one(sections):
    """A trace keeps a block on the shared loop."""
    setup = built(**sections)
    quick = outcomes(setup, 200)
    shared = outcomes(setup, 200, trace=np.zeros((1, 1 + 2 * setup.polls)))
    assert np.array_equal(quick.passage, shared.passage)
    assert np.array_equal(quick.located, shared.located)


@pytest.mark.parametrize("detector", [{"rho": 0.7}, {"watch": ["mean"], "shift": 1.0, "units": "all"}])
def test_runs_side_by_side_are_like_runs_one_by_one(detector, monkeypatch):
    runs = 20_000
    horizon = 100
    setup = built(baseline={"memory": 30, "noise": 0.3}, detector=detector, **QUIET)
    together = outcomes(setup, runs, horizon=horizon)
    assert len(outcomes(setup, runs, stop=True)) == 0
    monkeypatch.setattr(lanes, "FEWEST_RUNS", math.inf)
    alone = outcomes(setup, runs, horizon=horizon)
    assert set(together.steps[~together.alarmed]) == {horizon}
    for ours, theirs in zip(together.lengths().T, alone.lengths().T):
        assert abs(ours.mean() - theirs.mean()) < 4 * math.sqrt((ours.var() + theirs.var()) / runs)


def test_a_gap_beyond_the_table_decays_as_one_within_it(monkeypatch):
    setup = built(baseline=MEMORY)
    tabulated = outcomes(setup, 100)
    monkeypatch.setattr(field, "_MOST_TABULATED", 2)
    assert np.array_equal(outcomes(setup, 100).passage, tabulated.passage)


@pytest.mark.parametrize(("place", "time"), list(itertools.product(["anywhere", "edge"], [0, 20])))
def test_an_offset_is_a_shift_of_its_own_on_each_sensor(place, time):
    keys = scenario(
        baseline={"deviation": [4, 1, 2, 1, 0.5, 3]},
        change={"kind": "mean", "offset": [1.5, 2.5], "place": place, "time": time},
        detector={"units": "all", "shift": 1.0, "threshold": 4},
    )
    assert_agrees(netsim.estimate(keys, runs=10_000, engine="compiled").delay, netsim.analyze(keys).delay)


def test_too_many_correlated_sensors_are_declined():
    large = {"topology": {"sensors": MAX_JOINT + 1}}
    everywhere = {"rho": 0.5, "groups": [[k, k + 1] for k in range(1, MAX_JOINT + 2, 2)]}
    CompiledEngine(built(baseline=MEMORY, **large), Pool())
    for sections in (
        {"baseline": MEMORY | {"coupling": 0.5}, **large, **shifted()},
        {"baseline": MEMORY, "topology": {"sensors": MAX_JOINT + 2}, "change": everywhere},
    ):
        with pytest.raises(NotApplicable, match="moves correlated sensors together"):
            CompiledEngine(built(**sections), Pool())
