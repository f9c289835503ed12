"""Policies to measure the others against: no lingering, or no budget."""

from collections.abc import Sequence

import numpy as np

from netsim.detect.bank import CusumBank
from netsim.detect.cycle import Cycle
from netsim.detect.family import Family
from netsim.detect.policy import Setting
from netsim.errors import InputError
from netsim.world.topology import Unit

MAX_FULL = 200_000


class Cyclic(CusumBank):
    """One CUSUM per unit, and the next unit at every step."""

    adapts = False
    kept_on_reset = ("_cycle", "_unit")

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        super().__init__(setting, rng)
        self._cycle = Cycle()
        self._unit = self._choose()

    def _choose(self) -> Unit:
        return self._cycle.next(self.setting.units)

    def ask(self) -> Unit:
        return self._unit

    def tell(self, readings: Sequence[float]) -> None:
        self.update([(self._unit, readings)])
        self._unit = self._choose()

    @classmethod
    def round_steps(cls, setting: Setting) -> int:
        return setting.units.count


class RandomUnit(Cyclic):
    """One CUSUM per unit, and a uniformly random unit at every step."""

    def _choose(self) -> Unit:
        units = self.setting.units
        return units[int(self.rng.random() * units.count)]

    @classmethod
    def round_steps(cls, setting: Setting) -> int:
        return 1


class Full(CusumBank):
    """Reads every sensor at every step, so it is outside the budget.

    It keeps a CUSUM per unit under `whole` hypotheses, otherwise per pair (or sensor) inside the units.
    """

    within_budget = False
    adapts = False
    reads_whole_units = False

    def __init__(self, setting: Setting, rng: np.random.Generator) -> None:
        super().__init__(setting, rng)
        self._everything = tuple(range(setting.topology.size))
        self._cells = list(dict.fromkeys(self.watched(setting)))

    def ask(self) -> Unit:
        return self._everything

    def tell(self, readings: Sequence[float]) -> None:
        self.update((cell, [readings[k] for k in cell]) for cell in self._cells)

    @classmethod
    def watched(cls, setting: Setting) -> Family:
        cells = setting.units if setting.scorer.watch.hypotheses == "whole" else setting.cores
        if cells.count > MAX_FULL:
            raise InputError(
                f"detector.policy: 'full' would update {cells.count:,} statistics at every step, past the "
                f"limit of {MAX_FULL:,}. Use a smaller family of units."
            )
        return cells

    @classmethod
    def scored_per_step(cls, setting: Setting) -> int:
        return cls.watched(setting).count
