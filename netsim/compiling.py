"""Numba's compiler, with a cache where one can be kept."""

from collections.abc import Callable
from typing import Any

from numba import njit


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use. The cache is renewed when the function's own file changes, and only then."""
    try:
        return njit(cache=True, **options)(function)
    except RuntimeError:  # Numba found no folder that it may write in
        return njit(**options)(function)
