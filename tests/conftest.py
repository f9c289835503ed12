import json
import os
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from netsim.cli.main import main

pytest.register_assert_rewrite("support")
os.environ |= {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}  # read when NumPy and matplotlib load
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run the command in this process."""

    def call(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        parsed = json.loads(out, parse_constant=pytest.fail) if "--json" in arguments and out else None
        return SimpleNamespace(code=ending.value.code, out=out, err=err, json=parsed)

    return call
