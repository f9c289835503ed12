import ast
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import netsim
import viz

CONTRACT = {
    "run starter": "sensors links units threshold steps alarm_time alarm_unit delay false_alarm warnings",
    "analyze starter": "threshold arl delay delay_mean_start delay_worst_start lower_bound upper_bound warnings",
    "estimate starter --runs 50": (
        "run_length.mean run_length.se delay.mean delay.se runs censored false_alarms steps engine"
    ),
    "compare starter --units edges,all": (
        "rows.units rows.policy rows.budget rows.threshold rows.arl rows.delay rows.delay_se rows.blind"
    ),
    "sweep starter --vary detector.rho=0.7,[0.7,-0.7]": "rows",
    "paper --runs 20": "rows.study rows.budget rows.rho rows.gamma rows.affected_sensors rows.delay rows.se rows.exact",
}


@pytest.mark.parametrize("command", CONTRACT)
def test_json_has_the_promised_keys_and_the_saved_command_reproduces_it(command, cli, monkeypatch):
    quiet = [] if "analyze" in command else ["--no-plots"]
    found = cli(
        *command.split(), "--json", "--seed", 5, "--set", "detector.order=shuffle", "--out", "out", *quiet
    ).json
    for outer, _, inner in (key.partition(".") for key in CONTRACT[command].split()):
        assert outer in found
        assert not inner or inner in (found[outer][0] if outer == "rows" else found[outer])
    assert cli("report", "out", "--json").json == {"files": [str(Path("out/report.html"))]}
    monkeypatch.chdir("out")
    again = cli(*shlex.split(found["reproduce"])[1:], *quiet)
    assert found["verdict"] in again.out


def test_run_prints_its_verdict_and_keeps_earlier_results(cli):
    assert cli("run", "consecutive-pairs").out.startswith("True alarm on sensors 6, 7 at step")
    assert {"schedule.png", "topology.png"} <= {
        path.name for path in Path("results/consecutive-pairs-run").iterdir()
    }
    assert cli("run", "consecutive-pairs", "--no-plots", "--json").json["out"].endswith("-run-2")
    assert not list(Path("results/consecutive-pairs-run-2").glob("*.png"))


def test_new_and_scenarios(cli):
    assert "lossy-field" in cli("scenarios").out
    assert cli("new", "site", "--example", "battery-site").code == 0
    assert netsim.run("site.toml", overrides={"horizon": 5}).sensors == 25
    assert "exists" in cli("new", "site").err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run startr", "Did you mean 'starter'?"),
        ("run starter --set budget", "KEY=VALUE"),
        ("run starter --seed -1", "seed"),
        ("estimate starter --runs 0", "--runs"),
        ("estimate starter --workers 0", "--workers"),
        ("estimate lossy-field --engine compiled", "ideal links"),
        ("compare starter --units edgs", "Did you mean 'edges'?"),
        ("compare starter --budgets two", "--budgets"),
        ("compare starter --policies tras", "no combination can run"),
        ("compare starter --set change.kind=none", "needs a change"),
        ("sweep starter --vary change.roh=0.5", "Did you mean 'rho'?"),
        ("sweep starter --vary change.rho=", "--vary"),
        ("paper --set change.rho=0.5", "the studies fix"),
        ("plot .", "not a result folder"),
    ],
)
def test_bad_arguments(command, message, cli):
    done = cli(*command.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_help_loads_nothing_heavy():
    code = "import sys, netsim.cli.main; print({'numpy', 'pydantic', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert all(hasattr(package, name) for package in (netsim, viz) for name in package.__all__)


MAY_IMPORT = {
    "netsim/world": "world",
    "netsim/detect": "world detect",
    "netsim/network": "world detect simpy network",
    "netsim/theory": "world detect engines theory",
    "netsim/readers": "world scenario readers",
    "netsim/scenario": "world detect network theory readers engines scenario",
    "netsim/results": "world network scenario results",
    "netsim/engines": "world detect network theory scenario simpy engines",
    "netsim/recordings": "world detect readers scenario engines recordings",
    "netsim/commands": "world detect network theory readers scenario results engines recordings commands",
    "viz": "results viz",
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_flow_one_way(package):
    layers = {"cli", "simpy", "viz", *(name.rpartition("/")[2] for name in MAY_IMPORT)}
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = (
                [node.module]
                if isinstance(node, ast.ImportFrom)
                else [a.name for a in node.names]
                if isinstance(node, ast.Import)
                else []
            )
            used = {name.removeprefix("netsim.").partition(".")[0] for name in names}
            assert used & layers <= set(MAY_IMPORT[package].split()), path
