"""k7 traces: a line of JSON, then the delivery of each link on each channel, measured again and again."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import fmean
from typing import NamedTuple

from netsim.errors import InputError, listing
from netsim.readers.cells import Numbers, is_missing, simplified
from netsim.readers.sites.rows import sensor_id
from netsim.readers.sites.site import Site, measured_site
from netsim.readers.tables import Table

_COLUMNS = ("datetime", "src", "dst", "channel", "pdr")
_CHANNELS = range(11, 27)  # of IEEE 802.15.4 at 2.4 GHz
_SPAN = re.compile(r"(\d+)\s*-\s*(\d+)")
_MOST_ABOVE = 10_000  # characters
_ONE_BURST = 60.0  # seconds within which different receivers report the same burst
_BURSTS = re.compile("interframe_duration|tx_length|transaction_count", re.IGNORECASE)
_HEALTH_REPORTS = re.compile(r"type\W+\w*(_HR|health)", re.IGNORECASE)  # as SmartMesh networks name theirs

ByChannel = dict[tuple[str, str], dict[int, float]]  # the delivery, by sender and receiver, and by channel


class _Report(NamedTuple):
    seconds: float
    receiver: str
    delivery: float  # NaN if the row has none


@dataclass
class _Trace:
    """The rows of a trace."""

    reports: dict[tuple[str, int], list[_Report]]  # by sender and channel
    skipped: list[int]  # the lines without ends or a value
    is_by_channel: bool  # whether most rows are of one channel each


def lines_above_k7(text: str) -> int | None:
    """Return how many lines stand above a k7 trace's header, one of them its JSON; None if this is no such trace."""
    described = False
    for number, line in enumerate(text[:_MOST_ABOVE].split("\n")):
        if described and ":" not in line and {"channel", "pdr"} <= set(re.findall(r"\w+", line.lower())):
            return number
        described = described or bool(re.match(r"\W*\{.*\}", line))
    return None


def read_k7(table: Table, description: str, least: float) -> Site:
    """Return the site of a trace whose JSON is in `description`.

    A link's delivery on a channel is the mean of its rows.
    In a trace of bursts each node in turn sends on one channel, and all the others listen. Most have no row where
    nothing arrived, so unless this one has such rows, a burst that some receiver reports counts as 0 for those
    that do not. Any other trace has what a working network reported of its own traffic: no row is then no news.
    """
    trace = _read_trace(table, _described_channels(description))
    channels = sorted({channel for _, channel in trace.reports})
    if trace.is_by_channel and _tells_of_bursts(description, trace):
        by_channel, notes = _from_bursts(trace, channels)
    else:
        by_channel, notes = _from_own_traffic(trace, channels)
    site = measured_site({ends: fmean(own.values()) for ends, own in by_channel.items()}, least, mirror=False)
    site.form = f"a k7 trace of {len(channels)} channel(s)"
    site.channels = {ends: by_channel[ends] for ends in site.delivery or {}}
    site.notes += notes
    if trace.skipped:
        site.warnings.append(
            f"dropped {len(trace.skipped):,} row(s) without ends or a value (line {listing(trace.skipped, 3)})"
        )
    return site


def _from_bursts(trace: _Trace, channels: list[int]) -> tuple[ByChannel, list[str]]:
    """The deliveries in a trace of bursts, and notes. A channel on which a link has no row delivers nothing."""
    lists_zeros = any(report.delivery == 0 for reports in trace.reports.values() for report in reports)
    by_channel: ByChannel = defaultdict(lambda: dict.fromkeys(channels, 0.0))
    unreported = 0
    for (sender, channel), reports in trace.reports.items():
        bursts = _count_bursts(reports)
        for receiver, values in _by_receiver(reports).items():
            lost = 0 if lists_zeros else bursts - len(values)
            known = _known(values)
            by_channel[sender, receiver][channel] = sum(known) / max(len(known) + lost, 1)
            unreported += lost
    if not unreported:
        return by_channel, []
    return by_channel, [f"counted {unreported:,} burst(s) that a receiver did not report as lost"]


def _from_own_traffic(trace: _Trace, channels: list[int]) -> tuple[ByChannel, list[str]]:
    """The deliveries that a network reported, and notes. A channel on which a link has no row has the link's mean."""
    measured: ByChannel = defaultdict(dict)
    for (sender, channel), reports in trace.reports.items():
        for receiver, values in _by_receiver(reports).items():
            if known := _known(values):
                measured[sender, receiver][channel] = sum(known) / len(known)
    by_channel = {ends: dict.fromkeys(channels, fmean(own.values())) | own for ends, own in measured.items()}
    way_back = {(b, a): own for (a, b), own in by_channel.items() if (b, a) not in by_channel}
    notes = ["its rows are a network's own reports and not bursts, so an absent one is no loss"]
    if way_back:
        notes.append(f"took {len(way_back):,} link(s) reported one way to be the same both ways")
    return by_channel | way_back, notes


