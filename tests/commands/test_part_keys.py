"""A saved part is served again only for the very task that it was made for."""

from dataclasses import fields, is_dataclass, replace

import pytest
from support import scenario

import netsim
from netsim.commands.compare.measuring import RowTask, Terms
from netsim.commands.compare.rows import Names
from netsim.commands.plan.measuring import DesignTask
from netsim.commands.plan.space import search_key
from netsim.commands.sweep_points import Point
from netsim.engines.answers import Effort
from netsim.engines.choice import QUICKEST
from netsim.results import partial
from netsim.results.partial import part_key
from netsim.scenario.building import prepare

NAMES = Names(units="edges", policy="pooled", budget=2, mixing=None, reporting=None)
TASKS = {
    "sweep": lambda site: Point(site, Effort(100), QUICKEST),
    "compare": lambda site: RowTask(site, NAMES, Terms(QUICKEST)),
    "plan": lambda site: DesignTask(site, confirm=False),
}


def altered(value):
    """Yield copies of a value that differ from it in one place each, for every field however deep."""
    if isinstance(value, netsim.Scenario):
        yield value.with_overrides({"change.rho": 0.6})
    elif is_dataclass(value):
        for field in fields(value):
            for other in altered(getattr(value, field.name)):
                yield replace(value, **{field.name: other})
    elif isinstance(value, dict):
        for key in value:
            yield from (value | {key: other} for other in altered(value[key]))
    elif isinstance(value, str | tuple):
        yield value[1:]
    else:
        yield (value or 0) + 1


@pytest.mark.parametrize("task_for", TASKS.values(), ids=TASKS)
def test_every_field_of_a_task_and_the_release_change_its_key(task_for, monkeypatch):
    task = task_for(netsim.load(scenario()))
    key = part_key(task)
    assert key == part_key(task_for(netsim.load(scenario())))
    others = [part_key(other) for other in altered(task)]
    assert len(others) >= len(fields(task))
    monkeypatch.setattr(partial, "__version__", "0")
    assert len({key, part_key(task), *others}) == len(others) + 2


@pytest.mark.parametrize(
    ("keys", "is_shared"),
    [
        ({"network.period": 20}, True),
        ({"network.loss": 0.101}, True),
        ({"detector.gamma": 1_000}, True),
        ({"network.loss": 0.4}, False),
        ({"detector.budget": 3}, False),
        ({"site_seed": 2}, False),
    ],
)
def test_designs_share_a_search_only_if_they_differ_in_timing_or_a_little_in_loss(keys, is_shared):
    site = scenario(
        topology={"kind": "random-geometric", "sensors": 6, "side": 20, "range": 30},
        change={"place": "edge", "ramp": "1 min"},
        detector={"units": "best"},
        network={"period": 10, "loss": 0.1, "retries": 0},
        require={"detect_within": "10 min"},
    )
    one, other = (search_key(prepare(netsim.load(site, own))) for own in ({}, keys))
    assert (one == other) == is_shared
