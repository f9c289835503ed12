"""k7 traces: a line of JSON, then the delivery of each link on each channel, measured again and again."""

import math
import re
from collections import defaultdict
from datetime import datetime

from netsim.errors import InputError, listing
from netsim.readers.cells import is_missing, simplified
from netsim.readers.sites.rows import sensor_id
from netsim.readers.sites.site import Site, measured_site
from netsim.readers.tables import Table

_COLUMNS = ("datetime", "src", "dst", "channel", "pdr")
_CHANNELS = range(11, 27)
_MOST_ABOVE = 10_000  # characters
_ONE_BURST = 60.0  # seconds within which different receivers report the same burst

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


def read_k7(table: Table, least: float) -> Site:
    """A link's delivery on a channel is its mean over the sender's bursts.

    Most traces have no row where nothing arrived. Unless this one has such rows, a burst that some
    receiver reports counts as 0 for those that do not.
    """
    reports, skipped = _reports(table)
    channels = sorted({channel for _, channel in reports})
    complete = any(delivery == 0 for own in reports.values() for _, _, delivery in own)
    by_channel: dict[tuple[str, str], dict[int, float]] = defaultdict(lambda: dict.fromkeys(channels, 0.0))
    unreported = 0
    for (sender, channel), own in reports.items():
        bursts, by_receiver = _bursts(own), defaultdict(list)
        for _, receiver, delivery in own:
            by_receiver[receiver].append(delivery)
        for receiver, values in by_receiver.items():
            lost = 0 if complete else bursts - len(values)
            known = [value for value in values if not math.isnan(value)]
            by_channel[sender, receiver][channel] = sum(known) / max(len(known) + lost, 1)
            unreported += lost
    means = {ends: sum(own.values()) / len(channels) for ends, own in by_channel.items()}
    site = measured_site(means, least, mirror=False)
    site.form = f"a k7 trace of {len(channels)} channel(s)"
    site.channels = {ends: by_channel[ends] for ends in site.delivery or {}}
    if unreported:
        site.notes.append(f"counted {unreported:,} burst(s) that a receiver did not report as lost")
    if skipped:
        site.warnings.append(
            f"dropped {len(skipped):,} row(s) without ends or a value (line {listing(skipped, 3)})"
        )
    return site


def _reports(table: Table) -> tuple[dict[tuple[str, int], Reports], list[int]]:
    header = [simplified(name) for name in table.header or []]
    if absent := [name for name in _COLUMNS if name not in header]:
        raise InputError(f"a k7 trace needs the column(s) {listing(absent)}. Name them in its second line.")
    places = [header.index(name) for name in _COLUMNS]
    reports: dict[tuple[str, int], Reports] = defaultdict(list)
    skipped = []
    for line, row in table.rows():
        when, sender, receiver, channel, value = (row[place] if place < len(row) else "" for place in places)
        if not (sender and receiver) or is_missing(value):
            skipped.append(line)
        if not (sender and receiver):
            continue
        delivery = math.nan if is_missing(value) else table.numbers.parse(value)
        if delivery is None or delivery < 0 or delivery > 1:
            raise InputError(f"line {line}: the pdr '{value}' is no probability. Give a value from 0 to 1.")
        number = table.numbers.parse(channel)
        channels = [one for one in _CHANNELS if not channel or one == number]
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
    return reports, skipped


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
