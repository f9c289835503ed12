"""Networks on the exact and the compiled engine, against references and against SimPy."""

import math

import numpy as np
import pytest
from support import NEVER, assert_agrees, scenario, shifted

import netsim
from netsim.engines.compiled.engine import CompiledEngine
from netsim.engines.jobs import Job
from netsim.engines.runs import simulate_all
from netsim.engines.simpy.engine import SimpyEngine
from netsim.scenario import variants
from netsim.scenario.building import prepare
from netsim.workers.pool import Pool


@pytest.mark.parametrize(
    ("loss", "patience", "threshold", "delay"),
    [(0.1, 3, 11.534, 161.1), (0.2, 6, 10.669, 9_118), (0.2, 20, None, 221.3), (0.2, 1_000, None, 207.4)],
)
def test_the_reference_delays_under_loss(loss, patience, threshold, delay):
    network = {"gateways": [1], "routing": "hops", "retries": 1, "loss": loss, "patience": patience}
    keys = scenario(
        topology={"sensors": 10}, change={"groups": [[9, 10]]}, detector={"arl": 1e6}, network=network
    )
    found = netsim.analyze(keys)
    assert (found.threshold, found.delay) == pytest.approx((threshold or found.threshold, delay), rel=5e-3)
    assert found.upper_bound is None


def spread(number):
    """A seeded site, detector and network whose losses are independent."""
    rng = np.random.default_rng(number)
    network = {"gateways": [int(rng.integers(1, 7))], "loss": float(rng.uniform(0.03, 0.15)), "period": 60}
    network |= {"retries": number % 3, "patience": [2, 5, "auto"][rng.integers(3)], "idle_mw": 0.001}
    network |= [{}, {"mac": "tsch", "keep_alive": 0, "slotframe": 31}][number % 2]
    sections = [
        {"change": {"place": "edge", "rho": 0.8}},
        shifted([1.5], [[3]], budget=2, units="edges", hypotheses="single"),
        {"baseline": {"decay_length": 8}, "change": {"kind": "decouple", "place": "anywhere"}},
    ][number // 2 % 3]
    return scenario(
        seed=number, topology={"kind": "grid", "rows": 2, "columns": 3}, network=network, **sections
    )


def quiet_runs(keys, engine, batches, steps):
    """Per batch: the shares delivered and complete, the latency, tries per poll, and each node's energy."""
    setup = variants.quiet(prepare(netsim.load(keys)))
    rows = []
    for batch in range(batches):
        with Pool(1) as pool:
            traffic = simulate_all(Job(engine, setup, (math.inf,), steps, (batch,)), 1, pool, "").traffic
        network = traffic.summary(setup.network)
        shares = [
            network[key] / network["requested"]
            for key in ("delivered", "transmissions", "late", "duplicates")
        ]
        rates = [network["complete_rate"], network["latency_mean"], network["request_spread_mean"] or 0]
        rows.append([*shares, *rates, *traffic.joules.sum(axis=0) / steps])
    return np.array(rows)


@pytest.mark.parametrize("number", range(6))
def test_three_engines_agree_on_a_network(number):
    keys = spread(number)
    exact = netsim.analyze(keys)
    assert_agrees(netsim.estimate(keys, runs=10_000, engine="compiled").delay, exact.delay)
    assert_agrees(netsim.estimate(keys, runs=150, engine="simpy", workers=1).delay, exact.delay)
    exact = netsim.analyze(keys, overrides={"detector.threshold": 16})
    rates = [exact.network[key] for key in ("delivery_rate", "complete_rate")]
    runs = quiet_runs(keys, CompiledEngine, 12, 20_000)[:, [0, 4, *range(7, 13)]]
    errors = runs.std(axis=0, ddof=1) / len(runs) ** 0.5
    assert (abs(runs.mean(axis=0) - [*rates, *exact.table("sensors")["energy"]]) <= 4 * errors).all()
    assert (errors < 0.01 * runs.mean(axis=0)).all()


FIXED = {"policy": "cyclic", "units": [[2, 6, 5], [3, 6, 1], [4, 5, 6]], "hypotheses": "single", **NEVER}
BEYOND_EXACT = {
    "bursts": {"loss": 0.2, "burst": 3, "retries": 1},
    "a deadline": {"loss": 0.2, "retries": 3, "period": 0.016},
    "a failure": {"loss": 0.1, "retries": 1, "range": 2, "failures": [{"sensor": 3}, {"link": [4, 6]}]},
    "slots and keep-alives": {
        "mac": "tsch",
        "loss": 0.3,
        "retries": 2,
        "period": 2.5,
        "slotframe": 23,
        "keep_alive": 3,
    },
    "slots and bursts": {"mac": "tsch", "loss": 0.2, "burst": 2, "retries": 1, "period": 9, "slotframe": 31},
}


@pytest.mark.parametrize("name", BEYOND_EXACT)
def test_the_compiled_network_is_simpys(name):
    network = {"gateways": [1], "idle_mw": 0.001} | BEYOND_EXACT[name]
    keys = scenario(network=network, detector=FIXED)
    compiled, simpy = quiet_runs(keys, CompiledEngine, 40, 300), quiet_runs(keys, SimpyEngine, 10, 300)
    error = compiled.std(axis=0, ddof=1) * (1 / 40 + 1 / 10) ** 0.5
    assert (abs(compiled.mean(axis=0) - simpy.mean(axis=0)) <= 4 * error + 1e-12).all()
    assert (compiled[:, 2].mean() > 0.01) == (name in ("a deadline", "slots and keep-alives"))


@pytest.mark.parametrize("period", [1, 0.01], ids=["outages", "and a deadline"])
def test_runs_that_count_no_traffic_lose_as_much(period):
    network = {"gateways": [1], "patience": 4, "loss": 0.1, "burst": 8, "retries": 3, "period": period}
    setup = prepare(netsim.load(scenario(network=network, change={"groups": [[4, 5]]})))
    with Pool(1) as pool:
        jobs = (Job(CompiledEngine, setup, (5.0,), 1_000, (int(t),), traffic=t) for t in (True, False))
        counted, spared = (simulate_all(job, 3_000, pool, "").steps for job in jobs)
    error = math.sqrt((counted.var() + spared.var()) / len(counted))
    assert abs(counted.mean() - spared.mean()) < 4 * error < 0.12 * counted.mean()


@pytest.mark.parametrize(
    ("network", "exact", "compiled"),
    [
        ({"mac": "csma"}, "can collide", "contention"),
        ({"loss": 0.1, "burst": 2}, "bursts", None),
        ({"loss": 0.1, "retries": 9, "period": 0.01}, "end of the period", None),
        ({"failures": [{"sensor": 1, "time": 5}]}, "come or go", "routes fixed"),
        ({"sensor_failure": 1e-4, "sensor_recovery": 0.1}, "come or go", "routes fixed"),
        ({"battery": 0.03}, "battery may run out", "battery may run out"),
    ],
)
def test_what_an_engine_cannot_do_truly_goes_to_the_next(network, exact, compiled):
    keys = scenario(network=network)
    found = netsim.analyze(keys)
    assert found.delay is None and any(exact in note for note in found.warnings)
    simulated = netsim.estimate(keys, runs=20, workers=1)
    assert simulated.engine == ("simpy" if compiled else "compiled")
    if compiled:
        assert any(compiled in note for note in simulated.warnings)
        with pytest.raises(netsim.InputError, match=compiled):
            netsim.estimate(keys, runs=20, engine="compiled")
