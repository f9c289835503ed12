"""A page's data, made small enough to embed. assets/page.js unpacks it."""

import base64
import gzip
import json
from typing import Any

import numpy as np


def _zipped(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 4, mtime=0)).decode()


def packed(values: np.ndarray, kind: str) -> str:
    """Return an array as text, in the four-byte dtype `kind`. Its bytes go in planes, which compress far better."""
    planes = np.ascontiguousarray(values, kind).reshape(-1).view(np.uint8).reshape(-1, 4).T
    return _zipped(planes.tobytes())


def packed_roughly(values: np.ndarray) -> str:
    """Return an array as text, in floats that keep five digits."""
    bits = values.clip(-1e30, 1e30).astype("<f4").view("<u4")
    without_last_byte = (bits + 0x80) & 0xFFFFFF00  # rounded to the nearest
    return packed(without_last_byte, "<u4")


def packed_json(data: Any) -> str:
    """Return plain data as compressed text. A NaN is refused, since a browser could not parse it."""
    return _zipped(json.dumps(data, separators=(",", ":"), allow_nan=False).encode())


def listed(values: Any) -> list[float | None]:
    """Return numbers as a list for JSON, with None for what is not finite."""
    numbers = np.asarray(values, float)
    return np.where(np.isfinite(numbers), numbers.astype(object), None).tolist()  # type: ignore[call-overload]
