"""A replay's detector, live."""

import json
import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from logbook import room, saved, troubled
from support import ROOT, wait_for

import netsim
from netsim.commands.watch.events import AlarmRow
from netsim.detect.cycle import Cycle
from netsim.detect.memory import encoded

STAMPS = pd.date_range("2024-01-13", periods=1_400, freq="min")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """The replay's folder, its alarms, and the log's lines."""
    folder = tmp_path_factory.mktemp("watch")
    log = saved(troubled(), folder / "log.csv", time=STAMPS)
    result = netsim.replay(log, train=900, power=False, out=folder / "replay")
    assert {alarm["kind"] for alarm in result.alarms} >= {"offset", "frozen", "silent", "jump"}
    return result.folder, result.alarms, log.read_text().splitlines(keepends=True)


def from_row_one(alarms):
    return [alarm | {"step": alarm["step"] - 900} for alarm in alarms]


def test_it_gives_the_replays_alarms_on_the_watched_rows_or_the_whole_log(fitted, watch):
    folder, alarms, lines = fitted
    assert watch(folder, lines[:1] + lines[901:]).alarms == from_row_one(alarms)
    done = watch(folder, lines)
    assert (done.alarms, done.err, done.code) == (alarms, "", 0)


@pytest.mark.parametrize("stop", [500, 1_003, 1_108, 1_205, 1_351])
def test_it_goes_on_from_its_state_with_the_rest_or_from_the_start(stop, fitted, watch):
    folder, alarms, lines = fitted
    first = watch(folder, lines[: stop + 1], "--state", "state.json")
    state = Path("state.json").read_bytes()
    for rest in (lines[:1] + lines[stop + 1 :], lines):
        Path("state.json").write_bytes(state)
        assert first.alarms + watch(folder, rest, "--state", "state.json").alarms == alarms


def test_its_evidence_survives_a_kill(fitted, watch):
    folder, alarms, lines = fitted
    command = [sys.executable, "-m", "netsim", "watch", folder, "--state", Path("state.json").resolve()]
    monitor = netsim.watch(folder)

    def caught_up():
        if Path("state.json").exists():
            monitor.restore("state.json")
        return monitor.step == 1_105

    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=ROOT
    ) as live:
        live.stdin.writelines(lines[:1_106])
        live.stdin.flush()
        before = [json.loads(live.stdout.readline()) for alarm in alarms if alarm["step"] <= 1_105]
        wait_for(caught_up)
        live.kill()
    after = watch(folder, lines[:1] + lines[1_106:], "--state", "state.json").alarms
    assert list({alarm["id"]: alarm for alarm in before + after}.values()) == alarms


def test_an_alarm_is_a_plain_dict_with_the_keys_of_its_type(fitted):
    monitor = netsim.watch(fitted[0])
    alarm = next(alarm for row in troubled()[900:] for alarm in monitor.feed(row))
    assert type(alarm) is dict and list(alarm) == list(AlarmRow.__annotations__)


def test_a_bad_line_is_reported_and_skipped(fitted, watch):
    folder, alarms, lines = fitted
    bad = ["oops\n", "w,x,y,z,never\n", "1,2,3,4,5,6,7\n", "20.1,20\n", '"1,2\n', "1,2,3,4,noon\n"]
    done = watch(folder, [*lines[:1_050], *bad, "\n", "# a note\n", lines[0], *lines[1_050:]])
    assert (done.alarms, done.code) == (alarms, 0)
    assert [line.split()[2] for line in done.err.splitlines()] == [str(n) for n in range(1_051, 1_057)]


def test_the_header_may_order_and_spell_the_columns_anew(fitted, watch):
    folder, alarms, _ = fitted
    frame = pd.DataFrame(troubled(), columns=list("ABCD")).assign(Time=STAMPS, extra="x").iloc[:, ::-1]
    text = frame.to_csv(index=False, sep=";", lineterminator="\r\n")
    assert watch(folder, [text], encoding="utf-16").alarms == alarms
    done = watch(folder, [frame.drop(columns="C").to_csv(index=False)])
    assert done.code == 2 and "the header lacks c" in done.err


