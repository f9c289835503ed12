"""Decaying-ε-FOCuS, against its definition and its author's figure."""

import math

import numpy as np
import pytest
from support import assert_agrees, assert_share, built, scenario

import netsim

SHIFT = {"kind": "mean", "shift": 1.0, "place": "anywhere"}
FOCUS = {"policy": "focus", "units": "all"}


def new(sensors):
    setup = built(topology={"sensors": sensors}, change=SHIFT, detector=FOCUS | {"threshold": 9})
    return setup.policy(setup.setting, np.random.default_rng(1))


def test_it_follows_its_definition():
    """By trying every run of every sensor's readings, where the policy prunes them."""
    policy, rng = new(3), np.random.default_rng(0)
    history, best = {k: [] for k in range(3)}, dict.fromkeys(range(3), (0.0, 0))
    chances, strays = [], 0
    for step in range(1, 1_500):
        leader = max(best, key=lambda k: best[k][0])
        (sensor,) = policy.ask()
        chances.append(2 / 3 * min(1, 3 / (step - best[leader][1]) ** (1 / 3)))
        strays += sensor != leader
        reading = rng.normal(-0.4 if sensor == 2 and step > 300 else 0.0)
        policy.tell([reading])
        history[sensor].append((step, reading))
        steps, readings = np.array(history[sensor][::-1]).T
        values = np.cumsum(readings) ** 2 / (2 * np.arange(1, len(readings) + 1))
        best[sensor] = values.max(), steps[values.argmax()]
        assert policy.statistic == pytest.approx(max(best.values())[0])
        assert policy.suspect == (max(best, key=lambda k: best[k][0]),)
    assert np.mean(chances) < 0.4
    assert_share(strays, len(chances), np.mean(chances))


def test_a_leader_that_falls_silent_is_given_up():
    policy = new(2)
    while policy.statistic < 8:
        policy.tell([2.0 * policy.ask()[0]])
    for _ in range(40):
        policy.tell([math.nan if policy.ask()[0] else 0.1])
    assert policy.suspect == (0,)


@pytest.mark.parametrize("shift", [1.0, -1.0])
def test_it_has_its_authors_delay(shift):
    keys = scenario(
        topology={"sensors": 10}, change=SHIFT | {"shift": shift}, detector=FOCUS | {"arl": 1_082}
    )
    found = netsim.estimate(keys, runs=8_000)
    assert found.engine == "compiled"
    assert_agrees(found.delay, 127, 4)
    assert found.delay["mean"] == pytest.approx(127, rel=0.08)


def test_the_simulating_engines_agree_on_lossy_links():
    keys = scenario(change=SHIFT | {"shift": 2.0}, detector=FOCUS | {"threshold": 7}, network={"loss": 0.2})
    compiled = netsim.estimate(keys, runs=10_000, engine="compiled").delay
    simpy = netsim.estimate(keys, runs=200, engine="simpy", workers=1).delay
    assert_agrees(simpy, compiled["mean"], compiled["se"])


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"detector": FOCUS}, "only for a shift"),
        ({"change": SHIFT, "detector": FOCUS | {"budget": 2}}, "one sensor"),
    ],
)
def test_it_refuses_what_it_is_not_defined_for(sections, message):
    with pytest.raises(netsim.InputError, match=message):
        built(**sections)
