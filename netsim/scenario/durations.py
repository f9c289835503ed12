"""Durations written as text. A scenario keeps the text, so that its steps follow when the period changes."""

import copy
import math
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

from netsim.errors import InputError, suggest
from netsim.scenario.schema import LARGEST_ARL

Path = tuple[str | int, ...]
Written = dict[Path, str | None]
_DAY = 86_400
_UNITS = {
    1e-3: "ms millisecond", 1: "s sec second", 60: "min minute", 3_600: "h hr hour", _DAY: "d day",
    7 * _DAY: "w wk week", 30 * _DAY: "mo month", 365.25 * _DAY: "y yr year",
}  # fmt: skip
_SECONDS = {name: size for size, names in _UNITS.items() for name in names.split()}
_PART = re.compile(r"\s*(\d[\d_]*(?:,\d{3})*\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*([^\W\d]+)\s*,?")
_IN_SECONDS = (
    ("network", "period"),
    *(("network", key) for key in ("keep_alive", "broadcast_every", "heartbeat", "heal")),
    ("require", "lifetime"),
    ("log", "interval"),
    ("log", "period"),
)
_IN_ROWS = (("log", "until"), ("log", "watch_from"))
_OF_A_CHANGE = ("time", "ramp", "spread", "lasts")
_WHOLE_STEPS = (
    ("horizon",),
    *(("change", key) for key in _OF_A_CHANGE),
    ("detector", "train"),
    ("network", "patience"),
)
_STEPS = (
    ("baseline", "memory"),
    ("detector", "gamma"),
    ("detector", "arl"),
    ("network", "burst"),
    ("require", "false_alarm_every"),
    ("require", "detect_within"),
)
STEPS_PER_MEMORY = 10  # of the readings. More bring little news, and each is simulated for every false alarm
_NEAR_ENOUGH = 0.01  # of an interval, by which a period may miss a multiple of it
_BARE_NUMBER = re.compile(r"[\s\d._]+([eE][+-]?\d+)?\s*")
_IN_STEPS = re.compile(r"steps?\s*$", re.IGNORECASE)
_THRESHOLDS = ("gamma", "arl", "threshold")


def seconds_in(text: str, key: str, period: float | None) -> float:
    """Return the seconds in a duration such as '30 days' or '1 h 30 min'. With a `period` it may count steps."""
    parts = _PART.findall(text.lower())
    if not parts or _PART.sub("", text.lower()).strip():
        raise InputError(
            f"{key}: '{text}' is not a duration. Write a number and a unit, such as '10 min' or '30 days'."
        )
    total = sum(float(number.replace(",", "")) * _seconds_per(unit, key, period) for number, unit in parts)
    if not math.isfinite(total):
        raise InputError(f"{key}: '{text}' is too long. Give a shorter time.")
    return total


def _seconds_per(unit: str, key: str, period: float | None) -> float:
    if unit in ("step", "steps") and period is not None:
        return period
    if seconds := _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s")):
        return seconds
    hint = "Write min or months."
    if unit != "m":
        hint = suggest(unit, [names.split()[-1] for names in _UNITS.values()])
    raise InputError(f"{key}: '{unit}' is not a unit of time here. {hint}")


def _holder(data: dict[str, Any], path: Path) -> Any:
    """The table that would hold the key, or an empty one."""
    table: Any = data
    for name in path[:-1]:
        if isinstance(name, int):
            table = table[name]
        elif isinstance(table, dict):
            table = table.get(name)
        else:
            return {}
    return table if isinstance(table, dict) else {}


def _spoken(data: dict[str, Any], paths: tuple[Path, ...]) -> Iterator[tuple[Path, str]]:
    """The paths that hold a duration, each with its text. A word, or a number in quotes, is left to the schema."""
    for path in paths:
        value = _holder(data, path).get(path[-1])
        if isinstance(value, str) and re.match(r"\s*[\d.]", value) and not _BARE_NUMBER.fullmatch(value):
            yield path, value


def _entries(data: dict[str, Any], section: str, name: str, keys: tuple[str, ...]) -> tuple[Path, ...]:
    """The paths of these keys in each table of a list."""
    entries = _holder(data, (section, name)).get(name)
    places = range(len(entries) if isinstance(entries, list) else 0)
    return tuple((section, name, place, key) for place in places for key in keys)


