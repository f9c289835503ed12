"""Models and states of format 1, which netsim 0.2 saved with the alarms that it gave."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from logbook import noise

import netsim

SAVED = Path(__file__).parent / "saved" / "format-1"
SOON = 30  # rows


def released(name):
    return [json.loads(line) for line in (SAVED / name / "alarms.jsonl").read_text().splitlines()]


def fed(monitor, name, start=0):
    rows = pd.read_csv(SAVED / name / "log.csv")[start:].to_dict("records")
    return [alarm for row in rows for alarm in monitor.feed(row, row.pop("time"))]


def first_steps(alarms):
    return {tuple(alarm["unit"]): alarm["step"] for alarm in reversed(alarms)}


@pytest.mark.parametrize("name", ["room", "mirror", "pairs", "unwhitened"])
def test_a_model_finds_the_same_faults(name):
    alarms = fed(netsim.watch(SAVED / name), name)
    assert first_steps(alarms) == pytest.approx(first_steps(released(name)), abs=SOON)
    kinds = {(*alarm["unit"], alarm["kind"]) for alarm in alarms}
    assert kinds >= {(*one["unit"], one["kind"]) for one in released(name) if one["kind"] != "offset"}


def test_the_commands_state_goes_on_and_is_saved_in_the_new_format(watch):
    """At row 650, a had drifted and b was frozen. Both had been reported."""
    shutil.copy(SAVED / "room" / "command-at-650.state", "state")
    lines = (SAVED / "room" / "log.csv").read_text().splitlines(keepends=True)
    alarms = watch(SAVED / "room", lines[:801], "--state", "state").alarms
    assert json.loads(Path("state").read_text())["netsim_state"] == 2
    alarms += watch(SAVED / "room", lines, "--state", "state").alarms
    new = [alarm for alarm in alarms if alarm["unit"] not in (["a"], ["b"])]
    assert first_steps(new) == pytest.approx({("c",): 712, ("d",): 854}, abs=SOON)
    assert min(alarm["episode"] for alarm in new) > 2
    assert all(alarm["step"] > 650 + SOON and alarm["kind"] != "frozen" for alarm in alarms)


def test_a_monitors_state_goes_on():
    """It was fed rows 401 to 750, by when c had been reported silent."""
    monitor = netsim.watch(SAVED / "room")
    monitor.restore(SAVED / "room" / "monitor-at-750.state")
    assert monitor.step == 350
    alarms = fed(monitor, "room", 750)
    assert first_steps(alarms)["d",] == pytest.approx(854 - 400, abs=SOON)
    assert not {alarm["kind"] for alarm in alarms} & {"frozen", "silent"}


def test_a_told_detectors_state_goes_on_exactly():
    detector = netsim.detector(
        {
            "topology": {"kind": "line", "sensors": 4},
            "detector": {"watch": "mean", "shift": [1, -1], "threshold": 8},
        }
    )
    detector.restore(SAVED / "detector-at-50.state")
    assert detector.statistic == pytest.approx(0.14967, abs=1e-5)
    rows = noise(300, 4)
    rows[40:, 2] += 1
    step = 51
    while not detector.tell([rows[step - 1, sensor - 1] for sensor in detector.ask()]):
        step += 1
    assert (step, detector.alarm_unit, detector.finding["onset"]) == (160, [3], 92)


@pytest.mark.parametrize("again", [0, 440, 453])
@pytest.mark.parametrize("name", ["long-dated", "long-elapsed"])
def test_a_state_that_was_saved_within_a_long_logs_step_goes_on(name, again, watch):
    shutil.copy(SAVED / name / "command-at-line-453.state", "state")
    lines = (SAVED / name / "log.csv").read_text().splitlines(keepends=True)
    if (name, again) == ("long-elapsed", 440):
        again = 451  # that release could not tell old rows by such a clock
    first, *_ = watch(SAVED / name, lines[again:], "--state", "state").alarms
    assert all(first[key] == released(name)[0][key] for key in ("step", "time", "unit", "kind"))
