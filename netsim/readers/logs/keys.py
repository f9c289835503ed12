"""The roles that only a whole log can show: which clock is its time, and which columns name its sensors.

Such a column repeats its values, and pulls apart series that the rows mix: it makes (time, sensor) unique, or its
values take turns. The reading is then checked as a whole.
"""

import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.readers.columns import Column, unsettled
from netsim.readers.logs.body import Body
from netsim.readers.logs.roles import Roles
from netsim.readers.vocabulary import NAMED

_JUDGED = 200_000  # rows, the earliest
_WIDEST = 40  # columns of a table in which a number with no telling name may be a key
_CLASHING = 0.1  # of the rows may share their time and sensor, in a reading that makes sense
_SMOOTHER = 0.5  # how far the steps between readings must shrink, once they are told apart


def choose_clock(roles: Roles, body: Body) -> None:
    """A constant is not a time. Of the others: one with a time of day, then the best named, then the first."""
    clocks = [c for c in roles.clocks if len(set(body.texts[c][:: len(body.lines) // 5_000 + 1])) > 1]
    if clocks and not roles.time:
        roles.time = [max(clocks, key=lambda c: (":" in c.cells[0], c.says("time") == NAMED, -c.place))]
        del roles.left_out[roles.time[0]]
    for column in roles.clocks:
        if column not in roles.time:
            roles.left_out[column] = "a time" if column in clocks else "a constant"


def _codes(values: np.ndarray) -> np.ndarray:
    return pd.factorize(values, use_na_sentinel=False)[0]


def _joint(*codes: np.ndarray) -> np.ndarray:
    joint = codes[0]
    for more in codes[1:]:
        joint = _codes(joint * (int(more.max()) + 1) + more)
    return joint


def _count(*codes: np.ndarray) -> int:
    return int(_joint(*codes).max()) + 1


@dataclass
class _Series:
    """The earliest rows in order of time, less exact repeats."""

    times: np.ndarray | None  # as codes
    seconds: np.ndarray | None
    readings: dict[Column, np.ndarray]
    codes: dict[Column, np.ndarray]  # of the columns that may be keys
    size: int

    def group(self, keys: list[Column]) -> np.ndarray:
        return _joint(np.zeros(self.size, int), *(self.codes[key] for key in keys))

    def clashes(self, keys: list[Column]) -> float:
        """The share of a column's readings that repeat an earlier one's time and keys, at the most."""
        if self.times is None:
            return 0.0
        joint, shares = _joint(self.times, self.group(keys)), [0.0]
        readings = [values for column, values in self.readings.items() if column not in self.codes]
        for values in readings[:4] or [joint]:
            if len(given := joint[~np.isnan(values)]):
                shares.append(1 - len(pd.unique(given)) / len(given))
        return max(shares)

    def takes_turns(self, keys: list[Column], column: Column) -> bool:
        """Whether, within the series so far, each of its values comes round at nearly even intervals."""
        order = np.argsort(self.group(keys), kind="stable")
        finer = self.group([*keys, column])[order]
        places = np.argsort(finer, kind="stable")
        gaps = np.diff(places)[np.diff(finer[places]) == 0]
        return len(gaps) >= 20 and bool(gaps.mean() > max(1.5, gaps.std() / 0.45))

    def smooths(self, keys: list[Column], column: Column) -> bool:
        """Whether the readings, or the intervals between them, are far steadier once it tells them apart."""
        before, after = self.group(keys), self.group([*keys, column])
        for other, values in self.readings.items():
            if (
                other is not column
                and other not in keys
                and _roughness(values, after) < _SMOOTHER * _roughness(values, before)
            ):
                return True
        return (
            self.seconds is not None
            and _unevenness(self.seconds, after) < 0.2 * _unevenness(self.seconds, before) > 0.1
        )


def _steps(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    order = np.argsort(groups, kind="stable")
    steps = np.diff(values[order])[np.diff(groups[order]) == 0]
    return steps[~np.isnan(steps)]


def _roughness(values: np.ndarray, groups: np.ndarray) -> float:
    steps = _steps(values, groups)
    return float(np.abs(steps).mean()) if len(steps) else np.nan


def _unevenness(seconds: np.ndarray, groups: np.ndarray) -> float:
    steps = _steps(seconds, groups)
    return float(np.abs(steps - np.median(steps)).mean() / steps.mean()) if steps.any() else np.nan


def _series(roles: Roles, body: Body, seconds: np.ndarray | None, numbers: list[Column]) -> _Series:
    rows = (np.arange(len(body.lines)) if seconds is None else np.argsort(seconds, kind="stable"))[:_JUDGED]
    codes = {column: _codes(body.texts[column][rows]) for column in [*roles.keys, *roles.names]}
    readings = {column: body.values[rows, place] for place, column in enumerate(roles.values[:_WIDEST])}
    codes |= {column: _codes(readings[column]) for column in numbers}
    if seconds is None:
        return _Series(None, None, readings, codes, len(rows))
    times = _codes(seconds[rows])
    kept = np.sort(
        np.unique(_joint(times, *codes.values(), *map(_codes, readings.values())), return_index=True)[1]
    )
    readings, codes = ({column: own[kept] for column, own in part.items()} for part in (readings, codes))
    return _Series(times[kept], seconds[rows][kept], readings, codes, len(kept))


def choose_keys(
    roles: Roles, body: Body, seconds: np.ndarray | None, layout: str | None, fixed: bool
) -> None:
    """`fixed`: the user has named the columns of readings, so none of those is a key."""
    wide = layout == "wide" or fixed or len(roles.columns) > _WIDEST
    numbers = [] if wide else [c for c in roles.values if _may_be_ids(c) and c not in roles.names]
    if layout == "wide" or not (roles.keys or roles.names or numbers or layout):
        return
    series, stated = _series(roles, body, seconds, numbers), bool(roles.keys)
    repeating = [c for c in [*roles.names, *numbers] if 1 < _count(series.codes[c]) < series.size]
    repeating.sort(key=lambda c: (-c.says("sensor"), -c.says("quantity"), c.kind != "text"))
    found = _grown(series, list(roles.keys), repeating, roles, layout == "long")
    if stated and found != roles.keys and series.clashes(roles.keys) > _CLASHING:
        raise _ambiguity(
            "a sensor has several readings at one time, which another column tells apart", roles, [found]
        )
    if not stated:
        roles.keys = _checked(series, found, repeating, roles)
    if not roles.keys:
        lone = [c for c in roles.names if c.says("sensor") == NAMED and _count(series.codes[c]) == 1]
        roles.keys = lone[:1]
    if not roles.keys and layout == "long":
        raise InputError("--layout: no column names the sensors. Give it with --sensor-column.")
    _set_aside(series, roles, fixed)


def _may_be_ids(column: Column) -> bool:
    return column.holds_names and len(column.distinct) < len(column.cells) and not column.says("calendar")


def _grown(
    series: _Series, keys: list[Column], candidates: list[Column], roles: Roles, long: bool
) -> list[Column]:
    """Add each column that tells series apart, the best named first; then drop those that the rest make needless."""
    given = len(keys)
    for column in candidates:
        if _count(series.group([*keys, column])) > _count(series.group(keys)) and _separates(
            series, keys, column, roles, long
        ):
            keys.append(column)
    for key in keys[given:][::-1]:
        others = [other for other in keys if other is not key]
        if others and _count(series.group(others)) == _count(series.group(keys)):
            keys.remove(key)
    return keys


def _separates(series: _Series, keys: list[Column], column: Column, roles: Roles, long: bool) -> bool:
    role = max(column.says("sensor"), column.says("quantity"))
    textual, count = column.kind == "text", _count(series.group([*keys, column]))
    narrow = len([other for other in roles.values if other is not column and other not in keys]) == 1
    if not keys and (
        role == NAMED
        or long
        or (textual and (role or (narrow and series.times is not None)) and _interleaved(series, column))
    ):
        return True
    if series.times is not None and (before := series.clashes(keys)) > _CLASHING / 2:
        # Coarse readings also differ between rows of one time, but fill little of the table of times and values.
        filled = series.size / (_count(series.times) * count)
        if series.clashes([*keys, column]) < 0.85 * before and (textual or role or filled > 0.5):
            return True
    if series.takes_turns(keys, column):
        return (
            bool(role) or (narrow and not keys and series.times is not None) or series.smooths(keys, column)
        )
    return (
        (textual or bool(role))
        and count < series.size / 10
        and _interleaved(series, column)
        and series.smooths(keys, column)
    )


def _interleaved(series: _Series, column: Column) -> bool:
    """Whether it changes from row to row, as the names of sensors do and a status or a mode does not."""
    return series.times is None or bool((np.diff(series.codes[column]) != 0).mean() > 0.3)


def _checked(series: _Series, keys: list[Column], candidates: list[Column], roles: Roles) -> list[Column]:
    """Keys that no name vouches for must leave next to no clashes, and have no rival."""
    if not keys or any(key.says("sensor") or key.says("quantity") for key in keys):
        return keys
    if series.clashes(keys) > _CLASHING:
        if not any(series.smooths([], key) for key in keys):
            return []  # a wide log with a coarse clock
        raise _ambiguity("rows share their times, and no column clearly names their sensors", roles, [keys])
    own = series.group(keys)
    for other in candidates if series.clashes([]) > _CLASHING else ():
        alike = _count(own, series.codes[other]) == _count(own) == _count(series.codes[other])
        rival = (
            series.clashes([other]) <= _CLASHING
            and other.kind == keys[0].kind
            and _count(series.codes[other]) <= 2 * _count(own)
        )
        if rival and not alike and other not in keys:
            raise _ambiguity("more than one column may name the sensors", roles, [keys, [other]])
    return keys


def _set_aside(series: _Series, roles: Roles, fixed: bool) -> None:
    """What only describes a long log's sensors, or counts their readings, is no reading."""
    for key in roles.keys:
        roles.left_out.pop(key, None)
    group = series.group(roles.keys)
    for column, values in series.readings.items() if _count(group) > 1 and not fixed else ():
        if column in roles.keys or not column.holds_names:
            continue
        steps = _steps(values, group)
        if not steps.any() and _count(_codes(values)) == _count(group):
            roles.left_out[column] = "another name for the sensor"
        elif len(steps) > 20 and (steps == 1).mean() > 0.8 and (steps >= 1).mean() > 0.98:
            roles.left_out[column] = "a counter"


def _ambiguity(text: str, roles: Roles, readings: list[list[Column]]) -> InputError:
    lines = [f"--sensor-column {shlex.quote(','.join(key.name for key in keys))}" for keys in readings]
    return unsettled(text, roles.columns, [*lines, "--layout wide"])
