"""The rows of a log as arrays, parsed a chunk at a time so that memory stays near the size of the result."""

import io
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd

from netsim.errors import InputError
from netsim.phrases import counted
from netsim.readers.columns import Column
from netsim.readers.headers.rows import trimmed
from netsim.readers.logs.readings import Readings, is_known_marker, may_be_marker, unit_of
from netsim.readers.logs.roles import Roles
from netsim.readers.tables import Table

MAX_CELLS = 200_000_000
MAX_SENSORS = 10_000
_CHUNK_CELLS = 1_000_000
_PARSERS = 2  # threads; the one that reads the lines cannot keep more of them busy


@dataclass
class _Word:
    """A word among a column's numbers."""

    line: int  # where it first comes
    count: int = 0


_Words = dict[Column, dict[str, _Word]]


@dataclass
class Body:
    """A log's rows: the `values` of the columns that may hold readings, and the `texts` of those kept as written."""

    lines: np.ndarray  # the number of each row's line in the file
    values: np.ndarray
    texts: dict[Column, np.ndarray]
    words: _Words = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # of rows that may have been misread

    def markers(self, columns: Sequence[Column]) -> Counter[str]:
        """Return the counts of the words that stand for a missing reading in these columns.

        Those are the customary ones, and any other that comes again. One that comes only once is refused.
        """
        counts: Counter[str] = Counter()
        for column in columns:
            counts.update({word: found.count for word, found in self.words.get(column, {}).items()})
        for column in columns:
            for word, found in self.words.get(column, {}).items():
                if counts[word] == 1 and not is_known_marker(word):
                    raise _no_number(found.line, column, word)
        return counts


@dataclass
class _Chunk:
    """Some rows of a table, ready to be parsed."""

    lines: list[int]  # the number of each row's line in the file
    content: io.BytesIO  # the rows in UTF-8, under a header of the columns' places
    odd_rows: list[tuple[int, str]]  # that may have the wrong number of cells, with their line numbers


def _no_number(line: int, column: Column, cell: str) -> InputError:
    unit = f" in {column.cell_unit}" if column.cell_unit else ""
    return InputError(
        f"line {line}, column '{column.name}': '{cell[:80]}' is not a number{unit}. If it marks a missing reading, add "
        f"--missing '{cell[:80]}'; otherwise mend it, or check --decimal."
    )


def check_cells(count: int) -> None:
    """Refuse a log of too many readings to hold."""
    if count > MAX_CELLS:
        raise InputError(
            f"there are more than {MAX_CELLS:,} readings, the limit. Split the file, or use --columns."
        )


def check_sensors(count: int) -> None:
    """Refuse a log of too many sensors."""
    if count > MAX_SENSORS:
        raise InputError(f"there are {count:,} sensors, past the limit of {MAX_SENSORS:,}. Check --layout.")


