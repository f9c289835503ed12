"""A rough delay of any family, from information numbers alone. It only ranks: the engines measure the finalists.

Round robin takes about half a cycle to come to the change, more if a visit can miss it, and then A / I steps to
alarm. With I the information of a unit's score and W its variance, a quiet visit lasts about √(1 + 1 / I) steps. If
the change is there, the visit goes on to an alarm with about the chance q, where q² / (1 − q²) = 0.8 · 2I² / W.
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

_CATCHING = 0.8  # in the formula for q, which simulated visits follow to about a fifth
_OVERSHOOT = 2.5  # by which a calibrated threshold is below the log of its ARL, about
_USUAL_VISIT = 2.0  # steps, of a unit that holds no placement to judge it by
_PARTNERS = 10  # of a sensor, by its correlations and by its placements
_MOST_CORES = 300  # of one placement that are looked for
_WIDEST_BY_PATTERN = 8  # sensors. In a wider unit, a lost reading takes an even share of the information
_BATCH = 2_000_000  # matrix entries

_MOST_INFORMATION = 50  # nats in a step, beyond which one reading alarms anyway
_LEAST_SEEN = 1e-10  # nats, below which a unit does not see a placement

# Sums over the units that see a placement: of 1, q, q², and q times the steps to alarm. The first is 0 if none does.
# It is a plain tuple, because annealing makes millions.
Sums = tuple[int, float, float, float]
UNSEEN: Sums = (0, 0.0, 0.0, 0.0)


class Visit(NamedTuple):
    """What happens when the policy comes to one unit."""

    length: float  # in steps, while nothing has changed
    # Per placement that it sees: its number, q, and q times the steps to alarm.
    catches: list[tuple[int, float, float]]


class Model:
    """Gives any family a rough delay at one ARL. `chances` are those of the `placements`, as the detector believes.

    A placement goes by its number in that list. Its cores are the least sets of sensors in which it shows.
    """

    def __init__(
        self, setup: Setup, placements: Sequence[Change], chances: Sequence[float], arl: float
    ) -> None:
        self._setup = setup
        self._arl = arl
        self._threshold = max(math.log(arl) - _OVERSHOOT, 1.0)
        self._scorer = setup.setting.scorer
        self.chances = list(chances)
        self.least = self._scorer.watch.core_size  # sensors in a unit
        self.arrivals = arrivals_of(setup)
        self.cores = [self._heard_cores(change) for change in placements]
        self._holders: dict[Unit, list[int]] = defaultdict(list)  # by core, the placements that have it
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
        """Return the heard sensors most worth reading with this one: its closest, and those that change with it."""
        near = closest(self._setup.world.topology, self._scorer.baseline, sensor)
        heard = [k for k, size in near if self.arrivals[k] and size >= LEAST_COUPLING][:_PARTNERS]
        return [k for k in dict.fromkeys([*heard, *self._mates[sensor]]) if k != sensor]

    def _hypotheses(self, size: int) -> int:
        """Return how many hypotheses a unit of this size has, or 0 if they would be too many or impossible."""
        example = dict.fromkeys([*self._setup.setting.units[0], *range(size)])
        try:
            return len(self._scorer.mixture(tuple(sorted(islice(example, size)))).hypotheses)
        except InputError:
            return 0

    def visit(self, unit: Unit) -> Visit:
        """Return the visit to a unit, which must have been given to `prepare`."""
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
        """Return the numbers of the placements that have a core within this unit."""
        cores = (core for size in self._core_sizes for core in combinations(unit, size))
        return dict.fromkeys(number for core in cores for number in self._holders.get(core, ()))

    def _work_out(self, units: list[Unit]) -> None:
        """Work out the visits of units of one size, with a row for each unit and placement that it touches."""
        pairs = [(place, number) for place, unit in enumerate(units) for number in self._touching(unit)]
        self._visits.update((unit, Visit(_USUAL_VISIT, [])) for unit in units)
        if not pairs:
            return
        owners, numbers = np.array(pairs).T
        sensors = np.array(units)
        table = self._effects.rows
        rows = np.array([[table[number].get(k, 0) for k in units[place]] for place, number in pairs])
        arrivals = self.arrivals[sensors]
        heard = arrivals > 0
        before = np.where(
            heard[:, :, None] & heard[:, None, :], self._correlations(sensors), np.eye(heard.shape[1])
        )
        before = before[owners]
        rows = rows * heard[owners]
        whole, variance = self._effects.moments(before, rows)
        seen = whole > (LEAST_COUPLING**2 if self._scorer.watch.needs_dependence else _LEAST_SEEN)
        owners, numbers, whole, variance = (own[seen] for own in (owners, numbers, whole, variance))
        informative = _at_least(self._scorer.watch.least, arrivals)[owners]
        kept = self._share_kept(before[seen], rows[seen], arrivals[owners], whole)
        information = np.clip(whole * kept / informative, 1e-12, _MOST_INFORMATION)
        mean = np.bincount(owners, information)[owners] / np.bincount(owners)[owners]
        rates = self._rates(information, mean, 2 * whole / variance, informative, sensors.shape[1])
        for place, number, length, caught, climb in zip(*(own.tolist() for own in (owners, numbers, *rates))):
            catches = self._visits[units[place]].catches
            catches.append((number, caught, caught * climb))
            self._visits[units[place]] = Visit(length, catches)

    def _correlations(self, sensors: np.ndarray) -> np.ndarray:
        baseline = self._scorer.baseline
        if baseline.dependence is None:
            return np.tile(np.eye(sensors.shape[1]), (len(sensors), 1, 1))
        if self._setup.world.topology.size <= MAX_DENSE:
            return baseline.correlations[sensors[:, :, None], sensors[:, None, :]]
        return np.array([baseline.dependence.correlation(unit) for unit in sensors.tolist()])

    def _share_kept(
        self, before: np.ndarray, rows: np.ndarray, arrivals: np.ndarray, whole: np.ndarray
    ) -> np.ndarray:
        """Return the mean share of the information that losses leave. Each costs the share that it would alone."""
        size = rows.shape[1]
        if size > _WIDEST_BY_PATTERN:
            return arrivals.mean(axis=1)
        share = np.ones(len(rows))
        if not (arrivals < 1).any():
            return share
        for place in range(size):
            apart = before.copy()
            others = rows.copy()
            apart[:, place, :] = apart[:, :, place] = np.eye(size)[place]
            others[:, place] = 0
            without = (self._effects.moments(apart, others)[0] / whole).clip(0, 1)
            share *= arrivals[:, place] + (1 - arrivals[:, place]) * without
        return share

    def _rates(
        self,
        information: np.ndarray,
        mean: np.ndarray,
        steadiness: np.ndarray,
        informative: np.ndarray,
        size: int,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the steps of a quiet visit, q, and the steps to an alarm, for each placement in a unit of this size.

        `information` is per step that is not empty, and `mean` is that of the unit's placements. `steadiness` is
        2I / W, which is 1 for a shift, and less where single readings mislead more often.
        """
        scorer = self._scorer
        setting = self._setup.setting
        count = max(self.hypotheses(size), 1)
        # A lost correlation shows under the hypotheses of both its sensors.
        rivals = max(count / (2 if scorer.watch.needs_dependence else 1), 1)
        # The share of the mixture that speaks for the placement.
        share = np.minimum(information / mean / rivals, 1) if count > 1 else 1.0
        if scorer.by_evidence:
            climb = (self._threshold + math.log(count)) / information
            quiet_drift = mean
        else:
            climb = self._threshold / np.log1p(np.expm1(information) * share)
            quiet_drift = np.log1p(np.expm1(mean) / rivals)
        climb = np.minimum(climb + 1, self._arl)
        if not self._setup.policy.adapts:  # it never lingers, so it takes a cycle for each reading
            return np.ones(len(climb)), informative / climb, np.zeros(len(climb))
        odds = _CATCHING * information * steadiness * share
        caught = np.sqrt(odds / (1 + odds))
        if not setting.own_patience:
            caught = np.maximum(caught * (1 - (1 - informative) ** setting.patience) ** climb, 1e-9)
        return np.sqrt(1 + 1 / quiet_drift) / informative, caught, climb / informative

    def delay(self, family: Sequence[Unit]) -> tuple[int, float]:
        """Return the number of placements that a family is blind to, and its mean delay on the rest, in steps."""
        self.prepare(family)
        sums = with_units({}, [UNSEEN] * len(self.chances), map(self.visit, family), 1)
        cycle = sum(self.visit(unit).length for unit in family)
        each = ((self.chances[number], *terms(own)) for number, own in sums.items())
        delay = sum(chance * (cycle * cycles + steps) for chance, cycles, steps in each)
        return len(self.chances) - len(sums), delay


