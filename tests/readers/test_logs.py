import gzip
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from netsim.errors import InputError
from netsim.readers.logs.log import LogOptions
from netsim.readers.logs.reader import read_log
from netsim.readers.tables import TableOptions

VALUES = (np.random.default_rng(0).normal(size=(60, 3)) * [1, 10, 0.1] + [20, 1000, -3]).round(4)
STAMPS = pd.date_range("2024-03-12 20:00", periods=60, freq="30min")
WIDE = pd.DataFrame(VALUES, columns=["a", "b", "é"]).assign(time=STAMPS)[["time", "a", "b", "é"]]
LONG = WIDE.melt("time", var_name="sensor")
CLEAN = WIDE.to_csv(index=False)


def read(content, **options):
    Path("log").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_log(Path("log"), LogOptions(**options))


def dated(form, **keys):
    return WIDE.to_csv(index=False, date_format=form, **keys)


SAME = {
    "clean": CLEAN,
    "tabs and CRLF": WIDE.to_csv(index=False, sep="\t", lineterminator="\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": WIDE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": WIDE.to_csv(index=False, decimal=","),
    "spaces": CLEAN.replace(",", "   "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "bookkeepers' minus": re.sub(r",-([\d.]+)", r",(\1)", CLEAN),
    "a row of units": CLEAN.replace("\n", "\n-,°C,l/s,-\n", 1),
    "a line break in a name": CLEAN.replace("time,", '"time\n(UTC)",', 1),
    "a logger's own header": "TOA5,st,CR1000,1,os,prog,77,Table\n"
    + CLEAN.replace("\n", "\nTS,V,V,V\n,Smp,Smp,Smp\n", 1),
    "a column per part of the date": "year,month,day,hour,minute"
    + dated("%Y@%m@%d@%H@%M").replace("@", ",").removeprefix("time"),
    "gzip": gzip.compress(CLEAN.encode()),
    "titles and gaps": "Plant 4, export\n\n" + CLEAN.replace("\n", ",,\n\n") + ",,,,,\n",
    "an index and labels": WIDE.assign(Anomaly=0, note="ok").to_csv(),
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%y %I:%M %p"),
    "month names": dated("%d-%b-%Y %H:%M:%S"),
    "dots": dated("%d.%m.%Y %H:%M"),
    "date and time apart": "Date,Time" + dated("%d/%m/%Y@%H.%M.%S").replace("@", ",").removeprefix("time"),
    "unsorted": WIDE.sample(frac=1, random_state=0).to_csv(index=False),
    "repeated rows": pd.concat([WIDE, WIDE[10:13]]).to_csv(index=False),
    "long": LONG.to_csv(index=False),
    "long, shuffled": LONG.sample(frac=1, random_state=0).to_csv(index=False),
    "long, no header": LONG.sort_values("time", kind="stable").to_csv(index=False, header=False),
    "a row per sensor": WIDE.set_index("time").T.to_csv(),
}


@pytest.mark.parametrize("form", SAME)
def test_ordinary_files_read_like_the_clean_one(form):
    log = read(SAME[form])
    assert log.names == ["a", "b", "é"]
    assert log.values == pytest.approx(VALUES)
    assert log.times.shown(9) == "2024-03-13 00:30:00"


def test_a_workbook():
    WIDE.to_excel("log.xlsx", index=False, startrow=2)
    assert read_log(Path("log.xlsx"), LogOptions()).values == pytest.approx(VALUES)


@pytest.mark.parametrize(
    ("content", "names"),
    [
        (pd.DataFrame(VALUES).to_csv(index=False, header=False), ["1", "2", "3"]),
        (pd.DataFrame(VALUES, columns=[773869, 767541, 12]).to_csv(index=False), ["773869", "767541", "12"]),
        (pd.DataFrame(VALUES).to_csv(), ["0", "1", "2"]),
        (pd.DataFrame(VALUES).to_csv(header=False), ["2", "3", "4"]),
        (pd.DataFrame(VALUES.T).to_csv(index=False, header=False, sep=" "), ["1", "2", "3"]),
        (pd.DataFrame(VALUES, columns=["T", "RH", "p"]).to_csv(index=False), ["T", "RH", "p"]),
        (pd.DataFrame(VALUES, columns=["x", "x", "y"]).to_csv(index=False), ["x", "x (2)", "y"]),
    ],
    ids=[
        "no header",
        "numeric ids",
        "ids and index",
        "a counter",
        "transposed",
        "T is no time",
        "one name twice",
    ],
)
def test_files_without_times(content, names):
    log = read(content)
    assert log.names == names
    assert log.values == pytest.approx(VALUES)


def test_sensors_with_clocks_of_their_own_are_gathered_into_steps():
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-120, 120, len(LONG)), "s")
    assert read(LONG.assign(time=LONG["time"] + jitter).to_csv(index=False)).values == pytest.approx(VALUES)


