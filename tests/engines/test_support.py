"""An engine declines whatever it does not list."""

from dataclasses import replace

import pytest
from support import built, scenario

import netsim
from netsim.detect.policies import POLICIES
from netsim.detect.round_robin import RoundRobin
from netsim.engines.choice import QUICKEST
from netsim.engines.compiled.engine import CompiledEngine
from netsim.engines.exact.engine import ExactEngine
from netsim.errors import NotApplicable
from netsim.network.mac.modes import MACS
from netsim.network.mac.scheduled import Scheduled
from netsim.scenario import variants
from netsim.workers.pool import Pool
from netsim.world.changes.correlation import CorrelationChange
from netsim.world.sources.model import Independent


class Deaf(Scheduled):
    def request(self, sensor, paths):
        self.dropped["lost"] += 1
        yield from ()


def chosen(setup):
    return QUICKEST.ask(setup, Pool(), lambda engine: engine.name)


def test_a_new_medium_access_runs_on_simpy(monkeypatch):
    monkeypatch.setitem(MACS, "schedule", Deaf)
    lossy = scenario(seed=4_321, horizon=30, network={"loss": 0.1})
    found = netsim.estimate(lossy, runs=3)
    assert (found.engine, found.network["delivery_rate"], found.censored) == ("simpy", 0, 3)
    with pytest.raises(netsim.InputError, match="does not support the medium access"):
        netsim.estimate(lossy, runs=3, engine="compiled")


def test_a_new_medium_access_is_not_taken_for_ideal_links(monkeypatch):
    assert variants.for_arl(built(seed=4_322, network={"period": 5})).network is None
    monkeypatch.setitem(MACS, "schedule", Deaf)
    assert variants.for_arl(built(seed=4_323, network={"period": 5})).network.mac is Deaf


def test_a_new_policy_source_or_change_runs_on_simpy(monkeypatch):
    setup = built()
    assert chosen(setup) == "exact"
    for part, base in (("source", Independent), ("kind", CorrelationChange)):
        new = type("New", (base,), {})
        world = replace(setup.world, **{part: new() if part == "source" else new})
        assert chosen(replace(setup, world=world)) == "simpy"
    monkeypatch.setitem(POLICIES, "new", type("New", (RoundRobin,), {}))
    assert chosen(built(detector={"policy": "new"})) == "simpy"


@pytest.mark.parametrize("engine", [ExactEngine, CompiledEngine])
def test_a_key_that_is_not_listed_is_declined_only_if_it_is_in_use(engine, monkeypatch):
    monkeypatch.setattr(
        engine, "support", replace(engine.support, keys=engine.support.keys - {"network.loss"})
    )
    engine(built(network={"retries": 1}), Pool())
    with pytest.raises(NotApplicable, match=r"network\.loss"):
        engine(built(network={"loss": 0.1}), Pool())
