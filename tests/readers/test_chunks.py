"""Logs that are parsed in many chunks."""

from pathlib import Path

import numpy as np
import pytest

from netsim.errors import InputError
from netsim.readers.logs import body
from netsim.readers.logs.log import LogOptions
from netsim.readers.logs.reader import read_log

VALUES = np.random.default_rng(0).normal(size=(1200, 2)).round(3)
LINES = ["time,a,b", "# a comment", "", *(f"{step},{a},{b}" for step, (a, b) in enumerate(VALUES))]


@pytest.fixture(autouse=True)
def chunks_of_fifty_rows(monkeypatch):
    monkeypatch.setattr(body, "_CHUNK_CELLS", 49 * 3)


def read(text):
    Path("log").write_bytes(text.encode())
    return read_log(Path("log"), LogOptions())


@pytest.mark.parametrize("endings", [["\n"], ["\r\n"], ["\n\n"], ["\r", "\r", "\n"]])
def test_chunks_are_joined_in_order_whatever_ends_the_lines(endings):
    log = read("".join(line + endings[place % len(endings)] for place, line in enumerate(LINES)))
    np.testing.assert_array_equal(log.values, VALUES)
    np.testing.assert_array_equal(log.times.seconds, np.arange(len(VALUES)))
    assert not log.notes


@pytest.mark.parametrize(
    ("mistakes", "message"),
    [
        ({1100: "7,1,2,3"}, "line 1100 has 4 cells"),
        ({1100: "7,1x2,2"}, "line 1100, column 'a'"),
        ({1100: "noon,1,2"}, "line 1100: 'noon' is not a time"),
        ({1100: '7,"1,2'}, "line 1100 opens a quotation"),
        ({1050: "7,1x2,2", 1100: "7,1,2,3"}, "line 1050, column 'a'"),
        ({1050: "7,1x2,2", 1100: '7,"1,2'}, "line 1050, column 'a'"),
    ],
)
def test_the_earliest_bad_chunk_is_reported_with_its_line(mistakes, message):
    with pytest.raises(InputError, match=message):
        read("\n".join(mistakes.get(number, line) for number, line in enumerate(LINES, 1)))


def test_spaces_may_first_follow_the_separator_in_a_later_chunk():
    log = read("\n".join([*LINES, '1200, "1.5", 2']))
    assert log.values[-1].tolist() == [1.5, 2]
