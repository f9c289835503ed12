"""The flags that commands share, and reading their values."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from netsim.errors import InputError
from netsim.results.staging import Numbered, PathLike
from netsim.values import parse_value, parse_values

ScenarioArgument = Annotated[
    str, Argument(metavar="SCENARIO", help="A TOML file, a result folder, or a name from `netsim scenarios`.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The result folder. Default: a new one in results/.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results in --out.")]
Seed = Annotated[int | None, Option(help="Replace the scenario's seed.")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Override a key, as in detector.budget=3. No value removes it."
    ),
]
NoPlots = Annotated[bool, Option("--no-plots", help="Draw no pictures.")]
Runs = Annotated[int | None, Option(help="How many runs to simulate.")]
Precision = Annotated[float | None, Option(help="Run until the standard error is this share of the mean.")]
Engine = Annotated[str, Option(help="auto (the quickest that is valid), exact, compiled or simpy.")]
SimulatingEngine = Annotated[str, Option(help="auto (the quickest that is valid), compiled or simpy.")]
Workers = Annotated[int | None, Option(help="Local cores to use. Default: all.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")]
# Every command takes these, so that a script can pass them to any.
IdleSeed = Annotated[int | None, Option("--seed", hidden=True)]
IdleSet = Annotated[list[str] | None, Option("--set", hidden=True)]


def _pair(flag: str, text: str, example: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag}: '{text}' is not KEY=VALUE. Write it as in {example}.")
    return key.strip(), value


def overrides(settings: list[str] | None) -> dict[str, Any]:
    """Return the scenario keys and values that the flags --set give."""
    found: dict[str, Any] = {}
    for key, text in (_pair("--set", setting, "detector.budget=3") for setting in settings or []):
        found.pop(key, None)  # the last setting of a key also comes last
        found[key] = parse_value(text)
    return found


def varied(settings: list[str]) -> dict[str, list[Any]]:
    """Return each key's values from the flags --vary. A key that is named twice has the values of both."""
    found: dict[str, list[Any]] = {}
    for key, text in (_pair("--vary", setting, "change.rho=0.5,0.7") for setting in settings):
        found.setdefault(key, []).extend(parse_values(text))
    return found


def words(given: list[str] | None) -> list[str] | None:
    """Return the values of a flag that may be repeated or hold several between commas, or None if it has none."""
    return [word.strip() for text in given or [] for word in text.split(",") if word.strip()] or None


def numbers(flag: str, given: list[str] | None) -> list[int] | None:
    """Return the whole numbers of a flag that is read as by `words`, or None if it has none."""
    values = words(given) or []
    if not all(word.isdecimal() for word in values):
        raise InputError(f"{flag}: '{','.join(given or [])}' does not fit. Give whole numbers, such as 2,3.")
    return [int(word) for word in values] or None


def folder(out: Path | None, source: object, command: str) -> PathLike:
    """Return where a result goes: `out`, or the first of results/NAME-COMMAND, …-2, …-3 that is free."""
    if out is not None:
        return out
    name = Path(str(source)).name.partition(".")[0]
    return Numbered(Path("results", f"{name}-{command}" if name else command))
