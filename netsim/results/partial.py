"""The finished parts of a long command, kept beside its folder so that it can resume after a kill."""

import json
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.keys import key_of
from netsim.results.staging import PathLike
from netsim.version import __version__

_KEY_LENGTH = 32  # hexadecimal digits: short enough for a file's name, and too long for two keys to meet


def part_key(task: object) -> str:
    """Return the key of the part that `task` yields, from all its fields. Another release's parts have other keys.

    `task` is a frozen dataclass, and the work should read nothing else, so that all it rests on is keyed.
    """
    return key_of(task, __version__)[:_KEY_LENGTH]


class Partial:
    """One small file per part, named by its key and put in place by a rename. Commands may share the folder."""

    def __init__(self, out: PathLike | None) -> None:
        self._folder = None if out is None else Path(f"{Path(out).resolve()}.partial")

    def get(self, key: str) -> Any:
        """Return the part saved under `key`, or None if it is missing or damaged."""
        if self._folder is None:
            return None
        try:
            return json.loads((self._folder / f"{key}.json").read_bytes())
        except (OSError, ValueError):
            return None

    def put(self, key: str, part: Any) -> None:
        """Save a part, which must be plain JSON. A command with no `out` saves nothing."""
        if self._folder is None:
            return
        draft = self._folder / f"{uuid.uuid4().hex}.draft"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):  # another command has just ended, and removed the empty folder
                draft.write_text(json.dumps(part), encoding="utf-8")
                draft.replace(self._folder / f"{key}.json")
        except OSError as error:
            raise InputError(
                f"{self._folder}: cannot write there ({error.strerror}). Choose another --out."
            ) from None

    def clear(self, keys: Iterable[str]) -> None:
        """Remove these parts, and the folder if that leaves it empty. Another command's parts stay."""
        if self._folder:
            for key in keys:
                (self._folder / f"{key}.json").unlink(missing_ok=True)
            with suppress(OSError):
                self._folder.rmdir()
