"""The made-up logs in ../shared/cases, each through a replay and then through `watch`."""

import numpy as np
import pytest
from support import ROOT

import netsim
from netsim.readers.logs.log import LogOptions
from netsim.readers.logs.reader import read_log

LOGS = ROOT.parent / "shared" / "cases" / "logs"
pytestmark = pytest.mark.skipif(not LOGS.is_dir(), reason="the cases are not in ../shared/cases")
JUMP = (451, ["b"], "jump")  # the 451st row is the file's line 452
# The training rows, all rows, sensors, and the first alarm or a warning.
CASES = {
    "year-first-2digit.csv": (300, 600, ["a", "b"], JUMP),
    "clock-reset.csv": (300, 600, ["a", "b"], JUMP),
    "zone-names.csv": (300, 600, ["a", "b"], JUMP),
    "dst-local.csv": (300, 600, ["a", "b"], "summer time ends at line 482"),
    "dst-long.csv": (300, 600, ["a", "b"], "summer time ends at line 962"),
    "date-and-hour.csv": (300, 400, ["a", "b", "c"], None),
    "grafana-thousands.csv": (300, 600, ["co2", "temp"], None),
    "hobo-event-rows.csv": (300, 600, ["Temp", "RH"], "dropped 11 rows with an event"),
    "series-header.csv": (300, 600, ["moisture"], None),
    "three-row-header.csv": (200, 300, 4, None),
    "headerless-numbers.csv": (300, 600, [3, 4, 5], (453, [5], "jump")),
    "wind-north.csv": (300, 600, 3, "wrap round at 360"),
    "long-no-header.txt": (60, 100, 8, None),
    "hobo-events.csv": (600, 1_200, 2, None),
    "preamble-blank-first-row.csv": (60, 100, 3, None),
    "grafana-units.csv": (60, 100, 2, None),
    "lines.jsonl": (60, 100, 3, None),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_read_rightly_and_watched_alike(name, watch):
    train, rows, sensors, sign = CASES[name]
    result = netsim.replay(LOGS / name, train=train, power=False)
    assert train + result.steps == rows
    assert sensors in (result.columns, len(result.columns))
    if isinstance(sign, tuple):
        assert tuple(result.alarms[0][key] for key in ("step", "unit", "kind")) == sign
    elif sign:
        assert sign in " ".join(result.warnings)
    done = watch(result.folder, [(LOGS / name).read_text(encoding="utf-8")], "--state", "state")
    monitor = netsim.watch(result.folder, state="state")
    assert (done.alarms, monitor.step) == (result.alarms, rows)
    assert "skipped" not in done.err and "not a number" not in done.err


def test_local_time_gives_the_readings_of_its_control():
    local, control = (
        netsim.replay(LOGS / name, train=300, power=False)
        for name in ("dst-local.csv", "dst-offset-control.csv")
    )
    np.testing.assert_array_equal(local.table("raw")["raw_1"], control.table("raw")["raw_1"])
    assert local.alarms == control.alarms


@pytest.mark.parametrize(
    ("name", "sensors", "rows"),
    [
        ("long-site.csv", 6, 100),
        ("influx-query.csv", 4, 150),
        ("influx-two-schemas.csv", 2, 150),
        ("home-assistant.csv", 3, 150),
    ],
)
def test_an_export_of_one_sensor_after_another_is_read(name, sensors, rows):
    assert read_log(LOGS / name, LogOptions()).values.shape == (rows, sensors)


def test_shortened_thousands_are_thousands():
    assert read_log(LOGS / "grafana-thousands.csv", LogOptions()).values[120, 0] == pytest.approx(1_005)
