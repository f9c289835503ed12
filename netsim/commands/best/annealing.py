"""Families with a short modelled delay: one is built greedily, and then improved by simulated annealing."""

import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from netsim.commands.best.model import UNSEEN, Model, Sums, terms, with_units
from netsim.world.topology import Unit

_FURTHER = 3  # sensors of unseen placements that a growing unit tries, though they are no partners
_MOST_TRIED = 16  # sensors, for one place in a unit of four. A wider unit tries fewer
# Temperatures, in the mean delay per unit. At the first, to drop a unit and go blind is tried often.
_HOT, _COLD = 0.12, 0.002
_BLIND = 1.2  # what a blind placement costs while annealing, in units added to the cycle
_FEW_UNITS = 12  # up to which near-best families are kept too, since the model cannot tell them apart
_NEAR = 1.15


class Move(NamedTuple):
    old: tuple[Unit, ...]
    new: tuple[Unit, ...]


def _with(unit: Unit, added: int | None = None, dropped: int | None = None) -> Unit:
    return tuple(sorted(k for k in (*unit, added) if k is not None and k != dropped))


def completed(model: Model, family: list[Unit], size: int) -> list[Unit]:
    """The family, with units of up to `size` sensors added until it sees all that can be seen, likeliest first."""
    model.prepare(family)
    family = list(family)
    unseen = dict.fromkeys(
        sorted((k for k, cores in enumerate(model.cores) if cores), key=lambda k: -model.chances[k])
    )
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
    """A unit for the placement `first`, whose every further sensor adds most to the unseen ones that it catches."""

    def worth(unit: Unit) -> tuple[bool, float]:
        catches = [(number, chance) for number, chance, _ in model.visit(unit).catches if number in unseen]
        return any(number == first for number, _ in catches), sum(
            math.sqrt(model.chances[k]) * q for k, q in catches
        )

    def best_of(units: list[Unit]) -> Unit:
        model.prepare(units)
        return max(units, key=worth)

    unit = best_of(model.cores[first][:_MOST_TRIED])
    while len(unit) < size:
        tried = max(_MOST_TRIED * 4 // size, 2)
        further = [
            k for number in islice(unseen, size + _FURTHER) for k in model.cores[number][0] if k not in unit
        ]
        near = [
            k for rank in zip(*(model.partners(k) + [k] * tried for k in unit)) for k in rank if k not in unit
        ]
        others = [*islice(dict.fromkeys(near), tried), *further[:_FURTHER]]
        if not others and len(unit) < model.least:
            others = [k for k, chance in enumerate(model.arrivals) if chance and k not in unit][:1]
        if not others:
            break
        unit = best_of([_with(unit, k) for k in others])
    if len(unit) < model.least:  # no other sensor can be heard, so it sees nothing
        model.visit(unit).catches.clear()
    return unit


class Annealing:
    """The modelled delay of a family that changes by a unit or two at a time. It starts from a `completed` one."""

    def __init__(self, model: Model, family: list[Unit], size: int, rng: random.Random) -> None:
        self._model, self._size, self._rng = model, size, rng
        self._units: list[Unit] = []
        self._places: dict[Unit, int] = {}
        self._holders: dict[int, list[Unit]] = defaultdict(list)
        self._cycle = 0.0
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
        """The best families that were met, none of them blind where the first was not. The best of each length come
        first, since the model errs most in what a unit more is worth."""
        scale, made = self._cost / len(self._units), 0
        met = {tuple(sorted(self._units)): self._cost}
        least = self._cost
        while made < moves:
            temperature = scale * _HOT * (_COLD / _HOT) ** (made / moves)
            batch = list(islice(self._moves(), max(len(self._units), 8)))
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
        least = min(met.values())
        near = [list(family) for family in sorted(met, key=met.__getitem__) if met[family] <= _NEAR * least]
        ranks: Counter[int] = Counter()
        turns = []
        for family in near:
            ranks[len(family)] += 1
            turns.append(ranks[len(family)])
        return [family for _, family in sorted(zip(turns, near), key=lambda pair: pair[0])]

    def _moves(self) -> Iterator[Move]:
        """Random changes of the family as it stands. One that changes nothing counts too, so that a search ends."""
        rng = self._rng
        while True:
            unit = rng.choice(self._units)
            own, other = rng.choice(unit), self._outsider(unit)
            kind = rng.random()
            if kind < 0.1:
                yield self._move([unit], [_with(unit, dropped=own)] if kind < 0.07 else [])
            elif other in unit:
                yield Move((), ())
            elif kind < 0.13:
                yield self._move([], [_with(unit, other, own) if kind < 0.12 else _with((own,), other)])
            elif kind < 0.35 or not self._holders[other]:
                has_room = len(unit) < self._size and kind < 0.25
                yield self._move([unit], [_with(unit, other, None if has_room else own)])
            else:
                yield self._exchange(unit, own, rng.choice(self._holders[other]), other, kind < 0.55)

    def _outsider(self, unit: Unit) -> int:
        """A partner of one of its sensors, or now and then a sensor of any unit."""
        partners = self._model.partners(self._rng.choice(unit))
        if partners and self._rng.random() < 0.9:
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
        """A unit that has become too small is dropped."""
        kept = (unit for unit in new if len(unit) >= self._model.least and self._model.hypotheses(len(unit)))
        return Move(tuple(old), tuple(dict.fromkeys(kept)))

    def _sums_after(self, move: Move) -> dict[int, Sums]:
        """Of the placements that the move touches."""
        added = with_units({}, self._sums, map(self._model.visit, move.new), 1)
        return with_units(added, self._sums, map(self._model.visit, move.old), -1)

    def _terms(self, number: int, sums: Sums) -> tuple[float, float]:
        """A placement's cycles of waiting, and its steps of climbing."""
        return terms(sums) if sums[0] else self._first[number]

    def _try(self, move: Move, allowed: float) -> None:
        """Make the move, if it still fits the family and adds less than `allowed` to its cost."""
        places, visit = self._places, self._model.visit
        if not all(unit in places for unit in move.old) or any(unit in places for unit in move.new):
            return
        if len(self._units) + len(move.new) == len(move.old):
            return
        sums = self._sums_after(move)
        waiting, climbing, blind = self._waiting, self._climbing, self._blind
        for number, new in sums.items():
            old, chance = self._sums[number], self._model.chances[number]
            before, after = self._terms(number, old), self._terms(number, new)
            waiting += chance * (after[0] - before[0])
            climbing += chance * (after[1] - before[1])
            blind += (new[0] == 0) - (old[0] == 0)
        cycle = (
            self._cycle
            + sum(visit(unit).length for unit in move.new)
            - sum(visit(unit).length for unit in move.old)
        )
        if cycle * waiting + climbing + blind * self._price >= self._cost + allowed:
            return
        self._waiting, self._climbing, self._blind = waiting, climbing, blind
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
        place, last = self._places.pop(unit), self._units.pop()
        if last != unit:
            self._units[place], self._places[last] = last, place
        self._cycle -= self._model.visit(unit).length
        for sensor in unit:
            self._holders[sensor].remove(unit)
