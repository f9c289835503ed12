"""The distribution of the delay, where it is solved for."""

import math
from dataclasses import dataclass

import numpy as np

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)  # that results give


@dataclass(frozen=True)
class DelayLaws:
    """A row per placement, with the chance of an alarm within each of `steps`. Between them it is linear."""

    steps: np.ndarray
    chances: np.ndarray

    def mixed(self, shares: np.ndarray) -> "DelayLaws":
        """Return the one law of a change that falls on the placements with these chances."""
        return DelayLaws(self.steps, (shares @ self.chances)[None])

    def least(self) -> "DelayLaws":
        """Return the one law that has, at each step, the chance of the placement that is slowest there."""
        return DelayLaws(self.steps, self.chances.min(axis=0)[None])

    def within(self, steps: float) -> np.ndarray:
        """Return each placement's chance of an alarm within so many steps."""
        return np.array([np.interp(steps, self.steps, chances) for chances in self.chances])

    def quantile(self, share: float, row: int = 0) -> int | None:
        """Return the first whole step by which that share of the alarms has come, or None if it never has."""
        chances = self.chances[row]
        place = int(np.searchsorted(chances, share))
        if place == len(chances):
            return None
        around = slice(place - 1, place + 1)
        return math.ceil(np.interp(share, chances[around], self.steps[around]))

    def quantiles(self) -> dict[str, float | None]:
        """Return the `QUANTILES` of the first row, under keys such as "95%"."""
        return {f"{share:.0%}": self.quantile(share) for share in QUANTILES}
