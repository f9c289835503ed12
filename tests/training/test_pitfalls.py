"""Warnings of what would fool a trained detector."""

import numpy as np
import pytest
from logbook import noise, replayed, room
from scipy.signal import lfilter


def warned(values, word):
    return [warning for warning in replayed(values).warnings if word in warning]


def wind(around):
    return around + 8 * lfilter([1], [1, -0.9], noise(1_500, 2), axis=0)


@pytest.mark.parametrize(
    ("values", "turn"),
    [(wind(0) % 360, "360"), (wind(0) % 360 - 180, "360"), (np.radians(wind(0) % 360), "6.28")],
    ids=["degrees", "signed", "radians"],
)
def test_a_direction_that_wraps_round_is_named(values, turn):
    (warning,) = warned(np.column_stack([values[:, 0], noise(1_500, 1, 1)]), "round at")
    assert warning.startswith(f"a wraps round at {turn}")


@pytest.mark.parametrize(
    "values",
    [wind(180), 180 + 179 * np.sin(np.arange(1_500)[:, None] / [30, 40]), 360.0 * (noise(1_500, 2) > 0)],
    ids=["from the south", "a smooth swing", "a switch"],
)
def test_a_column_that_only_has_such_a_range_is_not(values):
    assert not warned(values, "round at")


@pytest.mark.parametrize("rounded", [slice(1_200, None), slice(1_200)], ids=["coarser", "finer"])
def test_a_change_of_resolution_is_named_with_its_row(rounded):
    values = room(2_000, 3).round(4)
    values[rounded, 1] = values[rounded, 1].round(1)
    (warning,) = warned(values, "resolution")
    assert warning.startswith("The resolution of b changes") and "row 1,20" in warning
    assert "0.1" in warning and "0.0001" in warning


def test_a_coarse_sensor_that_stays_so_or_freezes_gets_no_such_warning():
    values = room(2_000, 3).round(1)
    values[1_200:, 1] = values[1_200, 1]
    assert not warned(values, "resolution")


def test_rounding_that_begins_later_gives_few_alarms():
    values = 20 + 0.002 * noise(3_000, 4).cumsum(axis=0)
    values[1_200:] = values[1_200:].round(2)
    result = replayed(values)
    assert len(result.alarms) <= 6 and any("resolution" in warning for warning in result.warnings)
