"""Standard input as whole lines, without waiting long for them."""

import codecs
import io
import select
from typing import IO, Any

from netsim.readers.text import LEGACY

_LONGEST_LINE = 1 << 22  # characters
_AT_ONCE = 1 << 16  # bytes


class Inlet:
    """Reads a stream's lines as they come.

    `encoding` serves unless the first bytes show another. `rest` is what has come of an unfinished line.
    """

    def __init__(self, stream: IO[Any], encoding: str) -> None:
        self._stream = getattr(stream, "buffer", stream)
        self._encoding = encoding
        self._decoder: io.IncrementalNewlineDecoder | None = None
        self.rest = ""
        self.has_ended = False

    def lines(self, timeout: float) -> list[str]:
        """Return the lines that have come, after waiting up to `timeout` seconds for any input."""
        try:
            if not select.select([self._stream], [], [], timeout)[0]:
                return []
        except (OSError, ValueError):
            pass  # a stream in memory never waits, and a pipe on Windows cannot be asked
        content = getattr(self._stream, "read1", self._stream.readline)(_AT_ONCE)
        self.has_ended = not content
        if isinstance(content, bytes):
            self._decoder = self._decoder or _decoder(content, self._encoding)
            content = self._decoder.decode(content, final=self.has_ended)
        *lines, rest = (self.rest + content).split("\n")
        self.rest = rest[:_LONGEST_LINE]
        return lines


def _decoder(start: bytes, encoding: str) -> io.IncrementalNewlineDecoder:
    """The decoder for a stream with this `start`. Only the header is judged, lest a bad line spoil the names."""
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif start.startswith(codecs.BOM_UTF8) or (encoding.startswith("utf") and b"\0" not in start):
        header = start.partition(b"\n")[0].decode("utf-8", "replace").rstrip("\ufffd")
        encoding = LEGACY if "\ufffd" in header else "utf-8-sig"
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
