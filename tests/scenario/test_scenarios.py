from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import scenario

import netsim
from netsim.values import parse_value, parse_values, typed

TEXT = """# Größe
[topology]
kind = "line"
sensors = 10
[change]
kind = "correlation"
rho = 0.7
groups = [[9, 10]]
[detector]
units = "edges"
gamma = 100
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings_read_alike(encoding, ending):
    Path("clean.toml").write_text(TEXT, encoding="utf-8")
    Path("other.toml").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert netsim.load("other.toml").to_toml() == netsim.load("clean.toml").to_toml()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (["detector.budgt=2"], "detector.budgt: unknown key. Did you mean 'budget'?"),
        (["detecter.budget=2"], "Did you mean 'detector'?"),
        (["change.gamma=2"], "Move it under [detector]"),
        (["topology.kind=lien"], "Did you mean 'line'?"),
        (["detector.units=edge"], "Did you mean 'edges'?"),
        (["change.groups=[[9, 11]]"], "change.groups: there is no sensor '11'"),
        (["change.groups=[9, 10]"], "a list of lists"),
        (["change.groups=[[9, 9]]"], "twice"),
        (["detector.budget=11"], "detector.budget: 11 is more than the 10"),
        (["detector.budget=1"], "one sensor cannot show a correlation"),
        (["detector.budget=2.5"], "whole number"),
        (["detector.budget=true"], "not a switch"),
        (["change.rho=nan"], "change.rho: NaN is not allowed"),
        (["change.rho=1"], "less than 1"),
        (["change.groups=[[1,2],[2,3],[3,4]]"], "The largest ρ that works is 0.618"),
        (["change.groups=[[1,2,3]]", "change.rho=-0.7"], "-0.499"),
        (["baseline.correlation=[[1,0],[0,1]]"], "10 rows of 10"),
        (["baseline.deviation=0"], "greater than 0"),
        (["detector.units=cliques", "detector.budget=3"], "'cliques' is empty"),
        (["detector.units=all", "detector.budget=6"], "limit of 5,000"),
        (["topology.sensors=1000000000"], "limit of 200,000"),
        (["topology.kind=complete", "topology.sensors=100000"], "limit of 2,000,000"),
        (["detector.gamma="], "exactly one of gamma, arl, threshold"),
        (["detector.arl=1.01"], "Ask for more"),
        (["topology.kind=file", "topology.path=nowhere.csv"], "topology.path"),
        (["network.gateways=[12]"], "network.gateways: there is no sensor '12'"),
        (["network.loss=measured"], "no file gives measured links"),
        (["network.failures=[{link=[1,3]}]", "network.routing=hops"], "no radio link"),
    ],
)
def test_bad_input_exits_2_naming_the_file_the_key_and_the_mend(settings, expected, cli):
    Path("site.toml").write_text(TEXT, encoding="utf-8")
    done = cli("run", "site.toml", "--json", *(f"--set={setting}" for setting in settings))
    assert (done.code, done.out) == (2, "")
    assert done.err.startswith("error: site.toml: ")
    assert expected in done.err
    assert not list(Path().glob("results/*"))


def test_broken_toml_names_its_line(cli):
    Path("site.toml").write_text(TEXT.replace("0.7", "0,7"), encoding="utf-8")
    assert "line 7" in cli("analyze", "site.toml").err


def test_one_threshold_key_replaces_the_others():
    assert "gamma" not in netsim.load(scenario(), {"detector.arl": 50}).to_toml()
    with pytest.raises(netsim.InputError, match="given together"):
        netsim.load(scenario() | {"detector": {"gamma": 10, "arl": 10}})


def test_paths_are_relative_to_the_scenario_and_ids_may_be_numbers_or_text():
    Path("deep").mkdir()
    Path("deep/links.txt").write_text("7 30\n30 12\n")
    keys = 'topology = {kind = "file", path = "links.txt"}\ndetector = {gamma = 1e6}\n'
    Path("deep/s.toml").write_text(keys + 'change = {kind = "correlation", rho = 0.9, groups = [["7", 30]]}')
    assert netsim.run("deep/s.toml").alarm_unit == [7, 30]


leaves = st.integers(-9, 9) | st.floats(-9, 9) | st.text("ab,[1\"' =", min_size=1)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("ab", min_size=1), inner, max_size=2),
)


@given(values)
def test_a_typed_value_reads_back(value):
    assert parse_value(typed(value)) == value


def test_lists_stay_whole_among_varied_values():
    assert parse_values("0.5, [0.7,-0.7],edges,1e3") == [0.5, [0.7, -0.7], "edges", 1000]
