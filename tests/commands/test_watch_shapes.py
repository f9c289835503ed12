"""`watch` on lines of another shape: new headers, lost columns, and words for readings."""

import json
from pathlib import Path

import pandas as pd
import pytest
from streams import (
    HEADER,
    JUMP,
    STATE,
    across_a_restart,
    expected,
    ids,
    lines_of,
    stamps,
    steps_taken,
    table,
    trained,
)

import netsim


def test_a_restart_may_bring_a_header_that_lacks_a_sensor(wide, watch):
    cells = table()
    cells.loc[300:, "d"] = ""
    first = watch(wide, lines_of(cells[:300]), *STATE)
    assert ids(first, watch(wide, lines_of(cells[300:].drop(columns="d")), *STATE)) == expected(wide, cells)


@pytest.mark.parametrize("fault", ["OVF", "ERR", "E-04", "a new header", "no header", "no header, and c"])
def test_a_sensor_that_goes_is_silent_and_the_rest_are_watched(fault, wide, watch):
    gone = "c" if fault.endswith("and c") else "d"
    cells = table()
    cells.loc[300:, gone] = fault
    lines = lines_of(cells)
    if "header" in fault:
        lines = lines[:301] + lines_of(cells[300:].drop(columns=gone), header=fault == "a new header")
    runs = across_a_restart(watch, wide, lines, 500, "the rest")
    assert ids(*runs) == expected(wide, cells)
    assert ([gone], "silent") in [(alarm["unit"], alarm["kind"]) for alarm in runs[0].alarms]
    (warning,) = (runs[0].err + runs[1].err).splitlines()
    assert f"'{gone}'" in warning or f" {gone}" in warning


SHAPES = {  # what the lines become, and the sensors that are then without readings
    "only b is left": (lambda cells: lines_of(cells[["time", "b"]], header=False), "acd"),
    "d goes, and a prints a code": (
        lambda cells: lines_of(cells.assign(a="E-03").drop(columns="d"), header=False),
        "ad",
    ),
    "semicolons": (lambda cells: [cells.to_csv(sep=";", header=False, index=False)], ""),
    "a header, and decimal commas": (
        lambda cells: [cells.to_csv(sep=";", index=False).replace(".", ",")],
        "",
    ),
    "a header after a cut line": (
        lambda cells: ["2023-11-04 22:59:30,20.0", *lines_of(cells[["time", *"cbad"]])],
        "",
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_lines_of_a_new_shape_are_followed(shape, wide, watch):
    changed, gone = SHAPES[shape]
    cells = table()
    lines = lines_of(cells[:300]) + changed(cells[300:])
    cells.loc[300:, list(gone)] = ""
    assert ids(watch(wide, lines)) == expected(wide, cells)


def test_a_cell_that_is_often_absent_costs_only_two_rows(wide, watch):
    lines = lines_of(table())
    lines[301:] = [line.rpartition(",")[0] + "\n" if k % 3 else line for k, line in enumerate(lines[301:])]
    watch(wide, lines, *STATE)
    assert steps_taken(wide) == 798


def test_a_fault_that_comes_back_much_later_is_told_again(wide, watch):
    cells = table(1_200)
    cells.loc[[5, 50, 1_100], "d"] = "OVF"
    assert watch(wide, lines_of(cells)).err.count("OVF") == 2


def test_a_new_column_or_a_lost_clock_does_not_blind_it(wide, clean, watch):
    cells = table()
    wider = cells[300:].copy()
    wider.insert(1, "battery", "3.3")
    assert ids(watch(wide, lines_of(cells[:300]) + lines_of(wider, header=False))) == clean
    cells.loc[300:, "time"] = "no fix"
    done = watch(wide, lines_of(cells))
    assert ids(done) == clean and done.err.count("\n") == 1


def test_a_message_that_names_a_sensor_is_no_header(wide, clean, watch):
    lines = lines_of(table())
    assert ids(watch(wide, [*lines[:300], "error,a,timeout\n", "time,lost\n", *lines[300:]])) == clean


def test_a_flood_of_bad_lines_is_reported_in_ten(wide, watch):
    assert watch(wide, [HEADER, *["$GPGGA\n"] * 500]).err.count("\n") == 10


@pytest.mark.parametrize("again", ["the rest", "the last ten", "all"])
@pytest.mark.parametrize("stop", [300, 405, 600])
def test_every_header_is_obeyed_also_across_a_restart(stop, again, wide, clean, watch):
    cells = table()
    other = cells[200:400][["time", "c", "b", "a", "d"]]
    lines = lines_of(cells[:200]) + lines_of(other) + lines_of(cells[400:])
    assert ids(*across_a_restart(watch, wide, lines, stop, again)) == clean


def test_json_records_serve_a_detector_that_was_fitted_on_a_table(wide, clean, watch):
    assert ids(watch(wide, [json.dumps(row) + "\n" for row in table().to_dict("records")])) == clean


@pytest.mark.parametrize("onboard", [True, False])
def test_the_largest_numbers_give_alarms_in_valid_json_and_blind_nothing(onboard, tmp_path, watch):
    trained(tmp_path)
    folder = netsim.replay(
        "log.csv", train=450, power=False, out="out", overrides={"detector.onboard": onboard}
    ).folder
    cells = table()
    cells.loc[100:108, "a"] = ["1.7e308", "-1.7e308", "1.7e308"] * 3
    cells.loc[105:108, "c"] = "1.7e308"
    cells.loc[0, "d"] = "1.7e308"
    done = watch(folder, lines_of(cells), *STATE)
    alarms = [json.loads(line, parse_constant=pytest.fail) for line in done.out.splitlines()]
    assert (done.code, done.err) == (0, "")
    assert any(alarm["unit"] == ["a"] and 100 < alarm["step"] < 115 for alarm in alarms)
    assert any(alarm["unit"] == ["b"] and JUMP < alarm["step"] < JUMP + 10 for alarm in alarms)


def test_a_button_press_is_no_step(watch):
    cells = table().assign(button="")
    presses = pd.DataFrame({"time": stamps(12, "2023-11-05 03:00:10", "s"), "button": "Logged"})
    pd.concat([cells[:541], presses, cells[541:]]).to_csv("log.csv", index=False)
    result = netsim.replay("log.csv", train=450, power=False)
    assert result.steps == 350
    assert watch(result.folder, [Path("log.csv").read_text()]).alarms == result.alarms != []
