import math
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from netsim.results.trace import RoundedTraceWriter, TraceWriter


@pytest.mark.parametrize("largest", [1e6, 1e15, math.inf])
def test_a_rounded_trace_is_the_full_one_to_four_decimals(largest):
    rng = np.random.default_rng(0)
    names = ["nancy", "5%s", 'a,"b', "=é", 7]

    def suspicion():
        return (step % 5, step / 7) if step % 3 else None

    with (
        closing(TraceWriter(Path("full.csv"), names, 3, suspicion)) as full,
        closing(RoundedTraceWriter(Path("rounded.csv"), names, 3, 95, suspicion)) as rounded,
    ):
        for step in range(1, 300):
            unit = tuple(rng.permutation(5)[: rng.integers(4)].tolist())
            readings = rng.choice([math.nan, 0, -0.99996, 10, *rng.normal(size=4)], len(unit)).tolist()
            outcome = (
                None if step % 7 == 0 else rng.normal(),
                largest if step == 9 else step / 3,
                step % 5 == 0,
            )
            full.write(95 + step, unit, readings, *outcome)
            rounded.write(step, unit, readings, *outcome)
            if step % 100 == 0:
                rounded.flush()
    pd.testing.assert_frame_equal(pd.read_csv("rounded.csv"), pd.read_csv("full.csv"), rtol=0, atol=5.1e-5)
    assert rounded.sampling() == full.sampling()
    assert pd.read_csv("full.csv")["suspect"][:4].tolist() == [
        "5%s",
        'a,"b',
        pytest.approx(math.nan, nan_ok=True),
        "7",
    ]
