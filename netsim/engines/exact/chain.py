"""A visit followed step by step, as a Markov chain on the level.

The state holds a fine and a coarse grid side by side, and starts with the weights 4/3 and −1/3. So all that is
summed from it comes out with Richardson's extrapolation.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag

from netsim.engines.exact.cycle import Kind
from netsim.engines.exact.losses import Losses
from netsim.engines.exact.visits import transitions
from netsim.errors import NotApplicable

_NEGLIGIBLE = 1e-12  # of the mass, left in a visit
_LONGEST = 60_000  # steps for which a visit is followed


@dataclass(frozen=True)
class Ending:
    """A row per start, with the chance that the visit ends at each step, the first column being step 0."""

    leaves: np.ndarray
    alarms: np.ndarray


def _longest_wait(losses: Losses) -> int:
    """The empty steps in a row after which a unit is given up, or next to nothing is still waiting."""
    if losses.informative == 1:
        return 1
    if losses.informative == 0:
        return losses.patience
    return min(math.ceil(math.log(_NEGLIGIBLE) / math.log1p(-losses.informative)), losses.patience)


class Chain:
    """A visit to one kind of unit, on a grid of so many cells between 0 and the threshold.

    Throughout, q is the chance that a step is informative.
    """

    def __init__(self, kind: Kind, careful: bool, threshold: float, cells: int) -> None:
        self._losses = kind.losses
        self._cells = cells
        sizes = cells + 1, cells // 2 + 1  # the nodes of the fine grid and of the coarse one
        self._moves = np.zeros((sum(sizes), sum(sizes)))  # from level to level, in an informative step
        self._exits = np.zeros(sum(sizes))  # from each level to an alarm
        if self._losses.informative:
            law = kind.model(careful).law
            moves, exits = zip(*(transitions(law, threshold, size - 1) for size in sizes))
            self._moves = block_diag(*moves)
            self._exits = np.concatenate(exits)
        self.start = np.zeros(sum(sizes))
        self.start[[0, cells + 1]] = 4 / 3, -1 / 3
        longest = _longest_wait(self._losses)
        if longest > _LONGEST:
            raise NotApplicable("a silent unit is waited for too long to follow it step by step")
        # Of the mass that had a score so many steps ago, this share has had none since.
        self.waiting = (1 - self._losses.informative) ** np.arange(longest)

    def follow(self, history: np.ndarray, levels: list[np.ndarray] | None = None) -> Ending:
        """Return how and when some visits that are under way end.

        `history[start, r]` is the mass by level that had just entered or been scored r steps before step 0.
        Into `levels` goes that mass at each further step.
        """
        q = self._losses.informative
        span = len(self.waiting)
        recent = np.zeros((span, len(history), len(self.start)))  # a ring, by step
        recent[-np.arange(history.shape[1])] = history.swapaxes(0, 1)
        held = np.tensordot(self.waiting, recent[-np.arange(span)], 1)
        mass = held.sum(axis=1)
        ends = np.column_stack([1 - self._moves.sum(axis=1) - self._exits, self._exits])
        found = [np.zeros((len(history), 2))]  # by step and start: the mass that leaves, and that alarms
        small = _NEGLIGIBLE * np.abs(held).sum(axis=1)
        for step in range(1, _LONGEST):
            given_up = (1 - q) * self.waiting[-1] * recent[step % span]
            recent[step % span] = scored = q * held @ self._moves
            found.append(q * held @ ends)
            found[-1][:, 0] += given_up.sum(axis=1)
            held = scored if q == 1 else (1 - q) * held - given_up + scored
            if levels is not None:
                levels.append(scored)
            if (q == 0 or not step % 8) and (np.abs(held).sum(axis=1) <= small).all():
                leaves, alarms = np.array(found).T
                leaves[:, -1] += mass - leaves.sum(axis=1) - alarms.sum(axis=1)
                return Ending(leaves, alarms)
        raise NotApplicable("its visits last too long to follow them step by step")

    @cached_property
    def _each_level(self) -> tuple[np.ndarray, np.ndarray]:
        """Given that the next step is informative: the chance of an alarm, and the steps that follow that one."""
        q = self._losses.informative
        lasts = self._losses.lasting(self._losses.patience)
        system = np.eye(len(self.start)) - lasts * self._moves
        both = np.linalg.solve(system, np.column_stack([self._exits, lasts / q * self._moves.sum(axis=1)]))
        extrapolated = (4 * both[: self._cells + 1 : 2] - both[self._cells + 1 :]) / 3
        return extrapolated[:, 0], extrapolated[:, 1]

    def mean_visit(self) -> tuple[float, float]:
        """Return the chance that a whole visit alarms, and its mean length in steps."""
        alarm, length = self._each_level
        lasts = self._losses.lasting(self._losses.patience)
        return lasts * alarm[0], lasts * (1 / self._losses.informative + length[0])

    def worst(self, following: float) -> float:
        """Return the longest mean time to an alarm from any state, if it is `following` from the next unit."""
        q = self._losses.informative
        if not q:
            return self._losses.patience + following
        alarm, length = self._each_level
        gain = float((1 / q + length - alarm * following).max())
        return following + gain * self._losses.lasting(self._losses.patience if gain > 0 else 1)


@lru_cache(maxsize=256)
def chain_of(kind: Kind, careful: bool, threshold: float, cells: int) -> Chain:
    """Return the chain of this kind, which is made once for all the placements that have it."""
    return Chain(kind, careful, threshold, cells)
