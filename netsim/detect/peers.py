"""Each sensor held against a regression on all the others, in its level and in its moves.

With P the inverse of the covariance, sensor k's residual is (P z)ₖ / Pₖₖ. That is the paper's own score for a
shift of one sensor under dependence.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from netsim.detect.incidents import Finding
from netsim.detect.rota import SNAPSHOTS
from netsim.detect.sensing import NEAR

OFFSET_MEMORY = SNAPSHOTS  # comparisons over which an offset is averaged: a round
MISS_MEMORY = 4 * SNAPSHOTS  # and the size of missed moves, which overlap, so that it holds four whole ones
_EXPLAINS = 0.5  # of a residual, which must go when another sensor is put right, for that to be a suspect
_DECISIVE = 9.2  # twice the log of the odds, 100 to 1, at which a suspect is let off
_TINY = 1e-9  # keeps the equations solvable even for unknown sensors that predict only each other
_MOST_BLAMED = 20  # in one comparison, since each costs another pass over the regression


class Hints(NamedTuple):
    """What else is known against the sensors. It is worked out only when one must be blamed."""

    has_moved: Callable[[int], bool]  # whether its own checks find a sensor at fault
    evidence: Callable[[], np.ndarray]  # by sensor, as twice a log-likelihood ratio


@dataclass(frozen=True, eq=False)
class Regression:
    """Predicts each of `sensors` from the others. The other arrays go by the places in `sensors`."""

    kind: str  # "offset" is of the readings, and "decouple" of their moves over a round
    sensors: np.ndarray
    centre: np.ndarray
    weights: np.ndarray  # residuals = weights @ (values − centre). The diagonal is 1
    precision: np.ndarray  # 1 / the variance of each residual
    limits: np.ndarray  # two rows: of a residual above 0, and of one below
    predicted: np.ndarray  # whether the others predict it well enough for a residual to say anything new

    def filled(self, centred: np.ndarray, unknown: Sequence[int]) -> np.ndarray:
        """Return the centred values, with those at the `unknown` places replaced by what the rest predict."""
        if not len(unknown):
            return centred
        places = np.array(unknown)
        rows = self.weights[places]
        values = centred.copy()
        values[places] = 0
        values[places] = -_solved(rows, places, rows @ values)
        return values

    def without(self, unknown: Sequence[int], place: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights' row for `place`, and their diagonal, once the `unknown` places are filled in from the
        rest.
        """
        places = np.array(unknown, int)
        rows = self.weights[places]
        through = _solved(rows, places, rows)
        row = self.weights[place] - self.weights[place, places] @ through
        diagonal = 1 - (self.weights[:, places] * through.T).sum(axis=1)
        return row, np.maximum(diagonal, _TINY)


