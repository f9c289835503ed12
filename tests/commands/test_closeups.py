"""The tables that explain a replay's alarms, against the log and the alarms themselves."""

import numpy as np
import pandas as pd
import pytest
from logbook import PLAIN, noise, replayed, room, troubled

import netsim
from netsim.commands.replay import closeups
from netsim.results.incident_words import headline, is_by_policy, reason


@pytest.mark.parametrize("overrides", [{}, PLAIN], ids=["on board", "plain"])
def test_what_the_peers_gave_is_the_room_s_own_temperature_even_while_another_sensor_is_blamed(overrides):
    values = room(1_500, 6)
    truth = values.mean(axis=1)
    values[1_000:, 0] += 0.01 * np.arange(500)
    values[1_300:, 3] -= 0.01 * np.arange(200)
    values[noise(1_500, 6, 1) > 1.8] = np.nan
    result = replayed(values, overrides=overrides)
    table = result.table("closeups").dropna(subset="from_peers")
    assert {"a", "d"} <= set(table["sensor"]) and len(table.query("sensor == 'd'")) == 200
    # The detector blames a first, before it knows of d, so from then on it expects a fifth of d's fault of a.
    table = table.query("sensor == 'd' or (sensor == 'a' and step <= 1_300)")
    errors = table["from_peers"] - truth[table["step"] - 1]
    # A step of the room is 0.05, and a plain sensor's last reading is a few steps old. The faults reach 2 and 5.
    assert errors.abs().quantile(0.95) < (0.25 if overrides else 0.04) and errors.abs().max() < (
        0.5 if overrides else 0.1
    )


def test_what_the_peers_moves_gave_follows_the_room_from_the_sensor_s_own_reading():
    values = room(1_500, 6)
    common = values.mean(axis=1)
    values[1_100:, 2] += 0.035 * (-1) ** (np.arange(400) // 3 % 8 // 4) * (-1) ** (np.arange(400) // 3)
    given = replayed(values).table("closeups").query("sensor == 'c'").dropna(subset="from_moves")
    rows = given["step"].to_numpy() - 1
    assert len(rows) == 196  # a comparison every 3 rows, of the move over 12
    assert given["from_moves"].to_numpy() == pytest.approx(
        values[rows - 12, 2] + common[rows] - common[rows - 12], abs=0.03
    )


@pytest.mark.parametrize("overrides", [{}, PLAIN], ids=["on board", "plain"])
def test_the_policy_alarms_where_it_reaches_the_threshold_in_the_trace_and_expects_what_its_alarms_say(
    overrides,
):
    values = room(4_000, 3)
    for start in range(1_000, 4_000, 400):
        values[start : start + 30, 1] += 0.15 * np.arange(30)
        values[start + 30 :, 1] += 0.15 * 29
    result = replayed(values, checks=False, overrides=overrides)
    trace, alarms = result.table("trace").set_index("step"), result.table("alarms")
    assert len(alarms) >= 3 and trace["threshold"].max() > 1.5 * result.table("diagnosis")["threshold"].max()
    at_alarms = trace.loc[alarms["step"]]
    assert (at_alarms["statistic"] / at_alarms["threshold"]).tolist() == pytest.approx(
        alarms["excess"], rel=1e-4
    )
    assert at_alarms["suspect"].tolist() == [unit[0] for unit in alarms["unit"]]
    spans = [(one["step"], one["end_step"] or 4_000) for one in result.episodes]
    crossings = trace.index[trace["statistic"] >= trace["threshold"]]
    assert all(any(first <= step <= last for first, last in spans) for step in crossings)
    expected = result.table("closeups").set_index(["sensor", "step"])["from_past"]
    own = [expected[one["unit"][0], one["step"] - one["age"]] for one in result.alarms]
    assert own == pytest.approx(alarms["expected"], rel=1e-7)


def test_of_too_many_alarms_each_incident_s_first_is_kept_and_the_gravest_before_the_rest(monkeypatch):
    for name, value in (
        ("_USUAL_READINGS", 1),
        ("_LEAST_REACH", 5),
        ("_MOST_READINGS", 1),
        ("_MOST_MOMENTS", 1),
    ):
        monkeypatch.setattr(closeups, name, value)
    result = replayed(troubled())
    gravest = max(result.episodes, key=lambda one: one["worst"]["excess"])
    first = next(one for one in result.alarms if one["episode"] == gravest["episode"])
    assert gravest["episode"] > 1
    kept = result.table("closeups").query(f"sensor == {first['unit'][0]!r}")
    assert kept["step"].tolist() == list(range(first["step"] - first["age"] - 5, first["step"] + 6))
    assert result.table("closeups")["step"].nunique() == len(kept)


def test_a_gathered_step_is_dated_by_its_last_reading_in_a_replay_and_live(watch):
    values = noise(400, 3).round(2)
    values[350, 2] = 40
    seconds = (np.arange(400)[:, None] * 600 + [0, 150, 290]).ravel()
    stamps = pd.Timestamp("2026-01-01 00:55") + pd.to_timedelta(seconds, "s")
    frame = pd.DataFrame({"time": stamps, "device": list("xyz") * 400, "value": values.ravel()})
    frame.to_csv("log.csv", index=False)
    result = netsim.replay("log.csv", train=300, power=False, out="out")
    alarm = next(one for one in result.alarms if one["kind"] == "jump")
    assert result.episodes[-1]["worst"]["time"] == str(stamps[350 * 3 + 2])
    assert alarm["time"] == str(stamps[(alarm["step"] - 1) * 3 + 2])
    lines = frame.to_csv(index=False).splitlines(keepends=True)
    cut = 1 + (alarm["step"] - 1) * 3 + 2
    live = (
        watch("out", lines[:cut], "--state", "state").alarms
        + watch("out", lines[cut:], "--state", "state").alarms
    )
    assert live == result.alarms


ALARM = {
    "unit": ["c"],
    "reading": 21.12,
    "expected": 20.9137,
    "limit": 0.12,
    "excess": 1.72,
    "statistic": 1.72,
}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"kind": "offset"},
            "c read 21.12 where its peers gave 20.91. Averaged over a round of polls, the gap was 1.7 times its "
            "limit of 0.12.",
        ),
        (
            {"kind": "jump", "reading": 1013.251, "expected": 1013.2},
            "c jumped to 1,013.251 from 1,013.2, a move 1.7 times",
        ),
        (
            {"kind": "silent", "reading": None, "limit": 25.0, "excess": 1.04},
            "c gave no reading for 26 rows, just past its limit of 25 rows.",
        ),
        (
            {"kind": "decouple", "statistic": 17.2, "unit": [3, 4]},
            "Sensor 3 and 4 were read together. How they strayed together, each from what its own past gave, added up "
            "to evidence of a change (decouple) 1.7 times its threshold of 10.",
        ),
    ],
)
def test_an_alarm_in_words(keys, words):
    assert reason(ALARM | keys).startswith(words)
    assert is_by_policy(ALARM | keys) == ("threshold" in words)


