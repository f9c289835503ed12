"""Where the work is done changes nothing, even if the workers are lost on the way."""

import json
import re
import socket
import subprocess
import sys
import threading
from collections import OrderedDict
from dataclasses import replace
from pathlib import Path

import pytest
import tomli_w
from support import scenario, shifted, wait_for

import netsim
from netsim.engines import recall
from netsim.engines.simpy.engine import SimpyEngine
from netsim.workers import pool, remote

RHOS = [0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85]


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
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_lost(cluster):
    from distributed import Client

    address, (_, *workers) = cluster
    Path("site.txt").write_text("a b\nb c\nc d\n")
    keys = netsim.load(
        scenario(topology={"kind": "file", "path": "site.txt"}, change={"place": "edge", "time": 5})
    )
    Path("site.txt").unlink()

    def pairs(graph, budget):
        return graph.edges

    calls = [
        lambda **where: netsim.estimate(keys, runs=2_000, **where).delay,
        lambda **where: netsim.compare(keys, units=["all", pairs], runs=500, engine="compiled", **where).rows,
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


def after_some_runs(monkeypatch, act):
    """Call `act` as the third block of runs comes back. Returns the list of all that do."""
    each, blocks = pool.Pool.each, []

    def watched(self, *arguments):
        for number, block in each(self, *arguments):
            blocks.append(number)
            if len(blocks) == 3:
                act()
            yield number, block

    monkeypatch.setattr(pool.Pool, "each", watched)
    return blocks


@pytest.mark.parametrize(
    ("lost", "messages"),
    [
        (slice(1, 3), ["Every Dask worker .* is gone", "No Dask worker has joined"]),
        (slice(0, 1), ["stopped answering"]),
    ],
    ids=["workers", "scheduler"],
)
def test_a_cluster_that_is_lost_is_reported_and_its_work_is_kept(lost, messages, cluster, monkeypatch):
    address, processes = cluster
    expected = netsim.estimate(scenario(), runs=800, engine="simpy", workers=1)
    monkeypatch.setattr(remote, "_WAIT_FOR_WORKERS", 0.5)
    blocks = after_some_runs(monkeypatch, lambda: [process.kill() for process in processes[lost]])
    with pytest.warns(UserWarning) as caught:
        found = netsim.estimate(scenario(), runs=800, engine="simpy", workers=1, scheduler=address)
    for message in messages:
        assert any(re.search(message, str(warning.message)) for warning in caught)
    assert found.summary == expected.summary
    assert sorted(blocks) == list(range(32))  # none came twice


def test_a_run_shares_its_calibration_among_as_many_workers_as_it_is_given(cli, monkeypatch):
    keys = scenario(topology={"sensors": 2}, network={"mac": "csma"}, **shifted(1.5, [[2]], arl=10))
    Path("csma.toml").write_text(tomli_w.dumps(keys))
    started, start = [], remote.Processes.__init__
    monkeypatch.setattr(pool, "_ALONE_FOR", -1)
    monkeypatch.setattr(remote.Processes, "__init__", lambda self, n: (started.append(n), start(self, n))[1])
    monkeypatch.setattr(SimpyEngine, "pace", replace(SimpyEngine.pace, most_runs=100))

    def run(workers):
        monkeypatch.setattr(recall, "_kept", OrderedDict())
        found = cli("run", "csma.toml", "--workers", workers, "--json", "--no-plots").json
        return found | {"out": Path(found["out"], "trace.csv").read_text()}

    alone = run(1)
    assert alone["threshold_basis"] == "simulation" and started == []
    assert run(2) == alone and started == [2]


def test_a_local_worker_that_is_killed_costs_no_runs(monkeypatch):
    expected = netsim.estimate(scenario(), runs=800, engine="simpy", workers=1)
    started, start = [], remote.Processes.__init__
    monkeypatch.setattr(pool, "_ALONE_FOR", -1)
    monkeypatch.setattr(
        remote.Processes, "__init__", lambda self, n: (start(self, n), started.append(self))[0]
    )
    after_some_runs(monkeypatch, lambda: next(iter(started[0].executor._processes.values())).terminate())
    with pytest.warns(UserWarning, match="worker process was killed"):
        assert netsim.estimate(scenario(), runs=800, engine="simpy", workers=2).summary == expected.summary
