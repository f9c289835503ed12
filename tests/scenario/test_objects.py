"""Graphs, DataFrames and arrays in place of files."""

import shlex

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from logbook import room, saved
from support import scenario

import netsim
from netsim.scenario.building import prepare

SPOTS = np.column_stack([np.arange(6) * 2.0, np.zeros(6)])
LINE = nx.path_graph(range(1, 7))
SITES = {
    "graph": LINE,
    "directed multigraph": nx.MultiDiGraph(LINE),
    "matrix": nx.to_numpy_array(LINE),
    "matrix of truths": nx.to_numpy_array(LINE) > 0,
    "sparse matrix": nx.to_scipy_sparse_array(LINE),
    "named matrix": nx.to_pandas_adjacency(LINE),
    "edge list": nx.to_pandas_edgelist(LINE),
    "array of ends": np.array(LINE.edges),
    "array of places": {"path": SPOTS, "range": 2},
    "whole places with heights": {"path": np.column_stack([SPOTS, np.ones(6)]).astype(int), "range": 2},
    "places by index": {
        "path": pd.DataFrame(SPOTS, pd.RangeIndex(1, 7, name="mote"), ["x", "y"]),
        "range": 2,
    },
    "places with roles": {
        "path": pd.DataFrame(SPOTS, columns=["p", "q"]),
        "range": 2,
        "columns": {"x": "p", "y": "q"},
    },
}


@pytest.mark.parametrize("site", SITES)
def test_it_is_the_line_that_it_holds_and_its_result_reruns(site):
    result = netsim.analyze(scenario() | {"topology": SITES[site]}, out="out")
    assert result.delay == netsim.analyze(scenario()).delay == netsim.analyze("out").delay
    assert "6 sensors and 5 links" in result.notes[0] and result.warnings == []


def test_a_graph_keeps_its_names_and_places():
    grid = nx.grid_2d_graph(2, 3)
    nx.set_node_attributes(grid, {node: np.multiply(node, 10) for node in grid}, "pos")
    keys = scenario(change={"groups": [[(0, 0), (0, 1)]]}) | {"topology": grid}
    topology = prepare(netsim.load(keys)).world.topology
    assert (topology.names[5], topology.positions[5].tolist()) == ("(1, 2)", [10, 20])
    assert netsim.run(keys).affected == ["(0, 0)", "(0, 1)"]
    assert netsim.analyze("starter", overrides={"topology": nx.cycle_graph(range(1, 30))}).links == 29


def test_a_dataframe_of_correlations_goes_by_its_names():
    given = [[1, 0.3, 0.1], [0.3, 1, 0.2], [0.1, 0.2, 1]]
    frame = pd.DataFrame(given, [1, 2, 3], [1, 2, 3]).iloc[[2, 0, 1], [1, 2, 0]]
    keys = scenario(topology={"sensors": 3}, change={"groups": [[1, 2]], "rho": -0.5})
    delays = {
        netsim.analyze(keys | {"baseline": {"correlation": one}}).delay
        for one in (given, frame, np.array(given))
    }
    assert len(delays) == 1


def test_a_dataframe_or_an_array_is_a_log_and_its_result_reruns(cli, monkeypatch):
    values = room(1_200, 3).round(4)
    values[1_100:, 1] += 30
    values[1_000] = np.nan
    stamps = pd.date_range("2024-01-01", periods=1_200, freq="h")
    expected = netsim.replay(saved(values, time=stamps), train=900, power=False).alarms
    frame = pd.DataFrame(values, stamps, list("abc"))
    for name, log in (("wide", frame), ("long", frame.melt(ignore_index=False))):
        assert netsim.replay(log, train=900, power=False, out=name).alarms == expected != []
    plain = netsim.replay(values[900:], train=values[:900], power=False, out="array")
    assert [(one["step"] + 900, one["unit"]) for one in plain.alarms] == [
        (one["step"], [2]) for one in expected
    ]
    for result in (netsim.load_result("wide"), plain):
        with monkeypatch.context() as inside:
            inside.chdir(result.folder)
            assert (
                cli(*shlex.split(result.reproduce)[1:], "--json", "--no-plots").json["alarms"]
                == result.alarms
            )


