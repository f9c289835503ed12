"""Sites from GeoJSON: points are sensors, and lines link their two ends."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.sites.site import Site, earth_centred
from netsim.readers.vocabulary import says, words_of
from netsim.world.topology import plain_name

_SNAP = 1.0  # metres within which the end of a line is at a point
Point = tuple[float, ...]


def is_geojson(data: Any) -> bool:
    return isinstance(data, dict) and data.get("type") in (
        "FeatureCollection",
        "Feature",
        "GeometryCollection",
        "MultiPoint",
    )


def read_geojson(data: dict[str, Any]) -> Site:
    points: list[tuple[Point, dict[str, Any]]] = []
    lines: list[list[Point]] = []
    others: Counter[str] = Counter()
    for number, feature in enumerate(data.get("features", [data]), 1):
        try:
            geometry = feature.get("geometry", feature) or {"type": "no geometry"}
            facts = ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
            for part in geometry.get("geometries", [geometry]):
                kind = part["type"].removeprefix("Multi")
                if kind not in ("Point", "LineString"):
                    others[part["type"]] += 1
                    continue
                for shape in part["coordinates"] if kind != part["type"] else [part["coordinates"]]:
                    if kind == "Point":
                        points.append((_point(shape), facts))
                    else:
                        lines.append([_point(shape[0]), *map(_point, shape[1:])])
        except (AttributeError, KeyError, TypeError, ValueError, IndexError):
            raise InputError(f"feature {number} is not valid GeoJSON. Export it again.") from None
    key, names = _names([facts for _, facts in points])
    site = Site(
        names,
        form=f"GeoJSON (id = {f'{key!r}' if key else 'the order of the points'})",
        geographic=True,
        numbered=not key,
    )
    site.notes.append("in degrees")
    places = [point for point, _ in points]
    _check_degrees(data, [*places, *(point for line in lines for point in line)])
    if lines:
        _link(site, places, lines)
    flat = any(len(point) < 3 for point in places)
    site.points = np.array([point[:2] if flat else point for point in places])
    if others:
        site.warnings.append(
            f"passed over {listing(f'{count:,} × {kind}' for kind, count in others.items())}"
        )
    return site


def _point(coordinates: list[float]) -> Point:
    longitude, latitude, *height = map(float, coordinates)
    return latitude, longitude, *height[:1]


def _check_degrees(data: dict[str, Any], points: list[Point]) -> None:
    system = str(data.get("crs") or "CRS84")
    if not any(code in system for code in ("CRS84", "4326", "4269", "4258")) or not all(
        abs(p[0]) <= 90 and abs(p[1]) <= 360 for p in points
    ):
        raise InputError(
            "its coordinates are not longitude and latitude, in that order. Export it in EPSG:4326, as with "
            "`ogr2ogr -t_srs EPSG:4326`."
        )


def _names(facts: list[dict[str, Any]]) -> tuple[str | None, list[str]]:
    """From the best-named property that every point has, and no two share."""
    keys = [key for key in facts[0] if says(words_of(key), "id")] if facts else []
    for key in sorted(keys, key=lambda key: -says(words_of(key), "id")):
        names = [plain_name(str(own[key])) for own in facts if own.get(key) not in (None, "")]
        if len(set(names)) == len(facts):
            return key, names
    return None, [str(number) for number in range(1, len(facts) + 1)]


def _link(site: Site, places: list[Point], lines: list[list[Point]]) -> None:
    """A line links the points that it passes through, in turn. Without points, the lines' ends are the sensors."""
    from scipy.spatial import KDTree

    if not places:
        places += dict.fromkeys(line[end][:2] for line in lines for end in (0, -1))
        site.sensors = [str(number) for number in range(1, len(places) + 1)]
    tree = KDTree(earth_centred(np.array([place[:2] for place in places])))
    for number, line in enumerate(lines, 1):
        gaps, nearest = tree.query(earth_centred(np.array([point[:2] for point in line])))
        if max(gaps[0], gaps[-1]) > _SNAP:
            raise InputError(
                f"line {number} of {len(lines)} ends {max(gaps[0], gaps[-1]):,.1f} m from the nearest point. "
                "Snap its ends to points, or remove the lines and give a range."
            )
        met = [site.sensors[k] for k in nearest[gaps <= _SNAP]]
        site.links += [(a, b) for a, b in pairwise(met) if a != b or len(met) == 2]
