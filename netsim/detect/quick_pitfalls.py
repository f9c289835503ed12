"""What Numba compiles in a `QuickPolicy` without complaint, though it would give wrong or unrepeatable figures."""

import random
from typing import Any

import numpy as np
from numba.core import ir, types

from netsim.errors import PolicyError


def refuse_pitfalls(policy: str, function: Any) -> None:
    """Raise `PolicyError` if this compiled function of the named policy loses fractions, or draws without the seed."""
    for compiled in function.overloads.values():
        kinds = compiled.type_annotation.typemap
        if any(map(_draws, kinds.values())):
            raise PolicyError(
                f"{policy}: {function.__name__}() draws from a global generator, which does not follow the seed. Use "
                "step.random, and set the class attribute draws to how many numbers a step needs."
            )
        for block in compiled.type_annotation.blocks.values():
            for statement in block.body:
                _refuse_rounding(policy, statement, kinds)


def _draws(kind: types.Type) -> bool:
    """Return whether it is a function of `random` or `np.random`, each of which is a method of one hidden generator."""
    owner = getattr(kind.typing_key, "__self__", None) if isinstance(kind, types.Function) else None
    return isinstance(owner, random.Random | np.random.RandomState)


def _refuse_rounding(policy: str, statement: ir.Stmt, kinds: dict[str, types.Type]) -> None:
    if not isinstance(statement, ir.SetAttr | ir.SetItem | ir.StaticSetItem):
        return
    owner = kinds[statement.target.name]
    value = _of_entries(kinds[statement.value.name])
    if isinstance(statement, ir.SetAttr) and isinstance(owner, types.Record):
        place = f"self.{statement.attr}"
        held = _of_entries(owner.typeof(statement.attr))
    elif isinstance(owner, types.Array):
        place = "an array"
        held = owner.dtype
    else:
        return
    loses_fraction = isinstance(held, types.Integer) and isinstance(value, types.Float)
    becomes_flag = isinstance(held, types.Boolean) and not isinstance(value, types.Boolean)
    if loses_fraction or becomes_flag:
        raise PolicyError(
            f"{policy}: {place} holds {held}, and line {statement.loc.line} gives it a {value}, which would be "
            "rounded. Start it as that sort of number, such as 0.0, or write int(...) where rounding is meant."
        )


def _of_entries(kind: types.Type) -> types.Type:
    """Return the type of a number, or of those in an array."""
    return kind.dtype if isinstance(kind, types.Array) else types.unliteral(kind)
