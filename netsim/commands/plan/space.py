"""The designs that a plan chooses among. A design is a choice of one value on each axis, and a period."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from netsim.commands.best.model import arrivals_of
from netsim.commands.best.search import screened
from netsim.commands.plan.axes import (
    BUDGET,
    FIRST_STEPS,
    POLICY,
    SUITED,
    UNITS,
    Axis,
    given_axis,
    usual_axes,
    usual_periods,
)
from netsim.commands.plan.rows import Settings
from netsim.commands.suited import suited_hypotheses, suited_units
from netsim.detect.policies import POLICIES
from netsim.detect.policy import Policy
from netsim.errors import InputError
from netsim.keys import key_of
from netsim.phrases import brief, duration
from netsim.scenario import variants
from netsim.scenario.build_detector import named
from netsim.scenario.building import prepare
from netsim.scenario.durations import seconds_in
from netsim.scenario.loading import Scenario
from netsim.scenario.logs import log_of, portions_of
from netsim.scenario.setup import Setup

Places = tuple[int, ...]  # a design but for its period: the place of its value on each axis
DIALS = frozenset({"detector.gamma", "detector.arl", "detector.threshold"})
_NETWORK_PERIOD = "network.period"
_LOG_PERIOD = "log.period"
_SEARCH_EFFORT = 0.3  # of a whole search for the best family, since a plan makes several
_LOSS_STEPS = 10  # to which the chances of replies are rounded, so that like radios share a search
# What two designs may differ in, and still share a search. Their radio counts by the replies that it delivers. The
# others differ only by counting the same times in steps of another length.
_NOT_OF_A_SEARCH = ("network", "log", "change", "require", "horizon", *DIALS)


class Split(NamedTuple):
    """The last row of each part of a log that follows its training."""

    confirm_from: int  # the last for the search
    until: int


class Space:
    """The designs for a setup. `vary` gives any key its values, in place of the usual ones."""

    def __init__(self, setup: Setup, vary: Mapping[str, Sequence[Any]]) -> None:
        self.setup = setup
        self._spec = setup.scenario.spec
        self._searched: dict[str, Settings] = {}  # the keys that list each best family found so far
        self._period_key = _LOG_PERIOD if self._spec.log and not setup.network else _NETWORK_PERIOD
        self._deadline = _shortest_deadline(setup)
        vary = {self._own_key(key): values for key, values in vary.items()}
        axes = {axis.key: axis for axis in usual_axes(setup, self._deadline)}
        self._chooses_period = self._period_key not in vary and bool(self._deadline and setup.period)
        self._check_deadline()
        if periods := usual_periods(setup, self._deadline):
            axes[self._period_key] = Axis(self._period_key, periods)
        for key, values in vary.items():
            axes[key] = given_axis(setup, key, values)
        self.periods = _in_seconds(axes.pop(self._period_key, None))  # shortest first
        self.axes = list(axes.values())
        for key in vary:  # a misspelt key or value is refused now
            for value in self.periods if key == self._period_key else axes[key].values:
                setup.scenario.with_overrides({key: value})

    @property
    def start(self) -> Places:
        """The places from which a search starts."""
        return tuple(axis.start for axis in self.axes)

    @property
    def count(self) -> int:
        """How many designs there are at any one period, without the values that are tried late."""
        return math.prod(len(axis.places) for axis in self.axes)

    def _own_key(self, key: str) -> str:
        """Return the key to vary. Either name of the period stands for the one that this scenario has."""
        return self._period_key if key in (_NETWORK_PERIOD, _LOG_PERIOD) else key

    def _check_deadline(self) -> None:
        require = self._spec.require
        between = ((require and require.false_alarm_every) or math.inf) * (self.setup.period or 1)
        if self._chooses_period and not self._spec.log and self._deadline >= FIRST_STEPS * between:
            raise InputError(
                f"require.detect_within: {duration(self._deadline)} is so much longer than false_alarm_every, "
                f"{duration(between)}, that chance would pass for every detection. Give a shorter time."
            )

    def refusal(self, reason: str) -> InputError:
        """Return the error for a plan in which no design can run, given one design's reason.

        The periods that were tried come from the deadline, so that is blamed for them.
        """
        reason = reason.removeprefix(f"{self.setup.scenario.name}: ")
        key, _, problem = reason.partition(": ")
        if self._chooses_period and key == self._period_key:
            return InputError(
                f"require.detect_within: no design can run within {brief(self._deadline)}, for "
                f"{problem.partition('. ')[0]}. Give a longer time."
            )
        return InputError(f"no design can run. {reason}")

    def settings(self, places: Places, period: int) -> Settings:
        """Return the scenario keys of the design at these places on the axes, and this place among the periods."""
        settings = {axis.key: axis.values[place] for axis, place in zip(self.axes, places)}
        if POLICY in settings and UNITS in settings and not self.setup.trainee:
            self._suit_units(settings)
        if self.periods[period] is not None:
            settings[self._period_key] = self.periods[period]
        return settings

    def _suit_units(self, settings: Settings) -> None:
        """Give a design the family that follows the topology, and hypotheses that are not too many for its units."""
        policy = self._policy(settings[POLICY])
        if not policy.within_budget:  # it reads every sensor, whatever the budget
            settings[BUDGET] = self.setup.setting.scorer.watch.core_size
        budget = settings[BUDGET]
        if settings[UNITS] is SUITED:
            settings[UNITS] = suited_units(self.setup, budget, policy.reads_whole_units)
        for key, value in suited_hypotheses(self.setup, budget, policy.reads_whole_units).items():
            settings.setdefault(key, value)

    def _policy(self, given: Any) -> type[Policy]:
        """Return the class that a design names. For what is no policy it is the base, and the design will not build."""
        if isinstance(given, str):
            with suppress(InputError):
                given = named(POLICY, given, POLICIES, self.setup.scenario.plugins)
        return given if isinstance(given, type) and issubclass(given, Policy) else Policy

    def false_alarm_steps(self, settings: Settings) -> float:
        """Return the steps between false alarms that are required of a design, at its own period."""
        require = self._spec.require
        assert require is not None
        assert require.false_alarm_every is not None
        if not self.setup.period:
            return require.false_alarm_every
        return require.false_alarm_every * (self.setup.period / settings[self._period_key])

    def scenario(self, settings: Settings, confirm: bool = False) -> Scenario:
        """Return a design's scenario. On a log it watches the rows for the search, or those kept to `confirm` it."""
        overrides = dict(settings)
        if UNITS in settings and settings[UNITS] != self._spec.detector.units:
            overrides = {"detector.order": None} | overrides
        if self.split:
            overrides["log.watch_from" if confirm else "log.until"] = self.split.confirm_from
        scenario = self.setup.scenario.with_overrides(overrides)
        return self._with_best_units(scenario) if scenario.seeks_its_family else scenario

    def _with_best_units(self, scenario: Scenario) -> Scenario:
        """Return the scenario with the family that the model ranks first, to be measured as any design is."""
        setup = prepare(scenario)
        if setup.is_self_watching:
            return scenario
        key = search_key(setup)
        if key not in self._searched:
            self._searched[key] = screened(scenario, _SEARCH_EFFORT)
        return scenario.with_overrides(self._searched[key])

    @cached_property
    def split(self) -> Split | None:
        """How a log's rows after the training go half to the search and half to the confirmation; None with no log."""
        if self._spec.log is None:
            return None
        rows = portions_of(self._spec, log_of(self._spec.log, self.setup.scenario.files))
        return Split((rows.watch_from + rows.until) // 2, rows.until)


def search_key(setup: Setup) -> str:
    """Return a key that is equal for the designs of one plan that share a search for the best family.

    Those differ only in their timing, or a little in their losses.
    """
    left_out = list(_NOT_OF_A_SEARCH)
    if setup.scenario.spec.baseline.memory:
        left_out.append("baseline.memory")
    arrivals = (arrivals_of(setup) * _LOSS_STEPS).round()
    return key_of(setup.scenario.key(but=left_out), arrivals, setup.reception.silent)


def _shortest_deadline(setup: Setup) -> float:
    """Return the shortest of the deadlines, in seconds if a step has a length, or 0 if there is none."""
    deadlines = [target.detect_within or 0 for target in variants.with_deadlines(setup)]
    return min(deadlines, default=0) * (setup.period or 1)


def _in_seconds(periods: Axis | None) -> list[float | None]:
    """Return the distinct periods in seconds, shortest first. Where steps have no length, the only one is None."""
    if periods is None:
        return [None]
    seconds = {seconds_in(one, periods.key, None) if isinstance(one, str) else one for one in periods.values}
    return sorted(seconds)
