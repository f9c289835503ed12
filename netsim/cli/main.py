"""The `netsim` command, and those of its subcommands that simulate nothing."""

import io
import os
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option
from typer.core import TyperGroup

import netsim
from netsim.cli import options as flag
from netsim.cli import output, replaying, simulating
from netsim.errors import InputError


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """Typer takes an EOFError for Ctrl-D at a prompt, and prints only "Aborted!". No command has a prompt."""
        try:
            return super().invoke(ctx)
        except EOFError as error:
            raise RuntimeError(f"A file or a stream ended too soon: {error}") from error


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]
Elsewhere = Annotated[Path | None, Option(metavar="DIR", help="Write here instead of in the result folder.")]


def _version(asked: bool) -> None:
    if asked:
        print(f"netsim {netsim.__version__}")
        raise typer.Exit


@app.callback(context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110})
def _netsim(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate a sensor network that watches for a change while reading only a few sensors per step.

    Try: netsim run consecutive-pairs
    """


def _idle(**given: object) -> None:
    """Warn of each of these flags that was given. Every command takes them, but this one has no use for them."""
    for name, value in given.items():
        if value is not None:
            output.warn(f"--{name} has no effect on this command.")


def plot(
    result: Folder,
    formats: Annotated[
        list[str] | None, Option("--format", metavar="png,svg,pdf", help="Default: png.")
    ] = None,
    animate: Annotated[bool, Option("--animate", help="Also make a GIF of a run's sampling.")] = False,
    out: Elsewhere = None,
    seed: flag.IdleSeed = None,
    settings: flag.IdleSet = None,
    as_json: flag.Json = False,
) -> None:
    """Draw the pictures of a saved result."""
    import viz

    _idle(seed=seed, set=settings)
    output.show_files(
        viz.plot(result, out=out, formats=flag.words(formats) or "png", animate=animate), as_json
    )


def report(
    result: Folder,
    out: Elsewhere = None,
    seed: flag.IdleSeed = None,
    settings: flag.IdleSet = None,
    as_json: flag.Json = False,
) -> None:
    """Write an interactive report.html that works offline."""
    import viz

    _idle(seed=seed, set=settings)
    output.show_files([viz.report(result, out=out)], as_json)


def scenarios(
    out: Annotated[Path | None, Option(metavar="DIR", help="Also copy them all into this folder.")] = None,
    seed: flag.IdleSeed = None,
    settings: flag.IdleSet = None,
    as_json: flag.Json = False,
) -> None:
    """List the bundled scenarios, which run by name."""
    _idle(seed=seed, set=settings)
    known = netsim.scenarios(out=out)
    files = [str(out / f"{name}.toml") for name in known] if out else []
    if as_json:
        output.print_json(
            {"scenarios": [{"name": name, "description": known[name]} for name in known], "files": files}
        )
    else:
        output.print_table(["", ""], list(known.items()))


def new(
    path: Annotated[Path, Argument(metavar="FILE")] = Path("scenario.toml"),
    example: Annotated[str, Option(help="The bundled scenario to copy.")] = "starter",
    out: Annotated[Path | None, Option(metavar="DIR", help="The folder to write in.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file if it exists.")] = False,
    seed: flag.IdleSeed = None,
    settings: flag.IdleSet = None,
    as_json: flag.Json = False,
) -> None:
    """Write a commented scenario to edit."""
    _idle(seed=seed, set=settings)
    output.show_files([netsim.new(path, example=example, out=out, overwrite=overwrite)], as_json)


for _command in (
    simulating.run,
    simulating.analyze,
    simulating.estimate,
    simulating.compare,
    simulating.sweep,
    simulating.plan,
    simulating.paper,
    replaying.replay,
    replaying.watch,
    plot,
    report,
    scenarios,
    new,
):
    app.command()(_command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command line, by default this process's. Bad input or an unusable file exits 2 with one message."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console that lacks ρ or ± must not end the command
            stream.reconfigure(errors="backslashreplace")
    # The matrices are small, and threads that spin on them only slow the workers down.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: output.warn(str(message))  # type: ignore[assignment]
            app(arguments, prog_name="netsim")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        print(
            f"error: {error.filename or 'a file'}: {error.strerror}. Check the path and the disk.",
            file=sys.stderr,
        )
        sys.exit(2)
