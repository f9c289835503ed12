"""Imports flow one way: between the packages, and between the modules of each."""

import ast

import networkx as nx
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


def imported(package, root=ROOT):
    """Every name that the package's files import, wherever in them, with the file."""
    for path in (root / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path}: name the module in full"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)


def circles(packages, root=ROOT):
    """The sets of modules that import each other, at their tops, in functions or under TYPE_CHECKING."""

    def name_of(path):
        return ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")

    modules = {name_of(path) for package in packages for path in (root / package).rglob("*.py")}
    graph = nx.DiGraph()
    for path, name in (found for package in packages for found in imported(package, root)):
        module = name if name in modules else name.rpartition(".")[0]
        if module.partition(".")[0] in packages:
            assert module in modules, f"{path}: there is no {module}"
            graph.add_edge(name_of(path), module)
    return [sorted(circle) for circle in nx.strongly_connected_components(graph) if len(circle) > 1]


def test_no_modules_import_each_other_in_a_circle():
    assert circles(["netsim", "viz"]) == []


def test_a_circle_is_found_however_it_is_closed(tmp_path):
    files = {
        "a": "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from top.inner.b import B",
        "b": "def later():\n    from top.inner import c",
        "c": "import top.inner.a",
        "d": "from top.inner.a import A",
    }
    (tmp_path / "top/inner").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / f"top/inner/{name}.py").write_text(text)
    assert circles(["top"], tmp_path) == [["top.inner.a", "top.inner.b", "top.inner.c"]]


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
