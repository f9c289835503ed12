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
    """Refuse a path that is a folder or does not exist, and suggest a file of a similar name."""
    if path.is_dir():
        raise InputError("this is a folder. Name a file in it.")
    if not path.exists():
        beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        raise InputError(f"no such file. {hint if hint.startswith('Did') else 'Check the path.'}")


def read_bytes(path: Path, most_megabytes: int) -> bytes:
    """Return the file's content. It refuses one that is absent, unreadable, or larger than `most_megabytes`."""
    with in_file(path):
        require_file(path)
        if path.stat().st_size > most_megabytes * 2**20:
            raise InputError(f"the file is past the limit of {most_megabytes} MB. Use a smaller one.")
        try:
            return path.read_bytes()
        except OSError as error:
            raise InputError(f"{error.strerror}. Check the file's permissions.") from None


def delimited(rows: Iterable[Iterable[object]], separator: str) -> str:
    """Return the rows as lines of text, with cells quoted where they need it."""
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the file cannot be read ({error}). Save or copy it again.") from None


def _unmarked_utf_16(start: bytes) -> str | None:
    """The kind of UTF-16 that has a zero in every other byte as `start` does, or None if it has no zeros."""
    if b"\0" not in start:
        return None
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
        raise InputError("this is not a text file. Save it as CSV, plain text or xlsx.")
    return "utf-16-le" if odd > even else "utf-16-be"


@dataclass(frozen=True)
class Source:
    """A file on disk or in memory, gzipped or not."""

    content: Path | bytes

    def binary(self) -> IO[bytes]:
        """Open the content as a stream of bytes, unzipped."""
        raw = io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")
        zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        if not zipped:
            return raw
        if isinstance(self.content, Path):
            raw.close()
        return cast(IO[bytes], gzip.open(self.content if isinstance(self.content, Path) else raw))

    def start(self, count: int = 4096) -> bytes:
        """Return the first `count` bytes of the content."""
        with _reading(), self.binary() as stream:
            return stream.read(count)

    def blocks(self) -> Iterator[bytes]:
        """Return the content, a megabyte at a time."""
        with _reading(), self.binary() as stream:
            yield from iter(lambda: stream.read(1 << 20), b"")

    def check_size(self) -> None:
        """Refuse content that is too large to be held whole."""
        if next(islice(self.blocks(), MAX_WHOLE_MB, None), None):
            raise InputError(f"unpacked, the file is past the limit of {MAX_WHOLE_MB} MB. Use a smaller one.")

    def encoding(self, stated: str | None = None) -> str:
        """Return the name of the text's encoding.

        A byte-order mark wins, then `stated`, then UTF-16 or UTF-8 if it fits, then Windows-1252.
        """
        start = self.start()
        marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
        if required := marked or stated or _unmarked_utf_16(start):
            if not self._decodes(required):
                raise InputError(f"the file is not valid {required} text. Save it again as UTF-8.")
            return required
        if self._decodes("utf-8"):
            return "utf-8"
        self._refuse_mixed()
        return LEGACY if self._decodes(LEGACY) else "latin-1"  # in which any byte is a letter

    def _refuse_mixed(self) -> None:
        """Read in a code page, mostly sound UTF-8 would spell one name in two ways."""
        text = self.start(1 << 20).decode("utf-8", "replace")
        broken = text.count("\ufffd")
        beyond_ascii = sum(letter > "\x7f" for letter in text)
        if broken and broken < beyond_ascii / 2:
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
        """Open the content as text, with every kind of line ending read as one."""
        text = io.TextIOWrapper(self.binary(), encoding=encoding, newline=None)
        text._CHUNK_SIZE = _DECODED_AT_ONCE  # type: ignore[attr-defined]
        return text

    def bounded_lines(self, encoding: str) -> Iterator[str]:
        """Return the lines, up to one that is too long.

        They are read in batches, so that no Python code runs for each.
        """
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
        """Return the whole text, decoded as `encoding` chooses, less the marks at its start and its end."""
        self.check_size()
        with self.lines(self.encoding(stated)) as text:
            return text.read().lstrip("\ufeff").rstrip("\x1a\0")
