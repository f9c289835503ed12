"""A page's data, made small enough to embed. assets/page.js unpacks it."""

import base64
import gzip
import json
from typing import Any

import numpy as np


def _zipped(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 4, mtime=0)).decode()


def packed(values: np.ndarray, kind: str) -> str:
    """Four-byte values, their bytes sorted into planes, which compress far better."""
    planes = np.ascontiguousarray(values, kind).reshape(-1).view(np.uint8).reshape(-1, 4).T
    return _zipped(planes.tobytes())


def packed_roughly(values: np.ndarray) -> str:
    """As floats that keep five digits."""
    return packed(values.clip(-1e30, 1e30).astype("<f4").view("<u4") + 0x80 & 0xFFFFFF00, "<u4")


def packed_json(data: Any) -> str:
    """It must be strict: a NaN is refused."""
    return _zipped(json.dumps(data, separators=(",", ":"), allow_nan=False).encode())


def listed(values: Any) -> list[float | None]:
    """Numbers for JSON, with None for what is not finite."""
    numbers = np.asarray(values, float)
    return np.where(np.isfinite(numbers), numbers.astype(object), None).tolist()  # type: ignore[call-overload]