SPELLINGS = {
    "no header": lambda frame: frame.drop(columns="time").to_csv(
        index=False, header=False, sep=" ", na_rep="NA"
    ),
    "European": lambda frame: (
        "Site 4\n\n" + frame.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
    ),
    "long": lambda frame: (
        frame.melt("time", var_name="sensor").dropna().sort_values("time").to_csv(index=False)
    ),
    "coded gaps": lambda frame: frame.fillna(-200).to_csv(index=False),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_it_reads_lines_as_the_replay_did(spelling, watch):
    text = SPELLINGS[spelling](pd.DataFrame(troubled(), columns=list("abcd")).assign(time=STAMPS))
    Path("log.csv").write_text(text)
    result = netsim.replay("log.csv", train=900, missing=-200, power=False)
    lines = text.splitlines(keepends=True)
    cut = len(lines) * 4 // 5
    first, second = (watch(result.folder, part, "--state", "s") for part in (lines[:cut], lines[cut:]))
    assert len(result.alarms) > 3
    assert (first.alarms + second.alarms, first.err + second.err) == (result.alarms, "")


def test_from_python_by_name_or_in_order_and_through_a_pickle(fitted):
    folder, alarms, _ = fitted
    monitor, found = netsim.watch(folder), []
    for row, (time, readings) in enumerate(pd.DataFrame(troubled(), STAMPS, list("abcd"))[900:].iterrows()):
        found += monitor.feed(readings[::-1] if row % 2 else readings.tolist(), str(time))
        if row % 150 == 0:
            monitor = pickle.loads(pickle.dumps(monitor))
    assert found == from_row_one(alarms)
    for bad in ([1, 2], {"x": 1}, ["a", 1, 2, 3]):
        with pytest.raises(netsim.InputError, match="a, b, c, d"):
            monitor.feed(bad)


def test_python_keeps_a_state_too(fitted):
    folder, alarms, _ = fitted
    found = []
    for part in np.split(troubled()[900:1_130], [205]):
        monitor = netsim.watch(folder, state="state.json")
        found += [alarm["step"] + 900 for row in part for alarm in monitor.feed(row)]
    assert found == [alarm["step"] for alarm in alarms if alarm["step"] <= 1_130]


def remembered(part):
    """All that can change in a detector's part, as data. What training gave it is left out."""
    if isinstance(part, list) and part and hasattr(part[0], "__dict__"):
        return [remembered(one) for one in part]
    if isinstance(part, np.ndarray):
        return str(part.tolist())
    if isinstance(part, dict):
        return [(key, remembered(one)) for key, one in part.items()]
    if isinstance(part, Cycle) or not hasattr(part, "__dict__"):
        return encoded(part)
    fixed = ("setting", "training", "regression", "referee", "suspicions")
    passing = ("values", "_start")  # of one step
    return [
        (name, remembered(one))
        for name, one in sorted(vars(part).items())
        if not name.endswith(fixed) and name not in passing
    ]


def test_a_state_holds_all_that_the_center_remembers(fitted):
    live, restored = netsim.watch(fitted[0]), netsim.watch(fitted[0])
    for row in troubled()[900:1_207]:
        live.feed(row)
    live.save("state.json")
    restored.restore("state.json")
    assert json.dumps(remembered(restored._center)) == json.dumps(remembered(live._center))


def test_its_memory_is_constant(fitted):
    monitor = netsim.watch(fitted[0])
    sizes = []
    for _ in range(3):
        for row in np.tile(troubled()[900:], (2, 1)):
            monitor.feed(row)
        sizes.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.start()  # only after the first pass, since tracing is slow
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 4_000  # four bytes a row


def test_a_wrong_folder_or_state_is_refused_and_left_alone(fitted, watch):
    folder, _, lines = fitted
    Path("notes.txt").write_text("mine")
    assert "not a detector's state" in watch(folder, lines, "--state", "notes.txt").err
    assert Path("notes.txt").read_text() == "mine"
    other = netsim.replay(saved(room(300, 4)), train=200, power=False, out="other").folder
    netsim.watch(other).save("state.json")
    assert "another detector" in watch(folder, lines, "--state", "state.json").err
    (other / "model.npz").write_bytes((folder / "model.npz").read_bytes())
    assert "damaged" in watch(other, lines).err
    assert "no model.json" in watch(".", lines).err


def test_using_the_folder_without_its_filters_warns(fitted):
    with pytest.warns(UserWarning, match=r"cannot apply its fitted filters.*netsim\.watch"):
        netsim.detector(fitted[0])
    assert "do not apply" in netsim.analyze(fitted[0] / "scenario.toml").warnings[0]


def long_lines(clock, own_clocks):
    """With lost and repeated messages. `clock` spells the seconds since the start."""
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(troubled(), columns=list("abcd")).assign(time=60.0 * np.arange(1_400))
    frame = frame.melt("time", var_name="sensor").dropna().sample(frac=0.95, random_state=1)
    frame = pd.concat([frame, frame.sample(frac=0.02, random_state=2).assign(value=99.0)])
    if own_clocks:
        frame["time"] += frame["sensor"].map(dict(zip("abcd", (3, 11, 25, 32)))) + rng.integers(
            0, 9, len(frame)
        )
    frame = frame.sort_values("time", kind="stable")
    return frame.assign(time=clock(frame["time"])).to_csv(index=False).splitlines(keepends=True)


CLOCKS = {
    "ISO": lambda seconds: STAMPS[0] + pd.to_timedelta(seconds, "s"),
    "day first": lambda seconds: CLOCKS["ISO"](seconds).dt.strftime("%d/%m/%Y %H:%M:%S"),
    "Unix": lambda seconds: seconds + 1.7e9,
    "elapsed": lambda seconds: seconds,
}


@pytest.mark.parametrize(
    ("clock", "own_clocks"), [("ISO", False), ("elapsed", False), *((clock, True) for clock in CLOCKS)]
)
def test_a_long_log_makes_the_replays_steps_across_a_stop_within_one(clock, own_clocks, watch):
    lines = long_lines(CLOCKS[clock], own_clocks)
    Path("log.csv").write_text("".join(lines))
    result = netsim.replay("log.csv", train=900, power=False)
    assert len(result.alarms) > 3
    # It stops at three lines in a row. It is then given the lines that follow once, and twice all again.
    parts = [lines[:4_201], lines[:1] + lines[4_201:4_202], lines[:4_203], lines]
    runs = [watch(result.folder, part, "--state", "state") for part in parts]
    assert [alarm for run in runs for alarm in run.alarms] == result.alarms


def test_a_line_that_misses_its_step_is_reported(watch):
    lines = long_lines(CLOCKS["ISO"], own_clocks=True)
    Path("log.csv").write_text("".join(lines))
    result = netsim.replay("log.csv", train=900, power=False)
    done = watch(result.folder, [*lines[:4_000], lines[3_993].replace("\n", "1\n"), *lines[4_000:]])
    assert done.alarms == result.alarms and "line 4001 was skipped: it came after its step" in done.err


def test_dated_lines_are_not_watched_twice_as_when_tail_gives_the_last_ten_again(fitted, watch):
    folder, alarms, lines = fitted
    first = watch(folder, lines[:1_120], "--state", "state.json")
    second = watch(folder, lines[1_110:], "--state", "state.json")
    assert first.alarms + second.alarms == alarms
    assert second.err.count("\n") == 1 and f"seen the lines up to {STAMPS[1_118]}" in second.err
    assert "the time goes back" in watch(folder, lines[:950] + lines[920:960]).err


def test_a_named_tuple_goes_by_its_fields(fitted):
    folder, alarms, _ = fitted
    frame, monitor = pd.DataFrame(troubled(), columns=list("abcd"))[900:], netsim.watch(folder)
    found = [alarm for row in frame[list("dcba")].itertuples() for alarm in monitor.feed(row)]
    assert [(a["step"] + 900, a["kind"]) for a in found] == [(a["step"], a["kind"]) for a in alarms]
    with pytest.raises(netsim.InputError, match="without d"):
        monitor.feed(next(frame[list("abc")].itertuples()))


def test_rows_that_differ_only_in_their_last_digits_are_not_taken_for_the_first():
    values = 1e9 + room(1_000, 3)
    monitor = netsim.watch(netsim.replay(saved(values), train=900, power=False, out="out").folder)
    for part in np.split(values, [950]):
        for row in part:
            monitor.feed(row)
        monitor.save("state")
        monitor.restore("state")
    assert monitor.step == 1_000


def test_a_timed_log_is_known_from_its_start_although_its_first_readings_come_again(watch):
    values = troubled()
    values[5] = values[0]
    result = netsim.replay(saved(values, time=STAMPS), train=900, power=False)
    assert watch(result.folder, [Path("log.csv").read_text()]).alarms == result.alarms
