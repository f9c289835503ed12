"""What a cell of a table holds, however it is spelt."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from netsim.errors import InputError

MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil", "#n/a", "<na>", "-", "--", "—", "–", "?",
     "inf", "-inf", "+inf", "infinity", "-infinity", "#div/0!", "#value!", "#num!"]
)  # fmt: skip
_INCHES = re.compile(r"\d'\d\d?(?!\d)")  # 16'6 has no mark of thousands
_SPACING = str.maketrans({"−": "-", "\u00a0": None, "\u202f": None, "\u2009": None, "’": None})
_NUMBER = re.compile(r"[-+]?(\d{1,3}( \d{3})+[.,]?\d*|\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?")
_IN_THOUSANDS = re.compile(r"\d{1,3}([. ]\d{3})+([.,]\d+)?")  # a number such as 1.234.567, which is no date
_MONTH = r"[^\W\d]{3,9}\.?"
_CLOCK = re.compile(
    rf"((?i:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?(\d{{1,4}}[-/. ](\d{{1,2}}|{_MONTH})[-/. ]\d{{1,4}}"
    rf"|\d{{8}}T\d{{4}}|\d{{1,2}}:\d\d|\w{{3,9}} \d+, \d{{4}}|{_MONTH} +\d{{1,2}}( \d{{4}})? \d{{1,2}}:\d\d).*"
)


def tidy(cell: str) -> str:
    """Return the cell with the plain digits and the leading minus that `float` reads."""
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.translate(_SPACING))
    if "'" in cell and not _INCHES.search(cell):
        cell = cell.replace("'", "")
    # Bookkeepers write −5 as (5) or as 5-.
    if cell[-1:] in ")-" and (bookkept := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell)):
        return f"-{bookkept[1] or bookkept[2]}"
    return cell


def is_missing(cell: str) -> bool:
    """Return whether the cell is empty, or holds a customary mark for no value, such as NA."""
    return cell.strip().lower() in MISSING


def is_number(cell: str) -> bool:
    """Return whether the cell is a number without a unit, under either decimal mark."""
    return bool(_NUMBER.fullmatch(tidy(cell))) and not is_clock(cell)


def is_clock(cell: str) -> bool:
    """Return whether the cell looks like a date or a time of day."""
    cell = cell.strip()
    return bool(_CLOCK.fullmatch(cell)) and not _IN_THOUSANDS.fullmatch(cell)


def is_value(cell: str) -> bool:
    """Return whether the cell is a number or a time, as data are and names are not."""
    return is_number(cell) or is_clock(cell)


def simplified(name: str) -> str:
    """Return the column's name without case, spacing, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[].*?[)\]]", "", name).lower())


@dataclass(frozen=True)
class Numbers:
    """How a file writes its numbers. The other of '.' and ',' may group thousands."""

    decimal: str = "."

    @classmethod
    def detect(cls, cells: Iterable[str], option: str, semicolons: bool = False) -> "Numbers":
        """Find the decimal mark of these cells, or refuse them and name the `option` that states it.

        Whoever puts `semicolons` between cells does so because the comma marks decimals.
        """
        proof = {".": "", ",": ""}  # for each mark, a number in which it can only be the decimal one
        ambiguous = ""  # a number such as 1,234
        commas_group = False  # as in 1,234,567
        for number in (tidy(cell) for cell in cells if is_number(cell)):
            last_mark = max(".,", key=number.rfind)
            if last_mark not in number:
                continue
            may_group = re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(\{last_mark}\d{{3}})+", number)
            if not may_group:
                proof[last_mark] = number
            elif number.count(",") == 1:
                ambiguous = number
            elif last_mark == ",":
                commas_group = True
        if proof["."] and proof[","]:
            raise InputError(
                f"the file has both '{proof['.']}' and '{proof[',']}'. Use one decimal mark, or set {option}."
            )
        if proof[","]:
            return cls(",")
        if proof["."] or commas_group or not ambiguous:
            return cls(".")
        if semicolons:
            return cls(",")
        raise InputError(
            f"the comma in '{ambiguous}' may mark decimals or thousands. Settle it with {option}."
        )

    def parse(self, cell: str) -> float | None:
        """Return the cell's number, or None if it holds anything else."""
        if not is_number(cell):
            return None
        text = tidy(cell).replace(" ", "")
        group = "." if self.decimal == "," else ","
        if group in text and not re.fullmatch(
            rf"[-+]?\d{{1,3}}(\{group}\d{{3}})+(\{self.decimal}\d*)?", text
        ):
            return None
        try:
            return float(text.replace(group, "").replace(",", "."))
        except ValueError:
            return None
