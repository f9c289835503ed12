"""The period at which a row's first battery lasts as long as the scenario's own."""

import math
from contextlib import suppress
from dataclasses import dataclass

from netsim.commands.figures import simulated_use
from netsim.engines.thresholds import threshold_of
from netsim.engines.use import Use
from netsim.errors import InputError
from netsim.phrases import duration
from netsim.scenario.building import prepare
from netsim.scenario.durations import STEPS_PER_MEMORY
from netsim.scenario.loading import Scenario
from netsim.scenario.setup import Setup
from netsim.workers.pool import Pool

_AS_OFTEN = 0.005  # the share by which a period may miss the one sought
_TO_SPARE = 0.1  # of what its readings take, from which a row has battery left over
_STRIDE = 4  # the factor by which the period moves until it has passed the one sought
_LONGEST = 1_000  # times the scenario's period, at which traffic no longer counts
_MOST_TRIED = 12  # between two periods on either side
_LEAST_MOVE = 0.02  # the share of the way between those two that a guess keeps from each, so that it gains
_SHORTEST = 0.01  # seconds
_FAR_QUICKER = 2  # than the scenario's period, from which the readings' independence is worth a warning


def _use_of(setup: Setup, pool: Pool) -> Use:
    """Return the network's use while nothing has changed. Only a trained detector's depends on its threshold."""
    threshold = threshold_of(setup, pool).value if setup.trainee else math.inf
    return simulated_use(setup, threshold, pool)


def lifetime_of(setup: Setup, pool: Pool) -> float:
    """Return the seconds until the first battery is empty."""
    return float(_use_of(setup, pool).summary["first_death"])


@dataclass(frozen=True)
class Trial:
    """A row's scenario at one period, and how long it then lasts. Both times are in seconds."""

    scenario: Scenario
    period: float
    lifetime: float
    by_steps: float  # the share of that battery which goes on readings, and so depends on the period


class Periods:
    """The search for one row's period. Of two trials, `short` has the shorter period and dies too soon."""

    def __init__(self, scenario: Scenario, lifetime: float, pool: Pool) -> None:
        self._scenario = scenario
        self._wanted = lifetime
        self._pool = pool
        self._setup = prepare(scenario)
        self._own = scenario.spec.period or 1.0

    def found(self) -> Trial:
        """Return the trial that lasts as long as is wanted, or longer only if no shorter period would work."""
        short = long = self._tried(self._own)
        if self._always_listens:
            return long
        shortest = self._shortest()
        while not self._is_equal(long) and long.lifetime < self._wanted:
            short = long
            long = self._longer(long)
        while not self._is_equal(short) and short.lifetime > self._wanted:
            if short.period <= shortest:
                return short
            long = short
            short = self._tried(max(short.period / _STRIDE, shortest))
        return self._between(short, long)

    def _longer(self, trial: Trial) -> Trial:
        if trial.period < _LONGEST * self._own:
            with suppress(InputError):  # a step may outlast the change, or the time between false alarms
                return self._tried(_STRIDE * trial.period)
        raise InputError(
            f"no period makes it last {duration(self._wanted)}: even at {duration(trial.period)} it lasts "
            f"{duration(trial.lifetime)}."
        )

    def _between(self, short: Trial, long: Trial) -> Trial:
        """Narrow two trials down to the one sought.

        Power is nearly linear in the rate of steps, so each guess is where a line through the two meets the power
        wanted.
        """
        for _ in range(_MOST_TRIED):
            if self._is_equal(short):
                return short
            if self._is_equal(long) or long.period <= (1 + _AS_OFTEN) * short.period:
                break
            share = (1 / self._wanted - 1 / long.lifetime) / (1 / short.lifetime - 1 / long.lifetime)
            share = min(max(share, _LEAST_MOVE), 1 - _LEAST_MOVE)
            trial = self._tried(1 / (share / short.period + (1 - share) / long.period))
            if trial.period >= long.period:
                break
            if trial.lifetime < self._wanted:
                short = trial
            else:
                long = trial
        return long

    def _is_equal(self, trial: Trial) -> bool:
        return math.isclose(trial.lifetime, self._wanted, rel_tol=_AS_OFTEN * trial.by_steps)

    @property
    def _always_listens(self) -> bool:
        config = self._setup.network
        return (
            config is not None and not config.mac.sleeps and config.board.idle_mw >= config.board.receive_mw
        )

    def _shortest(self) -> float:
        """Return the shortest period at which the radio carries a step's readings, and they still bring news."""
        setup = self._setup
        config = setup.network
        assert config is not None
        limits = [_SHORTEST, setup.world.source.memory * self._own / STEPS_PER_MEMORY]
        if not setup.is_self_watching:
            limits.append(config.mac.shortest_period(config, setup.reception.routes, setup.polls))
        if self._row_interval:
            limits.append(self._row_interval)
        return min(self._rounded_up(max(limits)), self._own)

    @property
    def _row_interval(self) -> float | None:
        """The seconds between the rows of the scenario's log, if it has one."""
        log = self._scenario.spec.log
        return log.interval if log else None

    def _rounded_up(self, period: float) -> float:
        """Round a period up to whole rows of a log, or else to four digits."""
        unit = self._row_interval or 10.0 ** (math.floor(math.log10(period)) - 3)
        return float(f"{math.ceil(period / unit - 1e-6) * unit:.9g}")

    def _tried(self, period: float) -> Trial:
        scenario = self._scenario
        if period != self._own:
            period = self._rounded_up(period)
            scenario = scenario.at_period(period)
        setup = prepare(scenario)
        assert setup.network is not None
        if period != self._own and not scenario.spec.log and setup.network.mac.pins_channels(setup.network):
            period = self._rounded_up(period * (1 + _AS_OFTEN))
            scenario = self._scenario.at_period(period)
        use = _use_of(prepare(scenario), self._pool).summary
        parts = use["first_death_parts"] or {}
        by_steps = sum(parts.get(part, 0.0) for part in ("polls", "relaying", "sensing"))
        return Trial(scenario, period, float(use["first_death"]), by_steps)

    def notes(self, trial: Trial) -> list[str]:
        """Return what a reader of this row should know of its period, as clauses."""
        notes = []
        outlasts = trial.lifetime > (1 + _TO_SPARE * trial.by_steps) * self._wanted
        if self._always_listens:
            notes.append(
                "it keeps the scenario's period, since a radio that always listens lasts as long at any."
            )
        elif outlasts and trial.period <= self._shortest():
            notes.append(
                f"it has battery to spare, and lasts {duration(trial.lifetime)}, since no period under "
                f"{duration(trial.period)} would bring more readings in time, or more news."
            )
        if _FAR_QUICKER * trial.period < self._own and self._setup.world.is_independent:
            notes.append(
                f"it counts readings {duration(trial.period)} apart as independent, which flatters it if the site's "
                "are not. Give baseline.memory."
            )
        return notes
