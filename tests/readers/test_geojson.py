"""GeoJSON as RFC 7946 has it."""

import json

import numpy as np
import pytest
from sitebook import links, offers, site

from netsim.errors import InputError


def collection(points, *geometries, **members):
    features = [{"id": name, "geometry": {"type": "Point", "coordinates": at}} for name, at in points.items()]
    features += [{"geometry": geometry} for geometry in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def line(*positions):
    return {"type": "LineString", "coordinates": positions}


def lines(*parts):
    return {"type": "MultiLineString", "coordinates": parts}


def group(*geometries):
    return {"type": "GeometryCollection", "geometries": geometries}


def pairs(text):
    return {frozenset(pair) for pair in text.split()}


FLOORS = {"p": [8, 60, 400], "q": [8, 60, 404], "r": [8.002, 60, 404], "s": [8.001, 60, 400]}
PACIFIC = {"p": [179.999, -16.5], "q": [-179.999, -16.5], "r": [-179.99, -16.5]}
WEST, EAST = [PACIFIC["p"], [180, -16.5]], [[-180, -16.5], PACIFIC["q"]]


def test_a_line_passes_over_a_point_on_another_floor():
    found = site(collection(FLOORS, line(FLOORS["q"], [8.001, 60, 404], FLOORS["r"])))
    assert (links(found), found.warnings) == (pairs("qr"), [])


def test_the_range_counts_the_altitude():
    assert links(site(collection(FLOORS), range=3.9)) == set()
    assert links(site(collection(FLOORS), range=4.1)) == pairs("pq")
    assert "1 point(s) have no altitude" in site(collection(FLOORS | {"t": [8, 60]}), range=1).warnings[0]


@pytest.mark.parametrize(
    ("positions", "linked", "warned"),
    [
        ([[8.001, 60], [8.002, 60]], "sr", False),
        ([[8, 60], [8.002, 60]], "pr", True),
        ([[8, 60, 0], [8.001, 60, 0], [8.002, 60, 0]], "ps sr", True),
    ],
)
def test_a_line_at_no_points_altitude_is_warned_of_unless_it_is_clear(positions, linked, warned):
    found = site(collection(FLOORS, line(*positions)))
    assert links(found) == pairs(linked)
    assert ["line 1 of 1" in warning for warning in found.warnings] == [True] * warned


@pytest.mark.parametrize(
    "geometries",
    [
        [lines(WEST, EAST)],
        [lines(EAST, WEST)],
        [line(*WEST[::-1]), line(*EAST)],
        [line(PACIFIC["p"], PACIFIC["q"])],
        [group(group(lines(WEST, EAST)))],
    ],
)
def test_a_line_across_the_antimeridian_is_one_link(geometries):
    assert links(site(collection(PACIFIC, *geometries))) == pairs("pq")
    alone = site(collection({}, *geometries))
    assert (alone.size, alone.edges) == (2, [(0, 1)])


@pytest.mark.parametrize(
    "content",
    [
        collection(PACIFIC),
        "id,lat,lon\n" + "".join(f"{name},{y},{x}\n" for name, (x, y) in PACIFIC.items()),
        "id,lat,lon\np,-16.5,359.999\nq,-16.5,0.001\nr,-16.5,0.01\n",
    ],
)
def test_a_site_across_the_antimeridian_is_drawn_in_one_piece(content):
    found = site(content, range=300)
    assert links(found) == pairs("pq")
    assert np.diff(found.layout[:, 0]) == pytest.approx([213.2, 959.5], abs=0.1)
    assert "over 1,173 by 0 m" in found.notes[0]


def test_empty_coordinates_are_passed_over_with_a_warning():
    empty = [{"type": kind, "coordinates": []} for kind in ("Point", "LineString", "MultiPoint")]
    found = site(collection(PACIFIC, *empty, None, lines([], WEST, EAST)))
    assert (found.names, links(found)) == (list("pqr"), pairs("pq"))
    assert "1 × empty Point, 1 × empty LineString, 1 × empty MultiPoint, 1 × no geometry" in found.warnings[0]


def test_features_that_are_no_list_are_refused():
    with pytest.raises(InputError, match="not valid GeoJSON"):
        site('{"type": "FeatureCollection", "features": 5}')


def test_a_bare_geometry_is_read():
    p, q, r, _ = FLOORS.values()
    assert site(json.dumps(lines([p, q], [q, r]))).edges == [(0, 1), (1, 2)]
    assert site(json.dumps(line(p, q, r))).edges == [(0, 1)]
    assert site(json.dumps({"type": "Point", "coordinates": p}), range=1).size == 1
    with pytest.raises(InputError, match="no point or line, only 1 × Polygon"):
        site(json.dumps({"type": "Polygon", "coordinates": [[p, q, r, p]]}))


@pytest.mark.parametrize("code", [4326, 4979, 4283, 3857, 24326])
def test_only_geographic_systems_are_degrees(code):
    text = collection(PACIFIC, crs={"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}})
    if code in (3857, 24326):
        assert offers(text, range=300) == []
    else:
        assert links(site(text, range=300)) == pairs("pq")


@pytest.mark.parametrize(
    ("corner", "reach"), [((0.123, 0.456), None), ((40, 50), None), ((40.123, 50.456), 12), ((0, 0), 12)]
)
def test_small_planar_coordinates_are_asked_about(corner, reach):
    x, y = corner
    points = {"p": [x, y], "q": [x + 10, y], "r": [x + 10, y + 20]}
    text = collection(points, *([] if reach else [line(points["p"], points["q"])]))
    metres, degrees = (site(text, range=reach, **answer) for answer in offers(text, range=reach))
    assert links(metres) == pairs("pq") and "over 10 by 20 m" in metres.notes[0]
    assert degrees.degrees[0].tolist() == [y, x]


def test_large_planar_coordinates_can_only_be_metres():
    text = collection({"p": [5e5, 5.2e6], "q": [500_090, 5.2e6]})
    assert offers(text, range=100) == [{"format": "positions"}]


@pytest.mark.parametrize(
    "ends", [[[170, 45], [-170, 45]], [[-9.14, 38.72], [24.94, 60.17]], [[0, 0], [0.001, 0]]]
)
def test_a_plausible_site_in_degrees_is_not_asked_about(ends):
    assert site(json.dumps(line(*ends))).degrees[:, ::-1].tolist() == ends
