import gc
import io
import json
import os
import sys
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import netsim
from netsim import compile_notice
from netsim.cli.main import main

pytest.register_assert_rewrite("streams", "support")
os.environ |= {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}  # read when NumPy and matplotlib load
# The tests already share the cores, so a command starts other processes only where a test gives it `workers`.
os.environ["LOKY_MAX_CPU_COUNT"] = "1"
gc.set_threshold(100_000)  # each full collection walks all that Numba has loaded
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _kernels_shared_out(tmp_path_factory):
    """Each parallel worker compiles some kernels first, or they would all compile the same one at once."""
    if "PYTEST_XDIST_WORKER" not in os.environ:
        return
    worker, workers = int(os.environ["PYTEST_XDIST_WORKER"][2:]), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    # By policy and change time. Round robin has a kernel of its own for a change from the start.
    kernels = [
        ("round-robin", 0),
        ("round-robin", 1),
        ("pooled", 0),
        ("cyclic", 0),
        ("tras", 0),
        ("focus", 0),
    ]
    for policy, time in kernels[worker::workers]:
        keys = {
            "topology": {"kind": "line", "sensors": 3},
            "change": {"kind": "mean", "shift": 1, "groups": [[1]], "time": time},
            "detector": {"policy": policy, "threshold": 3},
        }
        netsim.estimate(keys, runs=2, engine="compiled", out=tmp_path_factory.mktemp("kernel") / "result")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run the command in this process. Which test has to compile is chance, so the notice of that is left out."""

    def call(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        err = err.replace(f"{compile_notice.ONCE}\n", "")
        parsed = json.loads(out, parse_constant=pytest.fail) if "--json" in arguments and out else None
        return SimpleNamespace(code=ending.value.code, out=out, err=err, json=parsed)

    return call


@pytest.fixture
def watch(cli, monkeypatch):
    """Run `netsim watch` on these lines."""

    def call(folder, lines, *flags, encoding="utf-8"):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("".join(lines).encode(encoding))))
        done = cli("watch", folder, *flags)
        done.alarms = [json.loads(line) for line in done.out.splitlines()]
        return done

    return call
