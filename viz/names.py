"""Sensors' names cut short for a picture, so that they can still be told apart."""

import re
from collections.abc import Sequence

_SHORT_ENOUGH = 14  # letters
_LAST_WORD = re.compile(r"[^\W_]*$")


def _shared_start(names: Sequence[str]) -> int:
    """Return the length of the whole words that all the names begin with."""
    first = min(names)
    last = max(names)
    shared = next((place for place, (a, b) in enumerate(zip(first, last)) if a != b), len(first))
    return len(_LAST_WORD.sub("", first[:shared], count=1))


def _cut(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"


def short_names(names: Sequence[str]) -> list[str]:
    """Return the names cut short, but still distinct.

    Long names lose the words that all of them begin or end with, and then as much of their middles as they can.
    """
    if max(map(len, names), default=0) <= _SHORT_ENOUGH:
        return list(names)
    if len(names) > 1:
        start = _shared_start(names)
        end = _shared_start([name[start:][::-1] for name in names])
        names = [
            f"{'…' if start else ''}{name[start : len(name) - end]}{'…' if end else ''}" for name in names
        ]
    most = _SHORT_ENOUGH
    while len({_cut(name, most) for name in names}) < len(set(names)):
        most += 2
    return [_cut(name, most) for name in names]