def _solved(rows: np.ndarray, places: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve the equations among the sensors at `places`, whose rows of the weights are `rows`."""
    among = rows.take(places, axis=1)
    among.flat[:: len(places) + 1] += _TINY  # the diagonal
    return np.linalg.solve(among, right)


class _Update(NamedTuple):
    memory: np.ndarray
    measures: np.ndarray  # of each sensor, in its own units


class Comparison:
    """One regression's running average. The sensor that best explains a residual is blamed, and is then left out of
    the others' predictions, so that one fault neither accuses its neighbours nor hides a second."""

    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        self.memory = np.zeros(len(regression.sensors))
        self.suspected: list[int] = []  # the places that were blamed at the last comparison, and their rivals

    def _update(self, centred: np.ndarray, missing: list[int], blamed: list[int]) -> _Update:
        """Return the average after these values, with the blamed sensors left out of the others' measures."""
        regression = self.regression
        if missing:
            centred = centred.copy()
            centred[missing] = regression.filled(centred, list({*missing, *blamed}))[missing]
        memory = self.memory + (centred - self.memory) / OFFSET_MEMORY
        return _Update(memory, regression.weights @ regression.filled(memory, blamed))

    def compare(
        self, values: np.ndarray, readings: np.ndarray, hints: Hints
    ) -> tuple[list[Finding], list[int]]:
        """Take in one snapshot's values, with NaN for a missing one. They and the `readings` go by sensor.

        Returns the findings, whose units hold any rivals of the sensor blamed, and the places that were blamed.
        """
        regression = self.regression
        centred = values[regression.sensors] - regression.centre
        missing = np.isnan(centred).nonzero()[0].tolist()
        blamed: list[int] = []
        suspected: list[int] = []
        when_blamed = []  # the memory of each
        found = []
        while True:
            memory, measures = self._update(centred, missing, blamed)
            excesses = np.maximum(measures / regression.limits[0], -measures / regression.limits[1])
            if suspected:
                excesses[suspected] = 0
            worst = int(excesses.argmax())
            if excesses[worst] <= NEAR or len(blamed) == _MOST_BLAMED:
                break
            explains, evidence = self._explanations(worst, measures, missing, blamed)
            explains[suspected] = False
            suspects = self._suspects(worst, explains, evidence, hints)
            first = suspects[0]
            blamed.append(first)
            suspected += suspects
            when_blamed.append(memory[first])
            if first not in missing and regression.predicted[[first, worst]].any():
                miss = centred[first] - regression.filled(centred, list({*missing, *blamed}))[first]
                found.append(self._finding(suspects, readings, miss, measures[first], float(excesses[worst])))
        if blamed:
            memory[blamed] = when_blamed
        self.memory = memory
        self.suspected = suspected
        return found, blamed

    def _finding(
        self, suspects: list[int], readings: np.ndarray, miss: float, measure: float, excess: float
    ) -> Finding:
        """Return the finding against these places. The first is `miss` above its prediction, and has this `measure`."""
        unit = tuple(self.regression.sensors[suspects].tolist())
        reading = float(readings[unit[0]])
        expected = reading - float(miss)
        limit = abs(float(measure)) / excess
        return Finding(unit, self.regression.kind, excess, excess, 0, reading, expected, limit)

    def _explanations(
        self, worst: int, measures: np.ndarray, missing: list[int], blamed: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return, by place, whether putting it right would explain the residual of `worst`, and the evidence
        against it.

        The evidence is twice a log-likelihood ratio. A sensor that was wrong before it went missing may still
        explain.
        """
        regression = self.regression
        needed = _EXPLAINS * abs(measures[worst])
        gone = [k for k in missing if abs(regression.weights[worst, k] * measures[k]) <= needed]
        unknown = sorted({*blamed, *gone})
        weights, diagonal = regression.without(unknown, worst)
        explains = np.abs(weights * measures / diagonal) > needed
        explains[unknown] = False
        explains[worst] = True
        return explains, measures**2 * regression.precision / diagonal

    def _suspects(self, worst: int, explains: np.ndarray, evidence: np.ndarray, hints: Hints) -> list[int]:
        """Return the places that could be behind the residual of `worst`, if the readings cannot tell them apart.

        They go by the evidence against them, except that `worst` is first if it is among them.
        """
        regression = self.regression
        plausible = np.flatnonzero(explains & (evidence >= _EXPLAINS * evidence[explains].max())).tolist()
        if moved := [place for place in plausible if hints.has_moved(int(regression.sensors[place]))]:
            return sorted(moved, key=lambda place: -evidence[place])
        evidence += hints.evidence()[regression.sensors]
        # A fault stays where it was found, unless the readings say otherwise: those suspected last time have a head
        # start over all the others, and over each other.
        is_kept = np.zeros(len(evidence), bool)
        is_kept[self.suspected] = True
        favoured = evidence + 2 * _DECISIVE * is_kept
        to_beat = np.where(is_kept, evidence[explains].max(), favoured[explains].max())
        suspects = np.flatnonzero(explains & (favoured >= to_beat - _DECISIVE))
        return sorted(suspects.tolist(), key=lambda place: (place != worst, -evidence[place]))


class MoveComparison(Comparison):
    """Averages the size of the moves that a sensor misses, since their signs come and go."""

    def _update(self, centred: np.ndarray, missing: list[int], blamed: list[int]) -> _Update:
        filled = self.regression.filled(centred, list({*missing, *blamed}))
        misses = self.regression.weights @ filled
        memory = self.memory + (np.abs(misses) - self.memory) / MISS_MEMORY
        if missing:
            memory[missing] = self.memory[missing]
        return _Update(memory, memory)


class Peers:
    """All the comparisons of a site, and the snapshots from which the moves are taken."""

    def __init__(self, regressions: Sequence[Regression], size: int) -> None:
        self.offsets = [Comparison(one) for one in regressions if one.kind == "offset"]
        self.moves = [MoveComparison(one) for one in regressions if one.kind == "decouple"]
        self.earlier = deque([np.full(size, np.nan)] * SNAPSHOTS, maxlen=SNAPSHOTS)

    def compare(self, snapshot: np.ndarray, has_moved: Callable[[int], bool]) -> list[Finding]:
        """Take in a reading of each sensor, NaN if it has none, and return those that depart from their peers.

        The findings do not yet say when they were read.
        """
        moves = snapshot - self.earlier[0]
        self.earlier.append(snapshot)
        hints = Hints(has_moved, partial(self._evidence, moves.copy()))
        found = []
        for comparison in self.offsets:
            findings, blamed = comparison.compare(snapshot, snapshot, hints)
            found += findings
            if blamed:  # their moves are wrong because their levels are
                moves[comparison.regression.sensors[blamed]] = np.nan
        for comparison in self.moves:
            findings, _ = comparison.compare(moves, snapshot, Hints(has_moved, partial(np.zeros, len(moves))))
            found += findings
        return found

    def state(self) -> dict[str, Any]:
        """Return all that is remembered between snapshots. It is not a copy."""
        comparisons = [(one.memory, one.suspected) for one in (*self.offsets, *self.moves)]
        return {"earlier": self.earlier, "comparisons": comparisons}

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from a `state` of comparisons with the same regressions."""
        self.earlier = state["earlier"]
        for comparison, saved in zip((*self.offsets, *self.moves), state["comparisons"]):
            comparison.memory, comparison.suspected = saved

    def _evidence(self, moves: np.ndarray) -> np.ndarray:
        """Return the evidence that each sensor has just moved by itself.

        Of a lone pair, it tells which one has left.
        """
        hints = np.zeros(len(moves))
        for comparison in self.moves:
            regression = comparison.regression
            own = moves[regression.sensors]
            misses = regression.weights @ regression.filled(own, np.flatnonzero(np.isnan(own)).tolist())
            hints[regression.sensors] = misses**2 * regression.precision
        return hints
