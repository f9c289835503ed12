"""Tables of sites as people have them: read rightly, or refused with a line that settles it."""

import gzip
import json
import tomllib
import tracemalloc

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sitebook import links, site

from netsim.errors import InputError
from netsim.readers.sites import reader
from netsim.world import topology

PATH = {frozenset(pair) for pair in ("pq", "qr", "rs")}
GRAPH = nx.path_graph("pqrs")


def geojson(*features):
    listed = [
        {"type": "Feature", "properties": facts, "geometry": {"type": kind, "coordinates": where}}
        for kind, where, facts in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed})


SPOTS = {name: [8.0, 47 + 0.0008 * place] for place, name in enumerate("pqrs")}
POINTS = [("Point", spot, {"kind": "mote", "name": name}) for name, spot in SPOTS.items()]
LINKED = {
    "a name for each line": "Branch,Bus from,Bus to,Rating (MW)\nL1,p,q,90\nL2,q,r,80\nL3,r,s,90\n",
    "decimal commas": "line;from;to;x\nL1;p;q;0,1\nL2;q;r;0,2\nL3;r;s;0,1\n",
    "no word known": "Leitung;Anfang;Ende;kV\nL1;p;q;110\nL2;q;r;110\nL3;r;s;20\n",
    "no header, a name first": "L1 p q\nL2 q r\nL3 r s\n",
    "a header above names": "fromStation,toStation\np,q\nq,r\nr,s\n",
    "the far end first": "destination,origin\nq,p\nr,q\ns,r\n",
    "ends by id and by name": "from_id,from_name,to_id,to_name,n\np,P 1,q,Q 1,3\nq,Q 1,r,R 1,4\nr,R 1,s,S 1,3\n",
    "the ends' places too": "from,from_x,from_y,to,to_x,to_y\np,0,0,q,1,0\nq,1,0,r,2,0\nr,2,0,s,3,0\n",
    "a loss that is no share": "from,to,path loss (dB)\np,q,71\nq,r,80\nr,s,66\n",
    "counts of packets": "from,to,Packets sent,Packets lost\np,q,100,2\nq,r,100,9\nr,s,100,0\n",
    "a row put aside": "p q\n#p s\nq r\nr s\n",
    "GEXF": "\n".join(nx.generate_gexf(GRAPH)),
    "GEXF 1.3": "\n".join(nx.generate_gexf(GRAPH)).replace("www.gexf.net/1.2draft", "gexf.net/1.3"),
    "Pajek": "\n".join(nx.generate_pajek(GRAPH)),
    "Pajek with arcs and lists": '% net\n*Vertices 4\n1 "p"\n2 "q"\n3 "r"\n4 "s"\n*Arcs\n1 2 1\n*Edgeslist\n3 2 4\n',
    "GeoJSON lines": geojson(
        *POINTS,
        ("LineString", [SPOTS["p"], [8.1, 47], SPOTS["q"]], {}),
        ("MultiLineString", [[SPOTS[k] for k in "qrs"]], {}),
    ),
    "nested GraphML": '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><graph edgedefault="undirected">'
    '<node id="hall"><graph><node id="p"/><node id="q"/><edge source="p" target="q"/></graph></node><node id="r"/>'
    '<node id="s"/><edge source="q" target="r"/><edge source="r" target="s"/></graph></graphml>',
}
IN_RANGE = {  # of 100 m
    "wide brackets under a row of groups": "Sensor,Place,\nid,x（km）,y（km）\np,0,0\nq,0.09,0\nr,0.18,0\ns,0.27,0\n",
    "kilometres": "id,x (km),y (km)\np,0,0\nq,0.09,0\nr,0.18,0\ns,0.27,0\n",
    "feet, in the name": "tag;X_ft;Y_ft\np;0;0\nq;300;0\nr;600;0\ns;900;0\n",
    "feet, by their mark": "id,x,y\np,0',0'\nq,300.5',0'\nr,600',0'\ns,900',0'\n",
    "a row of units": "id\tx\ty\n\t[ft]\t[ft]\np\t0\t0\nq\t300\t0\nr\t600\t0\ns\t900\t0\n",
    "a column of units": "id,x,y,Units\np,0,0,ft\nq,300,0,ft\nr,180,0,m\ns,0.27,0,KM\n",
    "feet, in a title": "Block 7 - all in US survey feet,,\nid,x,y\np,0,0\nq,300,0\nr,600,0\ns,900,0\n",
    "feet, in a comment": "# units: ft\np 0 0\nq 300 0\nr 600 0\ns 900 0\n",
    "a length in a title": "The 5 km main in Nine Mile Creek\nid,x,y\np,0,0\nq,90,0\nr,180,0\ns,270,0\n",
    "a height in US feet": "id,x,y,Elevation (US ft)\np,0,0,0\nq,0,0,300\nr,0,0,600\ns,0,0,900\n",
    "hemispheres in columns": "name,lat,N/S,lon,E/W\np,0.0012,S,9,W\nq,0.0004,S,9,W\nr,0.0004,N,9,W\ns,0.0012,N,9,W\n",
    "a wall's side": "name,lat,lon,wall\n"
    + "".join(f"{k},{y},{x},{'NS'[k == 'q']}\n" for k, (x, y) in SPOTS.items()),
    "units in cells": "id,x,y\np,0 m,0 m\nq,90 m,0 m\nr,0.18 km,0 m\ns,0.27 km,0 m\n",
    "a battery is no height": "station,easting_m,northing_m,mAh\n"
    "p,5e5,5e6,2400\nq,500090,5e6,900\nr,500180,5e6,2400\ns,500270,5e6,90\n",
    "a blank height": "id,x,y,altitude\np,0,0,800\nq,90,0,\nr,180,0,801\ns,270,0,802\n",
    "prefixed names": "stop_name,stop_code,stop_lon,stop_lat\n"
    + "".join(f"Mill,{k},{x},{y}\n" for k, (x, y) in SPOTS.items()),
    "across the equator": "name,lat,lon\np,0.0012° S,9° W\nq,0.0004° S,9° W\nr,0.0004° N,9° W\ns,0.0012° N,9° W\n",
    "minutes and seconds": "name;lat;lon\n"
    + "".join(f"{k};47°00′{3 * n:02}″N;8°30′00″E\n" for n, k in enumerate("pqrs")),
    "x and y in degrees": "n,x (deg),y (deg)\n" + "".join(f"{k},{x},{y}\n" for k, (x, y) in SPOTS.items()),
    "a mark inside cells": "name,x,y,shape\n"
    + "".join(f"{k},{90 * n}.5,0,SRID=1;P\n" for n, k in enumerate("pqrs")),
    "distances": "from,to,distance_km\np,q,0.09\np,r,0.2\nq,r,0.1\nr,s,0.05\np,s,3\n",
    "a matrix of distances": ",p,q,r,s\n"
    + "".join(f"{k},{','.join(str(90 * abs(a - b)) for b in range(4))}\n" for a, k in enumerate("pqrs")),
    "GeoJSON points": geojson(*POINTS),
    "a drawing": "graph [\n"
    + "".join(f'node [ id {n} label "{k}" graphics [ x {90.0 * n} y 0.0 ] ]\n' for n, k in enumerate("pqrs"))
    + "]",
}
WARNED_OF = {
    "a blank height",
    "a row put aside",
    "feet, in a title",
    "feet, in a comment",
    "counts of packets",
}


