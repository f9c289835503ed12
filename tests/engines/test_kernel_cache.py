"""A cached kernel never outlives its sources or survives damage, and no cache is needed to run one.

The user is told of a wait for the compiler, and of no other.
"""

import errno
import json
import os
import runpy
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from support import ROOT

from netsim.cli.main import main
from netsim.compile_notice import EVERY_TIME, ONCE
from netsim.engines.compiled.engine import CompiledEngine
from netsim.workers import pool

PROBE = """
from netsim.detect.pooled import WINDOW
from netsim.engines.compiled.jit import kernel
from netsim.engines.compiled.vector import log

@kernel
def probe(x):
    return WINDOW + log(x)

print(round(probe(1.0)), sum(probe.stats.cache_hits.values()))
"""


@pytest.fixture
def probe():
    """Runs a small kernel on a copy of the package. Gives its value, and whether it came from the cache."""
    shutil.copytree(ROOT / "netsim", "netsim", ignore=shutil.ignore_patterns("__pycache__"))
    Path("probe.py").write_text(PROBE)

    def call(**variables):
        env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | variables
        value, hits = subprocess.check_output([sys.executable, "-B", "probe.py"], env=env).split()
        return int(value), bool(int(hits))

    return call


def edit(path, old, new):
    Path(path).write_text(Path(path).read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def test_a_change_in_any_source_is_compiled_anew(probe):
    assert [probe(), probe()] == [(32, False), (32, True)]
    edit("netsim/engines/compiled/vector.py", "return np.int32(exponent)", "return 100 + np.int32(exponent)")
    assert probe() == (132, False)
    edit("netsim/detect/pooled.py", "WINDOW = 32", "WINDOW = 40")
    assert probe() == (140, False)


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is elsewhere")
def test_it_compiles_where_no_folder_can_be_written(probe):
    Path("__pycache__").touch()  # a file in the way stops even root
    nowhere = str(Path("__pycache__/home").resolve())
    assert probe(HOME=nowhere, XDG_CACHE_HOME=nowhere) == (32, False)


FACTOR = 1234.5678
SCALING = f"""
from netsim.compiling import compiled

@compiled
def scaled(x):
    return {FACTOR} * x
"""
DAMAGES = {
    "empty": lambda content: b"",
    "cut in half": lambda content: content[: len(content) // 2],
    "garbage": lambda content: bytes(range(256)) * 8,
    "zeroed": lambda content: bytes(len(content)),
    "a flipped bit": lambda content: content[:40] + bytes([content[40] ^ 1]) + content[41:],
}


@pytest.fixture
def scaled(tmp_path, monkeypatch):
    """Calls a compiled function as a new process would. Gives its value, and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    source = tmp_path / "scaling.py"
    source.write_text(SCALING)

    def call(x):
        function = runpy.run_path(str(source), run_name="__main__")["scaled"]
        return function(x), bool(function.stats.cache_hits)

    return call


def cached(ending):
    (path,) = Path("__pycache__").glob(f"*{ending}")
    return path


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("ending", [".nbi", ".nbc"])
def test_a_damaged_file_is_rebuilt(scaled, ending, damage):
    scaled(2.0)
    cached(ending).write_bytes(DAMAGES[damage](cached(ending).read_bytes()))
    assert [scaled(2.0), scaled(2.0)] == [(2 * FACTOR, False), (2 * FACTOR, True)]


def test_machine_code_that_would_load_and_give_a_wrong_number_is_rebuilt(scaled):
    scaled(2.0)
    content, constant = cached(".nbc").read_bytes(), struct.pack("d", FACTOR)
    assert constant in content
    cached(".nbc").write_bytes(content.replace(constant, struct.pack("d", -FACTOR)))
    assert [scaled(2.0), scaled(2.0)] == [(2 * FACTOR, False), (2 * FACTOR, True)]


def test_code_for_other_arguments_is_not_taken_for_that_which_the_index_names(scaled):
    scaled(2)
    for_integers = cached(".nbc").read_bytes()
    cached(".nbi").unlink()
    scaled(2.5)
    cached(".nbc").write_bytes(for_integers)
    assert scaled(2.5) == (2.5 * FACTOR, False)


def test_a_full_disk_costs_only_the_cache(scaled, monkeypatch, capsys):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert scaled(2.0) == (2 * FACTOR, False)
    assert notices(capsys, lambda: scaled(2.0))[-1] == EVERY_TIME


def test_worker_processes_rebuild_it_too(scaled, monkeypatch):
    scaled(2.0)
    cached(".nbi").write_bytes(b"")
    cached(".nbc").write_bytes(b"")
    monkeypatch.setattr(pool, "_ALONE_FOR", -1)
    with pool.Pool(2) as workers:
        found = dict(workers.each(lambda x, stop: (scaled(x)[0], os.getpid()), [1.0, 2.0]))
    assert [found[task][0] for task in (0, 1)] == [FACTOR, 2 * FACTOR]
    assert os.getpid() not in [process for _, process in found.values()]
    assert scaled(2.0) == (2 * FACTOR, True)


def notices(capsys, call, progress=True):
    """The lines on stderr of a call within a pool. There must be none on stdout."""
    with pool.Pool(progress=progress):
        call()
    out, err = capsys.readouterr()
    assert out == ""
    return err.splitlines()


def test_compiling_is_announced_once_and_loading_is_not(scaled, capsys):
    assert notices(capsys, lambda: (scaled(2.0), scaled(2))) == [ONCE]
    assert notices(capsys, lambda: (scaled(2.0), scaled(2))) == []


def test_compiling_is_announced_only_where_progress_is_shown(scaled, capsys):
    assert notices(capsys, lambda: None) == []
    assert notices(capsys, lambda: scaled(2.0), progress=False) == []


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache folder is elsewhere")
def test_code_that_cannot_be_kept_is_not_said_to_be_compiled_once(scaled, capsys, monkeypatch):
    Path("__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(Path("__pycache__/home").resolve()))
    assert notices(capsys, lambda: scaled(2.0)) == [EVERY_TIME]


def test_a_command_announces_compiling_beside_its_json(scaled, capsys, monkeypatch):
    block = CompiledEngine.block
    monkeypatch.setattr(CompiledEngine, "block", staticmethod(lambda *given: (scaled(2.0), block(*given))[1]))
    with pytest.raises(SystemExit):
        main(["estimate", "mean-shift", "--runs", "2", "--json", "--no-plots"])
    out, err = capsys.readouterr()
    assert json.loads(out)["runs"] == 2
    assert err.splitlines().count(ONCE) == 1
