"""Placements that stand for all of them: every one, or a sample with its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.world.changes.change import Change


@dataclass(frozen=True)
class Survey:
    """A sample takes from each size of change, since size moves a figure far more than place does."""

    strata: list[list[Change]]  # the placements of each size
    shares: list[float]  # of all placements, for each size
    whole: bool

    @classmethod
    def of(cls, changes: Sequence[Change], whole: bool) -> "Survey":
        by_size: dict[Any, list[Change]] = {}
        for change in changes:
            by_size.setdefault(change.size, []).append(change)
        strata = list(by_size.values())
        return cls(strata, [len(own) / len(changes) for own in strata], whole)

    @property
    def changes(self) -> list[Change]:
        return [change for own in self.strata for change in own]

    def thinned(self, most: int, rng: np.random.Generator) -> "Survey":
        """About `most` placements drawn at random, and at least two of each size, for its spread."""
        if len(self.changes) <= most:
            return self
        strata = []
        for own, share in zip(self.strata, self.shares):
            count = min(max(round(most * share), 2), len(own))
            strata.append([own[k] for k in sorted(rng.choice(len(own), count, replace=False))])
        return Survey(strata, self.shares, self.whole and strata == self.strata)

    def _split(self, values: Sequence[float]) -> list[np.ndarray]:
        return np.split(np.asarray(values, float), np.cumsum([len(own) for own in self.strata])[:-1])

    def mean(self, values: Sequence[float]) -> float:
        """Over all placements, from one value for each of `changes`."""
        return float(sum(share * own.mean() for share, own in zip(self.shares, self._split(values))))

    @property
    def weights(self) -> np.ndarray:
        """Those of `changes` in a mean."""
        return np.concatenate(
            [np.full(len(own), share / len(own)) for own, share in zip(self.strata, self.shares)]
        )

    def error(self, values: Sequence[float]) -> float:
        """The standard error of that mean."""
        if self.whole or len(values) < 2:
            return 0.0
        variance = 0.0
        for share, own in zip(self.shares, self._split(values)):
            variance += share**2 * float(np.var(own if len(own) > 1 else values, ddof=1)) / len(own)
        return math.sqrt(variance)
