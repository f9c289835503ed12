"""Timestamps in any common spelling."""

import re
from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.readers.logs.log import Times

_ZONE = r"(?:z|utc|gmt)?\s*(?:([-+])(\d\d):?(\d\d)?)?"
_CLOCK = r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?\s*([ap])?\.?m?\.?\s*" + _ZONE
_DATE = r"(?:[a-z]{3,9},?\s+(?=.*[a-z]{3}))?(\w{1,9})\.?[-/. ]+(\w{1,9})\.?,?[-/. ]+(\d{1,4})"
_STAMP = re.compile(rf"(?:(?P<date>{_DATE})(?:$|[\st,_]+))?(?P<clock>{_CLOCK})?")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DAY = 86_400.0


def joined(columns: list[np.ndarray]) -> np.ndarray:
    """One stamp from a date and a time of day, or from year, month, day and so on."""
    texts = columns[0]
    if len(columns) <= 2:
        return texts if len(columns) == 1 else texts + " " + columns[1]
    parts = [pd.Series(column).str.zfill(2).to_numpy(object) for column in columns[1:6]]
    for mark, part in zip("-- ::", [*parts, *["00"] * (5 - len(parts))]):
        texts = texts + mark + part
    return texts


def parse_times(texts: np.ndarray, lines: np.ndarray, order: str | None, description: list[str]) -> Times:
    """Year-first stamps are reported as written, and so are those whose day and month cannot be told
    apart but sort alike either way. Others are reported year first."""
    if order is not None and order not in _ORDERS:
        raise InputError(f"--date-order: '{order}' is not one. Use dmy, mdy or ymd.")
    if re.match(r"\d{4}-\d\d-\d\d", texts[0]):
        stamps = pd.to_datetime(pd.Series(texts, dtype=object), format="ISO8601", utc=True, errors="coerce")
        if not stamps.isna().any():
            return Times(stamps.dt.as_unit("us").astype("int64").to_numpy() / 1e6, texts)
    codes, distinct = pd.factorize(texts)

    def refuse(number: int) -> InputError:
        line = lines[np.argmax(codes == number)]
        return InputError(f"line {line}: '{distinct[number]}' is not a time. Mend it, or use --time none.")

    days, clocks = [], []
    for number, text in enumerate(distinct):
        found = _STAMP.fullmatch(text.strip().lower())
        if found is None or not found[0]:
            raise refuse(number)
        days.append(found.groups()[1:4] if found["date"] else None)
        clocks.append(_seconds(*found.groups()[5:]) if found["clock"] else 0.0)
    of_day = np.array(clocks)[codes]
    if not any(days):  # a clock alone: a long way back is the next day
        return Times(of_day + _DAY * np.cumsum(np.diff(of_day, prepend=0) < -_DAY / 2), texts)
    readings = _readings(days, order, "." in distinct[0][:3], refuse)
    seconds = {name: values[codes] + of_day for name, values in readings.items()}
    name, first = min(seconds.items(), key=lambda entry: np.ptp(entry[1]))
    if all(np.array_equal(first, other) for other in seconds.values()):
        description.append(f"dates {_ORDERS[name]}")
        return Times(first, order=name)
    if len({np.argsort(one, kind="stable").tobytes() for one in seconds.values()}) > 1:
        raise InputError(
            f"dates such as '{texts[0]}' may be day first or month first. Settle it with --date-order."
        )
    description.append("dates left as written, as day and month cannot be told apart (--date-order)")
    return Times(first, texts)


def _seconds(
    hour: str, minute: str, second: str | None, half: str | None, sign: str | None, *zone: str | None
) -> float:
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    offset = (int(zone[0] or 0) * 60 + int(zone[1] or 0)) * (-1 if sign == "-" else 1)
    return (hours * 60 + int(minute) - offset) * 60 + float((second or "0").replace(",", "."))


def _readings(
    days: list[tuple[str, ...] | None], order: str | None, dotted: bool, refuse: Callable[[int], InputError]
) -> dict[str, np.ndarray]:
    """The seconds at each date's start, under every order that fits all the dates."""
    readings, furthest = {}, 0
    for name in [order] if order else ["dmy"] if dotted else ["dmy", "mdy"]:
        known = {day: _midnight(day, name) for day in set(days)}
        values = np.array([known[day] for day in days])
        if np.isnan(values).any():
            furthest = max(furthest, int(np.isnan(values).argmax()))
        else:
            readings[name] = values
    if not readings:
        raise refuse(furthest)
    return readings


def _midnight(parts: tuple[str, ...] | None, order: str) -> float:
    if parts is None:
        return np.nan
    if parts[0].isdigit() and len(parts[0]) == 4:
        order = "ymd"
    elif not parts[0].isdigit() or (not parts[1].isdigit() and order == "mdy"):
        order = "dmy" if parts[0].isdigit() else "mdy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        found = date(
            int(year) + century, int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1, int(day)
        )
    except ValueError:
        return np.nan
    return (found - date(1970, 1, 1)).days * _DAY
