"""A cached kernel never outlives its sources, and no cache is needed to run one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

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
