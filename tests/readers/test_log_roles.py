"""Logs as loggers and databases export them."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from netsim.errors import InputError
from netsim.readers.logs.log import LogOptions
from netsim.readers.logs.reader import read_log

ROWS = 500  # so that the first rows of a log sorted by sensor show only one
RNG = np.random.default_rng(0)
VALUES = (RNG.normal(size=(ROWS, 4)) + np.array([20, 50, 30, 70])).round(3)  # a.rh, a.t, b.rh, b.t
STAMPS = pd.date_range("2024-03-13", periods=ROWS, freq="min")
PAIRS = [("a", "rh"), ("a", "t"), ("b", "rh"), ("b", "t")]
NAMES = [".".join(pair) for pair in PAIRS]
WIDE = pd.DataFrame(VALUES, columns=NAMES).assign(time=STAMPS)
NARROW = pd.concat(
    pd.DataFrame({"time": STAMPS, "where": site, "what": kind, "v": VALUES[:, k]})
    for k, (site, kind) in enumerate(PAIRS)
)
HALF = NARROW.pivot(index=["where", "time"], columns="what", values="v").reset_index()


def late(frame):
    """Each row by a clock of its own."""
    return frame.assign(time=frame["time"] + pd.to_timedelta(RNG.integers(0, 9_000, len(frame)), "ms"))


def read(content, **options):
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False)
    Path("log").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(Path("log"), LogOptions(**options))


SAME = {
    "an unknown name for the key": HALF,
    "the key last, with own clocks": late(HALF)[["time", "rh", "t", "where"]],
    "a compound key": NARROW,
    "a compound key, shuffled, with own clocks": late(NARROW).sample(frac=1, random_state=0),
    "a query's window, a table number and a constant": NARROW.rename(
        columns={"where": "sensor_id", "what": "_field"}
    )
    .assign(result="", table=np.arange(4).repeat(ROWS), _start=STAMPS[0], _measurement="air")
    .iloc[:, ::-1],
    "a unit and a status beside": NARROW.assign(
        unit=np.where(NARROW["what"] == "t", "C", "%"), status=RNG.choice(["ok", "weak"], 4 * ROWS)
    ),
    "a status in a wide log": WIDE.assign(status=RNG.choice(["ok", "weak"], ROWS)),
    "a sequence number": HALF.assign(frame=np.tile(np.arange(ROWS), 2) + 7),
    "each quantity on its own row": pd.concat([HALF.assign(rh=None), HALF.assign(t=None)]),
    "a column of events": WIDE.assign(Stopped=[""] * (ROWS - 1) + ["Logged"]),
    "units in cells": WIDE.assign(
        **{
            "a.t": [f"{v} °C" for v in VALUES[:, 1]],
            "b.t": [f"{v} V" if v > 69 else f"{1000 * v:.0f} mV" for v in VALUES[:, 3]],
        }
    ),
    "three decimals between semicolons": WIDE.to_csv(index=False, sep=";", decimal=",", float_format="%.3f"),
    "a preamble": "Box 1\n3/1/2024 to 3/31/2024\n\n"
    + WIDE.iloc[:, [4, 0, 1, 2, 3]].assign(Inlet="Sample").to_csv(index=False),
    "JSON Lines": WIDE.to_json(orient="records", lines=True, date_format="iso"),
    "nested JSON Lines": "".join(
        f'{{"ts": {60 * n}, "a": {{"rh": {a}, "t": {b}}}, "b": {{"rh": {c}, "t": {d}}}}}\n\n'
        for n, (a, b, c, d) in enumerate(VALUES)
    ).encode("utf-16"),
    "JSON Lines below a title": "Exported on Monday\n\n# hall 2\n```json\n"
    + WIDE.to_json(orient="records", lines=True, date_format="iso")
    + "```\n",
    "long JSON Lines": NARROW.to_json(orient="records", lines=True, date_format="iso"),
    "Parquet": WIDE.set_index("time").to_parquet(),
    "long Parquet": NARROW.to_parquet(index=False),
}


@pytest.mark.parametrize("form", SAME)
def test_it_is_read_rightly(form):
    log = read(SAME[form])
    assert log.names == NAMES
    assert log.values == pytest.approx(VALUES)
    assert log.times is not None


def test_nameless_nodes_with_a_clock_and_a_counter_each():
    table = (
        late(HALF)
        .assign(where=np.array([12, 7]).repeat(ROWS), n=np.tile(np.arange(ROWS), 2))
        .sort_values("time")
    )
    table["time"] = table["time"].dt.as_unit("ms").astype("int64")
    log = read(table[["time", "where", "n", "rh", "t"]].to_csv(index=False, header=False, sep=" "))
    assert (log.names, log.values) == (["7.4", "7.5", "12.4", "12.5"], pytest.approx(VALUES[:, [2, 3, 0, 1]]))


def test_a_constant_is_not_the_time_whatever_its_name():
    log = read(WIDE.rename(columns={"time": "at"}).assign(time=STAMPS[1]).iloc[:, ::-1])
    assert log.times.shown(5) == str(STAMPS[5])


def test_whole_readings_and_hours_are_no_keys():
    coarse = WIDE.assign(
        time=STAMPS.floor("4min"), **{"a.rh": VALUES[:, 0].round(), "lamp": np.arange(ROWS) // 50 % 2}
    )
    assert read(coarse).names == [*NAMES, "lamp"]
    assert read(WIDE.assign(slot=np.arange(ROWS) % 24)).names == [*NAMES, "slot"]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (NARROW, {"sensor_column": ["where"]}),
        (HALF.assign(via=np.r_[np.tile(["x", "y"], ROWS // 2), np.tile(["y", "x"], ROWS // 2)]), {}),
    ],
    ids=["half a key", "two keys"],
)
def test_an_ambiguity_is_refused_with_a_flag_that_settles_it(table, options):
    with pytest.raises(InputError, match="The columns are:") as refusal:
        read(table, **options)
    flag = next(line for line in str(refusal.value).splitlines() if "--sensor-column where" in line)
    assert read(table, sensor_column=shlex.split(flag)[1:]).values == pytest.approx(VALUES)


def test_markers_are_missing_readings_with_a_count():
    table = WIDE.astype({"a.t": object, "b.t": object})
    table.loc[[3, 450], "a.t"], table.loc[[9], "b.t"] = "Comm Fail", "unavailable"
    log = read(table)
    assert np.argwhere(np.isnan(log.values)).tolist() == [[3, 1], [9, 3], [450, 1]]
    assert "3 markers" in log.notes[0] and "'Comm Fail' (2), 'unavailable' (1)" in log.notes[0]


def test_sensors_are_not_lost_or_split_by_their_spelling():
    names = np.array(["#1", "Caf\u00e9"]).repeat(ROWS).astype(object)
    names[-100:] = "Cafe\u0301"
    assert read(HALF.assign(where=names)).names == ["#1.rh", "#1.t", "Caf\u00e9.rh", "Caf\u00e9.t"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            SAME["units in cells"].to_csv(index=False).replace(f"{VALUES[70, 1]} °C", "68.2 °F"),
            "'68.2 °F' is not a number in °C",
        ),
        (SAME["JSON Lines"] + "{oops\n", "line 501 is not a JSON record"),
        (SAME["JSON Lines below a title"] + "oops\n", "line 506 is not a JSON record"),
        (SAME["JSON Lines"].replace(f":{VALUES[6, 0]},", ':"2O.1",', 1), "line 7, column 'a.rh'"),
        (WIDE.to_json(orient="records", date_format="iso"), "not one record to a line"),
        (SAME["Parquet"][:-40], "Parquet file cannot be read"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        ("a,b\n" + "1," * 3_000_000, "line 2 is past the limit"),
    ],
    ids=[
        "units",
        "a broken record",
        "stray text",
        "a bad cell",
        "an array",
        "Parquet",
        "HDF5",
        "an endless line",
    ],
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_between_semicolons_a_comma_groups_thousands_if_the_file_shows_it():
    assert read("a;b\n20,768;1.5\n21,100;2.5\n").values[0].tolist() == [20_768, 1.5]
    assert read("a;b\n20,768;1,234,567\n21,100;2\n").values[0].tolist() == [20_768, 1_234_567]