def _key(path: Path) -> str:
    return ".".join(name for name in path if isinstance(name, str))


def _is_positive(value: object) -> bool:
    return isinstance(value, int | float) and value > 0


def in_numbers(given: dict[str, Any], interval: float | None = None) -> tuple[dict[str, Any], Written]:
    """Return the keys in steps and seconds, and what was written in their place: None for a key that was implied.

    `interval` is the seconds between the rows of the scenario's log, if its times say.
    """
    data = copy.copy(given)
    data |= {
        name: copy.deepcopy(data[name]) for name in ("change", "network", "require", "log") if name in data
    }
    data |= {name: copy.copy(data[name]) for name in ("baseline", "detector") if name in data}
    if isinstance(_holder(data, ("require", "")).get("lifetime"), int | float):
        raise InputError(
            "require.lifetime: a bare number could be seconds or steps. Add a unit, as in '2 years'."
        )
    written: Written = {}
    for path, text in _spoken(data, _IN_SECONDS):
        _holder(data, path)[path[-1]] = seconds_in(text, _key(path), None)
        written[path] = text
    if isinstance(data.get("log"), dict):
        period = _period_of_log(data, interval, written)
        mend = "the log's times do not say how long a row is. Add log.interval, or give steps"
        written |= _counted(data, _IN_ROWS, (), data["log"].get("interval"), mend)
    else:
        period = data["network"].get("period", 1.0) if isinstance(data.get("network"), dict) else None
        mend = "only network.period says how long a step is. Add that, or give steps"
    written |= in_steps(data, period, mend)
    for imply in (_imply_threshold, _imply_policy, _imply_change, _imply_topology):
        imply(data, written)
    return data, written


def in_steps(data: dict[str, Any], period: Any, mend: str) -> Written:
    """Replace the times that stand for steps by those, and return what was written. `mend` is for want of a period."""
    return _counted(data, *_paths_of_steps(data), period, mend)


def _paths_of_steps(data: dict[str, Any]) -> tuple[tuple[Path, ...], tuple[Path, ...]]:
    """The paths of the keys that count whole steps, and of those that count any part of one."""
    whole = (
        *_WHOLE_STEPS,
        *_entries(data, "network", "failures", ("time", "recover")),
        *_entries(data, "require", "faults", _OF_A_CHANGE),
    )
    return whole, (*_STEPS, *_entries(data, "require", "faults", ("detect_within",)))


def as_times(data: dict[str, Any], period: float, is_wanted: Callable[[str], bool]) -> dict[str, Any]:
    """Write the wanted keys that count steps as times, so that they last as long at any other period."""
    for path in chain(*_paths_of_steps(data)):
        value = _holder(data, path).get(path[-1])
        if isinstance(value, str) and _IN_STEPS.search(value):
            value = seconds_in(value, _key(path), period) / period
        elif isinstance(value, str) and _BARE_NUMBER.fullmatch(value):
            value = float(value)
        if _is_positive(value) and is_wanted(_key(path)):
            _holder(data, path)[path[-1]] = f"{float(f'{value * period:.9g}')!r} s"
    return data


def _counted(
    data: dict[str, Any], whole: tuple[Path, ...], others: tuple[Path, ...], period: Any, mend: str
) -> Written:
    """Replace times by counts of `period`. Those at the `whole` paths are rounded."""
    written: Written = {}
    for path, text in _spoken(data, (*whole, *others)):
        if period is None and not _IN_STEPS.search(text):
            raise InputError(f"{_key(path)}: '{text}' is a time, and {mend}.")
        if period is not None and not _is_positive(period):
            raise InputError(
                f"network.period: {period!r} does not fit. Make it a number of seconds above 0, or '5 s'."
            )
        steps = round(seconds_in(text, _key(path), period or 1.0) / (period or 1.0), 9)
        if path[-1] == "lasts":
            steps = _steps_covered(steps, path, text, period)
        elif path in whole:
            steps = max(round(steps), 1 if steps else 0)
        _holder(data, path)[path[-1]] = steps
        written[path] = text
    return written


