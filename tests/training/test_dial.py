"""One dial sets every limit."""

import copy

import numpy as np
import pandas as pd
import pytest
from logbook import PLAIN, noise, replayed, room, saved
from scipy.signal import lfilter
from support import DATA, needs_data

import netsim
from netsim.commands.replay.inputs import LogFile
from netsim.training.limits import BLOCKS, extrapolated, flat_limits

LAWS = {
    "Gaussian": lambda rng, shape: rng.normal(size=shape),
    "Student's t": lambda rng, shape: rng.standard_t(4, shape),
    "with memory": lambda rng, shape: lfilter(
        [1], [1, -0.9], rng.normal(size=shape) + rng.normal(size=(shape[0], 1)), axis=0
    ),
}
LIMITS = ["jump_limit", "spike_limit", "high_limit", "frozen_limit", "offset_limit", "threshold"]


@pytest.mark.parametrize("onboard", [True, False])
@pytest.mark.parametrize("sensors", [5, 40])
@pytest.mark.parametrize("law", LAWS)
def test_on_stationary_rows_false_alarms_are_at_most_three_times_those_asked_for(law, sensors, onboard):
    values = LAWS[law](np.random.default_rng(0), (12_000, sensors)).round(4)
    overrides = {"detector.gamma": 500, "detector.onboard": onboard}
    result = netsim.replay(values, train=2_000, overrides=overrides, power=False)
    assert result.promised_alarms == 20 and len(result.alarms) <= 60
    # Nor are they few only because a limit is passed all the time, in one endless incident.
    assert sum((one["end_step"] or 12_000) - one["step"] for one in result.episodes) < 500


def test_a_limit_follows_the_far_quantile_of_a_heavy_tail():
    """Pareto's law of index 1/6: a hundred times rarer is 100^(1/6) times as far. Hill's estimate is 10% high here."""
    draws = np.random.default_rng(0).random((BLOCKS, 100, 2_000)) ** (-1 / 6)
    usual, rarer = (extrapolated(draws.max(axis=1), rarity) for rarity in (100, 10_000))
    assert np.median(np.log(rarer / usual)) / np.log(100) == pytest.approx(1 / 6, rel=0.15)
    assert np.mean(usual**-6) * 1_600 < 1 / 100


def test_turning_it_up_widens_every_limit():
    usual, rarer = (
        replayed(room(), overrides={"detector.gamma": gamma}).table("diagnosis") for gamma in (1e3, 1e5)
    )
    assert (rarer[LIMITS] > 1.05 * usual[LIMITS]).all(axis=None)
    assert (rarer["low_limit"] < usual["low_limit"]).all()


@pytest.mark.parametrize(
    "dial",
    [
        {"detector.arl": 14_400},
        {"detector.gamma": "10 days"},
        {"require.false_alarm_every": "10 days"},
        {"require.false_alarm_every": 14_400},
    ],
    ids=str,
)
def test_each_of_its_names_sets_the_checks_alike_and_a_duration_goes_by_the_logs_clock(dial):
    log = saved(room(1_000, 3), time=pd.date_range("2024-01-01", periods=1_000, freq="min"))
    given, by_gamma = (
        netsim.replay(log, train=900, overrides=keys, power=False)
        for keys in (dial, {"detector.gamma": 14_400})
    )
    assert given.table("diagnosis")[LIMITS[:-1]].equals(by_gamma.table("diagnosis")[LIMITS[:-1]])
    assert given.promised_alarms == 100 / 14_400


def test_a_training_too_short_for_the_rate_is_named_with_the_length_that_would_do():
    log = saved(noise(1_000, 3), time=pd.date_range("2024-01-01", periods=1_000, freq="h"))
    short, enough = (
        " ".join(netsim.replay(log, train=900, overrides={"detector.gamma": gamma}, power=False).warnings)
        for gamma in (800, 300)
    )
    assert "too short" in short and "2,400 rows (100 days) would do" in short
    assert "too short" not in enough


@pytest.fixture(scope="module")
def logs_read():
    return {}


@pytest.fixture
def reading_each_log_once(logs_read, monkeypatch):
    read = LogFile.read

    def recalled(file, *options):
        if file.path not in logs_read:
            logs_read[file.path] = read(file, *options)
        return copy.deepcopy(logs_read[file.path])

    monkeypatch.setattr(LogFile, "read", recalled)


@needs_data
@pytest.mark.usefixtures("reading_each_log_once")
@pytest.mark.parametrize(
    ("overrides", "targets"), [({}, (0.95, 0.65, 0.70, 0.90)), (PLAIN, (0.88, 0.55, 0.68, 0.68))], ids=str
)
def test_real_logs_are_quiet_and_not_blind_and_the_dial_makes_them_quieter(overrides, targets):
    """Each share may fall short of its target by three standard errors of these few plants."""
    logs = {"subsfin.txt": 5_760, "ETTh1.csv": 4_000, "los_speed.csv": 1_152, "datatraining.txt": 2_880}

    def results(**options):
        return [
            netsim.replay(
                DATA / "logs" / name, train=train, ignore="Occupancy" if "data" in name else None, **options
            )
            for name, train in logs.items()
        ]

    usual = results(overrides=overrides)
    rarer = results(overrides=overrides | {"detector.gamma": 1e5}, power=False)
    alarms, fewer = (sum(len(result.alarms) for result in some) for some in (usual, rarer))
    assert alarms <= 66 and fewer <= alarms / 2
    for kind, target in zip(("jump", "shift", "ramp", "frozen"), targets):
        found, planted = (np.array([one.power[kind][key] for one in usual]) for key in ("found", "planted"))
        error = np.sqrt((target * (1 - target) / planted).sum()) / len(logs)
        assert np.mean(found / planted) >= target - 3 * error


@pytest.mark.parametrize(("onboard", "training"), [(True, 100), (False, 150), (False, 230), (False, 330)])
def test_a_training_of_few_rounds_gives_no_flood(onboard, training):
    values = noise(training + 1_000, 1, 1) + noise(training + 1_000, 100)
    result = netsim.replay(values, train=training, overrides={"detector.onboard": onboard}, power=False)
    assert len(result.alarms) <= 3 * result.promised_alarms


def test_plain_sensors_that_a_policy_seldom_polls_have_limits_like_the_others():
    watch = {"topology.kind": "line", "detector.units": "edges", "detector.rho": 0.7}
    values = noise(1_000, 1, 1) + 0.3 * noise(1_000, 5)
    limits = replayed(values, overrides=PLAIN | watch).table("diagnosis")["spike_limit"]
    assert limits.min() > np.abs(np.diff(values[:900], axis=0)).mean() * 4


def test_a_sensor_may_stay_flat_for_its_longest_flat_run_times_the_fifth_root_of_the_rarity():
    rows = np.array([[1, 2, 2, 2, 3, 3], [1, 2, 3, 4, 5, 6]], float).T
    assert flat_limits(rows, rarity=32).tolist() == pytest.approx([3 * 2, 1 * 2])
