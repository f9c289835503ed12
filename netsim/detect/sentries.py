"""Sensors that each keep a CUSUM of their own readings."""

from collections.abc import Sequence

from netsim.detect.bank import CusumBank
from netsim.detect.center import Center
from netsim.detect.incidents import Alarm, Finding


class Sentries(Center):
    """The loop on a bank of single sensors, where each that crosses raises its own alarm, and alone starts anew."""

    policy: CusumBank

    def _crossed(self) -> list[tuple[tuple[int, ...], float]]:
        return [
            (cell, evidence) for cell, evidence in self.policy.positive.items() if evidence >= self.threshold
        ]

    def tell(self, readings: Sequence[float]) -> Sequence[Alarm]:
        if not super().tell(readings):
            return ()
        return [Alarm(self.step, Finding(cell, "", evidence)) for cell, evidence in self._crossed()]

    def restart(self) -> None:
        for cell, _ in self._crossed():
            self.policy.forget(cell)
        self._has_crossed = False
