"""One engine's decline never reaches a user whom another engine can serve."""

from dataclasses import replace

import numpy as np
import pytest
from scenariobook import random_scenario
from scipy import special, stats
from support import assert_agrees, scenario

import netsim
from netsim.engines.choice import Choice
from netsim.engines.exact.cycle import Solver
from netsim.engines.exact.engine import ExactEngine
from netsim.errors import NotApplicable

# The exact engine finds its threshold, but has too large an error at 0.85 and 0.4 times that.
BORDERLINE = {
    "topology": {"kind": "line", "sensors": 6},
    "baseline": {"decay_length": 5},
    "change": {"kind": "decouple", "groups": [[5, 6]]},
    "detector": {"budget": 4, "units": "connected", "hypotheses": "patterns", "arl": 150},
}


def decoupled(correlation, groups):
    for group in groups:
        inside = np.isin(range(len(correlation)), group)
        correlation = correlation * (inside[:, None] == inside)
    return correlation


def borderline_by_hand(threshold, faulty, runs):
    """The mean run length in NumPy alone. Every unit is four neighbours, with the same baseline."""
    rng, places = np.random.default_rng(0), np.arange(4)
    baseline = np.exp(-abs(places[:, None] - places) / 5)
    patterns = [[[k] for k in places if bits >> k & 1] for bits in range(1, 16)]
    laws = np.unique([decoupled(baseline, pattern) for pattern in patterns], axis=0)
    truths = [decoupled(baseline, [[k for k in places if first + k in faulty]]) for first in (1, 2, 3)]
    factors = np.linalg.cholesky(truths)
    unit, statistic, lengths, step = np.zeros(runs, int), np.zeros(runs), [], 0
    while len(unit):
        step += 1
        readings = np.einsum("rij,rj->ri", factors[unit], rng.standard_normal((len(unit), 4)))
        quiet, *changed = (stats.multivariate_normal(cov=law).logpdf(readings) for law in (baseline, *laws))
        statistic = statistic.clip(0) + special.logsumexp(changed, axis=0, b=1 / len(laws)) - quiet
        goes_on = statistic < threshold
        lengths += [step] * np.count_nonzero(~goes_on)
        unit, statistic = ((unit + (statistic <= 0)) % 3)[goes_on], statistic[goes_on]
    return np.mean(lengths), stats.sem(lengths)


@pytest.mark.parametrize(("engine", "runs"), [("compiled", 20_000), ("simpy", 400)])
def test_an_error_is_worked_out_at_a_level_that_the_exact_engine_would_decline(engine, runs):
    found = netsim.estimate(BORDERLINE, engine=engine, runs=runs)
    assert found.threshold_basis == "exact"
    assert_agrees(found.delay, *borderline_by_hand(found.threshold, [5, 6], 10_000))
    # The ARL is good to 1.3%, which is three errors, and the delay moves far less than the ARL does.
    assert 0 < found.delay["se_threshold"] < 0.013 / 3 / 2 * found.delay["mean"]


def test_so_is_a_point_of_a_curve():
    curve = netsim.compare(BORDERLINE, units=["connected"], engine="compiled", runs=200).table("curves")
    lowest = curve.iloc[0]
    assert len(curve) == 5 and curve["arl"].is_monotonic_increasing
    mean, se = borderline_by_hand(lowest["threshold"], [], 2_000)
    assert_agrees({"mean": mean, "se": se}, lowest["arl"])


COMMANDS = {
    "run": lambda keys: netsim.run(keys, overrides={"horizon": 100}),
    "analyze": netsim.analyze,
    "estimate": lambda keys: netsim.estimate(keys, runs=30),
    "compare": lambda keys: netsim.compare(keys, units=[keys["detector"]["units"]], runs=30),
    "sweep": lambda keys: netsim.sweep(keys, {"seed": [keys["seed"]]}, runs=30),
}


@pytest.mark.parametrize("command", ["analyze", "compare", "sweep"])
def test_a_deadline_is_checked_by_runs_where_only_the_mean_delay_can_be_solved_for(command, monkeypatch):
    def declining(*_):
        raise NotApplicable("its visits last too long to follow them step by step")

    keys = scenario(detector={"arl": 500}, require={"detect_within": 20})
    (exact,) = netsim.analyze(keys).requirements
    monkeypatch.setattr(ExactEngine, "_delays", declining)
    result = COMMANDS[command](keys)
    (found,) = (result if command == "analyze" else result.rows[0])["requirements"]
    assert_agrees({"mean": found["value"], "se": found["se"]}, exact["value"])


@pytest.fixture
def failing_once_chosen(monkeypatch):
    """The exact engine's error is too large whenever it solves while no other engine could be asked."""
    ask, visit, asking = Choice.ask, Solver.visit, []

    def noted(*given):
        asking.append(given)
        try:
            return ask(*given)
        finally:
            asking.pop()

    monkeypatch.setattr(Choice, "ask", noted)
    monkeypatch.setattr(
        Solver, "visit", lambda *given: visit(*given) if asking else replace(visit(*given), error=1.0)
    )


def planned(keys):
    detector = {"policy": "round-robin"} | keys["detector"]
    vary = {f"detector.{key}": [detector[key]] for key in ("policy", "budget", "units")}
    require = {"detect_within": 60, "false_alarm_every": 150, "confidence": 0.6}
    return netsim.plan(
        keys | {"require": require}, vary | ({"network.period": [10]} if "network" in keys else {})
    )


@pytest.mark.usefixtures("failing_once_chosen")
@pytest.mark.parametrize("seed", range(10))
def test_every_command_answers_on_a_random_small_scenario(seed):
    keys = random_scenario(seed)
    for command in (*COMMANDS.values(), planned):
        try:
            summary = command(keys).summary
            reasons = [row["reason"] for row in summary.get("skipped") or []]
            reasons += [row["skipped"] for row in summary.get("rows", []) if row.get("skipped")]
        except netsim.InputError as refusal:
            reasons = [str(refusal)]
        # No engine has a threshold for an ARL so short that every threshold exceeds it.
        assert all("even a threshold near 0" in reason for reason in reasons), reasons