@pytest.mark.parametrize("form", [*LINKED, *IN_RANGE])
def test_it_is_read_rightly(form):
    found = site(LINKED[form]) if form in LINKED else site(IN_RANGE[form], range=100)
    assert (sorted(found.names), links(found)) == (list("pqrs"), PATH)
    assert len(found.notes) == 1 and "read as" in found.notes[0] and "4 sensors and 3 links" in found.notes[0]
    assert len(found.warnings) == (form in WARNED_OF)


@given(st.permutations(range(5)), st.sampled_from(",;\t"), st.booleans())
def test_the_order_of_named_columns_does_not_matter(order, separator, known):
    header = ["line", "src", "dst", "kV", "built"] if known else ["rama", "uno", "otro", "kV", "built"]
    rows = [header, *([f"L{n}", a, b, "110", str(1990 + n)] for n, (a, b) in enumerate(GRAPH.edges))]
    assert links(site("\n".join(separator.join(row[c] for c in order) for row in rows))) == PATH


@pytest.mark.parametrize(
    ("content", "reach", "right"),
    [
        ("X,Y,name\n" + "".join(f"{x},{y},{k}\n" for k, (x, y) in SPOTS.items()), 100, 'latitude = "Y"'),
        ("from,to,cost\np,q,90\nq,r,95\nr,s,20\np,s,900\n", 100, 'distance = "cost"'),
        ("Punkt,R,H\np,0.5,0.5\nq,90.5,0.5\nr,180.5,0.5\ns,270.5,0.5\n", 100, 'x = "R"'),
        ("uno,otro,junto\np,q,s\nq,r,s\nr,s,p\n", None, '"uno", target = "otro"'),
        ("Oben,Unten\np,q\nq,r\nr,s\n", None, "header = true"),
    ],
    ids=["degrees", "cost", "unknown names", "three ends", "header"],
)
def test_an_ambiguity_is_refused_with_a_line_that_settles_it(content, reach, right):
    keys = {"header": True} if content.startswith("uno") else {}
    with pytest.raises(InputError, match=r"The columns are:\n  1\. ") as refusal:
        site(content, range=reach, **keys)
    line = next(line for line in str(refusal.value).splitlines() if right in line)
    assert links(site(content, range=reach, **keys | tomllib.loads(line))) == PATH


