"""The finished parts of a long command, kept beside its folder so that it can resume after a kill."""

import hashlib
import json
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.results.staging import PathLike
from netsim.version import __version__


def part_key(*grounds: object) -> str:
    """From all that a part's figures rest on. Another release's parts have other keys."""
    return hashlib.sha256(repr((*grounds, __version__)).encode()).hexdigest()[:32]


class Partial:
    """One small file per part, named by its key and put in place by a rename. Commands may share the folder."""

    def __init__(self, out: PathLike | None) -> None:
        self._folder = None if out is None else Path(f"{Path(out).resolve()}.partial")

    def get(self, key: str) -> Any:
        with suppress(OSError, ValueError):
            return json.loads((self._folder / f"{key}.json").read_bytes()) if self._folder else None
        return None

    def put(self, key: str, part: Any) -> None:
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
        """Another command's parts stay."""
        if self._folder:
            for key in keys:
                (self._folder / f"{key}.json").unlink(missing_ok=True)
            with suppress(OSError):
                self._folder.rmdir()
