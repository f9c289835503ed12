import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from support import built, scenario, shifted

import netsim
from netsim.theory.bounds import UnitTheory, bounds
from netsim.theory.information import Effects, information, most_information


def study(size, **detector):
    change = {"groups": [list(range(11 - size, 11))]}
    return netsim.analyze(
        scenario(topology={"sensors": 10}, change=change, detector={"units": "all", **detector})
    )


def test_the_numbers_of_a_pair():
    kind = next(kind for kind in study(2).kinds if kind["affected"])
    log_det = math.log(1 - 0.49)
    assert (kind["information"], kind["drift"]) == pytest.approx((-log_det / 2,) * 2)
    assert kind["baseline_drift"] == pytest.approx(log_det / 2 + 0.49 / 0.51)
    assert (kind["variance"], kind["q_minus"], kind["q_plus"]) == pytest.approx(
        (0.49, 0.603, 0.370), abs=1e-3
    )


@pytest.mark.parametrize(("gamma", "expected"), [(100, (219.5, 117.0, 22.5)), (1e5, (240.0, 137.5, 43.0))])
def test_the_first_studys_upper_bounds(gamma, expected):
    found = [study(size, gamma=gamma) for size in (2, 5, 10)]
    assert [one.upper_bound for one in found] == pytest.approx(expected, rel=2e-3)
    assert all(one.delay <= one.upper_bound <= one.upper_bound_simple + 1e-9 for one in found)
    assert all(one.optimal and one.efficiency_bound == 1 for one in found)


def test_blocks_are_optimal_only_with_whole_hypotheses():
    whole, mixed = (
        netsim.analyze("blocks", overrides={"detector.hypotheses": h}) for h in ("whole", "patterns")
    )
    assert (whole.optimal, mixed.optimal) == (True, False)
    assert mixed.efficiency_bound > 1
    assert "mixes" in mixed.optimality


def test_the_lower_bound_looks_beyond_the_family():
    found = netsim.analyze(
        scenario(**shifted([1.0, 2.0], [[1], [6]], budget=2, units="edges", hypotheses="single"))
    )
    assert found.max_information == pytest.approx((1 + 4) / 2)
    assert "the family lacks" in found.optimality


def test_a_blind_family_has_no_delay_and_no_bound():
    found = netsim.analyze(scenario(change={"groups": [[1, 6]]}))
    assert (found.delay, found.upper_bound, found.blind) == (None, None, 1)
    assert "affects none" in found.optimality


@pytest.mark.parametrize("baseline", [{}, {"coupling": 0.5}])
@pytest.mark.parametrize("budget", [2, 3, 4])
def test_the_most_information_matches_a_search_of_all_subsets(baseline, budget):
    change = {"rho": [0.5, 0.6], "groups": [[1, 2, 3], [5, 6]]}
    world = built(topology={"sensors": 8}, baseline=baseline, change=change).world
    truth = world.placement.draw(np.random.default_rng(0))
    each = (
        information(truth.law(world.baseline, unit), world.baseline.law(unit))
        for unit in combinations(range(8), budget)
    )
    assert most_information(world.topology, world.baseline, truth, budget) == (pytest.approx(max(each)), True)


def test_the_upper_bounds_take_the_least_drift():
    found = netsim.analyze(scenario(**shifted([1.0, 2.0], [[1], [6]])), overrides={"detector.shift": 1.0})
    slow, quick = sorted((kind for kind in found.kinds if kind["affected"]), key=lambda kind: kind["drift"])
    assert (slow["drift"], quick["drift"]) == pytest.approx((0.5, 1.5))
    assert (found.first_order_bound, found.efficiency_bound) == pytest.approx((math.log(100) / 0.5, 2 / 0.5))
    search = 4 / slow["q_plus"] / (1 - (1 - slow["q_minus"]) * (1 - quick["q_minus"]))
    assert found.upper_bound == pytest.approx(math.log(100) / 0.5 + 5 / slow["q_minus"] + search)


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "mean", "shift": [1.0, -0.5], "groups": [[2], [3]]},
        {"kind": "variance", "scale": 1.7, "groups": [[2, 3]]},
        {"kind": "correlation", "rho": 0.1, "groups": [[2, 3]]},
        {"kind": "decouple", "groups": [[2, 3]]},
    ],
)
def test_the_moments_of_many_sets_at_once_are_those_of_their_scores(change):
    world = built(baseline={"decay_length": 1.5}, change=change, detector={"units": "all"}).world
    baseline, rng = world.baseline, np.random.default_rng(0)
    placed, unit = world.placement.draw(rng), (0, 1, 2, 4)
    effects = Effects(baseline, [placed])
    rows = np.array([[effects.rows[0].get(k, 0) for k in unit]])
    (mean,), (variance,) = effects.moments(baseline.law(unit).correlation[None], rows)
    after, before = placed.law(baseline, unit), baseline.law(unit)
    assert mean == pytest.approx(information(after, before))
    readings = after.from_normals(rng.standard_normal((100_000, 4)))
    squares = (after.log_density(readings) - before.log_density(readings) - mean) ** 2
    assert abs(squares.mean() - variance) < 4 * squares.std() / 100_000**0.5


def test_the_upper_bounds_by_hand_where_the_quiet_units_differ():
    def unit(affected, never_rises):
        return UnitTheory(affected, 1, 0.5, 0.5, 0.5, 1.0, never_rises, never_falls=0.5)

    found = bounds(Counter({unit(True, 0.4): 2, unit(False, 0.5): 3, unit(False, 0.25): 1}), 10.0, most=0.5)
    lingering = (1 + 1.0 / 0.5**2) / 0.5
    caught = 1 - 0.5**2
    assert found.upper == pytest.approx(20 + lingering + (3 / 0.5 + 1 / 0.25) / caught)
    assert found.upper_simple == pytest.approx(20 + lingering + 4 / 0.25 / caught)
