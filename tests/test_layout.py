"""Imports flow one way between the packages."""

import ast

import pytest
from support import ROOT

MAY_IMPORT = {
    "netsim/world": "",
    "netsim/detect": "world",
    "netsim/network": "world detect simpy",
    "netsim/theory": "world detect",
    "netsim/readers": "world",
    "netsim/scenario": "world detect network theory readers",
    "netsim/results": "world detect network scenario",
    "netsim/workers": "",
    "netsim/engines": "world detect network theory scenario training workers simpy",
    "netsim/training": "world detect readers scenario",
    "netsim/commands": "world detect network theory readers scenario results workers engines training",
    "viz": "results",
}


def imported(package):
    """Every module that the package's files import, wherever in them, with the file."""
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)


def test_every_package_has_its_rule():
    packages = {f"netsim/{path.parent.name}" for path in ROOT.glob("netsim/*/__init__.py")}
    assert packages == {*MAY_IMPORT, "netsim/cli"} - {"viz"}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_flow_one_way(package):
    layers = {"cli", "simpy", *(name.rpartition("/")[2] for name in MAY_IMPORT)}
    forbidden = layers - {package.rpartition("/")[2], *MAY_IMPORT[package].split()}
    for path, module in imported(package):
        assert module.removeprefix("netsim.").partition(".")[0] not in forbidden, (path, module)


@pytest.mark.parametrize("package", ["netsim/commands", "netsim/training", "netsim/cli"])
def test_no_command_knows_which_engines_there_are(package):
    engines = {path.parent.name for path in ROOT.glob("netsim/engines/*/engine.py")}
    assert len(engines) == 3
    for path, module in imported(package):
        assert not any(module.startswith(f"netsim.engines.{name}") for name in engines), (path, module)
