"""Bytes to text. Every file that netsim reads is decoded here."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import IO, cast

from netsim.errors import InputError, in_file, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LEGACY = "cp1252"
_LONGEST_LINE = 4_000_000
# In bytes. Smaller reads keep handing Python's lock to other threads, and larger ones need fresh memory.
_DECODED_AT_ONCE = 1 << 16
MAX_WHOLE_MB = 200  # of a file that is held whole, once it is unpacked


def require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError("this is a folder. Name a file in it.")
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        raise InputError(f"no such file. {hint if hint.startswith('Did') else 'Check the path.'}")


def read_bytes(path: Path, most_megabytes: int) -> bytes:
    with in_file(path):
        require_file(path)
        if path.stat().st_size > most_megabytes * 2**20:
            raise InputError(f"the file is past the limit of {most_megabytes} MB. Use a smaller one.")
        try:
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"{error.strerror}. Check the file's permissions.") from None


def delimited(rows: Iterable[Iterable[object]], separator: str) -> str:
    """The rows as lines of text, with cells quoted where they need it."""
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the file cannot be read ({error}). Save or copy it again.") from None


@dataclass(frozen=True)
class Source:
    """A file on disk or in memory, gzipped or not."""

    content: Path | bytes

    def binary(self) -> IO[bytes]:
        raw = io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")
        zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        if not zipped:
            return raw
        if isinstance(self.content, Path):
            raw.close()
        return cast(IO[bytes], gzip.open(self.content if isinstance(self.content, Path) else raw))

    def start(self, count: int = 4096) -> bytes:
        with _reading(), self.binary() as stream:
            return stream.read(count)

    def blocks(self) -> Iterator[bytes]:
        with _reading(), self.binary() as stream:
            yield from iter(lambda: stream.read(1 << 20), b"")

    def check_size(self) -> None:
        """Before it is held whole."""
        if next(islice(self.blocks(), MAX_WHOLE_MB, None), None):
            raise InputError(f"unpacked, the file is past the limit of {MAX_WHOLE_MB} MB. Use a smaller one.")

    def encoding(self, stated: str | None = None) -> str:
        """A byte-order mark wins, then `stated`, then UTF-16 or UTF-8 if it fits, then Windows-1252."""
        start = self.start()
        candidates = [name for mark, name in _MARKS if start.startswith(mark)][:1]
        if not candidates and stated:
            candidates = [stated]
        elif not candidates and b"\0" in start:
            even, odd = start[0::2].count(0), start[1::2].count(0)
            if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
                raise InputError("this is not a text file. Save it as CSV, plain text or xlsx.")
            candidates = ["utf-16-le" if odd > even else "utf-16-be"]
        for name in candidates or ["utf-8", LEGACY, "latin-1"]:
            if name == LEGACY and not candidates:
                self._refuse_mixed()
            if self._decodes(name):
                return name
        raise InputError(f"the file is not valid {candidates[0]} text. Save it again as UTF-8.")

    def _refuse_mixed(self) -> None:
        """Read in a code page, mostly sound UTF-8 would spell one name in two ways."""
        text = self.start(1 << 20).decode("utf-8", "replace")
        broken = text.count("\ufffd")
        if sum(letter > "\x7f" for letter in text) > 2 * broken > 0:
            line = text.count("\n", 0, text.index("\ufffd")) + 1
            raise InputError(
                f"line {line} is not UTF-8, as the rest is. Save it again, or state its encoding."
            )

    def _decodes(self, encoding: str) -> bool:
        try:
            with _reading(), self.lines(encoding) as text:
                while text.read(_DECODED_AT_ONCE):
                    pass
        except UnicodeError:
            return False
        except LookupError:
            raise InputError(
                f"'{encoding}' is not an encoding. Use a name such as utf-8 or cp1251."
            ) from None
        return True

    def lines(self, encoding: str) -> IO[str]:
        """The text, with every kind of line ending read as one."""
        text = io.TextIOWrapper(self.binary(), encoding=encoding, newline=None)
        text._CHUNK_SIZE = _DECODED_AT_ONCE  # type: ignore[attr-defined]
        return text

    def bounded_lines(self, encoding: str) -> Iterator[str]:
        """The lines, up to one that is too long. They are read in batches, so that no Python code runs for each."""
        return chain.from_iterable(self._batches(encoding))

    def _batches(self, encoding: str) -> Iterator[list[str]]:
        count = 0
        with self.lines(encoding) as text:
            while block := text.read(_DECODED_AT_ONCE):
                lines = io.StringIO(block + text.readline(_LONGEST_LINE)).readlines()
                count += len(lines)
                if len(lines[-1]) >= _LONGEST_LINE:
                    raise InputError(
                        f"line {count} is past the limit of {_LONGEST_LINE:,} characters. Check the file."
                    )
                yield lines

    def text(self, stated: str | None = None) -> str:
        self.check_size()
        with self.lines(self.encoding(stated)) as text:
            return text.read().lstrip("\ufeff").rstrip("\x1a\0")
