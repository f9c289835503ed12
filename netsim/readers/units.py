"""Units in cells and headers: `20.1 °C`, `47° 30' N`, `x (km)`."""

import re
import unicodedata

from netsim.readers.cells import Numbers, is_clock

# The metres in each unit of length.
METRES = {
    name: size
    for names, size in (
        ("m metre metres meter meters", 1.0),
        ("km kilometre kilometres kilometer kilometers", 1e3),
        ("cm", 1e-2),
        ("mm", 1e-3),
        ("ft feet foot ' ′ ’", 0.3048),
        ("yd yards", 0.9144),
        ("mi mile miles", 1609.344),
    )
    for name in names.split()
}
DEGREES = frozenset(["°", "deg", "degree", "degrees", "dd", "°n", "°s", "°e", "°w"])
PERCENT = frozenset(["%", "pct", "percent"])
SITE_UNITS = frozenset([*METRES, *DEGREES, *PERCENT])
_PREFIXES = {
    "": 1.0,
    "k": 1e3,
    "K": 1e3,
    "M": 1e6,
    "G": 1e9,
    "h": 1e2,
    "c": 1e-2,
    "m": 1e-3,
    "μ": 1e-6,
    "u": 1e-6,
}
# Without a space, only a unit that no one would end an id with: 12A and 3rd are names.
_UNSPACED_UNIT = r"[°%‰]\S{0,3}|[kcm]?m|ft|['′’]|mi|[hk]?Pa|pp[mb]|[mk]?[VW]|k?Wh|mA|dBm?|lx|m/s"
_QUANTITY = re.compile(rf"([-+−]?[\d.,]*\d)(?:\s*({_UNSPACED_UNIT})|\s+([^\s\d]\S{{0,9}}))")
_UNIT = re.compile(
    rf"{_UNSPACED_UNIT}|[CFKA]|m?s|sec|seconds|UTC|TS|m?bar|psi|k?Hz|[mk]?g|[Dd]eg.?[CF]?|[(\[].*[)\]]|\w{{1,4}}/\w{{1,4}}"
)
_PART = r"(\d+(?:[.,]\d+)?)\s*"
_ANGLE = re.compile(
    rf"([NSEW])?\s*([-+−])?{_PART}(?:[°ºd]\s*(?:{_PART}['′’m]\s*(?:{_PART}(?:\"|″|”|''|s))?)?)?\s*([NSEW])?"
)


def quantity(cell: str) -> tuple[str, str] | None:
    """Return the cell's number as written and its unit, or None unless it has both."""
    found = _QUANTITY.fullmatch(cell.strip())
    if found is None or is_clock(cell):
        return None
    return found[1], unicodedata.normalize("NFKC", found[2] or found[3])


def length_among(words: str) -> str | None:
    """Return the first unit of length in such words as `US ft` or `UTM, m`, or None."""
    return next((word for word in words.replace(",", " ").split() if word in METRES), None)


def is_unit(cell: str) -> bool:
    """Return whether the cell holds a unit and nothing else."""
    return cell.lower() in SITE_UNITS or bool(_UNIT.fullmatch(cell))


def has_unit(cell: str) -> bool:
    """Return whether the cell is a number with a unit, or an angle with its mark or its hemisphere."""
    if quantity(cell):
        return True
    if not _ANGLE.fullmatch(cell.strip()):
        return False
    # N12 and 3E are more often names than angles, so a hemisphere counts only beside a fraction.
    return bool(re.search("[°º]|[.,].*[NSEW]|[NSEW].*[.,]", cell))


def degrees(cell: str, numbers: Numbers) -> tuple[float, str] | None:
    """Return the cell's angle in degrees, negative to the south and west, and any hemisphere that it names; or None."""
    if (plain := numbers.parse(cell)) is not None:
        return plain, ""
    if (found := _ANGLE.fullmatch(cell.strip())) is None:
        return None
    before, sign, *parts, after = found.groups()
    size = sum(float(part.replace(",", ".")) / 60**place for place, part in enumerate(parts) if part)
    hemisphere = before or after or ""
    if hemisphere in ("S", "W") or sign in ("-", "−"):
        return -size, hemisphere
    return size, hemisphere


def factor(unit: str, wanted: str) -> float | None:
    """Return the factor from `unit` to `wanted`, or None unless they differ only by a prefix, as mV and V do."""
    for own in _PREFIXES:
        for other in _PREFIXES:
            base = unit.removeprefix(own)
            if base and own + base == unit and other + base == wanted:
                return _PREFIXES[own] / _PREFIXES[other]
    return None
