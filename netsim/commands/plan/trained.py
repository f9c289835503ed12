"""The search for a trained design. Each has its dial tuned, as a told one has its threshold calibrated."""

import math

from netsim.commands.plan.assess import Assessor
from netsim.commands.plan.axes import BUDGET
from netsim.commands.plan.rows import Row
from netsim.commands.plan.search import Design, LongestLived, Score, lifetime_of
from netsim.commands.plan.space import DIALS, Places, Space
from netsim.commands.plan.standing import Standing, is_quiet_enough, standings, worst
from netsim.scenario.schema import LARGEST_ARL, RequireSection

# Times the steps between false alarms that are required. A limit grows only as a small power of the dial.
_FACTORS = (0.01, 0.1, 0.3, 1, 2, 4, 10, 30, 100, 1e3, 1e5, 1e7)
_AS_REQUIRED = _FACTORS.index(1)
_HIGHEST_UNNEEDED = _FACTORS.index(100)  # to which a dial is raised with no false alarm to call for it
_AS_LONG = 0.95  # of the longest lifetime, within which the safer design is taken
_SPARED = 0.02  # of the changes, which a dial may miss for the sake of false alarms that cannot be shown rare


class Soundest(LongestLived):
    """Looks for the design whose requirements stand best on the steps that are searched, and then the cheapest."""

    patience = 2  # a standing rises by whole degrees, so the next value on an axis seldom gains

    def __init__(self, space: Space, assessor: Assessor, require: RequireSection) -> None:
        super().__init__(space, assessor, require)
        self._dials: dict[Design, int] = {}  # the place among the factors that suits each design

    def run(self, start: Design | None = None) -> Design:
        """Return the safest of the designs that are about as good as the best, which passes partly by luck."""
        best = super().run(start)
        found = self.tried[best]
        if found["skipped"] or not found["drain"]:
            return best
        rivals = (
            design
            for design, row in self.tried.items()
            if not row["skipped"]
            and _soundness(row) == _soundness(found)
            and lifetime_of(row) >= _AS_LONG * lifetime_of(found)
        )
        return max(rivals, key=lambda design: (*_margins(self.tried[design]), self._score(design)))

    def row(self, design: Design, confirm: bool = False) -> Row:
        """Return a design's row at the dial that suits it, which is tuned when the design is first asked for."""
        if not DIALS.isdisjoint(self.space.settings(*design)):  # the user has named the dials to try
            return super().row(design, confirm)
        if design not in self._dials:
            self._dials[design] = self._tuned_dial(design)
            self.tried[design] = self._at(design, self._dials[design])
        if confirm:
            return self._at(design, self._raised_dial(design), confirm=True)
        return self.tried[design]

    def _at(self, design: Design, dial: int, confirm: bool = False) -> Row:
        """Return a design's row with its dial at this place among the factors."""
        settings = self.space.settings(*design)
        gamma = min(max(round(self.space.false_alarm_steps(settings) * _FACTORS[dial]), 2), LARGEST_ARL)
        return self.assessor.row(settings | {"detector.gamma": gamma}, confirm)

    def _tuned_dial(self, design: Design) -> int:
        """From the dial of the best design so far, move towards whichever of detection and quiet stands worse."""
        dial = self._dials[max(self.tried, key=self._score)] if self.tried else _AS_REQUIRED
        rows: dict[int, Row] = {}
        while 0 <= dial < len(_FACTORS) and dial not in rows:
            row = self._at(design, dial)
            if row["skipped"]:
                break
            rows[dial] = row
            detection = worst(row, "detect_within")
            quiet = worst(row, "false_alarm_every")
            if not _is_allowed(dial, row) or (quiet < detection and not is_quiet_enough(row)):
                dial += 1
            elif detection < Standing.SHOWN and (dial > _AS_REQUIRED or quiet == Standing.SHOWN):
                dial -= 1
        allowed = [one for one, row in rows.items() if _is_allowed(one, row)]
        return max(
            allowed, key=lambda one: (_soundness(rows[one]), -rows[one]["quiet"]["alarms"]), default=dial
        )

    def _raised_dial(self, design: Design) -> int:
        """Return the dial to confirm. If false alarms are not shown to be rare, it rises while that costs little."""
        dial = self._dials[design]
        tuned = self.tried[design]
        share = tuned["detected_share"]
        if share is None or worst(tuned, "detect_within") < Standing.BARELY_MET:  # it has nothing to spare
            return dial
        if worst(tuned, "false_alarm_every") == Standing.SHOWN:
            return dial
        while dial < _HIGHEST_UNNEEDED:
            row = self._at(design, dial + 1)
            if row["skipped"] or standings(row) < standings(tuned):
                break
            if (row["detected_share"] or 0) < share - _SPARED:
                break
            dial += 1
        return dial

    def detects(self, row: Row) -> bool:
        """Whether it is sound enough to try a longer period with."""
        return min(worst(row, "detect_within"), worst(row, "false_alarm_every")) >= Standing.LIKELY

    def score(self, row: Row) -> Score:
        """Return a score by which the soundest designs come first, and of those the cheapest."""
        share = 1 - row["blind"] if row["detected_share"] is None else row["detected_share"]
        cost = lifetime_of(row) if row["drain"] else -row["budget"]
        return *_soundness(row), cost, row["period"] or 0, share

    def _next_period(self, row: Row, period: int, best: Row | None) -> int:
        """A design that is sounder than the best so far has its period tuned, whatever it costs."""
        is_sounder = best is None or best["skipped"] or _soundness(row) > _soundness(best)
        return super()._next_period(row, period, None if is_sounder else best)

    def _tuned(self, places: Places, period: int, best: Design | None) -> Design:
        """Without a network, a larger budget cannot beat a design that is as sound as these steps can show."""
        if best and self.space.setup.network is None and not (rival := self.row(best))["skipped"]:
            is_soundest = worst(rival, "detect_within") == Standing.SHOWN and is_quiet_enough(rival)
            if is_soundest and self.space.settings(places, period)[BUDGET] > rival["budget"]:
                return best
        return super()._tuned(places, period, best)


def _soundness(row: Row) -> Score:
    """Return a design's standings as a score. Of those that surely detect too little, the nearest is the best."""
    if worst(row, "detect_within") == Standing.CONTRADICTED:
        may_be_quiet = worst(row, "false_alarm_every") > Standing.CONTRADICTED
        return -1, may_be_quiet, round(row["detected_share"] or 0, 2)
    return *standings(row), _has_dial_as_required(row)


def _has_dial_as_required(row: Row) -> bool:
    """A lower dial rests on the luck of the rows that were searched, so it is worth only a better standing."""
    required = next(one["required"] for one in row["requirements"] if one["name"] == "false_alarm_every")
    steps = math.floor(required / (row["period"] or 1))
    return row["settings"].get("detector.gamma", math.inf) >= steps


def _margins(row: Row) -> Score:
    """Fewer false alarms come first, and then a greater share in time."""
    return -row["quiet"]["alarms"], row["detected_share"] or 0


def _is_allowed(dial: int, row: Row) -> bool:
    """A dial below the requirement will do only if the false alarms are shown to meet it."""
    return dial >= _AS_REQUIRED or worst(row, "false_alarm_every") == Standing.SHOWN
