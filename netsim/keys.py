"""Keys for caches, derived from all the fields of what an answer rests on.

A key is never written out field by field, since a new field could then be forgotten and an old answer served.
Where answers are to be shared, the caller names what is left out, so that whatever is new counts.
"""

import hashlib
import json
from collections.abc import Mapping, Set
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel


def key_of(*parts: object) -> str:
    """Return a digest that differs whenever any of the parts does, however deep the difference lies.

    A part is a plain value, an array, a class, a dataclass, a section of a scenario, a container of these, or an
    object with a `fingerprint`. Anything else raises TypeError, and is not keyed by its address or its repr.
    """
    return hashlib.sha256(json.dumps(parts, default=_in_plain_values).encode()).hexdigest()


def fields_of(part: Any, but: Set[str] = frozenset()) -> dict[str, Any]:
    """Return the fields of a dataclass by name, but for those that are left out."""
    values = {field.name: getattr(part, field.name) for field in fields(part)}
    for name in but:
        del values[name]
    return values


def _in_plain_values(part: Any) -> object:
    if isinstance(part, type):
        return f"{part.__module__}.{part.__qualname__}"
    if hasattr(part, "fingerprint"):
        return part.fingerprint
    if is_dataclass(part):
        return type(part), fields_of(part)
    if isinstance(part, BaseModel):
        return part.model_dump()
    if isinstance(part, np.ndarray):
        return part.dtype.str, part.shape, hashlib.sha256(part.tobytes()).hexdigest()
    if isinstance(part, np.generic):
        return part.item()
    if isinstance(part, bytes):
        return part.hex()
    if isinstance(part, Set):
        return sorted(part)
    if isinstance(part, Mapping):
        return list(part.items())
    raise TypeError(f"no key can be derived from a {type(part).__name__}")
