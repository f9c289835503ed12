"""A log's column of times, read in the order of day, month and year that leaves its rows in order and even."""

import re
from itertools import zip_longest

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.readers.cells import Numbers, is_number
from netsim.readers.logs.gaps import LONG_GAP
from netsim.readers.logs.log import Times
from netsim.readers.logs.stamps import DAY, DIGITS_ONLY, ORDERS, Date, midnight, order_in, stamp_of

_FEWEST_ROWS = 20  # whose order in the file is evidence


def joined(columns: list[np.ndarray]) -> np.ndarray:
    """Return one stamp for each row, from a date and a time of day, or from year, month, day and so on."""
    texts = columns[0]
    if len(columns) == 1:
        return texts
    if len(columns) == 2:
        return texts + " " + columns[1]
    parts = [pd.Series(column).str.zfill(2).to_numpy(object) for column in columns[1:6]]
    for mark, part in zip_longest("-- ::", parts, fillvalue="00"):
        texts = texts + mark + part
    return texts


def parse_times(texts: np.ndarray, lines: np.ndarray, numbers: Numbers, order: str | None) -> Times:
    """Return the times of these stamps.

    `lines` are their numbers in the file, and `order` is the dates' if it is stated.
    """
    if order is not None and order not in ORDERS:
        raise InputError(f"--date-order: '{order}' is not one. Use dmy, mdy or ymd.")
    if times := _iso_times(texts):
        return times
    if is_number(texts[0]):
        return _plain_numbers(texts, lines, numbers)
    return _spelt_times(texts, lines, order)


def _iso_times(texts: np.ndarray) -> Times | None:
    """The times if all follow ISO 8601, which pandas reads quickly, and otherwise None."""
    if not (DIGITS_ONLY.fullmatch(texts[0]) or re.match(r"\d{4}-\d\d-\d\d|\d{8}T", texts[0])):
        return None
    iso = pd.Series(texts, dtype=object)
    if texts[0].isdecimal():
        iso = iso.str[:8] + "T" + iso.str[8:]
    moments = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
    if moments.isna().any():
        return None
    return Times(moments.dt.as_unit("us").astype("int64").to_numpy() / 1e6, texts)


def _plain_numbers(texts: np.ndarray, lines: np.ndarray, numbers: Numbers) -> Times:
    seconds = np.array(pd.to_numeric(texts, errors="coerce"), dtype=float)
    odd = ~np.isfinite(seconds)
    seconds[odd] = np.array([numbers.parse(text) for text in texts[odd]], dtype=float)
    _require_all(np.isfinite(seconds), texts, lines)
    return Times(seconds, dated=False)


def _spelt_times(texts: np.ndarray, lines: np.ndarray, stated: str | None) -> Times:
    """The times of stamps in any other spelling, with their dates in the `stated` order or in the best."""
    codes, distinct = pd.factorize(texts)
    found = [stamp_of(text) for text in distinct]
    _require_all(np.array([stamp is not None for stamp in found])[codes], texts, lines)
    dates, clocks, zoned = zip(*filter(None, found))
    of_day = np.array(clocks)[codes]
    if not any(dates):  # a clock alone: a long way back is the next day
        return Times(of_day + DAY * np.cumsum(np.diff(of_day, prepend=0) < -DAY / 2), texts)
    orders = [stated] if stated else _orders_of(set(filter(None, dates)))
    by_order = {
        order: np.array([midnight(date, order) for date in dates])[codes] + of_day for order in orders
    }
    _require_all(max((~np.isnan(seconds) for seconds in by_order.values()), key=np.sum), texts, lines)
    possible = {order: seconds for order, seconds in by_order.items() if not np.isnan(seconds).any()}
    times = _best(possible, texts)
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
    long_gaps = (gaps > LONG_GAP * np.median(gaps)).sum() if len(gaps) else 0
    return int(against + long_gaps)


def _best(by_order: dict[str, np.ndarray], texts: np.ndarray) -> Times:
    """The times in the order with the fewest breaks. If the dates allow another, they are reported as written."""
    has_points = "." in texts[0][:3]  # which go with the day first
    best = _least_broken(by_order)
    if best == ["dmy", "mdy"] and has_points:
        best = ["dmy"]
    if len({np.argsort(by_order[one], kind="stable").tobytes() for one in best}) > 1:
        ways = " or ".join(ORDERS[one] for one in best)
        raise InputError(f"dates such as '{texts[0]}' may be {ways}. Settle it with --date-order.")
    spans = {one: np.ptp(by_order[one]) for one in best}
    order = min(best, key=spans.__getitem__)
    seconds = by_order[order]
    if len(best) > 1 and max(spans.values()) - spans[order] < DAY:
        return Times(
            seconds, texts, told="dates left as written, as their order cannot be told (--date-order)"
        )
    is_open = {"dmy", "mdy"} <= by_order.keys() and not has_points
    if is_open or len(best) > 1:
        return Times(seconds, texts, order=order, told=f"dates taken as {ORDERS[order]} (--date-order)")
    return Times(seconds, order=order, told=f"dates {ORDERS[order]}")


def _least_broken(by_order: dict[str, np.ndarray]) -> list[str]:
    """The orders with the fewest breaks. Too few rows favour none."""
    breaks = {order: _breaks(own) if len(own) >= _FEWEST_ROWS else 0 for order, own in by_order.items()}
    return [order for order in by_order if breaks[order] == min(breaks.values())]
