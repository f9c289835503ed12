import math

import pytest
from support import scenario, shifted

import netsim


def detector(**keys):
    """A reading x scores x − ½."""
    return netsim.detector(scenario(topology={"sensors": 3}, **shifted(groups=[[3]], **keys)))


def visits(live, readings):
    asked = []
    for reading in readings:
        asked.append(live.ask())
        live.tell(reading if isinstance(reading, list) else [reading])
    return asked


def test_round_robin_stays_while_positive_moves_at_zero_and_skips_no_unit():
    live = detector()
    assert visits(live, [1.5, 0.0, 0.0, 0.5, -3, 2.5]) == [[1], [1], [1], [2], [3], [1]]
    assert live.statistic == pytest.approx(2.0)


def test_the_alarm_comes_at_the_threshold_and_reset_is_explicit():
    live = detector(threshold=2.0)
    assert not live.tell([1.5])
    assert live.tell({1: 1.5})
    assert live.alarm_unit == [1]
    with pytest.raises(netsim.InputError, match="reset"):
        live.ask()
    live.reset()
    assert (live.ask(), live.statistic) == ([2], 0)


def test_empty_steps_keep_the_evidence_until_patience_runs_out():
    live = detector()
    visits(live, [2.5, None, math.nan])
    assert (live.ask(), live.statistic) == ([1], pytest.approx(2.0))
    visits(live, [0.5, None, None])
    assert live.ask() == [1]
    live.tell({})
    assert (live.ask(), live.statistic) == ([2], 0)


def test_cyclic_never_lingers_but_remembers():
    live = detector(policy="cyclic")
    assert visits(live, [2.5, 0, 0, 1.5]) == [[1], [2], [3], [1]]
    assert live.statistic == pytest.approx(3.0)


def test_tras_compensates_the_unread_and_sums_the_highest():
    live = detector(policy="tras", delta=0.4, top=2, threshold=50)
    assert visits(live, [1.5, 0.0, 0.5]) == [[1], [1], [2]]  # the statistics end as 0.9, 0.8 and 1.2
    assert (live.ask(), live.statistic) == ([3], pytest.approx(2.1))


def test_pooled_follows_evidence_and_leaves_a_dead_sensor():
    live = netsim.detector(scenario(detector={"policy": "pooled", "budget": 3}))
    assert visits(live, [[2, -2, -2]]) == [[1, 2, 3]]
    assert {2, 3} <= set(live.ask())
    later = visits(live, [[None] * 3] * 12)
    assert {sensor for unit in later for sensor in unit} == set(range(1, 7))


@pytest.mark.parametrize(
    ("policy", "budget", "scored"), [("pooled", 4, 6), ("full", 2, 15), ("cyclic", 2, 1)]
)
def test_the_guarantee_pays_for_each_set_scored(policy, budget, scored):
    live = netsim.detector(scenario(detector={"policy": policy, "budget": budget, "units": "all"}))
    assert live.threshold == pytest.approx(math.log(100 * scored))


@pytest.mark.parametrize(
    ("asked", "statistic", "message"),
    [
        ((0, 1, 2), 0, "asked for 3 sensors, but the budget is 2"),
        ((0, 0), 0, "different"),
        ((0, 6), 0, "0 to 5"),
        ((-1,), 0, "0 to 5"),
        ((1.0,), 0, "0 to 5"),
        ((0, 1), math.nan, "NaN"),
    ],
)
def test_the_fusion_center_stops_a_policy_that_breaks_the_rules(asked, statistic, message, tmp_path):
    class Rogue(netsim.Policy):
        def reset(self):
            pass

        def ask(self):
            return asked

        def tell(self, readings):
            self.statistic = statistic

    with pytest.raises(netsim.PolicyError, match=message):
        netsim.run(scenario(detector={"policy": Rogue, "threshold": 3}), out="out")
    assert not list(tmp_path.iterdir())


def test_tras_drops_a_sensors_evidence_at_its_third_missing_reading():
    """A reading of 3 scores 2.5 for a shift of 1. The sensors that are not read gain 0.1 a step."""
    live = netsim.detector(scenario(**shifted(policy="tras", budget=1, delta=0.1, threshold=100)))
    statistics = []
    for reading in (3.0, None, None, None):
        assert live.ask() == [1]
        live.tell([reading])
        statistics.append(live.statistic)
    assert statistics == pytest.approx([2.5, 2.5, 2.5, 0.4])
