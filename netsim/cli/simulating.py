"""The commands that take a scenario, and `paper`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import netsim
from netsim.cli import options as flag
from netsim.cli.output import show
from netsim.errors import InputError


def _only(engine: str, own: str) -> None:
    if engine.lower() not in ("auto", own):
        raise InputError(
            f"--engine: this command has only the {own} engine. Use `netsim estimate` for another."
        )


def run(
    scenario: flag.ScenarioArgument,
    restart: Annotated[bool, Option("--restart", help="Go on after each alarm, until the horizon.")] = False,
    engine: Annotated[str, Option(hidden=True)] = "auto",
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: flag.Out = None,
    overwrite: flag.Overwrite = False,
    no_plots: flag.NoPlots = False,
    as_json: flag.Json = False,
) -> None:
    """Simulate one deployment, and draw its sampling schedule."""
    _only(engine, "simpy")
    loaded = netsim.load(scenario, flag.overrides(settings) | ({"restart": True} if restart else {}), seed)
    result = netsim.run(loaded, out=flag.folder(out, scenario, "run"), overwrite=overwrite, progress=True)
    show(result, as_json, no_plots)


def analyze(
    scenario: flag.ScenarioArgument,
    engine: Annotated[str, Option(hidden=True)] = "auto",
    seed: flag.Seed = None,
    settings: flag.Set = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Also save the result here.")] = None,
    overwrite: flag.Overwrite = False,
    as_json: flag.Json = False,
) -> None:
    """Give the exact ARL and delay, and the paper's bounds."""
    _only(engine, "exact")
    loaded = netsim.load(scenario, flag.overrides(settings), seed)
    show(netsim.analyze(loaded, out=out, overwrite=overwrite), as_json, no_plots=True)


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
    """Rank unit families, policies and budgets at one ARL.

    With none of the three named, it tries the families that suit the topology.
    """
    result = netsim.compare(
        netsim.load(scenario, flag.overrides(settings), seed),
        units=flag.words(units),
        policies=flag.words(policies),
        budgets=flag.numbers("--budgets", budgets),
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
    try:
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
    except KeyboardInterrupt:
        print("Stopped. The same command resumes from the points that had finished.", file=sys.stderr)
        raise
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
