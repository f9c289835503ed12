"""How kernels are compiled and cached.

| Decorator | Called by | Its machine code |
|---|---|---|
| `kernel` | Python | Is cached |
| `routine` | Compiled code, through a `packing.link` | Is cached, and made only if a scenario needs it |
| `inlined`, `called`, `summing` | Compiled code, by name | Is made anew within each kernel or routine that uses it |
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import types
from numba.extending import intrinsic

from netsim import compiling

# Kernels allocate nothing, so they run without reference counting, which would cost more than a step.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
# To unpack their arguments from Python's would take longer to compile than the parts themselves.
_NOT_FOR_PYTHON = _OPTIONS | {"no_cpython_wrapper": True}
# Where `forceinline` is not given, a function takes that of its first caller.
_PART = _NOT_FOR_PYTHON | {"pipeline_class": compiling.PartCompiler, "forceinline": False}
_SUMMING = _PART | {"fastmath": {"contract", "reassoc"}}
INLINE: Any = _PART | {"forceinline": True}


def _sources_digest() -> str:
    """A digest of all that a kernel is made from: this package, and those whose constants it freezes."""
    here = Path(__file__).parent
    digest = hashlib.sha256(Path(compiling.__file__).read_bytes())
    folders = here, here.parents[1] / "detect", here.parents[1] / "network"
    for path in sorted(path for folder in folders for path in folder.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


_DIGEST = _sources_digest()


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Compile on first use, and keep the machine code where there is a folder to write it in.

    Numba checks only the function's own file, and would miss a change in one that it calls. It files the
    code under the function's name, so the name is made to depend on every source.
    """
    function.__qualname__ += f"_{_DIGEST}"
    return compiling.compiled(function, **options)


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a function that Python calls. Its named tuples must come from `packing.packed`."""
    return _cached(function, _OPTIONS)


def routine(function: Callable[..., Any]) -> Any:
    """Mark a function that compiled code calls through a `packing.link`, so that each is compiled without the other."""
    return _cached(function, _NOT_FOR_PYTHON)


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a part of kernels that is copied into each place that calls it."""
    return compiling.part(function, **INLINE)


def called(function: Callable[..., Any]) -> Any:
    """Mark a part of kernels that is too large, or too seldom run, to be copied into each place that calls it."""
    return compiling.part(function, **_PART)


def summing(function: Callable[..., Any]) -> Any:
    """Mark a part of kernels whose sums may be taken in any order, which lets LLVM use SIMD for them."""
    return compiling.part(function, **_SUMMING)


def _never_inline(typing_context: Any) -> Any:
    """Call this in a small `called` part, which LLVM would otherwise copy into the kernel after all."""

    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add("noinline")
        return context.get_dummy_value()

    return types.none(), mark


never_inline: Any = intrinsic(_never_inline)
