"""One fault is one incident, and an alarm says what was read and what was expected."""

import numpy as np
import pytest
from logbook import PLAIN, noise, replayed, room, saved

import netsim
from netsim.detect.incidents import Finding, Incidents

ONSET = 1_100  # the last sound row
MODES = pytest.mark.parametrize("overrides", [{}, PLAIN], ids=["on board", "plain"])


@MODES
def test_a_lasting_fault_is_one_incident_with_a_start_an_end_and_its_worst(overrides):
    values = 20 + np.sin(np.arange(3_000) / 50)[:, None] + 0.01 * noise(3_000, 6)
    values[ONSET:2_300, 2] += np.interp(np.arange(1_200), [0, 600, 1_199], [0, 3, 0])
    (incident,) = replayed(values, overrides=overrides).episodes
    assert incident["unit"] == ["c"] and not incident["site"] and incident["alarms"] <= 5
    assert ONSET < incident["step"] < ONSET + 60 and 2_240 < incident["end_step"] < 2_320
    worst = incident["worst"]
    assert worst["step"] == pytest.approx(1_700, abs=40) and worst["time"] == worst["step"] - 1
    assert worst["reading"] - worst["expected"] == pytest.approx(3, abs=0.3)


def test_a_shift_in_plain_noise_alarms_once_while_it_lasts_and_again_when_it_returns():
    values = noise(3_000, 4)
    values[1_000:1_600, 1] += 2
    values[2_000:, 1] += 2
    first, second = (one for one in replayed(values, checks=False).episodes if one["unit"] == ["b"])
    assert (first["alarms"], second["alarms"], second["end_step"]) == (1, 1, None)
    assert 1_000 < first["step"] < 1_030 and 1_570 < first["end_step"] < 1_610 and second["step"] < 2_030


@MODES
def test_a_change_that_most_sensors_share_is_one_incident_of_the_site(overrides):
    values = 4 + 0.1 * noise(2_000, 1) + 0.05 * noise(2_000, 8, 1)
    values[ONSET:] += np.minimum(np.arange(900) / 20, 6)[:, None]
    result = replayed(values, overrides=overrides)
    (incident,) = (one for one in result.episodes if one["step"] > ONSET)
    assert incident["site"] and sorted(incident["unit"]) == list("abcdefgh")
    assert incident["alarms"] < 8 and any(alarm["site"] for alarm in result.alarms)


def test_a_sensor_that_fails_during_an_incident_of_the_site_has_its_own():
    values = 4 + 0.1 * noise(2_000, 1) + 0.05 * noise(2_000, 8, 1)
    values[ONSET:] += 3
    values[1_600:, 4] = values[1_600, 4]
    last = replayed(values).episodes[-1]
    assert (last["unit"], last["site"]) == (["e"], False) and "frozen" in last["kinds"]


@MODES
def test_an_alarm_has_the_reading_the_expectation_and_the_limit_in_the_logs_units(overrides):
    values = room().round(4)
    values[ONSET:, 2] += 5
    alarm, scaled = (replayed(unit * values, overrides=overrides).alarms[0] for unit in (1, 1_000))
    row = alarm["step"] - alarm["age"] - 1
    assert alarm["reading"] == pytest.approx(values[row, 2]) and row >= ONSET
    assert alarm["expected"] == pytest.approx(values[row, 2] - 5, abs=0.5)
    assert alarm["limit"] < 1 and alarm["excess"] > 1
    for key in ("reading", "expected", "limit"):
        assert scaled[key] == pytest.approx(1_000 * alarm[key], rel=1e-4)


def test_the_tables_and_the_printout_show_an_incidents_end_and_worst(cli):
    values = room().round(3)
    values[1_200, 0] += 30
    result = replayed(values)
    row = result.table("episodes").iloc[0]
    assert (row["worst_step"], row["worst_reading"]) == (1_201, pytest.approx(values[1_200, 0]))
    assert row["end_step"] < 1_300 and result.table("alarms")["limit"][0] == result.alarms[0]["limit"]
    printed = " ".join(cli("replay", saved(values), "--train", 900, "--no-plots").out.split())
    assert "Incidents" in printed and "expected" in printed


def test_a_repeat_is_news_if_it_is_far_worse_or_long_after():
    incidents = Incidents([1] * 9, calm=100, half_life=1_000)

    def is_news(sensor, step, excess):
        return bool(incidents.take(Finding((sensor,), "offset", excess, excess), step))

    findings = [(10, 1.1), (40, 2.0), (70, 3.4), (500, 1.5), (5_000, 1.5)]
    assert [is_news(0, *finding) for finding in findings] == [True, False, True, False, True]
    assert is_news(1, 5_500, 1.0)


@MODES
def test_a_sudden_step_gives_one_or_two_alarms(overrides):
    values = room()
    values[ONSET:, 2] += 100
    first, *later = replayed(values, overrides=overrides).alarms
    assert first["kind"] == "jump" and len(later) <= 1


@pytest.mark.parametrize("glitches", [[1_000], range(1_000, 1_500, 80)], ids=["one", "many"])
def test_a_wild_reading_does_not_hide_a_lasting_fault_soon_after(glitches):
    values = 20 + noise(1_500, 1) + 0.3 * noise(1_500, 4, 1)
    values[ONSET + 20 :, 1] += 5
    values[glitches, 1] = 65_535
    first, *later = replayed(values).alarms
    assert (first["kind"], first["reading"]) == ("jump", 65_535)
    assert any(ONSET + 20 < alarm["step"] < ONSET + 50 and alarm["unit"] == ["b"] for alarm in later)
    assert len(later) <= 3


@pytest.mark.parametrize("change", [np.nan, 30], ids=["an outage", "a step"])
def test_a_change_of_a_large_site_is_one_incident_though_it_takes_a_round_to_see(change):
    values = 20 + noise(2_000, 1) + 0.3 * noise(2_000, 60, 1)
    values[ONSET:1_900] += change
    incidents = [one for one in netsim.replay(values, train=900, power=False).episodes if one["step"] > ONSET]
    assert [one["site"] for one in incidents] == [True] and incidents[0]["alarms"] < 10
