import pytest
from support import assert_agrees, built, scenario

import netsim
from netsim.scenario.obstacles import warnings_of


def lossy(**network):
    """A line of ten whose last pair, at its far end, is read in a quarter of the steps."""
    return {
        "topology": {"sensors": 10},
        "change": {"groups": [[9, 10]]},
        "detector": {"threshold": 10.669},
        "network": {"routing": "hops", "loss": 0.2, "retries": 1} | network,
    }


def held_back(**sections):
    return any("holds detection back" in warning for warning in warnings_of(built(**sections)))


def test_auto_is_as_quick_as_endless_patience():
    """207.4 solves the visit equations for a patience of 1,000. With 6 it is 9,118."""
    assert_agrees(netsim.estimate(scenario(**lossy(patience="auto")), runs=150, workers=1).delay, 207.4)


def test_auto_waits_by_unit_and_not_at_all_for_the_dead():
    setting = built(**lossy(patience="auto", failures=[{"sensor": 10}])).setting
    near, far, dead = (setting.patience_of(unit) for unit in ((0, 1), (7, 8), (8, 9)))
    empty = 1 - 0.96**30
    assert empty**far <= 1e-4 < empty ** (far - 1)
    assert dead == 1 < near < far == setting.patience


@pytest.mark.parametrize(
    "network", [{"mac": "csma", "loss": 0, "retries": 0}, {"loss": 0.02, "burst": 8}], ids=str
)
def test_auto_outlasts_collisions_and_bursts(network):
    keys = lossy(patience="auto", **network) | {"change": {"groups": [[4, 5]]}}
    patience = built(**keys).setting.patience_of((3, 4))
    trace = netsim.run(
        scenario(**keys | {"horizon": 4_000, "detector": {"units": [[4, 5]], "threshold": 1e5}})
    ).table("trace")
    informative = trace["step"][trace["score"].notna()]
    silences = informative.diff().dropna() - 1
    assert silences.max() > 3 and (silences >= patience).sum() <= 3
    assert patience < 4 * silences.max()


def test_a_patience_that_holds_detection_back_is_warned_of():
    assert [held_back(**lossy(patience=patience)) for patience in (3, 6, 20, "auto")] == [
        True,
        True,
        False,
        False,
    ]
    assert not held_back(**lossy() | {"change": {"groups": [[1, 2]]}})
