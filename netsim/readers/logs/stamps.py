"""One timestamp in any common spelling, as seconds since 1970. A stamp that names no zone counts as UTC."""

import math
import re
from collections import Counter, defaultdict
from datetime import UTC, datetime
from functools import cache, lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from netsim.readers.cells import Numbers

HOUR = 3_600.0
DAY = 86_400.0
_LATEST = 1e10  # seconds since 1970, in the year 2286. A larger number is in another unit.
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_STAMP = re.compile(
    r"""(?:(?:[a-z]{3,9},?\s+(?=.*[a-z]{3}))?  # the day of the week
           (?P<first>\w{1,9})\.?[-/. ]+(?P<middle>\w{1,9})\.?,?[-/. ]+(?P<last>\d{1,4})(?:$|[\st,_]+))?
        (?:(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?
           \s*(?:(?P<half>[ap])\.?m?\.?(?![a-z]))?
           \s*(?:z|utc|gmt)?\s*(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?
           [\s(\[]*(?P<zone>[a-z]{2,5}|[a-z]+/[\w/+-]+)?[)\]]?)?""",
    re.VERBOSE,
)
_YEAR_LAST = re.compile(r"(.*\d) +(\d\d?:\d\d.*) (\d{4})")  # as `date` prints it
# 20240301234500, which passes for a number. No Unix time of this century has twelve or fourteen digits.
DIGITS_ONLY = re.compile(r"((?:19|20)\d\d(?:0\d|1[0-2])[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)")
Date = tuple[str, str, str]  # its parts, in the order written


class Stamp(NamedTuple):
    """A stamp in parts, before the order of its date's day, month and year is known."""

    date: Date | None
    of_day: float  # seconds from the date's midnight in UTC
    is_zoned: bool  # whether it names a zone other than UTC


@cache
def _zones() -> list[ZoneInfo]:
    return [ZoneInfo(name) for name in sorted(available_timezones())]


@cache
def _offsets() -> dict[str, float]:
    """Seconds east of UTC for each zone's abbreviation. One that is shared, as CST is, has its commonest meaning."""
    uses: dict[str, Counter[float]] = defaultdict(Counter)
    for zone in _zones():
        for month in (1, 7):
            moment = datetime(2024, month, 15, tzinfo=zone)
            offset = moment.replace(tzinfo=UTC).timestamp() - moment.timestamp()
            uses[str(moment.tzname()).lower()][offset] += 1
    return {name: offsets.most_common(1)[0][0] for name, offsets in uses.items()}


def comes_twice(seconds: float) -> bool:
    """Return whether some zone's clocks show this time twice, as its summer time ends."""
    return 0 < seconds < _LATEST and _hour_comes_twice(seconds // HOUR)


@lru_cache(maxsize=64)
def _hour_comes_twice(hour: float) -> bool:
    shown = datetime.fromtimestamp(hour * HOUR, UTC)
    first, second = (
        [shown.replace(tzinfo=zone, fold=fold).timestamp() for zone in _zones()] for fold in (0, 1)
    )
    return any(earlier < later for earlier, later in zip(first, second))


def stamp_of(text: str) -> Stamp | None:
    """Return the parts of a date, a time of day, or both; None for anything else.

    An unknown zone is left as local time.
    """
    text = text.strip().lower()
    if year_last := _YEAR_LAST.fullmatch(text):
        text = year_last.expand(r"\1 \3 \2")
    found = _STAMP.fullmatch(text)
    if found is None or not (found["last"] or found["minute"]):
        return None
    hour = int(found["hour"] or 0)
    if found["half"]:
        hour %= 12
    if found["half"] == "p":
        hour += 12
    offset = _offset(found)
    of_day = hour * HOUR + int(found["minute"] or 0) * 60 + float((found["second"] or "0").replace(",", "."))
    date = (found["first"], found["middle"], found["last"]) if found["last"] else None
    return Stamp(date, of_day - offset, bool(offset or found["zone"]))


def _offset(stamp: re.Match[str]) -> float:
    """The seconds east of UTC that a stamp gives, by a number or by its zone's abbreviation."""
    if stamp["sign"]:
        size = int(stamp["hours"]) * HOUR + int(stamp["minutes"] or 0) * 60
        return -size if stamp["sign"] == "-" else size
    return _offsets().get(stamp["zone"], 0.0) if stamp["zone"] else 0.0


def order_in(date: Date, usual: str) -> str:
    """Return the order of the date's parts: the `usual`, unless a four-digit year or a month's name shows another."""
    if not date[0].isdigit():
        return "mdy"
    if len(date[0]) == 4:
        return "ymd"
    return "dmy" if usual == "mdy" and not date[1].isdigit() else usual


@lru_cache(maxsize=4_096)
def midnight(date: Date | None, usual: str) -> float:
    """Return the seconds at the date's start in the `usual` order, or NaN if there is no such day."""
    if date is None:
        return math.nan
    part = dict(zip(order_in(date, usual), date))
    year = "%Y" if len(part["y"]) > 2 else "%y"
    month = "%m" if part["m"].isdigit() else "%b"
    try:
        return datetime.strptime(
            f"{part['y']} {part['m'][:3]} {part['d']} Z", f"{year} {month} %d %z"
        ).timestamp()
    except ValueError:
        return math.nan


def seconds_by_order(text: str, decimal: str, order: str | None) -> dict[str, float]:
    """Return the stamp's seconds in that `order`, or in each that fits it if none is given.

    A number stands as it is.
    """
    orders = [order] if order else list(ORDERS)
    if digits := DIGITS_ONLY.fullmatch(text):
        text = digits.expand(r"\1T\2")
    if (number := Numbers(decimal).parse(text)) is not None:
        return dict.fromkeys(orders, number) if math.isfinite(number) else {}
    try:
        moment = datetime.fromisoformat(text)
        return dict.fromkeys(orders, moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
    except ValueError:
        stamp = stamp_of(text)
    if stamp is None:
        return {}
    starts = {one: midnight(stamp.date, one) if stamp.date else 0.0 for one in orders}
    return {one: start + stamp.of_day for one, start in starts.items() if not math.isnan(start)}


def seconds_of(text: str | None, decimal: str, order: str | None) -> float | None:
    """Return the stamp's seconds in that `order`, or in the first that fits it. None if it cannot be read."""
    if text is None:
        return None
    return next(iter(seconds_by_order(text, decimal, order).values()), None)
