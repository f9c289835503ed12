"""What a sensor has just done is no news when it does it again.

Real sites move into regimes that their training rows lack. Without this, each would alarm for as long as it lasts.
"""

AGAIN = 3.0  # times the excess that was reported, which a repeat must pass
POLICY = "policy"  # the kind under which the policy's alarms are filed
# The highest bars once the episode is over. A second gross jump is always news; and the policy's evidence grows
# for as long as a fault lasts, so its bar only delays it.
_HIGHEST = {"jump": 1.3, "stray": 2.5, POLICY: 4.0}
# One slow fault shows in all these ways, so they share a bar.
_STRAYS = ("range", "offset", "decouple")


class Habits:
    """A bar per sensor and kind of alarm, as a multiple of its limit. It sinks back towards 1."""

    def __init__(self, gap: int, half_life: int) -> None:
        self.gap, self.half_life = gap, half_life
        self.bars: dict[tuple[int, str], tuple[int, float]] = {}  # when each was set, and to what

    def bar(self, sensor: int, kind: str, step: int) -> float:
        since, bar = self.bars.get((sensor, kind), (step, 1.0))
        if step - since <= self.gap:
            return bar
        return 1 + (min(bar, _HIGHEST[kind]) - 1) * 0.5 ** ((step - since) / self.half_life)

    def is_news(self, unit: tuple[int, ...], kind: str, step: int, excess: float) -> bool:
        """A finding that is news raises the bar. Those kinds that have none are found once in each spell."""
        kind = "stray" if kind in _STRAYS else kind
        if kind not in _HIGHEST:
            return True
        if excess < min(self.bar(sensor, kind, step) for sensor in unit):
            return False
        self.bars |= {(sensor, kind): (step, AGAIN * excess) for sensor in unit}
        return True

    def policy_alarmed(self, sensor: int, step: int) -> None:
        self.bars[sensor, POLICY] = step, AGAIN * self.bar(sensor, POLICY, step)
