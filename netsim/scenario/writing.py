"""A scenario's keys as TOML."""

import re
from collections.abc import Mapping
from typing import Any

_INNER_LIST = re.compile(r"^    \[\n((?:        [^\s\[\]{].*,\n)+)    \]", re.MULTILINE)


def toml_of(data: Mapping[str, Any]) -> str:
    """Return the text of a scenario file. A list of units has one unit on each line."""
    import tomli_w

    return _INNER_LIST.sub(_on_one_line, tomli_w.dumps(data))


def _on_one_line(inner_list: re.Match[str]) -> str:
    """A list inside a list, for which the TOML writer takes a line for each item."""
    items = [line.strip(" ").removesuffix(",") for line in inner_list[1].rstrip("\n").split("\n")]
    return f"    [{', '.join(items)}]"
