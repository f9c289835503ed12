"""`check_policy`: whether a policy keeps the rules that every figure about it rests on."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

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

Course = list[tuple[Unit, float, Unit]]  # per step: the sensors asked for, the statistic and the suspects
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
    """Try a policy on `steps` rows of a scenario's readings. Its change comes half-way, and a tenth are missing.

    Returns a sentence for each rule that was kept, or raises `PolicyError` for the first that was broken: the budget,
    one course for one seed, a `reset` that forgets everything, and for a `QuickPolicy` that both forms agree.
    """
    loaded = load(scenario, {**(overrides or {}), "detector.policy": policy, "detector.train": None}, seed)
    setup = prepare(loaded)
    most = _MOST_READINGS // setup.world.topology.size
    if not (isinstance(steps, int) and _FEWEST_STEPS <= steps <= most):
        raise InputError(
            f"steps: {steps!r} does not fit. Give a whole number from {_FEWEST_STEPS} to {most:,}."
        )
    rows, name = _rows(setup, steps), setup.policy.__name__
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
    """One placement of the change is drawn. One sensor is also silent for longer than the center waits."""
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
    """The center holds it to the budget."""
    center, course = Center(policy, math.nan), []  # nothing reaches NaN
    for row in rows:
        unit = center.ask()
        center.tell(row[list(unit)].tolist())
        course.append((tuple(map(int, unit)), policy.statistic, tuple(map(int, center.suspects))))
    return course


def _difference(course: Course, other: Course) -> str | None:
    """What happened at the first step at which the two part, if they do."""
    for step, (one, another) in enumerate(zip(course, other), 1):
        if one[0] != another[0]:
            return f"at step {step:,} it asked for {list(another[0])} in place of {list(one[0])}"
        if not math.isclose(one[1], another[1], rel_tol=1e-9, abs_tol=1e-9):
            return f"at step {step:,} its statistic was {another[1]:.10g} in place of {one[1]:.10g}"
        if one[2] != another[2]:
            return f"at step {step:,} it suspected {list(another[2])} in place of {list(one[2])}"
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
