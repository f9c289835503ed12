"""The law of the delay at any change time, from the generating functions of the visits round the cycle."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from netsim.engines.delay_laws import DelayLaws
from netsim.engines.exact.chain import Chain, Ending, chain_of
from netsim.engines.exact.cycle import MAX_ERROR, Cycle, Kind, Solver
from netsim.engines.exact.occupancy import occupancy
from netsim.errors import NotApplicable

_STEP = 1e-30  # off the real axis, at which the imaginary part of a generating function is its derivative
_FREQUENCIES = 1024
_FIRST_HORIZON = _FREQUENCIES // 2
_LAST_HORIZON = 2**31
_DAMPING = 20.0  # over the period of a Fourier series, so that what wraps round is negligible
_BLOCK = 256
_MOST_CELLS = 512
_MOST_WORK = 3e11  # multiplications, in following visits through the change
_NODES_KEPT = 256  # of the tree of stretches, whose generating functions may be long arrays
Transform = Callable[[np.ndarray], Any]  # from chances by step to their generating function at some points


class Stretch(NamedTuple):
    """Some units in a row. Each field is the generating function of the steps until something happens."""

    passes: Any = 1.0  # from a fresh start on the first, the last is left
    alarms: Any = 0.0  # or instead there is an alarm
    out: Any = 0.0  # the mass that was within them at the change leaves the last
    done: Any = 0.0  # or instead it alarms

    def then(self, other: "Stretch") -> "Stretch":
        """Return the stretch of these units followed by the other's."""
        return Stretch(
            self.passes * other.passes,
            self.alarms + self.passes * other.alarms,
            self.out * other.passes + other.out,
            self.done + self.out * other.alarms + other.done,
        )

    def round_and_round(self) -> Any:
        """Return the generating function of the delay, if these units are the whole cycle."""
        return self.done + self.out * self.alarms / (1 - self.passes)


