import csv
import json
import math
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import scenario

import netsim
from netsim.detect.round_robin import RoundRobin
from netsim.results.csv_tables import frame_text, read_table, write_columns, write_table

NAMES = ["<b>x</b>", "$a_b", "=1+1", "007", "NA", 'say "hi", twice', "'quote", "-3"]


def test_a_saved_result_opens_whole_and_needs_no_other_file():
    Path("site.txt").write_text("1 2\n2 3\n")
    result = netsim.run(
        scenario(topology={"kind": "file", "path": "site.txt"}, change={"place": "edge"}), out="out"
    )
    Path("site.txt").unlink()
    opened = netsim.load_result("out")
    assert opened.summary == result.summary
    assert (opened.version, opened.format_version, opened.seed) == (netsim.__version__, 1, 1)
    assert netsim.run("out").alarms == result.alarms


def test_nothing_is_replaced_unasked():
    first = netsim.run(scenario(), out="out")
    with pytest.raises(netsim.InputError, match="--overwrite"):
        netsim.run(scenario(), out="out", seed=2)
    with pytest.raises(netsim.InputError, match="Ask for more"):
        netsim.run(scenario(detector={"arl": 1.01}), out="out", overwrite=True)
    assert netsim.load_result("out").summary == first.summary
    assert (
        netsim.run(scenario(), out="out", seed=2, overwrite=True).seed == netsim.load_result("out").seed == 2
    )
    Path("mine").mkdir()
    Path("mine/thesis.tex").write_text("years of work")
    with pytest.raises(netsim.InputError, match="not a result folder"):
        netsim.run(scenario(), out="mine", overwrite=True)
    assert sorted(path.name for path in Path().iterdir()) == ["mine", "out"]


def test_a_newer_or_damaged_result_is_refused(cli):
    summary = netsim.run(scenario(), out="out").summary
    Path("out/trace.csv").write_text("")
    assert "trace.csv: the table is damaged" in cli("plot", "out").err
    Path("out/summary.json").write_text(json.dumps(summary | {"format_version": 99}))
    assert "Upgrade" in cli("plot", "out").err


def test_names_stay_text_in_tables_and_notebooks():
    Path("site.json").write_text(json.dumps({"nodes": [{"id": name} for name in NAMES], "links": []}))
    keys = scenario(
        topology={"kind": "file", "path": "site.json"}, change={"groups": [NAMES[:2]], "time": 100}
    )
    result = netsim.run(keys, overrides={"detector.units": "all", "detector.gamma": 1e6})
    assert result.table("sensors")["sensor"].tolist() == NAMES
    assert set(result.table("trace")["sensor_2"]) == set(NAMES[1:])
    for table in result.tables:
        with (result.folder / f"{table}.csv").open(encoding="utf-8") as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    assert "&lt;b&gt;x&lt;/b&gt;" in result._repr_html_()
    assert "<table" in result._repr_html_()


@pytest.mark.parametrize(
    "folder", sorted((Path(__file__).parent / "saved").glob("*/*")), ids=lambda path: path.name
)
def test_results_of_every_released_format_still_open(folder, cli):
    result = netsim.load_result(folder)
    assert result.command == folder.name
    assert all(len(result.table(name).columns) for name in result.tables)
    assert netsim.load(folder).to_toml()
    assert cli("report", folder, "--out", "page").code == 0


def while_running(act):
    """A scenario that calls `act` once, after its folder has been chosen."""
    pending = [act]

    class Interrupting(RoundRobin):
        def tell(self, readings):
            while pending:
                pending.pop()()
            super().tell(readings)

    return scenario(detector={"policy": Interrupting})


def test_commands_started_together_keep_a_folder_each():
    command = [
        sys.executable,
        "-m",
        "netsim",
        "run",
        "relay-dies",
        "--json",
        "--no-plots",
        "--overwrite",
        "--seed",
    ]
    processes = [subprocess.Popen([*command, str(seed)], stdout=subprocess.PIPE) for seed in range(3)]
    folders = [json.loads(process.communicate()[0])["out"] for process in processes]
    assert [netsim.load_result(folder).seed for folder in folders] == [0, 1, 2]
    assert sorted(path.name for path in Path("results").iterdir()) == [
        f"relay-dies-run{end}" for end in ("", "-2", "-3")
    ]


def test_a_result_whose_folder_was_filled_meanwhile_goes_beside_it():
    with pytest.warns(UserWarning, match="the result is in out-2"):
        result = netsim.run(while_running(lambda: netsim.run(scenario(), seed=9, out="out")), out="out")
    assert (result.folder, netsim.load_result("out-2").seed, netsim.load_result("out").seed) == (
        Path("out-2"),
        1,
        9,
    )


def test_overwrite_spares_files_that_appear_meanwhile():
    with pytest.warns(UserWarning, match="out-2"):
        netsim.run(while_running(lambda: Path("out").write_text("mine")), out="out", overwrite=True)
    assert Path("out").read_text() == "mine"


@pytest.mark.parametrize(
    ("fault", "code"), [(OSError(28, "No space left"), 0), (ValueError("x"), 0), (KeyboardInterrupt, 130)]
)
def test_a_picture_that_fails_does_not_hide_the_result(fault, code, cli, monkeypatch):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    done = cli("run", "starter", "--json")
    assert (done.code, done.json["files"]) == (code, [])
    assert done.json["delay"] == netsim.load_result(done.json["out"]).delay
    assert code or "netsim plot results" in done.err


def test_a_table_is_spelt_alike_by_rows_by_columns_and_as_a_frame():
    numbers = [0.1, -0.0, 0.0, math.nan, 1e22, 1e-7, 0.1, -math.inf]
    columns = {"step": range(8), "sensor": ["=a", "b,c"] * 4, "reading": numbers}
    write_table(Path("rows.csv"), [dict(zip(columns, row)) for row in zip(*columns.values())])
    write_columns(Path("columns.csv"), columns)
    text = Path("rows.csv").read_text()
    assert text.startswith('step,sensor,reading\n0,\'=a,0.1\n1,"b,c",-0.0\n2,\'=a,0.0\n3,"b,c",\n')
    assert text == Path("columns.csv").read_text() == frame_text(pd.DataFrame(columns))


def test_lists_that_are_made_as_a_column_is_written_are_each_spelt_as_themselves():
    write_columns(Path("units.csv"), {"unit": ([k] for k in range(5))})
    assert read_table(Path("units.csv"))["unit"].tolist() == [[k] for k in range(5)]
