"""Families with a short modelled delay: one is built greedily, and then improved by simulated annealing."""

import math
import random
from collections import Counter, defaultdict
from itertools import islice
from typing import NamedTuple

from netsim.commands.best.model import UNSEEN, Model, Sums, terms, with_units
from netsim.world.topology import Unit

_FURTHER = 3  # sensors of unseen placements that a growing unit tries, though they are no partners
_MOST_TRIED = 16  # sensors, for one place in a unit of four. A wider unit tries fewer
# Temperatures, in the mean delay per unit. At the first, to drop a unit and go blind is tried often.
_HOT = 0.12
_COLD = 0.002
_BLIND = 1.2  # what a blind placement costs while annealing, in units added to the cycle
_FEW_UNITS = 12  # up to which near-best families are kept too, since the model cannot tell them apart
_NEAR = 1.15  # times the best family's delay, up to which another is near-best
_LEAST_BATCH = 8  # moves whose units are worked out together
_PARTNER = 0.9  # the chance that the sensor which a move brings in is a partner of the unit
# One uniform draw decides the kind of a move: the first of these that it lies below, and that the family allows.
_DROP_SENSOR = 0.07
_DROP_UNIT = 0.1
_ADD_NEAR_COPY = 0.12  # of a unit, with one sensor replaced
_ADD_PAIR = 0.13
_ADD_SENSOR = 0.25
_REPLACE_SENSOR = 0.35
_TAKE_SENSOR = 0.55  # from another unit. Above this, the two units swap sensors


class Move(NamedTuple):
    """A change of a family: the units that it loses, and those that it gains."""

    old: tuple[Unit, ...]
    new: tuple[Unit, ...]


def _with(unit: Unit, added: int | None = None, dropped: int | None = None) -> Unit:
    """Return the unit with a sensor added, one dropped, or both, in ascending order."""
    return tuple(sorted(k for k in (*unit, added) if k is not None and k != dropped))


def completed(model: Model, family: list[Unit], size: int) -> list[Unit]:
    """Return the family with units of up to `size` sensors added, likeliest first, until it sees all that can be."""
    model.prepare(family)
    family = list(family)
    visible = [number for number, cores in enumerate(model.cores) if cores]
    unseen = dict.fromkeys(sorted(visible, key=lambda number: -model.chances[number]))
    for unit in family:
        for number, _, _ in model.visit(unit).catches:
            unseen.pop(number, None)
    while unseen:
        first = next(iter(unseen))
        unit = _grown(model, first, unseen, size)
        caught = [number for number, _, _ in model.visit(unit).catches]
        if first in caught:
            family.append(unit)
            for number in caught:
                unseen.pop(number, None)
        unseen.pop(first, None)
    return family


def _grown(model: Model, first: int, unseen: dict[int, None], size: int) -> Unit:
    """Return a unit for the placement `first`, whose every further sensor adds most to the unseen ones it catches."""

    def worth(unit: Unit) -> tuple[bool, float]:
        catches = [(number, chance) for number, chance, _ in model.visit(unit).catches if number in unseen]
        catches_first = any(number == first for number, _ in catches)
        return catches_first, sum(math.sqrt(model.chances[number]) * chance for number, chance in catches)

    def best_of(units: list[Unit]) -> Unit:
        model.prepare(units)
        return max(units, key=worth)

    unit = best_of(model.cores[first][:_MOST_TRIED])
    while len(unit) < size and (sensors := _sensors_to_try(model, unit, unseen, size)):
        unit = best_of([_with(unit, sensor) for sensor in sensors])
    if len(unit) < model.least:  # no other sensor can be heard, so it sees nothing
        model.visit(unit).catches.clear()
    return unit


