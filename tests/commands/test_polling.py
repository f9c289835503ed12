"""Plain sensors: the center has only the readings that it polls."""

import json
import subprocess
import sys

import numpy as np
import pytest
from logbook import PLAIN, replayed, room, saved, told, troubled
from support import ROOT

import netsim
from netsim.commands.watch import service


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A replay of plain sensors, and its alarms with the steps counted from the first watched row."""
    folder = tmp_path_factory.mktemp("plain")
    log = saved(troubled(), folder / "log.csv")
    result = netsim.replay(log, train=900, overrides=PLAIN, power=False, out=folder / "replay")
    assert {alarm["kind"] for alarm in result.alarms} >= {"offset", "frozen", "silent", "jump"}
    return result, [alarm | {"step": alarm["step"] - 900} for alarm in result.alarms]


def reply(row, asked):
    readings = dict(zip("abcd", row.tolist()))
    return {name: None if np.isnan(readings[name]) else readings[name] for name in asked}


@pytest.mark.parametrize("junk", [np.nan, 1e6])
def test_spoiling_the_cells_that_are_not_polled_changes_nothing(junk, fitted):
    result, alarms = fitted
    values = troubled()
    polls = result.table("trace").filter(like="sensor").to_numpy()
    for row, polled in zip(values[900:], polls):
        row[[name not in polled.tolist() for name in "abcd"]] = junk
    assert polls.shape[1] == 2
    monitor = netsim.watch(result.folder)
    assert [alarm for row in values[900:] for alarm in monitor.feed(row)] == alarms
    assert told(replayed(values, overrides=PLAIN)) == told(result)
    assert told(replayed(values)) != told(replayed(troubled()))


def test_asking_and_telling_gives_the_replays_alarms_across_restarts(fitted):
    result, alarms = fitted
    monitor = netsim.watch(result.folder)
    found = []
    for number, row in enumerate(troubled()[900:]):
        asked = monitor.ask()
        if number % 37 == 0:  # between the poll and its reply
            monitor.save("state")
            monitor = netsim.watch(result.folder)
            monitor.restore("state")
        assert monitor.ask() == asked and 1 <= len(asked) <= 2
        readings = reply(row, asked)
        found += monitor.tell(readings if number % 2 else list(readings.values()))
    assert found == alarms and monitor.step == 500


def test_watching_whole_lines_gives_them_too(fitted, watch):
    result, _ = fitted
    lines = (result.folder.parent / "log.csv").read_text().splitlines(keepends=True)
    first = watch(result.folder, lines[:1_108], "--state", "state")
    assert first.alarms + watch(result.folder, lines, "--state", "state").alarms == result.alarms


def test_the_command_drives_sensors_through_a_pipe_and_survives_a_kill(fitted, tmp_path):
    result, alarms = fitted
    command = [
        sys.executable,
        "-m",
        "netsim",
        "watch",
        result.folder,
        "--poll",
        "--state",
        tmp_path / "state",
    ]
    found = []

    def next_poll(live):
        while "poll" not in (event := json.loads(live.stdout.readline())):
            found.append(event)
        return event["poll"]

    for rows in np.split(troubled()[900:], [205]):
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=ROOT
        ) as live:
            for row in rows:
                print(json.dumps(reply(row, next_poll(live))), file=live.stdin, flush=True)
            next_poll(live)
            live.kill()
    assert found == alarms


def test_a_bad_reply_is_reported_and_counts_as_no_answer(fitted, watch):
    replies = ["20.1\n", "{oops\n", '{"zz": 1}\n', "\n", json.dumps(dict.fromkeys("abcd", "high")) + "\n"]
    done = watch(fitted[0].folder, replies, "--poll")
    assert done.code == 0 and sum("poll" in event for event in done.alarms) == 5
    assert all(f"line {number}" in done.err for number in (1, 2, 3, 5)) and "line 4" not in done.err


def test_a_reply_saves_the_state_once(fitted, watch, monkeypatch):
    saves = []
    monkeypatch.setattr(service, "write_state", lambda *arguments, durable: saves.append(arguments))
    watch(fitted[0].folder, ["{}\n"] * 3, "--poll", "--state", "state")
    assert len(saves) == 3 + 2  # and once each at the start and at the end


def test_an_alarm_carries_the_time_of_its_reply(fitted, watch):
    replies = [json.dumps(dict.fromkeys("abcd", 500) | {"time": "noon"}) + "\n"] * 12
    alarms = [event for event in watch(fitted[0].folder, replies, "--poll").alarms if "poll" not in event]
    assert alarms and {alarm["time"] for alarm in alarms} == {"noon"}


def test_sensors_that_compute_cannot_be_polled_for_raw_readings(watch):
    done = watch(replayed(room(), out="out").folder, [], "--poll")
    assert done.code == 2 and "detector.onboard=false" in done.err


def test_wrong_readings_are_refused_and_the_poll_stands(fitted):
    monitor = netsim.watch(fitted[0].folder)
    asked = monitor.ask()
    for bad in ([1, 2, 3], {"x": 1}, ["warm"] * len(asked)):
        with pytest.raises(netsim.InputError, match=r"tell\(\)"):
            monitor.tell(bad)
    assert (monitor.ask(), monitor.step) == (asked, 0)


def test_a_coarse_sensor_is_not_called_frozen_for_chance_ties_but_is_when_it_freezes():
    """Two polled readings of three equally likely values agree one time in three."""
    values = np.random.default_rng(0).integers(3, size=(9_000, 8)).astype(float)
    values[8_500:, 3] = 1
    frozen = [
        (step, unit) for step, unit, kind in told(replayed(values, overrides=PLAIN)) if kind == "frozen"
    ]
    assert len(frozen) <= 3 and frozen[-1][0] > 8_500 and frozen[-1][1] == ["d"]


def test_without_whitening_the_sensors_are_plain_and_the_checks_stay_on():
    values = room()
    values[1_100:, 2] = values[1_100, 2]
    result = replayed(values, whiten=False)
    assert not result.onboard and (["c"], "frozen") in [(unit, kind) for _, unit, kind in told(result)]


@pytest.mark.parametrize("budget", [1, 2, 4])
def test_a_stated_budget_is_kept(budget):
    result = replayed(room(), overrides=PLAIN | {"detector.budget": budget})
    assert result.table("trace").filter(like="sensor").shape[1] == result.budget == budget


def test_a_command_that_trains_nothing_says_that_it_ignores_the_key():
    assert "detector.onboard is not used" in " ".join(netsim.analyze("starter", overrides=PLAIN).warnings)
    assert "is not used" not in " ".join(replayed(room(), overrides=PLAIN).warnings)
