"""The times of a log. In each file the rows' readings count up, so their right order is known."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from netsim.errors import InputError
from netsim.readers.logs.log import LogOptions
from netsim.readers.logs.reader import read_log
from netsim.readers.logs.stamps import seconds_of

ROWS = 600
VALUES = np.arange(ROWS)[:, None] + [0.25, 1000.5, 2000.75]
ISO = "%Y-%m-%d %H:%M:%S"


def moments(start="2024-03-01", every="15min", zone=None):
    return pd.date_range(start, periods=ROWS, freq=every, tz=zone)


def table(times):
    return pd.DataFrame(VALUES, columns=list("abc")).assign(time=list(times))[["time", *"abc"]]


LAYOUTS = {
    "wide": lambda frame: frame,
    "newest first": lambda frame: frame[::-1],
    "long": lambda frame: frame.melt("time", var_name="sensor", ignore_index=False).sort_index(kind="stable"),
    "sensor by sensor": lambda frame: frame.melt("time", var_name="sensor"),
}


def read(frame, **options):
    frame.to_csv("log.csv", index=False)
    return read_log(Path("log.csv"), LogOptions(**options))


def assert_in_order(log):
    np.testing.assert_array_equal(log.values, VALUES)


@pytest.mark.parametrize(
    ("form", "told"),
    [
        ("%y.%m.%d %H:%M:%S", "year first"),
        ("%y/%m/%d %H:%M", "year first"),
        ("%y-%m-%d %H", "year first"),
        ("%d/%m/%y %H", "day first"),
        ("%m/%d/%y %I %p", "month first"),
        ("%m.%d.%Y %H:%M", "month first"),
        ("%Y/%m/%d %H:%M", "year first"),
        ("%Y-%m-%d %I:%M %p", "year first"),
        ("%b %d, %Y %H:%M", "month first"),
        ("%a %b %d %H:%M:%S %Y", "month first"),
        ("%d-%b-%y %H:%M", "day first"),
    ],
)
@pytest.mark.parametrize(("start", "every"), [("2021-04-20", "h"), ("2012-01-08", "h"), ("2011-11-05", "6h")])
def test_dates_are_read_in_the_order_that_makes_the_rows_even(form, told, start, every):
    times = moments(start, every)
    log = read(table(times.strftime(form)))
    assert_in_order(log)
    assert log.times.seconds.tolist() == [time.timestamp() for time in times]
    assert told in log.description[-2] and log.notes == []


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_dates_that_fit_both_orders_go_by_evenness_and_are_reported_as_written(form):
    times = moments()
    for frame in (table(times.strftime(form)), table(times.strftime(form)).sample(frac=1, random_state=0)):
        log = read(frame)
        assert (log.times.seconds[-1], log.time_of(-1)) == (times[-1].timestamp(), times[-1].strftime(form))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Europe/London", "America/Denver", "Australia/Sydney"])
@pytest.mark.parametrize(
    "form", [f"{ISO} %Z", "%d.%m.%Y %H:%M %Z", "%a %b %d %H:%M:%S %Z %Y", "%d/%m/%Y %H:%M GMT%z"]
)
def test_zones_are_read_by_their_names(zone, form):
    times = moments("2023-09-20", "2h", zone)
    log = read(table(times.strftime(form)))
    assert log.times.seconds.tolist() == [time.timestamp() for time in times]
    assert (log.notes, log.time_of(0)) == ([], times[0].strftime(form))
    assert seconds_of(times[-1].strftime(form), ".", log.spelling.date_order) == times[-1].timestamp()


@pytest.mark.parametrize(("offset", "in_utc"), [("+0530", "06:30"), ("-03:30", "15:30")])
def test_an_offset_may_have_minutes(offset, in_utc):
    seconds = seconds_of(f"13/06/2024 12:00 GMT{offset}", ".", "dmy")
    assert seconds == pd.Timestamp(f"2024-06-13 {in_utc}", tz="UTC").timestamp()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("every", ["min", "15min", "30min", "h"])
def test_the_hour_that_repeats_keeps_its_place(every, layout):
    log = read(LAYOUTS[layout](table(moments("2023-10-28 20:00", every, "Europe/Berlin").strftime(ISO))))
    if (every, layout) != ("h", "newest first"):  # two rows of one time stay as the file has them
        assert_in_order(log)
    assert len(log.values) == ROWS and log.notes


def test_a_zone_that_is_not_known_is_local_time():
    times = moments("2023-10-28", zone="Europe/Berlin").strftime(f"{ISO} %Z")
    log = read(table(times.str.replace("CEST", "MESZ").str.replace("CET", "MEZ")))
    assert_in_order(log)
    assert "summer time ends at line 110 " in log.notes[0]


@pytest.mark.parametrize("layout", ["long", "sensor by sensor"])
def test_a_sensor_that_was_off_in_that_hour_stays_in_step(layout):
    frame = table(moments("2023-10-28", zone="Europe/Berlin").strftime(ISO))
    frame.loc[100:120, "b"] = np.nan
    np.testing.assert_array_equal(read(LAYOUTS[layout](frame).dropna()).values, frame[list("abc")])


def wrong(kind):
    times = moments("2024-12-26").strftime(ISO).tolist()
    if kind in ("1970-01-01", "2000-01-01", "2024-12-27 00:07", "2024-12-14"):
        times[420:] = moments(kind)[:180].strftime(ISO)
    elif kind == "a reset, then set right":
        times[420:470] = moments("1970-01-01")[:50].strftime(ISO)
    elif kind == "the week's year":
        times = moments("2024-12-28").strftime("%G-%m-%d %H:%M:%S").tolist()
    elif kind == "last year's":
        times = moments("2024-12-28").strftime(ISO).tolist()
        times[384:480] = [time.replace("2025", "2024") for time in times[384:480]]
    elif kind == "time since the start":
        times = [*range(0, 420 * 60, 60), *range(0, 180 * 60, 60)]
    else:
        times[420] = kind
    return times


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("kind", "line"),
    [
        ("1970-01-01", 422),
        ("2000-01-01", 422),
        ("2024-12-14", 422),
        ("2024-12-27 00:07", 422),
        ("a reset, then set right", 422),
        ("the week's year", 386),
        ("last year's", 386),
        ("time since the start", 422),
        ("2052-12-30 09:00:00", 422),
        ("2024-12-27 09:00:00", 422),
    ],
)
def test_rows_under_a_wrong_clock_stay_in_the_files_order(kind, line, layout):
    log = read(LAYOUTS[layout](table(wrong(kind))))
    assert_in_order(log)
    assert any("file's order" in note for note in log.notes)
    assert layout != "wide" or f"at line {line} " in log.notes[0]


@pytest.mark.parametrize("layout", ["wide", "long", "sensor by sensor"])
def test_parts_that_were_joined_in_the_wrong_order_are_sorted_with_a_warning(layout):
    frame = table(moments().strftime(ISO))
    log = read(pd.concat([LAYOUTS[layout](part) for part in (frame[400:], frame[:410])]))
    assert_in_order(log)
    assert "were sorted by time" in log.notes[0] and (layout != "wide" or "lines 202 to 611" in log.notes[0])


def test_working_days_that_were_joined_in_any_order_are_sorted():
    days = pd.bdate_range("2024-03-01", periods=20)
    frame = table([time for day in days for time in pd.date_range(day, periods=30, freq="15min")])
    assert_in_order(read(pd.concat([frame[30 * day : 30 * day + 30] for day in sorted(range(20), key=str)])))


def test_exports_that_overlap_across_the_hour_that_repeats_lose_only_their_repeats():
    frame = table(moments("2023-10-28", zone="Europe/Berlin").strftime(ISO))
    assert_in_order(read(pd.concat([frame[:300], frame[250:]])))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("share", [0.03, 1])
def test_stamps_a_minute_early_or_late_change_no_step(share, layout):
    frame = LAYOUTS[layout](table(moments()))
    rng = np.random.default_rng(0)
    frame = frame.assign(
        time=frame["time"]
        + pd.to_timedelta(rng.choice([-1, 1], len(frame)) * (rng.random(len(frame)) < share), "min")
    )
    log = read(frame)
    assert_in_order(log)
    assert log.spelling.interval == 900  # or a live watch would drift out of step


def test_a_stamp_that_is_several_rows_early_stays_where_it_was_written():
    times = moments(every="10s").tolist()
    times[300] -= pd.Timedelta("1min")
    assert_in_order(read(table(times)))


def test_numbers_that_a_dashboard_has_shortened():
    cells = ["954", "1.004 K", "999", "1.5 K", "2.5 Mil"] * 10
    frame = pd.DataFrame({"co2": cells, "kelvin": ["293.1 K", "293.2"] * 25})
    assert read(frame[["co2"]].assign(b=0.5)).values[:5, 0].tolist() == pytest.approx(
        [954, 1004, 999, 1500, 2.5e6]
    )
    with pytest.raises(InputError, match="line 3, column 'kelvin'"):
        read(frame)


def test_nameless_columns_go_by_the_numbers_that_the_flags_take():
    Path("log.csv").write_text(table(moments()).to_csv(header=False))
    assert read_log(Path("log.csv"), LogOptions()).names == ["3", "4", "5"]
    assert read_log(Path("log.csv"), LogOptions(ignore=["4"])).names == ["3", "5"]


def test_the_files_order_decides_between_dates_that_are_equally_even():
    """The first twelve days of each month are the same days in either order."""
    days = [day for day in pd.date_range("2023-01-01", "2023-12-31") if day.day <= 12]
    for form in ("%d/%m/%Y", "%m/%d/%Y"):
        log = read(pd.DataFrame({"time": [day.strftime(form) for day in days], "a": VALUES[:144, 0]}))
        assert log.times.seconds.tolist() == [day.timestamp() for day in days]


@pytest.mark.parametrize("form", ["%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%dT%H%M%SZ"])
def test_stamps_without_separators_are_dates(form):
    times = moments()
    last = times[-1].strftime(form)
    log = read(table(times.strftime(form)))
    assert (log.notes, log.time_of(-1)) == ([], last if "T" in form else int(last))
    assert log.times.seconds[-1] == seconds_of(last, ".", None) == times[-1].timestamp()
