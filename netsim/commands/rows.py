"""The groups of keys that the rows of `compare`, `sweep` and `plan` share.

A row is a plain dict, since it is saved as JSON, and a key that does not apply to it is absent. An infinite figure
is saved as None. A key that ends in `_se` is the standard error of the key without that ending, in the same unit.
"""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict, cast

from netsim.engines.answers import Threshold
from netsim.network.ledger import LIFETIME_KEYS
from netsim.world.topology import SensorId

SiteMap = dict[str, Any]  # a list by sensor for each column of the table `maps`; see `weak_spots.site_map`


class Check(TypedDict):
    """How a deployment stands against one requirement."""

    name: str  # its key in [require]
    required: float
    value: float | None  # what was found
    se: float | None
    unit: str  # of those three: "share", "seconds" or "steps"
    margin: float | None  # value / required − 1, or of a share, value − required
    meets: bool
    outcome: str  # "pass", "fail", "too close to call", "not shown" or "unknown"
    # Of `detect_within` only.
    within: NotRequired[float]  # the deadline
    within_unit: NotRequired[str]  # "seconds" or "steps"
    fault: NotRequired[int]  # which of `require.faults` it is for, counted from 1
    kind: NotRequired[str]  # of that fault
    found_unplanted: NotRequired[float | None]  # on a log, the share that would count with nothing planted
    # Of `false_alarm_every` only, where alarms were counted. The times are in `unit`.
    alarms: NotRequired[int]
    quiet_for: NotRequired[float]  # the time in which they were counted
    bound: NotRequired[float]  # the least time between alarms that the count shows, at 95% confidence
    quiet_needed: NotRequired[float | None]  # the time as quiet that would show the requirement, if any would


class CheckedKeys(TypedDict, total=False):
    """The keys of a row whose scenario has a [require]."""

    requirements: list[Check]
    meets: bool  # whether it meets them all


class QuietCount(TypedDict):
    """The false alarms of a trained detector, which are counted and not calibrated."""

    steps: int  # that were watched with nothing planted
    alarms: int
    most_per_step: float  # the 95% upper bound of their rate


class CountedKeys(TypedDict, total=False):
    """The key of a row whose detector is trained."""

    quiet: QuietCount


class FoundKeys(TypedDict, total=False):
    """The keys of a row whose change may be missed, as one that ends or lies on a log can be."""

    followed_for: int  # the steps after the change for which a run went on
    found_share: float  # of the changes, within those steps
    found_share_se: float
    found_unplanted: float | None  # on a log, the share that would count with nothing planted


class TimedKeys(TypedDict, total=False):
    """The delay and the ARL in seconds, for a row whose steps have a length."""

    delay_seconds: float | None
    delay_seconds_se: float | None
    delay_95_seconds: float | None
    arl_seconds: float | None


class BatteryKeys(TypedDict, total=False):
    """What a row's lifetime is of. They are None for a design with no network."""

    hardware: str | None  # the board
    hardware_overrides: list[str] | None  # the board's figures that the scenario replaces
    lifetime_assumes: list[str] | None  # what it leaves out, in words
    first_death_sensor: SensorId | None  # the node whose battery runs out first
    first_death_parts: dict[str, float] | None  # the shares of that battery, by what they are spent on


def counted_keys(threshold: Threshold) -> CountedKeys:
    """Return the key `quiet` if false alarms were counted at this threshold, and otherwise no key."""
    return cast(CountedKeys, threshold.counted())


def battery_keys(network: Mapping[str, Any] | None) -> BatteryKeys:
    """Return what the lifetime is of, from the summary of a network's traffic."""
    return cast(BatteryKeys, {key: network[key] if network else None for key in LIFETIME_KEYS})


def in_seconds(steps: float | None, period: float | None) -> float | None:
    """Return so many steps in seconds, or None if the steps or their length are unknown."""
    if period is None:
        return None
    return steps and steps * period


def timed_keys(row: Mapping[str, Any], period: float) -> TimedKeys:
    """Return the row's delays and its ARL in seconds, given the seconds in a step."""
    return {
        "delay_seconds": in_seconds(row["delay"], period),
        "delay_seconds_se": in_seconds(row["delay_se"], period),
        "delay_95_seconds": in_seconds(row["delay_95"], period),
        "arl_seconds": in_seconds(row["arl"], period),
    }
