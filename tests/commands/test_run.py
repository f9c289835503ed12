import math

import pytest
from support import scenario, shrink_the_engine

import netsim


@pytest.mark.parametrize("name", netsim.scenarios())
def test_each_bundled_scenario_runs_and_reruns_from_its_result(name, monkeypatch):
    shrink_the_engine(monkeypatch)
    result = netsim.run(name, out="first")
    assert result.alarm_time == result.steps == len(result.table("trace"))
    assert not any("not used" in warning for warning in result.warnings)
    assert netsim.run("first").table("trace").equals(result.table("trace"))


def test_the_trace_obeys_the_recursion():
    result = netsim.run(scenario(change={"time": 40}))
    evidence, unit = 0.0, 1
    for row in result.table("trace").itertuples():
        x, y = row.reading_1, row.reading_2
        assert (row.sensor_1, row.sensor_2) == (str(unit), str(unit + 1))
        score = -math.log(0.51) / 2 - (0.49 * (x * x + y * y) - 1.4 * x * y) / 1.02
        evidence = max(evidence, 0) + score
        assert (row.score, row.statistic) == pytest.approx((score, evidence))
        assert row.alarm == (evidence >= math.log(100))
        unit = unit % 5 + 1 if evidence <= 0 else unit
    assert result.table("sensors")["reads"].sum() == 2 * result.steps


def test_an_alarm_before_the_change_is_false_and_has_no_delay():
    result = netsim.run(scenario(change={"time": 10**6}))
    assert (result.false_alarm, result.delay) == (True, None)
    assert result.verdict.startswith("False alarm")


def test_the_horizon_censors():
    result = netsim.run(scenario(horizon=3))
    assert (result.steps, result.alarm_time, result.delay, result.censored) == (3, None, None, True)


def test_restart_goes_on_to_the_horizon():
    result = netsim.run(scenario(horizon=3_000, restart=True, change={"time": 2_000}, detector={"gamma": 20}))
    trace = result.table("trace")
    steps = trace["step"][trace["alarm"] == 1].tolist()
    assert [alarm["step"] for alarm in result.alarms] == result.table("alarms")["step"].tolist() == steps
    assert (result.steps, result.false_alarms) == (3_000, sum(step <= 2_000 for step in steps))
    assert result.delay == min(step for step in steps if step > 2_000) - 2_000


def test_a_change_that_no_unit_sees_is_warned_of_and_never_a_true_alarm():
    result = netsim.run(scenario(change={"groups": [[1, 6]]}))
    assert "No unit can see" in result.warnings[0]
    assert result.located is False
    assert "True" not in result.verdict


def test_a_run_is_the_first_run_of_an_estimate():
    keys = scenario(change={"place": "edge"})
    assert netsim.run(keys).steps == netsim.estimate(keys, runs=3, engine="simpy").table("runs")["steps"][0]
