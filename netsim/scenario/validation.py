"""Check raw scenario data against the schema, and word what is wrong for the person who wrote it."""

import math
import re
from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError

from netsim.errors import InputError, suggest
from netsim.scenario.schema import ROLES, SECTIONS, LogSection, Spec

_SWITCHES = {
    f"{section}.{name}".lstrip(".")
    for section, keys in SECTIONS.items()
    for name, key in keys.model_fields.items()
    if key.annotation in (bool, bool | None)
}
_OTHER_WORDS = {
    "radius": "range", "nodes": "sensors", "k": "sensors", "cols": "columns", "file": "path", "m": "budget",
    "std": "deviation", "sigma": "deviation", "sd": "deviation", "nu": "time", "type": "kind",
    "matrix": "correlation", "family": "units",
}  # fmt: skip
_OTHER_ROLES = {
    "lat": "latitude",
    "lon": "longitude",
    "lng": "longitude",
    "from": "source",
    "to": "target",
    "name": "id",
}
_SHAPES = {
    "topology.columns": 'a whole number for a grid, or a table such as { source = "from", target = 2 }',
    "network.columns": 'a table such as { source = "from", target = 2 }',
    "groups": "a list of lists of sensor ids, such as [[9, 10]]",
    "units": "the name of a family, or a list of lists of sensor ids",
    "distribution": 'a table such as {name = "gamma", a = 2}',
    "loss": "a number from 0 to 1, 'measured', 'empirical' or 'radio'",
    **{f"detector.{key}": "a number, a list of numbers, or 'unknown'" for key in ("rho", "shift", "scale")},
    "change.time": "a whole number of steps, or 'steady'",
    "faults": "a list of at most 20 tables, each under a line [[require.faults]]",
    "weights": "a table of numbers by sensor id, such as { 7 = 20, default = 1 }, or a list in sensor order",
    "parameters": "a table of numbers or words by name, such as { explore = 0.1 }",
    "source": "a function, given from Python",
    "order": "'natural', 'shuffle', or a list of units",
    "failures": "a list of tables such as [{sensor = 3, time = 100}]",
}


def validate(data: dict[str, Any]) -> Spec:
    """Return the keys as a `Spec`, or raise an InputError for the first that is wrong."""
    _check_plain(data, "")
    try:
        return _with_roles_checked(Spec.model_validate(data))
    except ValidationError as failure:
        errors: list[Any] = failure.errors()
    # A misspelt key also shows as a missing one; and of a union's complaints, some are more apt.
    errors.sort(key=lambda e: (e["type"] != "extra_forbidden", not _apt(e)))
    raise InputError(_message(errors[0]))


def validate_log(keys: Any) -> LogSection:
    """Validate the [log] by itself, since the rest of a scenario cannot be checked until its log is read."""
    log = validate({"topology": {"kind": "log"}, "detector": {}, "log": keys}).log
    assert log is not None
    return log


def _with_roles_checked(spec: Spec) -> Spec:
    """`topology.columns` is a number for a grid, and a table of roles for a file."""
    kind = spec.topology.kind
    columns = spec.topology.columns
    if kind == "grid" and isinstance(columns, dict):
        raise InputError("topology.columns: this does not fit a grid. Make it a whole number.")
    if kind == "file" and isinstance(columns, int):
        raise InputError(f"topology.columns: this does not fit a file. Make it {_SHAPES['network.columns']}.")
    if isinstance(columns, dict):
        _check_roles("topology", columns)
    if spec.network and spec.network.columns:
        _check_roles("network", spec.network.columns)
    return spec


def _check_roles(section: str, roles: Iterable[str]) -> None:
    for role in roles:
        if role not in ROLES:
            raise InputError(
                f"{section}.columns: '{role}' is no role. {suggest(_OTHER_ROLES.get(role, role), ROLES)}"
            )


def _apt(error: dict[str, Any]) -> bool:
    misspelt_in_a_list = error["type"] == "literal_error" and isinstance(error["loc"][-1], int)
    return misspelt_in_a_list or _is_out_of_range(error)


def _is_out_of_range(error: dict[str, Any]) -> bool:
    return bool(error["type"].startswith(("greater", "less")))


def _check_plain(value: Any, key: str) -> None:
    if isinstance(value, dict):
        for name, inner in value.items():
            _check_plain(inner, f"{key}.{name}" if key else str(name))
    elif isinstance(value, list):
        for inner in value:
            _check_plain(inner, key)
    elif isinstance(value, float) and not math.isfinite(value):
        raise InputError(
            f"{key}: {'NaN' if math.isnan(value) else value} is not allowed. Give a finite number."
        )
    elif isinstance(value, bool) and key not in _SWITCHES and not key.startswith("detector.parameters."):
        section, _, name = key.rpartition(".")
        if section not in SECTIONS or name in SECTIONS[section].model_fields:
            raise InputError(
                f"{key}: this is not a switch, so {str(value).lower()} does not fit. Give a value."
            )


def _message(error: dict[str, Any]) -> str:
    """One of pydantic's errors, as the key, what is wrong with it, and the mend."""
    section, name = _place(error["loc"])
    key = f"{section}.{name}".strip(".")
    kind = error["type"]
    value = error["input"]
    if kind == "extra_forbidden":
        return f"{key}: {_unknown_key(section, name)}"
    if kind == "missing":
        return f"{key}: this is missing. Add {f'a [{key}] section' if key in SECTIONS else 'it'}."
    if kind == "literal_error":
        choices = re.findall("'(.*?)'", error["ctx"]["expected"])
        return f"{key}: {_shown(value)} is not known. {suggest(value, choices)}"
    if kind == "model_type" and key == "topology" and isinstance(value, list):
        return "topology: a list is no topology. Give a section with a kind, or from Python a networkx graph."
    if kind == "model_type" and "." not in key:
        return f"{key}: this must be a section. Write [{key}] on a line, with its keys below."
    return f"{key}: {_shown(value)} does not fit. Make it {_wanted(error, key, name)}."


def _place(location: Iterable[str | int]) -> tuple[str, str]:
    """The section and the key. A location goes on with places in lists, and the members of unions."""
    section = name = ""
    for part in (part for part in location if isinstance(part, str)):
        deeper = f"{section}.{name}".strip(".")
        if deeper not in SECTIONS:
            break
        section = deeper
        name = part
    return section, name


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) < 60 else text[:57] + "..."


def _unknown_key(section: str, name: str) -> str:
    fields = SECTIONS[section].model_fields
    if _OTHER_WORDS.get(name.lower()) in fields:
        return f"unknown key. Did you mean '{_OTHER_WORDS[name.lower()]}'?"
    if "." in name and not section:
        return "a key with a point goes in `overrides`. In a scenario, nest it under its section."
    hint = suggest(name, fields)
    homes = [home for home, model in SECTIONS.items() if name in model.model_fields and "." not in home]
    if hint.startswith("Did") or not homes:
        return f"unknown key. {hint}"
    if homes[0]:
        return f"unknown key. Move it under [{homes[0]}]."
    return "unknown key. Move it to the top, above the first section."


def _wanted(error: dict[str, Any], key: str, name: str) -> str:
    """What the value should have been: in our own words where pydantic's would mislead."""
    if error["type"].startswith("too_") and name == "link":
        return "two sensor ids"
    shape = _SHAPES.get(key) or _SHAPES.get(name)
    if shape and not _is_out_of_range(error):
        return shape
    wanted = error["msg"].split(", unable")[0].removeprefix("Input should be ")
    return wanted.replace("a valid ", "a ").replace("a integer", "a whole number")
