"""A page is passed on, so it names files without the folders of the machine that made it."""

import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

from netsim.results.folder import Result

_ROOT = r"(?:[A-Za-z]:[\\/]+|~?/|\\\\+)"
# From a root through any folders, up to a name with an ending such as .csv.
_FOLDERS = rf"""(?<![\w./\\:]){_ROOT}(?=\S)(?:[^/\\\n:"]*[^/\\\s:",][\\/]+)+(?=[^/\\\n:"]+?\.[A-Za-z]\w*\b)"""


class Scrubber:
    """Takes the folders out of the paths in text, or in plain data that holds text, when it is called on that.

    A sensor's name stays, even if it looks like a path.
    """

    def __init__(self, result: Result) -> None:
        names = [str(name) for key in ("columns", "dropped") for name in result.summary.get(key, [])]
        for table in {"sensors", "places"}.intersection(result.tables):
            names += result.table(table)["sensor"].tolist()
        kept = _any_of(name for name in names if re.search(r"[/\\]", name))
        # The command's own files are known for sure, whatever their names are like.
        named = (re.match(rf"({_ROOT}(?:.*[\\/])?).", word) for word in shlex.split(result["reproduce"]))
        known = _any_of(found[1] for found in named if found)
        self._pattern = re.compile(
            rf"(?P<kept>{kept})|(?<![\w./\\:])(?:{known})(?![^\s/\\]*[/\\])|{_FOLDERS}"
        )

    def __call__(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: self(inner) for key, inner in value.items()}
        if isinstance(value, list):
            return [self(inner) for inner in value]
        if isinstance(value, str) and ("/" in value or "\\" in value):
            return self._pattern.sub(lambda found: found["kept"] or "…/", value)
        return value


def _any_of(texts: Iterable[str]) -> str:
    """Return a pattern for the longest of these texts that is there. Of none, it never matches."""
    return "|".join(map(re.escape, sorted(set(texts), key=len, reverse=True))) or "(?!)"
