import gzip
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from sitebook import links, site
from support import DATA, needs_data, scenario

import netsim
from netsim.errors import InputError
from netsim.readers.sites.reader import read_site
from netsim.scenario.schema import SiteFile

PATH = {frozenset(pair) for pair in ("ab", "bc", "cd")}
GRAPH = nx.path_graph("abcd")


@pytest.mark.parametrize(
    "content",
    [
        "a b\nb c\nc d\n",
        "# links\na\tb\r\n\r\nb\tc\r\nc\td",
        "Source;Target\na;b\nb;c\nc;d\n;\n".encode("utf-16"),
        "Links of the north site\n\nfrom,to,weight\na,b,2.5\nb,c,1\nc,d,4\n",
        gzip.compress(b"a,b\nb,c\nc,d\n", mtime=0),
        "a b {'weight': 1}\nb c {}\nc d {}\n",
        ",a,b,c,d\na,0,1,0,0\nb,1,0,1,0\nc,0,1,0,1\nd,0,0,1,0\n",
        "a,b,c,d\n0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n",
        "\n".join(nx.generate_graphml(GRAPH)),
        "\n".join(nx.generate_gml(GRAPH)),
        json.dumps(nx.node_link_data(GRAPH, edges="links")),
        json.dumps(nx.node_link_data(GRAPH, edges="edges")),
        "sender,receiver,prr\na,b,0.9\nb,c,0.8\nc,d,0.7\n",
    ],
    ids=lambda content: ascii(content[:16]),
)
def test_every_form_gives_the_same_graph(content):
    assert links(site(content)) == PATH


@pytest.mark.parametrize(
    "content",
    [
        "id,x,y\na,0,0\nb,1.5,0\nc,3,0\nd,3,1.5\n",
        "Name;Y (m);X (m)\na;0;0\nb;0;1,5\nc;0;3\nd;1,5;3\n",
        "a 0 0 0\nb 1.5 0 0\nc 1.5 0 1.5\nd 3 0 1.5\n",
        "id,lat,lon\na,60,10\nb,60,10.000026\nc,60.000013,10.000026\nd,60.000026,10.000026\n",
    ],
)
def test_positions_are_linked_within_the_range_in_metres(content):
    assert links(site(content, range=1.5)) == PATH


def test_what_is_merged_or_dropped_is_reported():
    found = site("a b\nb a\nb b\nb c\nc d\n")
    assert links(found) == PATH
    assert found.notes == [
        "site: read as links (source = column 1, target = column 2); dropped 1 self-loop(s); merged 1 parallel or "
        "reversed link(s); 4 sensors and 3 links."
    ]
    assert found.warnings == []


def test_a_symmetric_matrix_of_distinct_values_has_no_names():
    matrix = np.abs(np.subtract.outer(*[[0, 1, 3, 7, 12]] * 2))
    for scale in (1, 0.01):
        assert site("\n".join(",".join(map(str, row * scale)) for row in matrix)).names == [1, 2, 3, 4, 5]


