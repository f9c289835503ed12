"""The designs that a plan chooses among. A family of designs is one value on each axis, and leaves the period open."""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from netsim.commands.best.model import arrivals_of
from netsim.commands.best.search import screened
from netsim.commands.plan.gateways import proposed
from netsim.commands.suited import suited_hypotheses, suited_units
from netsim.detect.pooled import Pooled
from netsim.errors import InputError
from netsim.network.mac.cells import SLOT, least_slotframe
from netsim.phrases import brief, duration
from netsim.scenario import variants
from netsim.scenario.building import prepare
from netsim.scenario.durations import STEPS_PER_MEMORY, seconds_in
from netsim.scenario.loading import Scenario
from netsim.scenario.logs import log_of, portions_of
from netsim.scenario.schema import BEST, LONGEST_PERIOD
from netsim.scenario.setup import Setup
from netsim.values import parse_value

Family = tuple[int, ...]  # a place on each axis
GATEWAYS = "network.gateways"
DIALS = frozenset({"detector.gamma", "detector.arl", "detector.threshold"})
_PERIODS = ("network.period", "log.period")
BUDGET, POLICY, UNITS = "detector.budget", "detector.policy", "detector.units"
_SUITED = object()  # stands for the family that follows the topology at a design's policy and budget
_BUDGETS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
_FINER_BUDGETS = (5, 7, 9, 10, 11, 14, 20, 28, 40)  # for when the budget is what is made least
# Steps within the deadline, in each decade.
_STEPS = (10, 11, 12, 13, 15, 17, 20, 22, 24, 27, 30, 33, 36, 40, 45, 50, 55, 60, 67, 75, 80, 90)
FIRST_STEPS = 100  # within the deadline, of the first design that is tried
# Rows of a log in one step.
_STRIDES = (
    1,
    2,
    3,
    4,
    5,
    *(rows * 10**decade for decade in range(4) for rows in (6, 8, 10, 12, 15, 20, 25, 30, 40, 50)),
)
_FEWEST_TRAINING_STEPS = 200  # that a longer period may leave, for limits that are more than guesses
_MOST_TRAINED_POLLS = 256  # in a step; a patrol can use more than a policy can
_RETRIES = (0, 1, 2, 3, 5, 7, 10, 15)
# Primes, so that a cell hops through every channel.
_SLOTFRAMES = (11, 17, 23, 31, 47, 67, 101, 151, 211, 307, 463, 691, 1009, 1511, 2267, 3391, 5077, 7603)
_USUAL_SLOTFRAME = 101
_FRAMES = 30  # in a step of the first design tried
_PATROL_FRAMES = 3  # times as many for a patrol, whose polls of neighbours queue at the same relays
_SEARCH_EFFORT = 0.3  # of a whole search for the best family, since a plan makes several
_LOSS_STEPS = 10  # in which the chances of replies count, for that
_MOST_UNITS = 1_000  # of the family `all`, to be worth trying


@dataclass(frozen=True)
class Axis:
    key: str
    values: Sequence[Any]
    start: int = 0
    ordered: bool = False  # whether neighbouring values make like designs
    late: int = 0  # how many of the last values cost so much that only the leading design tries them

    @property
    def places(self) -> range:
        """Of the values that are tried from the start."""
        return range(len(self.values) - self.late)


class Split(NamedTuple):
    """The last row of each part of a log that follows its training."""

    confirm_from: int  # the last for the search
    until: int


