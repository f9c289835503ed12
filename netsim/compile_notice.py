"""Tells the user that a wait is for the compiler. It does not load Numba, so any command can listen."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

ONCE = "Compiling, once: the machine code is kept for later commands."
EVERY_TIME = "Compiling, every time: the machine code cannot be kept. Set NUMBA_CACHE_DIR to a folder that can hold it."

# A set for each open `compile_notices`. The outermost holds the lines that were printed, so none comes twice.
_listeners: list[set[str]] = []


@contextmanager
def compile_notices() -> Iterator[None]:
    """Within this, the first of netsim's own functions that is not in the cache prints a line on stderr."""
    _listeners.append(set())
    try:
        yield
    finally:
        _listeners.pop()


def announce(line: str) -> None:
    """Print the line if anyone listens, unless it has been printed already."""
    printed = next(iter(_listeners), None)
    if printed is None or line in printed or sys.stderr is None:
        return
    printed.add(line)
    print(line, file=sys.stderr, flush=True)
