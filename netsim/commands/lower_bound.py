"""The paper's lower bound on any policy's delay, as a mean over the placements."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import islice

import numpy as np

from netsim.scenario.setup import Setup
from netsim.theory.information import most_information, search_cost
from netsim.world.changes.change import Change
from netsim.world.topology import Unit

_SETS_AFFORDED = 10_000  # about a second's search
_FEWEST_PLACEMENTS = 20
_NO_INFORMATION = 1e-12  # nats, which is what rounding leaves of none


@dataclass(frozen=True)
class LowerBound:
    """The least mean delay that any policy can have as false alarms become rare."""

    value: float | None  # in steps; None if some placement carries no information
    se: float | None  # from a sample of the placements
    most: dict[Change, float]  # per placement searched, the most information in any m sensors
    proved: bool  # whether each search was complete


def lower_bound(setup: Setup, log_gamma: float) -> LowerBound:
    """Return the mean over the placements of log γ / I, with I the most information in any m sensors."""
    world = setup.world
    budget = setup.setting.budget
    survey = setup.visibility.survey(setup.visibility.placements)
    alike = world.placement.random and world.baseline.dependence is None and world.kind.alike_everywhere
    if budget > world.kind.slot_size and not alike:
        largest = max(survey.changes, key=lambda change: len(change.memberships))
        each = search_cost(world.topology, world.baseline, largest, budget)
        survey = setup.visibility.thinned(survey, max(_SETS_AFFORDED // each, _FEWEST_PLACEMENTS))
    known: dict[object, tuple[float, bool]] = {}
    most = {}
    for change in survey.changes:
        shape = (change.size, len(change.memberships)) if alike else change
        if shape not in known:
            known[shape] = most_information(world.topology, world.baseline, change, budget)
        most[change] = known[shape][0]
    proved = all(complete for _, complete in known.values())
    if min(most.values()) <= _NO_INFORMATION:
        return LowerBound(None, None, most, proved)
    delays = [log_gamma / most[change] for change in survey.changes]
    return LowerBound(survey.mean(delays), survey.error(delays), most, proved)


def least_wait(setup: Setup, arl: float) -> float:
    """Return the least mean number of steps before any policy first reads the change, or raises a false alarm.

    At best it reads the likeliest sensors or pairs first, and none twice. It is 0 where a change has several of them.
    """
    chances: dict[Unit, float] = defaultdict(float)
    for change in setup.visibility.placements:
        cores = list(islice(change.cores(), 2))
        if len(cores) > 1:
            return 0.0
        chances[cores[0]] += change.weight
    per_step = math.comb(setup.setting.budget, len(cores[0]))
    waits = np.arange(len(chances)) // max(per_step, 1)
    return float(np.average(-arl * np.expm1(-waits / arl), weights=sorted(chances.values(), reverse=True)))