class Space:
    def __init__(self, setup: Setup, vary: Mapping[str, Sequence[Any]]) -> None:
        self.setup, self._spec = setup, setup.scenario.spec
        self._searched: dict[object, dict[str, Any]] = {}
        self._period_key = _PERIODS[0] if setup.network or not self._spec.log else _PERIODS[1]
        # The shortest, in seconds if a step has a length.
        self._deadline = min(
            (one.detect_within or 0 for one in variants.with_deadlines(setup)), default=0
        ) * (setup.period or 1)
        vary = {self._period_key if key in _PERIODS else key: values for key, values in vary.items()}
        if setup.trainee:  # its budget decides most, so that is searched first
            usual = [*self._trained_axes(), *self._network_axes()]
        else:
            usual = [*self._network_axes(), *self._detector_axes()]
        self._chooses_period = self._period_key not in vary and bool(self._deadline and setup.period)
        self._check_deadline()
        axes = {axis.key: axis for axis in [*usual, *self._period_axes()]}
        for key, values in vary.items():
            if not len(values):
                raise InputError(
                    f"--vary: {key} has no values. Give one to pin it, or several to choose from."
                )
            if key.partition(".")[0] in ("require", "change") and len(values) > 1:
                raise InputError(f"--vary: {key} is no part of a design. Use --set for it, or `sweep`.")
            axes[key] = self._given(key, list(values))
        period = axes.pop(self._period_key, None)
        self.axes = list(axes.values())
        self.periods: list[float | None] = [None]
        if period:
            self.periods = sorted(
                {
                    seconds_in(one, self._period_key, None) if isinstance(one, str) else one
                    for one in period.values
                }
            )
        for key in vary:  # a misspelt key or value is refused now
            for value in self.periods if key == self._period_key else axes[key].values:
                setup.scenario.with_overrides({key: value})

    @property
    def start(self) -> Family:
        return tuple(axis.start for axis in self.axes)

    @property
    def count(self) -> int:
        return math.prod(len(axis.places) for axis in self.axes)

    def _check_deadline(self) -> None:
        require = self._spec.require
        between = ((require and require.false_alarm_every) or math.inf) * (self.setup.period or 1)
        if self._chooses_period and not self._spec.log and self._deadline >= FIRST_STEPS * between:
            raise InputError(
                f"require.detect_within: {duration(self._deadline)} is so much longer than false_alarm_every, "
                f"{duration(between)}, that chance would pass for every detection. Give a shorter time."
            )

    def refusal(self, reason: str) -> InputError:
        """If no design can run. The periods that were tried come from the deadline, so that is blamed for them."""
        reason = reason.removeprefix(f"{self.setup.scenario.name}: ")
        key, _, problem = reason.partition(": ")
        if self._chooses_period and key == self._period_key:
            return InputError(
                f"require.detect_within: no design can run within {brief(self._deadline)}, for "
                f"{problem.partition('. ')[0]}. Give a longer time."
            )
        return InputError(f"no design can run. {reason}")

    def _given(self, key: str, values: list[Any]) -> Axis:
        if key == GATEWAYS:
            values = [one for value in values for one in (self._gateways() if value == "auto" else [value])]
        values = [value for place, value in enumerate(values) if value not in values[:place]]
        ordered = key != GATEWAYS and all(isinstance(value, int | float) for value in values)
        return Axis(key, sorted(values), len(values) // 2, True) if ordered else Axis(key, values)

    def _gateways(self) -> list[Any]:
        config = self.setup.network
        if config is None or config.routing == "direct":
            raise InputError(
                "--vary: network.gateways=auto needs a multi-hop [network]. Give it a routing, such as 'reliable'."
            )
        return [*proposed(config), [config.names[node] for node in config.gateways]]

    def _detector_axes(self) -> list[Axis]:
        setting, section = self.setup.setting, self._spec.detector
        mixings = Axis(
            "detector.mixing", ["evidence", "step"] if Pooled.has_a_mixture(setting) else ["evidence"]
        )
        if self.setup.is_self_watching:
            return [mixings]
        sensors, core = setting.topology.size, setting.scorer.watch.core_size
        usual = _BUDGETS if self.setup.network else (*_BUDGETS, *_FINER_BUDGETS)
        budgets = sorted(
            {setting.budget, *(m for m in (*usual, sensors) if core <= m <= min(sensors, _BUDGETS[-1]))}
        )
        start = min(
            range(len(budgets)), key=lambda k: abs(math.log(budgets[k] / max(1.5 * sensors**0.5 / 2, core)))
        )
        is_sought = self.setup.scenario.seeks_its_family
        families: list[Any] = [_SUITED]
        if (
            "units" in section.model_fields_set
            and section.units not in ("edges", "cover", "all")
            and not is_sought
        ):
            families.insert(0, section.units)
        if core > 1 and math.comb(sensors, core) <= _MOST_UNITS:
            families.append("all")
        can_adapt = self.setup.network is None or self.setup.network.reporting.has_requests
        policies = ["pooled", "round-robin"] if can_adapt else ["cyclic", "full"]
        if section.policy in self.setup.scenario.plugins:
            policies.append(section.policy)
        may_fall_anywhere = any(
            one.world.placement.random for one in (self.setup, *variants.with_deadlines(self.setup))
        )
        searched = [BEST] if is_sought or (may_fall_anywhere and self.setup.world.kind.has_law) else []
        units = Axis(UNITS, [*families, *searched], late=len(searched))
        return [Axis(BUDGET, budgets, start, True), units, Axis(POLICY, policies), mixings]

    def _trained_axes(self) -> list[Axis]:
        """The budget, from one with which a patrol would go round about once within the deadline."""
        setup = self.setup
        sensors = setup.world.topology.size
        least = setup.setting.scorer.watch.core_size
        usual = (*_BUDGETS, sensors)
        budgets = sorted(
            {setup.budget, *(m for m in usual if least <= m <= min(sensors, _MOST_TRAINED_POLLS))}
        )
        likely = setup.budget
        if self._deadline and setup.trainee and setup.trainee.patrol:
            likely = 1 + math.ceil(sensors * (setup.period or 1) / self._deadline)
        return [Axis(BUDGET, budgets, min(bisect_left(budgets, likely), len(budgets) - 1), True)]

    def _period_axes(self) -> list[Axis]:
        period, log = self.setup.period, self._spec.log
        if period is None:
            return []
        if not self._deadline:
            return [Axis(self._period_key, [period])]
        if log and log.interval:
            training = (self._spec.detector.train or 0) * period
            longest = max(min(self._deadline / 2, training / _FEWEST_TRAINING_STEPS), log.interval)
            strided = (parse_value(f"{stride * log.interval:.9g}") for stride in _STRIDES)
            return [Axis(self._period_key, [one for one in strided if one <= longest * (1 + 1e-9)])]
        counts = [*range(1, 10), *(steps * 10**decade for decade in range(3) for steps in _STEPS)]
        if memory := self.setup.world.source.memory * period:
            most = max(STEPS_PER_MEMORY * self._deadline / memory, FIRST_STEPS)
            counts = [steps for steps in counts if steps <= most]
        periods = (min(_rounded_down(self._deadline / steps), LONGEST_PERIOD) for steps in counts)
        return [Axis(self._period_key, list(periods))]

    def _network_axes(self) -> list[Axis]:
        config = self.setup.network
        if config is None:
            return []
        axes = []
        if not (self.setup.trainee or self.setup.is_self_watching):
            axes.append(Axis("network.patience", ["auto"]))
        if not config.lossless or config.mac.contends:
            axes.insert(0, Axis("network.retries", _RETRIES, _RETRIES.index(5), True))
        if config.routing != "direct":
            axes.append(Axis("network.routing", ["reliable", "etx"]))
        if "slotframe" in config.mac.keys:
            least = least_slotframe(self.setup.reception.routes, len(config.hopping))
            first_period = max(
                (self._deadline or math.inf) / FIRST_STEPS, config.period if self._spec.log else 0
            )
            frames = _FRAMES * (_PATROL_FRAMES if self.setup.trainee else 1)
            usual = min(_USUAL_SLOTFRAME, first_period / frames / SLOT)
            lengths = [length for length in _SLOTFRAMES if length >= least] or [least | 1]
            axes.insert(
                0,
                Axis(
                    "network.slotframe",
                    lengths,
                    min(bisect_left(lengths, usual), len(lengths) - 1),
                    True,
                ),
            )
        return axes

    def settings(self, family: Family, period: int) -> dict[str, Any]:
        found = {axis.key: axis.values[place] for axis, place in zip(self.axes, family)}
        if POLICY in found and UNITS in found and not self.setup.trainee:
            self._suit_units(found)
        return found if self.periods[period] is None else found | {self._period_key: self.periods[period]}

    def _suit_units(self, found: dict[str, Any]) -> None:
        """Give a design the family that follows the topology, and hypotheses that are not too many for its units."""
        if found[POLICY] == "full":  # it reads every sensor, whatever the budget
            found[BUDGET] = self.setup.setting.scorer.watch.core_size
        budget, whole = found[BUDGET], found[POLICY] not in ("pooled", "tras", "full")
        if found[UNITS] is _SUITED:
            found[UNITS] = suited_units(self.setup, budget, whole)
        for key, value in suited_hypotheses(self.setup, budget, whole).items():
            found.setdefault(key, value)

    def false_alarm_steps(self, settings: Mapping[str, Any]) -> float:
        """The steps between false alarms that are required of a design."""
        require, period = self._spec.require, self.setup.period
        assert require is not None
        assert require.false_alarm_every is not None
        return require.false_alarm_every * (period / settings[self._period_key] if period else 1)

    def scenario(self, settings: Mapping[str, Any], confirm: bool = False) -> Scenario:
        """A design's. On a log it watches the rows for the search, or else those that are kept to `confirm` it."""
        overrides = dict(settings)
        if settings.get(UNITS, self._spec.detector.units) != self._spec.detector.units:
            overrides = {"detector.order": None} | overrides
        if self.split:
            overrides["log.watch_from" if confirm else "log.until"] = self.split.confirm_from
        scenario = self.setup.scenario.with_overrides(overrides)
        return self._with_best_units(scenario) if scenario.seeks_its_family else scenario

    def _with_best_units(self, scenario: Scenario) -> Scenario:
        """The family that the model ranks first, which is then measured as any design is. Designs that differ only in
        their timing, or a little in their losses, share one."""
        setup = prepare(scenario)
        if setup.is_self_watching:
            return scenario
        detector = scenario.spec.detector.model_dump_json(exclude={"gamma", "arl", "threshold"})
        site = (
            scenario.spec.topology,
            scenario.spec.baseline.model_dump_json(exclude={"memory"}),
            scenario.spec.seed,
        )
        key = (
            detector,
            repr(site),
            (arrivals_of(setup) * _LOSS_STEPS).round().tobytes(),
            setup.reception.silent,
        )
        if key not in self._searched:
            self._searched[key] = screened(scenario, _SEARCH_EFFORT)
        return scenario.with_overrides(self._searched[key])

    @cached_property
    def split(self) -> Split | None:
        """Of a log, whose rows after the training go half to the search and half to the confirmation."""
        if self._spec.log is None:
            return None
        rows = portions_of(self._spec, log_of(self._spec.log, self.setup.scenario.files))
        return Split((rows.watch_from + rows.until) // 2, rows.until)


def _rounded_down(seconds: float) -> float:
    """To three digits."""
    scale = 10.0 ** (2 - math.floor(math.log10(seconds)))
    return max(float(f"{math.floor(seconds * scale + 1e-6) / scale:.3g}"), 1e-3)
