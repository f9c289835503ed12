"""What a live detector remembers, as JSON. Unlike a pickle, such a file runs no code when it is opened."""

import base64
import io
import json
import os
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from netsim.detect.cycle import Cycle
from netsim.detect.policy import Policy
from netsim.errors import InputError, in_file

STATE_FORMAT = 2
_OPENING = b'{"netsim_state"'  # of every file of a state
Migration = Callable[[dict[str, Any]], dict[str, Any]]


def encoded(value: Any) -> Any:
    """Return `value` as data that JSON can hold. Whatever JSON lacks becomes {its kind: its content}."""
    match value:
        case np.generic():
            return value.item()
        case None | int() | float() | str():
            return value
        case list():
            return [encoded(item) for item in value]
        case tuple():
            return {"tuple": encoded(list(value))}
        case set():
            return {"set": encoded(list(value))}
        case deque():
            return {"deque": encoded([list(value), value.maxlen])}
        case dict():
            return {"dict": encoded([list(pair) for pair in value.items()])}
        case np.ndarray() if not value.dtype.hasobject:
            np.save(content := io.BytesIO(), value)
            return {"array": base64.b64encode(content.getvalue()).decode()}
        case np.random.Generator():
            return {"generator": encoded(value.bit_generator.state)}
        case Cycle():
            return {"cycle": value.taken}
    raise InputError(
        f"the policy holds a {type(value).__name__}, which cannot be saved as data. Keep its evidence in "
        "numbers, lists, dicts and arrays, or use pickle."
    )


def _generator(state: dict[str, Any]) -> np.random.Generator:
    kinds = {kind.__name__: kind for kind in np.random.BitGenerator.__subclasses__()}
    bits = kinds[state["bit_generator"]]()
    bits.state = state
    return np.random.Generator(bits)


_MAKERS: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "set": set,
    "deque": lambda parts: deque(*parts),
    "dict": dict,
    "array": lambda text: np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False),
    "generator": _generator,
    "cycle": Cycle,
}


def decoded(value: Any) -> Any:
    """Return the value that `encoded` turned into this data."""
    if isinstance(value, list):
        return [decoded(item) for item in value]
    if isinstance(value, dict):
        ((kind, content),) = value.items()
        return _MAKERS[kind](decoded(content))
    return value


def evidence_of(policy: Policy) -> dict[str, Any]:
    """Return all of a policy's attributes but its setting, which a scenario builds again."""
    return {name: value for name, value in vars(policy).items() if value is not policy.setting}


def write_state(
    path: str | os.PathLike[str], owner: str, state: dict[str, Any], durable: bool = False
) -> None:
    """Write a detector's state to `path`. `owner` identifies the detector.

    A kill at any moment leaves either the old file or the new one, and if `durable` so does a power cut.
    """
    path = Path(path)
    with in_file(path):
        if path.exists() and not _is_a_state(path):
            raise InputError("this file is not a detector's state, and would be lost. Name another.")
        content = json.dumps(encoded(state))
        heading = json.dumps({"netsim_state": STATE_FORMAT, "owner": owner, "checksum": _checksum(content)})
        draft = path.with_name(f".{path.name}.new")
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.write(f'{heading.removesuffix("}")}, "state": {content}}}')
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            raise InputError(f"cannot write there ({error.strerror}). Name another file.") from None


def _checksum(content: str) -> int:
    return zlib.crc32(content.encode())


def is_saved(path: str | os.PathLike[str]) -> bool:
    """Return whether there is a state at `path` to go on from. An empty file holds none."""
    return Path(path).exists() and Path(path).stat().st_size > 0


def _is_a_state(path: Path) -> bool:
    """Return whether the file may be replaced: it is a state, or it is empty, as mktemp leaves one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_OPENING)) in (b"", _OPENING)


@contextmanager
def restoring(path: str | os.PathLike[str]) -> Iterator[None]:
    """Refuse the state at `path` if what is done inside finds that it lacks a part, or has one of another shape."""
    with in_file(path):
        try:
            yield
        except InputError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, EOFError):
            raise InputError(
                "this is not a detector's state, or it is damaged. Name another file, or remove it to start anew."
            ) from None


def read_state(path: str | os.PathLike[str], owner: str, from_format_1: Migration) -> dict[str, Any]:
    """Return the state that `owner` saved, in the present format."""
    with restoring(path):
        try:
            saved = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"{error.strerror}. Check the path.") from None
        version = int(saved["netsim_state"])
        if version > STATE_FORMAT:
            raise InputError("a later netsim saved this state. Upgrade.")
        if "checksum" in saved and saved["checksum"] != _checksum(json.dumps(saved["state"])):
            raise ValueError
        if saved["owner"] != owner:
            raise InputError(
                "this is the state of another detector. Name another file, or remove it to start anew."
            )
        state = decoded(saved["state"])
        return from_format_1(state) if version == 1 else state
