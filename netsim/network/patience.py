"""How long a unit's silences last, and so how long to wait for it."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache, partial

import numpy as np
import simpy

from netsim.detect.family import Family, Listed
from netsim.network.config import NetworkConfig
from netsim.network.mesh import Mesh
from netsim.network.routing import HARDLY, lasting_routes
from netsim.seeds import stream
from netsim.world.topology import Unit

_GIVEN_UP = 1e-4  # the share of its silences that `auto` does not wait out; a visit has tens of them
_LEAST = 3  # since a sensor may also fail for a moment
_REHEARSED = 400  # steps
_MOST_REHEARSED_POLLS = 4_000
_MOST_REHEARSED_HOPS = 8_000  # of their requests
_PATROL_ROUNDS = 30  # which give the share of its polls that a sensor answers to about a tenth
_UNITS_TRIED = 2_000


class Silences:
    """How often a network leaves a watched set without a score, and the `patience(unit)` that this calls for.

    A step is empty if fewer than `least` sensors of a watched set reply. A step makes `polls` polls.
    """

    def __init__(self, config: NetworkConfig, watched: Family, least: int, polls: int, seed: int) -> None:
        self._config = config
        self._watched = watched
        self._least = least
        self._polls = polls
        self._seed = seed
        self._routes = lasting_routes(config)
        self.patience = lru_cache(50_000)(self._patience)

    @cached_property
    def _chances(self) -> list[float]:
        return (self._routes.chance * self._routes.heard).tolist()

    def _by_links(self, unit: Unit) -> float:
        """Return the chance that enough of a unit's sensors reply, as far as the links decide it."""
        fewer = [1.0] + [0.0] * (self._least - 1)  # the chances of 0, 1… replies
        for chance in (self._chances[sensor] for sensor in unit):
            fewer = [same * (1 - chance) + less * chance for same, less in zip(fewer, [0.0, *fewer])]
        return 1 - sum(fewer)

    def _some_units(self, most: int, rng: np.random.Generator) -> list[Unit]:
        return [self._watched[int(share * self._watched.count)] for share in rng.random(most)]

    @cached_property
    def _contention(self) -> float:
        """Return the share of what the links allow that collisions and the deadline leave, from a short rehearsal."""
        config = self._config
        rng = stream(self._seed, "rehearsal")
        if config.mac.undisturbed(config, self._routes, self._polls, config.retries + 1):
            return 1.0
        hops = max(self._routes.hops[self._routes.reachable].sum() / config.sensors, 1)
        polls = min(_MOST_REHEARSED_POLLS, int(_MOST_REHEARSED_HOPS / hops))
        units = self._some_units(max(min(_REHEARSED, polls // self._polls), 1), rng)
        reads = [
            dict.fromkeys([*unit, *rng.choice(config.sensors, self._polls, replace=False).tolist()])
            for unit in units
        ]
        replies = _rehearse(config.steady, [list(read)[: self._polls] for read in reads], rng)
        informative = sum(len(heard.intersection(unit)) >= self._least for unit, heard in zip(units, replies))
        return min((informative + 1) / (sum(map(self._by_links, units)) + 1), 1.0)

    def informative(self, unit: Unit) -> float:
        """Return the chance that a step on `unit` is not empty."""
        return self._by_links(unit) * self._contention

    def _recovery(self, chance: float) -> float:
        """Return the chance that an empty step is followed by one that is not, if a step has this `chance` to be so.

        Outages start at their own rate, and in the long run as many silences end as start.
        """
        burst = self._config.burst
        if not burst or chance == 1:
            return chance
        return min(chance * (1 - chance ** (1 / burst)) / (1 - chance), chance)

    @cached_property
    def repeated_losses(self) -> np.ndarray:
        """Return, for each sensor, the chance that a poll of it is lost if the one before was."""
        config = self._config
        chances = np.array(self._chances[: config.sensors])
        if not config.mac.undisturbed(config, self._routes, self._polls, config.retries + 1):
            chances = np.minimum(chances, self._answered_on_patrol())
        return np.array([1 - self._recovery(chance) if chance else 0.0 for chance in chances.tolist()])

    def _answered_on_patrol(self) -> np.ndarray:
        """Return the share of its polls that each sensor answers when all are polled in turn, erring on the low side.

        Collisions and the deadline fall unevenly, and hardest on the farthest sensors.
        """
        size = self._config.sensors
        polls = min(self._polls, self._config.sensors)
        rounds = max(min(_PATROL_ROUNDS, _MOST_REHEARSED_POLLS // size), 2)
        turns = np.arange(math.ceil(rounds * size / polls) * polls).reshape(-1, polls) % size
        replies = _rehearse(self._config.steady, turns.tolist(), stream(self._seed, "rehearsal", 2))
        answered = np.bincount([sensor for heard in replies for sensor in heard], minlength=size)
        return (answered + 0.5) / (np.bincount(turns.ravel()) + 2)

    def given_up(self, unit: Unit, patience: int) -> float:
        """Return the chance that `patience` empty steps come between two informative ones."""
        chance = self.informative(unit)
        if not 0 < chance < 1:
            return 1 - chance
        starts = self._recovery(chance) * (1 - chance) / chance
        return starts * (1 - self._recovery(chance)) ** (patience - 1)

    def _patience(self, unit: Unit) -> int:
        chance = self.informative(unit)
        if chance < HARDLY:  # to wait for it would starve the others
            return 1
        if chance > 1 - _GIVEN_UP:
            return _LEAST
        return max(math.ceil(math.log(_GIVEN_UP) / math.log1p(-self._recovery(chance))), _LEAST)

    def most_patience(self) -> int:
        """Return the longest patience of any watched set, in steps. Of a large family, a sample is tried."""
        few = self._watched.count <= _UNITS_TRIED
        units = self._watched if few else self._some_units(_UNITS_TRIED, stream(self._seed, "rehearsal", 1))
        return max(map(self.patience, units))


def _rehearse(
    config: NetworkConfig, reads: Sequence[Sequence[int]], rng: np.random.Generator
) -> list[set[int]]:
    """Poll each set in turn, and return who replied."""
    env = simpy.Environment()
    replies = []
    mesh = Mesh(env, config, Listed([(0,)]), 0, 1, (rng, rng))
    for step, read in enumerate(reads, 1):
        mesh.open_step(step)
        before = [mesh.delivered[sensor] for sensor in read]
        for sensor in read:
            mesh.request(sensor, partial(env.process, mesh.reply(sensor)))
        env.run(step * config.period)
        replies.append({sensor for sensor, count in zip(read, before) if mesh.delivered[sensor] > count})
    return replies
