"""Site files in the shapes of real ones, and their twins: read rightly, or refused with lines that were tried."""

import json
import re
from pathlib import Path

import pytest
from sitebook import links, offers, site

from netsim.errors import InputError

FOLDER = Path(__file__).parent / "sites"
# The range, and the right numbers of sensors and links.
READ = {
    "battery-column.csv": (200, 3, 1),
    "blank-elevation.csv": (200, 3, 1),
    "bus0-bus1.csv": (None, 49, 76),
    "code-and-name.csv": (200, 3, 1),
    "destination-first.csv": (None, 4, 3),
    "graphics-xy.gml": (20, 2, 1),
    "hash-id.csv": (10, 4, 3),
    "hemisphere.csv": (200, 3, 1),
    "kilometres.csv": (200, 3, 1),
    "line-name.csv": (None, 4, 3),
    "lookalike.csv": (None, 4, 5),
    "loss-column.csv": (None, 5, 4),
    "mixed-blanks.txt": (3, 11, 9),
    "nested.graphml": (None, 3, 2),
    "parent-table.csv": (None, 6, 5),
    "points.geojson": (200, 3, 1),
    "records.json": (3, 6, 5),
    "semicolon-in-cell.csv": (20, 3, 1),
    "stops.csv": (200, 3, 1),
    "tuple-nodes.txt": (None, 6, 7),
    "two-floors.geojson": (None, 4, 3),
    "two-headers.tntp": (None, 8, 8),
    "unknown-header.csv": (None, 4, 3),
}


def case(name):
    return (FOLDER / name).read_text(encoding="utf-8")


def counts(found):
    return found.size, len(found.edges)


def pairs(text):
    return {frozenset(pair.split("-")) for pair in text.split()}


@pytest.mark.parametrize("name", READ)
def test_a_case_has_its_sensors_and_links(name):
    found = site(case(name), range=READ[name][0])
    assert counts(found) == READ[name][1:]
    assert bool(found.warnings) == (name in ("blank-elevation.csv", "two-headers.tntp"))


def test_the_cases_keep_their_losses_and_names():
    delivery = site(case("loss-column.csv")).delivery
    assert [delivery[k, k + 1] for k in range(4)] == pytest.approx([0.95, 1, 0.9, 0.98])
    assert links(site(case("nested.graphml"))) == pairs("a-b b-c")


@pytest.mark.parametrize(("name", "message"), [("points.kml", "KML.*ogr2ogr"), ("water.inp", "EPANET.*wntr")])
def test_a_foreign_case_is_named_with_a_way_to_convert_it(name, message):
    with pytest.raises(InputError, match=message):
        site(case(name))


@pytest.mark.parametrize(
    ("content", "keys", "expected"),
    [
        (case("distances.csv"), {"range": 200}, [(3, 1), (3, 3)]),
        (case("xy-degrees.csv"), {"range": 200}, [(3, 3), (3, 1)]),  # -122 is no latitude
        ("Punkt,R,H\np,500.5,700.5\nq,590.5,700.5\nr,900.5,700.5\n", {"range": 100}, [(3, 1)]),
        ("Punkt,R,H\np,500.5,700.5\nq,590.5,700.5\nr,900.5,700.5\n", {}, []),
        ("Punkt,R,H\np,8.001,47.001\nq,8.001,47.0015\nr,8.3,47.2\n", {"range": 100}, [(3, 3), (3, 1)]),
        ("room,id,x,y\nhall,1,0,0\nhall,2,3,0\nloft,1,9,4\n", {"range": 4}, [(3, 1)]),
        ("id,x,y\n1,0,0\n2,3,0\n1,9,4\n", {"range": 4}, []),
        ("from,to,loss\np,q,71\nq,r,80\n", {}, [(3, 2), (3, 2)]),
        (
            "Ort,0.5,H\np,500.5,7.5\nq,590.5,7.5\nr,900.5,7.5\n",
            {"range": 100, "format": "positions"},
            [(3, 1)],
        ),
    ],
)
def test_every_line_that_is_offered_reads_the_file(content, keys, expected):
    assert [counts(site(content, **keys | offer)) for offer in offers(content, **keys)] == expected


def test_an_offer_keeps_the_roles_that_were_stated():
    text = "code,label,R,H\np,P,500.5,700.5\nq,Q,590.5,700.5\n"
    assert offers(text, range=100, columns={"id": "label"})[0]["columns"] == {
        "id": "label",
        "x": "R",
        "y": "H",
    }
    text = "uno,otro,junto\np,q,s\nq,r,s\nr,s,p\n"
    assert offers(text, header=True, columns={"delivery": "none"})[0]["columns"]["delivery"] == "none"


