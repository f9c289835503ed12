"""Tells the user that a wait is for the compiler. It does not load Numba, so any command can listen."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

ONCE = "Compiling, once: the machine code is kept for later commands."
EVERY_TIME = "Compiling, every time: the machine code cannot be kept. Set NUMBA_CACHE_DIR to a folder that can hold it."

_listeners: list[set[str]] = []  # for each open `compile_notices`, the lines that were printed within it


@contextmanager
def compile_notices() -> Iterator[None]:
    """Within this, the first compilation prints a line on stderr. Loading from the cache prints nothing."""
    _listeners.append(set())
    try:
        yield
    finally:
        _listeners.pop()


def announce(line: str) -> None:
    """Print the line if anyone listens, unless the outermost listener has had it."""
    for printed in _listeners[:1]:
        if line not in printed and sys.stderr is not None:
            printed.add(line)
            print(line, file=sys.stderr, flush=True)
