"""Sites from GeoJSON: points are sensors, and lines link their two ends."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import Any

import numpy as np

from netsim.errors import InputError, listing
from netsim.readers.columns import Ambiguity
from netsim.readers.sites.site import Site, earth_centred, unbroken
from netsim.readers.vocabulary import says, words_of
from netsim.world.topology import plain_name

_SNAP = 1.0  # metres within which the end of a line is at a point
_TYPES = re.compile(r"Feature|(Feature|Geometry)Collection|(Multi)?(Point|LineString|Polygon)")
# WGS 84 in two and three dimensions, NAD83, ETRS89 and GDA94: all within two metres of each other.
_GEOGRAPHIC = re.compile(r"CRS:?84|(?<!\d)(4326|4979|4269|4258|4283)(?!\d)")
_IN_METRES = {"format": "positions"}
_IN_DEGREES = {"format": "latlon"}
Point = tuple[float, float, float]  # longitude or x, latitude or y, and the height or NaN


@dataclass
class _Features:
    """The simple shapes in a file."""

    points: list[Point] = field(default_factory=list)
    properties: list[dict[str, Any]] = field(default_factory=list)  # of each point
    lines: list[list[Point]] = field(default_factory=list)
    others: Counter[str] = field(default_factory=Counter)  # by their kind

    def add(self, feature: dict[str, Any]) -> None:
        """Take the shapes of one feature, or of a bare geometry."""
        properties = {"id": feature["id"]} if "id" in feature else {}
        properties = properties | (feature.get("properties") or {})
        for kind, shape in _shapes(feature.get("geometry", feature)):
            if kind == "Point":
                self.points.append(_point(shape))
                self.properties.append(properties)
            elif kind == "LineString":
                self.lines.append(list(map(_point, shape)))
            else:
                self.others[kind] += 1

    @property
    def passed_over(self) -> str:
        """The other shapes in words, or nothing."""
        return listing(f"{count:,} × {kind}" for kind, count in self.others.items())


def is_geojson(data: Any) -> bool:
    """Return whether parsed JSON has one of GeoJSON's types at its top."""
    return isinstance(data, dict) and bool(_TYPES.fullmatch(str(data.get("type"))))


def read_geojson(data: dict[str, Any], form: str | None, reach: float | None) -> Site:
    """Return the site in parsed GeoJSON. Without points, the ends of its lines are the sensors.

    The scenario's `form` says that the coordinates are metres if it is `positions`, and degrees if `latlon`.
    """
    features = _features(data)
    places = features.points
    lines = features.lines
    key, names = _names(features.properties)
    site = Site(names, geographic=form != "positions", numbered=not key)
    site.form = f"GeoJSON (id = {key!r})" if key else "GeoJSON (id = the order of the points)"
    site.notes.append("in degrees" if site.geographic else "in m")
    if site.geographic:
        _check_degrees(data, np.array([*places, *chain.from_iterable(lines)]), form, reach)
        lines = _rejoined(lines)
    if not places:
        places = list(dict.fromkeys(line[end] for line in lines for end in (0, -1)))
        site.sensors = _numbers(len(places))
    if lines:
        _link(site, np.array(places), lines)
    _set_points(site, np.array(places))
    if features.others:
        site.warnings.append(f"passed over {features.passed_over}")
    return site


def _features(data: dict[str, Any]) -> _Features:
    """The file's shapes, among which must be a point or a line."""
    found = _Features()
    listed = data.get("features")
    for number, feature in enumerate(listed if isinstance(listed, list) else [data], 1):
        try:
            found.add(feature)
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"feature {number} is not valid GeoJSON. Export it again.") from None
    if not found.points and not found.lines:
        only = f", only {found.passed_over}" if found.others else ""
        raise InputError(f"it has no point or line{only}. Add the sensors.")
    return found


def _set_points(site: Site, places: np.ndarray) -> None:
    """Give the site its points: the latitude first, and with heights only if all have one."""
    site.points = places[:, [1, 0, 2] if site.geographic else [0, 1, 2]]
    if heightless := int(np.isnan(places[:, 2]).sum()):
        site.points = site.points[:, :2]
    if 0 < heightless < len(places):
        site.warnings.append(
            f"{heightless:,} point(s) have no altitude, so distances leave out all altitudes"
        )


