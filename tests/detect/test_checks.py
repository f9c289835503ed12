"""The faults that whitening hides, and what a replay says it could have seen."""

import numpy as np
import pytest
from logbook import noise, replayed, room, saved, told
from scipy.signal import lfilter

ONSET = 1_100  # the last sound row


FAULTS = {
    "jump": (lambda x: x + 100, "jump", 6),
    "one wild reading": (lambda x: x + 100 * (np.arange(len(x)) == 0), "jump", 6),
    "frozen": (lambda x: 0 * x + x[0], "frozen", 20),
    "drift": (lambda x: x + 0.003 * np.arange(len(x)), "offset", 60),
    "silence": (lambda x: x * np.nan, "silent", 25),
}


@pytest.mark.parametrize("overrides", [{}, {"detector.budget": 1}], ids=["patrolled", "budget of 1"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_found_on_its_sensor_alone_and_within_the_budget(fault, overrides):
    spoil, kind, within = FAULTS[fault]
    values = room()
    values[ONSET:, 2] = spoil(values[ONSET:, 2])
    result = replayed(values, overrides=overrides)
    alarms = told(result)
    assert all(step > ONSET and unit == ["c"] for step, unit, _ in alarms)
    assert next(step for step, _, own in alarms if own == kind) <= ONSET + within * (1 + len(overrides))
    assert len(alarms) <= 5
    trace = result.table("trace").set_index("step").filter(like="sensor")
    assert trace.shape[1] == result.budget == 2 - len(overrides)
    assert all(
        "c" in trace.loc[step].tolist() for step, _, own in alarms if own != "offset" and own != "decouple"
    )


def test_nothing_is_known_of_a_sensor_that_is_never_polled():
    values = room()
    values[ONSET:, 2] += 5
    polled = {"detector.budget": 1, "detector.units": [[name] for name in "abdef"]}
    assert told(replayed(values, overrides=polled)) == []
    assert told(replayed(values, overrides={"detector.budget": 1}))


def test_what_a_sensor_noticed_waits_for_its_poll():
    """Of eight wild readings, each on its own row of the cycle, most fall between polls."""
    values = np.sin(np.arange(3_000) / 50)[:, None] + 0.01 * noise(3_000, 8)
    late = []
    rows = range(1_000, 2_800, 225)
    values[rows, 5] += 50
    jumps = [(step, unit) for step, unit, kind in told(replayed(values)) if kind == "jump"]
    for row, (step, unit) in zip(rows, jumps, strict=True):
        assert unit == ["f"]
        late.append(step - (row + 1))
    assert min(late) >= 0 and 3 <= max(late) < 8


def test_a_sensor_that_stops_moving_with_its_peers_is_found_though_its_level_is_plausible():
    common = lfilter([1], [1, -0.8], noise(1_500, 1), axis=0)
    values = common + 0.1 * noise(1_500, 5, 1) + 0.2 * noise(1_500, 5, 2).cumsum(axis=0)
    values[ONSET:, 1] -= 2 * common[ONSET:, 0]
    step, unit, kind = told(replayed(values))[0]
    assert (unit, kind) == (["b"], "decouple") and ONSET < step < ONSET + 80


@pytest.mark.parametrize("faulty", [0, 1])
@pytest.mark.parametrize("way", [-1, 1])
def test_of_a_lone_pair_the_one_that_moved_is_blamed(faulty, way):
    values = room(columns=2)
    values[ONSET:, faulty] += way * 0.8 * np.minimum(np.arange(400) / 3, 1)
    (incident,) = replayed(values).episodes
    assert incident["unit"] == ["ab"[faulty]] and "offset" in incident["kinds"]


def test_a_lone_sensor_that_creeps_far_out_of_its_range_is_found():
    values = np.sin(np.arange(6_000) / 40)[:, None] + 0.02 * noise(6_000, 1)
    values[ONSET:, 0] += 0.002 * np.arange(6_000 - ONSET)
    assert "range" in [kind for *_, kind in told(replayed(values))]


def test_unrelated_random_walks_are_not_peers():
    peers = replayed(noise(1_500, 8, 3).cumsum(axis=0)).table("diagnosis")["peers"]
    assert peers.tolist() == [[]] * 8
    assert replayed(room()).table("diagnosis")["peers"].map(len).tolist() == [5] * 6


def test_the_checks_can_be_turned_off():
    values = room()
    values[ONSET:, 2] = values[ONSET, 2]
    result = replayed(values, checks=False)
    assert {kind for *_, kind in told(result)} <= {"mean"} and result.budget == 1
    assert "--no-checks --no-power" in result.reproduce


def test_with_several_kinds_in_the_watch_an_alarm_says_which():
    """Two wild readings of one sign look like a shift, so about half of the bursts of noise are taken for one."""
    values = noise(11_000, 3)
    rows = np.arange(11_000)
    values[(rows % 250 >= 200) & (rows > 900), 1] *= 3
    values[(rows % 250 >= 200) & (rows > 900), 2] += 2
    watch = {"detector.watch": ["mean", "variance"], "detector.shift": [2, -2], "detector.scale": 3}
    alarms = told(replayed(values, overrides=watch, checks=False))
    noisy, shifted = ([kind == "variance" for _, unit, kind in alarms if unit == [name]] for name in "bc")
    assert min(len(noisy), len(shifted)) > 30 and np.mean(noisy) > 0.4 and np.mean(shifted) < 0.1


def test_power_names_the_blind_and_counts_what_alarms_anyway():
    """`g` was flat for 300 training rows, so its freezing for as long is nothing new."""
    moves = noise(2_000, 1, 7)
    moves[200:500] = 0
    values = np.hstack([room(2_000), moves.cumsum(axis=0)])
    power = replayed(values, power=True).power
    assert power["jump"]["found"] == power["jump"]["planted"] == 20
    assert power["frozen"]["blind"] == ["g"] and 17 <= power["frozen"]["found"] <= 18
    assert set(power["shift"]["blind"]) <= {"g"} and power["frozen"]["found_unplanted"] <= 1
    for k in range(6):  # each has a wild reading of its own in nearly every window
        values[900 + 20 * k :: 250, k] += 80
    assert replayed(values, power=True).power["frozen"]["found_unplanted"] >= 17


def test_power_agrees_with_planting_in_the_file():
    """With the policy alone, a shift in a random walk is seldom found, and one in plain noise always."""
    for values, least, most in ((noise(1_500, 4).cumsum(axis=0), 0, 4), (noise(1_500, 4), 20, 20)):
        assert least <= replayed(values, power=True, checks=False).power["shift"]["found"] <= most
        values[ONSET:, 1] += 2 * values[:900, 1].std()
        hits = [
            step for step, unit, _ in told(replayed(values, checks=False)) if step > ONSET and unit == ["b"]
        ]
        assert bool(hits) == bool(least)


def test_the_rates_are_given_and_not_promised(cli):
    done = cli("replay", saved(room()), "--train", 900, "--no-plots")
    assert "not promises" in done.out and "in 300 training rows" in done.out and "at most" not in done.out
    assert "with nothing planted" in done.out
