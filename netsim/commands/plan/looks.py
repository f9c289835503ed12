"""How many runs a design gets, to screen it or to confirm it."""

import math
from functools import partial

from netsim.commands.requirements import BEYOND, deadline_of
from netsim.engines.answers import Effort, Threshold
from netsim.engines.choice import QUICKEST
from netsim.engines.coverage import Coverage
from netsim.engines.engine import Engine
from netsim.scenario import variants
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

# The runs of a first look; those of a second if that leaves it open; and the most readings in its deadlines.
_SCREENING, _CONFIRMING = (300, 2_500, 3e6), (4_000, 40_000, 2e7)
_SCREENED_DEADLINES, _CONFIRMED_DEADLINES = 3, 40  # after which a run is given up
_TRAINED_RUNS = (500, 2_500)  # to screen, and to confirm
_RADIO_COST = 2  # by which those are divided over a radio, where a step takes several times as long
_TRAINED_DEADLINES = 1.25  # after which a screening run is given up: a missed fault is seldom found later
_RUNS_EVERYWHERE = 25  # times as many, at most, where each placement must pass


def coverage_of(
    setup: Setup, threshold: Threshold, pool: Pool, confirm: bool, may_win: bool, is_punctual: bool
) -> Coverage:
    """With more runs if the first leave it open. They are new ones, so the choice to make them biases nothing.

    A design that cannot win gets no more, and one that `is_punctual` is screened without timing its replies.
    """
    require, deadline = setup.scenario.spec.require, deadline_of(setup)
    assert require is not None
    longest = deadline and deadline * (_CONFIRMED_DEADLINES if confirm else _SCREENED_DEADLINES)
    if setup.trainee and not confirm:
        longest = deadline and math.ceil(_TRAINED_DEADLINES * deadline)
    times = 1.0
    if (
        require.everywhere and not setup.visibility.blind
    ):  # with a blind placement, no runs are needed to see it fail
        times = min(max(len(setup.visibility.seen) / 4, 1), _RUNS_EVERYWHERE)
    simulated = variants.unhurried(setup) if is_punctual and not confirm else setup

    def look(number: int, runs: int) -> Coverage:
        effort = Effort(
            round(runs * times), None, not confirm, number, longest or (None if confirm else 1_000)
        )
        return QUICKEST.ask(simulated, pool, partial(_covered, threshold, effort))

    first, most = _runs(setup, confirm)
    coverage = look(0, first)
    if deadline is None or most == first or not may_win:
        return coverage
    share, se = coverage.detected(deadline, require.everywhere)
    lead = share - require.confidence
    if abs(lead) > (BEYOND + confirm) * se or (confirm and lead + se < _lead_needed(setup)):
        return coverage
    if confirm and lead > se:  # as many as would show the least lead that it is likely to have
        most = min(most, round(first * max((BEYOND + 1) * se / (lead - se / 2), 1.5) ** 2))
    return look(1, most)


def _covered(threshold: Threshold, effort: Effort, engine: Engine) -> Coverage:
    return engine.coverage(threshold, effort)


def _runs(setup: Setup, confirm: bool) -> tuple[int, int]:
    """Those of a first look at a design, and the most of a second. They are equal if there is to be no second."""
    if setup.trainee:  # more runs would hardly narrow an error that comes from the training or the log
        runs = _TRAINED_RUNS[confirm] // (_RADIO_COST if setup.network else 1)
        return runs, runs
    first, second, work = _CONFIRMING if confirm else _SCREENING
    hops = 1.0
    if (
        setup.reception.why_losses_depend and not setup.is_self_watching
    ):  # then each hop of each poll is simulated
        hops = max(float(setup.reception.routes.hops[setup.reception.routes.reachable].mean()), 1.0)
    second = min(second, int(work / max(deadline_of(setup) or 0, 1) / setup.polls / hops))
    return first, second if second > 1.5 * first else first


def _lead_needed(setup: Setup) -> float:
    """By how much a design must pass the required share for the runs that confirm it to show that."""
    require = setup.scenario.spec.require
    assert require is not None
    return BEYOND * math.sqrt(require.confidence * (1 - require.confidence) / _runs(setup, True)[1])


def screened_lead(setup: Setup, se: float) -> float:
    """By how much a screened share with this error should pass, for the design to be worth confirming.

    Where runs are too dear for a second look, the best of many first looks owes about an error to luck.
    """
    return min(_lead_needed(setup), BEYOND * se) + (se if is_dear(setup) else 0.0)


def is_dear(setup: Setup) -> bool:
    """Whether a told design's runs take so long that screening gives it no second look."""
    first, most = _runs(setup, False)
    return most == first and not setup.trainee