def with_units(
    changed: dict[int, Sums], sums: list[Sums], visits: Iterable[Visit], sign: int
) -> dict[int, Sums]:
    """Add these visits to the placements' `sums`, or with a sign of −1 take them off. The new sums go in `changed`."""
    for visit in visits:
        for number, chance, weighted in visit.catches:
            count, caught, squares, steps = changed.get(number) or sums[number]
            changed[number] = (
                count + sign,
                caught + sign * chance,
                squares + sign * chance**2,
                steps + sign * weighted,
            )
    return changed


def terms(sums: Sums) -> tuple[float, float]:
    """Return the cycles until a placement that is seen is caught, and then the steps to the alarm.

    One unit comes after half a cycle on average. Several, at random places in the cycle, make the wait more nearly
    exponential.
    """
    _, caught, squares, steps = sums
    caught = max(caught, 1e-9)
    units = max(caught**2 / max(squares, 1e-18), 1.0)  # that it would be, were they alike
    return 1 / caught - 1 / (units * (units + 1)), steps / caught


def arrivals_of(setup: Setup) -> np.ndarray:
    """Return the chance of each sensor's reply once the change has come, as far as its route decides it."""
    sensors = setup.world.topology.size
    chances = np.ones(sensors)
    if setup.network:
        from netsim.network.routing import lasting_routes

        chances = lasting_routes(setup.network, setup.world.change_time).chance[:sensors].copy()
    chances[sorted(setup.reception.silent)] = 0.0
    return chances


def _at_least(count: int, arrivals: np.ndarray) -> np.ndarray:
    """Return for each row of chances that of `count` replies or more. `count` is 1 or 2."""
    none = np.ones(len(arrivals))
    one = np.zeros(len(arrivals))
    for chances in arrivals.T:
        one = one * (1 - chances) + none * chances
        none = none * (1 - chances)
    return np.maximum(1 - none - (one if count > 1 else 0), 1e-6)
