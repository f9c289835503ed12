"""The keys of a comparison's rows."""

from typing import Any, TypedDict

from netsim.commands.rows import BatteryKeys, CheckedKeys, CountedKeys, FoundKeys, SiteMap, TimedKeys


class Names(TypedDict):
    """What a row was asked for by. One that is left to its default may be None."""

    units: str  # the family
    policy: str
    budget: int | None  # the sensors read per step
    mixing: str | None  # "step" or "evidence"
    reporting: str | None  # "poll", "push" or "alarm"


class Skipped(Names):
    """A combination that cannot run."""

    reason: str


class Traffic(TypedDict, total=False):
    """How the replies fare, over a network."""

    delivery_rate: float | None  # the share of the readings asked for that arrive
    complete_rate: float | None  # the share of the steps in which all of them do
    latency_mean: float | None  # seconds from a step's start to a reply


class Isolation(TypedDict, total=False):
    """Whom the alarms blame."""

    misidentified: float | None  # the share of the alarms that blame a sensor which did not change
    misidentified_se: float | None
    identified: float | None  # the share that name the very sensor at fault
    identified_se: float | None


class Row(CountedKeys, FoundKeys, Isolation, CheckedKeys, TimedKeys, Traffic, BatteryKeys, total=False):
    """One row of a comparison."""

    # Its `Names`, as they turned out.
    units: str
    policy: str
    budget: int
    mixing: str
    reporting: str | None
    threshold: float
    arl: float | None  # the mean steps to a false alarm
    arl_se: float | None
    delay: float | None  # the mean steps from the change to its alarm; None if some changes are missed
    delay_se: float | None
    delay_95: float | None  # the steps within which 95% of the alarms come
    delay_worst: float | None  # the mean steps at the slowest placement
    blind: float | None  # the share of the placements that no unit can see
    delay_when_seen: float | None  # the mean steps at the other placements
    located: float | None  # the share of the alarms that name an affected unit
    lower_bound: float | None  # steps: the paper's asymptotic bound on any policy's delay
    lower_bound_se: float | None
    ratio_to_bound: float | None  # the delay over that bound
    engine: str | None
    numerical_error: float  # relative, of exact values
    runs: int  # that were simulated
    censored: int  # the runs that ended with no alarm
    blind_because: str | None  # if it is blind to every placement
    # With a network.
    network: Traffic  # the row has these keys itself too
    period: float  # seconds in a step
    energy_per_step: float  # joules, from all batteries together
    projected_lifetime: float | None  # seconds until the first battery runs out
    unit_count: int
    within_budget: bool  # whether it is fair to rank it
    hypotheses: str  # which forms of the change a unit is watched for
    search: dict[str, Any]  # what the search for units = "best" found
    rank: int | None  # 1 is the quickest. One that fails to detect, or is outside the budget, has none
    label: str  # tells it from the other rows
    map: SiteMap | None  # the result keeps this apart from its rows


class CurvePoint(TypedDict):
    """A row's delay at one threshold. The ARL and the delay are in steps."""

    threshold: float
    arl: float
    delay: float
    delay_se: float