def _by_receiver(reports: list[_Report]) -> dict[str, list[float]]:
    deliveries = defaultdict(list)
    for report in reports:
        deliveries[report.receiver].append(report.delivery)
    return deliveries


def _known(values: list[float]) -> list[float]:
    return [value for value in values if not math.isnan(value)]


def _tells_of_bursts(description: str, trace: _Trace) -> bool:
    """Whether it is a trace of bursts. If its JSON does not say, it is, unless receivers never report together."""
    if _HEALTH_REPORTS.search(description):
        return False
    if _BURSTS.search(description):
        return True
    to_several = [reports for reports in trace.reports.values() if len(_by_receiver(reports)) > 1]
    return not to_several or any(_count_bursts(reports) < len(reports) for reports in to_several)


def _described_channels(description: str) -> Sequence[int]:
    """The channels that the JSON lists, or else all."""
    listed = re.search(r"channels\W+?\[([^]]*)]", description, re.IGNORECASE)
    numbers = set(map(int, re.findall(r"\d+", listed[1]))) if listed else set()
    return sorted(numbers.intersection(_CHANNELS)) or _CHANNELS


def _read_trace(table: Table, described: Sequence[int]) -> _Trace:
    """The table's rows as reports. One that names no channel counts for all those `described`."""
    places = _places_of_columns(table)
    reports = defaultdict(list)
    skipped = []
    rows_of_one_channel = 0
    rows_of_several = 0
    for line, row in table.rows():
        when, sender, receiver, channel, value = (row[place] if place < len(row) else "" for place in places)
        if not (sender and receiver):
            skipped.append(line)
            continue
        if is_missing(value):
            skipped.append(line)  # but its receiver was listening, so it is kept as a report
        delivery = _delivery(line, value, table.numbers)
        if is_missing(channel) or _SPAN.fullmatch(channel):
            rows_of_several += 1
        else:
            rows_of_one_channel += 1
        channels = described if is_missing(channel) else _channels(line, channel, table.numbers)
        report = _Report(_seconds(line, when), sensor_id(receiver), delivery)
        for one in channels:
            reports[sensor_id(sender), one].append(report)
    return _Trace(reports, skipped, is_by_channel=rows_of_one_channel > rows_of_several)


def _places_of_columns(table: Table) -> list[int]:
    header = [simplified(name) for name in table.header or []]
    if absent := [name for name in _COLUMNS if name not in header]:
        raise InputError(f"a k7 trace needs the column(s) {listing(absent)}. Name them in its second line.")
    return [header.index(name) for name in _COLUMNS]


def _delivery(line: int, cell: str, numbers: Numbers) -> float:
    if is_missing(cell):
        return math.nan
    delivery = numbers.parse(cell)
    if delivery is None or not 0 <= delivery <= 1:
        raise InputError(f"line {line}: the pdr '{cell}' is no probability. Give a value from 0 to 1.")
    return delivery


def _channels(line: int, cell: str, numbers: Numbers) -> list[int]:
    """The one channel in the cell, or those of a span such as 11-26."""
    if span := _SPAN.fullmatch(cell):
        channels = [one for one in _CHANNELS if int(span[1]) <= one <= int(span[2])]
    else:
        number = numbers.parse(cell)
        channels = [one for one in _CHANNELS if one == number]
    if not channels:
        raise InputError(f"line {line}: '{cell}' is no channel. Give one from 11 to 26, or none for all.")
    return channels


def _seconds(line: int, cell: str) -> float:
    try:
        return (datetime.fromisoformat(cell).replace(tzinfo=None) - datetime.min).total_seconds()
    except ValueError:
        raise InputError(f"line {line}: '{cell}' is no ISO time. Write it as 2018-01-11T16:32:22.") from None


def _count_bursts(reports: list[_Report]) -> int:
    """How many bursts these reports are of. A new one shows by a pause, or by a receiver that reports again."""
    count = 0
    last = -_ONE_BURST
    heard: set[str] = set()
    for seconds, receiver, _ in sorted(reports):
        if receiver in heard or seconds - last > _ONE_BURST:
            count += 1
            heard = set()
        heard.add(receiver)
        last = seconds
    return count
