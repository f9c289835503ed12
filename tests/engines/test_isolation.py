"""Which sensor an alarm names, and how often that is wrong."""

import math

import numpy as np
import pytest
from support import assert_share, built, scenario

import netsim
from netsim.detect.finding import LookBack
from netsim.engines.compiled.engine import CompiledEngine, machine
from netsim.engines.jobs import Job

FIELD = {"decay_length": 3}
DECOUPLE = {"kind": "decouple", "place": "anywhere"}
SHIFT = {"kind": "mean", "shift": [0.7, -0.7], "place": "anywhere"}
TRIPLES = {"units": "connected", "budget": 3, "mixing": "evidence", "threshold": 3}
CASES = [
    {"baseline": FIELD, "change": DECOUPLE, "detector": TRIPLES},
    {"baseline": FIELD, "change": DECOUPLE, "detector": {"policy": "pooled", "budget": 3, "threshold": 3}},
    {"baseline": FIELD, "change": SHIFT, "detector": TRIPLES},
    {"baseline": FIELD, "change": SHIFT, "detector": {"policy": "pooled", "budget": 2, "threshold": 3}},
    {"change": SHIFT, "detector": TRIPLES | {"watch": ["mean", "correlation"], "rho": "unknown"}},
    {"change": {"kind": "variance", "scale": 1.5, "place": "anywhere"}, "detector": TRIPLES},
]


@pytest.mark.parametrize("network", [{}, {"network": {"loss": 0.2}}], ids=["ideal", "lossy"])
@pytest.mark.parametrize("sections", CASES)
def test_the_kernel_names_the_sensor_that_a_live_alarm_would(sections, network):
    setup, rng, named = built(**sections, **network), np.random.default_rng(0), set()
    width = setup.setting.budget
    job = Job(CompiledEngine, setup, (3.0,), 2_000, isolating=True)
    for _ in range(60):
        trace = np.full((2_000, 1 + 2 * width), np.nan)
        change = setup.world.placement.draw(rng)
        found = machine(setup).simulate(job, [change], rng, np.zeros(1, bool), trace=trace)
        witness = LookBack(setup.setting, width)
        for step, (_, *row) in enumerate(trace[: found.steps[0]].tolist(), 1):
            read = {int(k): value for k, value in zip(row[:width], row[width:]) if not math.isnan(k)}
            witness.seen.append((step, tuple(read), list(read.values())))
        assert found.faulty[0] == witness.faulty(found.suspects[0])
        named.add(found.faulty[0] >= 0)
    assert named == {True, False}


def wrong_places(runs):
    """By the table alone."""
    return [
        int(faulty) not in placement if isinstance(faulty, str) else not located
        for faulty, placement, located in zip(runs["faulty"], runs["placement"], runs["located"])
    ]


def test_the_share_is_that_of_the_table_and_the_same_on_both_engines():
    keys = scenario(**CASES[0])
    compiled = netsim.estimate(keys, runs=10_000)
    runs, share = compiled.table("runs"), compiled.misidentified["mean"]
    assert share == pytest.approx(np.mean(wrong_places(runs)))
    assert compiled.misidentified["se"] == pytest.approx(math.sqrt(share * (1 - share) / 10_000), rel=0.01)
    named = runs.dropna(subset="faulty")
    assert all(int(faulty) in unit for faulty, unit in zip(named["faulty"], named["alarm_unit"]))
    simpy = netsim.estimate(keys, runs=400, engine="simpy", workers=1)
    assert_share(sum(wrong_places(simpy.table("runs"))), 400, share)
    assert_share(400 * simpy.identified["mean"], 400, compiled.identified["mean"])


def test_single_sensors_are_misidentified_as_often_as_the_exact_engine_says():
    keys = scenario(change=SHIFT | {"shift": 0.5}, detector={"units": "all", "threshold": 2})
    wrong = 1 - netsim.analyze(keys).located
    assert wrong > 0.1
    assert_share(10_000 * netsim.estimate(keys, runs=10_000).misidentified["mean"], 10_000, wrong)
    row = netsim.compare(keys, units=["all"], equal_thresholds=True).rows[0]
    assert (row["engine"], row["misidentified"], row["identified"]) == pytest.approx(
        ("exact", wrong, 1 - wrong)
    )


@pytest.mark.parametrize("mixing", ["step", "evidence"])
def test_a_comparison_gives_the_share_that_estimate_does(mixing):
    keys = scenario(**CASES[0] | {"detector": TRIPLES | {"mixing": mixing}})
    row = netsim.compare(keys, units=["connected"], equal_thresholds=True).rows[0]
    alone = netsim.estimate(keys, runs=10_000, seed=2).misidentified
    assert 0 < row["misidentified_se"] < 0.01
    assert abs(row["misidentified"] - alone["mean"]) < 4 * math.hypot(row["misidentified_se"], alone["se"])


def test_a_pair_that_correlates_has_no_faulty_sensor_and_sensors_go_by_their_ids():
    runs = netsim.estimate(scenario(detector={"gamma": 1e6}), runs=50).table("runs")
    assert runs["faulty"].isna().all()
    assert runs["alarm_unit"].tolist() == [[5, 6]] * 50


def test_a_run_without_an_alarm_names_nothing():
    runs = netsim.estimate(scenario(horizon=25), runs=50).table("runs")
    assert 0 < runs["alarm"].sum() < 50
    assert runs["alarm_unit"].notna().tolist() == (runs["alarm"] == 1).tolist()
