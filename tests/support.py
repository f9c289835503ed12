"""What the tests share."""

import csv
import math
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim.engines import recall
from netsim.engines.compiled.engine import CompiledEngine, machine
from netsim.engines.jobs import Job
from netsim.scenario.building import prepare

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the public data is not in ../shared/data")


def scenario(**sections):
    """A line of six whose last pair correlates, with each given section merged in. None removes a key."""
    base = {
        "seed": 1,
        "topology": {"kind": "line", "sensors": 6},
        "change": {"kind": "correlation", "rho": 0.7, "groups": [[5, 6]]},
        "detector": {"units": "edges", "gamma": 100},
    }
    for name, keys in sections.items():
        if not isinstance(keys, dict) or "kind" in keys:
            base[name] = keys
            continue
        old = base.get(name, {})
        if keys.keys() & {"arl", "threshold"}:
            old = old | {"gamma": None}
        if "place" in keys:
            old = old | {"groups": None}
        base[name] = {key: value for key, value in (old | keys).items() if value is not None}
    return base


def built(**sections):
    return prepare(netsim.load(scenario(**sections)))


def shrink_the_engine(patch):
    """Fewer steps for thresholds and energy, in a test that checks no figure. Other tests never recall its answers."""
    patch.setattr(
        CompiledEngine, "pace", replace(CompiledEngine.pace, use_steps=1e5, error_aims=((0.05, 1),))
    )
    patch.setattr(recall, "_kept", recall._kept.copy())


def traced(setup, steps, rng, threshold=1e9):
    """One compiled run, with a row per step: the statistic, the sensors and their readings."""
    trace = np.full((steps, 1 + 2 * setup.policy.most_read(setup.setting)), np.nan)
    job = Job(CompiledEngine, setup, (threshold,), steps)
    machine(setup).simulate(job, [setup.world.placement.draw(rng)], rng, np.zeros(1, bool), trace=trace)
    return trace


def shifted(shift=1.0, groups=([6],), **detector):
    """The sections of a mean change watched through all units."""
    return {
        "change": {"kind": "mean", "shift": shift, "groups": list(groups)},
        "detector": {"units": "all", **detector},
    }


def reference(name):
    with (ROOT / "tests" / "reference" / f"{name}.csv").open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def assert_agrees(measured, expected, other_se=0.0):
    """Within four standard errors, and those small enough for that to mean something."""
    se = math.hypot(measured["se"], other_se)
    assert abs(measured["mean"] - expected) <= 4 * se, (measured["mean"], expected, se)
    assert se < 0.1 * abs(expected)


def assert_share(hits, count, chance):
    assert abs(hits - count * chance) <= 4 * math.sqrt(count * chance * (1 - chance)), (hits / count, chance)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


NEVER = {"threshold": 1e5}


def polling(units, steps, topology=None, **network):
    """A run of a fixed length that reads these units."""
    watch = shifted(0.001, units=units, policy="cyclic", hypotheses="single", **NEVER)
    return netsim.run(scenario(horizon=steps, topology=topology or {}, network=network, **watch))