def test_measured_links_keep_each_direction():
    found = site("1 2 0.9\n2 1 0.4\n2 3 0.5\n3 2 0\n")
    assert (found.edges, found.delivery) == ([(0, 1)], {(0, 1): 0.9, (1, 0): 0.4})


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("1 5 3\n2 7 1\n3 4 9\n4 4 4\n", {}, "topology.format"),
        ("a 34.15 -118.31\nb 34.11 -118.23\n", {"range": 500}, "metres or degrees"),
        ("id,x,y\na,0,0\nb,1,1\n", {}, "topology.range"),
        ("id,x,y\na,0,0\nb,1,oops\nc,2,2\nd,3,3\n", {"range": 2}, "line 3, column 3"),
        ("id,x,y\na,0,0\na,1,1\n", {"range": 2}, "line 3: sensor 'a' already"),
        ("from,to,prr\na,b,1.5\n", {}, "line 2: 1.5 is no probability"),
        ("", {}, "no rows"),
        ("id,x,y\n", {"range": 2}, "names no sensors"),
        ("id,x,y\na,0,0\nb,1,1\nTotal,1,1\n", {"range": 2}, "line 4: 'Total'"),
        ("<graphml><graph>", {}, "not valid GraphML"),
        ('{"nodes": [1], "links": [{"source": 1, "target": 2}]}', {}, "link 1 ends at '2'"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(content, keys, message):
    with pytest.raises(InputError, match=message):
        site(content, **keys)


def test_a_correlation_file_is_matched_to_the_sensors_by_name():
    Path("c.csv").write_text(",3,1,2\n3,1,0.1,0.2\n1,0.1,1,0.3\n2,0.2,0.3,1\n")
    keys = scenario(topology={"sensors": 3}, change={"groups": [[1, 2]], "rho": -0.5})
    given = [[1, 0.3, 0.1], [0.3, 1, 0.2], [0.1, 0.2, 1]]
    assert (
        netsim.analyze(keys | {"baseline": {"correlation": "c.csv"}}).delay
        == netsim.analyze(keys | {"baseline": {"correlation": given}}).delay
    )


COUNTS = {
    "Abilene": (11, 14),
    "Airtel": (16, 26),
    "Cogentco": (197, 243),
    "DeutscheTelekom": (39, 62),
    "los_adj": (207, 1313),
    "mote_locs": (54, 107),
}


@needs_data
def test_every_public_topology_runs_with_its_known_counts():
    named = {*COUNTS, "graph_sensor_locations", "conn_scaled_1.00"}
    paths = [path for path in (DATA / "topologies").iterdir() if path.stem in named]
    assert {path.stem for path in paths} == named
    for path in paths:
        reach = {"mote_locs": {"range": 6.5}, "graph_sensor_locations": {"range": 1500}}.get(path.stem, {})
        keys = scenario(
            topology={"kind": "file", "path": str(path), **reach}, change={"place": "edge"}, horizon=50
        )
        result = netsim.run(keys)
        sensors, edges = COUNTS.get(path.stem) or (
            {"graph_sensor_locations": 207}.get(path.stem, 54),
            result.links,
        )
        assert (result.sensors, result.links) == (sensors, edges), path


@needs_data
@pytest.mark.parametrize(
    "network", [{"loss": "radio"}, {"links": str(DATA / "topologies" / "conn_scaled_1.00.txt")}]
)
def test_the_intel_lab_runs_from_its_positions_and_its_measured_links(network):
    topology = {"kind": "file", "path": str(DATA / "topologies" / "mote_locs.txt"), "range": 6.5}
    keys = scenario(
        topology=topology,
        change={"groups": [[16, 17]]},
        detector={"gamma": 1e5},
        network=network | {"retries": 5},
    )
    result = netsim.run(keys)
    assert (result.alarm_unit, result.network["unreachable"]) == ([16, 17], [5] if "links" in network else [])


K7 = """{"node_count": 3, "channels": [11, 12]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2020-01-01T00:00:00.0,1,2,11,-70,1.0,100
2020-01-01T00:00:01.0,1,3,11,-90,0.6,100
2020-01-01T00:00:10.0,2,1,11,-70,0.9,100
2020-01-01T00:00:20.0,3,1,11,-88,0.5,100
2020-01-01T00:05:00.0,1,2,12,-70,0.4,100
2020-01-01T02:00:00.0,1,2,11,-70,0.8,100
"""


def test_a_k7_burst_that_a_receiver_does_not_report_was_lost():
    site = read_site("site.k7", K7.encode(), SiteFile(), "network")
    assert site.channels[0, 1] == pytest.approx({11: 0.9, 12: 0.4})
    assert site.channels[0, 2] == pytest.approx({11: 0.3, 12: 0})
    assert (site.delivery[0, 2], site.delivery[2, 0]) == pytest.approx((0.15, 0.25))
    listing_zeros = K7 + "2020-01-01T03:00:00.0,2,1,11,,0,100\n"
    site = read_site("site.k7", listing_zeros.encode("utf-16"), SiteFile(), "network")
    assert (site.channels[0, 2][11], site.channels[1, 0][11]) == pytest.approx((0.6, 0.45))


HEALTH_REPORTS = """{"type": "SOL_TYPE_DUST_NOTIF_HRNEIGHBORS", "node_count": 3, "channels": [11, 12, 13, 14]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2017-09-22 10:00:00,1,2,,-60,1.0,100
2017-09-22 10:00:00,2,1,,-60,0.9,100
2017-09-22 10:15:00,1,3,,-60,0.8,100
"""


@pytest.mark.parametrize(
    "text",
    [
        HEALTH_REPORTS,
        HEALTH_REPORTS.replace('"type"', '"site"'),
        HEALTH_REPORTS.replace(",,", ",11-14,"),
        HEALTH_REPORTS.replace('"type"', '"site"').replace(",,", ",11,")
        + "".join(f"2017-09-22 11:00:00,1,2,{channel},-60,1.0,100\n" for channel in (12, 13, 14)),
        HEALTH_REPORTS.replace("2,,", "2,11,").replace("1,,", "1,12,").replace("3,,", "3,13,")
        + "2017-09-22 10:30:00,1,2,14,-60,1.0,100\n",
    ],
)
def test_in_a_networks_own_reports_an_absent_row_is_no_loss(text):
    site = read_site("site.k7", text.encode(), SiteFile(), "network")
    expected = {(0, 1): 1.0, (1, 0): 0.9, (0, 2): 0.8, (2, 0): 0.8}
    assert site.channels == {ends: dict.fromkeys([11, 12, 13, 14], value) for ends, value in expected.items()}


def test_in_those_reports_a_channel_without_a_row_has_the_links_mean():
    text = HEALTH_REPORTS.replace("1,2,,", "1,2,11,") + "2017-09-22 10:30:00,1,2,12,-60,0.5,100\n"
    assert site(text).channels[0, 1] == {11: 1.0, 12: 0.5, 13: 0.75, 14: 0.75}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.6,", "60,", "line 4: the pdr"),
        (",12,-", ",40,-", "line 7: '40' is no channel"),
        ("T02:00:00.0", " noon", "line 8"),
        ("src", "sender", "src"),
    ],
)
def test_a_bad_k7_trace_is_refused_with_its_line(old, new, message):
    with pytest.raises(InputError, match=message):
        read_site("site.k7", K7.replace(old, new).encode(), SiteFile(), "network")


@needs_data
def test_the_grenoble_trace_runs_under_tsch():
    topology = {"kind": "file", "path": str(DATA / "topologies" / "grenoble.k7.gz")}
    network = {"mac": "tsch", "period": 60, "retries": 3, "routing": "reliable", "patience": "auto"}
    result = netsim.run(
        scenario(topology=topology, change={"place": "edge"}, detector={"gamma": 1e6}, network=network)
    )
    assert (result.sensors, result.located) == (50, True)
    assert 0.9 < result.network["delivery_rate"] < 1


def test_a_k7_trace_is_known_under_a_title_and_a_row_without_a_value_is_no_loss():
    text = "Site survey\n" + K7.replace("-70,1.0", "-70,").replace(",12,", ",12.0,")
    assert read_site("site.k7", text.encode(), SiteFile(), "network").channels[0, 1] == {11: 0.8, 12: 0.4}
