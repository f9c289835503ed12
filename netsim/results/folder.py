"""Result records: a folder with a JSON summary, CSV tables and the scenario that made them."""

import html
import json
import math
import os
import shlex
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, in_file, listing
from netsim.results.csv_tables import read_table, write_table
from netsim.version import __version__

if TYPE_CHECKING:
    import pandas as pd

    from netsim.scenario.loading import Scenario

FORMAT_VERSION = 1
SUMMARY = "summary.json"
PathLike = str | os.PathLike[str]


class Result:
    """What a command found. The keys of its JSON are attributes and items: `result.delay`, `result["delay"]`."""

    def __init__(self, folder: Path, summary: dict[str, Any], temporary: bool = False) -> None:
        self.folder, self.summary, self.temporary = folder, summary, temporary

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    def __getattr__(self, key: str) -> Any:
        if key not in self.__dict__.get("summary", {}):
            raise AttributeError(f"this result has no '{key}'")
        return self.summary[key]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]

    @property
    def tables(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.csv"))

    def table(self, name: str = "rows") -> "pd.DataFrame":
        """One of `tables`, as a DataFrame."""
        with in_file(self.folder / f"{name}.csv"):
            if name not in self.tables:
                raise InputError(
                    f"there is no such table. This result has: {listing(self.tables) or 'none'}."
                )
            try:
                return read_table(self.folder / f"{name}.csv")
            except (ValueError, StopIteration) as error:
                raise InputError(f"the table is damaged ({error}). Run the command again.") from None

    def save(self, out: PathLike, *, overwrite: bool = False) -> "Result":
        """Copy the result to the folder `out`."""
        with staged(out, overwrite) as folder:
            shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        return Result(Path(out), self.summary)

    def __repr__(self) -> str:
        return f"<Result of {self.summary['command']}: {self.summary['verdict']}>"

    def _repr_html_(self) -> str:
        from netsim.results.tabulate import as_html, sections

        tables = "".join(as_html(section, "h4") for section in sections(self.summary))
        notes = "".join(f"<p><i>{html.escape(note)}</i></p>" for note in self.summary["warnings"])
        return (
            '<div class="tex2jax_ignore '
            f'mathjax_ignore"><p><b>{html.escape(self["verdict"])}</b></p>{tables}{notes}</div>'
        )


def load_result(folder: PathLike) -> Result:
    """Open a saved result."""
    path = Path(folder) / SUMMARY
    with in_file(folder):
        if not path.is_file():
            raise InputError(f"this is not a result folder: it has no {SUMMARY}. Name one that netsim wrote.")
        try:
            summary = json.loads(path.read_bytes())
            version, _ = int(summary["format_version"]), summary["command"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{SUMMARY} is damaged, or not from netsim. Run the command again.") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"this result has format {version}, and this netsim reads {FORMAT_VERSION}. Upgrade it."
            )
    return Result(Path(folder), summary)


def check_free(out: PathLike, overwrite: bool) -> None:
    """Refuse a folder whose content would be lost. Only a result folder is ever replaced."""
    target = Path(out)
    if not target.exists() or (target.is_dir() and not any(target.iterdir())):
        return
    try:
        load_result(target)
    except InputError:
        raise InputError(
            f"{out}: this exists and is not a result folder. Choose a new or empty one for --out."
        ) from None
    if not overwrite:
        raise InputError(
            f"{out}: this folder holds earlier results. Choose another --out, or add --overwrite."
        )


@contextmanager
def staged(out: PathLike, overwrite: bool) -> Iterator[Path]:
    """A hidden folder to fill, which becomes `out` in one rename if the block ends well."""
    check_free(out, overwrite)
    target = Path(out).resolve()
    if target == Path.cwd() or target in Path.cwd().parents:
        raise InputError(f"{out}: results cannot replace the working folder. Name a folder inside it.")
    folder = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}")
    try:
        folder.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"{out}: cannot write there ({error.strerror}). Choose another --out.") from None
    try:
        yield folder
        check_free(out, overwrite)
        old = folder.with_name(folder.name + ".old")
        if target.exists():
            target.rename(old)
        folder.rename(target)
        shutil.rmtree(old, ignore_errors=True)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def strict(value: Any) -> Any:
    """In the types of strict JSON: no NaN or infinity, no NumPy."""
    if isinstance(value, Mapping):
        return {str(key): strict(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [strict(inner) for inner in value]
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Record:
    """A result being written. After `recording` ends it is in `result`."""

    result: Result

    def __init__(self, folder: Path, command: str, scenario: "Scenario | None") -> None:
        self.folder = folder
        self.summary: dict[str, Any] = {
            "command": command,
            "format_version": FORMAT_VERSION,
            "version": __version__,
        }
        if scenario is not None:
            self.summary |= {"scenario": Path(scenario.name).stem, "seed": scenario.spec.seed}
            self.scenario(scenario)

    def scenario(self, scenario: "Scenario") -> None:
        portable = scenario.portable()
        (self.folder / "scenario.toml").write_text(portable.to_toml(), encoding="utf-8")
        for name, content in portable.files.items():
            (self.folder / name).parent.mkdir(exist_ok=True)
            (self.folder / name).write_bytes(content)

    def table(
        self, name: str, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None
    ) -> None:
        write_table(self.folder / f"{name}.csv", rows, columns)

    def columns(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        """A table given column by column, as long as the shortest."""
        self.table(name, (dict(zip(columns, row)) for row in zip(*columns.values())), list(columns))

    def conclude(
        self, verdict: str, values: Mapping[str, Any], warnings: Iterable[str], *arguments: object
    ) -> None:
        """`arguments` follow the command in the line that reproduces the result from inside its folder."""
        words = ["netsim", self.summary["command"], *map(str, arguments)]
        self.summary |= {"verdict": verdict, **values, "warnings": list(dict.fromkeys(warnings))}
        self.summary = strict(self.summary | {"reproduce": shlex.join(words)})
        text = json.dumps(self.summary, indent=1, ensure_ascii=False, allow_nan=False)
        (self.folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


@contextmanager
def recording(
    command: str, scenario: "Scenario | None", out: PathLike | None, overwrite: bool
) -> Iterator[Record]:
    """Write a result whole or not at all. Without `out` it lasts as long as its `Result` does."""
    with ExitStack() as stack:
        if out is None:
            result = Result(Path(tempfile.mkdtemp(prefix="netsim-")), {}, temporary=True)
            weakref.finalize(result, shutil.rmtree, result.folder, ignore_errors=True)
            folder = result.folder
        else:
            result, folder = Result(Path(out), {}), stack.enter_context(staged(out, overwrite))
        if scenario is not None:
            stack.enter_context(in_file(scenario.name))
        record = Record(folder, command, scenario)
        yield record
        result.summary, record.result = record.summary, result
