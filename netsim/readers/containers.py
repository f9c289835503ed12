"""Tables that are not delimited text, turned into it: xlsx, Parquet and JSON Lines."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice
from typing import Any

from netsim.errors import InputError, listing
from netsim.readers.comments import MARKS
from netsim.readers.text import Source, delimited

JSON_LINES = "JSON Lines"
_MOST_UNPACKED_MB = 1_000
_MOST_CELLS = 200_000_000
_JUDGED_ROWS = 200  # of a sheet, which is empty if these are
ZIP_MARK = b"PK\x03\x04"  # the first bytes of a zip file, which an xlsx workbook is
PARQUET_MARK = b"PAR1"


@dataclass(frozen=True)
class Unpacked:
    """A table as delimited text.

    If `headed`, it is comma-separated UTF-8 with decimal points under a header. Otherwise its cells are as they
    were typed.
    """

    source: Source
    form: str  # empty for a file that was text all along
    separator: str | None = ","
    headed: bool = True
    added_lines: int = 0  # above the file's own first one
    titles: tuple[str, ...] = ()  # lines that were passed over


def unpacked(source: Source, sheet: str | None, encoding: str | None, prefix: str) -> Unpacked:
    """Return the file as delimited text. `prefix` is how the user spells the options, for the messages."""
    start = source.start()
    if start.startswith(ZIP_MARK):
        return _workbook(source, sheet, prefix)
    if start.startswith(PARQUET_MARK) and b"\0" in start:
        return _parquet(source)
    opening = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if _holds_records(opening):
        return _json_lines(source, source.encoding(encoding))
    if re.match(rb"\[\s*[\[{]|\{\s*[\r\n]", opening):
        raise InputError(
            "this is JSON, but not one record to a line. Load it with pandas.read_json, and give netsim the DataFrame."
        )
    return Unpacked(source, "", None, headed=False)


def _holds_records(opening: bytes) -> bool:
    """Whether the first line to open a brace is a whole record, and no table follows it."""
    lines = [line.strip() for line in opening.splitlines() if line.strip()]
    below = list(dropwhile(lambda line: not line.startswith((b"{", b"[{")), lines))
    if not below or not re.match(rb'\{\s*"', below[0]):
        return False
    return len(below) == 1 or (below[0].endswith(b"}") and below[1].startswith(b"{"))


def _check_cells(count: int) -> None:
    if count > _MOST_CELLS:
        raise InputError(f"there are more than {_MOST_CELLS:,} cells, the limit. Split the file.")


def _workbook(source: Source, sheet: str | None, prefix: str) -> Unpacked:
    import openpyxl

    content = io.BytesIO(b"".join(source.blocks()))
    try:
        size = sum(part.file_size for part in zipfile.ZipFile(content).infolist())
        if size > _MOST_UNPACKED_MB * 2**20:
            raise InputError(
                f"unpacked, the workbook is past the limit of {_MOST_UNPACKED_MB:,} MB. Save it as CSV."
            )
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        filled = [one.title for one in book if _has_cells(one.values)]
    except InputError:
        raise
    except Exception:  # openpyxl fails in many ways on other zip files
        raise InputError("this is a zip file but no xlsx workbook. Unpack it, or save it as CSV.") from None
    if not sheet and len(filled) == 1:
        sheet = filled[0]
    if sheet not in filled:
        raise InputError(
            f"the sheets with data are: {listing(filled) or 'none'}. Name one with {prefix}sheet."
        )
    rows = (map(_on_one_line, row) for row in book[sheet].values)
    return Unpacked(Source(delimited(rows, "\t").encode()), f"xlsx sheet '{sheet}'", "\t", headed=False)


def _has_cells(rows: Iterable[Iterable[object]]) -> bool:
    return any(cell is not None for row in islice(rows, _JUDGED_ROWS) for cell in row)


def _on_one_line(cell: object) -> object:
    return " ".join(cell.split()) if isinstance(cell, str) else cell


def _parquet(source: Source) -> Unpacked:
    try:
        import pyarrow
        from pyarrow import csv as arrow_csv
        from pyarrow import parquet
    except ImportError:
        raise InputError(
            "this is Parquet, which needs an extra. Install it with: pip install 'rrcusum-netsim[parquet]'"
        ) from None
    text = io.BytesIO()
    try:
        with source.binary() as stream:
            file = parquet.ParquetFile(stream)
            _check_cells(file.metadata.num_rows * file.metadata.num_columns)
            table = file.read()
        for place, field in enumerate(table.schema):
            if pyarrow.types.is_timestamp(field.type):  # as pandas writes them, without trailing zeros
                stamps = table.column(place).to_pandas()
                table = table.set_column(
                    place, field.name, pyarrow.array(stamps.astype(str).where(stamps.notna()))
                )
            elif pyarrow.types.is_boolean(field.type):
                table = table.set_column(place, field.name, table.column(place).cast("int8"))
        table = table.rename_columns(
            [re.sub(r"^__index_level_\d+__$", "index", name) for name in table.column_names]
        )
        arrow_csv.write_csv(table, text)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"this Parquet file cannot be read as a flat table ({error}). Save it again."
        ) from None
    return Unpacked(Source(text.getvalue()), "Parquet", added_lines=1)


def json_cells(line: str) -> dict[str, str]:
    """Return a record's cells, with the names of nested ones joined by points.

    It raises ValueError for anything else.
    """

    def flat(value: Any, name: str) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict | list):
            for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
                yield from flat(inner, f"{name}.{key}" if name else str(key))
        elif isinstance(value, bool):
            yield name, str(int(value))
        else:
            yield name, "" if value is None else " ".join(str(value).split())

    try:
        record = json.loads(line.strip().lstrip("\ufeff").rstrip(",\x1a"))
        if isinstance(record, dict):
            return dict(flat(record, ""))
    except RecursionError:
        pass
    raise ValueError


def _json_lines(source: Source, encoding: str) -> Unpacked:
    """Records may have different keys, in any order. Comments, and text above the first, are passed over."""
    places: dict[str, int] = {}
    titles: list[str] = []
    body = io.StringIO()
    writer = csv.writer(body, lineterminator="\n")
    for number, line in enumerate(source.bounded_lines(encoding), 1):
        text = line.strip(" \t\n\x1a\ufeff")
        if text and not places and not text.startswith("{"):
            titles.append(text)
            text = ""
        try:
            cells = json_cells(text) if text and text[0] not in MARKS else {}
        except ValueError:
            raise InputError(f"line {number} is not a JSON record. Mend or remove it.") from None
        for name in cells:
            places.setdefault(name, len(places))
        _check_cells(number * len(places))
        writer.writerow([cells.get(name, "") for name in places] if cells else [])
    header = io.StringIO()
    csv.writer(header, lineterminator="\n", quoting=csv.QUOTE_ALL).writerow(places)
    table = Source((header.getvalue() + body.getvalue()).encode())
    return Unpacked(table, JSON_LINES, added_lines=1, titles=tuple(titles))