def _sensors_to_try(model: Model, unit: Unit, unseen: dict[int, None], size: int) -> list[int]:
    """Return the sensors that a growing unit may take: its own sensors' partners, and a few of unseen placements."""
    most = max(_MOST_TRIED * 4 // size, 2)
    # The first partner of each of its sensors, then the second of each, and so on. A short list is padded with the
    # sensor itself, which is then passed over.
    padded = [model.partners(sensor) + [sensor] * most for sensor in unit]
    partners = dict.fromkeys(sensor for rank in zip(*padded) for sensor in rank if sensor not in unit)
    cores = (model.cores[number][0] for number in islice(unseen, size + _FURTHER))
    further = [sensor for core in cores for sensor in core if sensor not in unit]
    sensors = [*islice(partners, most), *further[:_FURTHER]]
    if sensors or len(unit) >= model.least:
        return sensors
    return [sensor for sensor, chance in enumerate(model.arrivals) if chance and sensor not in unit][:1]


class Annealing:
    """The modelled delay of a family that changes by a unit or two at a time. It starts from a `completed` one."""

    def __init__(self, model: Model, family: list[Unit], size: int, rng: random.Random) -> None:
        self._model = model
        self._size = size
        self._rng = rng
        self._units: list[Unit] = []
        self._places: dict[Unit, int] = {}  # in `_units`
        self._holders: dict[int, list[Unit]] = defaultdict(list)  # by sensor, the units that hold it
        self._cycle = 0.0  # the steps of a quiet round of all the units
        self._sums = [UNSEEN] * len(model.chances)
        for number, sums in self._sums_after(Move((), tuple(family))).items():
            self._sums[number] = sums
        for unit in family:
            self._add(unit)
        # A placement that goes blind is charged what it cost at first, and a unit more.
        self._first = [terms(sums) if sums[0] else (0.0, 0.0) for sums in self._sums]
        self._waiting = sum(chance * own[0] for chance, own in zip(model.chances, self._first))  # in cycles
        self._climbing = sum(chance * own[1] for chance, own in zip(model.chances, self._first))  # in steps
        self._blind = 0
        self._price = _BLIND * self._cycle * self._waiting / len(self._units)

    @property
    def _cost(self) -> float:
        return self._cycle * self._waiting + self._climbing + self._blind * self._price

    def run(self, moves: int) -> list[list[Unit]]:
        """Make about so many moves, and return the best families met. None is blind where the first was not.

        The best of each length come first, since the model errs most in what a unit more is worth.
        """
        scale = self._cost / len(self._units)
        made = 0
        met = {tuple(sorted(self._units)): self._cost}
        least = self._cost
        while made < moves:
            temperature = scale * _HOT * (_COLD / _HOT) ** (made / moves)
            batch = [self._random_move() for _ in range(max(len(self._units), _LEAST_BATCH))]
            self._model.prepare(unit for move in batch for unit in move.new)
            for move in batch:
                self._try(move, -temperature * math.log(1 - self._rng.random()))
            made += len(batch)
            is_few = len(self._units) <= _FEW_UNITS
            if not self._blind and self._cost < (_NEAR * least if is_few else least):
                if not is_few:
                    met.clear()
                met[tuple(sorted(self._units))] = self._cost
                least = min(least, self._cost)
        if self._blind:
            mended = completed(self._model, self._units, self._size)
            met[tuple(sorted(mended))] = self._model.delay(mended)[1]
        return _near_best(met)

    def _random_move(self) -> Move:
        """Draw a change of the family as it stands. One that changes nothing counts too, so that a search ends."""
        unit = self._rng.choice(self._units)
        own = self._rng.choice(unit)
        other = self._outsider(unit)
        draw = self._rng.random()
        if draw < _DROP_SENSOR:
            return self._move([unit], [_with(unit, dropped=own)])
        if draw < _DROP_UNIT:
            return self._move([unit], [])
        if other in unit:
            return Move((), ())
        if draw < _ADD_NEAR_COPY:
            return self._move([], [_with(unit, other, own)])
        if draw < _ADD_PAIR:
            return self._move([], [_with((own,), other)])
        if draw < _ADD_SENSOR and len(unit) < self._size:
            return self._move([unit], [_with(unit, other)])
        if draw < _REPLACE_SENSOR or not self._holders[other]:
            return self._move([unit], [_with(unit, other, own)])
        rival = self._rng.choice(self._holders[other])
        return self._exchange(unit, own, rival, other, takes=draw < _TAKE_SENSOR)

    def _outsider(self, unit: Unit) -> int:
        """Draw a partner of one of the unit's sensors, or now and then a sensor of any unit."""
        partners = self._model.partners(self._rng.choice(unit))
        if partners and self._rng.random() < _PARTNER:
            return self._rng.choice(partners)
        return self._rng.choice(self._rng.choice(self._units))

    def _exchange(self, unit: Unit, own: int, rival: Unit, other: int, takes: bool) -> Move:
        """`unit` gets the sensor `other` of `rival`, and gives `own` for it unless it has room and just `takes` it."""
        if takes and len(unit) < self._size:
            return self._move([unit, rival], [_with(unit, other), _with(rival, dropped=other)])
        return self._move(
            [unit, rival], [_with(unit, other, own), _with(rival, None if own in rival else own, other)]
        )

    def _move(self, old: list[Unit], new: list[Unit]) -> Move:
        """Return the move from the old units to the new, less any new one that is too small or too large to score."""
        kept = (unit for unit in new if len(unit) >= self._model.least and self._model.hypotheses(len(unit)))
        return Move(tuple(old), tuple(dict.fromkeys(kept)))

    def _sums_after(self, move: Move) -> dict[int, Sums]:
        """Return the sums that the move would give each placement that it touches."""
        added = with_units({}, self._sums, map(self._model.visit, move.new), 1)
        return with_units(added, self._sums, map(self._model.visit, move.old), -1)

    def _terms(self, number: int, sums: Sums) -> tuple[float, float]:
        """Return a placement's cycles of waiting, and its steps of climbing."""
        return terms(sums) if sums[0] else self._first[number]

    def _try(self, move: Move, allowed: float) -> None:
        """Make the move, if it still fits the family and adds less than `allowed` to its cost."""
        places = self._places
        if not all(unit in places for unit in move.old) or any(unit in places for unit in move.new):
            return
        if len(self._units) + len(move.new) == len(move.old):  # no unit would be left
            return
        sums = self._sums_after(move)
        waiting = self._waiting
        climbing = self._climbing
        blind = self._blind
        for number, new in sums.items():
            old = self._sums[number]
            chance = self._model.chances[number]
            cycles_before, steps_before = self._terms(number, old)
            cycles_after, steps_after = self._terms(number, new)
            waiting += chance * (cycles_after - cycles_before)
            climbing += chance * (steps_after - steps_before)
            if not new[0]:
                blind += 1
            if not old[0]:
                blind -= 1
        gained = sum(self._model.visit(unit).length for unit in move.new)
        lost = sum(self._model.visit(unit).length for unit in move.old)
        cycle = self._cycle + gained - lost
        if cycle * waiting + climbing + blind * self._price >= self._cost + allowed:
            return
        self._waiting = waiting
        self._climbing = climbing
        self._blind = blind
        for number, new in sums.items():
            self._sums[number] = new if new[0] else UNSEEN
        for unit in move.old:
            self._remove(unit)
        for unit in move.new:
            self._add(unit)

    def _add(self, unit: Unit) -> None:
        self._places[unit] = len(self._units)
        self._units.append(unit)
        self._cycle += self._model.visit(unit).length
        for sensor in unit:
            self._holders[sensor].append(unit)

    def _remove(self, unit: Unit) -> None:
        place = self._places.pop(unit)
        last = self._units.pop()
        if last != unit:  # the last one fills the gap
            self._units[place] = last
            self._places[last] = place
        self._cycle -= self._model.visit(unit).length
        for sensor in unit:
            self._holders[sensor].remove(unit)


def _near_best(delays: dict[tuple[Unit, ...], float]) -> list[list[Unit]]:
    """Return the families that are near the quickest: the best of each length, then the second best, and so on."""
    least = min(delays.values())
    near = [family for family in sorted(delays, key=delays.__getitem__) if delays[family] <= _NEAR * least]
    of_length: Counter[int] = Counter()
    ranks = {}
    for family in near:
        of_length[len(family)] += 1
        ranks[family] = of_length[len(family)]
    return [list(family) for family in sorted(near, key=ranks.__getitem__)]
