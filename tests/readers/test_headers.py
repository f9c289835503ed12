"""No row is dropped as a title, and no header is read as data, without a warning."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sitebook import links, site

from netsim.errors import InputError
from netsim.readers.cells import is_clock
from netsim.readers.logs.log import LogOptions
from netsim.readers.logs.reader import read_log
from netsim.readers.tables import Table, TableOptions
from netsim.readers.text import Source

VALUES = (np.random.default_rng(0).normal(size=(450, 4)) + np.array([20, 50, 30, 70])).round(2)
STAMPS = pd.date_range("2024-03-13", periods=len(VALUES), freq="min").astype(str)
FRAME = pd.DataFrame(VALUES, columns=list("abcd")).assign(time=STAMPS, gap=None)
PATH = {frozenset(pair) for pair in ("pq", "qr", "rs")}


def read(text, **options):
    Path("log").write_text(text, encoding="utf-8")
    return read_log(Path("log"), LogOptions(table=TableOptions(**options)))


def rows(columns, part=slice(30), separator=",", header=False):
    text = FRAME[columns.split()][part].to_csv(index=False, header=header, lineterminator="\n")
    return text.replace(",", separator)


def table(text, **options):
    return Table(Source(text.encode()), TableOptions(**options))


@pytest.mark.parametrize("stated", [None, True])
@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("header", [",moisture", '"",moisture', "Plot 4 in May\n,moisture"])
def test_a_series_keeps_its_name_and_its_rows(header, separator, stated):
    log = read(f"{header.replace(',', separator)}\n{rows('time a', separator=separator)}", header=stated)
    assert (log.names, log.notes) == (["moisture"], [])
    np.testing.assert_array_equal(log.values, VALUES[:30, :1])


@pytest.mark.parametrize(
    ("top", "columns", "names"),
    [
        ("soil moisture", "time a", ["soil moisture"]),
        ("Export\n,0", "time a", ["0"]),
        ("moisture,", "a time", ["moisture"]),
        ("# left,right", "a b", ["left", "right"]),
        ("Plot 4 in May\n7,9", "a b", ["7", "9"]),
    ],
)
def test_a_stated_header_costs_no_row(top, columns, names):
    log = read(f"{top}\n{rows(columns)}", header=True)
    assert (log.names, len(log.values)) == (names, 30)


@pytest.mark.parametrize(
    "top",
    [
        "z6,P1,P1,P2,P2\nRecords: 30,Probe,Probe,Probe,Probe\nTimestamp,wet,warm,wet,warm\n",
        ",P1,,P2,\nZeit,wet,warm,wet,warm\n",
        ",P1,P1,P2,P2\n,wet,warm,wet,warm\ntime,,,,\n",
        "Logger,P1,P1,P2,P2\nStempel,wet,warm,wet,warm\n",
    ],
)
def test_rows_of_groups_are_joined_into_the_names(top):
    log = read(top + rows("time a b c d"))
    assert (log.names, log.notes) == (["P1 wet", "P1 warm", "P2 wet", "P2 warm"], [])
    np.testing.assert_array_equal(log.values, VALUES[:30])
    found = table(top + rows("time a b c d"))
    assert sorted([found.header_text.strip(), *found.titles]) == sorted(top.splitlines())


def test_a_port_is_kept_even_if_the_quantities_differ():
    assert read("z6,P1,P1\nTimestamp,wet,warm\n" + rows("time a b")).names == ["P1 wet", "P1 warm"]


@pytest.mark.parametrize(
    "top",
    [
        "Readings of the north hall\ntime,a,b",
        "Plant 4, export\ntime,a,b",
        "Interval,60\nSerial,1234\ntime,a,b",
        "time,a,b\nUTC,°C,hPa",
        "time,b,a\ntime,a,b",
    ],
)
def test_prose_and_units_need_no_warning(top):
    log = read(f"{top}\n{rows('time a b')}")
    assert (log.names, log.notes) == (["a", "b"], [])
    np.testing.assert_array_equal(log.values, VALUES[:30, :2])


@pytest.mark.parametrize(
    ("top", "columns", "warning"),
    [
        (",Values\n,moisture", "time a", "skipped line 2 (, moisture)"),
        ("moisture", "time a", "skipped line 1 (moisture)"),
        ("20.5;50.5;30.5", "a b c", "skipped line 1 (20.5;50.5;30.5)"),
        ("left;middle;right", "a b c", "skipped line 1 (left;middle;right)"),
        ("a,b,c\nERR,ERR,ERR", "a b c", "skipped line 2 (ERR, ERR, ERR)"),
        ("Hall,north,export\ntime,a,b", "time a b", "skipped line 1 (Hall, north, export)"),
        ("20.5,ERR,30.5", "a b c", "line 1 (20.5, ERR, 30.5) was taken for the header"),
        ("2024-03-12 23:59:00,ERR,OVF", "time a b", "line 1 (2024-03-12 23:59:00, ERR, OVF) was taken"),
    ],
)
def test_a_logs_row_that_could_be_either_is_warned_of(top, columns, warning):
    log = read(f"{top}\n{rows(columns)}")
    assert len(log.values) == 30
    assert [warning in note for note in log.notes] == [True]


def test_capital_letters_are_names_and_not_units():
    assert read("Hall,north,export\ntime,A,C\n" + rows("time a b")).names == ["A", "C"]
    assert read("Plant 4, export\nA,B,C\n" + rows("a b c")).names == ["A", "B", "C"]
    assert read("a,b,c\nUTC,degC,NTU\n" + rows("a b c")).names == ["a", "b", "c"]


def test_a_first_row_without_readings_is_a_row():
    assert len(read("time,a,b\n2024-03-12 23:59:00,,\n" + rows("time a b")).values) == 31


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("o p\np,q\nq,r\nr,s\n", "skipped line 1 (o p)"),
        ("o p 0.5\np,q,0.5\nq,r,0.5\nr,s,0.5\n", "skipped line 1 (o p 0.5)"),
        ("Knoten1,Knoten2\np,q\nq,r\nr,s\n", "line 1 (Knoten1, Knoten2) was read as data"),
        ("start,end,2024\np,q,5\nq,r,6\nr,s,7\n", "line 1 (start, end, 2024) was read as data"),
        ("from,to\nsource,target\np,q\nq,r\n", "line 2 (source, target) was read as a link"),
        ("from,to\n1,2\n2,3\nbus0,bus1\n3,4\n4,5\n5,6\n", "line 4 (bus0, bus1) was read as a link"),
        ("Oben,Unten\nn1,n2\nn2,n3\n", "line 1 (Oben, Unten) was taken for the header"),
        ("from,to\np,q\nq,r\nsource,target\nr,s\n", "line 4 (source, target) was read as a link"),
    ],
)
def test_a_sites_row_that_could_be_either_is_warned_of(text, warning):
    assert warning in " ".join(site(text).warnings)


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("place", [3, 150, 420])
def test_a_header_in_another_order_is_obeyed(place, separator):
    text = rows("time a b c", slice(place), separator, True)
    text += rows("time c a b", slice(place, place + 10), separator, True)
    text += rows("time a b c", slice(place + 10, None), separator, True)
    log = read(text)
    np.testing.assert_array_equal(log.values, VALUES[:, :3])
    assert [f"line {place + 2} is another header" in note for note in log.notes] == [True]


@pytest.mark.parametrize(
    ("first", "second"), [("# a,b,c", "# c,a,b"), ("101,102,103", "103,101,102"), ("a,b,c", '"C", "A", "B"')]
)
def test_any_kind_of_header_is_obeyed_when_it_comes_again(first, second):
    log = read(f"{first}\n{rows('a b c')}{second}\n{rows('c a b', slice(30, 60))}")
    np.testing.assert_array_equal(log.values, VALUES[:60, :3])


@pytest.mark.parametrize("lines", ["123 122 213 123 331", "01 00 10 01", "01 10 01"])
def test_whole_readings_are_no_header_of_ids(lines):
    found = table("\n".join(map(",".join, lines.split())) + "\n", header=True)
    assert ["".join(row) for _, row in found.rows()] == lines.split()[1:]


def test_a_later_header_may_lack_columns_and_add_others():
    log = read(rows("time a b c", header=True) + rows("d a time b", slice(30, 90), header=True))
    np.testing.assert_array_equal(log.values[:, :2], VALUES[:90, :2])
    assert np.isnan(log.values[:, 2]).tolist() == [False] * 30 + [True] * 60
    assert "line 32 is another header" in log.notes[0] and "they lack c; not read: d" in log.notes[0]


def test_a_later_header_with_repeated_names_is_refused():
    with pytest.raises(InputError, match="line 32 is another header, and its names repeat"):
        read(f"time,x,x,y\n{rows('time a b c')}time,y,x,x\n{rows('time c a b', slice(30, 60))}")


def test_a_later_header_without_the_time_is_refused():
    with pytest.raises(InputError, match="line 32 is another header, and it lacks 'time'"):
        read(f"time,a,b\n{rows('time a b')}Zeit,b,a\n{rows('time b a', slice(30, 60))}")


def test_names_that_differ_only_in_case_are_not_mixed_up():
    with pytest.raises(InputError, match="line 32 is another header, and its names repeat"):
        read(f"time,p,P\n{rows('time a b')}time,P,p\n{rows('time b a', slice(30, 60))}")


def test_a_query_with_two_schemas():
    def part(tags, cells, column):
        lines = [
            f",,{column},{stamp},{value},temp,{cells}\n"
            for stamp, value in zip(STAMPS[:150], VALUES[:, column])
        ]
        return f"#group,false,false\n#default,_result,\n,result,table,_time,_value,_field,{tags}\n{''.join(lines)}\n"

    log = read(part("room", "hall", 0) + part("floor,room", "2,attic", 1))
    assert log.names == ["attic", "hall"]
    np.testing.assert_array_equal(log.values, VALUES[:150, 1::-1])


def test_a_site_obeys_a_later_header():
    found = site("source,target,prr\np,q,0.9\nprr,target,source\n0.8,r,q\n0.7,s,r\n")
    assert (links(found), found.delivery[2, 3]) == (PATH, 0.7)
    assert links(site("from,to\np,q\nto,from\nr,q\nfrom,to\nr,s\n")) == PATH


def test_a_later_comment_with_the_same_words_is_no_header():
    assert links(site("# my links\np q\n# my other links\nq r\nr s\n")) == PATH


@pytest.mark.parametrize("mark", "#%")
def test_an_empty_comment_above_rows_between_spaces_is_no_header(mark):
    read = Table(Source(f"{mark}\n1 2.5 0.5\n2 4.5 0.5\n".encode()), TableOptions())
    assert read.header is None and read.sample == [["1", "2.5", "0.5"], ["2", "4.5", "0.5"]]


def test_a_whole_heading_may_come_again():
    top = "TOA5,st,CR1000\nTIMESTAMP,a,b\nTS,V,V\n"
    log = read(top + rows("time a b") + top + rows("time a b", slice(30, 60)))
    np.testing.assert_array_equal(log.values, VALUES[:60, :2])


def test_rows_of_another_width_above_a_header_are_warned_of():
    assert "skipped line 1 (p, 0.5, 7)" in read("p,0.5,7\n" + rows("time a b c d", header=True)).notes[0]


def test_an_unnamed_series_keeps_its_rows():
    log = read(",0\n" + rows("time a"))
    assert (log.names, len(log.values)) == (["0"], 30)


def test_a_first_link_is_no_header_if_its_name_comes_again_far_below():
    middle = "".join(f"n{k},n{k + 1}\n" for k in range(450))
    assert site(f"gw,hub\n{middle}n0,hub\n").size == 453


def test_a_word_that_ends_every_line_does_not_make_a_second_header_data():
    found = site("from,to,kW,EOL\nInit,Term,load,EOL\n1,2,5.5,EOL\n2,3,6.5,EOL\n3,4,7.5,EOL\n")
    assert found.names == [1, 2, 3, 4]


def test_a_comment_does_not_hide_the_header_below_it():
    assert links(site("# my links\nsource target\np q\nq r\nr s\n")) == PATH


@pytest.mark.parametrize(
    ("header", "cells"), [("", "4.20,5.24"), ("", "4"), ("", "400.5"), ("DATETIME,a\n", "4")]
)
def test_a_date_and_an_hour_are_one_cell(header, cells):
    hours = range(10, 20) if header else range(10)
    found = table(header + "".join(f"04/01/17 {hour:02},{cells}\n" for hour in hours))
    assert found.sample[0] == [f"04/01/17 {hours[0]:02}", *cells.split(",")]


@pytest.mark.parametrize(
    "stamp",
    [
        "04/01/17 00",
        "2023-10-25 00:00:00 CEST",
        "Wed Oct 25 00:00:00 CEST 2023",
        "Thu Oct  5 00:00:00 2023",
        "Wed, 25 Oct 2023 00:00:00 GMT",
    ],
)
def test_a_stamp_is_a_clock(stamp):
    assert is_clock(stamp) and not is_clock(f"Exported on {stamp}")


@pytest.mark.parametrize("again", ["3,1,2", '"3", "1", "2"'])
def test_ids_come_again_among_whole_readings(again):
    found = table(f"1,2,3\n10,20,30\n11,21,31\n12,22,32\n{again}\n33,13,23\n", header=True)
    assert list(found.rows())[-1] == (6, ["13", "23", "33"])


def test_a_matrix_may_have_numbers_for_names():
    assert site(",7,8,9\n7,0,1,0\n8,1,0,1\n9,0,1,0\n").names == [7, 8, 9]


def test_a_transposed_log_keeps_the_warning_of_its_encoding():
    text = FRAME[["a", "b"]].set_axis(["Süd", "Nord"], axis=1).T.to_csv(header=False)
    Path("log").write_bytes(text.encode("cp1252"))
    log = read_log(Path("log"), LogOptions(layout="transposed"))
    assert log.names == ["Süd", "Nord"]
    assert "read as Windows-1252" in log.notes[0]