def _steps_covered(steps: float, path: Path, text: str, period: float | None) -> int:
    """The steps that a change of this length is sure to show in, however it falls between them."""
    if 0 < steps < 1:
        raise InputError(
            f"{_key(path)}: a change of '{text}' can come and go between two steps, which are {period or 1:g} s "
            "apart. Give a longer change, or a shorter period."
        )
    return math.floor(steps)


def _period_of_log(data: dict[str, Any], interval: float | None, written: Written) -> Any:
    """Seconds per step, which is the log's interval unless the scenario gives a multiple of it."""
    log = data["log"]
    if interval and "interval" not in log:
        log["interval"] = interval
        written["log", "interval"] = None
    home = "network" if isinstance(data.get("network"), dict) else "log"
    if home == "network" and "period" in log:
        raise InputError("log.period: with a [network], the period is network.period. Move it there.")
    if "interval" not in log:
        if home == "network" or "period" in log:
            raise InputError(
                "log.interval: the log's times do not say how long a row is, and the period needs that. Add this "
                "key, as in interval = '30 s'."
            )
        return None
    if "period" not in data[home]:
        data[home]["period"] = log["interval"]
        written[home, "period"] = None
    period = data[home]["period"]
    if _is_positive(period) and _is_positive(log["interval"]):
        rows = period / log["interval"]
        nearest = max(round(rows), 1)
        if abs(rows - nearest) > _NEAR_ENOUGH * nearest:
            raise InputError(
                f"{home}.period: {period:g} s is no whole multiple of the log's interval, {log['interval']:g} s. "
                f"Use {nearest * log['interval']:g}."
            )
    return period


def _imply_threshold(data: dict[str, Any], written: Written) -> None:
    """A required rate of false alarms stands for the ARL, if the detector has no threshold."""
    wanted = _holder(data, ("require", "")).get("false_alarm_every")
    if not wanted:
        return
    detector = data.setdefault("detector", {})
    lacks_threshold = isinstance(detector, dict) and detector.keys().isdisjoint(_THRESHOLDS)
    if lacks_threshold and isinstance(wanted, int | float) and 1 < wanted <= LARGEST_ARL:
        detector["arl"] = wanted
        written["detector", "arl"] = None


def _imply_policy(data: dict[str, Any], written: Written) -> None:
    """Sensors that push need a policy with a fixed rota."""
    pushes = str(_holder(data, ("network", "")).get("reporting")).strip().lower() == "push"
    if pushes and isinstance(data.get("detector"), dict) and "policy" not in data["detector"]:
        data["detector"]["policy"] = "cyclic"
        written["detector", "policy"] = None


def _imply_change(data: dict[str, Any], written: Written) -> None:
    """The first required fault stands for the change, if there is none."""
    faults = _holder(data, ("require", "")).get("faults")
    if not (isinstance(faults, list) and faults and isinstance(faults[0], dict)):
        return
    if "change" not in data:
        data["change"] = {key: value for key, value in faults[0].items() if key != "detect_within"}
        written[("change",)] = None
    elif isinstance(data["change"], dict) and "kind" not in data["change"]:
        raise InputError(
            "change.kind: this is missing. [change] takes nothing from [[require.faults]], so give it all its "
            "keys, or remove it and edit the fault's own entry."
        )


def _imply_topology(data: dict[str, Any], written: Written) -> None:
    """A log's columns are the sensors, if there is no topology."""
    if "log" in data and "topology" not in data:
        data["topology"] = {"kind": "log"}
        written[("topology",)] = None


def explained(error: InputError, written: Written) -> InputError:
    """Return a complaint about a count of steps, with the time that was written for it."""
    key, _, problem = str(error).partition(": ")
    texts = {text for path, text in written.items() if text and _key(path) == key and path not in _IN_SECONDS}
    if len(texts) != 1 or _IN_STEPS.search(text := texts.pop()):
        return error
    return InputError(f"{key}: '{text}' is counted in steps of the period, and {problem}")


def as_written(data: dict[str, Any], written: Written) -> dict[str, Any]:
    """Undo `in_numbers`: put back the durations that were written, and remove the keys that were implied."""
    for path, text in written.items():
        if text is None:
            del _holder(data, path)[path[-1]]
        else:
            _holder(data, path)[path[-1]] = text
    return data
