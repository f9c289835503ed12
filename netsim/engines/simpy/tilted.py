"""A tilted run of importance sampling, for any policy: the readings, and the odds that weigh its alarms."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import combinations

import numpy as np

from netsim.detect import joint
from netsim.detect.family import Family
from netsim.detect.pooled import MOST_BOUNDED, MOST_LOG_ODDS, MOST_ODDS
from netsim.scenario.setup import Setup
from netsim.world.fields import DrawnField
from netsim.world.sources.source import Onset
from netsim.world.topology import Unit


class Sets:
    """The sets that a tilt may fall on. One counts as read whenever all its sensors are."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self._by_first: dict[int, list[Unit]] = defaultdict(list)
        if not family.has_every_subset:  # which may be too many to list
            for cell in family:
                self._by_first[cell[0]].append(cell)
        self.within = lru_cache(10_000)(self._within)

    def _within(self, unit: Unit) -> list[tuple[Unit, list[int]]]:
        """The sets within `unit`, each with the places of its sensors there. One listed twice comes twice."""
        place = {sensor: index for index, sensor in enumerate(unit)}
        if self.family.has_every_subset:
            cells = list(combinations(sorted(unit), max(self.family.sizes)))
        else:
            cells = [
                cell for k in unit for cell in self._by_first.get(k, ()) if all(map(place.__contains__, cell))
            ]
        return [(cell, [place[sensor] for sensor in cell]) for cell in cells]


@lru_cache(maxsize=4)
def sets_of(setup: Setup, which: str) -> Sets:
    """Return the setup's "watched" sets, or their "cores"."""
    return Sets(setup.watched if which == "watched" else setup.setting.cores)


class TiltedField(DrawnField):
    """Readings under the baseline, except that one set follows a hypothesis from some step on. See `Job.tilts`."""

    def __init__(self, setup: Setup, sets: Sets, tilt: Sequence[float], rng: np.random.Generator) -> None:
        super().__init__(setup.world.baseline, Onset(), rng)
        self._rng = rng
        self._first_step, share_of_sets, share_of_hypotheses = tilt
        self._cell = sets.family[int(share_of_sets * sets.family.count)]
        self._laws = setup.setting.scorer.mixture(self._cell).hypotheses
        views = 2 if setup.policy.scores_jointly(setup.setting) else 1
        view, share = divmod(share_of_hypotheses * views, 1)
        self._is_alone = bool(view)  # in the second of `joint.views`, the others stay as they are
        # A score that mixes at each step is the likelihood ratio of a hypothesis drawn afresh at each.
        if setup.setting.scorer.by_evidence:
            self._laws = (self._laws[int(share * len(self._laws))],)

    def read(self, step: int, unit: Unit) -> list[float]:
        """Return the unit's readings. Its other sensors keep their baseline law given the tilted ones."""
        readings = super().read(step, unit)
        if step < self._first_step or not all(sensor in unit for sensor in self._cell):
            return readings
        baseline = self._baseline
        places = [unit.index(sensor) for sensor in self._cell]
        mean = np.array([baseline.mean[sensor] for sensor in unit])
        deviation = np.array([baseline.deviation[sensor] for sensor in unit])
        values = (np.array(readings) - mean) / deviation
        law = self._laws[self._rng.integers(len(self._laws))]
        new = law.from_normals(self._rng.standard_normal((1, law.size)))[0]
        if self._is_alone:
            new = law.shift + law.scale * values[places]
        elif baseline.dependence is not None and len(unit) > law.size:
            values = self._given(unit, values, places, new)
        values[places] = new
        return (mean + deviation * values).tolist()

    def _given(self, unit: Unit, values: np.ndarray, places: list[int], new: np.ndarray) -> np.ndarray:
        """Move a draw of dependent sensors by their regression on some, so that those take the new values."""
        marginal = self._baseline.marginal
        correlation = self._baseline.law(unit).correlation
        if marginal:
            values = marginal.to_normal(values)
            new = marginal.to_normal(new)
        moves = np.linalg.solve(correlation[np.ix_(places, places)], new - values[places])
        normals = values + correlation[:, places] @ moves
        return marginal.from_normal(normals) if marginal else normals


class Odds:
    """The Shiryaev–Roberts odds of each set, kept less the step since they all grow by 1 at each."""

    def __init__(self, setup: Setup, sets: Sets) -> None:
        scorer = setup.setting.scorer
        self._sets = sets
        self._weigh = scorer.each if scorer.by_evidence else scorer.score
        self._views = partial(joint.views, scorer) if setup.policy.scores_jointly(setup.setting) else None
        self._each: dict[Unit, float | np.ndarray] = {}
        self._means: dict[Unit, float] = {}
        self._total = 0.0
        self._record = 1.0  # a lower statistic bounds nothing
        self.excess = -math.inf  # the most by which a new high of the statistic was above the log of the odds

    def note(self, step: int, unit: Unit, readings: Sequence[float], statistic: float) -> None:
        """Take one step's readings, and the policy's statistic after them."""
        moves: dict[Unit, float] = {}
        highest = 1e-300
        views = self._views(unit, readings) if self._views else None
        for cell, places in self._sets.within(unit):
            if cell not in moves:
                before = self._means.get(cell, 0.0)
                scores = (
                    views[places[0]] if views else self._weigh(cell, [readings[place] for place in places])
                )
                if scores is not None:
                    self._multiply(cell, scores, step)
                moves[cell] = self._means.get(cell, 0.0) - before
                highest = max(highest, before + moves[cell] + step)
            self._total += moves[cell]
        if statistic > self._record:
            self._record = statistic
            self.excess = max(self.excess, min(statistic, MOST_BOUNDED) - math.log(highest))

    def _multiply(self, cell: Unit, scores: float | np.ndarray, step: int) -> None:
        before = self._each.get(cell, 0.0) + step
        if isinstance(scores, np.ndarray):
            each = np.minimum(before * np.exp(np.minimum(scores, MOST_LOG_ODDS)), MOST_ODDS) - step
            self._each[cell] = each
            self._means[cell] = sum(each.tolist()) / len(each)
        else:
            odds = min(float(before) * math.exp(min(scores, MOST_LOG_ODDS)), MOST_ODDS)
            self._each[cell] = self._means[cell] = odds - step

    def mean(self, step: int) -> float:
        """Return the mean of the sets' odds at this step."""
        return self._total / self._sets.family.count + step
