"""The placements of a change, and which of them a detector can see."""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from netsim.scenario.reception import Reception
from netsim.seeds import stream
from netsim.world.changes.change import Change
from netsim.world.survey import Survey, weights_of
from netsim.world.topology import Unit
from netsim.world.world import World

MOST_SURVEYED = 5_000  # placements; of more, a sample stands for them all


@dataclass(frozen=True, eq=False)
class Visibility:
    """The change of `world`, as a detector sees it through the replies that reach it."""

    world: World
    reception: Reception
    seed: int
    has_checks: bool  # those of a trained detector, which look at every sensor that is polled and heard
    has_patrol: bool  # which polls the sensors that no watched set holds

    @cached_property
    def placements(self) -> list[Change]:
        """Every placement of the change, or a sample if there are very many. The seed alone decides which."""
        if not self.world.changes:
            return []
        return self.world.placement.survey(MOST_SURVEYED, stream(self.seed, "placement"))

    @cached_property
    def seen(self) -> list[Change]:
        """Those of the `placements` that the detector can see."""
        return [change for change in self.placements if self.sees(change)]

    @property
    def blind(self) -> float | None:
        """The chance that the change falls where the detector cannot see it, or None if there is no change."""
        if not self.placements:
            return None
        return float(1 - weights_of(self.seen).sum() / weights_of(self.placements).sum())

    def survey(self, changes: list[Change]) -> Survey:
        """Weigh `placements` or `seen`, so that a mean over them carries the error of any sampling."""
        return Survey.of(changes, whole=self.world.placement.count <= MOST_SURVEYED)

    def thinned(self, survey: Survey, most: int) -> Survey:
        """Return at most so many of a survey's placements. The seed alone decides which."""
        return survey.thinned(most, stream(self.seed, "placement", 0))

    def sees(self, change: Change) -> bool:
        """Whether a watched set or a check could show this placement."""
        if not self.has_checks:
            return bool(self.affected_units(change, 1))
        heard = (sensor for sensor in change.sensors if sensor not in self.reception.silent)
        return any(self.has_patrol or self.is_watched((sensor,)) for sensor in heard)

    def is_watched(self, sensors: Unit) -> bool:
        """Whether some watched set holds all these sensors."""
        return next(self.reception.watched.containing(sensors), None) is not None

    def affected_units(self, change: Change, most: int) -> list[tuple[int, Unit]]:
        """Return up to `most` of the watched sets in which `change` can show, each after its place in the order."""
        reception = self.reception

        def shows(unit: Unit) -> bool:
            heard = tuple(sensor for sensor in unit if sensor not in reception.silent)
            return len(heard) >= reception.least_replies and change.affects(self.world.baseline, heard)

        cores = (core for core in change.cores() if reception.silent.isdisjoint(core))
        holders = (holder for core in cores for holder in reception.watched.containing(core))
        return list(islice(((place, unit) for place, unit in holders if shows(unit)), most))

    def is_located(self, change: Change, suspects: Unit, step: int) -> bool:
        """Whether an alarm on these sensors is on the change. A check sees a sensor beside all the others."""
        if self.has_checks:
            return self.world.has_reached(change, suspects, step)
        return self.world.affects(change, suspects, step)
