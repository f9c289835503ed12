"""The same deployment with one thing altered: no change, no radio, another fault, another change time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, wraps
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from netsim.scenario.schema import LONGEST_PERIOD
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.sources.recorded import Recorded

Made = TypeVar("Made")

# A single run has its steady change after some cycles of the units, within these steps.
_CYCLES_BEFORE_CHANGE = 10
_EARLIEST_CHANGE = 200
_LATEST_CHANGE = 100_000


def _once_per_setup(make: Callable[[Setup], Made]) -> Callable[[Setup], Made]:
    """Engines keep what they work out for a setup by its identity, so a variant must be the same object each time."""
    made: WeakKeyDictionary[Setup, Made] = WeakKeyDictionary()

    @wraps(make)
    def recalled(setup: Setup) -> Made:
        if setup not in made:
            made[setup] = make(setup)
        return made[setup]

    return recalled


def _altered(setup: Setup, how: Callable[[Setup], Setup], **parts: Any) -> Setup:
    """Return `setup` with other parts. A worker gets the same by doing `how` to its own copy of `setup`."""
    return replace(setup, rebuild=partial(_rebuilt, setup.rebuild, how), **parts)


def _rebuilt(original: Callable[[], Setup], how: Callable[[Setup], Setup]) -> Setup:
    return how(original())


@_once_per_setup
def quiet(setup: Setup) -> Setup:
    """Return the deployment with no change, and a network that does not wear out."""
    network = setup.network and setup.network.steady
    return _altered(setup, quiet, world=setup.world.quiet, network=network, fault=None)


@_once_per_setup
def without_radio(setup: Setup) -> Setup:
    """Return the deployment over ideal links."""
    return _altered(setup, without_radio, network=None)


@_once_per_setup
def unhurried(setup: Setup) -> Setup:
    """Return the deployment if no reply were ever late, and no battery ran out. That is far quicker to simulate."""
    network = setup.network and replace(setup.network, period=LONGEST_PERIOD, batteries_run_out=False)
    return _altered(setup, unhurried, network=network)


def for_arl(setup: Setup) -> Setup:
    """Return the deployment on which an ARL is measured.

    Where no reading can be lost, ideal links give the same ARL sooner. So they do for sensors that watch
    themselves, since the radio makes their false alarms later, and no rarer.
    """
    unchanged = quiet(setup)
    if setup.is_self_watching or unchanged.reception.as_if_ideal:
        return without_radio(unchanged)
    return unchanged


def changing_at(setup: Setup, change_time: int | None) -> Setup:
    """Return the deployment with its change after so many steps, or with None, in the steady state."""
    if change_time == (None if setup.world.steady else setup.world.change_time):
        return setup
    world = replace(setup.world, change_time=change_time or 0, steady=change_time is None)
    return _altered(setup, partial(changing_at, change_time=change_time), world=world)


def for_one_run(setup: Setup) -> Setup:
    """Return the deployment with a step for its change, which a single run needs where the change is steady.

    The step comes after a few cycles. On a log it is the one stated, or else is drawn from the first half.
    """
    if not setup.world.steady:
        return setup
    source = setup.world.source
    if not isinstance(source, Recorded):
        cycles = _CYCLES_BEFORE_CHANGE * setup.watched.count
        return changing_at(setup, min(max(cycles, _EARLIEST_CHANGE), _LATEST_CHANGE))
    stated = setup.change_keys.time
    if isinstance(stated, int) and stated:
        return changing_at(setup, stated)
    drawn = stream(setup.scenario.spec.seed, "plants").integers(source.steps // 8, source.steps // 2 + 1)
    return changing_at(setup, int(drawn))


def shuffled(setup: Setup, number: int) -> Setup:
    """Return the deployment with its units in a random order, which the seed and `number` decide."""
    units = setup.setting.units.shuffled(stream(setup.scenario.spec.seed, "order", number))
    setting = replace(setup.setting, units=units, origin=None)
    return _altered(setup, partial(shuffled, number=number), setting=setting)


@_once_per_setup
def _under_each_fault(setup: Setup) -> list[Setup]:
    return [
        _altered(setup, partial(_under_fault, number=number), world=world, fault=number)
        for number, world in enumerate(setup.faults)
    ]


def _under_fault(setup: Setup, number: int) -> Setup:
    return _under_each_fault(setup)[number]


def with_deadlines(setup: Setup) -> list[Setup]:
    """Return the deployment under each change that must be detected in time: its own, and the required faults."""
    under_faults = _under_each_fault(setup)
    if setup.scenario.borrows_its_change:  # its own change is the first fault
        return [setup, *under_faults[1:]]
    if setup.detect_within:
        return [setup, *under_faults]
    return under_faults
