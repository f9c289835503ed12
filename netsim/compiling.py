"""Numba's compiler, with a cache where one can be kept. Whatever in the cache is damaged is compiled again."""

import gc
import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit, types
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from netsim.compile_notice import EVERY_TIME, ONCE, announce

_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _is_intact(path: str) -> bool:
    """Whether the file can be read, and ends in the checksum of the rest."""
    try:
        content = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]


class _CheckedFiles(IndexDataCacheFile):
    """One function's index and machine code. A file that fails its checksum counts as absent, and is written anew.

    The checksum follows the pickle, where Numba does not look. It is checked first, because damaged machine code
    unpickles well, and then crashes or gives wrong numbers.
    """

    def save(self, key: Any, data: Any) -> None:
        try:
            super().save(key, (self._label(key), data))
        except OSError:  # on a full disk the code is still good for this process
            announce(EVERY_TIME)

    def load(self, key: Any) -> Any:
        label, data = super().load(key) or (None, None)
        return data if label == self._label(key) else None

    def _label(self, key: Any) -> tuple[Any, ...]:
        """What the code was compiled from and for. A new index numbers its files from 1 again, and so may name one
        that holds other code: until that is overwritten, or if two processes write at once."""
        return self._version, self._source_stamp, key

    def _load_index(self) -> dict[Any, str]:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        buffer = io.BytesIO()
        yield buffer
        content = buffer.getvalue()
        with super()._open_for_write(filepath) as file:
            file.write(content + hashlib.sha256(content).digest())


class _CheckedCache(FunctionCache):
    """Numba asks the cache before it compiles, so a miss is the moment to announce the wait."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = super().load_overload(sig, target_context)
        if loaded is None:
            announce(ONCE)
        return loaded


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        announce(EVERY_TIME)


class _CompilerWithoutCollection(Compiler):
    """Pauses Python's garbage collector, whose walks over Numba's many objects take a tenth of a compilation."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use. The cache is renewed when the function's own file changes, or the cache is damaged."""
    dispatcher = njit(pipeline_class=_CompilerWithoutCollection, **options)(function)
    try:
        dispatcher._cache = _CheckedCache(function)
    except RuntimeError:  # Numba found no folder that it may write in
        dispatcher._cache = _NoCache()
    return dispatcher


@cache
def address_of(function: Any, signature: Any) -> int:
    """The address of a `compiled` function's machine code for this signature, which is loaded or made if need be."""
    function.compile(signature)
    result = function.overloads[signature.args]
    return result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def part(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only compiled code calls, once for each set of argument types.

    To Numba each constant argument has a type of its own, so `copy(rows, 0, 1)` and `copy(rows, 1, 2)` would
    otherwise be compiled apart.
    """
    dispatcher = njit(**options)(function)
    for_exact_types = dispatcher.get_call_template

    def for_general_types(args: Any, kws: Any) -> Any:
        return for_exact_types(tuple(map(types.unliteral, args)), kws)

    dispatcher.get_call_template = for_general_types
    return dispatcher


class _NoMachineCode:
    """Numba's code generator, except that it hands nothing to LLVM's execution engine."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def _add_module(self, module: Any) -> None:
        """The module stays in LLVM's intermediate form."""

    def set_env(self, name: str, environment: Any) -> None:
        """With no machine code, there is nowhere to note the function's Python objects."""


class _Unoptimised(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """The caller's optimiser goes over all of it anyway."""


class PartCompiler(Compiler):
    """The `pipeline_class` of a function that only compiled code calls, and that uses no Python objects.

    Each caller links in the function's intermediate form, optimises it and makes machine code of it. Machine code of
    the function by itself would never run, so none is made. Nor is it optimised by itself, or the innermost parts of
    a kernel would be optimised once for each part around them.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        generator = _NoMachineCode(self.state.targetctx.codegen())
        self.state.library = _Unoptimised(generator, func.__qualname__)
        return super().compile_extra(func)