class Delays:
    """The delays at one threshold and change time, where None is steady. `cycles` are those of the placements."""

    def __init__(
        self, solver: Solver, threshold: float, change_time: int | None, cycles: Sequence[Cycle]
    ) -> None:
        self._solver = solver
        self._threshold = threshold
        self._ends = list(accumulate(count for _, count in solver.quiet))
        self._changed = [_affected(cycle) for cycle in cycles]
        self._cells, self.error = self._grid()
        self._held = occupancy(solver, threshold, self._cells, change_time)
        self._fresh = lru_cache(None)(
            lambda kind: self._chain(kind).follow(self._chain(kind).start[None, None])
        )
        self._rests = self._follow_the_mass()

    def _chain(self, kind: Kind) -> Chain:
        return chain_of(kind, self._solver.careful, self._threshold, self._cells)

    def _grid(self) -> tuple[int, float]:
        """The fewest cells on which a few visits agree with their integral equations, and the error that is left."""
        solver = self._solver
        threshold = self._threshold
        kinds = dict.fromkeys(kind for own in self._changed for kind in own.values())
        tried = [
            kind for kind in [*kinds][:6] + [kind for kind, _ in solver.quiet[:2]] if kind.losses.informative
        ]
        visits = [solver.visit(kind, threshold) for kind in tried]
        cells = 64
        while True:
            gaps = [0.0]
            for kind, visit in zip(tried, visits):
                alarm, length = chain_of(kind, solver.careful, threshold, cells).mean_visit()
                gaps.append(abs(length / visit.length - 1))
                if kind.affected:
                    gaps.append(abs(alarm / visit.alarm - 1))
            if max(gaps) <= max([2e-6, *(visit.error for visit in visits)]) or cells == _MOST_CELLS:
                break
            cells *= 2
        if max(gaps) > MAX_ERROR:
            raise NotApplicable(f"its numerical error would be above {MAX_ERROR:.0%}")
        return cells, max(gaps)

    def _follow_the_mass(self) -> dict[tuple[Kind, Kind, int], Ending]:
        """How each visit under way at the change ends, as it is and as each placement changes it."""
        held = self._held
        wanted = {(kind, kind): {*range(len(own))} for kind, own in held.histories.items()}
        changed: dict[tuple[Kind, Kind], set[int]] = defaultdict(set)
        for affected in self._changed:
            for place, kind in affected.items():
                if place < len(held.kinds):
                    changed[held.kinds[place], kind].add(held.rows[place])
        rests = {}
        work = 0.0
        for (before, kind), rows in (wanted | changed).items():
            work += len(rows) * len(self._chain(kind).start) ** 2 * self._fresh(kind).leaves.shape[1]
            if work > _MOST_WORK:
                raise NotApplicable("too many visits would have to be followed through the change")
            ending = self._chain(kind).follow(held.histories[before][sorted(rows)])
            for number, row in enumerate(sorted(rows)):
                rests[before, kind, row] = Ending(ending.leaves[number], ending.alarms[number])
        return rests

    def _wholes(self, transform: Transform, only_affected: bool = False) -> Callable[[dict[int, Kind]], Any]:
        """A function from a placement's affected units to the generating function of its delay."""
        held = self._held
        units = self._ends[-1]

        @lru_cache(4 * _NODES_KEPT)
        def ends(kind: Kind, before: Kind | None, row: int) -> tuple[Any, Any]:
            ending = self._fresh(kind) if before is None else self._rests[before, kind, row]
            counted = kind.affected or not only_affected
            return transform(ending.leaves.ravel()), transform(ending.alarms.ravel()) * counted

        def unit(place: int, kind: Kind) -> Stretch:
            if place >= len(held.kinds):
                return Stretch(*ends(kind, None, 0))
            out, done = ends(kind, held.kinds[place], held.rows[place])
            return Stretch(*ends(kind, None, 0), held.scale[place] * out, held.scale[place] * done)

        known: dict[object, Stretch] = {}

        def span(low: int, high: int, places: list[int], changed: dict[int, Kind]) -> Stretch:
            """The units from `low` up to `high`, of which those at `places` have changed. It is found by halves."""
            run = bisect_right(self._ends, low)
            kind = self._solver.quiet[run][0]
            alike = low >= len(held.kinds) and high <= self._ends[run]
            key: object = None  # a stretch with no changed unit serves for every placement
            if not places:
                key = (run, high - low) if alike else (low, high, None)
            if key in known:
                return known[key]
            if high - low == 1:
                found = unit(low, changed.get(low, kind))
            else:
                middle = (low + high) // 2
                cut = bisect_left(places, middle)
                found = span(low, middle, places[:cut], changed).then(
                    span(middle, high, places[cut:], changed)
                )
            if key and (alike or (high - low) * _NODES_KEPT >= units or np.isscalar(found.passes)):
                known[key] = found
            return found

        return lambda changed: span(0, units, list(changed), changed).round_and_round()

    @cached_property
    def means(self) -> list[float]:
        """Each placement's mean delay, which is the slope of its generating function at 1."""
        whole = self._wholes(
            lambda chances: complex(chances.sum(), _STEP * (chances @ np.arange(len(chances))))
        )
        return [whole(changed).imag / _STEP for changed in self._changed]

    @cached_property
    def located(self) -> list[float]:
        """Each placement's chance that an affected unit raises the alarm."""
        whole = self._wholes(lambda chances: float(chances.sum()), only_affected=True)
        return [min(float(whole(changed)), 1.0) for changed in self._changed]

    def worst(self, following: dict[Kind, float]) -> float:
        """Return the longest mean delay from any state, given `RunLengths.following`."""
        return max(self._chain(kind).worst(mean) for kind, mean in following.items())

    @cached_property
    def laws(self) -> DelayLaws:
        """Each placement's law of the delay, until nearly all the alarms have come.

        The generating functions are inverted up to horizons that are each four times the last. Beyond the first
        only the low frequencies are used, since so far out the law is smooth.
        """
        horizon = _FIRST_HORIZON
        steps = [np.zeros(1)]
        chances = [np.zeros((len(self._changed), 1))]
        frequencies = np.arange(_FREQUENCIES + 1)
        while horizon <= _LAST_HORIZON and chances[-1][:, -1].min() < 0.9995:
            period = 4 * horizon
            logs = -(_DAMPING + 2j * math.pi * frequencies) / period
            factor = -1 / np.expm1(logs) * (2 * _FREQUENCIES / period)
            if horizon > _FIRST_HORIZON:
                factor *= np.exp(-36 * (frequencies / _FREQUENCIES) ** 8)
            at = np.arange(2 * _FREQUENCIES) * (period / 2 / _FREQUENCIES)
            new = (at > steps[-1][-1]) & (at <= horizon)
            whole = self._wholes(_at_points(logs))
            series = np.fft.irfft([whole(changed) * factor for changed in self._changed])
            steps.append(at[new])
            chances.append(series[:, new] * np.exp(_DAMPING * at[new] / period))
            horizon *= 4
        return DelayLaws(np.concatenate(steps), np.maximum.accumulate(np.hstack(chances).clip(0, 1), axis=1))


def _affected(cycle: Cycle) -> dict[int, Kind]:
    """The kinds of a cycle's affected units, by their rising places."""
    places = accumulate((count for _, count in cycle), initial=0)
    return {place: kind for place, (kind, _) in zip(places, cycle) if kind.affected}


def _at_points(logs: np.ndarray) -> Transform:
    """The transform to the points that have these logs. It goes by Horner's rule, a block of steps at a time."""
    powers = np.exp(np.outer(np.arange(_BLOCK), logs)).view(float)
    stride = np.exp(_BLOCK * logs)

    def transform(chances: np.ndarray) -> np.ndarray:
        total = np.zeros(len(logs), complex)
        for start in range(0, len(chances), _BLOCK)[::-1]:
            block = chances[start : start + _BLOCK]
            total = total * stride + (block @ powers[: len(block)]).view(complex)
        return total

    return transform
