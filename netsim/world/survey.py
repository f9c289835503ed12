"""Placements that stand for all of them: every one, or a sample with its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.world.changes.change import Change


def weights_of(changes: Sequence[Change]) -> np.ndarray:
    """Return how likely each of these placements of one survey is, up to a common factor."""
    return np.array([change.weight for change in changes])


@dataclass(frozen=True)
class Stratum:
    """The placements of one size of change."""

    changes: list[Change]
    weights: np.ndarray
    share: float  # of all placements
    draws: int  # that made it, if it is a sample. A likely placement may have been drawn several times

    def thinned(self, count: int, rng: np.random.Generator) -> "Stratum":
        """Return the stratum of `count` draws by the weights, or this one if it has no more placements than that."""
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
    """The placements over which a figure is averaged. `whole` says whether they are all that there are.

    A sample takes from each size of change, since size moves a figure far more than place does.
    """

    strata: list[Stratum]
    whole: bool

    @classmethod
    def of(cls, changes: Sequence[Change], whole: bool) -> "Survey":
        """Return the survey of these placements, sorted into one stratum for each size of change."""
        by_size: dict[Any, list[Change]] = {}
        for change in changes:
            by_size.setdefault(change.size, []).append(change)
        total = weights_of(changes).sum()
        strata = []
        for own in by_size.values():
            weights = weights_of(own)
            strata.append(Stratum(own, weights, float(weights.sum() / total), len(own)))
        return cls(strata, whole)

    @property
    def changes(self) -> list[Change]:
        """Return the placements, stratum by stratum."""
        return [change for own in self.strata for change in own.changes]

    def thinned(self, most: int, rng: np.random.Generator) -> "Survey":
        """Return a survey of about `most` placements drawn at random, with at least two draws of each size for its
        spread.
        """
        if len(self.changes) <= most:
            return self
        strata = [own.thinned(max(round(most * own.share), 2), rng) for own in self.strata]
        return Survey(strata, self.whole and all(new is old for new, old in zip(strata, self.strata)))

    @property
    def weights(self) -> np.ndarray:
        """Return the weight that each of `changes` has in a mean. They sum to 1."""
        return np.concatenate([own.share * own.weights / own.weights.sum() for own in self.strata])

    def mean(self, values: Sequence[float]) -> float:
        """Return the mean over all placements, from one value for each of `changes`."""
        return float(self.weights @ np.asarray(values, float))

    def error(self, values: Sequence[float]) -> float:
        """Return the standard error that sampling the placements gives the `mean` of these values; 0 if none was
        left out.
        """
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
