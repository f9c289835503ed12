"""summary.json, and the version of the format."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from netsim.errors import InputError, in_file

FORMAT_VERSION = 1
SUMMARY = "summary.json"


def read_summary(folder: Path) -> dict[str, Any]:
    """Return the summary of the result in `folder`. Refuse one that is damaged, or of a newer format."""
    path = folder / SUMMARY
    with in_file(folder):
        if not path.is_file():
            raise InputError(f"this is not a result folder: it has no {SUMMARY}. Name one that netsim wrote.")
        try:
            summary = json.loads(path.read_bytes())
            version = int(summary["format_version"])
            if "command" not in summary:
                raise KeyError("command")
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{SUMMARY} is damaged, or not from netsim. Run the command again.") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"this result has format {version}, and this netsim reads {FORMAT_VERSION}. Upgrade it."
            )
    return summary


def strict(value: Any) -> Any:
    """Return a value in the types of strict JSON: NumPy's become Python's, and NaN and infinity become None."""
    if isinstance(value, Mapping):
        return {str(key): strict(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [strict(inner) for inner in value]
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
