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
_JUDGED_STAMPS = 5_000  # spread over the log, which show whether a clock moves
_JUDGED_QUANTITIES = 4  # columns of readings, in which clashes are counted
# A long log was written as its readings came if more than this share of its lines change the sensor.
INTERLEAVED = 0.3
# Once a key tells the series apart, these must shrink to such a share:
_SMOOTHER = 0.5  # the steps between readings
_STEADIER = 0.2  # the unevenness of the times,
_UNEVEN = 0.5  # where it was above this
_FEWER_CLASHES = 0.85  # the clashes
# The values of a key take turns if the gaps between their rows are:
_FEWEST_GAPS = 20  # so many,
_SHORTEST_TURN = 1.5  # longer than this on average,
_MOST_SCATTER = 0.45  # and with a standard deviation below this share of their mean
_FEWEST_ROWS_EACH = 10  # of a series that only the smoothness of its readings shows


def choose_clock(roles: Roles, body: Body) -> None:
    """Give the log its time, if it has none yet, from the columns of stamps that move. The others are left out."""
    stride = len(body.lines) // _JUDGED_STAMPS + 1
    clocks = [column for column in roles.clocks if len(set(body.texts[column][::stride])) > 1]
    if clocks and not roles.time:
        roles.time = [max(clocks, key=_rank_as_clock)]
        del roles.left_out[roles.time[0]]
    for column in roles.clocks:
        if column not in roles.time:
            roles.left_out[column] = "a time" if column in clocks else "a constant"


def _rank_as_clock(column: Column) -> tuple[bool, bool, int]:
    """A key that sorts the best last: one with a time of day, then the best named, then the first."""
    return ":" in column.cells[0], column.says("time") == NAMED, -column.place


def _codes(values: np.ndarray) -> np.ndarray:
    """A number from 0 for each distinct value."""
    return pd.factorize(values, use_na_sentinel=False)[0]


def _joint(*codes: np.ndarray) -> np.ndarray:
    """A number from 0 for each distinct combination of these codes."""
    joint = codes[0]
    for more in codes[1:]:
        joint = _codes(joint * (int(more.max()) + 1) + more)
    return joint


def _count(*codes: np.ndarray) -> int:
    """How many distinct combinations these codes have."""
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
        """Return for each row, the number of the series that these keys put it in."""
        return _joint(np.zeros(self.size, int), *(self.codes[key] for key in keys))

    def count(self, keys: list[Column]) -> int:
        """Return how many series these keys tell apart."""
        return _count(self.group(keys))

    def clashes(self, keys: list[Column]) -> float:
        """Return the share of a column's readings that repeat an earlier one's time and keys, at the most."""
        if self.times is None:
            return 0.0
        joint = _joint(self.times, self.group(keys))
        shares = [0.0]
        readings = [values for column, values in self.readings.items() if column not in self.codes]
        for values in readings[:_JUDGED_QUANTITIES] or [joint]:
            if len(given := joint[~np.isnan(values)]):
                shares.append(1 - len(pd.unique(given)) / len(given))
        return max(shares)

    def takes_turns(self, keys: list[Column], column: Column) -> bool:
        """Return whether, within the series so far, each of its values comes round at nearly even intervals."""
        order = np.argsort(self.group(keys), kind="stable")
        finer = self.group([*keys, column])[order]
        places = np.argsort(finer, kind="stable")
        gaps = np.diff(places)[np.diff(finer[places]) == 0]
        return len(gaps) >= _FEWEST_GAPS and bool(
            gaps.mean() > max(_SHORTEST_TURN, gaps.std() / _MOST_SCATTER)
        )

    def smooths(self, keys: list[Column], column: Column) -> bool:
        """Return whether the readings, or the intervals between them, are far steadier once it tells them apart."""
        before = self.group(keys)
        after = self.group([*keys, column])
        readings = (values for other, values in self.readings.items() if other not in (column, *keys))
        if any(_roughness(values, after) < _SMOOTHER * _roughness(values, before) for values in readings):
            return True
        if self.seconds is None:
            return False
        unevenness = _unevenness(self.seconds, before)
        return unevenness > _UNEVEN and _unevenness(self.seconds, after) < _STEADIER * unevenness

    def is_interleaved(self, column: Column) -> bool:
        """Return whether it changes from row to row, as the names of sensors do and a status or a mode does not."""
        return self.times is None or bool((np.diff(self.codes[column]) != 0).mean() > INTERLEAVED)


