"""Where a result goes. It appears whole or not at all, and a finished one is never thrown away."""

import os
import re
import shutil
import sys
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from netsim.errors import InputError
from netsim.results.summary import SUMMARY, read_summary

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Numbered(os.PathLike[str]):
    """The first of `path`, `path`-2, `path`-3… that is free when the result is ready."""

    path: Path

    def __fspath__(self) -> str:
        return str(self.path)


def _holds_a_result(folder: Path) -> bool:
    try:
        read_summary(folder)
    except InputError:
        return False
    return True


class Destination:
    """The folder for a result. Make it before the work, to refuse at once one whose content would be lost.

    Only a result is ever replaced. `path` is where the result is, once `staged` has ended.
    """

    def __init__(self, out: PathLike, overwrite: bool) -> None:
        self.path = Path(out)
        self.named = not isinstance(out, Numbered)
        self._overwrite = overwrite and self.named
        self._target = target = self.path.resolve()
        if not self.named:
            return
        is_empty_folder = target.is_dir() and not any(target.iterdir())
        if target.exists() and not is_empty_folder:
            if not _holds_a_result(target):
                raise InputError(
                    f"{out}: this exists and is not a result folder. Choose a new or empty one for --out."
                )
            if not overwrite:
                raise InputError(
                    f"{out}: this folder holds earlier results. Choose another --out, or add --overwrite."
                )
        if target == Path.cwd() or target in Path.cwd().parents:
            raise InputError(f"{out}: results cannot replace the working folder. Name a folder inside it.")

    @contextmanager
    def staged(self) -> Iterator[Path]:
        """Yield a hidden folder to fill, which is put in place by one rename if the block ends well."""
        draft = self._target.with_name(f".{self._target.name}.{uuid.uuid4().hex[:8]}")
        try:
            draft.mkdir(parents=True)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot write there ({error.strerror}). Choose another --out."
            ) from None
        _remove_abandoned(self._target)
        try:
            with _held(draft):
                yield draft
        except BaseException:
            shutil.rmtree(draft, ignore_errors=True)
            raise
        old = draft.with_name(f"{draft.name}.old")
        try:
            if self._overwrite and _holds_a_result(self._target):
                _moved(self._target, old)
            self._put_in_place(draft)
        except OSError as error:
            raise InputError(
                f"{self.path}: the result could not be moved there ({error.strerror}). It is in {draft}."
            ) from None
        shutil.rmtree(old, ignore_errors=True)

    def _put_in_place(self, draft: Path) -> None:
        """Another command may have taken the name meanwhile. A rename never replaces what that one wrote."""
        if _moved(draft, self._target):
            return
        for number in count(2):
            beside = self._target.with_name(f"{self._target.name}-{number}")
            if _moved(draft, beside):
                break
        wanted = self.path
        self.path = beside if wanted.is_symlink() else wanted.with_name(beside.name)
        if self.named:
            warnings.warn(
                f"{wanted} was filled while this ran, so the result is in {self.path}.", stacklevel=2
            )


@contextmanager
def _held(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Lock a folder for as long as the block lasts, or this process does. It yields whether it could."""
    if sys.platform == "win32":
        yield False
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            is_held = True
        except OSError:  # another command has it, or the file system has no locks
            is_held = False
        yield is_held
    finally:
        os.close(handle)


def _remove_abandoned(target: Path) -> None:
    """Remove the unfinished drafts for this target whose commands were killed. A live one is held before it is
    written in, so only an empty draft can be new and not held."""
    for draft in target.parent.glob(".*"):
        if re.fullmatch(rf"\.{re.escape(target.name)}\.[0-9a-f]{{8}}", draft.name):
            with suppress(OSError):
                is_unfinished = any(draft.iterdir())
                with _held(draft, wait=False) as is_abandoned:
                    if is_abandoned and is_unfinished and not (draft / SUMMARY).exists():
                        shutil.rmtree(draft)


def _moved(source: Path, target: Path) -> bool:
    """Rename a folder. Return False if another command was quicker, in filling the target or in moving the source."""
    try:
        if os.name == "nt" and target.is_dir():  # only there does an empty folder stand in the way
            target.rmdir()
        source.rename(target)
    except OSError:
        taken = target.is_file() or target.is_symlink() or (target.is_dir() and any(target.iterdir()))
        if source.exists() and not taken:
            raise
        return False
    return True
