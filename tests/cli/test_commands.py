import inspect
import pickle
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import netsim
import viz
from netsim.cli.main import app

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
        ("run starter --workers 0", "--workers: 0 does not fit"),
        ("run", "Missing argument 'SCENARIO'"),
        ("sweep starter", "Missing option '--vary'"),
        ("estimate relay-dies --engine compiled", "routes fixed"),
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


def test_a_file_that_ends_too_soon_is_not_taken_for_the_users_wish_to_stop(cli, monkeypatch):
    monkeypatch.setattr(netsim, "run", lambda *_, **__: pickle.loads(b""))
    with pytest.raises(RuntimeError, match="ended too soon: Ran out of input") as caught:
        cli("run", "starter")
    assert isinstance(caught.value.__cause__, EOFError)


def test_help_loads_nothing_heavy():
    code = "import sys, netsim.cli.main; print({'numpy', 'pydantic', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert all(hasattr(package, name) for package in (netsim, viz) for name in package.__all__)


PRINTING = {
    "--json",
    "--no-plots",
    "--events",
    "--heartbeat",
    "--quiet-after",
}  # the functions print nothing, and draw only if that is their job
METHODS = {"--poll"}  # a monitor has `ask` and `tell`
RENAMED = {"--set": "overrides", "--format": "formats"}


@pytest.mark.parametrize("name", typer.main.get_command(app).commands)
def test_every_flag_is_a_keyword_of_its_function(name):
    keywords = inspect.signature(getattr(netsim if name in netsim.__all__ else viz, name)).parameters
    for option in typer.main.get_command(app).commands[name].params:
        flag = option.opts[0]
        idle = getattr(option, "hidden", False) and flag in ("--seed", "--set")
        if flag.startswith("--") and flag not in PRINTING | METHODS and not idle:
            assert RENAMED.get(flag, flag[2:].replace("-", "_")) in keywords, flag


def test_keywords_do_what_their_flags_do(cli):
    by_flag = cli("run", "mean-shift", "--restart", "--set", "horizon=400", "--json", "--no-plots").json
    assert (
        netsim.run("mean-shift", restart=True, engine="simpy", overrides={"horizon": 400}).alarms
        == by_flag["alarms"]
    )
    assert by_flag["steps"] == 400 > by_flag["alarm_time"]
    assert netsim.new("a", out="b") == Path("b/a.toml")
    assert set(netsim.scenarios(out="all")) == {path.stem for path in Path("all").glob("*.toml")}
    with pytest.raises(netsim.InputError, match="not an engine of this command"):
        netsim.analyze("starter", engine="simpy")
