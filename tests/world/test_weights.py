"""Sensors that fail more often: the draw, the means, the coverage, and the belief."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import assert_agrees, assert_share, built, scenario

import netsim
from netsim.world.survey import Survey

WEIGHTS = {1: 6, 2: 0, 5: 3, "default": 1}
EACH = [6, 0, 1, 1, 3, 1]
SHIFT = {"kind": "mean", "shift": 1.0, "place": "anywhere", "weights": WEIGHTS}
ALL = {"units": "all"}


@pytest.mark.parametrize(
    ("change", "groups"),
    [
        (SHIFT, [(k,) for k in range(6)]),
        (SHIFT | {"size": 3}, list(combinations(range(6), 3))),
        ({"place": "edge", "weights": EACH}, [(k, k + 1) for k in range(5)]),
    ],
)
def test_a_group_is_drawn_in_proportion_to_its_sensors_mean_weight(change, groups):
    placement, rng = built(change=change, detector=ALL).world.placement, np.random.default_rng(0)
    means = {group: np.mean([EACH[k] for k in group]) for group in groups}
    drawn = Counter(tuple(placement.draw(rng).sensors) for _ in range(8_000))
    for group, mean in means.items():
        assert_share(drawn[group], 8_000, mean / sum(means.values()))
    listed = {tuple(change.sensors): change.weight * 6 for change in placement.survey(100, rng)}
    assert listed == pytest.approx({group: mean for group, mean in means.items() if mean})


def test_every_engine_weighs_the_delays_of_the_placements():
    alone = [
        netsim.analyze(scenario(change={"kind": "mean", "shift": 1.0, "groups": [[k]]}, detector=ALL)).delay
        for k in range(1, 7)
    ]
    expected, keys = np.average(alone, weights=EACH), scenario(change=SHIFT, detector=ALL)
    assert expected < 0.95 * np.mean(alone)
    exact = netsim.analyze(keys)
    assert exact.delay == pytest.approx(expected)
    chances = exact.table("coverage").set_index(exact.table("coverage")["placement"].str[0])["chance"]
    assert chances.to_dict() == pytest.approx({k + 1: own / 12 for k, own in enumerate(EACH) if own})
    assert_agrees(netsim.estimate(keys, runs=10_000).delay, expected)
    assert_agrees(netsim.estimate(keys, runs=1_000, engine="simpy", workers=1).delay, expected)
    row = netsim.compare(keys, units=["all"], engine="compiled", runs=5_000, equal_thresholds=True).rows[0]
    assert_agrees({"mean": row["delay"], "se": row["delay_se"]}, expected)


@pytest.mark.parametrize("engine", ["exact", "compiled"])
def test_what_is_blind_and_what_is_in_time_count_by_weight(engine):
    keys = scenario(
        change=SHIFT | {"shift": 500.0},
        detector={"units": [[1], [3]], "shift": 3, "threshold": 30},
        require={"detect_within": 1},
    )
    row = netsim.compare(keys, units=[[[1], [3]]], engine=engine, equal_thresholds=True).rows[0]
    assert row["blind"] == pytest.approx(5 / 12)
    in_time = row["requirements"][0]  # only sensor 1 is read at the first step
    assert in_time["value"] == pytest.approx(6 / 12, abs=1e-6 + 4 * (in_time["se"] or 0))


def test_a_sample_of_weighted_placements_is_unbiased_and_states_its_error():
    weights = (np.arange(1, 41) ** 2.0).tolist()
    setup = built(topology={"sensors": 40}, change=SHIFT | {"weights": weights}, detector=ALL)
    whole, rng = Survey.of(setup.visibility.placements, True), np.random.default_rng(0)
    means, errors = [], []
    for _ in range(2_000):
        sample = whole.thinned(12, rng)
        values = [change.sensors[0] for change in sample.changes]
        means.append(sample.mean(values))
        errors.append(sample.error(values))
    assert_agrees(
        {"mean": np.mean(means), "se": np.std(means) / 2_000**0.5}, np.average(range(40), weights=weights)
    )
    assert np.mean(np.square(errors)) == pytest.approx(np.var(means), rel=4 * (2 / 2_000) ** 0.5)


FRAIL = dict.fromkeys(range(5, 101, 10), 81)  # nine tenths of the faults
HUNDRED = scenario(
    topology={"sensors": 100},
    change={"kind": "mean", "shift": 1.5, "place": "anywhere", "time": "steady", "weights": FRAIL},
    detector=ALL | {"policy": "pooled", "threshold": 7.5},
)


def test_the_right_belief_more_than_halves_the_delay_and_a_wrong_one_costs():
    def delay(belief):
        return netsim.estimate(HUNDRED, runs=3_000, overrides={"detector.weights": belief}).delay

    right, wrong = delay(None), delay({k + 1: weight for k, weight in FRAIL.items()})
    assert right["mean"] + 4 * right["se"] < 60
    assert_agrees(delay({"default": 1}), 134, 2)  # of a separate simulation
    assert wrong["mean"] - 4 * wrong["se"] > 140


def test_pooled_visits_in_proportion_to_the_root_of_the_weight_and_rules_no_sensor_out():
    live = netsim.detector(
        scenario(change=SHIFT | {"weights": {1: 16, 2: 0}}, detector=ALL | {"policy": "pooled", "shift": 30})
    )
    visits = Counter()
    for _ in range(4_000):
        visits.update(live.ask())
        live.tell([0.0])  # which clears that sensor's odds
    assert visits[1] / visits[3] == pytest.approx(4, rel=0.25)  # whole steps round the intervals
    assert 0 < visits[2] < visits[3] / 10


def test_each_belief_has_a_calibration_of_its_own():
    """Sensor 1 is watched for a smaller shift, so its false alarms come at another rate."""
    detector = ALL | {"policy": "pooled", "arl": 300, "shift": {1: 0.2, "default": 2.0}}
    keys = scenario(change={"kind": "none"}, detector=detector)
    for belief in ({1: 0}, {1: 1, "default": 0}):
        found = netsim.estimate(keys, runs=4_000, overrides={"detector.weights": belief})
        assert_agrees(found.run_length, 300, found.calibration["se"])


def test_a_share_that_is_required_everywhere_gives_a_rare_placement_as_many_runs():
    require = {"false_alarm_every": 300, "detect_within": 200, "everywhere": True}
    keys = scenario(change=SHIFT | {"weights": {1: 1e6}}, detector=ALL, require=require)
    vary = {"detector.policy": ["pooled"], "detector.budget": [1], "detector.units": ["all"]}
    runs = netsim.plan(keys, vary).table("coverage")["runs"]
    assert len(runs) == 6
    assert_share(runs.min(), runs.sum(), 1 / 6)


def test_a_series_of_weights_goes_by_its_labels():
    series = pd.Series(EACH[::-1], index=range(6, 0, -1))
    by_label = built(change=SHIFT | {"weights": series}, detector=ALL)
    assert by_label.setting.likelihoods == built(change=SHIFT, detector=ALL).setting.likelihoods


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"weights": {9: 2}}, r"change\.weights.*9"),
        ({"weights": {1: -1}}, r"change\.weights"),
        ({"weights": [1, 2]}, r"change\.weights.*6"),
        ({"weights": {"default": 0}}, "every sensor has the weight 0"),
    ],
)
def test_bad_weights_are_refused(change, message):
    with pytest.raises(netsim.InputError, match=message):
        built(change=SHIFT | change, detector=ALL)
