"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.extending import intrinsic

from netsim.compiling import PartCompiler, compiled

# Kernels allocate nothing, so they run without reference counting, which would cost more than a step.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_OPTIONS |= {"no_cfunc_wrapper": True}
# To unpack their arguments from Python's would take longer to compile than the parts themselves.
_PART: Any = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": PartCompiler}
INLINE: Any = _PART | {"forceinline": True}


def _sources_digest() -> str:
    """Of all that a kernel is made from: this package, and those whose constants it freezes."""
    here = Path(__file__).parent
    digest = hashlib.sha256()
    folders = here, here.parents[1] / "detect", here.parents[1] / "network"
    for path in sorted(path for folder in folders for path in folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


_DIGEST = _sources_digest()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code where there is a folder to write it in.

    Numba checks only the function's own file, and would miss a change in one that it calls. It files the
    code under the function's name, so the name is made to depend on every source.
    """
    function.__qualname__ += f"_{_DIGEST}"
    return compiled(function, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A part of kernels. It is cached within them."""
    return njit(**INLINE)(function)


def called(function: Callable[..., Any]) -> Any:
    """A part of kernels that is too large, or too seldom run, to be copied into each place that calls it."""
    return njit(**_PART)(function)


def summing(function: Callable[..., Any]) -> Any:
    """A part of kernels whose sums may be taken in any order, which lets LLVM use SIMD for them."""
    return njit(**_PART | {"fastmath": {"contract", "reassoc"}})(function)


def _never_inline(typing_context: Any) -> Any:
    """Call this in a small `called` part, which LLVM would otherwise copy into the kernel after all."""

    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), mark


never_inline: Any = intrinsic(_never_inline)


def shared(function: Callable[..., Any]) -> Any:
    """A part that does not depend on the policy. It is compiled and cached once, for all kernels."""
    return kernel(function)