def test_a_nameless_matrix_is_matched_to_a_log_in_order():
    keys = {"topology": nx.to_numpy_array(nx.path_graph(3)), "detector": {"units": "edges", "rho": 0.5}}
    result = netsim.replay(
        pd.DataFrame(room(300, 3), columns=[701, 905, 412]), train=200, scenario=keys, power=False
    )
    assert result.columns == [701, 905, 412] and "in order: 701, 905, 412" in result.notes[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: netsim.load(scenario() | {"topology": np.arange(4)}), r"shape \(4,\)"),
        (lambda: netsim.load(scenario() | {"topology": nx.Graph([(1, "1")])}), "written alike"),
        (lambda: netsim.run(LINE), "a Graph is no scenario"),
        (lambda: netsim.load(scenario() | {"topology": [(1, 2)]}), "a list is no topology"),
        (lambda: netsim.load(scenario() | {"change.rho": 0.5}), "goes in `overrides`"),
        (lambda: netsim.replay(np.zeros((50, 2)), train=0.6), "no count of rows"),
        (lambda: netsim.sweep(scenario(), {"topology": [LINE]}), "vary topology.path"),
        (lambda: netsim.replay(np.zeros((50, 2, 2)), train=30), "^data: give a path"),
        (lambda: netsim.replay(pd.DataFrame({"a": ["x"] * 50}), train=30), "^data: no column holds readings"),
        (
            lambda: netsim.load(scenario(topology={"kind": "file", "path": LINE, "columns": {"lat": 1}})),
            "'latitude'",
        ),
        (
            lambda: netsim.load(scenario(topology={"kind": "grid", "rows": 2, "columns": {"x": 1}})),
            "a whole number",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(netsim.InputError, match=message):
        call()


def test_a_series_goes_by_its_labels_if_those_are_the_ids():
    def means(labels):
        keys = scenario() | {"baseline": {"mean": pd.Series([6.0, 5, 4, 3, 2, 1], labels)}}
        return list(prepare(netsim.load(netsim.analyze(keys))).world.baseline.mean)

    assert means([6, 5, 4, 3, 2, 1]) == [1, 2, 3, 4, 5, 6]
    assert means(None) == means(list("abcdef")) == [6, 5, 4, 3, 2, 1]


def test_a_small_square_array_is_a_matrix_whatever_its_diagonal():
    keys = scenario(change={"groups": [[1, 2]]}) | {
        "topology": nx.laplacian_matrix(nx.path_graph(4)).toarray()
    }
    assert sorted(prepare(netsim.load(keys)).world.topology.graph.edges) == [(0, 1), (1, 2), (2, 3)]


def test_places_picked_from_a_table_keep_their_index():
    places = pd.DataFrame(SPOTS, columns=["x", "y"])[2:]
    keys = scenario(change={"groups": [[2, 3]]}) | {"topology": {"path": places, "range": 2}}
    assert prepare(netsim.load(keys)).world.topology.names == [2, 3, 4, 5]


@pytest.mark.parametrize(
    ("graph", "columns"),
    [
        (nx.path_graph([2, 0, 3, 1]), None),
        (nx.grid_2d_graph(2, 2), pd.MultiIndex.from_product([[1, 0], [1, 0]])),
    ],
)
def test_a_logs_columns_find_their_nodes(graph, columns):
    values = room(300, 4) + 100 * np.arange(4)
    log = values if columns is None else pd.DataFrame(values, columns=columns)
    result = netsim.replay(log, train=200, scenario={"topology": graph}, power=False)
    means = netsim.load(result).spec.baseline.mean
    places = [(range(4) if columns is None else list(columns)).index(node) for node in graph]
    assert means == pytest.approx(values[:200].mean(axis=0)[places])
    assert netsim.watch(result).step == 0


def test_a_detector_takes_readings_by_a_graphs_nodes_and_refuses_strangers():
    keys = {"topology": nx.grid_2d_graph(2, 2), "detector": {"watch": "mean", "shift": 1, "gamma": 100}}
    detector = netsim.detector(keys)
    with pytest.raises(netsim.InputError, match="north, which are no sensors' ids"):
        detector.tell({"north": 1.0})
    assert not detector.tell({}) and not detector.tell({(1, 1): 50.0})
    assert detector.tell(dict.fromkeys(keys["topology"], 50.0))


def test_plugins_are_told_from_built_ins_and_from_each_other():
    def edges(graph, budget):
        return [(5, 6)]

    assert "name of a built-in" in netsim.analyze(scenario(detector={"units": edges})).warnings[0]
    families = [lambda graph, budget: graph.edges, lambda graph, budget: nx.complete_graph(graph).edges]
    swept = netsim.sweep(scenario(), {"detector.units": families, "change.rho": [0.1 + 0.2]}, workers=1)
    assert swept.vary["detector.units"] == ["<lambda>", "<lambda> #2"]
    assert swept.rows[0]["change.rho"] == 0.1 + 0.2 and "0.3000" not in swept.to_markdown() + swept.verdict


def test_a_setting_speaks_to_a_policy_as_a_list_would():
    setting = prepare(netsim.load(scenario())).setting
    assert len(setting.units) == setting.units.count
    assert setting.score(np.array([0, 1]), [1.0, 2.0]) == setting.score((0, 1), [1.0, 2.0])
    with pytest.raises(netsim.PolicyError, match="positions"):
        setting.score(0, [1.0, 2.0])
