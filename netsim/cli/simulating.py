"""The commands that take a scenario, and `paper`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

import netsim
from netsim.cli import options as flag
from netsim.cli.output import show


@contextmanager
def _resumable(parts: str) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print(f"Stopped. The same command resumes from the {parts} that had finished.", file=sys.stderr)
        raise


def run(
    scenario: flag.ScenarioArgument,
    restart: Annotated[bool, Option("--restart", help="Go on after each alarm, until the horizon.")] = False,
    engine: Annotated[str, Option(hidden=True)] = "auto",
    workers: flag.Workers = None,
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Simulate one deployment, and draw its sampling schedule."""
    loaded = netsim.load(scenario, flag.overrides(settings), seed)
    result = netsim.run(
        loaded,
        restart=restart,
        engine=engine,
        workers=workers,
        out=flag.folder(out, scenario, "run"),
        overwrite=overwrite,
        progress=True,
    )
    show(result, as_json, no_plots)


def analyze(
    scenario: flag.ScenarioArgument,
    engine: Annotated[str, Option(hidden=True)] = "auto",
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also save the result here.")] = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Give the exact ARL and delay, and the paper's bounds."""
    loaded = netsim.load(scenario, flag.overrides(settings), seed)
    result = netsim.analyze(loaded, engine=engine, out=out, overwrite=overwrite)
    show(result, as_json, no_plots or out is None or "maps" not in result.tables)


def estimate(
    scenario: flag.ScenarioArgument,
    runs: flag.Runs = None,
    precision: flag.Precision = None,
    engine: flag.SimulatingEngine = "auto",
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Estimate the delay and false alarms from many runs. Ctrl-C keeps what has finished."""
    result = netsim.estimate(
        netsim.load(scenario, flag.overrides(settings), seed),
        runs=runs,
        precision=precision,
        engine=engine,
        workers=workers,
        scheduler=scheduler,
        out=flag.folder(out, scenario, "estimate"),
        overwrite=overwrite,
        progress=True,
    )
    show(result, as_json, no_plots)


def compare(
    scenario: flag.ScenarioArgument,
    units: Annotated[
        list[str] | None, Option(metavar="A,B", help="Unit families, such as edges,all.")
    ] = None,
    policies: Annotated[list[str] | None, Option(metavar="P,Q", help="Such as round-robin,pooled.")] = None,
    budgets: Annotated[
        list[str] | None, Option(metavar="M,N", help="Sensors read per step, such as 2,3.")
    ] = None,
    mixings: Annotated[list[str] | None, Option(metavar="A,B", help="step, evidence or both.")] = None,
    reporting: Annotated[list[str] | None, Option(metavar="A,B", help="Any of poll, push and alarm.")] = None,
    equal_lifetime: Annotated[
        bool,
        Option(
            "--equal-lifetime", help="Give each row the period at which it lasts as long as the scenario."
        ),
    ] = False,
    equal_thresholds: Annotated[
        bool, Option("--equal-thresholds", help="Rank at the scenario's threshold, not at one ARL.")
    ] = False,
    runs: flag.Runs = None,
    engine: flag.Engine = "auto",
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Rank unit families, policies, budgets and ways of reporting at one false-alarm rate.

    With none of those named, it tries the families that suit the topology, under both mixings.
    """
    with _resumable("rows"):
        result = netsim.compare(
            netsim.load(scenario, flag.overrides(settings), seed),
            units=flag.words(units),
            policies=flag.words(policies),
            budgets=flag.numbers("--budgets", budgets),
            mixings=flag.words(mixings),
            reporting=flag.words(reporting),
            equal_lifetime=equal_lifetime,
            equal_thresholds=equal_thresholds,
            runs=runs,
            engine=engine,
            workers=workers,
            scheduler=scheduler,
            out=flag.folder(out, scenario, "compare"),
            overwrite=overwrite,
            progress=True,
        )
    show(result, as_json, no_plots)


def sweep(
    scenario: flag.ScenarioArgument,
    vary: Annotated[
        list[str], Option(metavar="KEY=V1,V2", help="A key and its values. Repeat it for a grid.")
    ],
    runs: flag.Runs = None,
    precision: flag.Precision = None,
    engine: flag.Engine = "auto",
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Vary scenario keys over a grid. If it is stopped, the same command resumes."""
    with _resumable("points"):
        result = netsim.sweep(
            netsim.load(scenario, flag.overrides(settings), seed),
            flag.varied(vary),
            runs=runs,
            precision=precision,
            engine=engine,
            workers=workers,
            scheduler=scheduler,
            out=flag.folder(out, scenario, "sweep"),
            overwrite=overwrite,
            progress=True,
        )
    show(result, as_json, no_plots)


def plan(
    scenario: flag.ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=V1,V2", help="Set or pin a key's candidates, as in network.gateways=auto."),
    ] = None,
    workers: flag.Workers = None,
    scheduler: flag.Scheduler = None,
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Find the design that meets [require], and map its weak spots. If it is stopped, the same command resumes."""
    with _resumable("designs"):
        result = netsim.plan(
            netsim.load(scenario, flag.overrides(settings), seed),
            flag.varied(vary or []),
            workers=workers,
            scheduler=scheduler,
            out=flag.folder(out, scenario, "plan"),
            overwrite=overwrite,
            progress=True,
        )
    show(result, as_json, no_plots)


def paper(
    runs: Annotated[int, Option(help="Runs for each point.")] = 4_000,
    engine: flag.SimulatingEngine = "auto",
    workers: flag.Workers = None,
    seed: Annotated[int, Option(help="Decides every run.")] = 0,
    settings: flag.Set = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Rerun the paper's three studies, and draw its figures."""
    result = netsim.paper(
        runs=runs,
        engine=engine,
        workers=workers,
        overrides=flag.overrides(settings),
        seed=seed,
        out=flag.folder(out, "", "paper"),
        overwrite=overwrite,
        progress=True,
    )
    show(result, as_json, no_plots)
