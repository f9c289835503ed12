"""The rows of a log as arrays, parsed a chunk at a time so that memory stays near the size of the result."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.readers.cells import MISSING
from netsim.readers.logs.columns import Roles
from netsim.readers.tables import Table

MAX_CELLS = 200_000_000
_CHUNK_CELLS = 1_000_000


@dataclass
class Body:
    lines: np.ndarray  # the number of each row's line in the file
    values: np.ndarray
    texts: dict[int, np.ndarray]  # the time, sensor and label columns


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"there are more than {MAX_CELLS:,} readings, the limit. Split the file, or use --columns."
        )


def read_body(table: Table, roles: Roles, missing: Sequence[str]) -> Body:
    textual = [column for column in (*roles.time, roles.sensor, roles.label) if column is not None]
    words = MISSING | {word.strip().lower() for word in missing}
    parsed = (table.numbers.parse(word) for word in missing)
    codes = [code for code in [*parsed, *map(_plain_number, missing)] if code is not None]
    source, chunks, cells = table.lines(), [], 0
    while rows := list(islice(source, _CHUNK_CELLS // table.width + 1)):
        check_cells(cells := cells + len(rows) * len(roles.values))
        lines = np.array([number for number, _ in rows])
        frame = _frame(table, rows, sorted({*roles.values, *textual}), textual)
        values = np.column_stack(
            [_numbers(frame[c], table, words, lines, roles.names[c]) for c in roles.values]
        )
        values[np.isin(values, codes) | np.isinf(values)] = np.nan
        texts = {column: frame[column].fillna("").str.strip().to_numpy(object) for column in textual}
        chunks.append(Body(lines, values, texts))
    joined = {column: np.concatenate([chunk.texts[column] for chunk in chunks]) for column in textual}
    lines = np.concatenate([chunk.lines for chunk in chunks])
    values, start = np.empty((len(lines), len(roles.values)), order="F"), 0
    while chunks:  # each chunk is freed as it is copied
        part = chunks.pop(0).values
        values[start : start + len(part)], start = part, start + len(part)
    return Body(lines, values, joined)


def _plain_number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None


def _frame(table: Table, rows: list[tuple[int, str]], used: list[int], textual: list[int]) -> pd.DataFrame:
    separator, width = table.separator, table.width
    for number, line in rows:
        odd = len(line.split()) != width if separator == " " else line.count(separator) >= width
        if odd:
            _check_row(table, number, line, last=number == rows[-1][0])
    text = separator.join(map(str, range(width))) + "\n" + "".join(line for _, line in rows).rstrip("\x1a")
    frame = pd.read_csv(
        io.BytesIO(text.encode()),
        sep=r"\s+" if separator == " " else separator,
        usecols=used,
        index_col=False,
        dtype={str(column): str for column in textual},
        decimal=table.numbers.decimal,
        skipinitialspace=True,
        keep_default_na=False,
        na_values={str(c): ["", "NA", "NaN", "nan"] if c not in textual else [] for c in used},
        skip_blank_lines=False,
        low_memory=False,
    )
    return frame.rename(columns=int)


def _check_row(table: Table, number: int, line: str, last: bool) -> None:
    """A short row just lacks its last readings, unless only spaces tell its columns apart."""
    cells = table.split(line)
    if any(cells[table.width :]) or (table.separator == " " and len(cells) < table.width and not last):
        raise InputError(
            f"line {number} has {len(cells)} cells, where the others have {table.width}. Mend that line, "
            "writing NA for a missing reading."
        )


def _numbers(
    column: pd.Series, table: Table, missing: frozenset[str], lines: np.ndarray, name: str
) -> np.ndarray:
    if column.dtype.kind in "fiub":
        return column.to_numpy(float)
    codes, distinct = pd.factorize(column)
    values = []
    for place, cell in enumerate(map(str, distinct)):
        value = np.nan if cell.strip().lower() in missing else table.numbers.parse(cell.removesuffix("%"))
        if value is None:
            raise InputError(
                f"line {lines[np.argmax(codes == place)]}, column '{name}': '{cell}' is not a number. If it marks "
                f"a missing reading, add --missing '{cell.strip()}'; otherwise mend it, or check --decimal."
            )
        values.append(value)
    return np.array([*values, np.nan])[codes]
