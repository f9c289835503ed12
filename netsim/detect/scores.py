"""The score ξ of a unit: the log-likelihood ratio of its mixture of changed laws against its baseline."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from netsim.detect.family import Family
from netsim.detect.hypotheses import Choices, Watch
from netsim.world.baseline import Baseline
from netsim.world.laws import Law
from netsim.world.topology import Unit

LARGEST_READING = 1e75  # in standard units; its square is far from overflow
LARGEST_SCORE = 1e6  # stands for infinity where one law rules a reading out
_MOST_PLAIN_HYPOTHESES = 8  # of one sensor; for more, NumPy is quicker than plain arithmetic
_MOST_PLAIN_SENSORS = 4  # under one hypothesis, for the same reason
_BATCH_ENTRIES = 200_000  # of the arrays in which many rows are scored, so that they stay in the cache


class Mixture:
    """The score of one kind of unit, on readings in standard units.

    For Gaussian laws each hypothesis is a quadratic in (1, x₁, …, xₘ): `weights[h]` holds its
    coefficients on the products listed in `terms`, the mixture weight included.
    """

    def __init__(self, baseline: Law, hypotheses: Sequence[Law]) -> None:
        self.baseline = baseline
        self.hypotheses = tuple(hypotheses)
        self.gaussian = baseline.gaussian and all(law.gaussian for law in hypotheses)
        self._hash = hash((baseline, self.hypotheses))
        self._parts: dict[tuple[int, ...], Mixture | None] = {}
        # For speed, the commonest small cases are also kept as plain lists.
        self._sparse: list[tuple[int, int, float]] | None = None  # of one hypothesis: (i, j, weight) if not 0
        self._parabolas: list[list[float]] | None = None  # of one sensor: each hypothesis's weights
        if self.gaussian:
            self._set_weights()

    def _set_weights(self) -> None:
        size = self.baseline.size
        count = len(self.hypotheses)
        self.terms = np.array(list(combinations_with_replacement(range(size + 1), 2))).T
        self._left, self._right = self.terms.copy()  # contiguous, which is quicker to index with
        before = quadratic(self.baseline)
        times = np.where(self._left == self._right, 1, 2)  # that each product occurs in the symmetric form
        self.weights = np.array([(quadratic(law) - before)[*self.terms] * times for law in self.hypotheses])
        self.weights[:, 0] -= math.log(count)
        if count == 1 and size <= _MOST_PLAIN_SENSORS:
            terms = zip(self._left.tolist(), self._right.tolist(), self.weights[0].tolist())
            self._sparse = [(i, j, weight) for i, j, weight in terms if weight]
        elif size == 1 and count <= _MOST_PLAIN_HYPOTHESES:
            self._parabolas = self.weights.tolist()

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the covariances and the means of the Gaussian laws: the baseline, and then each hypothesis."""
        laws = self.baseline, *self.hypotheses
        return np.array([law.covariance for law in laws]), np.array([law.shift for law in laws])

    @cached_property
    def moves(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the shift and the scale of the first sensor under each hypothesis."""
        laws = self.hypotheses
        return np.array([law.shift[0] for law in laws]), np.array([law.scale[0] for law in laws])

    @cached_property
    def inverses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the inverses of the covariances in `moments`, and the logs of those covariances' determinants."""
        covariances, _ = self.moments
        return np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Mixture):
            return False
        return self.baseline == other.baseline and self.hypotheses == other.hypotheses

    def __call__(self, values: Sequence[float]) -> float | None:
        """Return the score of the readings that arrived (NaN is missing), or None if they carry no information."""
        if self._parabolas is not None and abs(values[0]) < LARGEST_READING:
            return _log_sum_of_parabolas(self._parabolas, values[0])
        # For speed, one test finds both a missing reading and a huge one: NaN is below nothing.
        if not sum(map(abs, values)) < LARGEST_READING:
            part, values = self._arrived(values)
            if part is not self:
                return None if part is None else part(values)
        x = (1.0, *values)
        if self._sparse is not None:
            total = 0.0
            for i, j, weight in self._sparse:
                total += weight * x[i] * x[j]
            return total
        if self.gaussian:
            return float(np.logaddexp.reduce(self._weighted(x)))
        return float(self.of_rows(np.array([values]))[0])

    def each(self, values: Sequence[float]) -> np.ndarray | None:
        """Return each hypothesis's log-likelihood ratio of the readings that arrived, or None if they tell nothing."""
        if not sum(map(abs, values)) < LARGEST_READING:
            part, values = self._arrived(values)
            if part is not self:
                return None if part is None else part.each(values)
        if self.gaussian:
            return self._weighted((1.0, *values)) + math.log(len(self.hypotheses))
        return self.each_of_rows(np.array([values]))[:, 0]

    def _arrived(self, values: Sequence[float]) -> "tuple[Mixture | None, list[float]]":
        """Return the mixture of the sensors that have a reading, and those readings, held within bounds."""
        places = tuple(place for place, value in enumerate(values) if not math.isnan(value))
        kept = [max(-LARGEST_READING, min(values[place], LARGEST_READING)) for place in places]
        if len(places) == self.baseline.size:
            return self, kept
        return self.part(places), kept

    def _weighted(self, x: Sequence[float]) -> np.ndarray:
        """Return each hypothesis's log-likelihood ratio at x = (1, readings…), plus the log of its mixture weight."""
        point = np.array(x)
        return self.weights.dot(point[self._left] * point[self._right])

    def each_of_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return a row per hypothesis, with its log-likelihood ratio of each of these complete readings."""
        if self.gaussian:
            points = np.vstack([np.ones(len(rows)), rows.T.clip(-LARGEST_READING, LARGEST_READING)])
            products = points[self.terms[0]] * points[self.terms[1]]
            return self.weights @ products + math.log(len(self.weights))
        with np.errstate(invalid="ignore"):
            densities = np.array([law.log_density(rows) for law in self.hypotheses])
            ratios = densities - self.baseline.log_density(rows)
        # Where the baseline and a hypothesis both rule a reading out, it still did not come from the baseline.
        return np.nan_to_num(ratios, nan=LARGEST_SCORE).clip(-LARGEST_SCORE, LARGEST_SCORE)

    def log_density(self, rows: np.ndarray) -> np.ndarray:
        """Return the log of the mean of the hypotheses' densities, at each row of complete readings."""
        each = [law.log_density(rows) for law in self.hypotheses]
        return np.logaddexp.reduce(each, axis=0) - math.log(len(each))

    def of_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the score of each row of complete readings."""
        if not self.gaussian:
            with np.errstate(invalid="ignore"):
                scores = self.log_density(rows) - self.baseline.log_density(rows)
            # A reading that both sides rule out still cannot have come from the baseline.
            return np.nan_to_num(scores, nan=LARGEST_SCORE).clip(-LARGEST_SCORE, LARGEST_SCORE)
        scores = np.empty(len(rows))
        batch = max(1, _BATCH_ENTRIES // max(self.weights.shape))
        for start in range(0, len(rows), batch):
            part = rows[start : start + batch].T
            points = np.vstack([np.ones(part.shape[1]), part])
            each = self.weights @ (points[self.terms[0]] * points[self.terms[1]])
            top = each.max(axis=0)
            scores[start : start + batch] = top + np.log(np.exp(each - top).sum(axis=0))
        return scores

    def part(self, places: tuple[int, ...]) -> "Mixture | None":
        """Return the score of some of the sensors by their marginal laws; None if no hypothesis changes them."""
        if places not in self._parts:
            before = self.baseline.of(places)
            after = [law.of(places) for law in self.hypotheses]
            self._parts[places] = Mixture(before, after) if any(law != before for law in after) else None
        return self._parts[places]


def _log_sum_of_parabolas(parabolas: list[list[float]], x: float) -> float:
    """Return log Σ exp(constant + slope·x + curvature·x²), without overflow."""
    top = -math.inf
    total = 0.0  # in units of exp(top)
    for constant, slope, curvature in parabolas:
        term = constant + (slope + curvature * x) * x
        if term > top:
            total = total * math.exp(top - term) + 1.0
            top = term
        else:
            total += math.exp(term - top)
    return top + math.log(total)


def quadratic(law: Law) -> np.ndarray:
    """Return the symmetric Q with log density = (1, x)ᵀ Q (1, x), up to the constant that all laws share."""
    centring = np.column_stack([np.negative(law.shift), np.eye(law.size)])
    form = -0.5 * centring.T @ np.linalg.solve(law.covariance, centring)
    form[0, 0] -= 0.5 * np.linalg.slogdet(law.covariance)[1]
    return form


class Scorer:
    """Scores any set of sensors on raw readings. Units with the same laws share one `Mixture`."""

    def __init__(self, baseline: Baseline, watch: Watch, by_evidence: bool = False) -> None:
        self.baseline = baseline
        self.watch = watch
        self.by_evidence = by_evidence  # whether policies are to mix over the evidence, and not at each step
        # Whether units differ only in size.
        self.uniform = baseline.dependence is None and not any(one.per_sensor for one in watch.suspicions)
        self._by_size: dict[int, Mixture] = {}
        self._by_laws = lru_cache(20_000)(self._mix)
        self._by_unit = lru_cache(50_000)(self._look_up)

    def _mix(self, baseline: Law, choices: Choices) -> Mixture:
        return Mixture(baseline, self.watch.laws(baseline, choices))

    def _look_up(self, unit: Unit) -> Mixture:
        return self._by_laws(self.baseline.law(unit), self.watch.choices(unit))

    def mixture(self, unit: Unit) -> Mixture:
        """Return the `Mixture` that scores the readings of `unit`, in standard units."""
        if not self.uniform:
            return self._by_unit(unit)
        if len(unit) not in self._by_size:
            self._by_size[len(unit)] = self._look_up(unit)
        return self._by_size[len(unit)]

    def unlike(self, units: Family) -> Iterable[Unit]:
        """Return enough of these units to meet each of their mixtures: just one, if they are known to share it."""
        if self.uniform and len(units.sizes) == 1:
            return [units[0]]
        return units

    def score(self, unit: Unit, readings: Sequence[float]) -> float | None:
        """Return the score ξ of the raw readings of `unit`, in its order, or None for an empty step. NaN is missing."""
        if not self.baseline.standard:  # tested here too, for speed: it saves most steps a call
            readings = self.standardised(unit, readings)
        return self.mixture(unit)(readings)

    def each(self, unit: Unit, readings: Sequence[float]) -> np.ndarray | None:
        """Return each hypothesis's log-likelihood ratio of the raw readings of `unit`, or None for an empty step."""
        return self.mixture(unit).each(self.standardised(unit, readings))

    def standardised(self, unit: Unit, readings: Sequence[float]) -> Sequence[float]:
        """Return the readings of `unit` in standard units: less the baseline's mean, over its deviation."""
        if self.baseline.standard:
            return readings
        mean = self.baseline.mean
        deviation = self.baseline.deviation
        return [(value - mean[k]) / deviation[k] for k, value in zip(unit, readings)]


def log_mean(logs: np.ndarray) -> float:
    """Return the log of the mean of numbers that are given by their logs."""
    return float(np.logaddexp.reduce(logs)) - math.log(len(logs))