def test_numbered_nodes_with_clocks_of_their_own():
    stamps = 1.7e9 + np.arange(60).repeat(3) * 60 + np.random.default_rng(0).integers(0, 9, 180)
    table = pd.DataFrame({"t": stamps, "addr": [17, 4, 230] * 60, "value": VALUES[:, [1, 0, 2]].ravel()})
    for header in (True, False):
        log = read(table.to_csv(index=False, header=header))
        assert (log.names, log.values) == (["4", "17", "230"], pytest.approx(VALUES))


def test_ids_above_whole_readings():
    whole = pd.DataFrame(VALUES.round().astype(int))
    assert read(whole.to_csv(index=False, header=["101", "102", "103"])).names == ["101", "102", "103"]
    with pytest.raises(InputError, match="--header"):
        read(whole.to_csv(index=False, header=["300", "7", "5000"]))


def test_a_column_of_text_is_warned_of():
    assert "'b' holds text such as 'offline'" in read(WIDE.assign(b="offline").to_csv(index=False)).notes[0]


def test_missing_readings():
    table = WIDE.astype({"a": object})
    table.loc[:5, "a"] = ["", "NA", "-200", "-200.0", "ERR", "inf"]
    log = read(table.to_csv(index=False), missing=["-200", "err"])
    assert np.isnan(log.values).sum() == np.isnan(log.values[:6, 0]).sum() == 6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(str(VALUES[30, 0]), "ERR"), "line 32, column 'a': 'ERR'.*--missing"),
        (
            CLEAN + "2024-03-14 02:00:00,1,2,3\n" * 400 + "2024-03-15 02:00:00,1,2,5,3\n",
            "line 462 has 5 cells",
        ),
        (CLEAN + "Total,1,2,3\n", "line 62: 'Total' is not a time"),
        ("time,a\n01/02/2024,1\n02/01/2024,2\n03/01/2024,3\n", "--date-order"),
        ("a\tb\n1,234\t5,678\n2,345\t6,789\n", "--decimal"),
        (pd.DataFrame(np.ones((20, 30)) / 3).to_csv(index=False, header=False), "--layout"),
        ("a,b\n", "no rows|no column"),
        (LONG.to_csv(index=False).replace(",a,", ",a,about ", 1), "line 2, column 'value'"),
        (LONG.to_csv(index=False).encode() + b"2024-03-14 02:00:00,\xe9,1\n", "line 182 is not UTF-8"),
    ],
    ids=[
        "text",
        "ragged",
        "footer",
        "dates",
        "commas",
        "shape",
        "empty",
        "a bad first row",
        "mixed encodings",
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(content, message):
    with pytest.raises(InputError, match=f"^log: .*({message})"):
        read(content)


def test_flags_overrule_the_guesses():
    assert read("time,a\n01/02/2024,1\n02/01/2024,2\n", date_order="dmy").values.tolist() == [[2], [1]]
    assert read("a;b\n1,234;5,678\n", table=TableOptions(decimal="comma")).values.tolist() == [[1.234, 5.678]]
    assert read(CLEAN, columns=["É", "2"]).names == ["é", "a"]
    assert read(CLEAN, ignore=["b"], time=["none"]).times is None
    assert (
        read(WIDE.assign(state=["Normal", "Attack"] * 30).to_csv(index=False), label="state").labels.sum()
        == 30
    )


@pytest.mark.parametrize(
    "spelling", [{"sep": "\t"}, {"date_format": "%d.%m.%Y %H:%M"}], ids=["tabs", "dotted dates"]
)
def test_a_space_in_a_last_column_of_times_is_no_separator(spelling):
    frame = WIDE[["a", "b", "time"]].copy()
    frame.loc[3, "b"] = np.nan
    log = read(frame.to_csv(index=False, **spelling))
    np.testing.assert_array_equal(log.values, frame[["a", "b"]])


def test_a_spreadsheets_error_at_the_start_of_a_row_does_not_make_it_a_comment():
    frame = WIDE[["a", "b", "time"]].astype({"a": object})
    frame.loc[[3, 9], "a"] = "#DIV/0!"
    np.testing.assert_array_equal(read(frame.to_csv(index=False)).values[:, 1], VALUES[:, 1])


def test_rows_that_may_be_cut_short_are_warned_of():
    lines = CLEAN.splitlines(keepends=True)
    shorter = [line.rpartition(",")[0] + "\n" for line in lines[51:]]
    assert "10 rows from line 52 on may be cut short" in read("".join(lines[:51] + shorter)).notes[0]
    assert "1 row from line 61 on may be cut short" in read(CLEAN[:-6]).notes[0]
    assert read(CLEAN.rstrip()).notes == []
