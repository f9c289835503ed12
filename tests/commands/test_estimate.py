import os
import signal
import threading

import numpy as np
import pytest
from scipy import stats
from support import assert_agrees, scenario, shifted

import netsim
from netsim.workers import pool


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 3_000), ("simpy", 300)])
def test_the_workers_make_no_difference(engine, runs, monkeypatch):
    monkeypatch.setattr(pool, "_ALONE_FOR", -1)
    one, three = (
        netsim.estimate(scenario(change={"place": "edge"}), runs=runs, engine=engine, workers=n)
        for n in (1, 3)
    )
    assert one.summary == three.summary
    assert one.table("runs").equals(three.table("runs"))
    assert (
        one.delay
        != netsim.estimate(
            scenario(change={"place": "edge"}), runs=runs, engine=engine, seed=2, workers=1
        ).delay
    )


def test_the_summary_follows_from_the_runs():
    result = netsim.estimate(scenario(change={"time": 200}), runs=2_000)
    steps = result.table("runs")["steps"].to_numpy()
    delays = result.table("runs")["delay"].to_numpy()
    assert (delays[steps > 200] == steps[steps > 200] - 200).all()
    assert (result.false_alarms, result.steps) == ((steps <= 200).sum(), steps.sum())
    assert (result.delay["mean"], result.delay["se"]) == pytest.approx(
        (delays.mean(), delays.std(ddof=1) / len(delays) ** 0.5)
    )
    assert result.delay["quantiles"]["50%"] == pytest.approx(np.median(delays), abs=1)
    assert result.delay["ci95"][1] == pytest.approx(delays.mean() + 1.96 * result.delay["se"], rel=1e-3)


def test_it_stops_at_the_precision_asked_for():
    result = netsim.estimate(scenario(), precision=0.005)
    assert 0.0045 < result.delay["se"] / result.delay["mean"] <= 0.005
    assert netsim.estimate(scenario(), precision=0.005, workers=1).runs == result.runs
    assert "not reached" in netsim.estimate(scenario(), precision=0.005, runs=300).warnings[0]


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_censored_runs_are_counted_and_flagged(engine):
    result = netsim.estimate(scenario(horizon=25), runs=200, engine=engine)
    assert 0 < result.censored == (result.table("runs")["alarm"] == 0).sum()
    assert result.delay["lower_bound_only"]
    assert result.delay["quantiles"]["95%"] is None
    assert "at least" in result.verdict
    assert (
        netsim.estimate(scenario(horizon=1, detector={"gamma": 1e9}), runs=5, engine=engine).delay["mean"]
        is None
    )


@pytest.mark.skipif(os.name == "nt", reason="it sends itself a POSIX signal")
@pytest.mark.parametrize(("engine", "gamma"), [("compiled", 1e4), ("simpy", 20)])
def test_ctrl_c_keeps_the_runs_that_finished(engine, gamma):
    keys = scenario(change={"kind": "none"}, detector={"rho": 0.7, "gamma": gamma})
    netsim.estimate(keys, runs=1, engine=engine)
    threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)).start()
    result = netsim.estimate(keys, runs=10**7, engine=engine, workers=1)
    assert result.interrupted
    assert 0 < result.runs < 10**7
    assert result.run_length == netsim.estimate(keys, runs=result.runs, engine=engine, workers=1).run_length


@pytest.mark.parametrize(
    "sections",
    [
        shifted(policy="tras", budget=2, gamma=300),
        {"detector": {"policy": "cyclic", "arl": 300}},
        {"detector": {"arl": 40}, "network": {"loss": 0.2, "burst": 2}},
    ],
    ids=["tras", "cyclic", "lossy"],
)
def test_a_threshold_found_by_simulation_has_its_arl_on_fresh_seeds(sections):
    keys = scenario(**sections)
    found = netsim.estimate(keys, runs=1, workers=1)
    assert found.threshold_basis == "simulation"
    fresh = netsim.estimate(
        keys,
        runs=600,
        seed=99,
        workers=1,
        overrides={"change.kind": "none", "detector.threshold": found.threshold},
    )
    assert_agrees(fresh.run_length, sections["detector"].get("arl", 300), found.calibration["se"])


def test_under_loss_the_arl_grows_more_steeply():
    """With a patience of 1 any loss ends a visit, so the visit equations hold with g scaled by the delivery."""
    network = {"loss": 0.1, "patience": 1}
    found = netsim.estimate(
        scenario(topology={"sensors": 1}, network=network, horizon=9, **shifted(groups=[[1]], arl=1e6)),
        runs=1,
    )
    edges = np.linspace(0, found.threshold, 801)
    starts = np.append(0, (edges[1:] + edges[:-1]) / 2)[:, None]
    moves = 0.81 * np.diff(stats.norm.cdf(edges - starts + 0.5))
    ends = np.column_stack([0.81 * stats.norm.sf(found.threshold - starts + 0.5), np.ones(801)])
    alarm, length = ends[0] + moves[0] @ np.linalg.solve(np.eye(800) - moves[1:], ends[1:])
    assert length / alarm == pytest.approx(1e6, rel=1e-3)


def test_a_lifetime_is_projected_from_quiet_running():
    keys = scenario(change={"groups": [[1, 2]]}, network={"idle_mw": 0})
    joules = 160 / 250_000 * (57.42e-3 + 62e-3) + 0.02e-3  # of one poll; an inner sensor has 2 of the 5 units
    assert netsim.estimate(keys, runs=20).network["first_death"] == pytest.approx(
        18_720 / (0.4 * joules), rel=0.15
    )


def test_the_papers_studies():
    result = netsim.paper(runs=1_000)
    assert len(result.rows) == 54
    for row in result.rows:
        assert_agrees({"mean": row["delay"], "se": row["se"]}, row["exact"])
        assert row["study"] != 1 or row["exact"] < row["upper_bound"]


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_an_alarm_at_the_last_step_before_the_change_is_false(engine):
    result = netsim.estimate(
        scenario(change={"time": 3}, detector={"threshold": 0.3}), runs=1_000, engine=engine
    )
    steps = result.table("runs")["steps"]
    assert (steps == 3).any()
    assert (result.false_alarms, result.delay["count"]) == (
        (steps <= 3).sum(),
        (steps > 3).sum() if engine == "simpy" else 1_000,
    )


def test_each_quantile_is_the_run_of_that_rank():
    result = netsim.estimate(scenario(change={"kind": "none"}, detector={"rho": 0.7}), runs=2_000)
    ordered = np.sort(result.table("runs")["steps"])
    assert result.run_length["quantiles"] == {f"{n}%": ordered[20 * n - 1] for n in (5, 25, 50, 75, 95, 99)}


def test_seconds_are_steps_times_the_period():
    keys, effort = scenario(network={"period": 30}), {"runs": 10, "workers": 1}
    found = netsim.estimate(keys, **effort)
    assert found.delay_seconds == pytest.approx({key: 30 * found.delay[key] for key in ("mean", "se")})
    for result in (
        netsim.compare(keys, units=["edges"], **effort),
        netsim.sweep(keys, {"seed": [1]}, **effort),
    ):
        assert result.rows[0]["delay_seconds"] == pytest.approx(30 * result.rows[0]["delay"])
