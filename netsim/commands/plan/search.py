"""The search for a design: one axis at a time, or every choice if they are few, each at the period that suits it.

A period goes by its place in `Space.periods`, so `period + 1` is the next longer one.
"""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from itertools import product

from netsim.commands.plan.assess import Assessor
from netsim.commands.plan.axes import BUDGET, FIRST_STEPS, POLICY, UNITS
from netsim.commands.plan.measuring import PINNED
from netsim.commands.plan.rows import Row
from netsim.commands.plan.space import Places, Space
from netsim.commands.requirements import BEYOND
from netsim.scenario.schema import RequireSection

_FEW = 36  # choices on the axes, up to which all are tried
_MOST_ROUNDS = 3  # over all the axes
_MOST_PERIODS = 5  # that are tried for one choice
_MOST_CONFIRMED = 25
_CROWDED = 0.3  # the share of the polls that miss the end of their step, from which it is far too short
_FULL = 0.05  # and the share from which a shorter step loses more polls than it adds
_UNCROWDING = 2.5  # the factor by which a crowded step is made longer
_UNSKIPPING = 3  # and that for a step too short to run at all
_QUICKENING = 4  # the factor by which a step is made shorter, if its runs do not say what would do
_NEARLY = 0.97  # of the best lifetime, from which a forecast is worth checking
_NEARLY_SHARE = 0.02  # of the changes, which a round may always gain
_AS_LONG = 0.99  # of a lifetime, within which a second design is not worth confirming
_LIFETIME_MARGIN = 1.02  # times the lifetime required, which a forecast should reach
# Of the lifetime required. A design that lasts less is confirmed only to say how long one can last.
_FAR_SHORT = 0.8
# The standard errors by which a screened share may fall short, and its design still be confirmed: as a rule, and
# rather than give up with none confirmed.
_USUAL_LEEWAY = 0.5
_LAST_LEEWAY = 2.0
Score = tuple[float, ...]  # greater is better
Design = tuple[Places, int]  # its places on the axes, and among the periods


def lifetime_of(row: Row) -> float:
    """Return the seconds until a design's first battery runs out. An infinite time was saved as None."""
    return row["lifetime_seconds"] or math.inf


def lifetime_at(row: Row, period: float) -> float:
    """Forecast the seconds that a design with a network would last, with a step of `period` seconds."""
    assert row["drain"] is not None
    traffic, resting = row["drain"]
    return 1 / (traffic / period + resting) if traffic or resting else math.inf


def meets_all_but_lifetime(row: Row) -> bool:
    """Whether a design passes its requirements on detection and on false alarms."""
    return all(one["meets"] for one in row["requirements"] if one["name"] != "lifetime")


