"""The CSV tables of a result. Users' text stays text when a spreadsheet opens them."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

_RISKY = ("=", "+", "-", "@", "\t", "\r", "'")
_TEXT_COLUMN = re.compile(
    r"sensor(_\d+)?|source|target|(worst_|alarm_)?unit|(end_|worst_)?time|label|family|faulty|placement"
    r"|next_hop|node|suspect|scenario"
)
_LIST_COLUMNS = {"unit", "worst_unit", "alarm_unit", "placement", "peers", "kinds"}


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if text.startswith(_RISKY) and not re.fullmatch(r"-\d+", text) else text


def _from_text(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") else cell


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_text(value)
    if isinstance(value, (list, tuple, dict)):
        return json.dumps(value, ensure_ascii=False)
    is_nan = value != value  # `math.isnan` would raise on None, and on whatever else is no number
    return None if is_nan else value


class TableWriter:
    """Streams rows to a file. A key that a row lacks is an empty cell."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._columns = columns
        self._file = path.open("w", encoding="utf-8", newline="")
        self._writer = csv.writer(self._file, lineterminator="\n")
        self._writer.writerow(map(as_text, columns))

    def write(self, row: Mapping[str, Any]) -> None:
        """Add a row. Keys that are not columns are passed over."""
        self._writer.writerow([_cell(row.get(column)) for column in self._columns])

    def close(self) -> None:
        """Close the file."""
        self._file.close()


def write_table(path: Path, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None) -> None:
    """Write rows as a CSV file. By default its columns are all the rows' keys, in the order that they first come."""
    if columns is None:
        rows = list(rows)
        columns = list(dict.fromkeys(key for row in rows for key in row))
    with closing(TableWriter(path, columns)) as table:
        for row in rows:
            table.write(row)


def write_columns(path: Path, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write a table given column by column, as long as the shortest. It is quicker than `write_table`."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, columns))
        writer.writerows(zip(*map(_cells, columns.values())))


def _cells(values: Iterable[Any]) -> Iterator[Any]:
    """Yield the cells of one column. A list that several of its rows share is spelt once."""
    spelt: dict[int, tuple[list[Any], str]] = {}  # by id, with the list itself so that no other takes its id
    for value in values:
        if value is None or type(value) is int:
            yield value
        elif type(value) is list:
            if id(value) not in spelt:
                spelt[id(value)] = value, _cell(value)
            yield spelt[id(value)][1]
        else:
            yield _cell(value)


def frame_text(frame: "pd.DataFrame") -> str:
    """Return as CSV a table of numbers and text, with no lists. It is much quicker than `write_table`."""
    frame = frame.copy()
    for name in filter(_TEXT_COLUMN.fullmatch, frame.columns):
        frame[name] = frame[name].astype("category").map(_cell, na_action="ignore")
    for name in frame.select_dtypes("float64"):
        frame[name] = _spelt(frame[name].to_numpy())
    return str(frame.to_csv(index=False, lineterminator="\n"))


def _spelt(numbers: "np.ndarray") -> "np.ndarray":
    """Return numbers as text, which is empty for NaN. Readings repeat often, so each distinct one is spelt once."""
    import numpy as np

    bits, places = np.unique(numbers.view(np.int64), return_inverse=True)  # which tell −0 from 0
    texts = ["" if math.isnan(number) else repr(number) for number in bits.view(float).tolist()]
    return np.array(texts, object)[places]


def read_table(path: Path) -> "pd.DataFrame":
    """Read a table that was written here. Sensor ids are always text, so '007' and 'NA' survive; a unit is a list."""
    import pandas as pd

    with path.open(encoding="utf-8", newline="") as file:
        header = next(csv.reader(file))
    types = {name: str for name in header if _TEXT_COLUMN.fullmatch(name)}
    frame = pd.read_csv(path, dtype=types, keep_default_na=False, na_values=[""])
    for name in frame.columns:
        if name.startswith(("sensor_", "next_", "suspect")) and name in types:
            # A trace repeats few names very often.
            frame[name] = frame[name].astype("category").cat.rename_categories(_from_text)
        elif not pd.api.types.is_numeric_dtype(frame[name]):
            frame[name] = frame[name].map(_from_text)
    for name in _LIST_COLUMNS.intersection(frame.columns):
        frame[name] = frame[name].map(json.loads, na_action="ignore")
    return frame.rename(columns=_from_text)
