"""A cache key changes with every scenario key that its answer could rest on, including any that is added."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pytest
from support import built, scenario

import netsim
from netsim.keys import key_of
from netsim.scenario import variants
from netsim.scenario.building import prepare
from netsim.scenario.identity import quiet_key
from netsim.scenario.schema import SECTIONS, Section

pytestmark = pytest.mark.filterwarnings("ignore:Pydantic serializer warnings")

EVERY_SECTION = {
    "topology": {"kind": "line", "sensors": 3},
    "baseline": {"mean": 0},
    "change": {"kind": "mean", "shift": 1, "groups": [[1]]},
    "detector": {"gamma": 100, "train": 60},
    "network": {"period": 1, "failures": [{"sensor": 3}]},
    "log": {"path": np.random.default_rng(0).normal(size=(200, 3)), "interval": 1},
    "require": {"faults": [{"kind": "frozen", "groups": [[2]], "detect_within": 20}]},
}
KEYS = [
    f"{section}.{name}".lstrip(".")
    for section, model in SECTIONS.items()
    for name in model.model_fields
    if f"{section}.{name}".lstrip(".") not in SECTIONS
]


def altered(section, path):
    """The section with another value for one key. It is not validated, so that one way serves every key."""
    name, *rest = path
    value = getattr(section, name)
    if not rest:
        other = value + 1 if type(value) in (int, float) else {"reporting": "push"}.get(name, 7)
    elif isinstance(value, Section):
        other = altered(value, rest)
    else:
        other = [altered(value[0], rest)]
    return section.model_copy(update={name: other})


def with_other(loaded, key):
    return replace(loaded, spec=altered(loaded.spec, key.split(".")))


def test_every_scenario_key_changes_the_keys_of_a_scenario():
    loaded = netsim.load(EVERY_SECTION)
    assert len(KEYS) > 150
    for key in KEYS:
        other = with_other(loaded, key)
        assert other.key() != loaded.key(), key
        assert other.fingerprint != loaded.fingerprint, key
        assert other.key(but=[key.partition(".")[0]]) == loaded.key(but=[key.partition(".")[0]]), key


def test_every_scenario_key_changes_the_key_of_quiet_runs_unless_it_is_known_not_to_count():
    setup = variants.quiet(prepare(netsim.load(EVERY_SECTION)))
    same = [
        key
        for key in KEYS
        if quiet_key(replace(setup, scenario=with_other(setup.scenario, key)), True) == quiet_key(setup, True)
    ]
    of_no_quiet_run = ["horizon", "restart", "detector.gamma", "detector.arl", "detector.threshold"]
    of_the_change = [key for key in KEYS if key.startswith(("change.", "require."))]
    assert sorted(same) == sorted([*of_no_quiet_run, *of_the_change, "detector.budget"])


@pytest.mark.parametrize(
    ("sections", "is_shared"),
    [
        ({"change": {"rho": 0.8}}, False),
        ({"change": {"place": "edge", "weights": {"1": 5}}}, False),
        ({"detector": {"budget": 3}}, False),
        ({"network": {"loss": 0.2}}, False),
        ({"network": {"retries": 1}}, False),
        ({"change": {"groups": [[1, 2]], "time": 9}}, True),
        ({"network": {"period": 30, "battery": 5}}, True),
    ],
)
def test_what_counts_as_it_is_built_changes_the_key_when_it_changes_the_detector(sections, is_shared):
    usual = {"change": {}, "detector": {"policy": "pooled"}, "network": {"loss": 0.1}}
    other = {name: keys | sections.get(name, {}) for name, keys in usual.items()}
    keys = {quiet_key(variants.quiet(built(**given)), timed=False) for given in (usual, other)}
    assert (len(keys) == 1) == is_shared


def test_a_radio_that_is_never_late_has_a_key_of_its_own():
    setup = variants.quiet(built(network={"mac": "csma"}))
    assert quiet_key(variants.unhurried(setup), False) != quiet_key(setup, False)


def test_a_file_counts_by_its_content():
    def with_links(*links):
        Path("site.csv").write_text("\n".join(["source,target", *links]))
        return netsim.load(scenario(topology={"kind": "file", "path": "site.csv"}))

    assert with_links("5,6", "4,5").key() == with_links("5,6", "4,5").key() != with_links("5,6", "3,5").key()


def test_setups_share_a_scorer_only_if_they_believe_and_watch_alike():
    def scorer(**sections):
        return built(**sections).setting.scorer

    assert scorer() is scorer(detector={"gamma": 50, "policy": "pooled"}, network={"loss": 0.1})
    for sections in ({"baseline": {"deviation": 2}}, {"change": {"rho": 0.6}}, {"detector": {"train": 99}}):
        assert scorer() is not scorer(**sections), sections


def test_a_key_has_every_field_of_a_dataclass_and_refuses_what_it_cannot_look_into():
    @dataclass(frozen=True)
    class Question:
        runs: object = 1
        levels: object = (2.0, 3.0)
        names: object = frozenset("ab")

    for field in fields(Question):
        assert key_of(replace(Question(), **{field.name: np.zeros(2)})) != key_of(Question())
    long = np.zeros(5_000)  # whose repr leaves out the middle
    assert key_of(long) != key_of(np.where(np.arange(5_000) == 2_500, 1, long))
    with pytest.raises(TypeError, match="no key can be derived from a function"):
        key_of(Question(runs=lambda: 1))