class Search(ABC):
    """Looks for the design with the greatest `score`. `require` is in seconds, where there is a period."""

    patience = 0  # the values on an ordered axis that may gain nothing before it is left

    def __init__(self, space: Space, assessor: Assessor, require: RequireSection) -> None:
        self.space = space
        self.assessor = assessor
        self.require = require
        self.tried: dict[Design, Row] = {}

    @abstractmethod
    def score(self, row: Row) -> Score:
        """Return the merit of a design that ran."""

    @abstractmethod
    def _next_period(self, row: Row, period: int, best: Row | None) -> int:
        """Return the period to try after the one that gave `row`, or the same to stop. `best` is the one to beat."""

    def row(self, design: Design, confirm: bool = False) -> Row:
        """Return a design's row, which is screened if it is new, or with `confirm` is confirmed."""
        if design not in self.tried or confirm:
            self.tried[design] = self.assessor.row(self.space.settings(*design), confirm)
        return self.tried[design]

    def run(self, start: Design | None = None) -> Design:
        """Search from `start`, or from the usual first design, and return the best that was screened."""
        space = self.space
        first_period = self._place_of((self.require.detect_within or 0) / FIRST_STEPS)
        places, period = start or (space.start, first_period)
        best = self._tuned(places, period, None)
        if space.count <= _FEW:
            for places in product(*(axis.places for axis in space.axes)):
                best = max(best, self._tuned(places, best[1], best), key=self._score)
            return self._with_late_values(best)
        for _ in range(_MOST_ROUNDS):
            before = best
            for number in range(len(space.axes)):
                best = self._along(number, best)
            if not self._worth_a_round(self.row(before), self.row(best)):
                break
        return self._with_late_values(best)

    def _score(self, design: Design) -> Score:
        row = self.row(design)
        return (-math.inf,) if row["skipped"] else self.score(row)

    def _seconds(self, period: int) -> float:
        return self.space.periods[period] or 0

    def _place_of(self, seconds: float) -> int:
        """Return the longest period of up to so many seconds, or else the shortest."""
        lengths = [period or 0 for period in self.space.periods]
        return max(bisect_right(lengths, seconds * (1 + 1e-9)) - 1, 0)

    def _clamped(self, period: int) -> int:
        """Return the nearest period that there is."""
        return min(max(period, 0), len(self.space.periods) - 1)

    def _tuned(self, places: Places, period: int, best: Design | None) -> Design:
        """Try a few periods at these places, starting with `period`, and return the best of those designs."""
        rival = self.row(best) if best else None
        seen: list[int] = []
        while period not in seen and len(seen) < _MOST_PERIODS:
            seen.append(period)
            row = self.row((places, period))
            if not row["skipped"]:
                if len(self.space.periods) > 1:
                    period = self._next_period(row, period, rival)
            elif row["skipped"] == PINNED:  # any neighbour will do
                period = period - 1 if period else self._clamped(1)
            elif "network.period" in row["skipped"]:
                none_ran = all(self.row((places, one))["skipped"] for one in seen)
                if none_ran:
                    far_longer = self._place_of(_UNSKIPPING * self._seconds(period))
                    period = max(far_longer, self._clamped(period + 1))
        return max(((places, one) for one in seen), key=self._score)

    def _with_late_values(self, best: Design) -> Design:
        """Try the searched family on the leader, under each policy. If it wins, other budgets may suit it better."""
        axes = self.space.axes
        numbers = {axis.key: number for number, axis in enumerate(axes)}
        if UNITS not in numbers or not axes[numbers[UNITS]].late:
            return best
        leader = best
        places = list(leader[0])
        places[numbers[UNITS]] = len(axes[numbers[UNITS]].values) - 1
        for policy in axes[numbers[POLICY]].places:
            places[numbers[POLICY]] = policy
            best = max(best, self._tuned(tuple(places), leader[1], best), key=self._score)
        return best if best is leader else self._along(numbers[BUDGET], best)

    def _worth_a_round(self, before: Row, after: Row) -> bool:
        """Whether to go over the axes again, after a round that led from one design to the other."""
        if before is after or after["skipped"]:
            return False
        if before["skipped"]:
            return True
        if before["meets"] and before["drain"]:
            return _NEARLY * lifetime_of(after) > lifetime_of(before)
        return after["meets"] or not after["is_dear"] or self._is_within_reach(before, after)

    def _is_within_reach(self, before: Row, after: Row) -> bool:
        """Whether the requirements would be met if another round gained as much as the last."""
        share = after["detected_share"] or 0
        share += max(share - (before["detected_share"] or 0), _NEARLY_SHARE)
        life = lifetime_of(after)
        if life < math.inf:
            life *= max(life / lifetime_of(before), 1 / _NEARLY)
        detects = self.require.detect_within is None or share >= self.require.confidence
        return detects and life >= (self.require.lifetime or 0)

    def _along(self, number: int, best: Design) -> Design:
        """Return the best design that differs from `best` on this axis alone, and in its period.

        An ordered axis is followed upwards for as long as that gains, and if it gains nothing, downwards.
        """
        axis = self.space.axes[number]
        origin = best[0]
        ways = [axis.places]
        if axis.ordered:
            ways = [range(origin[number] + 1, len(axis.values)), range(origin[number] - 1, -1, -1)]
        for way in ways:
            misses = 0
            for place in way:
                found = self._tuned((*origin[:number], place, *origin[number + 1 :]), best[1], best)
                if self._score(found) > self._score(best):
                    best = found
                    misses = 0
                elif axis.ordered and not self.row(best)["skipped"]:
                    misses += 1
                    if misses > self.patience:
                        break
            if best[0] != origin:
                break
        return best


