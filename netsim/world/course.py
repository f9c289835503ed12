"""How a change comes on, at once, growing or moving outward, and when it ends.

Its age is 1 at the first changed step.
"""

import math
from dataclasses import dataclass

import networkx as nx
import numpy as np

from netsim.errors import InputError
from netsim.world.baseline import Baseline
from netsim.world.changes.change import Change
from netsim.world.dependence import pairs_of
from netsim.world.laws import Law
from netsim.world.topology import Unit

_NOT_YET = -1  # stands for a sensor that the change has still to reach


@dataclass(frozen=True)
class Course:
    """The way in which a change grows, spreads and ends. The default is there in full at once, and for good."""

    ramp: int = 1  # steps from a sensor's first changed one to its full size, both counted
    spread: int = 0  # steps per hop
    reach: int | None = None  # hops
    lasts: float = math.inf  # the last age at which it is there

    @property
    def abrupt(self) -> bool:
        """Return whether the change comes on in full at its first step, on all its sensors."""
        return self.ramp == 1 and not self.spread

    def extended(self, change: Change, graph: nx.Graph, baseline: Baseline) -> Change:
        """Return `change` with all the sensors that it will reach. Each takes after the nearest of the first ones."""
        if not self.spread:
            return change
        sources = {sensor: sensor for sensor in change.sensors}
        hops: dict[int, int] = {}
        front = change.sensors
        hop = 0
        while front and hop != self.reach:
            hop += 1
            reached = {new: sources[old] for old in front[::-1] for new in graph[old] if new not in sources}
            front = sorted(reached)
            sources |= reached
            hops |= dict.fromkeys(front, hop)
        whole = change.joined_by({sensor: sources[sensor] for sensor in hops})
        whole.hops = hops
        try:
            whole.check(baseline)
            # On a dependent baseline, a change can be a distribution at its end and none on the way there.
            if baseline.dependence and whole.correlations():
                for last in range(1, hop):
                    change.joined_by({k: sources[k] for k in hops if hops[k] <= last}).check(baseline)
        except InputError as error:
            raise InputError(
                f"{error} That is once it has spread; a smaller change.reach may do too."
            ) from None
        return whole

    def arrival(self, change: Change, sensor: int) -> int:
        """Return the age of the change at which this sensor of it is first changed."""
        return change.hops.get(sensor, 0) * self.spread + 1

    def settled(self, change: Change) -> int:
        """Return the age from which the change neither grows nor spreads any more."""
        return max(change.hops.values(), default=0) * self.spread + self.ramp

    def law(self, change: Change, baseline: Baseline, unit: Unit, age: int) -> Law:
        """Return the joint law of `unit` at this age of the change.

        Shifts, scales and correlations are means over the stages of the spread, weighted by how far each has grown.
        A mean of correlation matrices is one too.
        """
        arrivals = {k: self.arrival(change, k) for k in unit if k in change.memberships}
        stages = sorted({arrival for arrival in arrivals.values() if arrival <= age <= self.lasts})
        before = baseline.law(unit)
        laws = [before]
        for stage in stages:
            reached = tuple(k if arrivals.get(k, stage) <= stage else _NOT_YET for k in unit)
            laws.append(change.edited(before, change.edits(baseline, reached)))
        grown = [min((age - stage + 1) / self.ramp, 1.0) for stage in stages]
        if min(grown, default=1) == 1:
            return laws[-1]
        weights = -np.diff([1, *grown, 0])
        shift = weights @ [law.shift for law in laws]
        scale = weights @ [law.scale for law in laws]
        pairs = pairs_of(np.tensordot(weights, np.array([law.correlation for law in laws]), 1))
        return Law(tuple(shift.tolist()), tuple(scale.round(12).tolist()), before.marginals, pairs)


ABRUPT = Course()
