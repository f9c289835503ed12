"""Result records: a folder with a JSON summary, CSV tables and the scenario that made them."""

import html
import json
import shlex
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from netsim.errors import InputError, in_file, listing
from netsim.results.cells import Section
from netsim.results.csv_tables import frame_text, read_table, write_columns, write_table
from netsim.results.exports import as_html, as_latex, as_markdown
from netsim.results.staging import Destination, PathLike
from netsim.results.summary import FORMAT_VERSION, SUMMARY, read_summary, strict
from netsim.results.untrained import untrained
from netsim.version import __version__

if TYPE_CHECKING:
    import pandas as pd

    from netsim.scenario.loading import Scenario


class Result:
    """What a command found: a summary, and a folder of tables.

    The keys of `summary` are attributes and items too, as in `result.delay` and `result["delay"]`. Every result has a
    `verdict` in words, and a list of `warnings`. One that is `temporary` was not saved, and its `folder` goes with
    it.
    """

    def __init__(self, folder: Path, summary: dict[str, Any], temporary: bool = False) -> None:
        self.folder = folder
        self.summary = summary
        self.temporary = temporary

    def __getitem__(self, key: str) -> Any:
        return self.summary[key]

    def __getattr__(self, key: str) -> Any:
        if key not in self.__dict__.get("summary", {}):
            raise AttributeError(f"this result has no '{key}'")
        return self.summary[key]

    def __fspath__(self) -> str:
        """Return its folder, so that it can stand wherever a path can."""
        return str(self.folder)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]

    @property
    def tables(self) -> list[str]:
        """The names of the tables that `table` can give."""
        return sorted(path.stem for path in self.folder.glob("*.csv"))

    def table(self, name: str = "rows") -> "pd.DataFrame":
        """Return the table of this name as a DataFrame. `tables` lists the names."""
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
        """Copy the result to the folder `out`, and return the copy. `overwrite` lets it replace an earlier result."""
        destination = Destination(out, overwrite)
        with destination.staged() as folder:
            shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        return Result(destination.path, self.summary)

    def to_latex(self, title: str | None = None) -> str:
        """Return the main printed table, or the one whose title starts with `title`, as a LaTeX tabular."""
        return as_latex(self._printed(title))

    def to_markdown(self, title: str | None = None) -> str:
        """Return the main printed table, or the one whose title starts with `title`, in Markdown."""
        return as_markdown(self._printed(title))

    def _printed(self, title: str | None) -> Section:
        from netsim.results.tabulate import main_section, sections

        if title is None:
            return main_section(self.summary)
        printed = sections(self.summary)
        for section in printed:
            if section[0].lower().startswith(title.lower()):
                return section
        raise InputError(
            f"no printed table is called '{title}'. There are: {'; '.join(one[0] for one in printed)}."
        )

    def __repr__(self) -> str:
        return f"<Result of {self.summary['command']}: {self.summary['verdict']}>"

    def _repr_html_(self) -> str:
        from netsim.results.tabulate import sections

        tables = "".join(as_html(section, "h4") for section in sections(self.summary))
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.summary.get("notes", []))
        notes += "".join(f"<p><i>{html.escape(warning)}</i></p>" for warning in self.summary["warnings"])
        return (
            '<div class="tex2jax_ignore '
            f'mathjax_ignore"><p><b>{html.escape(self["verdict"])}</b></p>{tables}{notes}</div>'
        )


def load_result(folder: PathLike) -> Result:
    """Return the `Result` that a command saved in `folder`, in this release or an earlier one."""
    return Result(Path(folder), read_summary(Path(folder)))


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
        self.warnings: list[str] = []
        if scenario is not None:
            self.warnings = untrained(scenario)
            self.summary |= {"scenario": Path(scenario.name).stem, "seed": scenario.spec.seed}
            self.scenario(scenario)

    def scenario(self, scenario: "Scenario") -> None:
        """Write scenario.toml, and a copy of each file that it names. It replaces the one written before."""
        portable = scenario.portable()
        (self.folder / "scenario.toml").write_text(portable.to_toml(), encoding="utf-8")
        for name, content in portable.files.items():
            (self.folder / name).parent.mkdir(exist_ok=True)
            (self.folder / name).write_bytes(content)

    def table(
        self, name: str, rows: Iterable[Mapping[str, Any]], columns: Sequence[str] | None = None
    ) -> None:
        """Write the table `name` from its rows. By default its columns are all their keys."""
        write_table(self.folder / f"{name}.csv", rows, columns)

    def columns(self, name: str, columns: Mapping[str, Iterable[Any]]) -> None:
        """Write the table `name` from its columns. It is as long as the shortest."""
        write_columns(self.folder / f"{name}.csv", columns)

    def frame(self, name: str, frame: "pd.DataFrame") -> None:
        """Write the table `name` from a DataFrame of numbers and text."""
        (self.folder / f"{name}.csv").write_text(frame_text(frame), encoding="utf-8", newline="")

    def conclude(
        self, verdict: str, values: Mapping[str, Any], warnings: Iterable[str], *arguments: object
    ) -> None:
        """Write summary.json, with the command's own keys in `values`.

        `arguments` follow the command in the line that reproduces the result from inside its folder.
        """
        words = ["netsim", self.summary["command"], *map(str, arguments)]
        self.summary |= {
            "verdict": verdict,
            "notes": [],
            **values,
            "warnings": list(dict.fromkeys([*self.warnings, *warnings])),
        }
        self.summary = strict(self.summary | {"reproduce": shlex.join(words)})
        text = json.dumps(self.summary, indent=1, ensure_ascii=False, allow_nan=False)
        (self.folder / SUMMARY).write_text(text + "\n", encoding="utf-8")


@contextmanager
def recording(
    command: str, scenario: "Scenario | None", out: PathLike | Destination | None, overwrite: bool
) -> Iterator[Record]:
    """Write a result whole or not at all. Without `out` it lasts as long as its `Result` does."""
    destination = out if out is None or isinstance(out, Destination) else Destination(out, overwrite)
    with ExitStack() as stack:
        if destination is None:
            result = Result(Path(tempfile.mkdtemp(prefix="netsim-")), {}, temporary=True)
            weakref.finalize(result, shutil.rmtree, result.folder, ignore_errors=True)
        else:
            result = Result(stack.enter_context(destination.staged()), {})
        if scenario is not None:
            stack.enter_context(in_file(scenario.name))
        record = Record(result.folder, command, scenario)
        yield record
        result.summary = record.summary
        record.result = result
    if destination is not None:
        result.folder = destination.path
