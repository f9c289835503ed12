"""How many runs a design gets, to screen it or to confirm it."""

import math
from functools import partial
from typing import NamedTuple

from netsim.commands.requirements import BEYOND, deadline_of
from netsim.engines.answers import Effort, Threshold
from netsim.engines.choice import QUICKEST
from netsim.engines.coverage import Coverage
from netsim.engines.engine import Engine
from netsim.scenario import variants
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool


class Allowance(NamedTuple):
    """The work that a design may take, to screen it or to confirm it."""

    first: int  # runs of a first look
    second: int  # the most runs of a second, if the first leaves it open
    readings: float  # the most that a second look makes within its deadlines
    deadlines: int  # after which a run is given up
    trained: int  # runs of a trained detector's only look


_SCREENING = Allowance(first=300, second=2_500, readings=3e6, deadlines=3, trained=500)
_CONFIRMING = Allowance(first=4_000, second=40_000, readings=2e7, deadlines=40, trained=2_500)
_RADIO_COST = 2  # by which a trained detector's runs are divided over a radio, where a step takes far longer
_TRAINED_DEADLINES = 1.25  # after which its screening run is given up: a missed fault is seldom found later
_SCREENED_STEPS = 1_000  # after which a screening run is given up where there is no deadline
_PLACEMENTS_PER_LOOK = 4  # that share one look's runs, where each placement must pass
_MOST_LOOKS_EVERYWHERE = 25  # the most looks' worth of runs that this may come to
_WORTH_A_LOOK = 1.5  # times the first look's runs, which a second must exceed
_LEAST_NARROWING = 1.5  # the factor by which a second look that is cut short still narrows the error


def coverage_of(
    setup: Setup, threshold: Threshold, pool: Pool, confirm: bool, may_win: bool, is_punctual: bool
) -> Coverage:
    """Measure how soon the setup's change is detected, with a second look if the first leaves the requirement open.

    The second look's runs are new ones, so the choice to make them biases nothing. A design that cannot win gets
    none, and one that `is_punctual` is screened without timing its replies.
    """
    simulated = variants.unhurried(setup) if is_punctual and not confirm else setup
    longest = _longest_run(setup, confirm)
    factor = _factor_for_placements(setup)

    def look(number: int, runs: int) -> Coverage:
        effort = Effort(round(runs * factor), pilot=not confirm, look=number, longest=longest)
        return QUICKEST.ask(simulated, pool, partial(_covered, threshold, effort))

    first, _ = _runs(setup, confirm)
    coverage = look(0, first)
    if may_win and (runs := _runs_of_second_look(setup, coverage, confirm)):
        return look(1, runs)
    return coverage


def _covered(threshold: Threshold, effort: Effort, engine: Engine) -> Coverage:
    return engine.coverage(threshold, effort)


def _longest_run(setup: Setup, confirm: bool) -> int | None:
    """Return the steps after the change at which a run is given up, or None to leave that to the engine."""
    deadline = deadline_of(setup)
    if not deadline:
        return None if confirm else _SCREENED_STEPS
    if confirm:
        return deadline * _CONFIRMING.deadlines
    if setup.trainee:
        return math.ceil(_TRAINED_DEADLINES * deadline)
    return deadline * _SCREENING.deadlines


def _factor_for_placements(setup: Setup) -> float:
    """Return how many times the usual runs a look needs, which is more than 1 where each placement must pass."""
    require = setup.scenario.spec.require
    assert require is not None
    if not require.everywhere or setup.visibility.blind:  # with a blind placement, it takes no runs to fail
        return 1.0
    return min(max(len(setup.visibility.seen) / _PLACEMENTS_PER_LOOK, 1), _MOST_LOOKS_EVERYWHERE)


def _runs_of_second_look(setup: Setup, coverage: Coverage, confirm: bool) -> int:
    """Return the runs to make after a first look that gave `coverage`, or 0 if more would not settle anything."""
    require = setup.scenario.spec.require
    assert require is not None
    deadline = deadline_of(setup)
    first, most = _runs(setup, confirm)
    if deadline is None or most == first:
        return 0
    share, se = coverage.detected(deadline, require.everywhere)
    lead = share - require.confidence
    if not confirm:
        return 0 if abs(lead) > BEYOND * se else most
    is_settled = abs(lead) > (BEYOND + 1) * se
    is_hopeless = lead + se < _lead_needed(setup)
    if is_settled or is_hopeless:
        return 0
    if lead <= se:
        return most
    # As many as would show the least lead that it is likely to have.
    narrowing = max((BEYOND + 1) * se / (lead - se / 2), _LEAST_NARROWING)
    return min(most, round(first * narrowing**2))


def _runs(setup: Setup, confirm: bool) -> tuple[int, int]:
    """Return the runs of a first look, and the most of a second. They are equal if there is to be no second."""
    allowed = _CONFIRMING if confirm else _SCREENING
    if setup.trainee:  # more runs would hardly narrow an error that comes from the training or the log
        runs = allowed.trained // (_RADIO_COST if setup.network else 1)
        return runs, runs
    steps = max(deadline_of(setup) or 0, 1)
    second = min(allowed.second, int(allowed.readings / steps / setup.polls / _hops_simulated(setup)))
    if second > _WORTH_A_LOOK * allowed.first:
        return allowed.first, second
    return allowed.first, allowed.first


def _hops_simulated(setup: Setup) -> float:
    """Return the mean hops that are simulated for one poll. Where losses are independent, one draw stands for all."""
    reception = setup.reception
    if not reception.why_losses_depend or setup.is_self_watching:
        return 1.0
    routes = reception.routes
    return max(float(routes.hops[routes.reachable].mean()), 1.0)


def _lead_needed(setup: Setup) -> float:
    """Return by how much a design must pass the required share for the runs that confirm it to show that."""
    require = setup.scenario.spec.require
    assert require is not None
    _, most = _runs(setup, confirm=True)
    return BEYOND * math.sqrt(require.confidence * (1 - require.confidence) / most)


def screened_lead(setup: Setup, se: float) -> float:
    """Return by how much a screened share with this error should pass, for the design to be worth confirming.

    Where runs are too dear for a second look, the best of many first looks owes about an error to luck.
    """
    luck = se if is_dear(setup) else 0.0
    return min(_lead_needed(setup), BEYOND * se) + luck


def is_dear(setup: Setup) -> bool:
    """Whether a told design's runs take so long that screening gives it no second look."""
    first, most = _runs(setup, confirm=False)
    return most == first and not setup.trainee