def _steps(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The change from each value to the next of its own group."""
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
    in_order = np.arange(len(body.lines)) if seconds is None else np.argsort(seconds, kind="stable")
    rows = in_order[:_JUDGED]
    codes = {column: _codes(body.texts[column][rows]) for column in [*roles.keys, *roles.names]}
    readings = {column: body.values[rows, place] for place, column in enumerate(roles.values[:_WIDEST])}
    codes |= {column: _codes(readings[column]) for column in numbers}
    if seconds is None:
        return _Series(None, None, readings, codes, len(rows))
    times = _codes(seconds[rows])
    whole_rows = _joint(times, *codes.values(), *map(_codes, readings.values()))
    kept = np.sort(np.unique(whole_rows, return_index=True)[1])
    readings = {column: own[kept] for column, own in readings.items()}
    codes = {column: own[kept] for column, own in codes.items()}
    return _Series(times[kept], seconds[rows][kept], readings, codes, len(kept))


def choose_keys(
    roles: Roles, body: Body, seconds: np.ndarray | None, layout: str | None, fixed: bool
) -> None:
    """Set `roles.keys` to the columns that name a long log's sensors, or check those that the user has stated.

    `fixed`: the user has named the columns of readings, so none of those is a key.
    """
    if layout == "wide":
        return
    numbers = [] if fixed else _possible_ids(roles)
    if not (roles.keys or roles.names or numbers or layout):
        return
    series = _series(roles, body, seconds, numbers)
    candidates = _repeating(series, [*roles.names, *numbers])
    found = _grown(series, list(roles.keys), candidates, roles, layout == "long")
    if not roles.keys:
        roles.keys = _checked(series, found, candidates, roles) or _lone_sensor(series, roles)
    elif found != roles.keys and series.clashes(roles.keys) > _CLASHING:
        raise _ambiguity(
            "a sensor has several readings at one time, which another column tells apart", roles, [found]
        )
    if not roles.keys and layout == "long":
        raise InputError("--layout: no column names the sensors. Give it with --sensor-column.")
    for key in roles.keys:
        roles.left_out.pop(key, None)
    if not fixed:
        _set_aside(series, roles)


def _possible_ids(roles: Roles) -> list[Column]:
    """The columns taken for readings so far that may hold the sensors' numbers."""
    if len(roles.columns) > _WIDEST:
        return []
    return [column for column in roles.values if _may_be_ids(column) and column not in roles.names]


def _repeating(series: _Series, columns: list[Column]) -> list[Column]:
    """Those that have several values and repeat some: the best named first, and text before numbers."""
    repeating = [column for column in columns if 1 < _count(series.codes[column]) < series.size]
    return sorted(repeating, key=lambda one: (-one.says("sensor"), -one.says("quantity"), one.kind != "text"))


def _lone_sensor(series: _Series, roles: Roles) -> list[Column]:
    """The first column that is called the sensor's and names only one, if any."""
    named = [column for column in roles.names if column.says("sensor") == NAMED]
    return [column for column in named if _count(series.codes[column]) == 1][:1]


def _may_be_ids(column: Column) -> bool:
    return column.holds_names and len(column.distinct) < len(column.cells) and not column.says("calendar")


def _grown(
    series: _Series, keys: list[Column], candidates: list[Column], roles: Roles, long: bool
) -> list[Column]:
    """Add each column that tells series apart, the best named first; then drop those that the rest make needless."""
    given = len(keys)
    for column in candidates:
        splits_some = series.count([*keys, column]) > series.count(keys)
        if splits_some and _separates(series, keys, column, roles, long):
            keys.append(column)
    for key in keys[given:][::-1]:
        others = [other for other in keys if other is not key]
        if others and series.count(others) == series.count(keys):
            keys.remove(key)
    return keys


def _separates(series: _Series, keys: list[Column], column: Column, roles: Roles, long: bool) -> bool:
    """Whether the column names sensors that the `keys` so far leave mixed. `long`: the user says that some does."""
    said = max(column.says("sensor"), column.says("quantity"))
    is_text = column.kind == "text"
    # As in `time, who, value`: nothing else is there but the time and one column of readings.
    is_third = not keys and series.times is not None and len(set(roles.values) - {column}) == 1
    if not keys and (long or said == NAMED):
        return True
    if not keys and is_text and (said or is_third) and series.is_interleaved(column):
        return True
    is_like_names = is_text or bool(said)
    if _resolves_clashes(series, keys, column, is_like_names):
        return True
    if series.takes_turns(keys, column):
        return bool(said) or is_third or series.smooths(keys, column)
    return is_like_names and _unmixes(series, keys, column)


def _resolves_clashes(series: _Series, keys: list[Column], column: Column, is_like_names: bool) -> bool:
    """Whether many rows share their time and keys, and the column tells some of those apart."""
    before = series.clashes(keys)
    if series.times is None or before <= _CLASHING / 2:
        return False
    if series.clashes([*keys, column]) >= _FEWER_CLASHES * before:
        return False
    # Coarse readings also differ between rows of one time, but fill little of the table of times and values.
    filled = series.size / (_count(series.times) * series.count([*keys, column]))
    return is_like_names or filled > 0.5


def _unmixes(series: _Series, keys: list[Column], column: Column) -> bool:
    """Whether its values come in no fixed turn, but part the rows into long series that are smooth."""
    are_long = series.count([*keys, column]) < series.size / _FEWEST_ROWS_EACH
    return are_long and series.is_interleaved(column) and series.smooths(keys, column)


def _checked(series: _Series, keys: list[Column], candidates: list[Column], roles: Roles) -> list[Column]:
    """The keys, or none. Those that no name vouches for must leave next to no clashes, and have no rival."""
    if not keys or any(key.says("sensor") or key.says("quantity") for key in keys):
        return keys
    if series.clashes(keys) > _CLASHING:
        if not any(series.smooths([], key) for key in keys):
            return []  # a wide log with a coarse clock
        raise _ambiguity("rows share their times, and no column clearly names their sensors", roles, [keys])
    if series.clashes([]) > _CLASHING:
        for other in candidates:
            if _is_rival(series, keys, other):
                raise _ambiguity("more than one column may name the sensors", roles, [keys, [other]])
    return keys


def _is_rival(series: _Series, keys: list[Column], other: Column) -> bool:
    """Whether a like column also parts the rows of one time, into other series and at most twice as many."""
    if other in keys or other.kind != keys[0].kind:
        return False
    own = series.count(keys)
    others = series.count([other])
    gives_the_same = series.count([*keys, other]) == own and others == own
    return not gives_the_same and others <= 2 * own and series.clashes([other]) <= _CLASHING


def _set_aside(series: _Series, roles: Roles) -> None:
    """Leave out the columns that only describe a long log's sensors, or count their readings."""
    group = series.group(roles.keys)
    if _count(group) == 1:
        return
    for column, values in series.readings.items():
        if column in roles.keys or not column.holds_names:
            continue
        steps = _steps(values, group)
        if not steps.any() and _count(_codes(values)) == _count(group):
            roles.left_out[column] = "another name for the sensor"
        elif _are_of_a_counter(steps):
            roles.left_out[column] = "a counter"


def _are_of_a_counter(steps: np.ndarray) -> bool:
    """Whether many steps are mostly 1, and hardly ever less: some packets are lost, and a counter seldom wraps."""
    return len(steps) > 20 and (steps == 1).mean() > 0.8 and (steps >= 1).mean() > 0.98


def _ambiguity(text: str, roles: Roles, readings: list[list[Column]]) -> InputError:
    lines = [f"--sensor-column {shlex.quote(','.join(key.name for key in keys))}" for keys in readings]
    return unsettled(text, roles.columns, [*lines, "--layout wide"])
