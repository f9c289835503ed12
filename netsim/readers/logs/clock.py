"""A log's column of times, read in the order of day, month and year that leaves its rows in order and even."""

import re

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.readers.cells import Numbers, is_number
from netsim.readers.logs.log import Times
from netsim.readers.logs.stamps import DAY, DIGITS_ONLY, ORDERS, Date, midnight, order_in, stamp_of

_FEWEST_ROWS = 20  # whose order in the file is evidence


def joined(columns: list[np.ndarray]) -> np.ndarray:
    """One stamp from a date and a time of day, or from year, month, day and so on."""
    texts = columns[0]
    if len(columns) <= 2:
        return texts if len(columns) == 1 else texts + " " + columns[1]
    parts = [pd.Series(column).str.zfill(2).to_numpy(object) for column in columns[1:6]]
    for mark, part in zip("-- ::", [*parts, *["00"] * (5 - len(parts))]):
        texts = texts + mark + part
    return texts


def parse_times(texts: np.ndarray, lines: np.ndarray, numbers: Numbers, order: str | None) -> Times:
    """`lines` are the rows' numbers in the file, and `order` is that of the dates, if the user has stated it."""
    if order is not None and order not in ORDERS:
        raise InputError(f"--date-order: '{order}' is not one. Use dmy, mdy or ymd.")
    if DIGITS_ONLY.fullmatch(texts[0]) or re.match(r"\d{4}-\d\d-\d\d|\d{8}T", texts[0]):
        iso = pd.Series(texts, dtype=object)
        if texts[0].isdecimal():
            iso = iso.str[:8] + "T" + iso.str[8:]
        moments = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
        if not moments.isna().any():
            return Times(moments.dt.as_unit("us").astype("int64").to_numpy() / 1e6, texts)
    if is_number(texts[0]):
        seconds = np.array(pd.to_numeric(texts, errors="coerce"), dtype=float)
        odd = ~np.isfinite(seconds)
        seconds[odd] = np.array([numbers.parse(text) for text in texts[odd]], dtype=float)
        _require_all(np.isfinite(seconds), texts, lines)
        return Times(seconds, dated=False)
    codes, distinct = pd.factorize(texts)
    found = [stamp_of(text) for text in distinct]
    _require_all(np.array([stamp is not None for stamp in found])[codes], texts, lines)
    dates, clocks, zoned = zip(*filter(None, found))
    of_day = np.array(clocks)[codes]
    if not any(dates):  # a clock alone: a long way back is the next day
        return Times(of_day + DAY * np.cumsum(np.diff(of_day, prepend=0) < -DAY / 2), texts)
    readings = {
        one: np.array([midnight(date, one) for date in dates])[codes] + of_day
        for one in ([order] if order else _orders_of(set(filter(None, dates))))
    }
    _require_all(max((~np.isnan(own) for own in readings.values()), key=np.sum), texts, lines)
    times = _best({one: own for one, own in readings.items() if not np.isnan(own).any()}, texts)
    if any(zoned):
        times.written = texts
    return times


def _require_all(is_time: np.ndarray, texts: np.ndarray, lines: np.ndarray) -> None:
    if not is_time.all():
        row = is_time.argmin()
        raise InputError(f"line {lines[row]}: '{texts[row]}' is not a time. Mend it, or use --time none.")


def _orders_of(dates: set[Date]) -> list[str]:
    return [order for order in ORDERS if any(order_in(date, order) == order for date in dates)]


def _breaks(seconds: np.ndarray) -> int:
    """How often the rows go against the file's direction, and how many gaps between their times are unusual.

    In a shuffled file the first count is chance, so it stops at a quarter of the rows.
    """
    steps = np.diff(seconds)
    against = min((steps < 0).sum(), (steps > 0).sum(), np.count_nonzero(steps) // 4)
    gaps = np.diff(np.unique(seconds))
    return int(against + (len(gaps) and (gaps > 1.5 * np.median(gaps)).sum()))


def _best(readings: dict[str, np.ndarray], texts: np.ndarray) -> Times:
    """The reading with the fewest breaks. Unless the dates allow no other, its stamps are reported as written."""
    breaks = {order: _breaks(own) if len(own) >= _FEWEST_ROWS else 0 for order, own in readings.items()}
    best = [order for order in readings if breaks[order] == min(breaks.values())]
    if best == ["dmy", "mdy"] and "." in texts[0][:3]:  # points go with the day first
        best = ["dmy"]
    order = min(best, key=lambda one: np.ptp(readings[one]))
    seconds = readings[order]
    if len({np.argsort(readings[one], kind="stable").tobytes() for one in best}) > 1:
        ways = " or ".join(ORDERS[one] for one in best)
        raise InputError(f"dates such as '{texts[0]}' may be {ways}. Settle it with --date-order.")
    if len(best) > 1 and np.ptp([np.ptp(readings[one]) for one in best]) < DAY:
        return Times(
            seconds, texts, told="dates left as written, as their order cannot be told (--date-order)"
        )
    is_open = {"dmy", "mdy"} <= readings.keys() and "." not in texts[0][:3]
    if is_open or len(best) > 1:
        return Times(seconds, texts, order=order, told=f"dates taken as {ORDERS[order]} (--date-order)")
    return Times(seconds, order=order, told=f"dates {ORDERS[order]}")
