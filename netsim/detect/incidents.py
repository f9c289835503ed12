"""Which findings are worth an alarm, and to which incident each belongs.

A fault that lasts is found again at every poll. It is one incident, with an alarm when it begins and another when
it shows in a new way or has grown much worse. A change that most sensors share is likewise one incident.
"""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from netsim.world.topology import Unit

# Times the excess of its last alarm, which a lasting fault must reach to alarm again. After the fault the bar sinks
# back to 1, but slowly: real sites move into regimes that their training rows lack, and would alarm every day.
AGAIN = 3.0
_GROSS = 2.0  # an excess that is worth an alarm even on a sensor that is already at fault in another way
_SETTLING = 24  # rows in which the averages take in a step, so that their growth is no news
_CROWD = 3  # sensors, at least, that make a change a shared one; two may have failed together

# The ways in which a fault shows. Any other kind of alarm says that the readings have moved.
_MOVED = "moved"
_APART = "apart"
_SYMPTOMS = {"offset": _APART, "decouple": _APART, "frozen": "frozen", "silent": "silent"}
_DIAGNOSES = ("frozen", "silent")  # these say what is wrong with a sensor, so they are never a mere echo


class Finding(NamedTuple):
    """A measure that is near or past its limit. Its reading, expected value and limit are of `unit[0]`."""

    unit: Unit
    kind: str
    statistic: float  # the policy's; for a check, its excess
    excess: float = 1.0  # as a multiple of the limit
    read_at: int = 0  # the step of the reading
    reading: float | None = None
    expected: float | None = None
    limit: float | None = None
    by_policy: bool = False  # if so, it has met any sinking bar already


class Alarm(NamedTuple):
    """A finding that is reported, with the step at which it was."""

    step: int
    finding: Finding
    incident: int = 0  # its number, from 1, where incidents are kept
    site: bool = False  # whether most sensors are known to share it


@dataclass
class Incident:
    """One fault or one shared change, with all the findings and alarms that belong to it. Times are steps."""

    number: int
    start: int
    worst: Finding
    end: int = 0  # the last step at which it was past a limit
    seen: int = 0  # the last step at which it was near one
    last_alarm: int = 0
    alarms: int = 0
    sensors: list[int] = field(default_factory=list)
    kinds: list[str] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)  # the symptoms that it has spread by
    site: bool = False
    # The greatest excess of its alarms, by whether they were jumps: one wild reading says nothing of what lasts.
    reported: dict[bool, float] = field(default_factory=lambda: {False: 0.0, True: 0.0})


class _Bar(NamedTuple):
    """What one kind of finding on one sensor must exceed to be news."""

    height: float
    seen: int  # the last step at which the measure was near its limit, while the bar stood at its full height


