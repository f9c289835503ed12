"""Numbers as the verdicts word them."""

import math


def figure(value: float | None, digits: int = 4) -> str:
    """About `digits` significant digits, without an exponent where a person would not write one."""
    if value is None or not math.isfinite(value):
        return "–"
    if value and not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits - 1}e}"
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def with_error(value: float | None, error: float | None) -> str:
    return f"{figure(value)} ± {figure(error, 2)}" if error else figure(value)


def duration(seconds: float) -> str:
    for size, name in ((365.25 * 86_400, "years"), (86_400, "days"), (3_600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{figure(seconds / size, 3)} {name}"
    return f"{figure(seconds, 3)} s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
