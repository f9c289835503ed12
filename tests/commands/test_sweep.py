import json
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from support import scenario

import netsim

RHOS = [0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85]


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_each_row_is_what_its_own_command_gives():
    rows = netsim.sweep(scenario(), {"change.time": [0, 20], "detector.budget": [2, 3]}, runs=300).rows
    assert [(row["change.time"], row["detector.budget"], row["engine"]) for row in rows] == [
        (0, 2, "exact"), (0, 3, None), (20, 2, "compiled"), (20, 3, None),
    ]  # fmt: skip
    assert rows[0]["delay"] == netsim.analyze(scenario()).delay
    assert rows[2]["delay"] == netsim.estimate(scenario(change={"time": 20}), runs=300).delay["mean"]
    assert "the budget is 3" in rows[1]["skipped"]


def test_an_exact_point_warns_when_its_alarms_are_mostly_chance():
    keys = scenario(topology={"sensors": 30}, change={"groups": [[29, 30]]}, detector={"units": "all"})
    assert "unaffected units" in netsim.sweep(keys, {"change.rho": [0.7]}).warnings[0]


def test_a_censored_point_is_flagged():
    row = netsim.sweep(scenario(horizon=20), {"change.time": [1]}, runs=100).rows[0]
    assert (row["lower_bound_only"], row["delay_se"]) == (True, None)


def test_a_lossy_point_is_never_given_ideal_values():
    rows = netsim.sweep(scenario(), {"network.loss": [0, 0.2]}, runs=100, workers=1).rows
    assert [row["engine"] for row in rows] == ["simpy"] * 2
    assert rows[0]["delivery_rate"] == 1 > rows[1]["delivery_rate"]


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


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers on this machine, started in a folder that holds none of the user's files."""
    pytest.importorskip("distributed")
    (home := tmp_path / "cluster").mkdir()
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    commands = [
        [*dask, "scheduler", "--port", address.rpartition(":")[2], "--scheduler-file", "up.json", *local]
    ]
    commands += [[*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local]] * 2
    processes = [subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL) for command in commands]
    try:
        wait_for((home / "up.json").exists)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_lost(cluster):
    from distributed import Client

    address, workers = cluster
    Path("site.txt").write_text("a b\nb c\nc d\n")
    keys = netsim.load(
        scenario(topology={"kind": "file", "path": "site.txt"}, change={"place": "edge", "time": 5})
    )
    Path("site.txt").unlink()

    def pairs(graph, budget):
        return graph.edges

    calls = [
        lambda **where: netsim.estimate(keys, runs=2_000, **where).delay,
        lambda **where: netsim.compare(keys, units=["all", pairs], runs=500, **where).rows,
    ]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        for call in calls:
            assert json.dumps(call(scheduler=address)) == json.dumps(call())
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 8

    def lose_one():
        wait_for(lambda: any(Path("out.partial").glob("*.json")))
        workers[0].kill()

    (saboteur := threading.Thread(target=lose_one)).start()
    remote = netsim.sweep(keys, {"change.rho": RHOS}, engine="simpy", runs=150, scheduler=address, out="out")
    saboteur.join()
    assert workers[0].wait() != 0
    assert remote.rows == netsim.sweep(keys, {"change.rho": RHOS}, engine="simpy", runs=150, workers=1).rows
