"""The rows of a log as arrays, parsed a chunk at a time so that memory stays near the size of the result."""

import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.readers.columns import Column
from netsim.readers.logs.readings import Readings, is_known_marker, may_be_marker
from netsim.readers.logs.roles import Roles
from netsim.readers.tables import Table

MAX_CELLS, MAX_SENSORS = 200_000_000, 10_000
_CHUNK_CELLS = 1_000_000


@dataclass
class Body:
    lines: np.ndarray  # the number of each row's line in the file
    values: np.ndarray
    texts: dict[Column, np.ndarray]
    # Of each word found among numbers: its first line, and its count.
    words: dict[Column, dict[str, list[int]]] = field(default_factory=dict)

    def markers(self, columns: Sequence[Column]) -> Counter[str]:
        """The words that stand for a missing reading: the customary ones, and any other that comes again."""
        counts: Counter[str] = Counter()
        for column in columns:
            counts.update({word: count for word, (_, count) in self.words.get(column, {}).items()})
        for column in columns:
            for word, (line, _) in self.words.get(column, {}).items():
                if counts[word] == 1 and not is_known_marker(word):
                    raise _no_number(line, column, word)
        return counts


def _no_number(line: int, column: Column, cell: str) -> InputError:
    unit = f" in {column.cell_unit}" if column.cell_unit else ""
    return InputError(
        f"line {line}, column '{column.name}': '{cell[:80]}' is not a number{unit}. If it marks a missing reading, add "
        f"--missing '{cell[:80]}'; otherwise mend it, or check --decimal."
    )


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"there are more than {MAX_CELLS:,} readings, the limit. Split the file, or use --columns."
        )


def check_sensors(count: int) -> None:
    if count > MAX_SENSORS:
        raise InputError(f"there are {count:,} sensors, past the limit of {MAX_SENSORS:,}. Check --layout.")


def read_body(table: Table, roles: Roles, missing: Sequence[str]) -> Body:
    textual, readings = roles.textual, Readings(table.numbers, missing)
    used = sorted({column.place for column in [*roles.values, *textual]})
    words: dict[Column, dict[str, list[int]]] = {}
    source, chunks, cells = table.lines(), [], 0
    while rows := list(islice(source, _CHUNK_CELLS // table.width + 1)):
        check_cells(cells := cells + len(rows) * len(roles.values))
        lines = np.array([number for number, _ in rows])
        frame = _frame(table, rows, used, [column.place for column in textual])
        values = np.column_stack([_numbers(frame[c.place], c, readings, lines, words) for c in roles.values])
        values[np.isin(values, readings.codes) | np.isinf(values)] = np.nan
        chunks.append(Body(lines, values, {column: _texts(frame[column.place]) for column in textual}))
    joined = {column: np.concatenate([chunk.texts[column] for chunk in chunks]) for column in textual}
    lines = np.concatenate([chunk.lines for chunk in chunks])
    values, start = np.empty((len(lines), len(roles.values)), order="F"), 0
    while chunks:  # each chunk is freed as it is copied
        part = chunks.pop(0).values
        values[start : start + len(part)], start = part, start + len(part)
    return Body(lines, values, joined, words)


def _texts(cells: pd.Series) -> np.ndarray:
    """Equal cells share one string."""
    codes, distinct = pd.factorize(cells)
    return np.array([*(cell.strip() for cell in distinct.tolist()), ""], object)[codes]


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
    cells: pd.Series,
    column: Column,
    readings: Readings,
    lines: np.ndarray,
    words: dict[Column, dict[str, list[int]]],
) -> np.ndarray:
    """A word among them is missing for now, and is added to `words`."""
    if cells.dtype.kind in "fiub":
        return cells.to_numpy(float)
    codes, distinct = pd.factorize(cells)
    values, counts = [], np.bincount(codes[codes >= 0])
    firsts = lines[codes >= 0][np.unique(codes[codes >= 0], return_index=True)[1]].tolist()
    for cell, line, count in zip((str(cell).strip() for cell in distinct), firsts, counts.tolist()):
        if (value := readings.of(cell, column.cell_unit)) is None:
            if not may_be_marker(cell):
                raise _no_number(line, column, cell)
            words.setdefault(column, {}).setdefault(cell, [line, 0])[1] += count
        values.append(value)
    return np.array([*values, None], float)[codes]
