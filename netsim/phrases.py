"""Numbers as the verdicts word them."""

import math
from collections.abc import Mapping
from typing import Any

YEAR = 365.25 * 86_400  # seconds


def figure(value: float | None, digits: int = 4) -> str:
    """Write a number to about `digits` significant digits, with no exponent where a person would write none."""
    if value is None or not math.isfinite(value):
        return "–"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def rounded(value: float | None, error: float | None) -> str:
    """Write a number to the place of its error's second digit."""
    if value is None or not error or not math.isfinite(value + error) or not 1e-6 * abs(value) < error < 1e11:
        return figure(value)
    places = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    return f"{round(value, places):,.{max(places, 0)}f}"


def with_error(value: float | None, error: float | None) -> str:
    """Write a number and its standard error, as in '446 ± 12'."""
    return f"{rounded(value, error)} ± {rounded(error, error)}" if error else figure(value)


def share_with_error(share: float, error: float) -> str:
    """Write a share and its standard error in percent, as in '89.3 ± 3.0%'."""
    return f"{with_error(100 * share, 100 * error)}%"


def stated_share(share: float) -> str:
    """Write a share in percent, with every digit that the user gave it: 99.95% is not 100%."""
    return f"{100 * share:.12g}%"


def duration(seconds: float) -> str:
    """Write a time in the largest unit of which it has two, as in '3.5 hours'."""
    for size, name in ((YEAR, "years"), (86_400, "days"), (3_600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{figure(seconds / size, 3)} {name}"
    return f"{figure(seconds, 3)} s"


def brief(seconds: float) -> str:
    """Write a time as `duration` does, or in milliseconds if it is under a second."""
    return f"{figure(1e3 * seconds, 3)} ms" if seconds < 1 else duration(seconds)


def board(name: str) -> str:
    """Write a board's name with its article, as in 'an LTC5800'."""
    return f"{'an' if name.startswith('l') else 'a'} {name.upper()}"


def lifetime(seconds: float, row: Mapping[str, Any]) -> str:
    """Write a battery life, with the board and the assumptions that `row` gives. Early results name no board."""
    text = duration(seconds)
    if row.get("hardware"):
        text += f" on {board(row['hardware'])}"
    return text + conditions(row)


def conditions(row: Mapping[str, Any]) -> str:
    """Write what follows a lifetime's board: the figures that the user overrode, and what is assumed."""
    text = ""
    if row.get("hardware_overrides"):
        text += f" with your {' and '.join(row['hardware_overrides'])}"
    if row.get("lifetime_assumes"):
        text += f", assuming {row['lifetime_assumes']}"
    return text


def drains(row: Mapping[str, Any]) -> str:
    """Write where the first battery to die goes, largest part first: 'upkeep 41%, listening 30%, …'."""
    parts = sorted((row.get("first_death_parts") or {}).items(), key=lambda part: -part[1])
    shown = ((name.replace("_", "-"), f"{share:.0%}") for name, share in parts if share)
    return ", ".join(f"{name} {'under 1%' if share == '0%' else share}" for name, share in shown)


def combination(row: Mapping[str, Any]) -> str:
    """Write the family, policy and budget of a comparison's row, after its reporting if it has one."""
    if row.get("reporting") == "alarm":
        return "alarm"
    name = "{units}, {policy}, m = {budget}".format_map(row).removesuffix(", m = None")
    return f"{row['reporting']}: {name}" if row.get("reporting") else name


def counted(count: int, noun: str) -> str:
    """Write a count and its noun, as in '1 run' or '2,000 runs'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
