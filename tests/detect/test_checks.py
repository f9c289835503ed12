"""The faults that whitening hides, and what a replay says it could have seen."""

import numpy as np
import pytest
from logbook import noise, room, saved
from scipy.signal import lfilter
from support import DATA, needs_data

import netsim
from netsim.detect.habit import Habits
from netsim.detect.onboard import STATE, sense
from netsim.training.sensors import programmed
from netsim.training.whitening import SensorModel

ONSET = 1_100  # the last sound row


def replayed(values, **options):
    return netsim.replay(saved(values, time=range(len(values))), train=900, **{"power": False} | options)


def told(result):
    return [(alarm["step"], alarm["unit"], alarm["kind"]) for alarm in result.alarms]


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
    values, late = room(3_000, 8), []
    rows = range(1_000, 2_800, 225)
    values[rows, 5] += 50
    for row, (step, unit, _) in zip(rows, told(replayed(values)), strict=True):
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
    offsets = [unit for _, unit, kind in told(replayed(values)) if kind == "offset"]
    assert offsets == [["ab"[faulty]]]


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
    values = noise(1_500, 3)
    values[ONSET:, 1] *= 3
    watch = {"detector.watch": ["mean", "variance"], "detector.shift": [2, -2], "detector.scale": 3}
    kinds = [kind for step, _, kind in told(replayed(values, overrides=watch, checks=False)) if step > ONSET]
    assert len(kinds) > 20 and kinds.count("variance") > 0.7 * len(kinds)


def test_a_repeat_is_news_if_it_is_far_worse_or_long_after():
    habits = Habits(gap=100, half_life=1_000)
    findings = [(10, 1.1), (20, 2.0), (30, 3.4), (500, 1.5), (5_000, 1.5)]
    assert [habits.is_news((0,), "offset", *one) for one in findings] == [True, False, True, False, True]
    assert habits.is_news((1,), "offset", 5_001, 1.0)


@pytest.mark.parametrize(
    "shape", [lambda x: x, np.cumsum, lambda x: x * (1.2 + np.sin(np.arange(len(x)) / 90)) ** 3]
)
def test_the_sensors_loop_gives_the_fitted_scores_however_the_rows_are_cut(shape):
    column = shape(lfilter([1], [1, -0.5, 0.2], noise(3_000, 1)[:, 0]))
    column[::17] = np.nan
    model = SensorModel(column[:2_000], whiten=True, steady=True)
    sensors, knots = programmed([model], [None])
    states = np.zeros(1, STATE)
    parts = [sense(sensors, knots, states, part[:, None]).scores for part in np.split(column, [1, 2, 700])]
    assert np.vstack(parts)[:, 0] == pytest.approx(model.scores(column), abs=1e-9, nan_ok=True)


def test_power_names_the_blind_and_counts_what_alarms_anyway():
    """`g` was flat for 300 training rows, so its freezing for as long is nothing new."""
    moves = noise(2_000, 1, 7)
    moves[200:500] = 0
    values = np.hstack([room(2_000), moves.cumsum(axis=0)])
    power = replayed(values, power=True).power
    assert power["jump"]["found"] == power["jump"]["planted"] == 20
    assert power["frozen"]["blind"] == ["g"] and 17 <= power["frozen"]["found"] <= 18
    assert set(power["shift"]["blind"]) <= {"g"} and power["frozen"]["found_unplanted"] <= 1
    values[900:, :6] += 80 * (np.arange(1_100) % 250 == 0)[:, None]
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


@needs_data
@pytest.mark.parametrize(
    ("name", "train", "shares", "most"),
    [
        ("subsfin.txt", 5_760, {"jump": 0.9, "shift": 0.75, "ramp": 0.75, "frozen": 0.9}, 13),
        ("ETTh1.csv", 4_000, {"jump": 0.9, "frozen": 0.9}, 77),
        ("test_raw1.txt", 1_440, {}, 34),
    ],
)
def test_real_logs_are_quiet_and_not_blind(name, train, shares, most):
    result = netsim.replay(DATA / "logs" / name, train=train, power=bool(shares))
    assert len(result.alarms) <= most
    for kind, share in shares.items():
        assert result.power[kind]["found"] >= share * result.power[kind]["planted"]
