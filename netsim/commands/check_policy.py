"""`check_policy`: whether a policy keeps the rules that every figure about it rests on."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from netsim.detect.center import Center
from netsim.detect.memory import encoded, evidence_of
from netsim.detect.policy import Policy
from netsim.detect.quick import QuickPolicy
from netsim.errors import InputError, PolicyError
from netsim.scenario.building import prepare
from netsim.scenario.loading import ScenarioLike, load
from netsim.scenario.setup import Setup
from netsim.seeds import stream
from netsim.world.changes.change import NO_CHANGE
from netsim.world.topology import Unit


class Step(NamedTuple):
    """What a policy did in one step."""

    asked: Unit
    statistic: float
    suspects: Unit


Course = list[Step]
_MISSING = 0.1  # the share of the readings that are withheld
_MOST_READINGS = 20_000_000
_FEWEST_STEPS = 10


def check_policy(
    policy: type[Policy] | str,
    scenario: ScenarioLike,
    *,
    steps: int = 1_000,
    overrides: Mapping[str, Any] | None = None,
    seed: int | None = None,
) -> list[str]:
    """Check that a policy keeps the rules on which every figure about it rests.

    The rules are the budget, one course for one seed, a `reset` that forgets everything, and for a `QuickPolicy` that
    both its forms agree. It is tried on the scenario's readings, with the change half-way and a tenth of them
    missing.

    Args:
        policy: A subclass of `Policy`, or the name of a built-in one.
        scenario: A TOML file, a result folder, a name from `scenarios()`, a dict of the same shape, or a `Scenario`.
        steps: How many rows of readings to try it on.
        overrides: Scenario keys to set, as in {"detector.budget": 3}. None removes a key.
        seed: Replaces the scenario's seed.

    Returns:
        A sentence for each rule that was kept.

    Raises:
        PolicyError: For the first rule that was broken.
    """
    loaded = load(scenario, {**(overrides or {}), "detector.policy": policy, "detector.train": None}, seed)
    setup = prepare(loaded)
    most = _MOST_READINGS // setup.world.topology.size
    if not (isinstance(steps, int) and _FEWEST_STEPS <= steps <= most):
        raise InputError(
            f"steps: {steps!r} does not fit. Give a whole number from {_FEWEST_STEPS} to {most:,}."
        )
    rows = _rows(setup, steps)
    name = setup.policy.__name__
    used = _new(setup)
    course = _course(used, rows)
    kept = [f"{name} kept the budget of {setup.policy.most_read(setup.setting)} for {steps:,} steps."]
    if difference := _difference(course, _course(_new(setup), rows)):
        raise PolicyError(
            f"{name} is not repeatable: with the same seed and readings, {difference}. Draw only from its own random "
            "numbers, and keep no evidence in the class or in a global."
        )
    kept.append("It made the same choices again from the same seed.")
    _check_reset(setup, used, rows)
    kept.append("After reset() it was as new.")
    if isinstance(used, QuickPolicy):
        if difference := _difference(course, _course(_compiled(setup, type(used)), rows)):
            raise PolicyError(
                f"{name}'s plain and compiled forms differ: {difference}. Compiled, a sort orders ties in another way "
                "unless it has kind='mergesort', whole numbers have 64 bits, globals are frozen, and to assign an "
                "array to self copies it."
            )
        kept.append("Its plain and compiled forms agreed at every step.")
    return kept


def _rows(setup: Setup, steps: int) -> np.ndarray:
    """Draw the readings, with one placement of the change. One sensor is silent for longer than the center waits."""
    rng = stream(setup.scenario.spec.seed, "readings")
    world = replace(setup.world, change_time=steps // 2)
    change = world.placement.draw(rng) if world.changes else NO_CHANGE
    single_rows = (row for block in world.rows(change, rng) for row in block)
    rows = np.array(list(islice(single_rows, steps)))
    rows[rng.random(rows.shape) < _MISSING] = math.nan
    rows[steps // 4 : steps // 2, setup.watched[0][0]] = math.nan
    return rows


def _new(setup: Setup) -> Policy:
    return setup.policy(setup.setting, stream(setup.scenario.spec.seed, "policy"))


def _course(policy: Policy, rows: np.ndarray) -> Course:
    """Return what the policy does on these rows, under a center that holds it to the budget."""
    center = Center(policy, math.nan)  # no statistic reaches NaN, so it never alarms
    course = []
    for row in rows:
        unit = center.ask()
        center.tell(row[list(unit)].tolist())
        course.append(Step(tuple(map(int, unit)), policy.statistic, tuple(map(int, center.suspects))))
    return course


def _difference(course: Course, other: Course) -> str | None:
    """Word what happened at the first step at which the two courses part, or return None if they never do."""
    for step, (first, again) in enumerate(zip(course, other), 1):
        if first.asked != again.asked:
            return f"at step {step:,} it asked for {list(again.asked)} in place of {list(first.asked)}"
        if not math.isclose(first.statistic, again.statistic, rel_tol=1e-9, abs_tol=1e-9):
            return f"at step {step:,} its statistic was {again.statistic:.10g} in place of {first.statistic:.10g}"
        if first.suspects != again.suspects:
            return f"at step {step:,} it suspected {list(again.suspects)} in place of {list(first.suspects)}"
    return None


def _check_reset(setup: Setup, used: Policy, rows: np.ndarray) -> None:
    """A policy that has been through the rows, and a new one, must go on alike once both are reset."""
    new = _new(setup)
    used.reset()
    new.reset()
    used.rng.bit_generator.state = new.rng.bit_generator.state
    for name in used.kept_on_reset:
        if hasattr(new, name):
            setattr(used, name, copy.deepcopy(getattr(new, name), {id(new.setting): new.setting}))
    used.reset()
    new.reset()
    unlike = [name for name, value in evidence_of(used).items() if _differs(value, vars(new).get(name))]
    if difference := _difference(_course(new, rows), _course(used, rows)):
        left = f" It still differed in {', '.join(unlike)}." if unlike else ""
        raise PolicyError(
            f"{type(used).__name__}.reset() is not complete: after it, {difference}.{left} Set all its evidence "
            "there, and list in kept_on_reset what is meant to outlast an alarm."
        )


def _differs(value: Any, other: Any) -> bool:
    try:
        return bool(encoded(value) != encoded(other))
    except InputError:  # it is not plain data
        return False


def _compiled(setup: Setup, policy: type[QuickPolicy]) -> Policy:
    """An instance whose `choose` and `observe` are the machine code that the compiled engine calls."""
    from netsim.detect.quick_form import compiled_form, on_records

    form = compiled_form(policy, setup.setting)
    instance = policy(setup.setting, stream(setup.scenario.spec.seed, "policy"))
    vars(instance).update(on_records(form, instance))
    return instance
