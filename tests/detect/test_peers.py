"""Each sensor against a regression on all the others."""

import numpy as np
import pandas as pd
import pytest
from logbook import PLAIN, noise, replayed, room, told
from scipy.signal import lfilter

import netsim
from netsim.detect.peers import Regression

ONSET = 1_100  # the last sound row


def slow(rows, columns, seed=0):
    return lfilter([1], [1, -0.98], noise(rows, columns, seed), axis=0)


def test_unknown_values_are_filled_in_with_their_conditional_mean():
    factors = noise(5, 5)
    covariance = factors @ factors.T + np.eye(5)
    inverse = np.linalg.inv(covariance)
    weights = inverse / np.diag(inverse)[:, None]
    regression = Regression("offset", np.arange(5), np.zeros(5), weights, np.diag(inverse), None, None)
    values = noise(1, 5, 1)[0]
    expected = covariance[:2, 2:] @ np.linalg.solve(covariance[2:, 2:], values[2:])
    assert regression.filled(values, [0, 1]) == pytest.approx([*expected, *values[2:]])


def test_a_leak_shows_in_a_balance_that_no_pair_of_sensors_holds():
    """The main is the sum of seven unrelated branches. The leak is a fifth of its deviation."""
    branches = slow(1_500, 7)
    values = np.column_stack([branches.sum(axis=1), branches]) + 0.05 * noise(1_500, 8, 1)
    values[ONSET:, 0] += 0.2 * values[:900, 0].std()
    result = replayed(values)
    alarm = result.alarms[0]
    assert ONSET < alarm["step"] <= ONSET + 16 and alarm["unit"][0] == "a" and len(result.episodes) == 1
    assert all("a" in later["unit"] and not later["site"] for later in result.alarms)
    assert alarm["expected"] == pytest.approx(branches[alarm["step"] - alarm["age"] - 1].sum(), abs=1)


@pytest.mark.parametrize("faulty", [2, 5])
def test_sensors_that_a_balance_cannot_tell_apart_are_named_together(faulty):
    branches = slow(1_500, 7)
    values = np.column_stack([branches.sum(axis=1), branches]) + 0.05 * noise(1_500, 8, 1)
    values[ONSET:, faulty] += np.minimum(np.arange(400) / 20, 8)
    result = replayed(values)
    assert len(result.alarms[0]["unit"]) > 1 and len(result.episodes) == 1
    assert all("abcdefgh"[faulty] in alarm["unit"] for alarm in result.alarms)


@pytest.mark.parametrize("overrides", [{}, PLAIN], ids=["on board", "plain"])
def test_two_faults_at_once_are_each_blamed_and_their_peers_are_not(overrides):
    values = room(columns=8)
    values[ONSET:, 1] += 0.005 * np.arange(400)
    values[ONSET:, 6] -= 0.003 * np.arange(400)
    result = replayed(values, overrides=overrides)
    assert sorted(incident["unit"] for incident in result.episodes) == [["b"], ["g"]]
    assert all(step > ONSET for step, *_ in told(result))


def test_a_peer_that_falls_silent_gets_no_other_accused():
    values = room()
    values[ONSET:, 3] = np.nan
    assert [(unit, kind) for _, unit, kind in told(replayed(values))] == [(["d"], "silent")]


def test_among_hundreds_of_columns_the_right_one_is_blamed_after_a_training_of_two_rounds():
    values = slow(1_500, 3) @ noise(3, 300, 1) + 0.3 * noise(1_500, 300, 2)
    values[700:, 200] += np.minimum(np.arange(800) / 50, 5)
    result = netsim.replay(pd.DataFrame(values.round(3)).add_prefix("s"), train=600, power=False)
    assert {(*unit, kind) for _, unit, kind in told(result)} == {("s200", "offset")}
    assert any("to set all the checks" in warning and "900 rows" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", range(6))
def test_of_the_two_that_still_report_the_one_that_jumped_is_blamed(seed):
    values = 20 + noise(1_500, 1, seed) + 0.1 * noise(1_500, 3, 9 + seed)
    values[950:, 0] = np.nan
    values[ONSET:, 2] += 30
    named = [unit for step, unit, kind in told(replayed(values)) if step > ONSET and kind != "mean"]
    assert named and all(unit == ["c"] for unit in named)
