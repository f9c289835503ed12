"""The search for a design: one axis at a time, each family at the period that suits it, or all if they are few."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from itertools import product

from netsim.commands.plan.assess import PINNED, Assessor, Row
from netsim.commands.plan.space import BUDGET, FIRST_STEPS, POLICY, UNITS, Family, Space
from netsim.scenario.schema import RequireSection

_FEW = 36  # families
_MOST_ROUNDS, _MOST_PERIODS, _MOST_CONFIRMED = 3, 5, 25
_CROWDED = 0.3  # share of the polls that miss the end of their step
_FULL = 0.05  # likewise, from which a shorter step loses more polls than it adds
_NEARLY = 0.97  # of the best lifetime, from which a family's forecast is worth checking
_NEARLY_SHARE = 0.02  # of the changes, which a round may always gain
_AS_LONG = 0.99  # of a lifetime, within which a second design is not worth confirming
# Of the lifetime required. A design that lasts less is confirmed only to say how long one can last.
_FAR_SHORT = 0.8
Score = tuple[float, ...]
Design = tuple[Family, int]  # with its place among the periods


def lifetime_of(row: Row) -> float:
    """One that is infinite was saved as None."""
    return row["lifetime_seconds"] or math.inf


def lifetime_at(row: Row, period: float) -> float:
    """A forecast for another period."""
    traffic, resting = row["drain"]
    return 1 / (traffic / period + resting) if traffic or resting else math.inf


class Search(ABC):
    """`require` is in seconds, where there is a period."""

    patience = 0  # the values on an ordered axis that may gain nothing before it is left

    def __init__(self, space: Space, assessor: Assessor, require: RequireSection) -> None:
        self.space, self.assessor, self.require = space, assessor, require
        self.tried: dict[Design, Row] = {}

    @abstractmethod
    def score(self, row: Row) -> Score: ...

    @abstractmethod
    def _next_period(self, row: Row, period: int, best: Row | None) -> int:
        """Where to try this family next. `best` is the best of the other families."""

    def row(self, design: Design, confirm: bool = False) -> Row:
        if design not in self.tried or confirm:
            self.tried[design] = self.assessor.row(self.space.settings(*design), confirm)
        return self.tried[design]

    def _score(self, design: Design) -> Score:
        row = self.row(design)
        return (-math.inf,) if row["skipped"] else self.score(row)

    def _place_of(self, seconds: float) -> int:
        """Of the longest period up to so long, or of the shortest."""
        return max(bisect_right([period or 0 for period in self.space.periods], seconds * (1 + 1e-9)) - 1, 0)

    def _tuned(self, family: Family, period: int, best: Design | None) -> Design:
        rival, seen, last = self.row(best) if best else None, list[int](), len(self.space.periods) - 1
        while period not in seen and len(seen) < _MOST_PERIODS:
            seen.append(period)
            row = self.row((family, period))
            if not row["skipped"]:
                period = self._next_period(row, period, rival) if last else period
            elif row["skipped"] == PINNED:
                period = period - 1 if period else min(1, last)
            elif "network.period" in row["skipped"] and all(
                self.row((family, one))["skipped"] for one in seen
            ):
                period = max(self._place_of(3 * (self.space.periods[period] or 0)), min(period + 1, last))
        return max(((family, one) for one in seen), key=self._score)

    def run(self, start: Design | None = None) -> Design:
        space = self.space
        first = self._place_of((self.require.detect_within or 0) / FIRST_STEPS)
        best = self._tuned(*(start or (space.start, first)), None)
        if space.count <= _FEW:
            for family in product(*(axis.places for axis in space.axes)):
                best = max(best, self._tuned(family, best[1], best), key=self._score)
            return self._with_late_values(best)
        for _ in range(_MOST_ROUNDS):
            before = best
            for number in range(len(space.axes)):
                best = self._along(number, best)
            if not self._worth_a_round(self.row(before), self.row(best)):
                break
        return self._with_late_values(best)

    def _with_late_values(self, best: Design) -> Design:
        """Try the searched family on the leader, under each policy. If it wins, other budgets may suit it better."""
        numbers = {axis.key: number for number, axis in enumerate(self.space.axes)}
        if UNITS not in numbers or not self.space.axes[numbers[UNITS]].late:
            return best
        family, leader = list(best[0]), best
        family[numbers[UNITS]] = len(self.space.axes[numbers[UNITS]].values) - 1
        for policy in self.space.axes[numbers[POLICY]].places:
            family[numbers[POLICY]] = policy
            best = max(best, self._tuned(tuple(family), leader[1], best), key=self._score)
        return best if best is leader else self._along(numbers[BUDGET], best)

    def _worth_a_round(self, before: Row, after: Row) -> bool:
        """After a round that led from one design to the other. Where designs are dear, the next is not made if it would
        still fall short though it gained as much again."""
        if before is after or after["skipped"]:
            return False
        if before["skipped"]:
            return True
        if before["meets"] and before["drain"]:
            return _NEARLY * lifetime_of(after) > lifetime_of(before)
        return after["meets"] or not after["is_dear"] or self._is_within_reach(before, after)

    def _is_within_reach(self, before: Row, after: Row) -> bool:
        share, life = after["detected_share"] or 0, lifetime_of(after)
        share += max(share - (before["detected_share"] or 0), _NEARLY_SHARE)
        life *= max(life / lifetime_of(before), 1 / _NEARLY) if life < math.inf else 1
        detects = self.require.detect_within is None or share >= self.require.confidence
        return bool(detects and life >= (self.require.lifetime or 0))

    def _along(self, number: int, best: Design) -> Design:
        """An ordered axis is followed each way, for as long as that gains."""
        axis, origin = self.space.axes[number], best[0]
        ways = [range(origin[number] + 1, len(axis.values)), range(origin[number] - 1, -1, -1)]
        for way in ways if axis.ordered else [axis.places]:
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
            if axis.ordered and best[0] != origin:
                break
        return best


class LongestLived(Search):
    """Of the designs that detect in time; or without a network, the smallest budget."""

    _benefit = 0.0  # standard errors of doubt that a screened design is given: none while searching

    def detects(self, row: Row) -> bool:
        """A confirmed design must pass beyond its error."""
        if self.require.detect_within is None:
            return True
        if row["confirmed"]:
            return all(one["meets"] for one in row["requirements"] if one["name"] != "lifetime")
        share = row["detected_share"] + self._benefit * row["detected_share_se"]
        return bool(share >= self.require.confidence + row["lead_needed"])

    def _tuned(self, family: Family, period: int, best: Design | None) -> Design:
        if best and not (rival := self.row(best))["skipped"] and rival["drain"] and self.detects(rival):
            self.assessor.lifetime_to_beat = lifetime_of(rival)
        return super()._tuned(family, period, best)

    def score(self, row: Row) -> Score:
        share = row["detected_share"] if self.require.detect_within else 1 - row["blind"]
        if not self.detects(row):
            return 0, round(share, 2), -row["blind"]
        # With nothing said of detection, a design should at least see what it can.
        return (
            1,
            0 if self.require.detect_within else share,
            lifetime_of(row) if row["drain"] else 0,
            -row["budget"],
            share,
        )

    def _next_period(self, row: Row, period: int, best: Row | None) -> int:
        deadline, steps, periods = row["deadline"], row["delay_at_confidence"], self.space.periods
        if deadline is None:
            return len(periods) - 1
        is_crowded = (row["late_share"] or 0) > _CROWDED
        if is_crowded and not self.detects(row):  # shorter steps would lose still more
            return self._place_of(2.5 * (periods[period] or 0))
        if (row["late_share"] or 0) > _FULL and not self.detects(row):
            return period if best and row["is_dear"] else min(period + 2, len(periods) - 1)
        if steps is None and 1 - row["blind"] <= self.require.confidence:
            return period
        place = self._place_of(deadline / steps if steps else (periods[period] or 0) / 4)
        place = max(place, min(self._place_of(row["shortest_period"]), period - 1))
        if best and not best["skipped"] and self.detects(best):
            # The forecast is rough, so the next longer period has its chance too.
            hoped = periods[min(place + 1, len(periods) - 1)] or 0
            if row["drain"] and lifetime_at(row, hoped) < _NEARLY * lifetime_of(best):
                return period
            if not row["drain"] and row["budget"] > best["budget"]:
                return period
        if self.detects(row):
            clearly = row["detected_share"] - 2 * row["detected_share_se"] > self.require.confidence
            return min(max(place, period + clearly), len(periods) - 1)
        return max(min(place, period - 1), 0)

    def confirmed(self) -> Row | None:
        """The best that still detects in time on fresh runs. Where one fails, its next shorter period joins in."""
        leader = self.row(max(self.tried, key=self._score))
        is_far_short = lifetime_of(leader) < _FAR_SHORT * (self.require.lifetime or 0)
        self._benefit = 0.0 if is_far_short else 0.5
        if not any(self.detects(row) for row in self.tried.values() if not row["skipped"]):
            self._benefit = 2.0  # rather than give up unconfirmed
        for _ in range(_MOST_CONFIRMED):
            family, period = design = max(self.tried, key=self._score)
            row = self.row(design)
            if row["skipped"] or not self.detects(row):
                return None
            if row["confirmed"]:
                return row
            screened = lifetime_of(row)
            row = self.row(design, confirm=True)
            passes = not row["skipped"] and self.detects(row)
            if passes and (is_far_short or (row["meets"] and lifetime_of(row) >= _AS_LONG * screened)):
                return row
            if period and not passes:
                self.row((family, period - 1))
        passed = [
            row
            for row in self.tried.values()
            if row["confirmed"] and not row["skipped"] and self.detects(row)
        ]
        return max(passed, key=self.score, default=None)


class Surest(Search):
    """Of the designs that last long enough, the one that detects most in time."""

    def lasts(self, row: Row) -> bool:
        return all(one["meets"] for one in row["requirements"] if one["name"] == "lifetime")

    def score(self, row: Row) -> Score:
        if not self.lasts(row):
            return 0, lifetime_at(row, self.space.periods[-1] or 1)
        return 1, round(row["detected_share"] or 0, 2), -(row["delay_at_confidence_seconds"] or math.inf)

    def _next_period(self, row: Row, period: int, best: Row | None) -> int:
        wanted, periods = self.require.lifetime or 0, self.space.periods
        enough = (place for place, one in enumerate(periods) if lifetime_at(row, one or 0) >= 1.02 * wanted)
        place = next(enough, None)
        if place is None:  # no period would do
            return period
        if self.lasts(row) and (row["late_share"] or 0) > _CROWDED:
            return self._place_of(2.5 * (periods[period] or 0))
        if self.lasts(row) and (row["late_share"] or 0) > _FULL:
            return period
        if self.lasts(row):
            return max(place, min(self._place_of(row["shortest_period"]), period))
        return min(max(place, period + 1), len(periods) - 1)
