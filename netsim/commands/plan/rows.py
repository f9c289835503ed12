"""The keys of a plan's rows."""

from typing import Any, TypedDict

from netsim.commands.rows import BatteryKeys, CheckedKeys, CountedKeys, SiteMap
from netsim.commands.weak_spots import PlacementRow

Settings = dict[str, Any]  # the scenario keys that make a design, such as {"detector.budget": 3}
# The keys of a `Row` that only the plan itself needs. Its result leaves them out.
INTERNAL = ("map", "coverage", "problems", "drain", "lead_needed", "is_dear", "shortest_period")


class Problem(TypedDict):
    """A warning about a design, without its advice."""

    text: str
    mend: Settings  # the keys that would follow that advice, if there was any


class Row(CheckedKeys, CountedKeys, BatteryKeys, total=False):
    """One design that was tried. Of one that cannot run, little more than `settings` and `skipped` is known.

    Where several changes must be detected, the slowest is the one that takes the most of its own deadline.
    """

    settings: Settings
    skipped: str | None  # why it cannot run
    confirmed: bool  # whether it was measured finely and on fresh random streams, and not only screened
    budget: int  # the sensors read per step
    period: float | None  # seconds in a step
    threshold: float
    blind: float  # the share of the placements that no unit can see, for the change of which it sees least
    detected_share: float | None  # of the changes, by the deadline; the least if there are several faults
    detected_share_se: float | None
    deadline: float | None  # of the slowest change, in seconds, or with no period in steps
    delay_at_confidence: float | None  # the steps within which that change is detected as often as required
    delay_at_confidence_seconds: float | None
    arl: float | None  # the mean steps to a false alarm
    arl_se: float | None
    false_alarm_seconds: float | None  # the ARL in seconds
    # These are None with no network.
    lifetime_seconds: float | None  # until the first battery runs out; also None if none ever does
    lifetime_seconds_se: float | None
    delivery_rate: float | None  # the share of the readings asked for that arrive
    late_share: float | None  # the share that miss the end of their step
    # The shares of the first battery to die that a step's traffic takes, and that a second's rest takes.
    drain: list[float] | None
    # For the search.
    lead_needed: float  # by which a screened share should pass the confidence, to be worth confirming
    is_dear: bool  # whether its runs take so long that screening gives it no second look
    shortest_period: float  # seconds, below which most steps would lose readings for want of time
    map: SiteMap | None
    # Of a confirmed design only.
    problems: list[Problem]
    coverage: list[PlacementRow]
    notes: list[str]  # how the scenario's files were read


class Tried(TypedDict):
    """A change to the site or the radio that was tried on the chosen design, and how the design then did."""

    settings: Settings  # only those that were changed
    confirmed: bool
    detected_share: float | None
    lifetime_seconds: float | None
    fails: list[str]  # the names of the requirements that it does not meet


class Attainable(TypedDict, total=False):
    """The best of each requirement while the others hold, or None if nothing is. Times are as `Row.deadline`."""

    false_alarm_every: float | None
    detected_share: float | None  # by the deadline that is required
    detect_within: float | None  # the deadline that the required share could meet
    lifetime: float | None  # seconds
