"""One watcher to a state."""

import os
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from netsim.errors import InputError, in_file


def sole_use(state: str | os.PathLike[str]) -> BaseFileLock:
    """Keep other processes from this state, until the lock is dropped or this process ends in any way."""
    with in_file(state):
        path = Path(state).resolve()
        if path.is_dir() or not path.parent.is_dir():
            raise InputError("cannot write there. Name a file in a folder that exists.")
        lock = FileLock(
            path.with_name(f".{path.name}.lock"), timeout=0, thread_local=False, is_singleton=True
        )
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                "another watcher is using this state. Stop that one, or name another file."
            ) from None
        except OSError as error:
            raise InputError(f"cannot write there ({error.strerror}). Name another file.") from None
    return lock
