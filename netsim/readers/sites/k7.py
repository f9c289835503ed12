"""k7 traces: a line of JSON, then the delivery of each link on each channel, measured again and again."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from statistics import fmean

from netsim.errors import InputError, listing
from netsim.readers.cells import is_missing, simplified
from netsim.readers.sites.rows import sensor_id
from netsim.readers.sites.site import Site, measured_site
from netsim.readers.tables import Table

_COLUMNS = ("datetime", "src", "dst", "channel", "pdr")
_CHANNELS = range(11, 27)
_MOST_ABOVE = 10_000  # characters
_ONE_BURST = 60.0  # seconds within which different receivers report the same burst
_BURSTS = re.compile("interframe_duration|tx_length|transaction_count", re.IGNORECASE)
_HEALTH_REPORTS = re.compile(r"type\W+\w*(_HR|health)", re.IGNORECASE)  # as SmartMesh networks name theirs

# Of one sender on one channel: when, to whom, and the delivery or NaN.
Reports = list[tuple[float, str, float]]


def lines_above_k7(text: str) -> int | None:
    """How many lines stand above a k7 trace's header, one of them its JSON; None if this is no such trace."""
    described = False
    for number, line in enumerate(text[:_MOST_ABOVE].split("\n")):
        if described and ":" not in line and {"channel", "pdr"} <= set(re.findall(r"\w+", line.lower())):
            return number
        described = described or bool(re.match(r"\W*\{.*\}", line))
    return None


def read_k7(table: Table, description: str, least: float) -> Site:
    """A link's delivery on a channel is the mean of its rows. `description` has the trace's JSON.

    In a trace of bursts each node in turn sends on one channel, and all the others listen. Most have no row where
    nothing arrived, so unless this one has such rows, a burst that some receiver reports counts as 0 for those
    that do not. Any other trace has what a working network reported of its own traffic: no row is then no news.
    """
    reports, skipped, by_one_channel = _reports(table, _described_channels(description))
    channels = sorted({channel for _, channel in reports})
    is_of_bursts = by_one_channel and _tells_of_bursts(description, reports)
    lists_zeros = any(delivery == 0 for own in reports.values() for _, _, delivery in own)
    measured: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
    unreported = 0
    for (sender, channel), own in reports.items():
        bursts, by_receiver = _bursts(own), defaultdict(list)
        for _, receiver, delivery in own:
            by_receiver[receiver].append(delivery)
        for receiver, values in by_receiver.items():
            lost = bursts - len(values) if is_of_bursts and not lists_zeros else 0
            known = [value for value in values if not math.isnan(value)]
            if known or is_of_bursts:
                measured[sender, receiver][channel] = sum(known) / max(len(known) + lost, 1)
            unreported += lost
    by_channel = {
        ends: dict.fromkeys(channels, 0.0 if is_of_bursts else fmean(own.values())) | own
        for ends, own in measured.items()
    }
    one_way = {}
    if not is_of_bursts:
        one_way = {(b, a): own for (a, b), own in by_channel.items() if (b, a) not in by_channel}
    by_channel |= one_way
    site = measured_site({ends: fmean(own.values()) for ends, own in by_channel.items()}, least, mirror=False)
    if not is_of_bursts:
        site.notes.append("its rows are a network's own reports and not bursts, so an absent one is no loss")
    if one_way:
        site.notes.append(f"took {len(one_way):,} link(s) reported one way to be the same both ways")
    site.form = f"a k7 trace of {len(channels)} channel(s)"
    site.channels = {ends: by_channel[ends] for ends in site.delivery or {}}
    if unreported:
        site.notes.append(f"counted {unreported:,} burst(s) that a receiver did not report as lost")
    if skipped:
        site.warnings.append(
            f"dropped {len(skipped):,} row(s) without ends or a value (line {listing(skipped, 3)})"
        )
    return site


def _tells_of_bursts(description: str, reports: dict[tuple[str, int], Reports]) -> bool:
    """By its JSON, or if that does not say, unless a sender's several receivers never report together."""
    if _HEALTH_REPORTS.search(description):
        return False
    several = [own for own in reports.values() if len({receiver for _, receiver, _ in own}) > 1]
    is_staggered = bool(several) and all(_bursts(own) == len(own) for own in several)
    return bool(_BURSTS.search(description)) or not is_staggered


def _described_channels(description: str) -> Sequence[int]:
    """Those that the JSON lists, or else all."""
    listed = re.search(r"channels\W+?\[([^]]*)]", description, re.IGNORECASE)
    numbers = set(map(int, re.findall(r"\d+", listed[1]))) if listed else set()
    return sorted(numbers.intersection(_CHANNELS)) or _CHANNELS


def _reports(
    table: Table, described: Sequence[int]
) -> tuple[dict[tuple[str, int], Reports], list[int], bool]:
    """The reports by sender and channel, the lines that were skipped, and whether most rows are of one channel."""
    header = [simplified(name) for name in table.header or []]
    if absent := [name for name in _COLUMNS if name not in header]:
        raise InputError(f"a k7 trace needs the column(s) {listing(absent)}. Name them in its second line.")
    places = [header.index(name) for name in _COLUMNS]
    reports: dict[tuple[str, int], Reports] = defaultdict(list)
    skipped = []
    of_one = of_several = 0  # rows
    for line, row in table.rows():
        when, sender, receiver, channel, value = (row[place] if place < len(row) else "" for place in places)
        if not (sender and receiver) or is_missing(value):
            skipped.append(line)
        if not (sender and receiver):
            continue
        delivery = math.nan if is_missing(value) else table.numbers.parse(value)
        if delivery is None or delivery < 0 or delivery > 1:
            raise InputError(f"line {line}: the pdr '{value}' is no probability. Give a value from 0 to 1.")
        if span := re.fullmatch(r"(\d+)\s*-\s*(\d+)", channel):
            channels = [one for one in _CHANNELS if int(span[1]) <= one <= int(span[2])]
        elif is_missing(channel):
            channels = list(described)
        else:
            channels = [one for one in _CHANNELS if one == table.numbers.parse(channel)]
        if span or is_missing(channel):
            of_several += 1
        else:
            of_one += 1
        if not channels:
            raise InputError(
                f"line {line}: '{channel}' is no channel. Give one from 11 to 26, or none for all."
            )
        try:
            seconds = (datetime.fromisoformat(when).replace(tzinfo=None) - datetime.min).total_seconds()
        except ValueError:
            raise InputError(
                f"line {line}: '{when}' is no ISO time. Write it as 2018-01-11T16:32:22."
            ) from None
        for one in channels:
            reports[sensor_id(sender), one].append((seconds, sensor_id(receiver), delivery))
    return reports, skipped, of_one > of_several


def _bursts(reports: Reports) -> int:
    """A new one shows by a pause, or by a receiver that reports again."""
    count, last = 0, -_ONE_BURST
    heard: set[str] = set()
    for seconds, receiver, _ in sorted(reports):
        if receiver in heard or seconds - last > _ONE_BURST:
            count, heard = count + 1, set()
        heard.add(receiver)
        last = seconds
    return count