def test_columns_go_by_name_or_number_and_several_make_an_id():
    text = "a,b,c,d\nhall,1,0,0\nhall,2,3,0\nloft,1,3,4\n"
    found = site(text, range=4.5, columns={"id": ["a", 2], "x": "C", "y": 4})
    assert links(found) == {frozenset(["hall.1", "hall.2"]), frozenset(["hall.2", "loft.1"])}
    with pytest.raises(InputError, match=r"topology\.columns\.x: there is no column 'e'"):
        site(text, range=1, columns={"x": "e", "y": 4})


@pytest.mark.parametrize(
    ("name", "cells"),
    [("loss", "0.05 0"), ("PER (%)", "5 0"), ("packet_loss", "5% 0%"), ("pdr_pct", "95 100")],
)
def test_a_loss_is_not_a_delivery(name, cells):
    first, second = cells.split()
    found = site(f"a,b,{name}\n1,2,{first}\n2,3,{second}\n")
    assert found.delivery == pytest.approx({(0, 1): 0.95, (1, 0): 0.95, (1, 2): 1, (2, 1): 1})


def test_an_unknown_column_of_shares_is_not_used_and_is_pointed_out():
    found = site("a,b,score\n1,2,0.05\n2,3,0.5\n")
    assert found.delivery is None and 'delivery = "score"' in found.warnings[0]


def test_no_row_vanishes_and_no_sensor_splits():
    assert site("id,x,y\nGW,0,0\n#1,1,0\n#2,2,0\n# 3 was removed\n", range=1).names == ["GW", "#1", "#2"]
    assert site("id,x,y\n#1,1,0\n#2,2,0\n", range=1).names == ["#1", "#2"]
    aside = site("1 0.5 0\n#2 1.5 0\n3 2.5 0\n4 3.5 0\n", range=1)
    assert aside.names == [1, 3, 4] and "line 2" in aside.warnings[0]
    found = site("source,target\nOld mill,Cafe\u0301\nCaf\u00e9,Weir\nWeir,Old\u00a0mill\u200b\n")
    assert (found.names, found.index("Cafe\u0301", "")) == (["Old mill", "Caf\u00e9", "Weir"], 1)
    grid = nx.grid_2d_graph(2, 3)
    assert site("\n".join(nx.generate_edgelist(grid))).names == [
        str(node) for node in nx.Graph(list(grid.edges))
    ]


def test_a_drawing_gives_no_distances_where_there_are_links():
    text = IN_RANGE["a drawing"][:-1] + "edge [ source 0 target 1 ] ]"
    assert site(text).positions is None and site(text).layout[1, 0] == 90


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<?xml version="1.0"?>\n<kml xmlns="x"></kml>', "KML.*ogr2ogr"),
        ('<?xml version="1.0"?>\n<gpx version="1.1"></gpx>'.encode("utf-16"), "GPX.*waypoints"),
        ("[TITLE]\nNet\n[JUNCTIONS]\nJ1 10\n", "EPANET.*wntr"),
        ("function mpc = case9\n% data\nmpc.version = '2';\n", "MATPOWER.*branch"),
        ("// site\nstrict graph G {\n a -- b\n}\n", "dot file.*gv2gml"),
        ('<?xml version="1.0"?><simconf><simulation/></simconf>', "Cooja"),
        (geojson(("Point", [500000, 5200000], {})), "EPSG:4326"),
        (geojson(*POINTS, ("LineString", [SPOTS["p"], [8.1, 47]], {})), "line 1 of 1 ends 7,5"),
        ("// from the survey\n" + geojson(*POINTS), "starts at line 2"),
        ("name,lat\np,47.1° N\nq,47.2° N\n", "roles are not clear"),
        ("id,x (furlongs),y (furlongs)\np,0,0\n", "'furlongs' is no known length"),
        ("id,x,y\np,0,0\nq,1,1\nr,16'6,2\n", "line 4, column 2"),
        ("id,lat,lon\np,8.0° E,47.0° N\n", "line 2: '8.0° E' is no latitude"),
        ('{"nodes": [1, 2], "links": []}', "no links, and not every sensor has a position"),
    ],
    ids=lambda value: ascii(value[:12]),
)
def test_what_cannot_be_read_is_named(content, message):
    with pytest.raises(InputError, match=message):
        site(content, range=100)


