"""The compiled loop of a sensor, against the array code that fitted it."""

import numpy as np
import pytest
from logbook import PLAIN, noise, replayed
from scipy.signal import lfilter

from netsim.training.whitening import SensorModel


def remembering(rows, columns=1):
    return lfilter([1], [1, -0.5, 0.2], noise(rows, columns), axis=0)


@pytest.mark.parametrize(
    "shape", [lambda x: x, np.cumsum, lambda x: x * (1.2 + np.sin(np.arange(len(x)) / 90)) ** 3]
)
def test_on_board_a_polled_score_is_the_fitted_one(shape):
    """Each of three sensors is polled at only some steps, yet its score rests on all its readings."""
    values = np.column_stack([shape(column) for column in remembering(3_000, 3).T]).round(5)
    values[::17] = np.nan
    trace = replayed(values, 2_000).table("trace")
    for name, column in zip("abc", values.T):
        expected = SensorModel(column[:2_000], whiten=True, steady=True).scores(column[2_000:])
        polled = (trace["sensor_1"] == name).to_numpy()
        assert 100 < polled.sum() < 800
        assert trace["reading_1"][polled].to_numpy() == pytest.approx(expected[polled], abs=1e-4, nan_ok=True)


def test_a_plain_sensors_scores_are_standard_normal_after_any_gap():
    """A reading of this autoregression has 3.2 times the deviation of its error after a gap of 1."""
    values = lfilter([1], [1, -0.95], noise(30_000, 8), axis=0)
    trace = replayed(values, 15_000, overrides=PLAIN, checks=False).table("trace")
    is_repolled = (trace["sensor_1"] == trace["sensor_1"].shift()).to_numpy()
    for scores in (trace["reading_1"][is_repolled], trace["reading_1"][~is_repolled]):
        assert len(scores) > 1_000
        assert scores.std() == pytest.approx(1, abs=0.15)  # a gap is known only to within a factor of √2
