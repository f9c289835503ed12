"""Placements that stand for all of them: every one, or a sample with its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.world.changes.change import Change


def weights_of(changes: Sequence[Change]) -> np.ndarray:
    """How likely each of these placements of one survey is, up to a common factor."""
    return np.array([change.weight for change in changes])


@dataclass(frozen=True)
class Stratum:
    """The placements of one size of change."""

    changes: list[Change]
    weights: np.ndarray
    share: float  # of all placements
    draws: int  # that made it, if it is a sample. A likely placement may have been drawn several times

    def thinned(self, count: int, rng: np.random.Generator) -> "Stratum":
        """A sample of `count` draws, each by the weights."""
        if count >= len(self.changes):
            return self
        if np.ptp(self.weights):
            drawn = rng.choice(len(self.changes), count, p=self.weights / self.weights.sum())
        else:
            drawn = rng.choice(len(self.changes), count, replace=False)
        places, times = np.unique(drawn, return_counts=True)
        return Stratum([self.changes[k] for k in places], times.astype(float), self.share, count)


@dataclass(frozen=True)
class Survey:
    """A sample takes from each size of change, since size moves a figure far more than place does."""

    strata: list[Stratum]
    whole: bool

    @classmethod
    def of(cls, changes: Sequence[Change], whole: bool) -> "Survey":
        by_size: dict[Any, list[Change]] = {}
        for change in changes:
            by_size.setdefault(change.size, []).append(change)
        total, strata = weights_of(changes).sum(), []
        for own in by_size.values():
            weights = weights_of(own)
            strata.append(Stratum(own, weights, float(weights.sum() / total), len(own)))
        return cls(strata, whole)

    @property
    def changes(self) -> list[Change]:
        return [change for own in self.strata for change in own.changes]

    def thinned(self, most: int, rng: np.random.Generator) -> "Survey":
        """About `most` placements drawn at random, and at least two of each size, for its spread."""
        if len(self.changes) <= most:
            return self
        strata = [own.thinned(max(round(most * own.share), 2), rng) for own in self.strata]
        return Survey(strata, self.whole and all(new is old for new, old in zip(strata, self.strata)))

    @property
    def weights(self) -> np.ndarray:
        """Those of `changes` in a mean."""
        return np.concatenate([own.share * own.weights / own.weights.sum() for own in self.strata])

    def mean(self, values: Sequence[float]) -> float:
        """Over all placements, from one value for each of `changes`."""
        return float(self.weights @ np.asarray(values, float))

    def error(self, values: Sequence[float]) -> float:
        """The standard error of that mean."""
        if self.whole or len(values) < 2:
            return 0.0
        ends = np.cumsum([len(own.changes) for own in self.strata])
        variance = 0.0
        for stratum, own in zip(self.strata, np.split(np.asarray(values, float), ends[:-1])):
            if len(own) == 1:
                variance += stratum.share**2 * float(np.var(values, ddof=1)) / stratum.draws
                continue
            deviations = own - np.average(own, weights=stratum.weights)
            spread = float(np.average(deviations**2, weights=stratum.weights))
            variance += stratum.share**2 * spread / (stratum.draws - 1)
        return math.sqrt(variance)
