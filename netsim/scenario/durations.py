"""Durations written as text. A scenario keeps the text, so that its steps follow when the period changes."""

import copy
import math
import re
from collections.abc import Iterator
from typing import Any

from netsim.errors import InputError, suggest

Path = tuple[str | int, ...]
_DAY = 86_400
_UNITS = {
    1e-3: "ms millisecond", 1: "s sec second", 60: "min minute", 3_600: "h hr hour", _DAY: "d day",
    7 * _DAY: "w wk week", 30 * _DAY: "mo month", 365.25 * _DAY: "y yr year",
}  # fmt: skip
_SECONDS = {name: size for size, names in _UNITS.items() for name in names.split()}
_PART = re.compile(r"\s*(\d[\d_]*(?:,\d{3})*\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*([^\W\d]+)\s*,?")
_IN_SECONDS = (("network", "period"), ("network", "keep_alive"), ("require", "lifetime"))
_WHOLE_STEPS = (
    ("horizon",),
    ("change", "time"),
    ("change", "ramp"),
    ("change", "spread"),
    ("network", "patience"),
)
_REQUIRED_TIMES = (("require", "false_alarm_every"), ("require", "detect_within"))
_STEPS = (("detector", "gamma"), ("detector", "arl"), ("network", "burst"), *_REQUIRED_TIMES)
_IN_STEPS = re.compile(r"steps?\s*$", re.IGNORECASE)
_THRESHOLDS = ("gamma", "arl", "threshold")


def seconds_in(text: str, key: str, period: float | None) -> float:
    """Such as '30 days', '1.5 h' or '1 h 30 min'."""
    parts = _PART.findall(text.lower())
    if not parts or _PART.sub("", text.lower()).strip():
        raise InputError(
            f"{key}: '{text}' is not a duration. Write a number and a unit, such as '10 min' or '30 days'."
        )
    total = 0.0
    for number, unit in parts:
        size = (
            period
            if unit in ("step", "steps")
            else _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))
        )
        if size is None:
            hint = (
                "Write min or months."
                if unit == "m"
                else suggest(unit, [names.split()[-1] for names in _UNITS.values()])
            )
            raise InputError(f"{key}: '{unit}' is not a unit of time here. {hint}")
        total += float(number.replace(",", "")) * size
    if not math.isfinite(total):
        raise InputError(f"{key}: '{text}' is too long. Give a shorter time.")
    return total


def _holder(data: dict[str, Any], path: Path) -> Any:
    """The table that would hold the key, or an empty one."""
    table: Any = data
    for name in path[:-1]:
        table = table[name] if isinstance(name, int) else table.get(name) if isinstance(table, dict) else None
    return table if isinstance(table, dict) else {}


def _spoken(data: dict[str, Any], paths: tuple[Path, ...]) -> Iterator[tuple[Path, str]]:
    """A word, or a number in quotes, is left to the schema."""
    for path in paths:
        value = _holder(data, path).get(path[-1])
        if (
            isinstance(value, str)
            and re.match(r"\s*[\d.]", value)
            and not re.fullmatch(r"[\s\d._]+([eE][+-]?\d+)?\s*", value)
        ):
            yield path, value


def in_numbers(given: dict[str, Any]) -> tuple[dict[str, Any], dict[Path, str | None]]:
    """The keys in steps and seconds, and what was written in their place: None for a key that was implied."""
    data, written = copy.copy(given), dict[Path, str | None]()
    data |= {name: copy.deepcopy(data[name]) for name in ("change", "network", "require") if name in data}
    if isinstance(data.get("detector"), dict):
        data["detector"] = dict(data["detector"])
    if isinstance(_holder(data, ("require", "")).get("lifetime"), int | float):
        raise InputError(
            "require.lifetime: a bare number could be seconds or steps. Add a unit, as in '2 years'."
        )
    for path, text in _spoken(data, _IN_SECONDS):
        _holder(data, path)[path[-1]], written[path] = seconds_in(text, ".".join(map(str, path)), None), text
    network = data.get("network")
    failures = network.get("failures") if isinstance(network, dict) else None
    entries = range(len(failures) if isinstance(failures, list) else 0)
    whole = (
        *_WHOLE_STEPS,
        *(("network", "failures", k, name) for k in entries for name in ("time", "recover")),
    )
    for path, text in _spoken(data, (*whole, *_STEPS)):
        key = ".".join(name for name in path if isinstance(name, str))
        if not isinstance(network, dict) and not _IN_STEPS.search(text):
            raise InputError(
                f"{key}: '{text}' is a time, and only network.period says how long a step is. Add that, or give steps."
            )
        period = network.get("period", 1.0) if isinstance(network, dict) else 1.0
        if not isinstance(period, int | float) or period <= 0:
            raise InputError(
                f"network.period: {period!r} does not fit. Make it a number of seconds above 0, or '5 s'."
            )
        steps = round(seconds_in(text, key, period) / period, 9)
        _holder(data, path)[path[-1]] = max(round(steps), 1 if steps else 0) if path in whole else steps
        written[path] = text
    wanted = _holder(data, ("require", "")).get("false_alarm_every")
    detector = data.setdefault("detector", {}) if wanted else None
    if (
        isinstance(detector, dict)
        and detector.keys().isdisjoint(_THRESHOLDS)
        and isinstance(wanted, int | float)
        and wanted > 1
    ):
        detector["arl"], written["detector", "arl"] = wanted, None
    return data, written


def in_steps(data: dict[str, Any], period: float | None) -> None:
    """Replace the rates and deadlines that are written as times by steps of a log whose rows are `period` apart."""
    for path, text in _spoken(data, (("detector", "gamma"), ("detector", "arl"), *_REQUIRED_TIMES)):
        key = ".".join(map(str, path))
        if isinstance(period, int | float) and period > 0:
            _holder(data, path)[path[-1]] = round(seconds_in(text, key, period) / period, 9)
        elif not _IN_STEPS.search(text):
            raise InputError(
                f"{key}: '{text}' is a time, and the log's times do not say how long a row is. Give a number of "
                "rows, or add network.period."
            )


def as_written(data: dict[str, Any], written: dict[Path, str | None]) -> dict[str, Any]:
    for path, text in written.items():
        if text is None:
            del _holder(data, path)[path[-1]]
        else:
            _holder(data, path)[path[-1]] = text
    return data
