"""Check raw scenario data against the schema, and word what is wrong for the person who wrote it."""

import math
import re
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
    _check_plain(data, "")
    try:
        return _with_roles_checked(Spec.model_validate(data))
    except ValidationError as failure:
        errors: list[Any] = failure.errors()
    # A misspelt key also shows as a missing one; and of a union's complaints, some are more apt.
    errors.sort(key=lambda e: (e["type"] != "extra_forbidden", not _apt(e)))
    raise InputError(_message(errors[0]))


def validate_log(keys: Any) -> LogSection:
    """The section by itself, since the rest of a scenario cannot be checked until its log is read."""
    log = validate({"topology": {"kind": "log"}, "detector": {}, "log": keys}).log
    assert log is not None
    return log


def _with_roles_checked(spec: Spec) -> Spec:
    for name, section in (("topology", spec.topology), ("network", spec.network)):
        roles = section.columns if section else None
        if (
            name == "topology"
            and roles is not None
            and spec.topology.kind == ("grid" if isinstance(roles, dict) else "file")
        ):
            wanted = "a whole number" if isinstance(roles, dict) else _SHAPES["network.columns"]
            raise InputError(f"topology.columns: this does not fit a {spec.topology.kind}. Make it {wanted}.")
        for role in roles if isinstance(roles, dict) else ():
            if role not in ROLES:
                raise InputError(
                    f"{name}.columns: '{role}' is no role. {suggest(_OTHER_ROLES.get(role, role), ROLES)}"
                )
    return spec


def _apt(error: dict[str, Any]) -> bool:
    misspelt_in_a_list = error["type"] == "literal_error" and isinstance(error["loc"][-1], int)
    return misspelt_in_a_list or error["type"].startswith(("greater", "less"))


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
    section, name = "", ""
    for part in (part for part in error["loc"] if isinstance(part, str)):
        deeper = f"{section}.{name}".strip(".")
        if deeper not in SECTIONS:
            break
        section, name = deeper, part
    key, kind, value = f"{section}.{name}".strip("."), error["type"], error["input"]
    shown = repr(value) if len(repr(value)) < 60 else repr(value)[:57] + "..."
    if kind == "extra_forbidden":
        fields = SECTIONS[section].model_fields
        homes = [home for home, model in SECTIONS.items() if name in model.model_fields and "." not in home]
        if _OTHER_WORDS.get(name.lower()) in fields:
            return f"{key}: unknown key. Did you mean '{_OTHER_WORDS[name.lower()]}'?"
        if "." in name and not section:
            return f"{key}: a key with a point goes in `overrides`. In a scenario, nest it under its section."
        hint = suggest(name, fields)
        if homes and not hint.startswith("Did"):
            hint = (
                f"Move it under [{homes[0]}]." if homes[0] else "Move it to the top, above the first section."
            )
        return f"{key}: unknown key. {hint}"
    if kind == "missing":
        return f"{key}: this is missing. Add {f'a [{key}] section' if key in SECTIONS else 'it'}."
    if kind == "literal_error":
        choices = re.findall("'(.*?)'", error["ctx"]["expected"])
        return f"{key}: {shown} is not known. {suggest(value, choices)}"
    if kind == "model_type" and key == "topology" and isinstance(value, list):
        return "topology: a list is no topology. Give a section with a kind, or from Python a networkx graph."
    if kind == "model_type" and "." not in key:
        return f"{key}: this must be a section. Write [{key}] on a line, with its keys below."
    wanted = error["msg"].split(", unable")[0].removeprefix("Input should be ").replace("a valid ", "a ")
    if not kind.startswith(("greater", "less")):
        wanted = _SHAPES.get(key) or _SHAPES.get(name, wanted)
    if kind.startswith("too_") and name == "link":
        wanted = "two sensor ids"
    return f"{key}: {shown} does not fit. Make it {wanted.replace('a integer', 'a whole number')}."
