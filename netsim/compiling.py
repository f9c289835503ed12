"""Numba's compiler, with a cache where one can be kept. Whatever in the cache is damaged is compiled again."""

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache, IndexDataCacheFile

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