class LongestLived(Search):
    """Looks for the longest-lived design that detects in time; or without a network, the smallest budget."""

    _leeway = 0.0  # the standard errors by which a screened share may fall short: none while searching

    def detects(self, row: Row) -> bool:
        """Whether a design detects in time often enough. A confirmed one must do so beyond its error."""
        if self.require.detect_within is None:
            return True
        if row["confirmed"]:
            return meets_all_but_lifetime(row)
        share = (row["detected_share"] or 0) + self._leeway * (row["detected_share_se"] or 0)
        return share >= self.require.confidence + row["lead_needed"]

    def _runs_and_detects(self, row: Row) -> bool:
        return not row["skipped"] and self.detects(row)

    def _tuned(self, places: Places, period: int, best: Design | None) -> Design:
        if best:
            rival = self.row(best)
            if self._runs_and_detects(rival) and rival["drain"]:
                self.assessor.lifetime_to_beat = lifetime_of(rival)
        return super()._tuned(places, period, best)

    def score(self, row: Row) -> Score:
        """Return a score by which the designs that detect in time come first, and of those the cheapest."""
        life = lifetime_of(row) if row["drain"] else 0
        if self.require.detect_within is None:
            # With nothing said of detection, a design should at least see what it can.
            return 1, 1 - row["blind"], life, -row["budget"]
        share = row["detected_share"] or 0
        if not self.detects(row):
            return 0, round(share, 2), -row["blind"]
        return 1, life, -row["budget"], share

    def _next_period(self, row: Row, period: int, best: Row | None) -> int:
        if row["deadline"] is None:  # then the longest lasts longest
            return len(self.space.periods) - 1
        detects = self.detects(row)
        late_share = row["late_share"] or 0
        if not detects and late_share > _CROWDED:  # shorter steps would lose still more
            return self._place_of(_UNCROWDING * self._seconds(period))
        if not detects and late_share > _FULL:
            return period if best and row["is_dear"] else self._clamped(period + 2)
        is_too_blind = row["delay_at_confidence"] is None and 1 - row["blind"] <= self.require.confidence
        if is_too_blind:
            return period
        forecast = self._just_in_time(row, row["deadline"], period)
        if best and self._cannot_beat(best, row, forecast):
            return period
        if not detects:
            return self._clamped(min(forecast, period - 1))
        least_share = (row["detected_share"] or 0) - BEYOND * (row["detected_share_se"] or 0)
        has_room = least_share > self.require.confidence
        return self._clamped(max(forecast, period + 1 if has_room else period))

    def _just_in_time(self, row: Row, deadline: float, period: int) -> int:
        """Forecast the longest period at which the design detects in time, if its delay in steps stays the same.

        It goes at most one place down into the periods that are too short for its polls.
        """
        steps = row["delay_at_confidence"]
        seconds = deadline / steps if steps else self._seconds(period) / _QUICKENING
        shortest = min(self._place_of(row["shortest_period"]), period - 1)
        return max(self._place_of(seconds), shortest)

    def _cannot_beat(self, best: Row, row: Row, forecast: int) -> bool:
        """Whether `best` detects in time, and would still cost less than the design of `row` at the period forecast."""
        if not self._runs_and_detects(best):
            return False
        if not row["drain"]:
            return row["budget"] > best["budget"]
        # The forecast is rough, so the next longer period has its chance too.
        hoped = self._seconds(self._clamped(forecast + 1))
        return lifetime_at(row, hoped) < _NEARLY * lifetime_of(best)

    def confirmed(self) -> Row | None:
        """Return the best design that still detects in time on fresh runs, or None if none does.

        Where one fails, its next shorter period joins in.
        """
        leader = self.row(max(self.tried, key=self._score))
        is_far_short = lifetime_of(leader) < _FAR_SHORT * (self.require.lifetime or 0)
        self._leeway = 0.0 if is_far_short else _USUAL_LEEWAY
        if not any(map(self._runs_and_detects, self.tried.values())):
            self._leeway = _LAST_LEEWAY
        for _ in range(_MOST_CONFIRMED):
            design = max(self.tried, key=self._score)
            row = self.row(design)
            if not self._runs_and_detects(row):
                return None
            if row["confirmed"] or self._holds_up(design, is_far_short):
                return self.row(design)
        passed = [row for row in self.tried.values() if row["confirmed"] and self._runs_and_detects(row)]
        return max(passed, key=self.score, default=None)

    def _holds_up(self, design: Design, is_far_short: bool) -> bool:
        """Confirm the leading design, and return whether it did so well that no other need be confirmed."""
        screened_life = lifetime_of(self.row(design))
        row = self.row(design, confirm=True)
        if self._runs_and_detects(row):
            return is_far_short or (row["meets"] and lifetime_of(row) >= _AS_LONG * screened_life)
        places, period = design
        if period:
            self.row((places, period - 1))
        return False


class MostInTime(Search):
    """Looks for the design that detects the most changes in time, of those that last long enough."""

    def lasts(self, row: Row) -> bool:
        """Whether a design meets the lifetime that is required, if one is."""
        return all(one["meets"] for one in row["requirements"] if one["name"] == "lifetime")

    def score(self, row: Row) -> Score:
        """Return a score by which the designs that last come first, and of those the one that detects most."""
        if not self.lasts(row):
            return 0, lifetime_at(row, self.space.periods[-1] or 1)
        return 1, round(row["detected_share"] or 0, 2), -(row["delay_at_confidence_seconds"] or math.inf)

    def _next_period(self, row: Row, period: int, best: Row | None) -> int:
        wanted = _LIFETIME_MARGIN * (self.require.lifetime or 0)
        periods = range(len(self.space.periods))
        lasting = next((one for one in periods if lifetime_at(row, self._seconds(one)) >= wanted), None)
        if lasting is None:  # no period would do
            return period
        if not self.lasts(row):
            return self._clamped(max(lasting, period + 1))
        late_share = row["late_share"] or 0
        if late_share > _CROWDED:
            return self._place_of(_UNCROWDING * self._seconds(period))
        if late_share > _FULL:
            return period
        return max(lasting, min(self._place_of(row["shortest_period"]), period))
