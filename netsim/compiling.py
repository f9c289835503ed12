"""Numba's compiler, with a cache where one can be kept. Whatever in the cache is damaged is compiled again."""

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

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
        with suppress(OSError):  # on a full disk the code is still good for this process
            super().save(key, (self._label(key), data))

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
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)


def compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use. The cache is renewed when the function's own file changes, or the cache is damaged."""
    dispatcher = njit(**options)(function)
    with suppress(RuntimeError):  # Numba found no folder that it may write in
        dispatcher._cache = _CheckedCache(function)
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
    the function by itself would never run, so none is made. One that is always inlined is not optimised by itself
    either, or the innermost parts of a kernel would be optimised once for each part around them.
    """

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        generator = _NoMachineCode(self.state.targetctx.codegen())
        library = _Unoptimised if self.state.flags.forceinline else JITCodeLibrary
        self.state.library = library(generator, func.__qualname__)
        return super().compile_extra(func)
