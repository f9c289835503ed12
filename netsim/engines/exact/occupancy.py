"""Where round robin is when the change comes, given no alarm so far: in which unit, and at what level."""

import math
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from scipy.optimize import brentq

from netsim.engines.exact.chain import Chain, chain_of
from netsim.engines.exact.cycle import Kind, Solver, kinds_in
from netsim.errors import NotApplicable

MOST_UNITS = 20_000
_MOST_VALUES = 1e8  # units times the steps to the change, and all the levels and steps that are kept
_FORGOTTEN = 16.0  # e-foldings of the start's trace, after which a change is a steady one


@dataclass(frozen=True)
class Occupancy:
    """Unit j holds `scale[j]` times the history `rows[j]` of `histories[kinds[j]]`, as `Chain.follow` takes it."""

    kinds: list[Kind]
    rows: list[int]
    scale: np.ndarray
    histories: dict[Kind, np.ndarray]


@dataclass(frozen=True, eq=False)
class _Fresh:
    """A visit under the baseline, by its age."""

    chain: Chain
    leaves: np.ndarray
    levels: np.ndarray

    def log_passing(self, decay: float) -> float:
        """The log of the chance of no alarm, with each length n of the visit weighted by e^(decay · n)."""
        return math.log(self.leaves @ np.exp(decay * np.arange(len(self.leaves))))


def occupancy(solver: Solver, threshold: float, cells: int, change_time: int | None) -> Occupancy:
    """Return where the detector is at the change time, or with None, in the steady state."""
    if change_time == 0:
        first = solver.quiet[0][0]
        start = chain_of(first, solver.careful, threshold, cells).start
        return Occupancy([first], [0], np.ones(1), {first: start[None, None]})
    if solver.setting.units.count > MOST_UNITS:
        raise NotApplicable(f"it follows a late change through at most {MOST_UNITS:,} units")
    counts = kinds_in(solver.quiet)
    fresh = {}
    kept = 0
    for kind in counts:
        chain = chain_of(kind, solver.careful, threshold, cells)
        levels = [chain.start[None]]
        ending = chain.follow(chain.start[None, None], levels)
        fresh[kind] = _Fresh(chain, ending.leaves[0], np.vstack(levels))
        kept += fresh[kind].levels.size
        if kept > _MOST_VALUES:
            raise NotApplicable("too many of the units have long visits of their own")
    kinds = [kind for kind, count in solver.quiet for _ in range(count)]
    decay = _decay({fresh[kind]: count for kind, count in counts.items()})
    if change_time is None or _forgotten([fresh[kind] for kind in kinds], change_time):
        found = _steady(kinds, fresh, decay)
    else:
        found = _at(kinds, fresh, decay, change_time)
    masses = {kind: own.sum(axis=2) @ fresh[kind].chain.waiting for kind, own in found.histories.items()}
    total = found.scale @ [masses[kind][row] for kind, row in zip(kinds, found.rows)]
    return Occupancy(kinds, found.rows, found.scale / total, found.histories)


def _decay(counts: dict[_Fresh, int]) -> float:
    """The rate per step at which alarms take the mass away in the long run."""

    def growth(decay: float) -> float:
        return sum(count * visit.log_passing(decay) for visit, count in counts.items())

    if growth(0.0) >= 0:
        return 0.0
    # Visits were followed until next to nothing was left, and that must stay so when it is weighed by its age.
    most = 14 / max(len(visit.leaves) for visit in counts)
    if growth(most) < 0:
        raise NotApplicable("its false alarms come about as often as its longest visits end")
    # Rounding can keep the search from closing in as far as is asked. It is then as near as can be told.
    return float(brentq(growth, 0, most, xtol=1e-18, disp=False))


def _forgotten(visits: list[_Fresh], change_time: int) -> bool:
    """Whether the start no longer shows by then. The place in the cycle diffuses as the visits' lengths vary."""
    moments = {
        own: [own.leaves @ np.arange(len(own.leaves)) ** k / own.leaves.sum() for k in (1, 2)]
        for own in set(visits)
    }
    means, squares = np.array([moments[own] for own in visits]).T
    rate = 2 * math.pi**2 * (squares - means**2).sum() / means.sum() ** 3
    return bool(change_time * rate > _FORGOTTEN and change_time > 3 * max(len(own.leaves) for own in moments))


def _steady(kinds: list[Kind], fresh: dict[Kind, _Fresh], decay: float) -> Occupancy:
    passing = {kind: own.log_passing(decay) for kind, own in fresh.items()}
    scale = np.exp([*accumulate((passing[kind] for kind in kinds[:-1]), initial=0.0)])
    histories = {}
    for kind, own in fresh.items():
        level = np.exp(decay * np.arange(len(own.levels))) @ own.levels
        histories[kind] = np.outer(np.exp(decay * np.arange(len(own.chain.waiting))), level)[None]
    return Occupancy(kinds, [0] * len(kinds), scale, histories)


def _at(kinds: list[Kind], fresh: dict[Kind, _Fresh], decay: float, change_time: int) -> Occupancy:
    """The occupancy at a change time that is too soon to be steady.

    The times at which visits start are a renewal sequence, found by Fourier transform. It is weighted by the decay
    and a little more, so that it neither vanishes nor wraps round.
    """
    length = 1 << (4 * change_time + 4).bit_length()
    kept = sum(len(fresh[kind].chain.waiting) * len(fresh[kind].chain.start) for kind in kinds)
    if max(len(kinds) * length / 4, kept, 5 * len(fresh) * length) > _MOST_VALUES:
        raise NotApplicable("the change comes too late to follow every unit there, and too soon to be steady")
    damping = decay - 25 / length
    passing = {}
    for kind, own in fresh.items():
        leaves = own.leaves[: change_time + 1]
        passing[kind] = np.fft.rfft(leaves * np.exp(damping * np.arange(len(leaves))), length)
    cycle = np.prod([passing[kind] ** count for kind, count in Counter(kinds).items()], axis=0)
    starts = 1 / (1 - cycle)
    rows = []
    histories: dict[Kind, list[np.ndarray]] = {kind: [] for kind in fresh}
    for kind in kinds:
        levels = fresh[kind].levels
        span = len(fresh[kind].chain.waiting)
        by_age = np.zeros(len(levels) + span - 1)
        ages = np.arange(min(len(by_age), change_time + 1))
        by_age[ages] = np.fft.irfft(starts, length)[change_time - ages] * np.exp(damping * ages)
        rows.append(len(histories[kind]))
        histories[kind].append(np.lib.stride_tricks.sliding_window_view(by_age, len(levels)) @ levels)
        starts = starts * passing[kind]
    return Occupancy(
        kinds, rows, np.ones(len(kinds)), {kind: np.array(own) for kind, own in histories.items()}
    )