def _numbers(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _shapes(geometry: dict[str, Any] | None) -> Iterator[tuple[str, Any]]:
    """The kind and the coordinates of each simple shape in a geometry."""
    if not geometry:
        yield "no geometry", None
    elif "geometries" in geometry:
        for part in geometry["geometries"]:
            yield from _shapes(part)
    else:
        kind, coordinates = geometry["type"], geometry["coordinates"]
        for shape in coordinates if kind.startswith("Multi") and coordinates else [coordinates]:
            yield kind.removeprefix("Multi") if shape else f"empty {kind}", shape


def _point(coordinates: list[float]) -> Point:
    x, y, *height = map(float, coordinates)
    if not math.isfinite(x + y + sum(height[:1])):
        raise ValueError
    return x, y, height[0] if height else math.nan


def _check_degrees(data: dict[str, Any], points: np.ndarray, form: str | None, reach: float | None) -> None:
    system = data.get("crs")
    if (system and not _GEOGRAPHIC.search(str(system))) or (np.abs(points[:, :2]) > [360, 90]).any():
        ambiguity = (
            "its coordinates are not longitude and latitude, in that order. Unless they are metres, export it in "
            "EPSG:4326, as with `ogr2ogr -t_srs EPSG:4326`"
        )
        raise Ambiguity(ambiguity, [], [] if system else [_IN_METRES])
    if not system and form != "latlon" and _may_be_metres(points, reach):
        raise Ambiguity("its coordinates may be metres on a plan, or degrees", [], [_IN_METRES, _IN_DEGREES])


def _may_be_metres(points: np.ndarray, reach: float | None) -> bool:
    """Whether they would span a country as degrees, yet start near 0, are round numbers, or suit the range."""
    flat = np.column_stack([unbroken(points[:, 0]), points[:, 1]])
    spread = np.ptp(flat, axis=0).max()
    start_near_zero = np.abs(flat.min(axis=0)).max() <= spread / 3
    are_round = spread >= 2 and np.abs(flat).max() <= 90 and (flat == flat.round(1)).all()
    # A degree is about 100 km, so such a range would be below a thousandth of the site's extent.
    suit_the_range = reach is not None and reach < 100 * spread
    return bool(spread >= 0.1 and (start_near_zero or are_round or suit_the_range))


def _rejoined(lines: list[list[Point]]) -> list[list[Point]]:
    """The lines, with the halves of each that is cut at 180° made one again."""
    whole: list[list[Point]] = []
    for line in lines:
        for _end in range(2):  # each of its ends is the first in turn
            line = line[::-1]
            longitude, latitude, _ = line[0]
            if abs(longitude) != 180:
                continue
            across = (-longitude, latitude)
            if halves := [one for one in whole if across in (one[0][:2], one[-1][:2])]:
                half = halves[-1]
                whole.remove(half)
                line = (half if half[-1][:2] == across else half[::-1]) + line
        whole.append(line)
    return whole


def _names(properties: list[dict[str, Any]]) -> tuple[str | None, list[str]]:
    """The best-named property that every point has and no two share, and its values; or else None, and numbers."""
    keys = [key for key in properties[0] if says(words_of(key), "id")] if properties else []
    for key in sorted(keys, key=lambda key: -says(words_of(key), "id")):
        names = [plain_name(str(own[key])) for own in properties if own.get(key) not in (None, "")]
        if len(set(names)) == len(properties):
            return key, names
    return None, _numbers(len(properties))


def _link(site: Site, places: np.ndarray, lines: list[list[Point]]) -> None:
    """A line links the points that it passes through, in turn. Of points above each other, it meets the nearest."""
    from scipy.spatial import KDTree

    def on_the_ground(points: np.ndarray) -> np.ndarray:
        return earth_centred(points[:, 1::-1]) if site.geographic else points[:, :2]

    tree = KDTree(on_the_ground(places))
    heights = np.nan_to_num(places[:, 2])  # without an altitude, a position is on the ground
    guessed = []
    for number, line in enumerate(map(np.array, lines), 1):
        ground = on_the_ground(line)
        if (gap := tree.query(ground[[0, -1]])[0].max()) > _SNAP:
            raise InputError(
                f"line {number} of {len(lines)} ends {gap:,.1f} m from the nearest point. "
                "Snap its ends to points, or remove the lines and give a range."
            )
        met = []  # the nearest point to each position
        misses = []  # and by what height the position misses it
        for spot, height, near in zip(ground, line[:, 2], tree.query_ball_point(ground, _SNAP)):
            if near:
                rises = np.abs(heights[near] - np.nan_to_num(height))
                best = np.argmin(np.hypot(np.linalg.norm(tree.data[near] - spot, axis=1), rises))
                is_clear = np.isnan(height + places[near[best], 2]) and np.ptp(heights[near]) <= _SNAP
                met.append(site.sensors[near[best]])
                misses.append(0 if is_clear else rises[best])
        slack = max(misses[0], misses[-1])
        if slack > _SNAP:
            guessed.append(number)
        met = [name for name, miss in zip(met, misses) if miss <= slack + _SNAP]
        site.links += [(a, b) for a, b in pairwise(met) if a != b or len(met) == 2]
    if guessed:
        site.warnings.append(
            f"{len(guessed):,} line(s) end above or below their points, and were linked to the nearest "
            f"(line {listing(guessed, 3)} of {len(lines)}). Give their ends the points' altitudes"
        )
