"""Whether one transmission arrives."""

from collections.abc import Iterator

import numpy as np


def _uniforms(rng: np.random.Generator) -> Iterator[float]:
    while True:
        yield from rng.random(256).tolist()


class Channel:
    """A channel on which every transmission is lost independently of the others."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.uniform = _uniforms(rng).__next__
        self.step = 0

    def arrives(self, arc: int, chance: float) -> bool:
        """Draw whether one transmission over `arc` arrives, which in the long run it does with this `chance`."""
        return chance == 1 or self.uniform() < chance


class BurstyChannel(Channel):
    """Each direction of a link is up or out for whole steps, by a two-state Markov chain.

    It is up for the share `chance` of the steps, and an outage lasts `burst` steps on average (longer,
    where so much loss leaves no other way). A chain is advanced only when its link is used.
    """

    def __init__(self, rng: np.random.Generator, burst: float) -> None:
        super().__init__(rng)
        self._burst = burst
        self._last: dict[int, tuple[int, bool]] = {}

    def arrives(self, arc: int, chance: float) -> bool:
        if chance == 1 or chance == 0:
            return chance == 1
        if arc in self._last:
            step, up = self._last[arc]
            if step == self.step:
                return up
            memory = 1 - min(1 / (self._burst * chance), 1 / (1 - chance))
            chance += (float(up) - chance) * memory ** (self.step - step)
        up = self.uniform() < chance
        self._last[arc] = self.step, up
        return up
