"""The values that a plan tries for each scenario key, unless it is told others."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from netsim.commands.plan.gateways import proposed
from netsim.detect.pooled import Pooled
from netsim.errors import InputError
from netsim.network.config import NetworkConfig
from netsim.network.mac.cells import SLOT, least_slotframe
from netsim.scenario import variants
from netsim.scenario.durations import STEPS_PER_MEMORY
from netsim.scenario.schema import BEST, LONGEST_PERIOD
from netsim.scenario.setup import Setup
from netsim.values import parse_value

BUDGET = "detector.budget"
POLICY = "detector.policy"
UNITS = "detector.units"
GATEWAYS = "network.gateways"
SUITED = object()  # stands for the family that follows the topology at a design's policy and budget
FIRST_STEPS = 100  # within the deadline, of the first design that is tried

_BUDGETS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96)
_FINER_BUDGETS = (5, 7, 9, 10, 11, 14, 20, 28, 40)  # for when the budget is what is made least
_FIRST_BUDGET = 0.75  # times the square root of the number of sensors
_MOST_TRAINED_POLLS = 256  # in a step; a patrol can use more than a policy can
_MOST_UNITS = 1_000  # of the family `all`, to be worth trying
# Steps within the deadline, in each decade.
_STEPS = (10, 11, 12, 13, 15, 17, 20, 22, 24, 27, 30, 33, 36, 40, 45, 50, 55, 60, 67, 75, 80, 90)
# Rows of a log in one step.
_STRIDES = (
    *range(1, 6),
    *(rows * 10**decade for decade in range(4) for rows in (6, 8, 10, 12, 15, 20, 25, 30, 40, 50)),
)
_FEWEST_TRAINING_STEPS = 200  # that a longer period may leave, for limits that are more than guesses
_RETRIES = (0, 1, 2, 3, 5, 7, 10, 15)
_FIRST_RETRIES = 5
# Primes, so that a cell hops through every channel.
_SLOTFRAMES = (11, 17, 23, 31, 47, 67, 101, 151, 211, 307, 463, 691, 1009, 1511, 2267, 3391, 5077, 7603)
_USUAL_SLOTFRAME = 101
_FRAMES = 30  # in a step of the first design tried
_PATROL_FRAMES = 3  # times as many for a patrol, whose polls of neighbours queue at the same relays


@dataclass(frozen=True)
class Axis:
    """A scenario key, and the values that a plan may give it."""

    key: str
    values: Sequence[Any]
    start: int = 0  # the place of the value that is tried first
    ordered: bool = False  # whether neighbouring values make like designs
    late: int = 0  # how many of the last values cost so much that only the leading design tries them

    @property
    def places(self) -> range:
        """The places of the values that are tried from the start."""
        return range(len(self.values) - self.late)


def usual_axes(setup: Setup, deadline: float) -> list[Axis]:
    """Return the axes but for the period, in the order that they are searched in.

    `deadline` is the shortest, in seconds if a step has a length, and 0 if there is none.
    """
    if setup.trainee:  # its budget decides most, so that is searched first
        return [_trained_budgets(setup, deadline), *_network_axes(setup, deadline)]
    return [*_network_axes(setup, deadline), *_detector_axes(setup)]


def given_axis(setup: Setup, key: str, values: Sequence[Any]) -> Axis:
    """Return the axis that a user's values make. Numbers are put in order, and searched from the middle."""
    if not len(values):
        raise InputError(f"--vary: {key} has no values. Give one to pin it, or several to choose from.")
    if key.partition(".")[0] in ("require", "change") and len(values) > 1:
        raise InputError(f"--vary: {key} is no part of a design. Use --set for it, or `sweep`.")
    spelt_out = []
    for value in values:
        spelt_out += _gateways(setup) if key == GATEWAYS and value == "auto" else [value]
    distinct = [value for place, value in enumerate(spelt_out) if value not in spelt_out[:place]]
    if key != GATEWAYS and all(isinstance(value, int | float) for value in distinct):
        return Axis(key, sorted(distinct), start=len(distinct) // 2, ordered=True)
    return Axis(key, distinct)


def _gateways(setup: Setup) -> list[Any]:
    """Return what "auto" stands for: a few good places, and the scenario's own."""
    config = setup.network
    if config is None or config.routing == "direct":
        raise InputError(
            "--vary: network.gateways=auto needs a multi-hop [network]. Give it a routing, such as 'reliable'."
        )
    return [*proposed(config), [config.names[node] for node in config.gateways]]


def _from_at_least(key: str, values: Sequence[int], likely: float) -> Axis:
    """Return an axis of rising values that starts at the first to reach `likely`, or else at the last."""
    return Axis(key, values, start=min(bisect_left(values, likely), len(values) - 1), ordered=True)


def _detector_axes(setup: Setup) -> list[Axis]:
    mixings = ["evidence", "step"] if Pooled.has_a_mixture(setup.setting) else ["evidence"]
    mixing = Axis("detector.mixing", mixings)
    if setup.is_self_watching:
        return [mixing]
    return [_told_budgets(setup), _families(setup), _policies(setup), mixing]


def _told_budgets(setup: Setup) -> Axis:
    sensors = setup.setting.topology.size
    least = setup.setting.scorer.watch.core_size
    most = min(sensors, _BUDGETS[-1])
    usual = _BUDGETS if setup.network else (*_BUDGETS, *_FINER_BUDGETS)
    budgets = sorted({setup.setting.budget, *(one for one in (*usual, sensors) if least <= one <= most)})
    likely = max(_FIRST_BUDGET * sensors**0.5, least)
    nearest = min(budgets, key=lambda budget: abs(math.log(budget / likely)))
    return Axis(BUDGET, budgets, start=budgets.index(nearest), ordered=True)


def _families(setup: Setup) -> Axis:
    """Return the families: the scenario's own if `SUITED` may not give it, that one, a small `all`, and a search."""
    section = setup.scenario.spec.detector
    is_sought = setup.scenario.seeks_its_family
    families: list[Any] = []
    is_named = "units" in section.model_fields_set and not is_sought
    if is_named and section.units not in ("edges", "cover", "all"):
        families.append(section.units)
    families.append(SUITED)
    core_size = setup.setting.scorer.watch.core_size
    if core_size > 1 and math.comb(setup.setting.topology.size, core_size) <= _MOST_UNITS:
        families.append("all")
    targets = [setup, *variants.with_deadlines(setup)]
    may_fall_anywhere = any(target.world.placement.random for target in targets)
    if is_sought or (may_fall_anywhere and setup.world.kind.has_law):
        return Axis(UNITS, [*families, BEST], late=1)
    return Axis(UNITS, families)


def _policies(setup: Setup) -> Axis:
    can_adapt = setup.network is None or setup.network.reporting.has_requests
    policies = ["pooled", "round-robin"] if can_adapt else ["cyclic", "full"]
    own = setup.scenario.spec.detector.policy
    if own in setup.scenario.plugins:
        policies.append(own)
    return Axis(POLICY, policies)


def _trained_budgets(setup: Setup, deadline: float) -> Axis:
    """Return the budgets, starting at one with which a patrol goes round about once within the deadline."""
    sensors = setup.world.topology.size
    least = setup.setting.scorer.watch.core_size
    most = min(sensors, _MOST_TRAINED_POLLS)
    budgets = sorted({setup.budget, *(one for one in (*_BUDGETS, sensors) if least <= one <= most)})
    likely = setup.budget
    if deadline and setup.patrol:
        likely = 1 + math.ceil(sensors * (setup.period or 1) / deadline)
    return _from_at_least(BUDGET, budgets, likely)


def _network_axes(setup: Setup, deadline: float) -> list[Axis]:
    config = setup.network
    if config is None:
        return []
    axes = []
    if "slotframe" in config.mac.keys:
        axes.append(_slotframes(setup, config, deadline))
    if not config.lossless or config.mac.contends:
        axes.append(_from_at_least("network.retries", _RETRIES, _FIRST_RETRIES))
    if not (setup.trainee or setup.is_self_watching):
        axes.append(Axis("network.patience", ["auto"]))
    if config.routing != "direct":
        axes.append(Axis("network.routing", ["reliable", "etx"]))
    return axes


def _slotframes(setup: Setup, config: NetworkConfig, deadline: float) -> Axis:
    """Return the slotframes that hold every cell, starting at one that suits the first period tried."""
    least = least_slotframe(setup.reception.routes, len(config.hopping))
    odd_least = least if least % 2 else least + 1
    lengths = [length for length in _SLOTFRAMES if length >= least] or [odd_least]
    first_period = (deadline or math.inf) / FIRST_STEPS
    if setup.scenario.spec.log:
        first_period = max(first_period, config.period)
    frames = _FRAMES * (_PATROL_FRAMES if setup.trainee else 1)
    return _from_at_least("network.slotframe", lengths, min(_USUAL_SLOTFRAME, first_period / frames / SLOT))


def usual_periods(setup: Setup, deadline: float) -> list[float]:
    """Return the periods to try, in seconds: whole rows of a log, or else whole fractions of the deadline.

    With no deadline the scenario keeps its own, and where a step has no length there are none.
    """
    spec = setup.scenario.spec
    period = setup.period
    if period is None:
        return []
    if not deadline:
        return [period]
    if spec.log and spec.log.interval:
        training = (spec.detector.train or 0) * period
        longest = max(min(deadline / 2, training / _FEWEST_TRAINING_STEPS), spec.log.interval)
        strided = (parse_value(f"{stride * spec.log.interval:.9g}") for stride in _STRIDES)
        return [one for one in strided if one <= longest * (1 + 1e-9)]
    counts = [*range(1, 10), *(steps * 10**decade for decade in range(3) for steps in _STEPS)]
    if memory := setup.world.source.memory * period:
        most = max(STEPS_PER_MEMORY * deadline / memory, FIRST_STEPS)
        counts = [steps for steps in counts if steps <= most]
    return [min(_rounded_down(deadline / steps), LONGEST_PERIOD) for steps in counts]


def _rounded_down(seconds: float) -> float:
    """Round a period down to three digits, but not below a millisecond."""
    scale = 10.0 ** (2 - math.floor(math.log10(seconds)))
    return max(float(f"{math.floor(seconds * scale + 1e-6) / scale:.3g}"), 1e-3)
