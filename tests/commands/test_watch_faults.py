"""`watch` on what loggers really send: wrong clocks, words for readings, new headers and cut lines."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from streams import HEADER, JUMP, ids, lengthened, lines_of, stamps, table, trained

import netsim
from netsim.commands.watch import bookmark
from netsim.commands.watch.dates import Dates

STATE = ("--state", "state")


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("wide"))


@pytest.fixture(scope="module")
def long(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("long"), long=True)


@pytest.fixture(scope="module")
def clean(wide):
    """The ids of the alarms on the clean rows, fed from Python."""
    return expected(wide, table())


def expected(folder, cells):
    monitor = netsim.watch(folder)
    rows = cells[list("abcd")].apply(pd.to_numeric, errors="coerce").to_numpy()
    alarms = [alarm for row in rows for alarm in monitor.feed(row)]
    assert (["b"], "jump") in [(alarm["unit"], alarm["kind"]) for alarm in alarms]
    return [alarm["id"] for alarm in alarms]


def steps_taken(folder):
    monitor = netsim.watch(folder)
    monitor.restore("state")
    return monitor.step


def across_a_restart(watch, folder, lines, stop, again):
    """Two runs. The second is given the lines that follow, the last ten again, or all."""
    rest = {"the rest": lines[stop:], "the last ten": lines[stop - 10 :], "all": lines}[again]
    return watch(folder, lines[:stop], *STATE), watch(folder, rest, *STATE)


def with_clock(kind):
    times = stamps(800)
    if kind == "summer time":
        times = stamps(800, zone="America/Denver")
    elif kind == "a reset":
        times[520:] = stamps(280, "1970-01-01")
    elif kind == "set back a day":
        times[520:] = stamps(280, "2023-11-04 02:40")
    elif kind == "a wrong year":
        times[500:540] = [time.replace("2023", "2024") for time in times[500:540]]
    else:
        times[519] = kind
    return times


CLOCKS = {
    "2052-11-05 02:39:00": "moves nothing",
    "1970-01-01 00:00:00": "moves nothing",
    "summer time": "summer time ends",
    "a reset": "goes back from 2023-11-05 02:39:00 to 1970-01-01 00:00:00",
    "set back a day": "goes back from 2023-11-05 02:39:00 to 2023-11-04 02:40:00",
    "a wrong year": "goes back from 2024-11-05 02:59:00",
}


@pytest.mark.parametrize("again", ["the rest", "the last ten", "all"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_under_a_wrong_clock_no_row_is_lost_or_counted_twice(clock, again, wide, clean, watch):
    runs = across_a_restart(watch, wide, lines_of(table(times=with_clock(clock))), 521, again)
    assert [alarm["id"] for run in runs for alarm in run.alarms] == clean
    assert steps_taken(wide) == 800
    assert "".join(run.err for run in runs).count(CLOCKS[clock]) == 1


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_long_log_keeps_its_steps_under_a_wrong_clock(clock, long, watch):
    cells = table(times=with_clock(clock))
    runs = across_a_restart(watch, long, lines_of(lengthened(cells)), 4 * 519 + 3, "the last ten")
    assert ids(*runs) == expected(long, cells)
    assert steps_taken(long) == 800
    assert CLOCKS[clock] in runs[0].err + runs[1].err


def test_one_sensors_wild_stamp_does_not_split_a_step(long, watch):
    cells = lengthened(table()).reset_index(drop=True)
    cells.loc[[400, 801, 1_203], "time"] = [
        "2052-01-01 00:00:00",
        "1970-01-01 00:00:00",
        "2023-11-04 23:30:00",
    ]
    cells.loc[1_601, "time"] = "2023-11-05 00:40:10"
    assert ids(watch(long, lines_of(cells), *STATE)) == expected(long, table())


@pytest.mark.parametrize("every", ["h", "30min", "15min"])
def test_slow_sensors_lose_no_step_in_the_hour_that_repeats(every, tmp_path, watch):
    folder = trained(tmp_path, every, long=True)
    cells = table(60, stamps(60, "2023-10-28 20:00", every, "Europe/Berlin"), jump=40)
    assert ids(watch(folder, lines_of(lengthened(cells)), *STATE)) == expected(folder, cells)
    assert steps_taken(folder) == 60


@pytest.mark.parametrize("stop", [481, 500, 541])
def test_the_hour_that_repeats_is_kept_although_its_first_pass_is_forgotten(
    stop, wide, clean, watch, monkeypatch
):
    monkeypatch.setattr(bookmark, "REMEMBERED", 20)
    runs = across_a_restart(watch, wide, lines_of(table(times=with_clock("summer time"))), stop, "the rest")
    assert ids(*runs) == clean and steps_taken(wide) == 800


def test_old_rows_are_passed_over_from_anywhere_and_in_another_spelling(wide, clean, watch):
    lines = lines_of(table())
    first = watch(wide, lines[:651], *STATE)
    assert "passed over" in watch(wide, lines[20:60], *STATE).err
    second = watch(wide, lines_of(table()[[*"dcba", "time"]][30:]), *STATE)
    assert ids(first, second) == clean and steps_taken(wide) == 800


def test_waiting_lines_are_watched_once_they_prove_to_be_live(wide, watch, monkeypatch):
    """The clock was set back by ten hours while the watcher was down."""
    watch(wide, lines_of(table())[:651], *STATE)
    monkeypatch.setattr(bookmark, "PATIENCE", 0)
    done = watch(wide, lines_of(table(50, stamps(50, "2023-11-04 18:50"), seed=2)), *STATE)
    assert steps_taken(wide) == 700 and "The new clock is followed" in done.err


def test_a_restart_at_a_wild_stamp_that_has_come_before_loses_nothing(wide, clean, watch):
    times = with_clock("a reset")
    times[10] = times[600] = "2052-01-01 00:00:00"
    times[700:] = stamps(100, "2023-12-01")
    assert ids(*across_a_restart(watch, wide, lines_of(table(times=times)), 601, "the rest")) == clean
    assert steps_taken(wide) == 800


def test_a_line_that_is_the_same_in_both_passes_of_the_hour_does_not_end_the_old_ones(
    wide, watch, monkeypatch
):
    monkeypatch.setattr(bookmark, "REMEMBERED", 20)
    cells = table(times=with_clock("summer time"))
    cells.loc[490:498] = cells.loc[430:438].to_numpy()
    across_a_restart(watch, wide, lines_of(cells), 500, "all")
    assert steps_taken(wide) == 800


RUN_AGAIN = {  # the stamps before a restart, and those of the new rows after it
    "part of the hour that repeats": (stamps(480), stamps(10, "2023-11-05 01:00")),
    "a clock set back, up to the known lines": (stamps(100), stamps(90, "2023-11-04 18:05")),
    "a clock that counts from the logger's start": (list(range(0, 6_000, 60)), list(range(60, 660, 60))),
}


@pytest.mark.parametrize("case", RUN_AGAIN)
def test_new_rows_under_times_that_have_come_before_are_watched(case, wide, watch, monkeypatch):
    monkeypatch.setattr(bookmark, "REMEMBERED", 20)
    for seed, times in enumerate(RUN_AGAIN[case]):
        watch(wide, lines_of(table(len(times), times, seed)), *STATE)
    assert steps_taken(wide) == sum(map(len, RUN_AGAIN[case]))


def test_the_lines_that_wait_are_bounded(wide, watch, monkeypatch):
    lengths = []
    settle = bookmark.Bookmark.settle
    monkeypatch.setattr(bookmark, "_BACKLOG", 50)
    monkeypatch.setattr(
        bookmark.Bookmark,
        "settle",
        lambda self, **why: lengths.append(len(self._waiting)) or settle(self, **why),
    )
    across_a_restart(watch, wide, lines_of(table()), 790, "all")
    assert max(lengths) == 50 and steps_taken(wide) == 800


def test_equal_rows_under_a_coarse_clock_are_all_steps(watch):
    cells = table(times=np.repeat(stamps(200), 4).tolist())
    cells.loc[601] = cells.loc[600]
    cells[:500].to_csv("log.csv", index=False)
    folder = netsim.replay("log.csv", train=450, power=False, out="out").folder
    watch(folder, lines_of(cells), *STATE)
    assert steps_taken(folder) == 800


def test_the_order_of_dates_is_kept_once_it_has_shown(watch):
    """Read day first, 3 April would be nearer to the first day, 4 March, than it is."""
    times = pd.date_range("2024-03-04", periods=400, freq="min").append(
        pd.date_range("2024-03-04 06:40", periods=800, freq="h")
    )
    lines = lines_of(table(1_200, times.strftime("%m/%d/%Y %H:%M").tolist(), jump=1_200))
    Path("log.csv").write_text("".join(lines[:401]))
    folder = netsim.replay("log.csv", train=350, power=False, out="out").folder
    dates = Dates(netsim.watch(folder).origin.spelling)
    seconds = [dates.seconds(time) for time in times.strftime("%m/%d/%Y %H:%M")]
    assert np.diff(seconds).max() == 3_600


def test_a_wild_stamp_among_a_plans_training_rows_does_not_end_them(wide):
    monitor = netsim.watch(wide)
    monitor.origin.interval, monitor.origin.trained_until = 60.0, pd.Timestamp(stamps(600)[-1]).timestamp()
    is_after = [monitor._pacer.is_after_training(time) for time in with_clock("2052-11-05 02:39:00")]
    assert is_after.index(True) == 600


def test_a_restart_may_bring_a_header_that_lacks_a_sensor(wide, watch):
    cells = table()
    cells.loc[300:, "d"] = ""
    first = watch(wide, lines_of(cells[:300]), *STATE)
    assert ids(first, watch(wide, lines_of(cells[300:].drop(columns="d")), *STATE)) == expected(wide, cells)


def test_messages_that_are_delivered_twice_count_once(wide, clean, watch):
    lines = lines_of(table())
    assert ids(watch(wide, [*lines[:301], *lines[300:600], *lines[590:]])) == clean


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%H:%M:%S"])
def test_midnight_is_no_leap_where_the_replay_saw_only_one_day(form, watch):
    times = pd.date_range("2024-03-04 12:00", periods=800, freq="min").strftime(form).tolist()
    lines = lines_of(table(times=times))
    Path("log.csv").write_text("".join(lines[:401]))
    folder = netsim.replay("log.csv", train=350, power=False, out="out").folder
    first, second = across_a_restart(watch, folder, lines, 750, "all")
    assert first.err == "" and second.err.count("\n") == 1 and steps_taken(folder) == 800


@pytest.mark.parametrize("fault", ["OVF", "ERR", "E-04", "a new header", "no header", "no header, and c"])
def test_a_sensor_that_goes_is_silent_and_the_rest_are_watched(fault, wide, watch):
    gone = "c" if fault.endswith("and c") else "d"
    cells = table()
    cells.loc[300:, gone] = fault
    lines = lines_of(cells)
    if "header" in fault:
        lines = lines[:301] + lines_of(cells[300:].drop(columns=gone), header=fault == "a new header")
    runs = across_a_restart(watch, wide, lines, 500, "the rest")
    assert ids(*runs) == expected(wide, cells)
    assert ([gone], "silent") in [(alarm["unit"], alarm["kind"]) for alarm in runs[0].alarms]
    (warning,) = (runs[0].err + runs[1].err).splitlines()
    assert f"'{gone}'" in warning or f" {gone}" in warning


SHAPES = {  # what the lines become, and the sensors that are then without readings
    "only b is left": (lambda cells: lines_of(cells[["time", "b"]], header=False), "acd"),
    "d goes, and a prints a code": (
        lambda cells: lines_of(cells.assign(a="E-03").drop(columns="d"), header=False),
        "ad",
    ),
    "semicolons": (lambda cells: [cells.to_csv(sep=";", header=False, index=False)], ""),
    "a header, and decimal commas": (
        lambda cells: [cells.to_csv(sep=";", index=False).replace(".", ",")],
        "",
    ),
    "a header after a cut line": (
        lambda cells: ["2023-11-04 22:59:30,20.0", *lines_of(cells[["time", *"cbad"]])],
        "",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_lines_of_a_new_shape_are_followed(shape, wide, watch):
    changed, gone = SHAPES[shape]
    cells = table()
    lines = lines_of(cells[:300]) + changed(cells[300:])
    cells.loc[300:, list(gone)] = ""
    assert ids(watch(wide, lines)) == expected(wide, cells)


def test_a_cell_that_is_often_absent_costs_only_two_rows(wide, watch):
    lines = lines_of(table())
    lines[301:] = [line.rpartition(",")[0] + "\n" if k % 3 else line for k, line in enumerate(lines[301:])]
    watch(wide, lines, *STATE)
    assert steps_taken(wide) == 798


@pytest.mark.parametrize("minutes", [-2, -10, 60])
def test_a_sensor_whose_own_clock_is_set_is_still_watched(minutes, watch):
    cells = lengthened(table(times=stamps(800, "2023-06-01")))
    times = pd.to_datetime(cells["time"]) + pd.to_timedelta(
        cells["sensor"].map(dict(zip("abcd", (0, 5, 9, 14)))), "s"
    )
    cells["time"] = times.mask(
        (cells.index >= 600) & (cells["sensor"] == "b"), times + pd.Timedelta(minutes, "min")
    )
    cells.to_csv("log.csv", index=False)
    result = netsim.replay("log.csv", train=450, power=False)
    for alarms in (result.alarms, watch(result.folder, lines_of(cells)).alarms):
        assert {(*alarm["unit"], alarm["kind"] == "silent") for alarm in alarms} == {("b", False)}
        assert abs(alarms[0]["step"] - JUMP) <= 3


def test_under_a_clock_that_is_stuck_each_round_of_a_long_log_is_a_step(watch):
    cells = table(times=stamps(550) + stamps(550)[-1:] * 250)
    lengthened(cells).to_csv("log.csv", index=False)
    result = netsim.replay("log.csv", train=450, power=False)
    assert result.steps == 350 and result.alarms
    assert watch(result.folder, lines_of(lengthened(cells))).alarms == result.alarms


def test_a_logger_that_starts_anew_with_the_same_first_line_is_not_taken_to_repeat_itself(wide, watch):
    cells = table(times=[*range(0, 36_000, 60), *range(0, 12_000, 60)])
    cells.loc[600] = cells.loc[0]
    assert ids(watch(wide, lines_of(cells))) == expected(wide, cells)


@pytest.mark.parametrize("long", [False, True])
def test_a_log_without_times_may_be_given_from_its_start_again(long, watch):
    cells = table()
    cells.loc[5] = cells.loc[0]
    lines = lines_of((lengthened(cells) if long else cells).drop(columns="time"))
    Path("log.csv").write_text("".join(lines))
    folder = netsim.replay("log.csv", train=450, power=False, out="out").folder
    runs = across_a_restart(watch, folder, lines, len(lines) - 50, "all")
    assert [alarm for run in runs for alarm in run.alarms] == watch(folder, lines).alarms != []


def test_a_fault_that_comes_back_much_later_is_told_again(wide, watch):
    cells = table(1_200)
    cells.loc[[5, 50, 1_100], "d"] = "OVF"
    assert watch(wide, lines_of(cells)).err.count("OVF") == 2


def test_a_new_column_or_a_lost_clock_does_not_blind_it(wide, clean, watch):
    cells = table()
    wider = cells[300:].copy()
    wider.insert(1, "battery", "3.3")
    assert ids(watch(wide, lines_of(cells[:300]) + lines_of(wider, header=False))) == clean
    cells.loc[300:, "time"] = "no fix"
    done = watch(wide, lines_of(cells))
    assert ids(done) == clean and done.err.count("\n") == 1


def test_a_message_that_names_a_sensor_is_no_header(wide, clean, watch):
    lines = lines_of(table())
    assert ids(watch(wide, [*lines[:300], "error,a,timeout\n", "time,lost\n", *lines[300:]])) == clean


def test_a_clock_that_prints_huge_numbers_for_a_while_loses_no_step(long, watch):
    times = stamps(800)
    times[300:310] = [f"{sign}1.7e308" for sign in "+-" * 5]
    assert ids(watch(long, lines_of(lengthened(table(times=times))))) == expected(long, table())


def test_a_flood_of_bad_lines_is_reported_in_ten(wide, watch):
    assert watch(wide, [HEADER, *["$GPGGA\n"] * 500]).err.count("\n") == 10


@pytest.mark.parametrize("again", ["the rest", "the last ten", "all"])
@pytest.mark.parametrize("stop", [300, 405, 600])
def test_every_header_is_obeyed_also_across_a_restart(stop, again, wide, clean, watch):
    cells = table()
    other = cells[200:400][["time", "c", "b", "a", "d"]]
    lines = lines_of(cells[:200]) + lines_of(other) + lines_of(cells[400:])
    assert ids(*across_a_restart(watch, wide, lines, stop, again)) == clean


def test_json_records_serve_a_detector_that_was_fitted_on_a_table(wide, clean, watch):
    assert ids(watch(wide, [json.dumps(row) + "\n" for row in table().to_dict("records")])) == clean


@pytest.mark.parametrize("again", ["its end", "the whole line", "all"])
@pytest.mark.parametrize("kept", [-6, -1, 2, 12])
def test_a_line_that_is_cut_waits_for_the_next_start(kept, again, wide, clean, watch):
    lines = lines_of(table())
    first = watch(wide, [*lines[:400], lines[400][:kept]], *STATE)
    assert steps_taken(wide) == 399
    rest = {"its end": [lines[400][kept:], *lines[401:]], "the whole line": lines[400:], "all": lines}[again]
    assert (
        ids(first, watch(wide, rest, *STATE), watch(wide, lines, *STATE)) == clean
        and steps_taken(wide) == 800
    )


def test_a_cut_line_whose_end_never_comes_is_not_joined_to_the_next(wide, watch):
    lines = lines_of(table())
    first = watch(wide, [*lines[:400], lines[400][:-6]], *STATE)
    assert ids(first, watch(wide, lines[401:], *STATE)) == expected(wide, table().drop(399))


@pytest.mark.parametrize("onboard", [True, False])
def test_the_largest_numbers_give_alarms_in_valid_json_and_blind_nothing(onboard, tmp_path, watch):
    trained(tmp_path)
    folder = netsim.replay(
        "log.csv", train=450, power=False, out="out", overrides={"detector.onboard": onboard}
    ).folder
    cells = table()
    cells.loc[100:108, "a"] = ["1.7e308", "-1.7e308", "1.7e308"] * 3
    cells.loc[105:108, "c"] = "1.7e308"
    cells.loc[0, "d"] = "1.7e308"
    done = watch(folder, lines_of(cells), *STATE)
    alarms = [json.loads(line, parse_constant=pytest.fail) for line in done.out.splitlines()]
    assert (done.code, done.err) == (0, "")
    assert any(alarm["unit"] == ["a"] and 100 < alarm["step"] < 115 for alarm in alarms)
    assert any(alarm["unit"] == ["b"] and JUMP < alarm["step"] < JUMP + 10 for alarm in alarms)


def parts_of(saved):
    """Each list of entries in a state, down to those of the detector."""
    if isinstance(saved, dict) and "dict" in saved:
        yield saved["dict"]
        for _, inner in saved["dict"]:
            yield from parts_of(inner)


def test_a_state_that_lacks_any_key_is_refused_and_left_alone(wide, watch):
    watch(wide, lines_of(table(50)), *STATE)
    whole = Path("state").read_text()
    damaged = [
        {key: value for key, value in json.loads(whole).items() if key != gone} for gone in ("owner", "state")
    ]
    for place in range(len(list(parts_of(json.loads(whole)["state"])))):
        saved = json.loads(whole)
        if entries := list(parts_of(saved["state"]))[place]:
            entries.pop()
            damaged.append(saved)
    unchecked = json.loads(whole)
    del unchecked["checksum"], unchecked["state"]["dict"][0]
    for saved in [*damaged, unchecked]:
        Path("state").write_text(json.dumps(saved))
        done = watch(wide, [], *STATE)
        assert done.code == 2 and "state: this is not a detector's state, or it is damaged" in done.err
        assert Path("state").read_text() == json.dumps(saved)


def test_a_skipped_month_is_an_event_only_for_those_who_ask(wide, clean, watch):
    lines = lines_of(table(times=stamps(400) + stamps(400, "2023-12-05 00:39")))
    plain, asked = watch(wide, lines), watch(wide, lines, "--events")
    assert [line["id"] for line in plain.alarms] == clean == ids(asked)
    (event,) = [line for line in asked.alarms if "id" not in line]
    assert event["event"] == "gap" and "skips 30 days" in event["message"] and event["message"] in plain.err


def test_a_button_press_is_no_step(watch):
    cells = table().assign(button="")
    presses = pd.DataFrame({"time": stamps(12, "2023-11-05 03:00:10", "s"), "button": "Logged"})
    pd.concat([cells[:541], presses, cells[541:]]).to_csv("log.csv", index=False)
    result = netsim.replay("log.csv", train=450, power=False)
    assert result.steps == 350
    assert watch(result.folder, [Path("log.csv").read_text()]).alarms == result.alarms != []


def test_a_wild_stamp_does_not_move_the_rows_that_a_plan_watches(wide):
    def watched(times):
        monitor = netsim.watch(wide)
        monitor.origin.stride, monitor.origin.interval = 4, 60.0
        return np.flatnonzero([monitor._pacer.is_step(time) for time in times]).tolist()

    assert watched(with_clock("2052-11-05 02:39:00")[1:]) == list(range(0, 799, 4))


def test_ids_tell_all_alarms_apart(wide):
    found = [one for seed in (1, 2) for one in expected(wide, table(seed=seed))]
    assert len(set(found)) == len(found) > 2