def test_an_offer_says_what_it_gives_and_a_reading_that_fails_says_why():
    with pytest.raises(InputError, match=re.escape('distance = "cost" }  # 3 sensors, 1 link')):
        site(case("distances.csv"), range=200)
    with pytest.raises(InputError, match=r"stops at this: .* Add topology\.range"):
        site("Punkt,R,H\np,500.5,700.5\nq,590.5,700.5\n")


def test_an_answer_that_leads_to_another_ambiguity_is_offered_with_the_answer_to_that():
    text = "uno,otro,9O\np,q,90.5\nq,r,95.5\nr,s,900.5\n"
    first = offers(text, range=100)[0]
    assert first == {"header": True, "columns": {"source": "uno", "target": "otro", "distance": "9O"}}
    assert links(site(text, range=100, **first)) == pairs("p-q q-r")


@pytest.mark.parametrize("names", ["n0,n1", "Knoten A,Knoten B", "junction_left,junction_right"])
@pytest.mark.parametrize("separator", ",;\t")
def test_twin_columns_are_the_ends(names, separator):
    text = case("bus0-bus1.csv").replace("bus0,bus1", names).replace(",", separator)
    assert counts(site(text)) == (49, 76)


def test_of_many_ends_with_unrelated_names_the_likeliest_are_offered():
    text = case("bus0-bus1.csv").replace("bus0,bus1", "head,tail")
    assert offers(text)[0] == {"columns": {"source": "head", "target": "tail"}}


@pytest.mark.parametrize("none", ["", "-", "NULL", "-1"])
@pytest.mark.parametrize(
    "text",
    [
        "node,parent\n1,?\n2,1\n3,2\n4,3\n",
        "parent;child\n1;2\n2;3\n?;1\n3;4\n",
        "id,parent_id,rssi\n2,1.0,-60.5\n3,2.0,-70.5\n4,3.0,-65.5\n1,?,\n",
        "mote,uplink\n1,?\n2,1\n3,2\n4,3\n",
    ],
)
def test_a_root_has_no_parent(text, none):
    found = site(text.replace("?", none))
    assert (links(found), found.warnings) == (pairs("1-2 2-3 3-4"), [])
    assert "no parent is given for 1" in found.notes[0]


@pytest.mark.parametrize("rest", ["", ",-60.5"])
def test_a_root_among_names(rest):
    header = "node,parent,rssi" if rest else "node,parent"
    found = site(f"{header}\ngw,\nhall,gw{rest}\nloft,gw{rest}\nshed,loft{rest}\n")
    assert (links(found), found.warnings) == (pairs("gw-hall gw-loft loft-shed"), [])


@pytest.mark.parametrize(
    "text", ["from,to\n1,2\n2,3\n2,\n", "from,to\n1,2\n2,3\n4,\n", "from,to\n1,2\n2,3\n3,\n4,5\n"]
)
def test_elsewhere_an_empty_end_is_refused(text):
    with pytest.raises(InputError, match="line 4, column 2 is empty"):
        site(text)


@pytest.mark.parametrize("wrap", [lambda rows: rows, lambda rows: {"count": 3, "items": rows}])
@pytest.mark.parametrize("form", [None, "json"])
def test_a_list_of_records_is_a_table(wrap, form):
    rows = [{"id": name, "position": {"x": 2 * k, "y": 0.5}} for k, name in enumerate("pqr")]
    assert links(site(json.dumps(wrap(rows)), range=3, format=form)) == pairs("p-q q-r")
    rows[2]["position"]["x"] = "far"
    with pytest.raises(InputError, match="record 3, column 2: 'far'"):
        site(json.dumps(wrap(rows)), range=3)
    rows = [{"source": a, "target": b} for a, b in ("pq", "qr")]
    assert links(site(json.dumps(wrap(rows), indent=1))) == pairs("p-q q-r")


@pytest.mark.parametrize("separator", ", ")
def test_two_headers_with_other_separators(separator):
    assert counts(site(case("two-headers.tntp").replace("\t", separator))) == (8, 8)


def test_records_under_a_title_are_named_as_json():
    with pytest.raises(InputError, match="JSON or XML starts at line 2"):
        site("// motes\n" + case("records.json"), range=3)


def test_wide_digits_name_the_same_sensor():
    assert site("from,to\n1,2\n\uff12,3\n").names == [1, 2, 3]


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("odd", [[0], [0, 1], [7], [29], [450]])
def test_spaces_among_tabs_lose_no_row(odd, named):
    size = max(30, odd[0] + 5)
    rows = [[f"m{k}"] * named + [f"{2 * k}.5", "0.25"] for k in range(size)]
    found = site("\n".join(("  " if k in odd else "\t").join(row) for k, row in enumerate(rows)), range=2)
    assert (counts(found), found.warnings) == ((size, size - 1), [])
