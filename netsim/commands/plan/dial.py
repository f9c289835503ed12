"""The dial of a trained design, which is tried like a threshold is calibrated: once for each design."""

from netsim.commands.plan.assess import Assessor, Row
from netsim.commands.plan.space import DIALS
from netsim.results.plan_tables import NOT_SHOWN

# Times the steps between false alarms that are required. A limit grows only as a small power of the dial.
_HIGHER = (10, 100, 1_000, 100_000, 10_000_000)
_LOWER = (0.1, 0.01)
_LARGEST = 1e18  # that a scenario may ask for
_SPARED = 0.02  # of the changes, which a dial may miss for the sake of false alarms that cannot be shown rare
SHOWN, WITHIN, NOT_CONTRADICTED, CONTRADICTED = 3, 2, 1, 0


def _false_alarms(row: Row) -> Row:
    return next(one for one in row["requirements"] if one["name"] == "false_alarm_every")


def quietness(row: Row) -> int:
    """How well its false alarms bear out the requirement. A design that was calibrated to it has shown that."""
    found = _false_alarms(row)
    if "bound" not in found or found["meets"]:
        return SHOWN
    if found["outcome"] != NOT_SHOWN:
        return CONTRADICTED
    return WITHIN if found["value"] is None or found["value"] >= found["required"] else NOT_CONTRADICTED


def detects_surely(row: Row) -> bool:
    """Whether it detects every required change in time, beyond its errors."""
    return all(one["meets"] for one in row["requirements"] if one["name"] == "detect_within")


class DialTuner(Assessor):
    """Gives each design the lowest dial at which its false alarms are shown rare enough, or do not come at all.

    It stops short of that where a higher dial would lose the detection.
    """

    def row(self, settings: Row, confirm: bool = False, listed: bool = True) -> Row:
        if not DIALS.isdisjoint(settings):
            return super().row(settings, confirm, listed)
        best = self._screened(settings)
        if not confirm or best["skipped"]:
            return best
        return super().row(settings | {"detector.gamma": self._raised(settings, best)}, True, listed)

    def _at(self, settings: Row, factor: float) -> Row:
        wanted = self._space.false_alarm_steps(settings)
        gamma = min(max(round(wanted * factor), 2), _LARGEST)
        return super().row(settings | {"detector.gamma": gamma})

    def _screened(self, settings: Row) -> Row:
        best = self._at(settings, 1)
        if best["skipped"]:
            return best
        if not detects_surely(best):
            return self._lowered(settings, best)
        for factor in _HIGHER:
            if quietness(best) == SHOWN or not best["quiet"]["alarms"]:
                break
            row = self._at(settings, factor)
            if row["skipped"] or not detects_surely(row):
                break
            if row["quiet"]["alarms"] < best["quiet"]["alarms"]:
                best = row
        return best

    def _lowered(self, settings: Row, best: Row) -> Row:
        """A dial below the requirement will do only while the false alarms are still shown to meet it."""
        for factor in _LOWER:
            if detects_surely(best) or quietness(best) != SHOWN:
                break
            row = self._at(settings, factor)
            if row["skipped"] or quietness(row) != SHOWN:
                break
            best = row
        return best

    def _raised(self, settings: Row, best: Row) -> float:
        """The dial to confirm. If false alarms are not shown to be rare, it rises for as long as that costs little."""
        gamma = best["settings"]["detector.gamma"]
        if quietness(best) == SHOWN or best["detected_share"] is None or not detects_surely(best):
            return gamma
        for factor in _HIGHER[:3]:
            row = self._at(settings, factor)
            if row["skipped"] or row["settings"]["detector.gamma"] <= gamma:
                continue
            if not detects_surely(row) or row["detected_share"] < best["detected_share"] - _SPARED:
                break
            if row["quiet"]["alarms"] <= best["quiet"]["alarms"]:
                gamma = row["settings"]["detector.gamma"]
        return gamma
