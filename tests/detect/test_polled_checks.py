"""The checks of plain sensors, with limits that are given and so can be worked through by hand."""

import copy
import math

import numpy as np
import pytest
from support import built, shifted

from netsim.detect.belief import Training
from netsim.detect.checks import Checks
from netsim.detect.rota import Rota
from netsim.detect.sensing import SENSOR, SPIKE, STEP


def checks_of_one_sensor(limits=None, silence=(math.inf, math.inf), **watch):
    """Its score is its reading. `limits` goes by measure, and `silence` is in polls and in rows."""
    sensors = np.zeros(1, SENSOR)
    sensors["limits"] = math.inf
    for measure, limit in (limits or {}).items():
        sensors["limits"][0, measure] = limit
    sensors["usual_gap"] = 1
    sensors["weights"][0, 0] = 1
    sensors["end_knot"] = 2
    training = Training(
        onboard=False,
        rota=Rota(watched=(0,), polls=0, policy_polls=1),
        sensors=sensors,
        knots=np.array([[-50.0, 50.0], [-50.0, 50.0]]),
        raises=np.ones(1),
        silence=np.array([silence]),
        regressions=(),
        rows=1_000,
    )
    return Checks(training, built(**shifted(**watch)).setting)


def alarms_of(checks, readings):
    """Poll the sensor at the steps by which `readings` goes."""
    alarms = []
    for step, reading in readings.items():
        checks.hear(step, (0,), [reading], scored=1)
        alarms += checks.alarms(step)
    return alarms


@pytest.mark.parametrize(("every", "step"), [(1, 10), (5, 16)])
def test_a_silence_must_last_both_four_polls_and_ten_rows(every, step):
    checks = checks_of_one_sensor(silence=(4, 10))
    (alarm,) = alarms_of(checks, dict.fromkeys(range(1, 30, every), math.nan))
    assert (alarm.step, alarm.finding.kind) == (step, "silent")


@pytest.mark.parametrize(("measure", "step"), [(SPIKE, 10), (STEP, 19)])
def test_a_move_over_nine_rows_counts_for_a_third_as_a_random_walks_would(measure, step):
    """The median of three readings moves only at the second that is high."""
    (alarm,) = alarms_of(checks_of_one_sensor({measure: 2.0}), {1: 0.0, 10: 12.0, 19: 12.0})
    assert (alarm.step, alarm.finding.kind) == (step, "jump")
    assert alarm.finding.excess == pytest.approx(12 / 3 / 2.0)


def test_restored_checks_tell_the_kind_of_a_change_from_the_readings_before_they_were_saved():
    watch = {"watch": ["mean", "variance"], "scale": 3}
    saved = checks_of_one_sensor(**watch)
    alarms_of(saved, {step: 3.0 * (-1) ** step for step in range(1, 21)})
    restored = checks_of_one_sensor(**watch)
    restored.restore(copy.deepcopy(saved.state()))
    assert restored.judge(20, (0,), statistic=9.0, threshold=5.0)
    (alarm,) = restored.alarms(20)
    assert alarm.finding.kind == "variance"


def test_a_patrol_starts_at_the_first_watched_sensor_and_leaves_out_what_the_policy_polls():
    rota = Rota(watched=(0, 2, 3, 5, 6), polls=2, policy_polls=1)
    assert [rota.joined((3,), step) for step in (1, 2, 3)] == [(3, 0, 2), (3, 5), (3, 6, 0)]