def test_the_limit_counts_links_and_not_rows(monkeypatch):
    for home in (reader, topology):
        monkeypatch.setattr(home, "MAX_LINKS", 3_000)
    pairs = list(nx.complete_graph(100).edges)
    both_ways = "".join(f"{a} {b}\n{b} {a}\n" for a, b in pairs[:3_000])
    assert len(site(both_ways).edges) == 3_000
    monkeypatch.setattr(reader, "links_site", None)  # so the refusal must come before the site is built
    with pytest.raises(InputError, match="3,001 links is past the limit"):
        site("".join(f"{a} {b}\n" for a, b in pairs[:3_001]))


@pytest.mark.parametrize(("line", "megabytes"), [(b"1 2\n", 900), (b"1 2\n", 40), (b"1,", 40)])
def test_a_file_that_unpacks_to_a_flood_is_refused_in_little_memory(line, megabytes):
    flood = gzip.compress(line * (2**20 // len(line))) * megabytes
    tracemalloc.start()
    with pytest.raises(InputError, match="limit"):
        site(flood)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 160 * 2**20


def test_a_range_that_links_nothing_is_warned_of():
    assert "no two sensors are within" in site("id,x,y\np,0,0\nq,300,0\n", range=100).warnings[0]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("place", range(3))
def test_a_bad_cell_is_refused_in_the_first_row_as_in_any_other(separator, place):
    rows = [["p", "q", "0.9"], ["q", "r", "0.8"], ["r", "s", "0.7"], *([f"s{k}", "s", "1"] for k in range(9))]
    rows[place][2] = "good"
    with pytest.raises(InputError, match=f"line {place + 2}, column 3: 'good' is not a number"):
        site("\n".join(map(separator.join, [["source", "target", "pdr"], *rows])))


@pytest.mark.parametrize(
    ("second", "warned"), [("o,tbd,tbd", True), ("text,m,m", False), (",east,north", False)]
)
def test_a_row_of_words_under_the_header_is_warned_of_if_it_may_be_a_sensor(second, warned):
    found = site(f"id,x,y\n{second}\np,0,0\nq,90,0\nr,180,0\ns,270,0\n", range=100)
    assert links(found) == PATH
    assert ["line 2 (o, tbd, tbd)" in warning for warning in found.warnings] == [True] * warned
    assert ("skipped" in found.notes[0]) != warned  # said once


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    ("rows", "keys", "cell"),
    [
        ("p q 0.9x|q r 0.8|r s 0.7|s t 1|t u 1", {}, "0.9x"),
        ("1 2 ~0.9|2 3 0.8|3 4 0.7|4 1 1|4 5 1", {}, "~0.9"),
        ("p 1O 2O|q 90 0|r 180 0|s 270 0|t 9 9", {"range": 100}, "1O"),
        ("p 10 tbd|q 90 0|r 180 0|s 270 0|t 9 9", {"range": 100, "format": "positions"}, "tbd"),
        ("p 0.5 tbd|q 90 0|r 180 0|s 270 0|t 9 9", {"range": 100, "columns": {"x": 2, "y": 3}}, "tbd"),
    ],
)
def test_without_a_header_a_bad_first_row_is_not_taken_for_one(separator, rows, keys, cell):
    text = rows.replace(" ", separator).replace("|", "\n")
    with pytest.raises(InputError, match=f"(?s)may be a header.*'{cell}' is not a number.*header = true"):
        site(text, **keys)
    with pytest.raises(InputError, match=f"line 1, column .: '{cell}' is not a number"):
        site(text, **keys, header=False)
    assert site(text, **keys, header=True).size > 3


@pytest.mark.parametrize(
    ("first", "warned"),
    [("p,q,good", True), ("o,p,good", True), ("p,q,weight", False), ("from,to,2.4GHz", False)],
)
def test_a_header_that_may_be_a_link_is_warned_of(first, warned):
    text = f"{first}\np,q,-60\nq,r,-71\nr,s,-65\n"
    assert links(site(text)) == PATH
    assert ["taken for the header" in warning for warning in site(text).warnings] == [True] * warned
    assert site(text, header=True).warnings == []


def test_between_spaces_a_bad_row_does_not_displace_the_header_as_a_header_does_a_title():
    below = "p q 0.9\nq r 0.8\nr s 0.7\n"
    found = site(f"source target prr\nk w bad\n{below}")
    assert "delivery = 'prr'" in found.notes[0] and "line 2 (k, w, bad)" in found.warnings[0]
    assert "delivery = 'prr'" in site(f"Links measured today\nsource target prr\n{below}").notes[0]
    assert "source = 'near'" in site(f"Sensor link list\nnear far share\n{below}", format="links").notes[0]
