"""`watch` under clocks that are wrong, coarse, stuck or set."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from streams import (
    JUMP,
    STATE,
    across_a_restart,
    expected,
    ids,
    lengthened,
    lines_of,
    stamps,
    steps_taken,
    table,
    trained,
    with_clock,
)

import netsim
from netsim.commands.watch.dates import Dates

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


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%H:%M:%S"])
def test_midnight_is_no_leap_where_the_replay_saw_only_one_day(form, watch):
    times = pd.date_range("2024-03-04 12:00", periods=800, freq="min").strftime(form).tolist()
    lines = lines_of(table(times=times))
    Path("log.csv").write_text("".join(lines[:401]))
    folder = netsim.replay("log.csv", train=350, power=False, out="out").folder
    first, second = across_a_restart(watch, folder, lines, 750, "all")
    assert first.err == "" and second.err.count("\n") == 1 and steps_taken(folder) == 800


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


def test_a_clock_that_prints_huge_numbers_for_a_while_loses_no_step(long, watch):
    times = stamps(800)
    times[300:310] = [f"{sign}1.7e308" for sign in "+-" * 5]
    assert ids(watch(long, lines_of(lengthened(table(times=times))))) == expected(long, table())


def test_a_skipped_month_is_an_event_only_for_those_who_ask(wide, clean, watch):
    lines = lines_of(table(times=stamps(400) + stamps(400, "2023-12-05 00:39")))
    plain, asked = watch(wide, lines), watch(wide, lines, "--events")
    assert [line["id"] for line in plain.alarms] == clean == ids(asked)
    (event,) = [line for line in asked.alarms if "id" not in line]
    assert event["event"] == "gap" and "skips 30 days" in event["message"] and event["message"] in plain.err


def test_a_wild_stamp_does_not_move_the_rows_that_a_plan_watches(wide):
    def watched(times):
        monitor = netsim.watch(wide)
        monitor.origin.stride, monitor.origin.interval = 4, 60.0
        return np.flatnonzero([monitor._pacer.is_step(time) for time in times]).tolist()

    assert watched(with_clock("2052-11-05 02:39:00")[1:]) == list(range(0, 799, 4))
