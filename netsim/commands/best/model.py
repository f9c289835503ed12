"""A rough delay of any family, from information numbers alone. It only ranks: the engines measure the finalists.

Round robin takes about half a cycle to come to the change, more if a visit can miss it, and then A / I steps to
alarm. A visit to a unit whose score drifts by J lasts about 1 / q steps, and goes on to an alarm with the chance
q = √(J / (1 + J)) if the change is there.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from netsim.detect.hypotheses import LEAST_COUPLING
from netsim.detect.joint import closest
from netsim.errors import InputError
from netsim.scenario.setup import Setup
from netsim.theory.information import Effects
from netsim.world.changes.change import Change
from netsim.world.dependence import MAX_DENSE
from netsim.world.topology import Unit

_OVERSHOOT = 2.0  # by which a calibrated threshold is below the log of its ARL, about
_PARTNERS = 10  # of a sensor, by its correlations and by its placements
_MOST_CORES = 300  # of one placement that are looked for
_WIDEST_BY_PATTERN = (
    8  # sensors in a unit. In a wider one, each lost reading takes its even share of the information
)
_BATCH = 2_000_000  # matrix entries


class Visit(NamedTuple):
    """Of one unit."""

    length: float  # in steps, while nothing has changed
    catches: list[
        tuple[int, float, float]
    ]  # per placement that it sees: its number, q, and q times the steps to alarm


class Model:
    """`chances` are those of the `placements`, as the detector believes."""

    def __init__(
        self, setup: Setup, placements: Sequence[Change], chances: Sequence[float], arl: float
    ) -> None:
        self._setup, self._arl = setup, arl
        self._threshold = max(math.log(arl) - _OVERSHOOT, 1.0)
        self._scorer = setup.setting.scorer
        self.chances = list(chances)
        self.least = self._scorer.watch.core_size  # sensors in a unit
        self.arrivals = arrivals_of(setup)
        self.cores = [self._heard_cores(change) for change in placements]
        self._holders: dict[Unit, list[int]] = defaultdict(list)
        self._mates: dict[int, dict[int, None]] = defaultdict(dict)  # of a sensor, those that change with it
        for number, cores in enumerate(self.cores):
            for core in cores:
                self._holders[core].append(number)
                for sensor in core:
                    self._mates[sensor].update(dict.fromkeys((*core, *cores[0], *cores[-1])))
        self._core_sizes = sorted({len(core) for core in self._holders})
        self._effects = Effects(self._scorer.baseline, placements)
        self._visits: dict[Unit, Visit] = {}
        self.partners = cache(self._partners)
        self.hypotheses = cache(self._hypotheses)

    def _heard_cores(self, change: Change) -> list[Unit]:
        heard = (core for core in change.cores() if all(self.arrivals[k] for k in core))
        return list(islice(heard, _MOST_CORES))

    def _partners(self, sensor: int) -> list[int]:
        """The heard sensors that it is most worth reading with: its closest, and those that change with it."""
        near = closest(self._setup.world.topology, self._scorer.baseline, sensor)
        heard = [k for k, size in near if self.arrivals[k] and size >= LEAST_COUPLING][:_PARTNERS]
        return [k for k in dict.fromkeys([*heard, *self._mates[sensor]]) if k != sensor]

    def _hypotheses(self, size: int) -> int:
        """Of a unit of this size, or 0 if the scenario's would be too many or impossible."""
        example = dict.fromkeys([*self._setup.setting.units[0], *range(size)])
        try:
            return len(self._scorer.mixture(tuple(sorted(islice(example, size)))).hypotheses)
        except InputError:
            return 0

    def visit(self, unit: Unit) -> Visit:
        """Of a unit that has been given to `prepare`."""
        return self._visits[unit]

    def prepare(self, units: Iterable[Unit]) -> None:
        """Work out the visits of these units, whose sensors are in ascending order. Many at once are far quicker."""
        by_size = defaultdict(list)
        for unit in dict.fromkeys(units):
            if unit not in self._visits:
                by_size[len(unit)].append(unit)
        for size, own in by_size.items():
            batch = max(_BATCH // size**4, 1)
            for start in range(0, len(own), batch):
                self._work_out(own[start : start + batch])

    def _touching(self, unit: Unit) -> Iterable[int]:
        cores = (core for size in self._core_sizes for core in combinations(unit, size))
        return dict.fromkeys(number for core in cores for number in self._holders.get(core, ()))

    def _work_out(self, units: list[Unit]) -> None:
        """For units of one size."""
        pairs = [(place, number) for place, unit in enumerate(units) for number in self._touching(unit)]
        self._visits.update((unit, Visit(1.0, [])) for unit in units)
        if not pairs:
            return
        owners, numbers = np.array(pairs).T
        sensors, table = np.array(units), self._effects.rows
        rows = np.array([[table[number].get(k, 0) for k in units[place]] for place, number in pairs])
        arrivals = self.arrivals[sensors]
        whole, expected = self._information(self._correlations(sensors)[owners], rows, arrivals[owners])
        informative = _at_least(self._scorer.watch.least, arrivals)
        caught, climb, typical = self._rates(
            np.maximum(expected, 1e-12), informative[owners], sensors.shape[1]
        )
        seen = whole > (LEAST_COUPLING**2 if self._scorer.watch.needs_dependence else 1e-10)
        counts = np.bincount(owners, seen, len(units))
        lengths = np.maximum(counts, 1e-9) / np.maximum(np.bincount(owners, typical * seen, len(units)), 1e-9)
        for unit, length in zip(units, lengths.tolist()):
            self._visits[unit] = Visit(length, [])
        for place, *catch in zip(*(own[seen].tolist() for own in (owners, numbers, caught, caught * climb))):
            self._visits[units[place]].catches.append(tuple(catch))

    def _correlations(self, sensors: np.ndarray) -> np.ndarray:
        baseline = self._scorer.baseline
        if baseline.dependence is None:
            return np.tile(np.eye(sensors.shape[1]), (len(sensors), 1, 1))
        if self._setup.world.topology.size <= MAX_DENSE:
            return baseline.correlations[sensors[:, :, None], sensors[:, None, :]]
        return np.array([baseline.dependence.correlation(unit) for unit in sensors.tolist()])

    def _information(
        self, before: np.ndarray, rows: np.ndarray, arrivals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """I with every reading, and its mean over the losses. Each lost reading is taken to cost the share that it
        would cost alone."""
        whole = self._effects.information(before, rows)
        size, expected = rows.shape[1], whole.copy()
        if size > _WIDEST_BY_PATTERN:
            return whole, whole * arrivals.mean(axis=1)
        for place in range(size if (arrivals < 1).any() else 0):
            apart, others = before.copy(), rows.copy()
            apart[:, place, :] = apart[:, :, place] = np.eye(size)[place]
            others[:, place] = 0
            kept = (self._effects.information(apart, others) / np.maximum(whole, 1e-12)).clip(0, 1)
            expected *= arrivals[:, place] + (1 - arrivals[:, place]) * kept
        return whole, expected

    def _rates(
        self, information: np.ndarray, informative: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """q, the steps to an alarm, and the quiet visits per step, from the information per step."""
        count, each = max(self.hypotheses(size), 1), np.minimum(information / informative, 50)
        mixed = np.log1p(np.expm1(each) / count)  # I / H where it is small, and I − log H where it is large
        climb = self._threshold / mixed
        if self._scorer.by_evidence:
            climb = (self._threshold + math.log(count)) / each
        climb = np.minimum(climb + 0.5, self._arl)
        if not self._setup.policy.adapts:  # it never lingers, so it takes a cycle for each reading
            return informative / climb, np.zeros(len(each)), np.ones(len(each))
        caught = np.sqrt(mixed / (1 + mixed))
        typical = caught * informative
        if not self._setup.setting.own_patience:
            lasting = 1 - (1 - informative) ** self._setup.setting.patience
            caught = np.maximum(caught * lasting**climb, 1e-9)
        return caught, climb / informative, typical

    def delay(self, family: Sequence[Unit]) -> tuple[int, float]:
        """The number of placements that it is blind to, and its mean delay on the rest."""
        self.prepare(family)
        caught, steps = np.zeros((2, len(self.chances)))
        for unit in family:
            for number, chance, weighted in self.visit(unit).catches:
                caught[number] += chance
                steps[number] += weighted
        seen, cycle = caught > 0, sum(self.visit(unit).length for unit in family)
        each = [
            cycle * cycles(own) + total / own
            for own, total in zip(caught[seen].tolist(), steps[seen].tolist())
        ]
        return int((~seen).sum()), float(np.array(self.chances)[seen] @ each)


def cycles(caught: float) -> float:
    """The cycles until a change is caught, where the chances of the visits of one cycle sum to this."""
    return 1 / caught - 0.5 if caught < 1 else 0.5 / caught


def arrivals_of(setup: Setup) -> np.ndarray:
    """The chance of each sensor's reply once the change has come, as far as its route decides it."""
    sensors = setup.world.topology.size
    chances = np.ones(sensors)
    if setup.network:
        from netsim.network.routing import lasting_routes

        chances = lasting_routes(setup.network, setup.world.change_time).chance[:sensors].copy()
    chances[sorted(setup.silent)] = 0.0
    return chances


def _at_least(count: int, arrivals: np.ndarray) -> np.ndarray:
    """For each row of chances, that of `count` replies or more. `count` is 1 or 2."""
    none, one = np.ones(len(arrivals)), np.zeros(len(arrivals))
    for chances in arrivals.T:
        one = one * (1 - chances) + none * chances
        none = none * (1 - chances)
    return np.maximum(1 - none - (one if count > 1 else 0), 1e-6)
