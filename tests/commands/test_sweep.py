import subprocess
import sys
from pathlib import Path

from support import scenario, wait_for

import netsim
from netsim.commands.sweep_points import PointRow

RHOS = [0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85]


def test_each_row_is_what_its_own_command_gives():
    rows = netsim.sweep(scenario(), {"change.ramp": [0, 20], "detector.budget": [2, 3]}, runs=300).rows
    assert [(row["change.ramp"], row["detector.budget"], row["engine"]) for row in rows] == [
        (0, 2, "exact"), (0, 3, None), (20, 2, "compiled"), (20, 3, None),
    ]  # fmt: skip
    assert rows[0]["delay"] == netsim.analyze(scenario()).delay
    assert rows[2]["delay"] == netsim.estimate(scenario(change={"ramp": 20}), runs=300).delay["mean"]
    assert "the budget is 3" in rows[1]["skipped"]


def test_an_exact_point_warns_when_its_alarms_are_mostly_chance():
    keys = scenario(topology={"sensors": 30}, change={"groups": [[29, 30]]}, detector={"units": "all"})
    assert "unaffected units" in netsim.sweep(keys, {"change.rho": [0.7]}).warnings[0]


def test_a_censored_point_is_flagged():
    row = netsim.sweep(scenario(horizon=20), {"change.ramp": [2]}, runs=100).rows[0]
    assert (row["lower_bound_only"], row["delay_se"]) == (True, None)


def test_a_lossy_point_is_never_given_ideal_values():
    rows = netsim.sweep(scenario(), {"network.loss": [0, 0.2]}, runs=100, workers=1).rows
    assert [row["engine"] for row in rows] == ["exact"] * 2
    assert rows[1]["delay"] > 2 * rows[0]["delay"]
    assert rows[0]["delivery_rate"] == 1 > rows[1]["delivery_rate"]
    assert rows[1].keys() - PointRow.__annotations__.keys() == {"network.loss", "seed"}


def test_a_killed_sweep_resumes_and_a_changed_one_starts_afresh(cli):
    Path("s.toml").write_text(netsim.load(scenario()).to_toml())
    command = ["sweep", "s.toml", "--vary", f"change.rho={','.join(map(str, RHOS))}", "--engine", "simpy"]
    command += ["--runs", "150", "--workers", "1", "--no-plots", "--json"]
    with subprocess.Popen([sys.executable, "-m", "netsim", *command, "--out", "out"]) as process:
        wait_for(lambda: len(list(Path("out.partial").glob("*.json"))) >= 2)
        process.kill()
    assert not Path("out").exists()
    assert cli(*command, "--out", "out", "--seed", 2).json["resumed"] == 0
    resumed = cli(*command, "--out", "out", "--overwrite").json
    assert 2 <= resumed["resumed"] < len(RHOS)
    assert resumed["rows"] == cli(*command, "--out", "unbroken").json["rows"]
    assert Path("out/rows.csv").read_text() == Path("unbroken/rows.csv").read_text()
    assert cli(*command, "--out", "out").json["rows"] == resumed["rows"]
    assert not Path("out.partial").exists()


def test_a_sweep_over_the_period_ranks_by_time():
    keys = scenario(
        network={"gateways": [1], "mac": "tsch", "slotframe": 11, "loss": 0.1, "retries": 3, "patience": 20}
    )
    found = netsim.sweep(keys, {"network.period": [0.44, 30]}, runs=300)
    short, long = found.rows
    assert short["delay"] > long["delay"] and short["delay_seconds"] < long["delay_seconds"]
    assert (
        found.verdict.index("period = 0.44") < found.verdict.index("period = 30")
        and "minutes" in found.verdict
    )
