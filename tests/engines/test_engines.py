"""The exact, compiled and SimPy engines check each other."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from scipy import stats
from support import assert_agrees, assert_share, built, reference, scenario, shifted, traced

import netsim
from netsim.detect.policies import POLICIES
from netsim.engines.compiled import vector

ALL = {"units": "all"}
SPREAD = {
    "one sensor, unequal shifts": {
        "change": {"kind": "mean", "shift": [0.5, 1.5], "groups": [[2], [5]]},
        "detector": ALL | {"shift": 1.0},
    },
    "a pair, either sign": {"change": {"rho": -0.7}, "detector": {"rho": [0.7, -0.7]}},
    "a wrong belief": {"change": {"rho": 0.5}, "detector": {"rho": 0.8}},
    "a dependent baseline": {"baseline": {"coupling": 0.6, "deviation": 3.0}, "change": {"rho": -0.4}},
    "triples": {"change": {"groups": [[4, 5, 6]]}, "detector": ALL | {"budget": 3}},
    "four at once": {
        "change": {"groups": [[3, 4, 5, 6]]},
        "detector": {"units": "connected", "budget": 4, "hypotheses": "whole"},
    },
    "unequal units": {"detector": {"units": [[1, 2, 3], [3, 4], [5, 6]], "hypotheses": "single"}},
    "spread": {"change": {"kind": "variance", "scale": 2.0, "place": "anywhere"}, "detector": ALL},
    "a decoupling": {"baseline": {"decay_length": 3}, "change": {"kind": "decouple", "place": "anywhere"}},
    "a pair decouples": {
        "baseline": {"decay_length": 3},
        "change": {"kind": "decouple", "groups": [[3, 4]]},
        "detector": {"units": "connected", "budget": 3},
    },
    "two kinds": {"detector": {"watch": ["variance", "correlation"], "scale": 2, "hypotheses": "single"}},
    "shifts in a dependent field": {"baseline": {"decay_length": 1.5}}
    | shifted([[1.0, -1.0]], [[3, 4]], budget=2, units="edges"),
}


@pytest.mark.parametrize("name", SPREAD)
def test_three_engines_agree(name):
    keys = scenario(**SPREAD[name])
    exact = netsim.analyze(keys)
    compiled = netsim.estimate(keys, runs=10_000, engine="compiled")
    assert_agrees(compiled.delay, exact.delay)
    assert_share(compiled.table("runs")["located"].sum(), compiled.runs, exact.located)
    assert_agrees(netsim.estimate(keys, runs=400, engine="simpy", workers=1).delay, exact.delay)
    watch = built(**SPREAD[name]).setting.scorer.watch
    quiet = keys | {
        "change": {key: value for key, value in keys["change"].items() if key in ("rho", "shift", "scale")}
    }
    quiet["change"]["kind"] = "none"
    assert_agrees(
        netsim.estimate(
            quiet, runs=4_000, overrides={"detector.watch": [kind.name for kind in watch.kinds]}
        ).run_length,
        exact.arl,
    )


def test_simpy_agrees_with_the_exact_engine_on_other_marginals():
    change = {"kind": "distribution", "distribution": {"name": "gamma", "a": 4}, "groups": [[2]]}
    keys = scenario(
        topology={"sensors": 2},
        baseline={"distribution": {"name": "gamma", "a": 2}},
        change=change,
        detector=ALL,
    )
    found = netsim.estimate(keys, runs=400, workers=1)
    assert found.engine == "simpy"
    assert_agrees(found.delay, netsim.analyze(keys).delay)


@pytest.mark.parametrize("budget", [2, 3])
def test_simpy_reproduces_a_row_of_the_papers_studies(budget):
    wanted = (budget, 0.7, 100, 6)
    row = next(row for row in reference("paper-studies") if tuple(row.values())[:4] == wanted)
    keys = scenario(
        topology={"sensors": 10}, change={"groups": [list(range(5, 11))]}, detector=ALL | {"budget": budget}
    )
    assert_agrees(netsim.estimate(keys, runs=500, engine="simpy", workers=1).delay, row["delay"])


LATER = {"time": 150, "rho": 0.5, "groups": [[2, 3], [5, 6]]}
SHIFT = {"kind": "mean", "time": 150, "shift": 0.5, "groups": [[2], [5]]}
DECOUPLE = {"kind": "decouple", "time": 150, "groups": [[3]]}
SEVERAL = {"watch": ["mean", "correlation"], "rho": "unknown", "shift": [1, -1]}
WIDE = {"units": [list(range(1, 13)), list(range(5, 15))], "hypotheses": "single", "mixing": "evidence"}
KERNELS = [
    {"change": LATER, "detector": ALL},
    {"change": LATER, "detector": ALL | {"budget": 3, "order": "shuffle"}},
    {"change": LATER, "baseline": {"coupling": 0.3}},
    {"change": LATER, "detector": ALL | {"policy": "pooled", "budget": 4, "order": "shuffle"}},
    {"change": LATER, "detector": {"policy": "pooled", "budget": 3}, "baseline": {"coupling": 0.3}},
    {"change": LATER, "detector": {"policy": "pooled", "budget": 5, "units": "matching"}},
    *(  # more partners than a window shows, and then too many to weigh them all
        {
            "change": LATER,
            "detector": ALL | {"policy": "pooled", "budget": 4},
            "topology": {"sensors": sensors},
        }
        for sensors in (40, 260)
    ),
    {"change": SHIFT, "detector": ALL | {"policy": "pooled", "budget": 2}},
    {"change": LATER, "detector": ALL | {"policy": "cyclic", "budget": 3}},
    {"change": LATER, "detector": {"policy": "random"}},
    {"change": LATER, "detector": {"policy": "full"}},
    *(  # a unit that is listed twice
        {
            "change": LATER,
            "detector": {"policy": policy, "units": [[1, 2], [5, 6], [1, 2]], "hypotheses": "whole"},
        }
        for policy in ("cyclic", "random", "full")
    ),
    {"change": SHIFT, "detector": ALL | {"policy": "tras", "budget": 2, "top": 3}},
    {"change": SHIFT, "detector": ALL | {"policy": "tras", "budget": 2, "shift": [1, -1, 2]}},
    {"change": SHIFT, "detector": ALL | {"policy": "tras", "budget": 2, "shift": "unknown"}},
    {"change": LATER, "detector": {"rho": "unknown"}, "baseline": {"coupling": 0.3}},
    {"change": LATER, "detector": ALL | {"budget": 3, "mixing": "evidence"}},
    {"change": LATER | {"ramp": 200}},
    *(
        {"change": LATER, "detector": {"policy": policy, "budget": budget, **SEVERAL}}
        for policy, budget in [("round-robin", 2), ("pooled", 4), ("cyclic", 2), ("random", 2), ("full", 2)]
    ),
    {"change": DECOUPLE, "baseline": {"decay_length": 4}, "detector": {"policy": "pooled", "budget": 3}},
    {"change": LATER, "detector": ALL | {"policy": "pooled", "budget": 4, "weights": {2: 30, 5: 4}}},
    {"change": SHIFT, "detector": ALL | {"policy": "pooled", "budget": 2, "weights": {2: 30, 5: 4}}},
    *(  # joint scores
        {"change": SHIFT, "baseline": {"decay_length": 4}, "detector": ALL | {"policy": "pooled"} | keys}
        for keys in (
            {"budget": 2},
            {"budget": 4, "shift": [1, -1], "weights": {2: 30}},
            {"budget": 3, "watch": ["mean", "variance"], "scale": 2, "mixing": "evidence"},
        )
    ),
    *(  # units so wide that lost readings are taken out of their laws
        {"change": change, "baseline": {"decay_length": 4}, "detector": WIDE, "topology": {"sensors": 14}}
        for change in (DECOUPLE | {"time": 550}, SHIFT)
    ),
]
LOSSY = {"loss": 0.25, "patience": 2, "failures": [{"sensor": 4}]}
KERNELS += [sections | {"network": LOSSY} for sections in KERNELS]
KERNELS += [
    {"change": {"rho": 0.2}, "detector": ALL | {"budget": 3, "mixing": mixing}}
    for mixing in ("step", "evidence")
]
KERNELS += [{"change": {"rho": 0.2}, "baseline": {"coupling": 0.3}, "detector": {"rho": "unknown"}}]


@pytest.mark.parametrize("sections", KERNELS, ids=lambda sections: str(sections.get("detector")))
def test_each_kernel_follows_the_plain_policy_step_for_step(sections):
    setup, rng = built(**sections), np.random.default_rng(0)
    trace = traced(setup, 700, rng, 500 if setup.setting.scorer.by_evidence else 1e9)
    policy, width = setup.policy(setup.setting, rng), trace.shape[1] // 2
    assert np.isnan(trace[:, width + 1]).any() == bool(setup.network)
    for statistic, *row in trace.tolist():
        read = {
            int(sensor): value for sensor, value in zip(row[:width], row[width:]) if not math.isnan(sensor)
        }
        if setup.scenario.spec.detector.policy == "random":  # its choices come from another generator
            policy._unit = tuple(read)
        assert sorted(policy.ask()) == sorted(read)
        policy.tell([read[sensor] for sensor in policy.ask()])
        assert policy.statistic == pytest.approx(statistic, abs=1e-8)


@pytest.mark.parametrize("policy", ["round-robin", "pooled", "random", "full"])
def test_the_simulating_engines_agree_on_a_later_change_placed_at_random(policy):
    keys = scenario(
        change={"time": 30, "place": "edge", "rho": [0.8, -0.8]}, detector={"policy": policy, "gamma": 20}
    )
    compiled, simpy = (
        netsim.estimate(keys, runs=20_000),
        netsim.estimate(keys, runs=300, engine="simpy", workers=1),
    )
    assert_agrees(simpy.delay, compiled.delay["mean"], compiled.delay["se"])
    share = compiled.false_alarm_share["mean"]
    assert abs(simpy.false_alarm_share["mean"] - share) < 4 * math.sqrt(share * (1 - share) / 300)


@given(
    st.sampled_from(["round-robin", "pooled", "cyclic", "random", "full"]),
    st.integers(2, 3),
    st.sampled_from([("rho", [0.9]), ("rho", [0.3, -0.3]), ("shift", [2.0]), ("scale", [0.5, 2.0])]),
    st.floats(2, 40),
    st.sampled_from([{}, {"coupling": 0.4}]),
)
def test_the_arl_is_at_least_gamma(policy, budget, watch, gamma, baseline):
    detector = ALL | {
        "policy": policy,
        "budget": budget,
        watch[0]: watch[1],
        "gamma": gamma,
        "hypotheses": "single",
    }
    length = netsim.estimate(
        scenario(baseline=baseline, change={"kind": "none"}, detector=detector), runs=300
    ).run_length
    assert length["mean"] - 4 * length["se"] >= gamma


def test_the_vectorised_normals_are_independent_and_normal():
    normals = np.empty(2_000_000)
    njit(lambda into, counters: vector.fill_normals(into, counters))(normals, np.array([12345, 0], np.uint64))
    assert stats.kstest(normals, "norm").pvalue > 1e-4
    tail = 2 * stats.norm.sf(4) * len(normals)
    assert abs((np.abs(normals) > 4).sum() - tail) < 4 * tail**0.5
    first, second = normals.reshape(2, -1)
    for a, b in (
        (first, second),
        (first**2, second**2),
        (first[1:], first[:-1]),
        (first[1:] ** 2, second[:-1] ** 2),
    ):
        assert abs(np.corrcoef(a, b)[0, 1]) < 4e-3


def test_the_vectorised_log_and_exp():
    both = njit(lambda x, y: (vector.log(x), vector.exp(y)))
    for x, y in zip(np.geomspace(1e-16, 1e6, 500), np.linspace(-690, 690, 500)):
        assert both(x, y) == pytest.approx((math.log(x), math.exp(y)), rel=1e-12, abs=0)


SURE = {"kind": "mean", "shift": 500.0, "time": 7, "groups": [[1]]}


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
@pytest.mark.parametrize("policy", POLICIES)
def test_a_change_that_cannot_be_missed_is_found_at_its_first_step(policy, engine):
    keys = scenario(
        topology={"sensors": 1}, change=SURE, detector=ALL | {"policy": policy, "shift": 3, "threshold": 50}
    )
    found = netsim.estimate(keys, runs=20, engine=engine, workers=1)
    assert (found.delay["mean"], found.false_alarms, found.location_accuracy["mean"]) == (1, 0, 1)