def test_the_headline_names_the_gravest_incidents_and_no_stray_one():
    def incident(name, excess):
        keys = {"step": 5, "time": None, "last_step": 5, "end_step": 9, "kinds": ["range"]}
        return keys | {"unit": [name], "worst": {"excess": excess}}

    episodes = [incident("stray", 1.01), incident("b", 3), incident("c", 40), incident("d", 2)]
    words = headline({"episodes": episodes, "steps": 100, "alarms": [{}] * 6})
    assert words.startswith(
        "4 incidents in 100 rows, with 6 alarms. The gravest: c left its usual range (noticed at row 5, and last "
        "past any limit at row 9); b "
    )
    assert "stray" not in words


def test_what_plain_peers_gave_rests_only_on_the_readings_that_were_polled():
    values = room(1_200, 6)
    values[1_100:, 0] += 0.02 * np.arange(100)
    first = replayed(values, overrides=PLAIN)
    polls = first.table("trace").melt("step", ["sensor_1", "sensor_2"]).dropna()
    is_polled = np.arange(1_200)[:, None] < np.full(6, 900)
    is_polled[polls["step"] - 1, ["abcdef".index(name) for name in polls["value"]]] = True
    second = replayed(np.where(is_polled, values, values + 0.1), overrides=PLAIN)
    given = [one.table("closeups")["from_peers"].dropna().tolist() for one in (first, second)]
    assert given[0] == given[1] and len(given[0]) >= 100


def test_a_pair_that_alarms_is_kept_whole():
    values = noise(1_200, 3)
    values[1_000:, 2] = 0.9 * values[1_000:, 1] + 0.4 * values[1_000:, 2]
    watch = {"topology.kind": "line", "detector.units": "edges", "detector.rho": 0.7, "detector.gamma": 1e5}
    result = replayed(values, checks=False, overrides=watch)
    assert result.alarms[0]["unit"] == ["b", "c"] and set(result.table("closeups")["sensor"]) == {"b", "c"}