class Incidents:
    """Groups findings into incidents, and decides which of them are alarms.

    `heard_at` is the last step at which each sensor answered a poll, and is kept up to date by the caller. An
    incident is over after `calm` steps without a finding, and a bar then sinks with a half-life of `half_life`
    steps.
    """

    def __init__(self, heard_at: list[int], calm: int, half_life: int) -> None:
        self._heard_at = heard_at
        self._calm = calm
        self._half_life = half_life
        self.on_start: Callable[[Incident], None] | None = None
        # Is given each finding, its step, and the excess that it had to reach to be news.
        self.on_finding: Callable[[Finding, int, float], None] | None = None
        self.count = 0
        self.latest: dict[int, Incident] = {}  # by sensor
        self.bars: dict[int, dict[str, _Bar]] = {}  # by sensor and kind
        self._near_at: dict[str, dict[int, int]] = {}  # by symptom and sensor, the last step near a limit

    def is_open(self, incident: Incident, step: int) -> bool:
        """Return whether the incident has shown lately enough to be going on at this step."""
        return step - incident.seen <= self._calm

    def _is_young(self, incident: Incident, step: int) -> bool:
        return step - incident.start <= self._calm

    def sinking_bar(self, sensor: int, kind: str, step: int) -> float:
        """Return the excess that a finding must pass because of an earlier one that is over.

        It is 1 if there was none, or if that one goes on.
        """
        bar = self.bars.get(sensor, {}).get(kind)
        if bar is None or self._stands(bar, step):
            return 1.0
        return 1 + (min(bar.height, AGAIN) - 1) * 0.5 ** ((step - bar.seen) / self._half_life)

    def set_bar(self, sensor: int, kind: str, height: float, step: int) -> None:
        """From this step on, such a finding must pass `height` to be news."""
        self.bars.setdefault(sensor, {})[kind] = _Bar(height, step)

    def _stands(self, bar: _Bar, step: int) -> bool:
        return step - bar.seen <= self._calm

    def _is_at_fault(self, sensor: int, step: int) -> bool:
        return any(self._stands(bar, step) for bar in self.bars.get(sensor, {}).values())

    def has_moved(self, sensor: int, step: int) -> bool:
        """Return whether a sensor's own readings, apart from its peers', show it to be at fault at this step."""
        bars = self.bars.get(sensor, {})
        return any(self._stands(bar, step) for kind, bar in bars.items() if kind in ("jump", "range"))

    def take(self, finding: Finding, step: int) -> Alarm | None:
        """Note a finding, and return its alarm if it is worth one."""
        symptom = _SYMPTOMS.get(finding.kind, _MOVED)
        was_at_fault = all(self._is_at_fault(k, step) for k in finding.unit)
        is_news = self._raise_bars(finding, step)
        self._near_at.setdefault(symptom, {})[finding.unit[0]] = step
        own = self._own(finding.unit, symptom, step)
        common = self._common(own, symptom, step) if is_news else None
        incident = common or own
        if incident is None:
            if not is_news:
                return None
            incident = self._start(finding, step)
        incident.seen = step
        if finding.excess < 1:
            return None
        is_known = (was_at_fault or finding.by_policy) and set(finding.unit) <= set(incident.sensors)
        self._extend(incident, finding, step)
        if not is_news:
            return None
        is_shared = bool(common and common.shared)
        if is_shared and not incident.site and self._has_reached_most(incident):
            incident.site = True
        elif self._is_echo(incident, finding, step, is_known, is_shared):
            return None
        incident.alarms += 1
        incident.last_alarm = step
        is_jump = finding.kind == "jump"
        incident.reported[is_jump] = max(incident.reported[is_jump], finding.excess)
        return Alarm(step, finding, incident.number, incident.site)

    def _raise_bars(self, finding: Finding, step: int) -> bool:
        """Return whether the finding passes its bars, which then rise.

        A bar stays up while its measure is near the limit.
        """
        kind = finding.kind
        needed = 1.0
        for k in finding.unit:
            bar = self.bars.get(k, {}).get(kind)
            if bar and self._stands(bar, step):
                needed = max(needed, bar.height)
                self.set_bar(k, kind, bar.height, step)
            elif bar and not finding.by_policy:
                needed = max(needed, self.sinking_bar(k, kind, step))
        if self.on_finding:
            self.on_finding(finding, step, needed)
        if finding.excess < needed:
            return False
        # A sensor that stays frozen or silent is no worse for it.
        height = math.inf if kind in _DIAGNOSES else AGAIN * finding.excess
        for k in finding.unit:
            self.set_bar(k, kind, height, step)
        return True

    def _own(self, unit: Unit, symptom: str, step: int) -> Incident | None:
        """Return the open incident of these sensors.

        A new symptom, long after a shared change began, is no part of it.
        """
        for k in unit:
            incident = self.latest.get(k)
            if incident is None or not self.is_open(incident, step):
                continue
            # When a whole site has left its range, its regressions no longer hold.
            follows = symptom in incident.shared or (symptom == _APART and _MOVED in incident.shared)
            if not incident.shared or follows or self._is_young(incident, step):
                return incident
        return None

    def _common(self, own: Incident | None, symptom: str, step: int) -> Incident | None:
        """Return the incident that this symptom shares with other sensors, if there is one.

        If most of the sensors heard since it began show the symptom, it is marked as having spread by that.
        """
        incident = self._joinable(own, step)
        if incident is None:
            return None
        showing, heard = self._count_showing(symptom, since=max(incident.start, step - self._calm))
        is_crowd = showing > heard / 2 and showing >= min(_CROWD, len(self._heard_at))
        if is_crowd and symptom not in incident.shared:
            incident.shared.append(symptom)
        is_widespread = showing >= max(heard / 2, 2)
        is_still_spreading = bool(incident.shared) and self._is_young(incident, step)
        return incident if is_widespread or is_still_spreading else None

    def _joinable(self, own: Incident | None, step: int) -> Incident | None:
        """Return the open incident, young or shared, that began about when `own` did.

        A shared one comes first, then `own` itself, then the latest.
        """
        candidates = []
        for incident in self.latest.values():
            if not self.is_open(incident, step):
                continue
            began_with_own = own is None or abs(incident.start - own.start) <= self._calm
            if began_with_own and (incident.shared or self._is_young(incident, step)):
                candidates.append(incident)
        return max(candidates, key=lambda one: (bool(one.shared), one is own, one.number), default=None)

    def _count_showing(self, symptom: str, since: int) -> tuple[int, int]:
        """Return how many sensors have shown the symptom from the step `since` on, and how many could have."""
        showing = {k for k, seen in self._near_at[symptom].items() if seen >= since}
        earliest = 1 if symptom == _APART else since  # a comparison takes in every sensor at once
        heard = sum(heard_at >= earliest or k in showing for k, heard_at in enumerate(self._heard_at))
        return len(showing), heard

    def _start(self, finding: Finding, step: int) -> Incident:
        self.count += 1
        incident = Incident(self.count, step, finding)
        if self.on_start:
            self.on_start(incident)
        return incident

    def _extend(self, incident: Incident, finding: Finding, step: int) -> None:
        incident.end = step
        if finding.excess > incident.worst.excess:
            incident.worst = finding
        if finding.kind not in incident.kinds:
            incident.kinds.append(finding.kind)
        for k in finding.unit:
            if self.latest.get(k) is not incident:
                self.latest[k] = incident
                if k not in incident.sensors:
                    incident.sensors.append(k)

    def _has_reached_most(self, incident: Incident) -> bool:
        """Return whether most sensors of the site have shown one of its shared symptoms since it began."""
        near = max(
            sum(seen >= incident.start for seen in self._near_at[one].values()) for one in incident.shared
        )
        ever_heard = sum(heard_at > 0 for heard_at in self._heard_at)
        return near > ever_heard / 2

    def _is_echo(
        self, incident: Incident, finding: Finding, step: int, is_known: bool, is_shared: bool
    ) -> bool:
        """Return whether a finding only shows its incident again: on one more sensor, or another way on a known one."""
        is_same = is_known and finding.kind not in _DIAGNOSES
        if is_same and step - incident.last_alarm <= _SETTLING:
            return True
        if finding.excess >= AGAIN * incident.reported[finding.kind == "jump"]:
            return False
        is_soon = step - incident.last_alarm <= self._calm
        if is_shared and is_soon:
            return True
        return is_same and (is_soon or finding.excess < _GROSS)

    def state(self) -> dict[str, Any]:
        """Return all that is remembered, as plain data."""
        return {
            "count": self.count,
            "incidents": {incident.number: asdict(incident) for incident in self.latest.values()},
            "latest": {k: incident.number for k, incident in self.latest.items()},
            "bars": self.bars,
            "near_at": self._near_at,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from the incidents and bars of a `state`."""
        incidents = {
            number: Incident(**fields | {"worst": Finding(*fields["worst"])})
            for number, fields in state["incidents"].items()
        }
        self.count = state["count"]
        self.latest = {k: incidents[number] for k, number in state["latest"].items()}
        self.bars = {k: {kind: _Bar(*bar) for kind, bar in bars.items()} for k, bars in state["bars"].items()}
        self._near_at = state["near_at"]
