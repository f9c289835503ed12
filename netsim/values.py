"""Scenario values as they are typed on a command line."""

import json
import re
import tomllib
from typing import Any


def parse_value(text: str) -> Any:
    """Read a value typed on the command line: as TOML if it can be, and otherwise as plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:  # .5 and NaN, which TOML spells otherwise; but 007 is an id
            return text.strip() if text.strip().isdecimal() else float(text)
        except ValueError:
            return text.strip() or None


def parse_values(text: str) -> list[Any]:
    """Read several values, separated by the commas that are outside brackets and quotes."""
    parts = [""]
    depth = 0
    for token in re.findall(r""" "[^"]*" | '[^']*' | . """, text, re.VERBOSE):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [parse_value(part) for part in parts if part.strip()]


def typed(value: Any, nested: bool = False) -> str:
    """Return the text that `parse_value` reads back as `value`."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{json.dumps(key)}={typed(inner, True)}" for key, inner in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(typed(inner, True) for inner in value) + "]"
    bare = isinstance(value, str) and re.fullmatch(r"[\w./-]+", value) and parse_value(value) == value
    return value if bare and not nested else json.dumps(value, ensure_ascii=False)


def printed(value: Any) -> str:
    """Return a value as `typed`, but without the last digits that arithmetic leaves, as in 0.30000000000000004."""
    return typed(json.loads(json.dumps(value), parse_float=lambda text: float(f"{float(text):.10g}")))