def read_body(table: Table, roles: Roles, missing: Sequence[str]) -> Body:
    """Return the table's readings and texts. Chunks are parsed side by side, and taken in the file's order."""
    readings = Readings(table.numbers, missing)
    words: _Words = {}
    texts: dict[Column, list[np.ndarray]] = {column: [] for column in roles.textual}
    line_numbers = []
    short: list[int] = []
    expected_rows = min(table.line_count, MAX_CELLS // len(roles.values))
    values = np.empty((expected_rows, len(roles.values)), order="F")
    filled = 0
    with ThreadPoolExecutor(_PARSERS) as parsers:
        for lines, parsing in _parse_ahead(table, roles, parsers, short):
            frame = parsing.result()
            if filled + len(lines) > len(values):  # the file is still growing, or mixes its line endings
                values = _with_room(values[:filled], 2 * filled + len(lines))
            part = values[filled : filled + len(lines)]
            for place, column in enumerate(roles.values):
                part[:, place] = _numbers(frame[column.place], column, readings, lines, words)
            part[np.isinf(part)] = np.nan
            for code in readings.codes:
                part[part == code] = np.nan
            for column, parts in texts.items():
                parts.append(_texts(frame[column.place]))
            line_numbers.append(lines)
            filled += len(lines)
    joined = {column: np.concatenate(parts) for column, parts in texts.items()}
    body = Body(np.concatenate(line_numbers), values[:filled], joined, words)
    if short:
        body.notes.append(
            f"{counted(len(short), 'row')} from line {short[0]} on may be cut short. Any cells that they lack were "
            "taken to be the last; if others are gone, write those as empty"
        )
    return body


def _with_room(values: np.ndarray, rows: int) -> np.ndarray:
    """An array of `rows` rows that starts with `values`."""
    larger = np.empty((rows, values.shape[1]), order="F")
    larger[: len(values)] = values
    return larger


def _parse_ahead(
    table: Table, roles: Roles, parsers: Executor, short: list[int]
) -> Iterator[tuple[np.ndarray, Future[pd.DataFrame]]]:
    """Each chunk's line numbers and cells, in order, with the next few already being parsed."""
    textual = [column.place for column in roles.textual]
    used = sorted({*textual, *(column.place for column in roles.values)})
    rows = table.lines()
    started: deque[tuple[np.ndarray, Future[pd.DataFrame]]] = deque()
    cells = 0
    try:
        while (chunk := _next_chunk(table, rows, short)).lines:
            cells += len(chunk.lines) * len(roles.values)
            check_cells(cells)
            started.append((np.array(chunk.lines), parsers.submit(_frame, table, chunk, used, textual)))
            if len(started) > _PARSERS:
                yield started.popleft()
    except InputError:
        yield from started  # a mistake in an earlier chunk is reported first
        raise
    yield from started


def _next_chunk(table: Table, rows: Iterator[tuple[int, str]], short: list[int]) -> _Chunk:
    """Take a chunk from `rows`. Each is handled in one pass, while it is still in the processor's cache.

    `short` gains the lines with fewer cells than the first row, and a last one that seems to end in mid-number.
    """
    separator = table.separator
    width = table.width
    usual = 0 if table.form else len(trimmed(table.sample[0]))  # other forms leave out empty last cells
    chunk = _Chunk([], io.BytesIO(), [])
    chunk.content.write(f"{separator.join(map(str, range(width)))}\n".encode())
    for number, line in islice(rows, _CHUNK_CELLS // width + 1):
        chunk.content.write(line.rstrip("\x1a").encode())
        chunk.lines.append(number)
        cells = len(line.split()) if separator == " " else line.count(separator) + 1
        if cells > width or (separator == " " and cells < width):
            chunk.odd_rows.append((number, line))
        if cells < usual:
            short.append(number)
    if chunk.lines and number not in short[-1:] and _ends_in_mid_cell(table, line):
        short.append(number)
    chunk.content.seek(0)
    return chunk


def _ends_in_mid_cell(table: Table, line: str) -> bool:
    """Whether the line has no end, and its last cell is shorter than that of any of the first rows."""
    if line.endswith("\n"):
        return False
    shortest = min((len(row[-1]) for row in table.sample[:-1] if row[-1]), default=0)
    return 0 < len(table.split(line)[-1]) < shortest


def _texts(cells: pd.Series) -> np.ndarray:
    """Equal cells share one string."""
    codes, distinct = pd.factorize(cells.to_numpy())
    return np.array([*map(str.strip, distinct), ""], object)[codes]


def _frame(table: Table, chunk: _Chunk, used: list[int], textual: list[int]) -> pd.DataFrame:
    """The chunk's cells in the `used` columns."""
    for number, line in chunk.odd_rows:
        _check_row(table, number, line, last=number == chunk.lines[-1])
    frame = pd.read_csv(
        chunk.content,
        sep=r"\s+" if table.separator == " " else table.separator,
        usecols=used,
        index_col=False,
        dtype={str(column): np.dtype(object) for column in textual},
        decimal=table.numbers.decimal,
        skipinitialspace=b" " in chunk.content.getvalue(),  # pandas parses a quarter faster without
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
    words: _Words,
) -> np.ndarray:
    """The readings in a column's `cells`. A word among them is missing for now, and is added to `words`."""
    if cells.dtype.kind in "fiub":
        return cells.to_numpy(float)
    unit = unit_of(column)
    codes, distinct = pd.factorize(cells)
    is_filled = codes >= 0
    _, firsts, counts = np.unique(codes[is_filled], return_index=True, return_counts=True)
    first_lines = lines[is_filled][firsts].tolist()
    values = []
    for cell, line, count in zip((str(cell).strip() for cell in distinct), first_lines, counts.tolist()):
        if (value := readings.of(cell, unit)) is None:
            if not may_be_marker(cell):
                raise _no_number(line, column, cell)
            words.setdefault(column, {}).setdefault(cell, _Word(line)).count += count
        values.append(value)
    return np.array([*values, None], float)[codes]  # an empty cell has the code −1, and so takes the last
