"""The errors netsim raises on purpose, and the phrases its messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the mend."""

    located = False


class NotApplicable(InputError):
    """An engine does not cover this scenario. The message is the reason."""


class PolicyError(RuntimeError):
    """A policy broke its contract, for instance by asking for more sensors than the budget."""


@contextmanager
def in_file(name: object) -> Iterator[None]:
    """Put `name` before any input error raised inside that does not name its file yet."""
    try:
        yield
    except InputError as error:
        if not error.located:
            error.args = (f"{name}: {error}",)
            error.located = True
        raise


def listing(items: Iterable[object], most: int = 12) -> str:
    """Return the items as in 'a, b, c and 4 more'."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggest(word: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest of `choices`, or lists them if none is near."""
    by_lower = {str(choice).lower(): str(choice) for choice in choices}
    near = get_close_matches(str(word).lower(), list(by_lower)[:5000], n=1, cutoff=0.65)
    if near:
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Choose from: {listing(by_lower.values(), 30)}."
