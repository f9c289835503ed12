import math
from contextlib import closing
from pathlib import Path

import pytest

from netsim.results.trace import TraceWriter


@pytest.mark.parametrize(
    ("decimals", "rows"),
    [
        (None, ["1,nancy,5%s,0.3333333333333333,,-2.0,1e-07,0", "2,5%s,,,,,0.5,1", "3,,,,,,0.5,0"]),
        (4, ["1,nancy,5%s,0.3333,,-2.0000,0.0000,0", "2,5%s,,,,,0.5000,1", "3,,,,,,0.5000,0"]),
    ],
)
def test_a_trace_has_the_precision_asked_for_and_empty_cells_for_what_is_missing(decimals, rows):
    with closing(TraceWriter(Path("trace.csv"), ["nancy", "5%s"], 2, decimals)) as trace:
        trace.write(1, (0, 1), [1 / 3, math.nan], -2.0, 1e-7, False)
        trace.write(2, (1,), [math.nan], None, 0.5, True)
        trace.write(3, (), [], None, 0.5, False)
    assert Path("trace.csv").read_text().splitlines()[1:] == rows
    assert trace.sampling() == {"reads": [1, 2], "share": [1 / 3, 2 / 3]}
