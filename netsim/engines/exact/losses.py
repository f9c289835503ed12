"""Which of a unit's readings arrive, where each does so independently, and the law of the score that results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from netsim.detect.scores import Mixture
from netsim.errors import NotApplicable
from netsim.theory.score_laws import ScoreLaw, ScoreModel

MOST_UNSURE = 6  # sensors of a unit whose replies may be lost


@dataclass(frozen=True)
class Losses:
    """Which replies of one unit can arrive in a step, and how long it is waited for."""

    # Each set of places in the unit whose replies give a score, with its chance. None if all always arrive.
    patterns: tuple[tuple[tuple[int, ...], float], ...] | None = None
    patience: int = 1

    @classmethod
    def of(cls, mixture: Mixture, chances: Sequence[float], patience: int) -> "Losses":
        """Return a unit's losses from its sensors' chances of a reply. They are rounded, so that like units match."""
        unsure = [place for place, chance in enumerate(chances) if chance < 1]
        if not unsure:
            return NONE
        if len(unsure) > MOST_UNSURE:
            raise NotApplicable(f"a unit has more than {MOST_UNSURE} sensors whose replies may be lost")
        patterns = []
        for lost in (lost for count in range(len(unsure) + 1) for lost in combinations(unsure, count)):
            places = tuple(place for place in range(len(chances)) if place not in lost)
            chance = math.prod(1 - chances[place] if place in lost else chances[place] for place in unsure)
            if chance > 1e-12 and places and mixture.part(places):
                patterns.append((places, float(f"{chance:.12g}")))
        return cls(tuple(patterns), patience)

    @property
    def informative(self) -> float:
        """q, the chance that a step is not empty."""
        return 1.0 if self.patterns is None else min(sum(chance for _, chance in self.patterns), 1.0)

    def lasting(self, steps: int) -> float:
        """Return the chance of an informative step within so many."""
        return 1.0 if self.informative == 1 else -math.expm1(steps * math.log1p(-self.informative))


NONE = Losses()


@dataclass(frozen=True)
class _Blend:
    laws: Sequence[ScoreLaw]
    shares: np.ndarray

    def tail(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        survival, excess = np.tensordot(self.shares, np.array([law.tail(points) for law in self.laws]), 1)
        return survival, excess


def blended(models: Sequence[ScoreModel], chances: Sequence[float]) -> ScoreModel:
    """Return the law of the score in an informative step, from its law in each pattern of replies."""
    if len(models) == 1:
        return models[0]
    shares = np.array(chances) / sum(chances)

    def blend(pairs: Sequence[tuple[ScoreLaw, ScoreLaw | None]]) -> tuple[ScoreLaw, ScoreLaw | None]:
        tilted = [own for _, own in pairs if own]
        plain = _Blend([law for law, _ in pairs], shares)
        return plain, _Blend(tilted, shares) if len(tilted) == len(pairs) else None

    replicas = tuple(
        blend([model.replicas[copy] if model.replicas else (model.law, model.tilted) for model in models])
        for copy in range(max(len(model.replicas) for model in models))
    )
    mean = float(shares @ [model.mean for model in models])
    variance = float(shares @ [model.variance for model in models])
    law, tilted = blend([(model.law, model.tilted) for model in models])
    return ScoreModel(law, tilted, mean, variance, replicas, any(model.lumpy for model in models))
